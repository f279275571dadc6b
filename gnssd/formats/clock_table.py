"""A clock's phase or frequency in plain columns, with or without times."""

from __future__ import annotations

import datetime as dt
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import DAY_S, GPS_EPOCH, GPS_EPOCH_MJD, NS_PER_S, GpsTime, to_ns
from gnssd.formats.plain_table import PlainTable

Quantity = Literal["phase", "frequency"]
PHASE_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

_MOST_ROWS = 20_000_000
_MJD_RANGE = GPS_EPOCH_MJD, 88_069  # to the year 2100
_FIRST_UNNAMED_MJD = 50_000  # 1995; a spreadsheet's count of days gets there in 2036
_LONGEST_S = 4e9
_TIME_UNITS_S = {"ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "d": DAY_S, "days": DAY_S}
_WORDS: dict[Quantity, set[str]] = {
    "frequency": {"frequency", "freq", "y", "hz", "mhz", "ความถี่"},
    "phase": {"phase", "x", "tie", "refsys", "เฟส", *PHASE_UNITS_S},
}
_TIME_WORDS = {"time", "t", "date", "mjd", "unix", "utc", "timestamp", "เวลา"}
_SPELLINGS = {"µs": "us", "μs": "us", "sec": "s", "seconds": "s"} | {f"{p}sec": f"{p}s" for p in "munp"}


@dataclass(frozen=True, slots=True)
class TableOptions:
    """What the user says of a table that does not say it itself."""

    quantity: Quantity | None = None
    unit: str | None = None  # of phase
    interval_s: float | None = None
    nominal_hz: float | None = None
    column: str | None = None  # a name, or a place from 1


class ClockTable(NamedTuple):
    quantity: Quantity
    time_ns: Ints
    value: Floats  # seconds or fractional frequency; NaN in a gap
    dated: bool
    cut_line: int | None  # of a last row that is left out


def read_clock_table(lines: Iterable[str], options: TableOptions, leaps: LeapSeconds) -> ClockTable:
    table = PlainTable(lines)
    names = table.names or [""] * len(table.first_row)
    is_named = bool(_words(names[0]) & {"phase", "frequency", "freq"})
    # Only beside a named quantity, since "time" may also head the readings of a counter.
    timing = next((place for place, name in enumerate(names) if _is_time(name)), 0) if is_named else 0
    column = _value_column(names, timing, options.column, table.first_line)
    has_times = column != timing
    quantity, scale = _meaning(names[column], options)
    has_dates = (
        has_times and re.match(r"\d+[-/:]\d|\d+\.\d+\.", table.first_row[: timing + 1][-1]) is not None
    )
    is_gps = "gps" in _words(names[timing])
    values, times, dates_ns = array("d"), array("d"), array("q")
    for line, cells in table.rows():
        values.append(table.number(cells[column], line))
        if has_dates:
            dates_ns.append(_date(cells[timing], is_gps, leaps, line).ns)
        elif has_times:
            times.append(table.number(cells[timing], line))
            if not abs(times[-1]) < _LONGEST_S:
                raise FormatError(f'"{cells[timing]}" is not a time', line)
        if len(values) > _MOST_ROWS:
            raise FormatError(f"it has more than {_MOST_ROWS} rows", line)
    value = np.array(values) * scale
    if np.isnan(value).all():
        raise FormatError("its column holds no values")
    if quantity == "frequency":
        value = _fractional(value, options.nominal_hz, bool({"hz", "mhz"} & _words(names[column])))
    if has_dates:
        return ClockTable(quantity, np.array(dates_ns), value, True, table.cut_line)
    if has_times:
        time_ns, dated = _times(np.array(times), _words(names[timing]), leaps)
        return ClockTable(quantity, time_ns, value, dated, table.cut_line)
    if options.interval_s is None:
        raise FormatError("it has no column of times: give the seconds between its rows with --interval")
    return ClockTable(
        quantity, np.arange(len(value)) * to_ns(options.interval_s), value, False, table.cut_line
    )


def _words(name: str) -> set[str]:
    return {_SPELLINGS.get(word, word) for word in re.split(r"[\s_()\[\]/,:.-]+", name.lower())} - {""}


def _is_time(name: str) -> bool:
    words = _words(name)
    return bool(words & _TIME_WORDS) and not words & {"error", "offset", "difference", "interval", "phase"}


def _value_column(names: list[str], timing: int, wanted: str | None, line: int) -> int:
    others = [place for place in range(len(names)) if place != timing] or [timing]
    named = [place for place in others if _quantity(names[place])]
    if wanted is None and 1 in (len(others), len(named)):
        return (named or others)[0]
    choices = [name or str(place) for place, name in enumerate(names, 1)]
    for place, name in enumerate(choices):
        if wanted and (wanted == str(place + 1) or _words(wanted) == _words(name)):
            return place
    raise FormatError(f"its columns are {', '.join(choices)}: choose the clock's with --column", line)


def _quantity(name: str) -> Quantity | None:
    return next((quantity for quantity, known in _WORDS.items() if _words(name) & known), None)


def _meaning(name: str, options: TableOptions) -> tuple[Quantity, float]:
    named, words = _quantity(name), _words(name)
    given = options.quantity or ("frequency" if options.nominal_hz else "phase" if options.unit else None)
    if named and given and named != given:
        raise FormatError(f"its header says {named}, and the options say {given}")
    if (quantity := named or given) is None:
        raise FormatError("nothing says what its values are: give --data phase or --data frequency")
    if quantity == "frequency":
        factors = {"mhz": 1e6, "ppm": 1e-6, "ppb": 1e-9}
        return quantity, next((factor for unit, factor in factors.items() if unit in words), 1.0)
    unit = next((unit for unit in reversed(PHASE_UNITS_S) if unit in words), options.unit or "s")
    if options.unit not in (None, unit):
        raise FormatError(f"its header says {unit}, and --unit says {options.unit}")
    return quantity, PHASE_UNITS_S[unit]


def _fractional(value: Floats, nominal_hz: float | None, in_hertz: bool) -> Floats:
    middle = float(np.nanmedian(value))
    if nominal_hz is None:
        if in_hertz or (middle > 2 and np.nanmedian(np.abs(value - middle)) < 1e-3 * middle):
            raise FormatError(
                f"its values, near {middle:g}, are in hertz: give the nominal one with --nominal"
            )
        return value
    if abs(middle / nominal_hz - 1) > 0.01:
        raise FormatError(f"its values, near {middle:g}, are not frequencies near --nominal {nominal_hz:g}")
    return (value - nominal_hz) / nominal_hz


def _date(text: str, is_gps: bool, leaps: LeapSeconds, line: int) -> GpsTime:
    try:
        moment = dt.datetime.fromisoformat(
            re.sub(r"T(\d):", r"T0\1:", text.upper().replace("/", "-")).removesuffix(" UTC")
        )
        if not 1980 <= moment.year < 2200:
            raise ValueError(text)
    except ValueError:
        cause = f'"{text}" is not a time that can be read in one way only: write it as 2024-01-31 23:59:00'
        raise FormatError(cause, line) from None
    since = moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta()) - GPS_EPOCH
    label = GpsTime(since // dt.timedelta(microseconds=1) * 1000)
    return label if is_gps and moment.tzinfo is None else leaps.from_utc(label)


def _times(times: Floats, words: set[str], leaps: LeapSeconds) -> tuple[Ints, bool]:
    steps = np.diff(np.unique(times))
    step = float(np.median(steps)) if len(steps) else 1.0
    like_mjd = _MJD_RANGE[0] <= times.min() and times.max() < _MJD_RANGE[1]
    unit_s = next((unit_s for unit, unit_s in _TIME_UNITS_S.items() if unit in words), 1)
    if "unix" in words:
        label_s = times - (GPS_EPOCH - dt.datetime(1970, 1, 1)).total_seconds()
    elif "mjd" in words or (like_mjd and "s" not in words and unit_s in (1, DAY_S)):
        if not like_mjd or ("mjd" not in words and step >= 0.1):
            raise FormatError('its times may be MJD or seconds: head their column "mjd" or "time_s"')
        if "mjd" not in words and times.min() < _FIRST_UNNAMED_MJD:
            raise FormatError('its times may be a spreadsheet\'s day numbers: save dates, or head them "mjd"')
        # An MJD's few decimals cannot hold the whole second that was meant.
        label_s = np.round((times - GPS_EPOCH_MJD) * DAY_S, 0 if step * DAY_S > 0.8 else 3)
    elif np.abs(times).max() * unit_s < _LONGEST_S:
        return np.round(times * unit_s * 1e6).astype(np.int64) * 1000, False
    else:
        raise FormatError("its times span more than a century")
    days, day = np.unique(label_s // DAY_S, return_inverse=True)
    midnights = [GpsTime(int(each) * DAY_S * NS_PER_S) for each in days]
    leap_s = np.array([0 if "gps" in words else leaps.from_utc(each) - each for each in midnights])
    return np.round((label_s + leap_s[day]) * 1e6).astype(np.int64) * 1000, True
