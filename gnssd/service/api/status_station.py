"""One station on the status page: a row of the table, and what opens behind it."""

from __future__ import annotations

import math
import time as host

import numpy as np

from gnssd.analysis.live_stability import LiveFigures
from gnssd.core.signals import sat_name
from gnssd.engine.engine import Engine
from gnssd.estimate.quality.figures import Figures
from gnssd.estimate.quality.sample import Sample
from gnssd.features.history import History
from gnssd.features.ppp import PppSolutions
from gnssd.features.quality import Quality
from gnssd.features.stability import ClockStability
from gnssd.pipeline.quality import QualitySnapshot
from gnssd.runtime.findings import Finding
from gnssd.service.api.health import age_s
from gnssd.service.api.values import Json, fixed, rounded
from gnssd.service.feed import Feed

_SIGNAL_FIELDS = "system", "signal", "received_ratio", "slips_per_thousand", "multipath_m", "strength_dbhz"
_FIGURES = (
    "stream", "age_s", "lat_deg", "lon_deg", "satellites", "clock_ns", "vtec_tecu", "roti_tecu_per_min",
    "received_ratio", "latency_s",
)  # fmt: skip
_RANKS = {"stream_refused": -2, "silent": -1}  # a cause comes before its effects


def station_summary(
    engine: Engine, name: str, feed: Feed | None, quality: QualitySnapshot | str, findings: list[Finding]
) -> Json:
    station = engine.stations[name]
    status, site = station.status, station.pipeline.locator.site
    live = not status.is_stale(host.monotonic())
    clock, tec = (status.main_clock, status.tec) if live else (None, None)
    figures = None if isinstance(quality, str) else quality.figures
    row = {
        **bare_summary(name),
        "state": "ok" if live else "waiting",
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
    return with_findings(row, findings)


def bare_summary(name: str) -> Json:
    return {"name": name, "state": "unknown", "healthy": True, **dict.fromkeys(_FIGURES)}


def with_findings(row: Json, findings: list[Finding]) -> Json:
    """Adds a station's findings to its row. Its state is the first fault, or else the first note."""
    first = min(findings, key=lambda each: (not each.fault, _RANKS.get(each.kind, 0)), default=None)
    if first is None or not row["healthy"] or (row["state"] == "waiting" and not first.fault):
        return row
    return {**row, "state": first.kind, "healthy": not first.fault}


def station_details(engine: Engine, name: str) -> Json:
    """All details of a station. A bug costs only its own part."""
    details = bare_details(name)
    for part in _description, _tracking, _clock, _stabilities:
        with engine.journal.guarding(name, "a part of the status"):
            details |= part(engine, name)
    return details


def bare_details(name: str) -> dict[str, object]:
    return {
        "name": name,
        "receiver": "",
        "antenna": "",
        "position_origin": "unknown",
        "withheld": {},
        "sky": [],
        "signals": [],
        "clock": {"method": None, "gps_time": [], "offset_ns": []},
        "stability": {},
    }


def _description(engine: Engine, name: str) -> dict[str, object]:
    status, ppp = engine.stations[name].status, engine.feature(PppSolutions).stations.get(name)
    info, withheld = status.info, status.withheld | ({"ppp": ppp.status.withheld} if ppp else {})
    return {
        "receiver": " ".join(filter(None, (info.receiver_type, info.receiver_firmware))),
        "antenna": " ".join(filter(None, (info.antenna_type, info.antenna_radome))),
        "position_origin": status.position_origin,
        "withheld": {product: reason for product, reason in withheld.items() if reason},
    }


def _tracking(engine: Engine, name: str) -> dict[str, object]:
    if isinstance(snapshot := engine.feature(Quality).snapshot()[name], str):
        return {}
    signals = [signal for signal in snapshot.figures.signals if signal.main]
    return {
        "sky": _sky(snapshot.sample) if snapshot.sample else [],
        "signals": [{field: getattr(signal, field) for field in _SIGNAL_FIELDS} for signal in signals],
    }


def _clock(engine: Engine, name: str) -> dict[str, object]:
    clock, points = engine.stations[name].status.main_clock, engine.feature(History).clocks[name]
    return {
        "clock": {
            "method": clock.method if clock else None,
            "gps_time": [point.time.iso() for point in points],
            "offset_ns": [fixed(point.offset_s * 1e9, 2) for point in points],
        }
    }


def _stabilities(engine: Engine, name: str) -> dict[str, object]:
    all_figures = engine.feature(ClockStability).snapshot().items()
    return {"stability": {source: _stability(each) for (of, source), each in all_figures if of == name}}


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
