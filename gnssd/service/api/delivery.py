"""Whether each configured product is being delivered. docs/status.md lists the rules."""

from __future__ import annotations

import math
import time as host
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gnssd.config import Config
from gnssd.config.caster_settings import NEAR, VRS, has_caster
from gnssd.core.signals import System, sat_system
from gnssd.core.time import DAY_S, HOUR_S, MINUTE_S, GpsTime
from gnssd.engine.current import WithheldError, current_field, current_set
from gnssd.engine.engine import Engine
from gnssd.engine.outputs import NETWORK
from gnssd.features import baseline_report, ppp_report
from gnssd.features.broadcasts import Broadcasts
from gnssd.features.ppp import PppSolutions
from gnssd.features.vrs import VirtualBases
from gnssd.ingest.source import SourceState
from gnssd.pipeline.cggtts import TrackBatch
from gnssd.pipeline.status import STALE_S, StationStatus
from gnssd.pipeline.vrs.master_selection import FAULTS
from gnssd.runtime.findings import Finding, Key, Review, Stopwatch, span
from gnssd.service.feed import Feed

if TYPE_CHECKING:
    from gnssd.service.casting.push import Push

# By kind of finding: how long a product may be missing at the start, and once it has been delivered.
_PATIENCE_S: dict[str, tuple[float, float]] = {
    "stream_refused": (0, 0),
    "late_data": (0, 0),
    "overloaded": (MINUTE_S, MINUTE_S),
    "no_ephemeris": (2 * MINUTE_S, 2 * MINUTE_S),
    "no_solution": (5 * MINUTE_S, 2 * MINUTE_S),
    "no_source": (5 * MINUTE_S, 30),
    "push_down": (2 * MINUTE_S, MINUTE_S),
    "no_tec": (HOUR_S, 30 * MINUTE_S),
    "no_map": (30 * MINUTE_S, 0),
    "no_klobuchar": (HOUR_S, 0),
    "no_vtec": (HOUR_S, 15 * MINUTE_S),
    "no_cggtts": (HOUR_S, HOUR_S),  # tracks are up to 28 minutes apart, and a start costs one
    "no_ppp": (HOUR_S, 30 * MINUTE_S),
    "no_baseline": (30 * MINUTE_S, 15 * MINUTE_S),
    "no_link": (90 * MINUTE_S, 90 * MINUTE_S),
    "no_download": (0, 0),
}
_SOLUTION_KINDS = "no_ephemeris", "no_solution"  # of one product, by the cause
PROMPT_KINDS = {*_SOLUTION_KINDS, "no_source"}  # the verdict is `waiting` until these come
_NAMES = {"no_ephemeris": "ephemerides", "push_down": "connection", "overloaded": "estimates"}
_NEED_NO_ORBITS = {"raw", "rinex", "state"}
_NEED_TEC = {"tec", "roti", "ionex", "bias", "klobuchar", "corrections"}
_NO_SOLUTION = {
    "no_ephemeris": "no ephemeris covers its satellites: enable them in the receiver, or add a stream",
    "no_position": "it has no solution: no position is stated, and its codes give none",
    "no_solution": "it has no solution: too few satellites have an ephemeris and agree",
}
_NO_TEC = {"one_frequency": "no satellite has two frequencies", "converging": "none is calibrated"}
_LATE_S, _TIMELY_S = 90.0, 60.0
_LONGEST_INTERVAL_S = 60.0
_STEADY_LAG_S = 60.0  # a backlog that is being worked off changes by more
_STEADY_HOST_S, _STEADY_DATA_S = 30.0, 10 * MINUTE_S


class Product(NamedTuple):
    subject: str
    kind: str  # of its finding
    lack: str | None  # why it is missing; "" while it is delivered; None while there is no telling
    made: int | None = (
        None  # counts a product that comes at intervals, whose `lack` is for when it is overdue
    )
    optional: bool = False  # expected only once it has come
    least_patience_s: float = 0


@dataclass(slots=True)
class _Record:
    has_come: bool = False
    made: int = 0
    missing: Stopwatch = field(default_factory=Stopwatch)


class _Lag(NamedTuple):
    lag_s: float
    arrived_s: float
    time: GpsTime


class Deliveries:
    """For one thread at a time, which holds the engine's `changing`."""

    def __init__(self, engine: Engine, feeds: Mapping[str, Feed]) -> None:
        self._engine, self._feeds = engine, feeds
        self.pushes: Callable[[], list[Push]] = list
        self.awaited: list[Product] = []  # not yet delivered, and not yet overdue
        self._records: dict[Key, _Record] = {}
        self._lags: dict[str, _Lag] = {}  # by station: the first of those that have been alike since
        # By station: how often all its named CGGTTS signals have had a track, and which have had one since.
        self._track_rounds: dict[str, tuple[int, frozenset[str]]] = {}

    def judge(self, review: Review, time_of: Callable[[str], GpsTime | None]) -> None:
        engine, records, awaited = self._engine, {}, []
        parts: list[Callable[[], Iterator[Product]]]
        parts = [partial(self._of_station, name, time_of(NETWORK)) for name in engine.stations]
        parts += self._streams, self._network, self._rovers, self._baselines, self._links, self._downloads
        for part in parts:
            with engine.journal.guarding(NETWORK, "the check of the products"):
                for product in part():
                    key = product.subject, _kinds(product)[0]
                    record = records[key] = self._records.get(key) or _Record()
                    if _judge(product, record, review, time_of(product.subject)):
                        awaited.append(product)
        self._records, self.awaited = records, awaited

    def forget(self, station: str) -> None:
        """Its start-up times begin again."""
        self._records = {key: record for key, record in self._records.items() if key[0] != station}
        self._lags.pop(station, None)
        self._track_rounds.pop(station, None)

    def take_tracks(self, name: str, batches: list[TrackBatch]) -> None:
        """On the engine's thread, without `changing`."""
        rounds, made = self._track_rounds.get(name, (0, frozenset()))
        tracks = (track for batch in batches for track in batch.tracks)
        made |= {f"{System(sat_system(track.sat)).abbreviation} {track.code}" for track in tracks}
        is_whole = made.issuperset(self._engine.stations[name].pipeline.settings.timing.tracks or ())
        self._track_rounds[name] = (rounds + 1, frozenset()) if is_whole else (rounds, made)

    def _of_station(self, name: str, network_time: GpsTime | None) -> Iterator[Product]:
        """A product is not judged while one that it rests on is missing."""
        config, station = self._engine.config, self._engine.stations[name]
        status, settings = station.status, station.pipeline.settings
        is_live = not status.is_stale(host.monotonic())
        yield Product(name, "late_data", self._lateness(name, status, network_time) if is_live else None)
        if not _needs_orbits(config):
            return
        reason = status.withheld["clock"]
        is_solved = is_live and (bool(status.clocks) or reason == "overloaded")
        lack = "" if is_solved else _NO_SOLUTION.get(reason, _NO_SOLUTION["no_solution"]) if is_live else None
        yield Product(name, "no_ephemeris" if reason == "no_ephemeris" else "no_solution", lack)
        products = list(self._ppp(name))
        if _NEED_TEC.intersection(config.output.folders):
            reason = status.withheld["tec"]
            lack = reason and f"it gives no TEC: {_NO_TEC.get(reason, _words(reason))}"
            products.append(Product(name, "no_tec", lack, optional=reason == "one_frequency"))
        if "cggtts" in config.output.folders and settings.timing.tracks != ():
            rounds, made = self._track_rounds.get(name, (0, frozenset()))
            missing = ", ".join(label for label in settings.timing.tracks or () if label not in made)
            lack = f"no CGGTTS track is being made of {missing or 'any signal'}"
            products.append(Product(name, "no_cggtts", lack, rounds))
        yield from (product if is_solved else product._replace(lack=None) for product in products)

    def _lateness(self, name: str, status: StationStatus, network_time: GpsTime | None) -> str | None:
        """Against the host's clock or, where a recording is being played, against the other stations."""
        assert status.epoch is not None
        time, arrived_s = status.epoch.time, status.arrived_s
        now = self._engine.products.leaps.from_unix(host.time())
        lag_s, against, slack_s = now - time - (host.monotonic() - arrived_s), "the host's clock", 0.0
        if not -_TIMELY_S < lag_s < DAY_S:
            lag_s, against, slack_s = (network_time or time) - time, "the other stations", _LONGEST_INTERVAL_S
        if not _LATE_S + slack_s < lag_s < DAY_S:
            self._lags.pop(name, None)
            return None if _TIMELY_S + slack_s < lag_s < DAY_S else ""
        first = self._lags.get(name)
        if first is None or abs(lag_s - first.lag_s) > _STEADY_LAG_S:
            first = self._lags[name] = _Lag(lag_s, arrived_s, time)
        if arrived_s - first.arrived_s < _STEADY_HOST_S and time - first.time < _STEADY_DATA_S:
            return None
        return f"its data is {span(lag_s)} behind {against}"

    def _ppp(self, name: str) -> Iterator[Product]:
        """PPP is on by default, so it is expected where it is configured or has had precise orbits."""
        if station := self._engine.feature(PppSolutions).stations.get(name):
            config, reason = self._engine.config.stations.get(name), station.status.withheld
            is_asked_for = bool(config and "ppp" in config.model_fields_set)
            is_possible = station.ppp is not None and reason != "one_frequency"
            lack = reason and f"PPP gives no result: {ppp_report.cause(reason)}"
            yield Product(name, "no_ppp", lack, optional=not (is_asked_for or is_possible))

    def _streams(self) -> Iterator[Product]:
        for name, feed in self._feeds.items():
            state, lack = feed.source.state, None
            if state is SourceState.REFUSED:
                lack = f"the stream is refused: {feed.source.last_error}"
            elif state in (SourceState.STREAMING, SourceState.RETRYING, SourceState.LISTENING):
                lack = ""
            yield Product(name, "stream_refused", lack)

    def _network(self) -> Iterator[Product]:
        """Those that have been made and have stopped are `stale_corrections`."""
        engine, now_s = self._engine, host.monotonic()
        lack = (
            "the machine is too slow: only an epoch in 30 s is estimated" if engine.intake.overloaded else ""
        )
        yield Product(NETWORK, "overloaded", lack)
        checks: dict[str, Callable[[], object]] = {}
        if has_caster(engine.config) or _NEED_TEC.intersection(engine.config.output.folders):
            checks = {"no_map": partial(current_field, engine), "no_klobuchar": partial(current_set, engine)}
        can_tell = any(
            each.status.tec and not (each.status.is_stale(now_s) or each.pipeline.settings.monitor)
            for each in engine.stations.values()
        )
        for kind, check in checks.items():
            try:
                check()
                yield Product(NETWORK, kind, "")
            except WithheldError as withheld:
                yield Product(
                    NETWORK, kind, str(withheld) if can_tell and withheld.reason != "stale" else None
                )
                can_tell = can_tell and kind != "no_map"
        if has_caster(engine.config):
            cause = "the map is too uncertain for a VTEC message" if can_tell else None
            yield Product(NETWORK, "no_vtec", "" if engine.feature(Broadcasts).vtec_frames() else cause)

    def _rovers(self) -> Iterator[Product]:
        if not has_caster(self._engine.config):
            return
        sources, now_s = self._engine.feature(VirtualBases).sources, host.monotonic()
        for name in NEAR, VRS:
            if sources.choice(now_s, modelled=name == VRS).times:
                yield Product(name, "no_source", "")
                continue
            faults = Counter(filter(None, sources.faults(now_s).values()))
            causes = "; ".join(f"{count} because {FAULTS[fault]}" for fault, count in faults.most_common())
            lack = "no rover can be corrected: " + (
                f"every station is left out, {causes}" if causes else "no reference station has sent data"
            )
            # A link that drops for a moment is no more a fault here than at its station.
            yield Product(name, "no_source", lack, least_patience_s=STALE_S * (set(faults) == {"silent"}))
        for push in self.pushes():
            lack = f"the push to its caster is down: {push.last_error or 'its mountpoint has no data'}"
            # It calls only once there is data, and some products take their time.
            waits_s = 0 if push.last_error else _PATIENCE_S["no_vtec"][0]
            yield Product(
                push_subject(push.name), "push_down", "" if push.is_up else lack, None, False, waits_s
            )

    def _baselines(self) -> Iterator[Product]:
        if self._engine.config.baselines:
            from gnssd.features.baselines import Baselines

            feature = self._engine.feature(Baselines)
            for baseline in filter(lambda each: self._runs_here(each.ends), feature.baselines):
                reason = feature.withheld_now(baseline)
                lack = reason and f"the baseline has no solution: {baseline_report.cause(reason)}"
                yield Product(baseline.name, "no_baseline", lack)

    def _links(self) -> Iterator[Product]:
        if self._engine.config.links:
            from gnssd.features.links import Links

            for pair in filter(
                lambda each: self._runs_here(each.stations), self._engine.feature(Links).pairs
            ):
                reason = pair.withheld["all-in-view"] or "no_data"
                cause = "a station gives no tracks" if reason == "no_data" else _words(reason)
                lack = f"the time link gets no values: {cause}"
                yield Product(pair.name, "no_link", lack, pair.counts.total())

    def _downloads(self) -> Iterator[Product]:
        if configs := self._engine.config.products.downloads:
            from gnssd.features.downloads import Downloads

            for each in self._engine.feature(Downloads).downloaders:
                # Requests follow the host's clock, so the data's must not count.
                limit_s = HOUR_S + configs[each.name].check_interval_s
                is_new = math.isnan(each.confirmed_s)
                is_overdue = host.monotonic() - (each.began_s if is_new else each.confirmed_s) > limit_s
                lack = "no file is being downloaded: see the log" if is_overdue else None if is_new else ""
                yield Product(each.name, "no_download", lack)

    def _runs_here(self, stations: tuple[str, str]) -> bool:
        """Unless another node of a cluster has its stations."""
        engine = self._engine
        elsewhere = {name.upper() for name in engine.config.stations.keys() - engine.stations.keys()}
        return elsewhere.isdisjoint(name.upper() for name in stations)


def _judge(product: Product, record: _Record, review: Review, time: GpsTime | None) -> bool:
    """True while it is awaited."""
    keys, lack = [(product.subject, kind) for kind in _kinds(product)], product.lack
    if product.made is not None and product.made != record.made and lack is not None:
        record.made, lack = product.made, ""
    if not lack:
        record.missing, record.has_come = Stopwatch(), record.has_come or lack == ""
        (review.undecided if lack is None else review.over).update(keys)
        return False
    if product.optional and not record.has_come:
        return False
    if record.missing.read(time) >= max(_PATIENCE_S[product.kind][record.has_come], product.least_patience_s):
        review.found.append(Finding(product.subject, product.kind, lack))
        review.over.update(keys)
        return False
    is_on_schedule = record.has_come and product.made is not None
    (review.over if is_on_schedule else review.undecided).update(keys)
    return not record.has_come


def _kinds(product: Product) -> tuple[str, ...]:
    return _SOLUTION_KINDS if product.kind in _SOLUTION_KINDS else (product.kind,)


def _needs_orbits(config: Config) -> bool:
    """An archive of observations is whole without them."""
    others = has_caster(config) or config.links or config.baselines
    return bool(others or set(config.output.folders) - _NEED_NO_ORBITS)


def _words(reason: str) -> str:
    return reason.replace("_", " ")


def product_name(product: Product) -> str:
    return _NAMES.get(product.kind, product.kind.removeprefix("no_"))


def push_subject(name: str) -> str:
    """A push is often named after its station."""
    return f"push {name}"
