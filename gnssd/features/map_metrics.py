"""The metrics of the ionosphere map and its receiver biases."""

from __future__ import annotations

from gnssd.core.signals import signal_name
from gnssd.engine.current import WithheldError, age_s
from gnssd.engine.engine import Engine
from gnssd.runtime.metrics_page import Page, add_withheld


def add_map(page: Page, engine: Engine) -> None:
    page.add("maps_total", "Ionosphere maps made.", engine.maps_issued)
    if (result := engine.latest_map) is None:
        add_withheld(page.labelled(station=""), "map", "no_tec")
        return
    field = result.field
    page.add("map_gps_seconds", "The last map, from the start of GPS time.", field.time.seconds)
    try:
        page.add(
            "map_age_seconds", "From the map to the stations' latest epoch.", age_s(engine, "map", field.time)
        )
    except WithheldError as withheld:
        add_withheld(page.labelled(station=""), withheld.product, withheld.reason)
        return
    page.add("map_stations", "Stations in the map.", len(field.stations))
    page.add("map_satellites", "Satellites in the map.", field.satellites)
    for name in engine.stations:
        own = page.labelled(station=name)
        own.add("map_station_used", "1 if the map rests on the station.", name in field.stations)
        own.add("map_station_faulty", "1 while the map leaves the station out.", name in result.faulty)
    for bias in result.biases:
        if bias.station:
            signals = f"C{signal_name(bias.first_signal)}-C{signal_name(bias.second_signal)}"
            own = page.labelled(station=bias.station, system=bias.system.abbreviation, signals=signals)
            own.add("receiver_bias_seconds", "The first code's delay less the second's.", -bias.delay_s)
            own.add("receiver_bias_sigma_seconds", "Standard deviation of that bias.", bias.sigma_s)
