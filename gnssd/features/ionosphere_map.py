"""The ionosphere map, with the code biases and the Klobuchar set that come from it.

In a replay, the daemon and a cluster alike, TEC enters by `offer`, is put in order, and goes to the filter.
"""

from __future__ import annotations

import math
import time as host
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from gnssd.config import Config
from gnssd.config.caster_settings import has_caster
from gnssd.config.cluster_settings import has_cluster
from gnssd.config.settings import configured_station, ionosphere_model
from gnssd.core.errors import GnssdError
from gnssd.core.saved import Saved
from gnssd.core.signals import signal_name
from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime
from gnssd.engine.feature import Context, Delivery, Feature
from gnssd.engine.outputs import NETWORK
from gnssd.engine.state_slot import StateSlot
from gnssd.estimate.klobuchar.refit import IssuedSet
from gnssd.estimate.tec import TecSample
from gnssd.export.bias import BiasArchive
from gnssd.export.tables import KlobucharTable
from gnssd.models import klobuchar
from gnssd.pipeline.network_time import STEP_S
from gnssd.pipeline.position.hold import save_equipment
from gnssd.pipeline.products import Products
from gnssd.pipeline.sample_order import SampleOrder
from gnssd.runtime.findings import Finding, Key
from gnssd.runtime.metrics_page import Page, add_withheld
from gnssd.runtime.workers import ThreadWorker

if TYPE_CHECKING:
    from gnssd.estimate.ionosphere.field import Field
    from gnssd.pipeline.network import NetworkPipeline, NetworkResult

PATIENCE_S = 5.0  # for a live station whose sample is later than the others'
_ROUND_S = 0.5
_SAVE_S = 3 * STEP_S  # of data
_BIAS_DATUM = (
    "Estimated in real time with a regional ionosphere map; each value is the day's last.",
    "Datum: that of the a priori satellite biases, which come from a bias product where one was given, "
    "and else from the broadcast group delays. No zero-mean condition is applied, so values can differ "
    "from those of an analysis centre by a constant for each system and pair of codes.",
)
LIFE_S = 15 * MINUTE_S  # three steps of the filter
_CAUSES = {
    "no_tec": "no station has given enough calibrated TEC yet",
    "stale": "the stations are silent, or the last one made is over 15 minutes from their data",
    "uncertain": "its uncertainty is more than the message can state",
}


class WithheldError(GnssdError):
    def __init__(self, product: str, reason: str) -> None:
        self.product, self.reason = product, reason
        super().__init__(f'the product "{product}" is withheld: {_CAUSES[reason]}')


def age_s(engine: Context, product: str, made: GpsTime) -> float:
    """From `made` to the live stations' latest epoch. Raises WithheldError if none is near it."""
    ages_s = (time - made for time in engine.live_times())
    if (oldest_s := max((age for age in ages_s if abs(age) < LIFE_S), default=None)) is None:
        raise WithheldError(product, "stale")
    return oldest_s


def current_field(engine: Context) -> tuple[Field, float]:
    """The ionosphere map, and its age in seconds. Raises WithheldError."""
    if (result := engine.latest_map) is None:
        raise WithheldError("map", "no_tec")
    return result.field, age_s(engine, "map", result.field.time)


def current_set(engine: Context) -> tuple[IssuedSet, float]:
    """The issued Klobuchar set, and its age in seconds. Raises WithheldError."""
    if (issued := engine.products.refit) is None:
        raise WithheldError("klobuchar", "no_tec")
    return issued, age_s(engine, "klobuchar", issued.time)


def map_pipeline(config: Config, products: Products) -> NetworkPipeline:
    from gnssd.pipeline.network import NetworkPipeline, NetworkSettings

    settings = NetworkSettings(
        model=ionosphere_model(config.ionosphere),
        grid_step_deg=config.ionosphere.grid_step_deg,
        grid="ionex" in config.output.folders,
    )
    return NetworkPipeline(products, settings)


class IonosphereMap(Feature):
    """Makes the map. The methods from `expect_all` to `restore` are for the network's thread."""

    folders = "ionex", "bias", "klobuchar"
    estimators = ("tec",)
    priority = 0  # closing makes the last map, which the others must still get

    def setup(self) -> None:
        from gnssd.export.ionex import IonexArchive, map_description

        context, config = self.context, self.context.config
        self.pipeline = map_pipeline(config, context.products)
        self.pipeline.give_way = context.give_way
        model = ionosphere_model(config.ionosphere)
        self._ionex = self.outputs.open(
            "ionex", lambda folder: IonexArchive(folder, STEP_S, map_description(model.description))
        )
        self._biases = self.outputs.open(
            "bias", lambda to: BiasArchive(to, _BIAS_DATUM, updates=context.live)
        )
        self._sets = self.outputs.open("klobuchar", KlobucharTable)
        cluster = config.cluster if context.live and has_cluster(config) else None
        self._is_made_here = cluster is None or cluster.role == "network"
        # Without threads, the samples come in order, and none is waited for.
        is_threaded = isinstance(context.workers.network, ThreadWorker)
        self._order = SampleOrder(cluster.lease_s if cluster else PATIENCE_S if is_threaded else 0)
        self.expect_all()
        # The order goes by the clock of the arrivals, so that a backlog uses up nobody's patience.
        self._clock_offset_s = 0.0
        self.state = StateSlot(context, NETWORK, "network", {"ionosphere model": model.outline()})
        self._saved: GpsTime | None = None
        if context.keeps_state:
            self.state.load()

    def begin_station(self, name: str, time: GpsTime) -> None:
        self.context.workers.network.submit(NETWORK, partial(self.restore, time, patient=True))

    def remove_station(self, name: str) -> None:
        self.context.workers.network.submit(NETWORK, partial(self.forget, name))

    def take_tec(self, name: str, sample: TecSample) -> None:
        if self._is_made_here:
            self.context.workers.network.submit(NETWORK, partial(self.offer, name, sample, host.monotonic()))

    async def run(self) -> None:
        import asyncio  # a replay has no event loop

        network = self.context.workers.network
        while True:
            await asyncio.sleep(_ROUND_S)
            if len(self._order) and not network.backlog:
                network.submit(NETWORK, lambda: self._release(host.monotonic() + self._clock_offset_s))

    def close(self) -> None:
        self._release(math.inf)
        super().close()
        self._save()

    def expect_all(self) -> None:
        self._order.expect(
            name for name, each in self.context.config.stations.items() if each.role == "reference"
        )

    def offer(self, name: str, sample: TecSample, arrived_s: float) -> None:
        self._order.add(name, sample, arrived_s)
        self._release(arrived_s)
        self._clock_offset_s = arrived_s - host.monotonic()

    def forget(self, name: str) -> None:
        self._order.forget(name)
        self.pipeline.forget(name)

    def _release(self, now_s: float) -> None:
        for name, sample in self._order.due(now_s):
            self.context.attempt(NETWORK, partial(self._add, name, sample))

    def _add(self, name: str, sample: TecSample) -> None:
        if result := self.pipeline.add(name, sample):
            self._write(result)
            for station, notice in result.notices:
                self.context.journal.note(station, notice)
            self.context.publish_map(result)

    def _write(self, result: NetworkResult) -> None:
        field = result.field
        if self._sets and result.klobuchar:
            self.outputs.write_new("klobuchar", partial(self._sets.add, result.klobuchar))
        if self._ionex and result.tec_map:
            counts = len(field.stations), field.satellites
            self.outputs.write_new("ionex", partial(self._ionex.add, result.tec_map, *counts))
        if self._biases and result.biases:
            self.outputs.write(partial(self._biases.add, field.time, result.biases))

    def take_map(self, result: NetworkResult) -> None:
        time = result.field.time
        self.restore(time, patient=False)
        if self.context.keeps_state and (not self._saved or abs(time - self._saved) >= _SAVE_S):
            self.flush()  # no map from before the state is made again
            self._save()

    def restore(self, time: GpsTime, *, patient: bool) -> None:
        """Restores the saved map. While `patient` it waits, as the first station may have a wrong date."""
        if self.state.suits(time) or not patient:
            self.state.restore(time, self._resume)

    def _resume(self, saved: Saved) -> None:
        before, now = saved["equipment"], self._equipment()
        self.pipeline.restore(saved, {name for name in before if before[name] != now.get(name)})

    def _save(self) -> None:
        if self.context.keeps_state and (time := self.pipeline.time):
            self._saved = time
            self.state.save(time, self.pipeline.save() | {"equipment": self._equipment()})

    def _equipment(self) -> Saved:
        config = self.context.config
        names = [*self.context.stations, *config.stations]
        return {name: save_equipment(configured_station(config, name).info) for name in names}

    def add_metrics(self, page: Page) -> None:
        _add_klobuchar(page, self.context)
        add_map(page, self.context)

    def summary(self) -> Iterator[str]:
        context, repeated = self.context, self.outputs.repeated
        if context.latest_map:
            field, maps = context.latest_map.field, context.maps_issued - repeated["ionex"]
            sources = f"{len(field.stations)} station(s) and {field.satellites} satellites"
            yield f"Ionosphere maps: {maps}, the last at {field.time} from {sources}"
        if context.sets_issued:
            yield f"Klobuchar sets: {context.sets_issued - repeated['klobuchar']}"

    def station_findings(self, name: str) -> Iterator[Finding]:
        if (latest := self.context.latest_map) and name in latest.faulty:
            yield Finding(name, "poor_data", "its TEC departs from its neighbours', so the map leaves it out")

    def findings(self) -> Iterator[Finding]:
        if stale := [error for error in self._withheld() if error and error.reason == "stale"]:
            yield Finding(NETWORK, "stale_corrections", str(stale[0]))

    def ruled_out(self) -> Iterator[Key]:
        if not any(self._withheld()):
            yield NETWORK, "stale_corrections"

    def network_deliveries(self) -> Iterator[Delivery]:
        """The map and the Klobuchar set. If they have been made and have stopped, that is a finding."""
        if has_caster(self.context.config) or self.context.is_asked_for("tec"):
            of_map, of_set = self._withheld()
            yield Delivery(NETWORK, "no_map", _lack(of_map, self._has_tec()), (30 * MINUTE_S, 0))
            yield Delivery(NETWORK, "no_klobuchar", _lack(of_set, self.is_serving()), (HOUR_S, 0))

    def is_serving(self) -> bool:
        """Whether there are TEC and a current map, so that what is made from the map can be expected."""
        return self._has_tec() and not self._withheld()[0]

    def _has_tec(self) -> bool:
        now_s = host.monotonic()
        return any(
            each.status.tec and not (each.status.is_stale(now_s) or each.pipeline.settings.monitor)
            for each in self.context.stations.values()
        )

    def _withheld(self) -> list[WithheldError | None]:
        """Why the map is, and why the Klobuchar set is."""
        errors: list[WithheldError | None] = [None, None]
        for n, current in enumerate((current_field, current_set)):
            try:
                current(self.context)
            except WithheldError as error:
                errors[n] = error
        return errors


def _lack(error: WithheldError | None, can_tell: bool) -> str | None:
    return "" if error is None else str(error) if can_tell and error.reason != "stale" else None


def _add_klobuchar(page: Page, context: Context) -> None:
    page.add("klobuchar_sets_total", "Klobuchar sets issued.", context.sets_issued)
    try:
        issued, _ = current_set(context)
    except WithheldError as withheld:
        add_withheld(page.labelled(station=""), withheld.product, withheld.reason)
        return
    for name, value in zip(klobuchar.NAMES, issued.coefficients, strict=True):
        page.add(
            "klobuchar_coefficient",
            "The current set, in seconds and semicircles.",
            value,
            coefficient=name,
        )
    page.add("klobuchar_fallback", "1 while the broadcast set is issued.", issued.source == "broadcast")
    for model, (position_m, dstec_tecu) in issued.errors.items():
        own = page.labelled(model=model)
        own.add("klobuchar_position_error_meters", "Recent RMS effect on a position.", position_m)
        own.add("klobuchar_dstec_error_tecu", "Recent RMS error along arcs.", dstec_tecu)


def add_map(page: Page, engine: Context) -> None:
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
            own.add("receiver_bias_seconds", "The first code's delay minus the second's.", -bias.delay_s)
            own.add("receiver_bias_sigma_seconds", "Standard deviation of that bias.", bias.sigma_s)
