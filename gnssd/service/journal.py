"""Notices, which are counted and now and then logged, and the faults that stand at present."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import Counter
from typing import NamedTuple

from gnssd.core.records import Notice

log = logging.getLogger("gnssd")

_ROUTINE = {"code_outlier", "clock_step"}  # a healthy station has these too


class Fault(NamedTuple):
    subject: str
    kind: str
    text: str  # anyone who can open the status page reads it, so it names no file of the host
    until_s: float  # by the host's monotonic clock


class Journal:
    """For any thread. A subject is a station, a stream or a part of the daemon."""

    def __init__(self, repeat_s: float = 600) -> None:
        self._repeat_s = repeat_s
        self._counts: Counter[tuple[str, str]] = Counter()
        self._logged: dict[tuple[str, str], tuple[float, int]] = {}
        self._noted_s: dict[tuple[str, str], float] = {}
        self._faults: dict[tuple[str, str], Fault] = {}
        self._lock = threading.Lock()

    def faults(self) -> list[Fault]:
        now_s = time.monotonic()
        with self._lock:
            return [fault for fault in self._faults.values() if fault.until_s > now_s]

    def judge(self, subject: str, kind: str, text: str) -> None:
        """States that a fault stands until further word or, with an empty text, that it is over.

        It may be called at every epoch: only the start counts as a notice.
        """
        with self._lock:
            before = self._faults.pop((subject, kind), None)
            if text:
                self._faults[subject, kind] = Fault(subject, kind, text, math.inf)
        if text and not before:
            self.note(subject, Notice(kind, text))

    def counts(self) -> dict[tuple[str, str], int]:
        """By subject and kind."""
        with self._lock:
            return dict(self._counts)

    def recent(self, span_s: float) -> list[tuple[str, str]]:
        """The subjects and kinds of the notices of the last so many seconds."""
        since_s = time.monotonic() - span_s
        with self._lock:
            return [key for key, noted_s in self._noted_s.items() if noted_s > since_s]

    def note(self, subject: str, notice: Notice, error: BaseException | None = None) -> None:
        key, now_s = (subject, notice.kind), time.monotonic()
        with self._lock:
            self._counts[key] += 1
            self._noted_s[key] = now_s
            if notice.stands_s:
                self._faults[key] = Fault(*key, notice.text, now_s + notice.stands_s)
            logged_s, logged_count = self._logged.get(key, (-math.inf, 0))
            if now_s - logged_s < self._repeat_s:
                return
            self._logged[key] = now_s, self._counts[key]
            unlogged = self._counts[key] - logged_count - 1
        more = f" (and {unlogged} like it since the last report)" if unlogged else ""
        level = logging.INFO if notice.kind in _ROUTINE else logging.WARNING
        log.log(level, "%s: %s%s", subject, notice.text, more, exc_info=error)
