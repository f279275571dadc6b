"""Whether each configured product is being delivered. docs/reference/notices.md lists the rules."""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gnssd.config import Config
from gnssd.config.caster_settings import has_caster
from gnssd.core.time import DAY_S, HOUR_S, MINUTE_S, GpsTime
from gnssd.engine.engine import Engine
from gnssd.engine.feature import Delivery
from gnssd.engine.outputs import NETWORK
from gnssd.ingest.source import SourceState
from gnssd.pipeline.status import StationStatus
from gnssd.runtime.findings import Finding, Key, Review, Stopwatch, span
from gnssd.service.feed import Feed

if TYPE_CHECKING:
    from gnssd.service.casting.push import Push

# How long a product may be missing at the start, and once it has been delivered.
_NO_EPHEMERIS_S, _NO_SOLUTION_S = (2 * MINUTE_S, 2 * MINUTE_S), (5 * MINUTE_S, 2 * MINUTE_S)
_PUSH_DOWN_S = 2 * MINUTE_S, MINUTE_S
_SOLUTION_KINDS = "no_ephemeris", "no_solution"  # of one product, by the cause
PROMPT_KINDS = {*_SOLUTION_KINDS, "no_source"}  # the verdict is `waiting` until these come
_NAMES = {"no_ephemeris": "ephemerides", "push_down": "connection", "overloaded": "estimates"}
_NEED_NO_ORBITS = {"raw", "rinex", "state"}
_NO_SOLUTION = {
    "no_ephemeris": "no ephemeris covers its satellites: enable them in the receiver, or add a stream",
    "no_position": "it has no solution: no position is stated, and its codes give none",
    "no_solution": "it has no solution: too few satellites have an ephemeris and agree",
}
_LATE_S, _TIMELY_S = 90.0, 60.0
_LONGEST_INTERVAL_S = 60.0
_STEADY_LAG_S = 60.0  # a backlog that is being worked off changes by more
_STEADY_HOST_S, _STEADY_DATA_S = 30.0, 10 * MINUTE_S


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
    """Times how long each product is missing. For one thread at a time, which holds `engine.changing`."""

    def __init__(self, engine: Engine, feeds: Mapping[str, Feed]) -> None:
        self._engine, self._feeds = engine, feeds
        self.pushes: Callable[[], list[Push]] = list
        self.awaited: list[Delivery] = []  # not yet delivered, and not yet overdue
        self._records: dict[Key, _Record] = {}
        self._lags: dict[str, _Lag] = {}  # by station: the first of those that have been alike since

    def judge(self, review: Review, time_of: Callable[[str], GpsTime | None]) -> None:
        engine, records, awaited = self._engine, {}, []
        parts: list[Callable[[], Iterable[Delivery]]]
        parts = [partial(self._of_station, name, time_of(NETWORK)) for name in engine.stations]
        parts += self._streams, self._service, *(feature.network_deliveries for feature in engine.features)
        for part in parts:
            with engine.journal.guarding(NETWORK, "the check of the products"):
                for product in part():
                    key = product.subject, _kinds(product)[0]
                    record = records[key] = self._records.get(key) or _Record()
                    if _judge(product, record, review, time_of(product.subject)):
                        awaited.append(product)
        self._records, self.awaited = records, awaited

    def forget(self, station: str) -> None:
        """Begins a station's start-up times again."""
        self._records = {key: record for key, record in self._records.items() if key[0] != station}
        self._lags.pop(station, None)

    def _of_station(self, name: str, network_time: GpsTime | None) -> Iterator[Delivery]:
        """A station's products. One is not judged while another that it rests on is missing."""
        config, status = self._engine.config, self._engine.stations[name].status
        is_live = not status.is_stale(host.monotonic())
        yield Delivery(name, "late_data", self._lateness(name, status, network_time) if is_live else None)
        if not _needs_orbits(config):
            return
        reason = status.withheld["clock"]
        is_solved = is_live and (bool(status.clocks) or reason == "overloaded")
        lack = "" if is_solved else _NO_SOLUTION.get(reason, _NO_SOLUTION["no_solution"]) if is_live else None
        if reason == "no_ephemeris":
            yield Delivery(name, "no_ephemeris", lack, _NO_EPHEMERIS_S)
        else:
            yield Delivery(name, "no_solution", lack, _NO_SOLUTION_S)
        for feature in self._engine.features:
            yield from (
                each if is_solved else each._replace(lack=None) for each in feature.station_deliveries(name)
            )

    def _lateness(self, name: str, status: StationStatus, network_time: GpsTime | None) -> str | None:
        """Judges the lag behind the host's clock or, for a recording, behind the other stations."""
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

    def _streams(self) -> Iterator[Delivery]:
        for name, feed in self._feeds.items():
            state, lack = feed.source.state, None
            if state is SourceState.REFUSED:
                lack = f"the stream is refused: {feed.source.last_error}"
            elif state in (SourceState.STREAMING, SourceState.RETRYING, SourceState.LISTENING):
                lack = ""
            yield Delivery(name, "stream_refused", lack)

    def _service(self) -> Iterator[Delivery]:
        lack = "the machine is too slow: only an epoch in 30 s is estimated"
        yield Delivery(
            NETWORK, "overloaded", lack if self._engine.intake.overloaded else "", (MINUTE_S, MINUTE_S)
        )
        for push in self.pushes():
            lack = f"the push to its caster is down: {push.last_error or 'its mountpoint has no data'}"
            # It calls only once there is data, and some products take their time.
            patience_s = _PUSH_DOWN_S if push.last_error else (HOUR_S, HOUR_S)
            yield Delivery(push_subject(push.name), "push_down", "" if push.is_up else lack, patience_s)


def _judge(product: Delivery, record: _Record, review: Review, time: GpsTime | None) -> bool:
    """Adds a product's state to the review. True while it is awaited."""
    keys, lack = [(product.subject, kind) for kind in _kinds(product)], product.lack
    if product.made is not None and product.made != record.made and lack is not None:
        record.made, lack = product.made, ""
    if not lack:
        record.missing, record.has_come = Stopwatch(), record.has_come or lack == ""
        (review.undecided if lack is None else review.over).update(keys)
        return False
    if product.optional and not record.has_come:
        return False
    if record.missing.read(time) >= product.patience_s[record.has_come]:
        review.found.append(Finding(product.subject, product.kind, lack))
        review.over.update(keys)
        return False
    is_on_schedule = record.has_come and product.made is not None
    (review.over if is_on_schedule else review.undecided).update(keys)
    return not record.has_come


def _kinds(product: Delivery) -> tuple[str, ...]:
    return _SOLUTION_KINDS if product.kind in _SOLUTION_KINDS else (product.kind,)


def _needs_orbits(config: Config) -> bool:
    """Whether any product needs orbits. An archive of observations is whole without them."""
    others = has_caster(config) or config.links or config.baselines
    return bool(others or set(config.output.folders) - _NEED_NO_ORBITS)


def product_name(product: Delivery) -> str:
    return _NAMES.get(product.kind, product.kind.removeprefix("no_"))


def push_subject(name: str) -> str:
    """The subject of a push's findings, kept apart from a station of the same name."""
    return f"push {name}"
