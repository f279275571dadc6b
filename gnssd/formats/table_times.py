"""Reads a table's column of times: dates, times of day, or numbers in some unit."""

from __future__ import annotations

import datetime as dt
import math
import re
from array import array
from contextlib import suppress

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import DAY_S, GPS_EPOCH, GPS_EPOCH_MJD, HOUR_S, NS_PER_S, TAI_MINUS_GPS_S, GpsTime
from gnssd.formats.plain_table import DATE, PlainTable
from gnssd.formats.table_units import unit_in, unit_named, units_mentioned, words_of

DAY_COUNTS = "mjd", "jd", "unix"
TIME_WORDS = {"time", "t", "date", "datetime", "utc", "timestamp", "epoch", "elapsed", "เวลา", *DAY_COUNTS}

_SECOND_COUNTS = {"sod", "sow", "tow"}
_ROW_COUNTS = {"n", "no", "nr", "i", "index", "idx", "sample", "number", "row", "point", "count", "ลำดับ"}
_SCALE_WORDS = {"gps", "gpst", "tai", "gmt", "z"}
_PLAIN_WORDS = TIME_WORDS | _SCALE_WORDS | {"stamp", "tag", "of", "since", "start", "relative", "/", "iso"}
_MJD_RANGE = GPS_EPOCH_MJD, 88_069  # to the year 2100
_FIRST_UNNAMED_MJD = 50_000  # 1995; a spreadsheet's count of days gets there in 2036
_JD_MINUS_MJD = 2_400_000.5
_BUDDHIST_YEARS = 543  # the Thai year minus the Gregorian
_LONGEST_S = 4e9
_WILD_STEPS, _WILD_SPANS = 1000, 10  # our choice
_MONTHS = {
    name: place
    for place, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1
    )
}
_ZONE = r"(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?"
_MOMENT = re.compile(
    rf"(?:(?P<date>{DATE})(?:[T ]+|$))?"
    r"(?:(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>(?:[0-5]\d|60)(?:[.,]\d*)?))?"
    rf" ?(?P<half>[AP]M)? ?(?P<zone>(?:Z|UTC|GMT)?(?:{_ZONE})?))?",
    re.IGNORECASE,
)
_ADVICE = "write it as 2024-01-31 23:59:00"


class TimeColumn:
    """Takes the cells row by row. `given` is the user's word for the unit of numbers."""

    def __init__(self, table: PlainTable, heading: str, given: str | None) -> None:
        self._table, self._heading, self._given = table, heading, given
        self._words = {*words_of(heading), *[given or ""] * (given in DAY_COUNTS)}
        self._lines, self._numbers = array("q"), array("d")  # beside dates, the seconds of the day
        self._dates: dict[str, int] = {}  # each with the first row that has it
        self._date_rows, self._zones_s = array("q"), array("d")
        self._leap_rows: list[int] = []  # at second 60, which is kept as 59 until the time scale is GPS
        self._is_calendar: bool | None = None

    def add(self, cell: str, line: int) -> None:
        if self._is_calendar is None:
            self._is_calendar = bool(re.match(rf"{DATE}|\d+:\d", cell, re.IGNORECASE))
        number = self._moment_s(cell, line) if self._is_calendar else self._table.number(cell, line)
        if math.isnan(number):
            raise FormatError(f'"{cell}" is not a time', line)
        self._numbers.append(number)
        self._lines.append(line)

    def finish(self, interval_s: float | None, leaps: LeapSeconds) -> tuple[Ints, bool]:
        """The times in nanoseconds, and whether they are GPS times or count from an unknown start."""
        numbers = np.array(self._numbers)
        if self._dates:
            seconds, dated = self._calendar_s(numbers, leaps), True
        elif self._is_calendar:
            seconds, dated = numbers + DAY_S * np.cumsum(np.diff(numbers, prepend=0) < -DAY_S / 2), False
        else:
            numbers = np.clip(numbers, -1e30, 1e30)
            self._check_none_is_wild(numbers)
            seconds, dated = self._counted_s(numbers, interval_s, leaps)
        self._check_none_is_wild(seconds)
        if np.abs(seconds).max() >= _LONGEST_S:
            raise FormatError("its time is over a century", self._lines[int(np.abs(seconds).argmax())])
        steps = np.diff(seconds)
        if (steps > 0).any() and (steps < 0).any():
            line = self._lines[int(np.argmax(steps * np.median(steps) < 0)) + 1]
            self._table.warn("the time is out of order with the row before: the rows are sorted", line)
        return np.round(seconds * 1e6).astype(np.int64) * 1000, dated

    def _moment_s(self, cell: str, line: int) -> float:
        found = _MOMENT.fullmatch(cell)
        hour = int(found["h"] or 0) if found else 0
        is_dated = bool(found and found["date"])
        if (
            not found
            or not (is_dated or found["s"])  # 10:05 may be hours and minutes, or minutes and seconds
            or (len(self._lines) > 0 and is_dated != bool(self._dates))
            or hour > (12 if found["half"] else 24 if is_dated else 1e6)
        ):
            raise FormatError(f'"{cell}" is not a time that can be read in one way only: {_ADVICE}', line)
        second = float((found["s"] or "0").replace(",", "."))
        if is_dated and second >= 60:
            self._leap_rows.append(len(self._lines))
            second -= 1
        if is_dated:
            self._date_rows.append(self._dates.setdefault(found["date"], len(self._lines)))
            self._zones_s.append(_zone_s(found) if found["zone"] else np.nan)
        return _hour(found) * HOUR_S + int(found["m"] or 0) * 60 + second

    def _calendar_s(self, day_s: Floats, leaps: LeapSeconds) -> Floats:
        readings = [[_day(date, month_first) for date in self._dates] for month_first in (False, True)]
        days, other = sorted(readings, key=lambda each: each.count(None))
        midnight_s = np.zeros(len(day_s))
        for (date, row), day, other_day in zip(self._dates.items(), days, other, strict=True):
            if day is None or (None not in other and day != other_day):
                cause = f'"{date}" is not a date that can be read in one way only: {_ADVICE}'
                raise FormatError(cause, self._lines[row])
            midnight_s[row] = day * DAY_S
        zone_s = np.array(self._zones_s)
        label_s, has_zone = midnight_s[np.array(self._date_rows)] + day_s, np.isfinite(zone_s)
        if not has_zone.all():
            label_s[~has_zone] = self._from_own_scale(label_s[~has_zone], leaps)
        label_s[has_zone] = _from_utc((label_s - zone_s)[has_zone], leaps)
        label_s[self._leap_rows] += 1
        return np.asarray(label_s)

    def _from_own_scale(self, label_s: Floats, leaps: LeapSeconds) -> Floats:
        if self._words & {"gps", "gpst", "tai"}:
            return label_s - TAI_MINUS_GPS_S * ("tai" in self._words)
        if zone := re.search(rf"(?:UTC|GMT) ?{_ZONE}", self._heading, re.IGNORECASE):
            return _from_utc(label_s - _zone_s(zone), leaps)
        if "local" in self._words or re.search(
            r"(?<![A-Za-z])[A-Z]{2,3}T(?![A-Za-z])(?<!GMT)", self._heading
        ):
            self._table.warn(f'"{self._heading}" is read as UTC: for another zone, head it "time (UTC+7)"')
        return _from_utc(label_s, leaps)

    def _counted_s(self, times: Floats, interval_s: float | None, leaps: LeapSeconds) -> tuple[Floats, bool]:
        unit_s = self._stated_unit_s()
        if "unix" in self._words:
            label_s = times * (unit_s or 1) - (GPS_EPOCH - dt.datetime(1970, 1, 1)).total_seconds()
            if not 0 <= label_s[0] < _LONGEST_S:
                cause = 'this is no Unix time in seconds: name its unit, as in "unix_ms"'
                raise FormatError(cause, self._lines[0])
            return self._from_own_scale(label_s, leaps), True
        if unit_s is None and (self._words & _ROW_COUNTS or self._heading == "#"):
            if interval_s is None:
                raise FormatError(
                    f'"{self._heading}" counts rows: give the seconds between them with --interval'
                )
            return times * interval_s, False
        mjd = times - _JD_MINUS_MJD * ("jd" in self._words)
        is_named = bool(self._words & {"mjd", "jd"})
        like_mjd = _MJD_RANGE[0] <= mjd.min() and mjd.max() < _MJD_RANGE[1]
        if not (is_named or (like_mjd and unit_s in (None, DAY_S) and not self._given)):
            return times * (unit_s or self._unstated_unit_s(times)), False
        step = _usual_step(mjd)
        if not like_mjd or (not is_named and step >= 0.1):
            raise FormatError('its times may be MJD or seconds: head their column "mjd" or "time_s"')
        if not is_named and mjd.min() < _FIRST_UNNAMED_MJD:
            raise FormatError('its times may be a spreadsheet\'s day numbers: save dates, or head them "mjd"')
        # An MJD's few decimals cannot hold the whole second that was meant.
        label_s = np.round((mjd - GPS_EPOCH_MJD) * DAY_S, 0 if step * DAY_S > 0.8 else 3)
        return self._from_own_scale(label_s, leaps), True

    def _stated_unit_s(self) -> float | None:
        given = unit_named(self._given or "")
        own = unit_in(re.sub(r"(?i)of[ _](day|week)", "", self._heading))
        if own and own.kind != "time":
            raise FormatError(f'its times are in "{own.text}": use s, min, h, days, MJD or dates')
        if own and given and not own.equals(given):
            raise FormatError(f"its header says {own.text}, and --time-unit says {given.text}")
        unit = own or given
        return unit.factor if unit else 1 if self._words & _SECOND_COUNTS else None

    def _unstated_unit_s(self, times: Floats) -> float:
        advice = 'head them such as "time_s", or give --time-unit'
        if self._words - _PLAIN_WORDS or "date" in self._words:
            raise FormatError(f'"{self._heading}" is not times in a unit that is known: {advice}')
        for line, text in self._table.notes:
            if long := [
                each.text for each in units_mentioned(text) if each.kind == "time" and each.factor > 1
            ]:
                raise FormatError(f'"{long[0]}" may be the unit of the times: {advice}', line)
        if not 1e9 < times[0] < _LONGEST_S:  # only seconds since 1970 or 1980 are so large
            self._table.warn(f"its times have no unit, and are read as seconds: {advice}")
        return 1

    def _check_none_is_wild(self, times: Floats) -> None:
        """One mistyped time, far from all others, would decide the frequency offset."""
        distinct = np.unique(times)
        if len(distinct) < 4:
            return
        for wild, near, far in distinct[[0, 1, -2]], distinct[[-1, -2, 1]]:
            gap = abs(wild - near)
            if gap > _WILD_SPANS * abs(near - far) and gap > _WILD_STEPS * _usual_step(distinct):
                cause = "its time is far from those of all other rows: correct it, or remove the row"
                raise FormatError(cause, self._lines[int(np.argmax(times == wild))])


def as_iso(cell: str) -> str:
    """A date and time as a spreadsheet saved them. Empty if in doubt, or if the seconds were dropped."""
    found = _MOMENT.fullmatch(cell)
    if not (found and found["date"] and found["s"]) or found["zone"]:
        return ""
    days = {day for month_first in (False, True) if (day := _day(found["date"], month_first)) is not None}
    time = f"{_hour(found):02}:{found['m']}:{found['s'].replace(',', '.')}"
    return f"{GPS_EPOCH + dt.timedelta(days.pop()):%Y-%m-%d}T{time}" if len(days) == 1 else ""


def _hour(found: re.Match[str]) -> int:
    hour = int(found["h"] or 0)
    return hour % 12 + 12 * (found["half"].upper() == "PM") if found["half"] else hour


def _usual_step(times: Floats) -> float:
    steps = np.sort(np.diff(np.unique(times)))
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


def _zone_s(found: re.Match[str]) -> int:
    return int(f"{found['sign'] or ''}1") * (
        int(found["hours"] or 0) * HOUR_S + int(found["minutes"] or 0) * 60
    )


def _day(date: str, month_first: bool) -> int | None:
    """Since the GPS epoch. Points always have the day first."""
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if len(parts[0]) != 4:
        is_swapped = parts[0].isalpha() or (month_first and "." not in date and parts[1].isdigit())
        parts = [parts[2], *(parts[:2] if is_swapped else parts[1::-1])]
    with suppress(ValueError):
        year = int(parts[0]) - _BUDDHIST_YEARS * (int(parts[0]) > 2500)
        day = dt.datetime(year, _MONTHS.get(parts[1][:3]) or int(parts[1]), int(parts[2]))
        return (day - GPS_EPOCH).days if 1980 <= year < 2100 else None
    return None


def _from_utc(label_s: Floats, leaps: LeapSeconds) -> Floats:
    days, day = np.unique(np.clip(label_s, 0, _LONGEST_S) // DAY_S, return_inverse=True)
    midnights = [GpsTime(int(each) * DAY_S * NS_PER_S) for each in days]
    return np.asarray(label_s + np.array([leaps.from_utc(each) - each for each in midnights])[day])
