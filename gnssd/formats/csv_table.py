"""Reads our own CSV tables back, even after a spreadsheet has saved them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from gnssd.core.arrays import Vector
from gnssd.core.errors import FormatError
from gnssd.core.time import GpsTime
from gnssd.formats.plain_table import NumberStyle, split_cells
from gnssd.formats.table_times import as_iso

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 20
_TIME = re.compile(r"(?:19[89]|20\d)\d-\d\d-\d\d[T ]\d\d:\d\d.*")

COLUMNS = "gps_time", "station", "x_m", "y_m", "z_m"
_STATION = re.compile(r"[\w-]+", re.ASCII)
_RADII_M = 6.3e6, 6.5e6  # our limits for a place on the Earth


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: dict[str, str]
    decimal_comma: bool

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        text = self.text(column).replace("\N{MINUS SIGN}", "-")
        style = NumberStyle()
        if "," in text or self.decimal_comma:
            style = NumberStyle.of(self.cells.values())
            if not style.decimal_mark and self.decimal_comma and "," in text:
                style = NumberStyle(",")
        try:
            return style.read(text)
        except ValueError as error:
            raise FormatError(f"{column}: {error}", self.line) from None

    @property
    def time(self) -> GpsTime:
        text = self.text("gps_time")
        try:
            return GpsTime.parse(text if _TIME.fullmatch(text) else as_iso(text))
        except ValueError:
            cause = f'gps_time: "{text}" is not a GPS time without a zone, such as 2018-07-12T23:37:00'
            raise FormatError(cause, self.line) from None


def has_columns(lines: Iterable[str], columns: Sequence[str]) -> bool:
    return _header(enumerate(lines, 1), columns) is not None


def read_rows(lines: Iterable[str], columns: Sequence[str]) -> Iterator[Row]:
    """The table may have more columns than these, in any order, and a title above its header."""
    numbered = enumerate(lines, 1)
    if (found := _header(numbered, columns)) is None:
        raise FormatError(f"there is no header with the columns {', '.join(columns)}")
    names, delimiter = found
    needed = max(place for place, name in enumerate(names, 1) if name)
    for number, line in numbered:
        cells = split_cells(line, delimiter, number)
        if not any(cells) or line.startswith("#"):
            continue
        if "gps" in line.lower() and set(columns) <= set(_names(cells)):  # files that were joined
            names, needed = _names(cells), len(cells)
        elif len(cells) < needed or any(cells[len(names) :]):
            raise FormatError(f"the row has {len(cells)} cells, and the header {needed}", number)
        else:
            yield Row(number, dict(zip(names, cells, strict=False)), delimiter != ",")


def _header(numbered: Iterator[tuple[int, str]], columns: Sequence[str]) -> tuple[list[str], str] | None:
    for number, line in islice(numbered, _LINES_ABOVE_HEADER + 1):
        for delimiter in _DELIMITERS:
            if set(columns) <= set(names := _names(split_cells(line, delimiter, number))):
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise FormatError(f"there are two columns {twice[0]}", number)
                return names, delimiter
    return None


def _names(cells: list[str]) -> list[str]:
    """So that "X (m)" is x_m."""
    return [re.sub(r"[\s_()\[\]/-]+", "_", cell.lower()).strip("_") for cell in cells]


class PositionRow(NamedTuple):
    time: GpsTime
    station: str
    ecef_m: Vector
    clock_s: float  # NaN if the table has none


def read_positions(lines: Iterable[str]) -> Iterator[PositionRow]:
    for row in read_rows(lines, COLUMNS):
        ecef_m = row.number("x_m"), row.number("y_m"), row.number("z_m")
        if not _RADII_M[0] < math.hypot(*ecef_m) < _RADII_M[1]:
            raise FormatError("x_m, y_m and z_m are not near the Earth's surface", row.line)
        if not _STATION.fullmatch(station := row.text("station")):
            raise FormatError(f'station: {station!r} is not a name of letters, digits, "-" and "_"', row.line)
        clock_s = row.number("clock_ns") * 1e-9 if row.text("clock_ns") else math.nan
        yield PositionRow(row.time, station, ecef_m, clock_s)
