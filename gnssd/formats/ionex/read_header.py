"""The header of an IONEX file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from gnssd.core.errors import FormatError
from gnssd.core.maps import Grid
from gnssd.formats.ionex import layout
from gnssd.formats.labels import meant_label, misspelt
from gnssd.formats.reading import Deviations, UnusedFileError
from gnssd.formats.rinex.layout import LABEL_COLUMN
from gnssd.formats.rinex.read_text import END_LABEL, MAX_RECORD_LINES, HeaderLine, header_line, parse_number

Lines = Iterator[tuple[int, str]]

START_OF_AUX = "START OF AUX DATA"
SATELLITE_BIAS = "PRN / BIAS / RMS"
STATION_BIAS = "STATION / BIAS / RMS"

_REQUIRED = (layout.VERSION, layout.HEIGHTS, layout.LATITUDES, layout.LONGITUDES)
_COUNTS = (layout.MAP_COUNT, layout.STATION_COUNT, layout.SATELLITE_COUNT)
_FOR_BIASES = ("COMMENT", START_OF_AUX, SATELLITE_BIAS, STATION_BIAS)
_LABELS = (*_FOR_BIASES, *_REQUIRED, *_COUNTS, layout.PROGRAM, layout.EXPONENT, END_LABEL)
_LOOKALIKES = ("END OF AUX DATA", "START OF TEC MAP", "START OF RMS MAP")
_MAX_POINTS = 10_000_000
_MAX_EXPONENT = 9


@dataclass(frozen=True, slots=True)
class Header:
    agency: str
    grid: Grid
    height_m: float
    lon_axis: tuple[float, ...]  # first, last and step, in the file's order
    exponent: int
    maps: int  # this and the other counts are 0 where the file does not state them
    stations: int
    satellites: int
    bias_lines: list[HeaderLine]


def read_header(lines: Lines, deviations: Deviations | None = None) -> Header:
    found = list(_labelled(lines, deviations or Deviations()))
    last = {line.label: line for line in found}
    for label in _REQUIRED:
        if label not in last:
            raise FormatError(f"the header has no {label} line", found[-1].number)
    version = parse_number(last[layout.VERSION].text(0, 8), last[layout.VERSION].number)
    if not 1 <= version < 2:
        raise UnusedFileError(
            f"IONEX version {version:g} is not supported (1 is)", last[layout.VERSION].number
        )
    lon_axis = decimals(last[layout.LONGITUDES], 3)
    maps, stations, satellites = (_count(last.get(label)) for label in _COUNTS)
    return Header(
        last[layout.PROGRAM].text(20, 40) if layout.PROGRAM in last else "",
        _grid(decimals(last[layout.LATITUDES], 3), lon_axis, last[layout.LATITUDES].number),
        _height_m(last[layout.HEIGHTS]),
        lon_axis,
        exponent(last[layout.EXPONENT]) if layout.EXPONENT in last else layout.DEFAULT_EXPONENT,
        maps,
        stations,
        satellites,
        [line for line in found if line.label in _FOR_BIASES],
    )


def decimals(line: HeaderLine, count: int) -> tuple[float, ...]:
    """Fields of six columns from the third on. They touch where a value is -100 or less."""
    try:
        return tuple(parse_number(line.content[2 + 6 * k : 8 + 6 * k], line.number) for k in range(count))
    except FormatError:
        # Out of their columns, they are still certain if each is whole and stands apart.
        words = line.content.replace("-", " -").split()
        if len(words) < count or not all(re.fullmatch(r"-?\d+\.\d+", word, re.ASCII) for word in words):
            raise
        return tuple(map(float, words[:count]))


def exponent(line: HeaderLine) -> int:
    value = parse_number(line.text(), line.number)
    if not value.is_integer() or abs(value) > _MAX_EXPONENT:
        raise FormatError(f"{value:g} is not a usable exponent", line.number)
    return int(value)


def _labelled(lines: Lines, deviations: Deviations) -> Iterator[HeaderLine]:
    number = None
    for number, text in islice(lines, MAX_RECORD_LINES):
        line, written = header_line(number, text, _LABELS), text[LABEL_COLUMN:].strip()
        if not line and (label := meant_label(written, _LABELS, _LOOKALIKES)):
            deviations.add(misspelt(written, label), number)
            line = HeaderLine(number, label, text[:LABEL_COLUMN])
        if line:
            yield line
            if line.label == END_LABEL:
                return
    raise FormatError(f"the header has no {END_LABEL} line: the file is cut short or damaged", number)


def _count(line: HeaderLine | None) -> int:
    match = line and re.match(r"[0-9]{1,6}\b", line.text())
    return int(match[0]) if match else 0


def _height_m(line: HeaderLine) -> float:
    lowest_km, highest_km, _ = decimals(line, 3)
    if lowest_km != highest_km:
        raise UnusedFileError(
            "the maps have several layers: only maps of one shell are supported", line.number
        )
    if lowest_km <= 0:
        raise FormatError(f"a shell height of {lowest_km:g} km cannot be used", line.number)
    return lowest_km * 1000


def _grid(lat: tuple[float, ...], lon: tuple[float, ...], line: int) -> Grid:
    try:
        grid = Grid(min(lat[:2]), max(lat[:2]), min(lon[:2]), max(lon[:2]), abs(lat[2]), abs(lon[2]))
    except ValueError as error:
        raise FormatError(str(error), line) from None
    if math.prod(grid.shape) > _MAX_POINTS:
        raise FormatError(f"the grid has more than {_MAX_POINTS:,} points", line)
    return grid
