"""What every parser of a file is given beside the lines."""

from __future__ import annotations

from dataclasses import dataclass

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels

# The kinds of notice that reading a file can give.
DAMAGED = "damaged_record"
CUT_SHORT = "file_cut_short"
SKIPPED = "skipped_records"
EMPTY = "no_records"
EVENT = "station_event"
DEVIATION = "format_deviation"  # the text breaks its format's rules, but its meaning is certain

_MOST_DEVIATIONS = 50


class UnusedFileError(FormatError):
    """A sound file of a known family, in a form or a version that gnssd does not use."""


@dataclass(frozen=True, slots=True)
class Reading:
    file: str
    leaps: LeapSeconds
    channels: GlonassChannels

    def notice(self, kind: str, cause: str, line: int | None = None) -> Notice:
        return Notice(kind, str(FormatError(cause, line, self.file)))


class Deviations:
    """Keeps the first line of each deviation: a writer that makes one makes it in every record."""

    def __init__(self) -> None:
        self._lines: dict[str, int] = {}
        self._reported = 0

    def add(self, cause: str, line: int) -> None:
        if len(self._lines) < _MOST_DEVIATIONS:
            self._lines.setdefault(cause, line)

    def notices(self, reading: Reading) -> list[Notice]:
        """Those that are new since the last call."""
        new, self._reported = list(self._lines.items())[self._reported :], len(self._lines)
        return [reading.notice(DEVIATION, cause, line) for cause, line in new]
