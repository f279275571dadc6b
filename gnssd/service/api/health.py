"""What an operator should know of, in words. docs/reference/notices.md lists the rules."""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from gnssd.core.time import MINUTE_S
from gnssd.engine.engine import Engine
from gnssd.engine.outputs import NETWORK
from gnssd.features.history import History
from gnssd.features.ssr import SsrWatch
from gnssd.ingest.source import SourceState
from gnssd.pipeline.status import STALE_S
from gnssd.runtime.findings import Finding as Finding
from gnssd.runtime.findings import Key, span
from gnssd.service.feed import Feed

_RECENT_NOTICE_S = 5 * MINUTE_S
_CONNECTING = SourceState.STOPPED, SourceState.CONNECTING, SourceState.CONNECTED
# In our own words, since a notice's text may name files of the host.
_NOTICES = {
    "write_failed": "the disk refuses writes: see the log",
    "work_dropped": "a queue is full, and work is dropped: see the log",
    "job_failed": "some of its work has failed on bad data: see the log",
    "internal_error": "a bug has cost some of its results: see the log",
    "wrong_date": "its date is not that of the other stations",
}


def age_s(engine: Engine, name: str) -> float:
    """Since the station's last epoch arrived, or since it was added."""
    since_s = max(engine.stations[name].status.arrived_s, engine.feature(History).added_s[name])
    return host.monotonic() - since_s


def findings_of_station(engine: Engine, name: str) -> Iterator[Finding]:
    if (silent_s := age_s(engine, name)) > STALE_S:
        yield Finding(name, "silent", f"no epoch has come for {span(silent_s)}")
        return
    for feature in engine.features:
        yield from feature.station_findings(name)


def service_findings(engine: Engine, feeds: Mapping[str, Feed], uptime_s: float) -> Iterator[Finding]:
    parts: list[Callable[[], Iterable[Finding]]] = [feature.findings for feature in engine.features]
    parts.append(partial(_streams, engine, feeds, uptime_s))
    for part in parts:
        with engine.journal.guarding(NETWORK, "the check of the health"):
            yield from part()
    for subject, kind in engine.journal.recent(_RECENT_NOTICE_S):
        if kind in _NOTICES:
            yield Finding(subject, kind, _NOTICES[kind], lasts_s=_RECENT_NOTICE_S)
    yield from (fault.as_finding() for fault in engine.journal.faults())


def seen_to_be_over(engine: Engine, feeds: Mapping[str, Feed]) -> Iterator[Key]:
    """The findings that a daemon can rule out soon after its start."""
    yield from ((name, "silent") for name, station in engine.stations.items() if station.status.epochs)
    yield from ((name, "stream_down") for name in feeds if feeds[name].source.state is SourceState.STREAMING)
    for feature in engine.features:
        yield from feature.ruled_out()


def _streams(engine: Engine, feeds: Mapping[str, Feed], uptime_s: float) -> Iterator[Finding]:
    causes = engine.feature(SsrWatch).causes()
    for name, feed in feeds.items():
        if name in causes:
            yield Finding(name, "stale_corrections", f"it corrects no satellite: {causes[name]}")
        elif name not in engine.stations and uptime_s > STALE_S:
            state = feed.source.state
            is_first_attempt = state in _CONNECTING and not feed.source.last_error
            if state is not SourceState.STREAMING and not is_first_attempt:
                yield Finding(name, "stream_down", f"no data flows: the stream's state is {state.value}")
