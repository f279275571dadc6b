"""Notices: every one is counted, and each kind is logged now and then."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import Counter

from gnssd.core.records import Notice

log = logging.getLogger("gnssd")

_ROUTINE = {"code_outlier", "clock_step"}  # a healthy station has these too


class Journal:
    """For any thread. A subject is a station, a stream or a part of the daemon."""

    def __init__(self, repeat_s: float = 600) -> None:
        self._repeat_s = repeat_s
        self._counts: Counter[tuple[str, str]] = Counter()
        self._logged: dict[tuple[str, str], tuple[float, int]] = {}
        self._noted_s: dict[tuple[str, str], float] = {}
        self._lock = threading.Lock()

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
            logged_s, logged_count = self._logged.get(key, (-math.inf, 0))
            if now_s - logged_s < self._repeat_s:
                return
            self._logged[key] = now_s, self._counts[key]
            unlogged = self._counts[key] - logged_count - 1
        more = f" (and {unlogged} like it since the last report)" if unlogged else ""
        level = logging.INFO if notice.kind in _ROUTINE else logging.WARNING
        log.log(level, "%s: %s%s", subject, notice.text, more, exc_info=error)
