"""Writes clock RINEX 3.00 with one station's AR records. It is the version that most programs read."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache

from gnssd.core.arrays import Vector
from gnssd.core.leap import LeapSeconds
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.columns import text_field
from gnssd.formats.rinex.write_header import (
    END_OF_HEADER,
    comment_lines,
    contents,
    leap_seconds_line,
    line,
    opening_lines,
)
from gnssd.formats.rinex.write_observations import HOUR_AND_MINUTE, read_time

CLOCK_TIME_RESOLUTION_S = 1e-6
_STATION_LABEL = "SOLN STA NAME / NUM"
_CENTER_LABEL = "ANALYSIS CENTER"
_PREFACE = comment_lines("Receiver clock minus system time; delays not removed")
_CHANGE = re.compile(r"^From (\d\d:\d\d:\d\d) on: +COMMENT +\n((?: .*COMMENT +\n)+)", re.MULTILINE)
# Each entry costs a copy of the file, so a method that comes and goes all day must not add one each time.
_MOST_CHANGES = 48
_MOST_METHODS = 200
_MORE_CHANGES = comment_lines(f"Past the first {_MOST_CHANGES} changes, only new methods are listed")


@lru_cache(maxsize=_MOST_METHODS)
def _method_lines(method: str, time_system: str) -> str:
    return comment_lines(f"Against {time_system} time, by {method}", indent="  ")


@dataclass(frozen=True, slots=True)
class ClockHeader:
    site: str  # four characters
    day: GpsTime
    changes: tuple[tuple[str, str], ...]  # a time of day, and comment lines on the method from then on
    agency: str
    marker_number: str
    position_mm: str

    @classmethod
    def from_text(cls, site: str, day: GpsTime, text: str) -> ClockHeader:
        """Takes up a header that `text` made earlier, or starts from an empty string."""
        center, station = ("".join(contents(text, label)) for label in (_CENTER_LABEL, _STATION_LABEL))
        changes = tuple(_CHANGE.findall(text))
        return cls(site, day, changes, center[5:], station[5:25], station[25:] or _position_mm((0, 0, 0)))

    def with_station(self, info: StationInfo) -> ClockHeader:
        return replace(
            self,
            agency=info.agency or self.agency,
            marker_number=info.marker_number or self.marker_number,
            position_mm=_position_mm(info.marker_m) if info.marker_m else self.position_mm,
        )

    def with_method(self, time: GpsTime, method: str, time_system: str) -> ClockHeader:
        """This header with a note of the method; the same object if there is nothing to add."""
        lines = _method_lines(method, time_system)
        earlier = self.changes[-1:] if len(self.changes) < _MOST_CHANGES else self.changes
        if len(self.changes) >= _MOST_METHODS or any(lines == known for _, known in earlier):
            return self
        return replace(self, changes=(*self.changes, (f"{time.calendar():%H:%M:%S}", lines)))

    def text(self, leaps: LeapSeconds) -> str:
        return "".join(
            [
                opening_lines("3.00", "CLOCK DATA", "M", self.agency, self.day, leaps),
                _PREFACE,
                *(comment_lines(f"From {time} on:") + lines for time, lines in self.changes),
                _MORE_CHANGES if len(self.changes) >= _MOST_CHANGES else "",
                line("   GPS", "TIME SYSTEM ID"),
                leap_seconds_line(self.day, leaps),
                line(f"{1:6d}    AR", "# / TYPES OF DATA"),
                line(f"{self.site[:3]}  {self.agency}", _CENTER_LABEL),
                line(f"{1:6d}", "# OF SOLN STA / TRF"),
                line(f"{self.site} {text_field(self.marker_number, 20)}{self.position_mm}", _STATION_LABEL),
                END_OF_HEADER,
            ]
        )


def _position_mm(position_m: Vector) -> str:
    return " ".join(f"{value * 1000:11.0f}" for value in position_m)


def clock_record(site: str, time: GpsTime, offset_s: float, sigma_s: float) -> str:
    """The sigma is left out if it is not finite."""
    values = [value if abs(value) >= 1e-99 else 0 for value in (offset_s, sigma_s) if math.isfinite(value)]
    tag = f"{time.calendar():%Y %m %d %H %M}{time.minute_s:10.6f}"
    return f"AR {site} {tag}{len(values):3d}   {' '.join(f'{value:19.12E}' for value in values)}\n"


def record_pattern(site: str, day: GpsTime) -> re.Pattern[bytes]:
    """A pattern that matches what `clock_record` gives on this day."""
    tag, value = (
        rf"{day.calendar():%Y %m %d} {HOUR_AND_MINUTE} [ 1-5]\d\.\d{{6}}",
        r" [ -]\d\.\d{12}E[+-]\d\d",
    )
    return re.compile(rf"AR {site} {tag}  (?:1  |2  {value}){value}\n".encode())


def record_time(record: str) -> GpsTime | None:
    """The time of a record, or None for a line that is not one."""
    return read_time(record[8:34]) if record.startswith("AR ") else None
