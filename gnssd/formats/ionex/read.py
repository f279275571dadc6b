"""Reads IONEX 1.0: the header, its code biases and the maps. A damaged map is left out, with a notice."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, dropwhile, islice

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.errors import FormatError
from gnssd.core.maps import Grid, TecMap
from gnssd.core.products import BiasProduct, EstimatedBias
from gnssd.core.records import Notice, Record
from gnssd.core.signals import System, parse_sat, signal_id
from gnssd.core.time import DAY_S, NS_PER_S, GpsTime
from gnssd.formats.ionex import layout
from gnssd.formats.reading import (
    BIAS_SIGNALS,
    CUT_SHORT,
    DAMAGED,
    SKIPPED,
    Deviations,
    Reading,
    UnusedFileError,
    bias_product,
    meant_label,
    misspelt,
    read_sigma_ns,
)
from gnssd.formats.rinex.layout import LABEL_COLUMN
from gnssd.formats.rinex.read_text import (
    END_LABEL,
    MAX_RECORD_LINES,
    HeaderLine,
    header_line,
    parse_number,
    parse_time,
)

Lines = Iterator[tuple[int, str]]

START_OF_AUX = "START OF AUX DATA"
SATELLITE_BIAS = "PRN / BIAS / RMS"
STATION_BIAS = "STATION / BIAS / RMS"

_REQUIRED = (layout.VERSION, layout.HEIGHTS, layout.LATITUDES, layout.LONGITUDES)
_COUNTS = (layout.MAP_COUNT, layout.STATION_COUNT, layout.SATELLITE_COUNT)
_FOR_BIASES = ("COMMENT", START_OF_AUX, SATELLITE_BIAS, STATION_BIAS)
_LABELS = (*_FOR_BIASES, *_REQUIRED, *_COUNTS, layout.PROGRAM, layout.EXPONENT, END_LABEL)
_LOOKALIKES = ("END OF AUX DATA", "START OF TEC MAP", "START OF RMS MAP")
_MAX_POINTS = 10_000_000  # this and the next are our limits against damaged headers
_MAX_EXPONENT = 9

_Pair = tuple[int, int]

_SATELLITE_ROW = re.compile(r"([A-Z])? ?(\d\d?) +(\S+) +(\S+)")
_STATION_ROW = re.compile(r"(?:([A-Z]) +)?(\S{2,4})\S*(?: +[^\s.]+)? +(\S+) +(\S+)")  # with any DOMES number
_DEFAULT_CODES = "P1-P2"
# CAS has a block for each pair, which it names in the title.
_TITLE_CODES = re.compile(r"[PC]\d-[PC]\d")
# CODE's comments name the signals of each system, and of each station.
_REFERENCE = re.compile(
    r"REFERENCE OBSERVABLES FOR (?:(?P<station>\w{4}).*\((?P<letter>[A-Z])\)|(?P<system>[A-Z]+) *)"
    r": C(?P<first>[1-9][A-Z])-C(?P<second>[1-9][A-Z])"
)

_KINDS = ("TEC", "RMS", "HEIGHT")
_STARTS = {f"START OF {kind} MAP": kind for kind in _KINDS}
_ENDS = {f"END OF {kind} MAP": kind for kind in _KINDS}
_MAP_LABELS = (layout.ROW, layout.EPOCH, layout.EXPONENT, *_STARTS, *_ENDS, layout.END_OF_FILE, "COMMENT")
_VALUES = re.compile(r"[ 0-9-]*")
_FIELD_ENDS = re.compile(rf"(?:.{{{layout.VALUE_WIDTH - 1}}}[0-9])*")
_ROUNDING_DEG = 0.051  # a row's latitude has one decimal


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


def read_biases(
    header: Header, start: GpsTime, end: GpsTime, reading: Reading
) -> Iterator[BiasProduct | Notice]:
    """One product, if the header lists any bias."""
    stated = _stated_pairs(header.bias_lines)
    codes, unknown = _DEFAULT_CODES, 0
    biases: list[EstimatedBias] = []
    for line in header.bias_lines:
        if line.label == START_OF_AUX:
            codes = next(iter(_TITLE_CODES.findall(line.content.upper())), _DEFAULT_CODES)
        elif line.label in (SATELLITE_BIAS, STATION_BIAS):
            try:
                if bias := _bias(line, codes, stated):
                    biases.append(bias)
                else:
                    unknown += 1
            except (FormatError, ValueError) as error:
                cause = error.cause if isinstance(error, FormatError) else str(error)
                yield reading.notice(DAMAGED, f"{cause}; the bias is left out", line.number)
    if unknown:
        yield reading.notice(
            SKIPPED, f"{unknown} biases are left out: the header does not name their signals"
        )
    if biases:
        yield bias_product(header.agency, start, end, biases)


def _stated_pairs(lines: list[HeaderLine]) -> dict[tuple[str | None, str], _Pair]:
    """By station, or None for satellites, and the system's letter."""
    letters = {system.name: system.letter for system in System}
    return {
        (match["station"], match["letter"] or letters.get(match["system"], "")): (
            signal_id(match["first"]),
            signal_id(match["second"]),
        )
        for line in lines
        if (match := _REFERENCE.match(line.content.upper()))
    }


def _bias(line: HeaderLine, codes: str, stated: dict[tuple[str | None, str], _Pair]) -> EstimatedBias | None:
    is_satellite = line.label == SATELLITE_BIAS
    if not (row := (_SATELLITE_ROW if is_satellite else _STATION_ROW).fullmatch(line.text().upper())):
        raise ValueError("the line is not a name, a bias and its RMS")
    letter, name, *numbers = row.groups()
    system = System.from_letter(letter or "G")
    sat, station = (parse_sat(system.letter + name), None) if is_satellite else (None, name)
    bias_ns, rms_ns = parse_number(numbers[0], line.number), read_sigma_ns(numbers[1])
    pair = stated.get((station, system.letter)) or stated.get((None, system.letter)) or _pair(system, codes)
    if pair is None:
        return None
    return EstimatedBias(sat, station, system, *pair, -bias_ns / NS_PER_S, rms_ns / NS_PER_S)


def _pair(system: System, codes: str) -> _Pair | None:
    first, second = (BIAS_SIGNALS.get(system, {}).get(code) for code in codes.split("-"))
    return (signal_id(first), signal_id(second)) if first and second else None


def read_maps(lines: Lines, header: Header, reading: Reading) -> Iterator[TecMap | Notice]:
    """Reads up to END OF FILE. The maps come last, in order of time, as their RMS ends the file."""
    body = _Body(header)
    tec, rms, heights = (body.maps[kind] for kind in _KINDS)
    number = None
    for number, text in lines:
        line = None if _VALUES.fullmatch(text) else header_line(number, text, _MAP_LABELS)
        if line and line.label == layout.END_OF_FILE:
            break
        try:
            if line:
                body.take(line)
            else:
                body.take_values(text, number)
        except FormatError as error:
            yield reading.notice(DAMAGED, f"{error.cause}; the map is left out", error.line)
    else:
        # UPC's files are whole without their last line.
        if not len(tec) == len(rms) == header.maps:
            yield reading.notice(CUT_SHORT, f"the file ends without {layout.END_OF_FILE}", number)
    if body.unfinished:
        yield reading.notice(DAMAGED, "the last map has no end, and is left out", number)
    if len(tec) < header.maps:
        yield reading.notice(SKIPPED, f"only {len(tec)} of the header's {header.maps} TEC maps were read")
    if orphans := len(rms.keys() - tec.keys()):
        yield reading.notice(SKIPPED, f"{orphans} RMS maps have no TEC map of their epoch")
    if heights:
        yield reading.notice(SKIPPED, f"{len(heights)} height maps are not used: the header's height applies")
    for time in sorted(tec):
        yield TecMap(time, header.grid, header.height_m, tec[time], rms.get(time))


@dataclass(slots=True)
class _Block:
    kind: str
    time: GpsTime | None = None
    rows: dict[int, Floats] = field(default_factory=dict)
    row: int | None = None  # the one whose values are due
    text: str = ""


class _Body:
    """Takes the lines one by one. After a FormatError it passes over all up to the next map."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._shape = header.grid.shape
        self._exponent: int | None = header.exponent
        self._block: _Block | None = None
        self._skipping = False
        self.maps: dict[str, dict[GpsTime, Floats]] = {kind: {} for kind in _KINDS}

    @property
    def unfinished(self) -> bool:
        return self._block is not None and not self._skipping

    def take(self, line: HeaderLine) -> None:
        if line.label == layout.EXPONENT:
            self._exponent = None  # if this line is damaged, the scale of what follows is unknown
            self._exponent = exponent(line)
        elif line.label in _STARTS:
            unfinished = self.unfinished
            self._block, self._skipping = _Block(_STARTS[line.label]), False
            if unfinished:
                raise FormatError("the map before this line has no end", line.number)
        elif line.label != "COMMENT" and not self._skipping:
            self._skipping = True
            self._take_in_map(self._open_block(line.number), line)
            self._skipping = False

    def take_values(self, text: str, number: int) -> None:
        if not self._skipping and text.strip():
            self._skipping = True
            self._extend_row(self._open_block(number), text.rstrip(), number)
            self._skipping = False

    def _open_block(self, number: int) -> _Block:
        if self._block is None:
            raise FormatError("this line is in a map that has no start", number)
        return self._block

    def _take_in_map(self, block: _Block, line: HeaderLine) -> None:
        if block.row is not None:
            raise FormatError("the row before this line lacks values", line.number)
        if line.label == layout.EPOCH:
            block.time = parse_time(line.text(), line.number)
        elif line.label == layout.ROW:
            block.row, block.text = self._row_of(line), ""
        elif block.time is None or len(block.rows) < self._shape[0] or _ENDS[line.label] != block.kind:
            raise FormatError("the map lacks its epoch or some of its rows", line.number)
        elif block.time in self.maps[block.kind]:
            raise FormatError(f"this is a second {block.kind} map of {block.time}", line.number)
        else:
            self.maps[block.kind][block.time] = np.array([block.rows[row] for row in sorted(block.rows)])
            self._block = None

    def _row_of(self, line: HeaderLine) -> int:
        lat_deg, *lon_axis = decimals(line, 4)
        offsets_deg = np.abs(self._header.grid.lats_deg - lat_deg)
        if offsets_deg.min() > _ROUNDING_DEG or tuple(lon_axis) != self._header.lon_axis:
            raise FormatError("this row is not on the header's grid", line.number)
        return int(offsets_deg.argmin())

    def _extend_row(self, block: _Block, text: str, number: int) -> None:
        if not (_VALUES.fullmatch(text) and _FIELD_ENDS.fullmatch(text)):
            raise FormatError(f"{text.strip()[:30]!r} is not numbers of five columns each", number)
        block.text += text
        missing = self._shape[1] - len(block.text) // layout.VALUE_WIDTH
        if block.row is None or missing < 0:
            raise FormatError("the row has more values than the grid has longitudes", number)
        if missing == 0:
            block.rows[block.row], block.row = self._scaled(block.text, number), None

    def _scaled(self, text: str, number: int) -> Floats:
        if self._exponent is None:
            raise FormatError("the exponent of these values is unknown", number)
        try:
            units = np.frombuffer(text.encode(), f"S{layout.VALUE_WIDTH}").astype(np.int64)
        except ValueError:
            raise FormatError("a value in the row that ends here is not a number", number) from None
        values = np.where(units == layout.NO_VALUE, np.nan, units / 10.0**-self._exponent)
        return values if self._header.lon_axis[0] < self._header.lon_axis[1] else values[::-1]


def read_ionex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Reads a file. Raises FormatError if its header cannot be used, or if it has no whole map."""
    numbered = enumerate(lines, 1)
    yield from _read_file(numbered, reading)
    while joined := next(dropwhile(lambda line: not line[1].strip(), numbered), None):
        try:
            yield from _read_file(chain([joined], numbered), reading)
        except FormatError as error:
            yield reading.notice(DAMAGED, f"what follows the file's end is left out: {error}", joined[0])


def _read_file(lines: Lines, reading: Reading) -> Iterator[Record]:
    deviations = Deviations()
    header = read_header(lines, deviations)
    yield from deviations.notices(reading)
    records = list(read_maps(lines, header, reading))
    maps = [record for record in records if isinstance(record, TecMap)]
    if not maps:
        first = next((f" ({record.text})" for record in records if isinstance(record, Notice)), "")
        raise FormatError(f"the file holds no whole TEC map{first}")
    # Biases are daily values, whatever part of the day the maps cover.
    start = maps[0].time.floor(DAY_S)
    yield from read_biases(header, start, max(maps[-1].time, start + DAY_S), reading)
    yield from records
