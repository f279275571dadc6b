"""The log of notices: counts them, logs them at a limited rate, and keeps the open faults."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gnssd.core.records import Notice
from gnssd.runtime.findings import Finding

log = logging.getLogger("gnssd")

DAEMON = "daemon"  # the subject of what concerns the process as a whole
_ROUTINE = {"code_outlier", "clock_step"}  # a healthy station has these too


class Fault(NamedTuple):
    subject: str
    kind: str
    text: str  # anyone who can open the status page reads it, so it names no file of the host
    until_s: float  # by the host's monotonic clock

    def as_finding(self) -> Finding:
        return Finding(self.subject, self.kind, self.text, lasts_s=self.until_s - time.monotonic())


class Journal:
    """Takes notices and faults from any thread. A subject is a station, stream or part of the daemon."""

    def __init__(self, repeat_s: float = 600) -> None:
        self._repeat_s = repeat_s
        self._counts: Counter[tuple[str, str]] = Counter()
        self._logged: dict[tuple[str, str], tuple[float, int]] = {}
        self._noted_s: dict[tuple[str, str], float] = {}
        self._faults: dict[tuple[str, str], Fault] = {}
        self._cleared: set[tuple[str, str]] = set()
        self._lock = threading.Lock()
        # Hears of a fault as it is stated, and says whether it has logged its start.
        self.on_fault: Callable[[Finding, BaseException | None], bool] = lambda *_: False

    def faults(self) -> list[Fault]:
        now_s = time.monotonic()
        with self._lock:
            return [fault for fault in self._faults.values() if fault.until_s > now_s]

    def judge(self, subject: str, kind: str, text: str) -> None:
        """States that a fault stands until further word or, with an empty text, that it is over.

        It may be called at every epoch: only the start counts as a notice.
        """
        key = subject, kind
        with self._lock:
            before = self._faults.pop(key, None)
            if text:
                self._faults[key] = fault = Fault(subject, kind, text, math.inf)
                self._cleared.discard(key)
            else:
                self._cleared.add(key)
        if text and not (before and before.until_s > time.monotonic()):
            self._note(subject, Notice(kind, text), None, fault)

    def cleared(self) -> set[tuple[str, str]]:
        """The subjects and kinds of which the last word was that there is no such fault."""
        with self._lock:
            return set(self._cleared)

    def withdraw(self, subject: str) -> None:
        """Forgets what has been judged of a subject whose estimators end."""
        with self._lock:
            self._faults = {key: fault for key, fault in self._faults.items() if key[0] != subject}
            self._cleared = {key for key in self._cleared if key[0] != subject}

    @contextmanager
    def guarding(self, subject: str, what: str) -> Iterator[None]:
        """A bug in the block is reported, and costs only the rest of the block."""
        try:
            yield
        except Exception as error:
            self.note(subject, Notice("internal_error", f"a bug in {what}"), error)

    def counts(self) -> dict[tuple[str, str], int]:
        """The number of notices, by subject and kind."""
        with self._lock:
            return dict(self._counts)

    def recent(self, span_s: float) -> list[tuple[str, str]]:
        """The subjects and kinds of the notices of the last so many seconds."""
        since_s = time.monotonic() - span_s
        with self._lock:
            return [key for key, noted_s in self._noted_s.items() if noted_s > since_s]

    def note(self, subject: str, notice: Notice, error: BaseException | None = None) -> None:
        fault = None
        if notice.stands_s:
            fault = Fault(subject, notice.kind, notice.text, time.monotonic() + notice.stands_s)
            with self._lock:
                self._faults[subject, notice.kind] = fault
                self._cleared.discard((subject, notice.kind))
        self._note(subject, notice, error, fault)

    def _note(self, subject: str, notice: Notice, error: BaseException | None, fault: Fault | None) -> None:
        key, now_s = (subject, notice.kind), time.monotonic()
        is_logged = fault is not None and self.on_fault(fault.as_finding(), error)
        with self._lock:
            self._counts[key] += 1
            self._noted_s[key] = now_s
            logged_s, logged_count = self._logged.get(key, (-math.inf, 0))
            if now_s - logged_s < self._repeat_s and not is_logged:
                return
            self._logged[key] = now_s, self._counts[key]
            unlogged = self._counts[key] - logged_count - 1
        if is_logged:
            return
        more = f" (and {unlogged} like it since the last report)" if unlogged else ""
        level = logging.INFO if notice.kind in _ROUTINE else logging.WARNING
        log.log(level, "%s: %s%s", subject, notice.text, more, exc_info=error)
