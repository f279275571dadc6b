"""Live time links between the configured pairs of stations."""

from __future__ import annotations

import time as host
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.link import Link, Method, common_view, through_time_scale
from gnssd.config import Config
from gnssd.core.signals import System, sat_system
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.engine.feature import Delivery, Estimator, Feature
from gnssd.estimate.ppp.solution import PppSolution
from gnssd.export.links import LinkTable
from gnssd.features.cggtts import SteeringWatch
from gnssd.features.ppp import PppSolutions
from gnssd.formats.cggtts import TRACK_S, Track
from gnssd.pipeline.cggtts import TrackBatch
from gnssd.runtime.metrics_page import Page

_PATIENCE_S = 90 * MINUTE_S, 90 * MINUTE_S  # at the start, and later; by judgement
_MOST_WAITING = {"tracks": 8, "ppp": 900}  # for a side whose partner lags
# Tracks are up to 28 minutes apart.
_STALE_S: dict[Method, float] = {"common-view": 2700, "all-in-view": 2700, "ppp": 900}

Signals = dict[str, ClockSeries]


class _Value(NamedTuple):
    link: Link
    arrived_s: float  # by the host's monotonic clock


class _Pair:
    """Fields that a scrape iterates over are replaced, never changed in place."""

    def __init__(self, a: str, b: str) -> None:
        self.stations, self.name = (a, b), f"{a}-{b}"
        self.latest: dict[tuple[Method, str], _Value] = {}  # by method and signal
        self.counts: Counter[Method] = Counter()
        self.withheld: dict[Method, str] = dict.fromkeys(_STALE_S, "no_data")
        self._waiting: dict[tuple[str, str], dict[GpsTime, Signals]] = defaultdict(dict)

    def meet(self, station: str, product: str, time: GpsTime, own: Signals) -> tuple[Signals, Signals] | None:
        """A's and B's signals, once both have given this time."""
        a, b = self.stations
        if other := self._waiting[b if station == a else a, product].pop(time, None):
            return (own, other) if station == a else (other, own)
        waiting = self._waiting[station, product]
        waiting[time] = own
        if len(waiting) > _MOST_WAITING[product]:
            del waiting[next(iter(waiting))]
        return None


class Links(Feature):
    folders = ("link",)
    estimators = "arcs", "tracks"
    needs = PppSolutions, SteeringWatch
    priority = 64

    @classmethod
    def is_wanted(cls, config: Config, *, live: bool) -> bool:
        return bool(config.links) and super().is_wanted(config, live=live)

    @classmethod
    def estimators_of(cls, config: Config, name: str, *, live: bool) -> tuple[Estimator, ...]:
        return cls.estimators if any(name in pair for pair in config.links) else ()

    def setup(self) -> None:
        self.pairs = [_Pair(*stations) for stations in self.context.config.links]
        self._tables: dict[tuple[str, Method, str], LinkTable | None] = {}
        self.context.feature(PppSolutions).subscribe(self._take_solution)

    def take_tracks(self, name: str, batches: list[TrackBatch]) -> None:
        if not (pairs := self._pairs_of(name)):
            return
        tracks = [track for batch in batches for track in batch.tracks]
        middle = self.context.products.leaps.from_utc(tracks[0].start) + TRACK_S / 2
        own = _track_signals(name, middle, tracks)
        for pair in pairs:
            if met := pair.meet(name, "tracks", middle, own):
                sides = list(_best_of_each_system(*met))
                shared = [common_view(a, b, same_ephemeris=True) for a, b in sides]
                self._publish(pair, "common-view", shared, "no_common_track" if sides else "no_common_signal")
                self._publish(
                    pair, "all-in-view", [through_time_scale(*s) for s in sides], "no_common_signal"
                )

    def add_metrics(self, page: Page) -> None:
        now_s = host.monotonic()
        for pair in self.pairs:
            for method, reason in pair.withheld.items():
                own = page.labelled(link=pair.name, method=method)
                own.add("link_values_total", "Values of a time link.", pair.counts[method])
                fresh = {
                    signal: value.link
                    for (by, signal), value in pair.latest.items()
                    if by == method and now_s - value.arrived_s < _STALE_S[method]
                }
                if not fresh:
                    own.add("link_withheld", "1 for a link that is missing.", 1, reason=reason or "stale")
                for signal, link in fresh.items():
                    _add_value(own.labelled(signal=signal), link)

    def network_deliveries(self) -> Iterator[Delivery]:
        for pair in self.pairs:
            if self.context.runs_here(pair.stations):
                reason = pair.withheld["all-in-view"] or "no_data"
                cause = "a station gives no tracks" if reason == "no_data" else reason.replace("_", " ")
                lack = f"the time link gets no values: {cause}"
                yield Delivery(pair.name, "no_link", lack, _PATIENCE_S, pair.counts.total())

    def summary(self) -> Iterator[str]:
        for pair in self.pairs:
            counts = ", ".join(f"{pair.counts[method]} by {method}" for method in pair.withheld)
            absent = " or ".join(name for name in pair.stations if name not in self.context.stations)
            yield f"Link {pair.name}: {f'there is no station {absent}' if absent else counts}"

    def _pairs_of(self, station: str) -> list[_Pair]:
        return [pair for pair in self.pairs if station in pair.stations]

    def _take_solution(self, name: str, solution: PppSolution) -> None:
        for pair in self._pairs_of(name):
            time, system = solution.time.round(1), solution.system.abbreviation
            clock = ClockSeries.of(
                np.array([time.ns]),
                np.array([solution.clock_s]),
                name=name,
                source="clock RINEX",
                signal=system,
                is_ppp=True,
            )
            # Clocks of different products or systems have no time scale in common.
            if met := pair.meet(name, "ppp", time, {f"{solution.products} {system}": clock}):
                links = [through_time_scale(met[0][key], met[1][key]) for key in met[0] if key in met[1]]
                self._publish(pair, "ppp", links, "different_time_scales")

    def _publish(self, pair: _Pair, method: Method, links: list[Link], why_none: str) -> None:
        found = {link.epochs.signal: link for link in links if len(link.epochs)}
        kept = {key: value for key, value in pair.latest.items() if key[0] != method}
        pair.latest = kept | {
            (method, signal): _Value(link, host.monotonic()) for signal, link in found.items()
        }
        pair.withheld = pair.withheld | {method: "" if found else why_none}
        pair.counts[method] += len(found)
        for signal, link in found.items():
            if (key := (pair.name, method, signal)) not in self._tables:
                make = partial(LinkTable, pair=pair.name, method=method, signal=signal)
                self._tables[key] = self.outputs.open("link", make)
            if table := self._tables[key]:
                self.outputs.write(partial(table.add, link))


def _add_value(page: Page, link: Link) -> None:
    page.add(
        "link_difference_seconds", "The first station's clock minus the second's.", link.epochs.offset_s[0]
    )
    page.add("link_epoch_gps_seconds", "Its time, from the start of GPS time.", link.epochs.span[0].seconds)
    if link.satellites.any():
        page.add("link_satellites", "Its satellites, at the station with fewer.", link.satellites.min())


def _track_signals(station: str, middle: GpsTime, tracks: list[Track]) -> Signals:
    groups: dict[tuple[str, str], list[Track]] = defaultdict(list)
    for track in tracks:
        groups[System(sat_system(track.sat)).abbreviation, track.code].append(track)
    return {
        f"{system} {code}": ClockSeries.of(
            np.full(len(group), middle.ns),
            np.array([track.refsys_s for track in group]),
            name=station,
            source="CGGTTS",
            signal=f"{system} {code}",
            time_scale=system,
            sat=np.array([track.sat for track in group]),
            elevation_deg=np.array([track.elevation_deg for track in group]),
            ephemeris_id=np.array([track.ephemeris_id for track in group]),
        )
        for (system, code), group in groups.items()
    }


def _best_of_each_system(a: Signals, b: Signals) -> Iterator[tuple[ClockSeries, ClockSeries]]:
    """Pairs each system's first shared signal. A station gives its ionosphere-free tracks first."""
    best: dict[str, str] = {}
    for signal in filter(b.__contains__, a):
        best.setdefault(a[signal].time_scale, signal)
    return ((a[signal], b[signal]) for signal in best.values())
