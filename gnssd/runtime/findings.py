"""Tracks the open findings: when each begins and ends, and how it survives a restart."""

from __future__ import annotations

import json
import logging
import math
import threading
import time as host
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime

log = logging.getLogger("gnssd")

Key = tuple[str, str]  # subject and kind

_VERSION = 1
_INHERITED = " (as seen before the restart)"
_RELAPSE_S = 15 * MINUTE_S  # a finding that is back within this time is slower to end
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 30.0, 10 * MINUTE_S
# An inherited finding that nothing confirms ends after so much data, or so long without data.
_UNJUDGED_S, _ABANDONED_S = 15 * MINUTE_S, HOUR_S
_EVIDENCE_S = MINUTE_S  # an estimator that has just started has seen nothing wrong yet


class Finding(NamedTuple):
    subject: str
    kind: str
    text: str
    fault: bool = True
    lasts_s: float = math.inf  # for how much longer it stands, if it tells of an event

    @property
    def key(self) -> Key:
        return self.subject, self.kind


@dataclass(slots=True)
class Review:
    """What one look at the daemon has shown."""

    found: list[Finding] = field(default_factory=list)
    over: set[Key] = field(default_factory=set)  # seen to be so
    cleared: set[Key] = field(default_factory=set)  # said to be over by the part that judges it
    undecided: set[Key] = field(default_factory=set)  # neither begins nor ends for now


class Stopwatch:
    """Measures time by the host's clock or the data's, whichever is faster, as in a fast playback."""

    def __init__(self) -> None:
        self._began_s: float | None = None
        self._time: GpsTime | None = None
        self._data_s = 0.0

    def read(self, time: GpsTime | None) -> float:
        """The first reading starts it. A leap in the data's time does not count."""
        now_s = host.monotonic()
        if self._began_s is None:
            self._began_s = now_s
        if time and self._time and 0 < time - self._time < HOUR_S:
            self._data_s += time - self._time
        self._time = time
        return max(now_s - self._began_s, self._data_s)


@dataclass(slots=True)
class _Entry:
    finding: Finding
    began_unix_s: float
    until_unix_s: float = math.inf
    hold_s: float = 0.0  # for which it must be absent before it ends
    review: int = -1  # the last that found it
    inherited_s: float | None = None  # when its judge started afresh, unless it has been found since
    absence: Stopwatch = field(default_factory=Stopwatch)


class Ledger:
    """The open findings. For any thread, and for one review at a time."""

    def __init__(self) -> None:
        self._entries: dict[Key, _Entry] = {}
        self._ended: dict[Key, tuple[float, float]] = {}  # when, and with which hold
        self._configured: set[str] = set()
        self._removed: set[str] = set()
        self._review = 0
        self._lock = threading.Lock()

    def standing(self) -> list[Finding]:
        with self._lock:
            return [
                entry.finding
                if entry.inherited_s is None
                else entry.finding._replace(text=entry.finding.text + _INHERITED)
                for entry in self._entries.values()
            ]

    def begin(self, finding: Finding, error: BaseException | None = None) -> bool:
        """Opens a finding. Returns True if it is new, and has been logged."""
        with self._lock:
            if finding.subject in self._removed:
                return False
            if is_new := finding.key not in self._entries:
                self._entries[finding.key] = _Entry(finding, host.time(), hold_s=self._hold_s(finding.key))
            entry = self._entries[finding.key]
            entry.finding, entry.until_unix_s = finding, host.time() + finding.lasts_s
            entry.review, entry.inherited_s, entry.absence = self._review, None, Stopwatch()
        if is_new:
            _log(finding, finding.text, "begins", error)
        return is_new

    def review(self, look: Callable[[], Review], time_of: Callable[[str], GpsTime | None]) -> None:
        """Opens and ends findings by a new review. `time_of` gives a subject's data time, if any."""
        self._review += 1
        review = look()
        for finding in review.found:
            self.begin(finding)
        with self._lock:
            endings = [
                (entry, ending)
                for entry in self._entries.values()
                if entry.review < self._review
                and (ending := _ending(entry, review, time_of(entry.finding.subject)))
            ]
            for entry, _ in endings:
                del self._entries[entry.finding.key]
                self._ended[entry.finding.key] = host.monotonic(), entry.hold_s
        for entry, ending in endings:
            _log_end(entry, ending)

    def follow(self, configured: Collection[str]) -> None:
        """Ends the findings of subjects that have left the configuration."""
        with self._lock:
            self._removed = (self._removed | self._configured).difference(configured)
            self._configured = set(configured)
            gone = [self._entries.pop(key) for key in list(self._entries) if key[0] in self._removed]
        for entry in gone:
            _log_end(entry, "it is no longer configured")

    def inherit(self, subject: str) -> None:
        """Treats a subject's findings as after a restart, since its checks start afresh."""
        with self._lock:
            for entry in self._entries.values():
                if entry.finding.subject == subject:
                    entry.inherited_s, entry.absence = host.monotonic(), Stopwatch()

    def adopt(self, finding: Finding) -> None:
        """Inherits one from the node that ran its station before."""
        finding = finding._replace(text=finding.text.removesuffix(_INHERITED))
        entry = _Entry(finding, host.time(), inherited_s=host.monotonic())
        with self._lock:
            is_new = self._entries.setdefault(finding.key, entry) is entry
        if is_new:
            _log(finding, finding.text, "comes with the station")

    def save(self, but_kinds: Collection[str]) -> str:
        """The faults, as JSON that changes only when they do."""
        with self._lock:
            faults = [
                {
                    "subject": subject,
                    "kind": kind,
                    "text": entry.finding.text,
                    "began_unix_s": round(entry.began_unix_s),
                    "until_unix_s": _next_minute_s(entry.until_unix_s),
                    "configured": subject in self._configured,
                }
                for (subject, kind), entry in self._entries.items()
                if entry.finding.fault and kind not in but_kinds
            ]
        return json.dumps({"version": _VERSION, "faults": faults}, indent=1) + "\n"

    def restore(self, saved: bytes) -> None:
        """Restores saved faults, before the first `follow`. On ValueError it changes nothing."""
        try:
            content = json.loads(saved)
            if content["version"] != _VERSION:
                raise ValueError(f"it has version {content['version']}")
            entries = [_inherited(**fault) for fault in content["faults"]]
        except (LookupError, TypeError, OverflowError, RecursionError) as error:
            raise ValueError(f"its content does not fit: {error!r}") from None
        for entry, configured in entries:
            if entry.until_unix_s > host.time():
                self._entries[entry.finding.key] = entry
                self._configured |= {entry.finding.subject} if configured else set()
                _log(entry.finding, entry.finding.text, "stands from before the restart")

    def _hold_s(self, key: Key) -> float:
        """Twice the pause after which it has come back, so that the next such pause does not end it."""
        ended_s, hold_s = self._ended.pop(key, (-math.inf, 0))
        if (pause_s := host.monotonic() - ended_s) > _RELAPSE_S:
            return 0
        return min(max(2 * (hold_s + pause_s), _SHORTEST_HOLD_S), _LONGEST_HOLD_S)


def _ending(entry: _Entry, review: Review, time: GpsTime | None) -> str:
    """Why a finding that was not found ends now, or "" if it stands."""
    key, is_inherited = entry.finding.key, entry.inherited_s is not None
    if key in review.undecided or (is_inherited and time is None):
        entry.absence = Stopwatch()
    if key in review.undecided:
        return ""
    absent_s = entry.absence.read(time)
    if entry.inherited_s is None:
        return "it is over" if absent_s >= entry.hold_s else ""
    waited_s = host.monotonic() - entry.inherited_s
    is_cleared = key in review.cleared and (absent_s if time else waited_s) >= _EVIDENCE_S
    if is_cleared or key in review.over or entry.until_unix_s <= host.time():
        return "it is over"
    is_unjudged = absent_s >= _UNJUDGED_S or waited_s >= _ABANDONED_S
    return (
        "nothing has confirmed it since the restart" if is_unjudged and math.isinf(entry.until_unix_s) else ""
    )


def _inherited(
    subject: str, kind: str, text: str, began_unix_s: float, until_unix_s: float | None, configured: bool
) -> tuple[_Entry, bool]:
    finding = Finding(str(subject), str(kind), str(text))
    until_unix_s = math.inf if until_unix_s is None else float(until_unix_s)
    return _Entry(finding, float(began_unix_s), until_unix_s, inherited_s=host.monotonic()), configured


def _next_minute_s(unix_s: float) -> float | None:
    return None if math.isinf(unix_s) else math.ceil(unix_s / MINUTE_S) * MINUTE_S


def span(seconds: float) -> str:
    if seconds < 1.5 * MINUTE_S:
        return f"{seconds:.0f} s"
    return f"{seconds / MINUTE_S:.0f} min" if seconds < 2 * HOUR_S else f"{seconds / HOUR_S:.0f} h"


def _log_end(entry: _Entry, ending: str) -> None:
    _log(entry.finding, ending, f"ends after {span(max(host.time() - entry.began_unix_s, 0))}")


def _log(finding: Finding, text: str, change: str, error: BaseException | None = None) -> None:
    """A fault's end has the level of its start, so that whoever sees the one sees the other."""
    level, name = (logging.WARNING, "fault") if finding.fault else (logging.INFO, "note")
    log.log(level, "%s: %s [%s %s %s]", finding.subject, text, name, finding.kind, change, exc_info=error)
