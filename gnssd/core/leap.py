"""Leap seconds: between GPS time and UTC."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple

from gnssd.core.time import GPS_EPOCH, GpsTime, to_ns

_UNIX_AT_GPS_EPOCH_S = 315_964_800  # 1980-01-06

# The UTC days on which GPS - UTC became 1, 2, 3, ... seconds (IERS Bulletin C).
_KNOWN = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


class Table(NamedTuple):
    offsets: dict[dt.date, int]
    labels_ns: list[int]  # from when each holds, as a UTC label
    starts_ns: list[int]  # and in GPS time
    values: list[int]


class LeapSeconds:
    """The built-in table, which `update` extends without a new release.

    A UTC label is held as a GpsTime whose calendar fields read as UTC.
    """

    def __init__(self) -> None:
        self._table = Table({GPS_EPOCH.date(): 0}, [], [], [])
        days = (dt.date.fromisoformat(f"{month}-01") for month in _KNOWN.split())
        self.update({day: count for count, day in enumerate(days, 1)})

    def update(self, offsets: Mapping[dt.date, int]) -> None:
        """Adds GPS - UTC in seconds by the UTC day on which it begins."""
        merged = {**self._table.offsets, **offsets}
        days = sorted(merged)
        labels_ns = [GpsTime.from_calendar(day.year, day.month, day.day).ns for day in days]
        values = [merged[day] for day in days]
        starts_ns = [label_ns + to_ns(value) for label_ns, value in zip(labels_ns, values, strict=True)]
        self._table = Table(merged, labels_ns, starts_ns, values)

    @property
    def table(self) -> Table:
        return self._table

    @property
    def last_day(self) -> dt.date:
        """The day on which the last known offset begins."""
        return max(self.table.offsets)

    def gps_minus_utc(self, time: GpsTime) -> int:
        _, _, starts_ns, values = self.table
        return values[bisect_right(starts_ns, time.ns, 1) - 1]

    def to_utc(self, time: GpsTime) -> GpsTime:
        return time - self.gps_minus_utc(time)

    def from_utc(self, label: GpsTime) -> GpsTime:
        _, labels_ns, _, values = self.table
        return label + values[bisect_right(labels_ns, label.ns, 1) - 1]

    def from_unix(self, unix_s: float) -> GpsTime:
        return self.from_utc(GpsTime(to_ns(unix_s - _UNIX_AT_GPS_EPOCH_S)))
