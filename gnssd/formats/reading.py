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


@dataclass(frozen=True, slots=True)
class Reading:
    file: str
    leaps: LeapSeconds
    channels: GlonassChannels

    def notice(self, kind: str, cause: str, line: int | None = None) -> Notice:
        return Notice(kind, str(FormatError(cause, line, self.file)))
