"""CGGTTS versions 01, 02 and 2E as values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.signals import parse_sat
from gnssd.core.time import GpsTime
from gnssd.formats.cggtts.read_header import parse_header, spell_code
from gnssd.formats.cggtts.records import COMMON_COLUMNS, IONOSPHERE_COLUMNS, Column, Header, Track, checksum
from gnssd.formats.reading import DAMAGED, EMPTY

HEADER_WARNING = "cggtts_header"

_VERSION = re.compile(r"\s*C?GGTTS\s.*VERSION\s*=\s*(\w*)", re.IGNORECASE)
_LABELS = re.compile(r"\s*(SAT|PRN)\s+CL\s", re.IGNORECASE)
_START = re.compile(r"(\d{5}) ([01]\d|2[0-3])([0-5]\d)([0-5]\d)", re.ASCII)
_INTEGER = re.compile(r"[-+]?\d+", re.ASCII)
_NINES = re.compile(r"[+9]9+|-9{5,}")  # "-999" is a slope that occurs
_LONGEST_HEADER = 200  # lines
_NEARLY_A_SECOND_S = 0.999


@dataclass(frozen=True, slots=True)
class CggttsFile:
    version: str
    header: Header
    tracks: list[Track]
    notices: list[Notice]


def read_cggtts(lines: Iterable[str], file: str) -> CggttsFile:
    """A bad track is named in a notice and skipped; a header that cannot be used raises FormatError.

    Files that were joined are read as one, if their delays agree.
    """
    notices: list[Notice] = []

    def note(cause: str, number: int | None, kind: str = HEADER_WARNING) -> None:
        notices.append(Notice(kind, str(FormatError(cause, number, file))))

    first: tuple[str, Header] | None = None
    tracks: dict[tuple[int, GpsTime, str], Track] = {}
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    try:
        for number, line in numbered:
            if first is None or _VERSION.match(line):
                version = _version(line, number)
                text, layout = _cut_header((number, line), numbered)
                header = parse_header(text, layout.measures_ionosphere, note)
                first = first or (version, header)
                if _delays(header) != _delays(first[1]):
                    raise FormatError("a second header has other delays: give the files one by one", number)
            elif not line.lstrip().lower().startswith("hhmmss"):
                try:
                    track = layout.track(line)
                    if tracks.setdefault((track.sat, track.start, track.code), track) is not track:
                        raise ValueError("an earlier line has the same satellite, time and code")
                except ValueError as error:
                    note(f"{error}: the track is skipped", number, DAMAGED)
    except FormatError as error:
        raise error.in_file(file) from None
    if first is None:
        raise FormatError("the file is empty", file=file)
    if not tracks:
        note("the file has no usable track", None, EMPTY)
    return CggttsFile(*first, list(tracks.values()), notices)


def _version(line: str, number: int) -> str:
    if not (match := _VERSION.match(line)):
        raise FormatError("this is not CGGTTS: it does not begin with a GGTTS version line", number)
    if (version := match[1].upper().zfill(2)) not in {"01", "02", "2E"}:
        raise FormatError(f'unknown CGGTTS version "{match[1]}" (gnssd reads 01, 02 and 2E)', number)
    return version


def _cut_header(
    opening: tuple[int, str], numbered: Iterator[tuple[int, str]]
) -> tuple[list[tuple[int, str]], _Layout]:
    text = [opening]
    for number, line in numbered:
        if _LABELS.match(line):
            return text, _Layout(line.upper().split())
        text.append((number, line))
        if len(text) > _LONGEST_HEADER:
            break
    raise FormatError('the header does not end in the column labels, "SAT CL MJD ..."', text[-1][0])


def _delays(header: Header) -> object:
    return header.internal_delays_ns, header.cable_delay_ns, header.reference_delay_ns


class _Layout:
    """The columns that a label line announces. Fields are split at blanks, which editors change."""

    def __init__(self, labels: list[str]) -> None:
        self.measures_ionosphere, self._has_code = "MSIO" in labels, "FRC" in labels
        self._columns = COMMON_COLUMNS + (IONOSPHERE_COLUMNS if self.measures_ionosphere else ())
        widths = [3, 2, 5, 6, *(column.width for column in self._columns), *[2, 2, 3] * self._has_code]
        self._count, self._width = len(widths), sum(widths) + len(widths)

    def track(self, line: str) -> Track:
        """Raises ValueError for a line that is damaged."""
        fields = re.sub(r"^([A-Z]) (\d) ", r"\g<1>0\2 ", line, flags=re.IGNORECASE).split()
        if len(fields) <= self._count:
            raise ValueError(f"the line has {len(fields)} of {self._count + 1} fields")
        values: dict[str, Any] = {column.field: math.nan for column in IONOSPHERE_COLUMNS}
        values |= {c.field: _value(text, c) for c, text in zip(self._columns, fields[4:], strict=False)}
        self._check_sum(line, fields)
        channel, _, code = fields[self._count - 3 : self._count] if self._has_code else ("0", "0", "L1C")
        track = Track(
            sat=_satellite(fields[0]),
            start=_start(*fields[2:4]),
            channel=_value(channel, Column("channel", 2, 1)),
            code=spell_code(code),
            **values,
        )
        # Some receivers write a small negative offset as just under one second.
        return replace(track, refsys_s=track.refsys_s - 1) if track.refsys_s > _NEARLY_A_SECOND_S else track

    def _check_sum(self, line: str, fields: list[str]) -> None:
        """Of the line as it stands, or with the standard's blanks, and also its letter case."""
        letters, given = "".join(fields[: self._count]), fields[self._count]
        restored, as_is = letters.ljust(self._width), line[: line.rindex(given)]
        if given.upper() in (checksum(restored), checksum(as_is)):
            return
        if given.upper() != checksum("".join(map(spell_code, fields[: self._count])).ljust(self._width)):
            raise ValueError(f"the checksum is {given}, but the line gives {checksum(restored)}")


def _satellite(text: str) -> int:
    """The older versions give a bare number, with 100 added for GLONASS."""
    if text.isdecimal():
        text = f"G{text}" if int(text) < 100 else f"R{int(text) - 100}"
    return parse_sat(text)


def _start(mjd: str, clock: str) -> GpsTime:
    if not (match := _START.fullmatch(f"{mjd} {clock}")):
        raise ValueError(f'"{mjd} {clock}" is not an MJD and a time')
    day, hour, minute, second = map(int, match.groups())
    return GpsTime.from_mjd(day, hour * 3600 + minute * 60 + second)


def _value(text: str, column: Column) -> float:
    """Asterisks, or nines across the column, stand for no value."""
    if not text.strip("*") or (len(text) == column.width and _NINES.fullmatch(text)):
        return math.nan
    if not _INTEGER.fullmatch(text):
        raise ValueError(f'"{text}" is not a number')
    if len(text) > column.width:
        raise ValueError(f'"{text}" is too wide for its column')
    return int(text) * column.unit
