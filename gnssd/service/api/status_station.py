"""One station on the status page: a row of the table, and what opens behind it."""

from __future__ import annotations

import math
import time as host

import numpy as np

from gnssd.analysis.live_stability import LiveFigures
from gnssd.core.signals import sat_name
from gnssd.estimate.quality.figures import Figures
from gnssd.estimate.quality.sample import Sample
from gnssd.pipeline.quality import QualitySnapshot
from gnssd.service.api.health import Finding, age_s
from gnssd.service.api.values import Json, fixed, rounded
from gnssd.service.engine import Engine
from gnssd.service.features.history import History
from gnssd.service.features.ppp import PppSolutions
from gnssd.service.features.quality import Quality
from gnssd.service.features.stability import ClockStability
from gnssd.service.feed import Feed

_SIGNAL_FIELDS = "system", "signal", "received_ratio", "slips_per_thousand", "multipath_m", "strength_dbhz"


def station_summary(
    engine: Engine, name: str, feed: Feed | None, quality: QualitySnapshot | str, findings: list[Finding]
) -> Json:
    station = engine.stations[name]
    status, site = station.status, station.pipeline.locator.site
    live = not status.is_stale(host.monotonic())
    clock, tec = (status.main_clock, status.tec) if live else (None, None)
    figures = None if isinstance(quality, str) else quality.figures
    first = min(findings, key=lambda finding: not finding.fault, default=None)
    return {
        "name": name,
        "state": first.kind if first else "ok" if live else "waiting",
        "healthy": not (first and first.fault),
        "stream": feed.source.state.value if feed else None,
        "age_s": fixed(age_s(engine, name), 1) if status.epoch else None,
        "lat_deg": fixed(math.degrees(site.place.lat_rad), 3) if site else None,
        "lon_deg": fixed(math.degrees(site.place.lon_rad), 3) if site else None,
        "satellites": sum(status.satellites().values()) if live else None,
        "clock_ns": fixed(clock.offset_s * 1e9, 2) if clock else None,
        "vtec_tecu": fixed(tec.overhead_tecu(), 1) if tec else None,
        "roti_tecu_per_min": fixed(tec.highest_roti(), 2) if tec else None,
        "received_ratio": fixed(_received_ratio(figures), 4) if figures else None,
        "latency_s": fixed(figures.mean_latency_s, 2) if figures else None,
    }


def station_details(engine: Engine, name: str) -> Json:
    status, quality = engine.stations[name].status, engine.feature(Quality).snapshot()[name]
    info, snapshot = status.info, None if isinstance(quality, str) else quality
    ppp, points = engine.feature(PppSolutions).stations.get(name), engine.feature(History).clocks[name]
    signals = [signal for signal in snapshot.figures.signals if signal.main] if snapshot else []
    withheld = status.withheld | ({"ppp": ppp.status.withheld} if ppp else {})
    return {
        "name": name,
        "receiver": " ".join(filter(None, (info.receiver_type, info.receiver_firmware))),
        "antenna": " ".join(filter(None, (info.antenna_type, info.antenna_radome))),
        "position_origin": status.position_origin,
        "withheld": {product: reason for product, reason in withheld.items() if reason},
        "sky": _sky(snapshot.sample) if snapshot and snapshot.sample else [],
        "signals": [{field: getattr(signal, field) for field in _SIGNAL_FIELDS} for signal in signals],
        "clock": {
            "method": clock.method if (clock := status.main_clock) else None,
            "gps_time": [point.time.iso() for point in points],
            "offset_ns": [fixed(point.offset_s * 1e9, 2) for point in points],
        },
        "stability": {
            source: _stability(figures)
            for (station, source), figures in engine.feature(ClockStability).snapshot().items()
            if station == name
        },
    }


def _received_ratio(figures: Figures) -> float | None:
    """Of the signals that the estimators use, where orbits told what to expect."""
    signals = [signal for signal in figures.signals if signal.main and signal.masked]
    expected = sum(signal.expected for signal in signals)
    return sum(signal.received for signal in signals) / expected if expected else None


def _sky(sample: Sample) -> list[Json]:
    """Those that are tracked, and those above the mask that should be."""
    epoch, horizon = sample.epoch, sample.horizon
    tracked, strength_dbhz = np.zeros_like(horizon.visible), np.full(len(horizon.visible), np.nan)
    tracked[epoch.sat] = True
    np.fmax.at(strength_dbhz, epoch.sat, epoch.snr_dbhz)
    names = {sat: sat_name(sat) for sat in np.flatnonzero(tracked | horizon.visible).tolist()}
    systems = {name[0] for sat, name in names.items() if tracked[sat]}
    return [
        {
            "satellite": name,
            "tracked": bool(tracked[sat]),
            "azimuth_deg": fixed(horizon.azimuth_deg[sat], 1),
            "elevation_deg": fixed(horizon.elevation_deg[sat], 1),
            "strength_dbhz": fixed(strength_dbhz[sat], 1),
        }
        for sat, name in names.items()
        if name[0] in systems
    ]


def _stability(figures: LiveFigures | str) -> Json:
    if isinstance(figures, str):
        return {"withheld": figures}
    curves = {
        statistic: [(point.tau_s, rounded(point.value)) for point in points]
        for statistic, points in figures.deviations.items()
    }
    offsets = {str(window_s): rounded(offset) for window_s, offset in figures.frequency_offsets.items()}
    return {"method": figures.method, "frequency_offset": offsets, **curves}
