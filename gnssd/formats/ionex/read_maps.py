"""The maps of an IONEX file. A damaged map is left out whole, with a notice."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.errors import FormatError
from gnssd.core.maps import TecMap
from gnssd.core.records import Notice
from gnssd.core.time import GpsTime
from gnssd.formats.ionex import layout
from gnssd.formats.ionex.read_header import Header, Lines, decimals, exponent
from gnssd.formats.reading import CUT_SHORT, DAMAGED, SKIPPED, Reading
from gnssd.formats.rinex.read_text import HeaderLine, header_line, parse_time

_KINDS = ("TEC", "RMS", "HEIGHT")
_STARTS = {f"START OF {kind} MAP": kind for kind in _KINDS}
_ENDS = {f"END OF {kind} MAP": kind for kind in _KINDS}
_LABELS = (layout.ROW, layout.EPOCH, layout.EXPONENT, *_STARTS, *_ENDS, layout.END_OF_FILE, "COMMENT")
_VALUES = re.compile(r"[ 0-9-]*")
_FIELD_ENDS = re.compile(rf"(?:.{{{layout.VALUE_WIDTH - 1}}}[0-9])*")
_ROUNDING_DEG = 0.051  # a row's latitude has one decimal


def read_maps(lines: Lines, header: Header, reading: Reading) -> Iterator[TecMap | Notice]:
    """Reads up to END OF FILE. The maps come last, in order of time, as their RMS ends the file."""
    body = _Body(header)
    tec, rms, heights = (body.maps[kind] for kind in _KINDS)
    number = None
    for number, text in lines:
        line = None if _VALUES.fullmatch(text) else header_line(number, text, _LABELS)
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
