"""GPS time as integer nanoseconds."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import overload

NS_PER_S = 1_000_000_000
MINUTE_S = 60
HOUR_S = 3_600
DAY_S = 86_400
WEEK_S = 7 * DAY_S
GPS_EPOCH = dt.datetime(1980, 1, 6)
GPS_EPOCH_MJD = 44_244

TAI_MINUS_GPS_S = 19
BEIDOU_LAG_S = 14  # GPS time minus BeiDou time
BEIDOU_FIRST_WEEK = 1356  # the GPS week in which BeiDou's week 0 began
GALILEO_FIRST_WEEK = 1024  # the GPS week in which Galileo's week 0 began
MOSCOW_AHEAD_OF_UTC_S = 3 * HOUR_S  # GLONASS time is UTC(SU) plus three hours (GLONASS ICD 5.1)


def to_ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)


@dataclass(frozen=True, order=True, slots=True)
class GpsTime:
    """An instant, counted from 1980-01-06 without leap seconds. Durations are floats in seconds."""

    ns: int

    @classmethod
    def from_calendar(
        cls, year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0
    ) -> GpsTime:
        """The time of these calendar fields. Raises ValueError for a date that does not exist."""
        days = (dt.datetime(year, month, day) - GPS_EPOCH).days
        return cls((days * DAY_S + hour * HOUR_S + minute * MINUTE_S) * NS_PER_S + to_ns(second))

    @classmethod
    def from_week(cls, week: int, week_s: float) -> GpsTime:
        return cls(week * WEEK_S * NS_PER_S + to_ns(week_s))

    @classmethod
    def from_mjd(cls, mjd: int, day_s: float = 0) -> GpsTime:
        return cls((mjd - GPS_EPOCH_MJD) * DAY_S * NS_PER_S + to_ns(day_s))

    @classmethod
    def parse(cls, text: str) -> GpsTime:
        """Reads ISO 8601 without a zone; raises ValueError for anything else."""
        moment = dt.datetime.fromisoformat(text)
        if moment.tzinfo is not None:
            raise ValueError("GPS time has no time zone")
        return cls((moment - GPS_EPOCH) // dt.timedelta(microseconds=1) * 1000)

    def __add__(self, seconds: float) -> GpsTime:
        return GpsTime(self.ns + to_ns(seconds))

    @overload
    def __sub__(self, other: GpsTime) -> float: ...
    @overload
    def __sub__(self, other: float) -> GpsTime: ...
    def __sub__(self, other: GpsTime | float) -> GpsTime | float:
        if isinstance(other, GpsTime):
            return (self.ns - other.ns) / NS_PER_S
        return GpsTime(self.ns - to_ns(other))

    def __str__(self) -> str:
        return self.iso()

    @property
    def seconds(self) -> float:
        """Seconds since the GPS epoch, good to 0.3 microseconds: for ages and windows, not for ranges."""
        return self.ns / NS_PER_S

    @property
    def week(self) -> int:
        return self.ns // (WEEK_S * NS_PER_S)

    @property
    def week_s(self) -> float:
        return self.ns % (WEEK_S * NS_PER_S) / NS_PER_S

    @property
    def mjd(self) -> int:
        return GPS_EPOCH_MJD + self.ns // (DAY_S * NS_PER_S)

    @property
    def day_s(self) -> float:
        return self.ns % (DAY_S * NS_PER_S) / NS_PER_S

    @property
    def minute_s(self) -> float:
        """The seconds of the minute, at full resolution."""
        return self.ns % (MINUTE_S * NS_PER_S) / NS_PER_S

    def calendar(self) -> dt.datetime:
        """The GPS calendar date, cut to microseconds."""
        return GPS_EPOCH + dt.timedelta(microseconds=self.ns // 1000)

    def iso(self) -> str:
        moment = self.calendar()
        whole_ms = moment.microsecond and not moment.microsecond % 1000
        return moment.isoformat(timespec="milliseconds" if whole_ms else "auto")

    def floor(self, period_s: float) -> GpsTime:
        return GpsTime(self.ns - self.ns % to_ns(period_s))

    def round(self, period_s: float) -> GpsTime:
        ns = self.ns + to_ns(period_s / 2)
        return GpsTime(ns - ns % to_ns(period_s))

    def nearest(self, offset_s: float, period_s: float) -> GpsTime:
        """The instant nearest this one that is `offset_s` into a period, such as a time of week."""
        return (self - offset_s).round(period_s) + offset_s


class Sampler:
    """Thins a series of epochs to one per interval: the first that lies on or after each mark.

    Some receivers tag their epochs a little before or after the second, or never on a mark at all,
    so a test for divisibility would leave them without any sample.
    """

    EARLY_S = 0.02

    def __init__(self, interval_s: float) -> None:
        self.interval_s = interval_s
        self._mark_ns: int | None = None
        self._late_marks = 0

    def accepts(self, time: GpsTime) -> bool:
        if self.interval_s <= 0:
            return True
        early_ns = time.ns + to_ns(min(self.EARLY_S, self.interval_s / 4))
        mark_ns = early_ns - early_ns % to_ns(self.interval_s)
        if mark_ns == self._mark_ns:
            return False
        self._mark_ns = mark_ns
        # A start or the end of a gap must not give an odd epoch; a series that is always late is taken.
        self._late_marks = self._late_marks + 1 if time.ns - mark_ns >= NS_PER_S else 0
        return self._late_marks not in (1, 2)
