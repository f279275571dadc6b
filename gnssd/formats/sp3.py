"""Reads precise orbits and clocks from SP3 files, versions a to d."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.products import PreciseOrbits
from gnssd.core.records import Record
from gnssd.core.signals import parse_sat
from gnssd.core.time import HOUR_S, WEEK_S, GpsTime, to_ns
from gnssd.formats.reading import (
    CUT_SHORT,
    Damage,
    Deviations,
    Reading,
    UnusedFileError,
    numbered,
    read_number,
    to_gps_time,
)

_BAD_CLOCK_US = 999_999  # SP3's mark for a bad or absent clock
_RADIUS_KM = 15_000, 55_000  # of any navigation satellite
_MOST_CELLS = 5_000_000  # epochs by satellites: two weeks of all systems at 30 s
_MOST_EPOCHS = 100_000  # a day at 1 s
_NUMBER = re.compile(r"[-\d.]+")

_Cell = tuple[float, float, float, float, bool, bool, bool]  # km, microseconds and flags


def read_sp3(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Reads a file. Velocities, correlations and low orbiters are passed over."""
    table, damage = _Table(reading), Damage(reading)
    rows = ((number, line.upper()) for number, line in numbered(lines))
    table.read_opening(*next(rows, (1, "")), next(rows, (2, ""))[1])
    ended = False
    for number, line in rows:
        if ended:
            raise FormatError("more follows the EOF line: give joined files one by one", number)
        ended = line.startswith("EOF")
        if line.startswith("%C"):
            table.read_time_system(line, number)
        elif not line.startswith(("+", "%", "/*", "V", "EP", "EV", "EOF")):
            with damage.at(number):
                table.read(line, number)
    yield from damage.notices()
    yield from table.deviations.notices(reading)
    yield from table.orbits()
    if not ended:
        yield reading.notice(CUT_SHORT, "it ends without its EOF line, so its last orbits may be missing")


class _Table:
    def __init__(self, reading: Reading) -> None:
        self._leaps = reading.leaps
        self._time_system = ""
        self._cells: dict[tuple[int, int], _Cell] = {}  # by epoch and satellite
        self._epoch: int | None = None
        self._last_epoch = -1
        self._shift: int | None = None  # of the first position's numbers from their columns
        self.deviations = Deviations()

    def read_opening(self, number: int, first: str, second: str) -> None:
        if first[1:2] > "D":
            raise UnusedFileError(f"SP3 version {first[1].lower()} is not supported (a to d are)", number)
        try:
            self._start, self._interval_s = _read_time(first[3:31]), read_number(second[24:38])
            if not 1 <= self._interval_s <= HOUR_S / 2:
                raise ValueError(f"the interval is {self._interval_s:g} s, and 1 to 1800 s can be used")
        except ValueError as error:
            raise FormatError(f"the SP3 header cannot be read: {error}", number) from None
        self._producer = first[56:60].strip()

    def read_time_system(self, line: str, number: int) -> None:
        """Only the first of the two lines has it, and only from version c on."""
        if not self._time_system:
            self._time_system = line[9:12].replace("CCC", "").strip() or "GPS"
            try:
                to_gps_time(self._start, self._time_system, self._leaps)
            except ValueError as error:
                raise FormatError(str(error), number) from None

    def read(self, line: str, number: int) -> None:
        if line.startswith("*"):
            self._epoch = None
            epoch, rest = divmod(_read_time(line[1:32]).ns - self._start.ns, to_ns(self._interval_s))
            if rest or epoch <= self._last_epoch:
                raise ValueError("the epoch is out of order, or off the interval that the header states")
            if (epoch - self._last_epoch) * self._interval_s > WEEK_S:
                raise ValueError("the epoch is more than a week after the one before")
            if epoch >= _MOST_EPOCHS:
                raise ValueError(f"the epoch is more than {_MOST_EPOCHS} intervals after the first")
            self._epoch = self._last_epoch = epoch
        elif not line.startswith("P"):
            self._epoch = None  # it may have been the next epoch's line
            raise ValueError("this is no SP3 record")
        elif self._epoch is None:
            raise ValueError("the position has no epoch")
        elif line[1:2] != "L":
            key = self._epoch, parse_sat("G" + line[2:4] if line[1:2] == " " else line[1:4])
            if key in self._cells:
                self._epoch = None
                raise ValueError("the satellite comes twice in one epoch")
            if len(self._cells) >= _MOST_CELLS:
                raise FormatError(f"it has more than {_MOST_CELLS} positions")
            self._cells[key] = self._read_position(line, number)

    def _read_position(self, line: str, number: int) -> _Cell:
        """Numbers are one column off only if the first position's are: one line may have lost a digit."""
        if self._shift is None:
            self._shift = next((s for s in (-1, 1) if line[11 + s : 40 + s : 14] == "..."), 0)
        if self._shift and line[11:12] != ".":
            self.deviations.add("the numbers are one column off", number)
            line = line[:4] + (line[5:] if self._shift > 0 else f" {line[4:]}")
        if (clock := line[46:60].strip()) and len(line) >= 60 and not _NUMBER.fullmatch(clock):
            self.deviations.add("a clock cannot be read, so its position comes without one", number)
            line = line[:46] + " " * 14 + line[60:]
        return _read_cell(line)

    def orbits(self) -> Iterator[PreciseOrbits]:
        """One table, or two if a leap second moves the epochs of a file in UTC."""
        if not any(math.isfinite(cell[0]) for cell in self._cells.values()):
            raise UnusedFileError("it holds no position of any navigation satellite")
        epoch, sats = np.array(list(self._cells)).T
        sat, column = np.unique(sats, return_inverse=True)
        if (epoch.max() + 1) * len(sat) > _MOST_CELLS:
            raise FormatError(f"its epochs and satellites make a table of more than {_MOST_CELLS} positions")
        cells = np.full((epoch.max() + 1, len(sat), 7), np.nan)
        cells[epoch, column] = list(self._cells.values())
        labels = [self._start + row * self._interval_s for row in range(len(cells))]
        times = [to_gps_time(label, self._time_system or "GPS", self._leaps) for label in labels]
        leaps = np.flatnonzero(np.diff([time.ns for time in times]) != to_ns(self._interval_s)) + 1
        for first, part in zip([0, *leaps], np.split(cells, leaps), strict=True):
            yield PreciseOrbits(
                producer=self._producer,
                start=times[first],
                interval_s=self._interval_s,
                sat=sat,
                position_m=part[..., :3] * 1e3,
                clock_s=part[..., 3] * 1e-6,
                clock_jump=part[..., 4] == 1,
                manoeuvre=part[..., 5] == 1,
                predicted=part[..., 6] == 1,
            )


def _read_time(text: str) -> GpsTime:
    try:
        year, month, day, hour, minute, second = text.split()
        if not (0 <= int(hour) <= 24 and 0 <= int(minute) <= 60 and 0 <= float(second) <= 60):
            raise ValueError
        if not 1980 <= int(year) < 2200:
            raise ValueError
        return GpsTime.from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))
    except (ValueError, OverflowError):
        raise ValueError(f'"{text.strip()}" is not a time') from None


def _read_cell(line: str) -> _Cell:
    fields = [line[at : at + 14] for at in (4, 18, 32, 46)]
    if not fields[3].strip():
        fields[3] = f"{_BAD_CLOCK_US:14.6f}"
    if any(len(field) < 14 or field[7] != "." for field in fields):
        raise ValueError("the position is cut short, or its numbers are out of their columns")
    x, y, z, clock_us = map(read_number, fields)
    if not (x or y or z):
        x = y = z = math.nan
    elif not _RADIUS_KM[0] < math.hypot(x, y, z) < _RADIUS_KM[1]:
        raise ValueError("the position is not on a navigation satellite's orbit")
    clock_us = clock_us if abs(clock_us) < _BAD_CLOCK_US else math.nan
    return x, y, z, clock_us, line[74:75] == "E", line[78:79] == "M", line[79:80] == "P"
