"""The daemon's log: a line an event, in the journal's form under systemd, and never a flood."""

from __future__ import annotations

import logging
import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress

BURST_LINES, LINES_PER_S = 1000, 1.0
_PRIORITIES = (logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6), (logging.NOTSET, 7)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class LineFormat(logging.Formatter):
    """Formats a line. systemd's journal adds the time, and reads the priority from its beginning."""

    def __init__(self, journal: bool) -> None:
        super().__init__(datefmt="%Y-%m-%dT%H:%M:%S%z")
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        # A peer's words must not pass for a line of our own.
        lines = [_CONTROL.sub(lambda found: repr(found[0])[1:-1], record.getMessage())]
        if left_out := getattr(record, "left_out", 0):
            lines[0] += f" ({left_out} lines before this one were left out)"
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._journal:
            priority = next(priority for level, priority in _PRIORITIES if record.levelno >= level)
            return "\n".join(f"<{priority}>{line}" for line in lines)
        return f"{self.formatTime(record, self.datefmt)} {record.levelname} " + "\n".join(lines)


class RateLimit(logging.Filter):
    """A token bucket for each place in the code, so that one that floods silences no other."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._buckets: dict[tuple[str, int], tuple[float, float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place, now_s = (record.pathname, record.lineno), self._clock()
        tokens, then_s, left_out = self._buckets.get(place, (BURST_LINES, now_s, 0))
        tokens = min(tokens + (now_s - then_s) * LINES_PER_S, BURST_LINES)
        self._buckets[place] = (tokens - 1, now_s, 0) if tokens >= 1 else (tokens, now_s, left_out + 1)
        record.left_out = left_out
        return tokens >= 1


def logs_to_journal() -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stderr.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


def log_as_service() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormat(logs_to_journal()))
    handler.addFilter(RateLimit())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("gnssd").setLevel(logging.INFO)
    logging.captureWarnings(True)
