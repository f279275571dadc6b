"""What an operator should know of, in words. docs/status.md lists the rules."""

from __future__ import annotations

import time as host
from collections.abc import Iterator, Mapping
from contextlib import suppress

from gnssd.core.time import HOUR_S, MINUTE_S
from gnssd.engine.current import WithheldError, current_field, current_set
from gnssd.engine.engine import Engine
from gnssd.engine.outputs import NETWORK
from gnssd.estimate.disturbance import PERIOD_S
from gnssd.estimate.quality.figures import Figures
from gnssd.features.baseline_report import in_millimetres
from gnssd.features.history import History
from gnssd.features.ppp import PppSolutions
from gnssd.features.ppp_report import event_notice
from gnssd.features.retention import Retention
from gnssd.features.ssr import SsrWatch
from gnssd.ingest.source import SourceState
from gnssd.pipeline.quality import QualitySnapshot
from gnssd.pipeline.status import STALE_S, StationStatus
from gnssd.runtime.findings import Finding as Finding
from gnssd.runtime.findings import Key, span
from gnssd.service.feed import Feed

_RECENT_EVENT_S = {"clock_jump": HOUR_S, "frequency_step": HOUR_S, "antenna_moved": 6 * HOUR_S}
_RECENT_NOTICE_S = 5 * MINUTE_S
_LEAST_SPAN_S = 10 * MINUTE_S  # of data, before its quality is judged
_LEAST_EPOCHS, _LEAST_RECEIVED, _MOST_SLIPS_PER_THOUSAND = 0.9, 0.8, 20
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


def station_findings(engine: Engine, name: str, quality: QualitySnapshot | str) -> Iterator[Finding]:
    status = engine.stations[name].status
    if (silent_s := age_s(engine, name)) > STALE_S:
        yield Finding(name, "silent", f"no epoch has come for {span(silent_s)}")
        return
    if not isinstance(quality, str):
        yield from _quality(name, quality)
    if engine.latest_map and name in engine.latest_map.faulty:
        yield Finding(name, "poor_data", "its TEC departs from its neighbours', so the map leaves it out")
    if (ppp := engine.feature(PppSolutions).stations.get(name)) and status.epoch:
        for event in ppp.status.events.values():
            if (left_s := _RECENT_EVENT_S[event.kind] - abs(status.epoch.time - event.time)) > 0:
                yield Finding(name, event.kind, event_notice(event).text, lasts_s=left_s)
    if _is_disturbed(status):
        yield Finding(name, "disturbed", "the ionosphere is disturbed", fault=False)


def service_findings(engine: Engine, feeds: Mapping[str, Feed], uptime_s: float) -> Iterator[Finding]:
    free_bytes, wanted_gb = engine.feature(Retention).free_bytes, engine.config.output.retention.least_free_gb
    if free_bytes < wanted_gb * 1e9:
        yield Finding("disk", "disk_low", f"{free_bytes / 1e9:.2f} GB are free, and {wanted_gb:g} are wanted")
    faults = engine.journal.faults()
    if engine.workers.disk.paused and all(fault.kind != "output_locked" for fault in faults):
        yield Finding("disk", "disk_full", "the writers are paused until there is room")
    for part in _corrections(engine, feeds, uptime_s), _baselines(engine):
        with engine.journal.guarding(NETWORK, "the check of the health"):
            yield from part
    for subject, kind in engine.journal.recent(_RECENT_NOTICE_S):
        if kind in _NOTICES:
            yield Finding(subject, kind, _NOTICES[kind], lasts_s=_RECENT_NOTICE_S)
    yield from (fault.as_finding() for fault in faults)


def seen_to_be_over(engine: Engine, feeds: Mapping[str, Feed]) -> Iterator[Key]:
    """Those of this module's findings that a daemon can rule out soon after its start."""
    yield from ((name, "silent") for name, station in engine.stations.items() if station.status.epochs)
    yield from ((name, "stream_down") for name in feeds if feeds[name].source.state is SourceState.STREAMING)
    yield from ((name, "stale_corrections") for name in engine.feature(SsrWatch).correcting())
    if engine.feature(Retention).free_bytes >= engine.config.output.retention.least_free_gb * 1e9:
        yield from (("disk", "disk_low"), ("disk", "disk_full"))
    with suppress(WithheldError):
        current_field(engine)
        current_set(engine)
        yield NETWORK, "stale_corrections"


def _quality(name: str, quality: QualitySnapshot) -> Iterator[Finding]:
    for event in quality.interference:
        text = f"strength on {event.band} has fallen by {event.drop_db:.1f} dB since {event.start}"
        yield Finding(name, "interference", text)
    if shortcoming := _shortcoming(quality.figures):
        yield Finding(name, "poor_data", shortcoming)


def _shortcoming(figures: Figures) -> str | None:
    """Signals are judged by the best of them, since a weak system alone does no harm."""
    if (span_s := figures.last - figures.first) < _LEAST_SPAN_S:
        return None
    came = figures.epochs / figures.expected_epochs
    # Where the rate has just risen, one old interval counts as many epochs, but as little time.
    missing_s = (figures.expected_epochs - figures.epochs) * (figures.interval_s or 0)
    if max(came, 1 - missing_s / span_s) < _LEAST_EPOCHS:
        return f"only {came:.0%} of the last hour's epochs have come"
    main = [signal for signal in figures.signals if signal.main]
    received = [s.received_ratio / came for s in main if s.masked and s.received_ratio is not None]
    if received and max(received) < _LEAST_RECEIVED:
        return f"even its best signal has only {max(received):.0%} of the expected observations"
    slips = [signal.slips_per_thousand for signal in main if signal.slips_per_thousand is not None]
    if slips and min(slips) > _MOST_SLIPS_PER_THOUSAND:
        return f"even its best signal slips {min(slips):.0f} times in a thousand phases"
    return None


def _is_disturbed(status: StationStatus) -> bool:
    tec, activity = status.tec, status.activity
    return bool(tec and activity and activity.disturbed and abs(tec.time - activity.time) < 2 * PERIOD_S)


def _corrections(engine: Engine, feeds: Mapping[str, Feed], uptime_s: float) -> Iterator[Finding]:
    for current in current_field, current_set:
        try:
            current(engine)
        except WithheldError as withheld:
            if withheld.reason == "stale":
                yield Finding(NETWORK, "stale_corrections", str(withheld))
                break
    causes = engine.feature(SsrWatch).causes()
    for name, feed in feeds.items():
        if name in causes:
            yield Finding(name, "stale_corrections", f"it corrects no satellite: {causes[name]}")
        elif name not in engine.stations and uptime_s > STALE_S:
            state = feed.source.state
            is_first_attempt = state in _CONNECTING and not feed.source.last_error
            if state is not SourceState.STREAMING and not is_first_attempt:
                yield Finding(name, "stream_down", f"no data flows: the stream's state is {state.value}")


def _baselines(engine: Engine) -> Iterator[Finding]:
    if engine.config.baselines:
        from gnssd.features.baselines import Baselines

        for baseline in engine.feature(Baselines).baselines:
            if (move_m := baseline.status.solver.watch.move_enu_m) is not None:
                text = f"the vector has changed by {in_millimetres(move_m)}"
                yield Finding(baseline.name, "baseline_moved", text)
