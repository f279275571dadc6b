"""Reads CODE's differential code bias (DCB) files, in the format of the Bernese software."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from gnssd.core.errors import FormatError
from gnssd.core.products import EstimatedBias
from gnssd.core.records import Record
from gnssd.core.signals import System, parse_sat, signal_id
from gnssd.core.time import DAY_S, GpsTime
from gnssd.formats.reading import (
    BIAS_SIGNALS,
    Damage,
    Reading,
    bias_product,
    numbered,
    read_bias_s,
    read_sigma_ns,
)

_LATE = re.compile(r"\A (?=[A-Z*])")  # no line has its first letter in the second column
_HEADING = re.compile(r"DIFFERENTIAL (?:\(([PC][12])-([PC][12])\))?.*CODE BIASES")
_MONTH = re.compile(r"YEAR (\d{4}), MONTH (\d\d?)\b|YEAR-MONTH (\d\d)-(\d\d)\b")
_LAST_DAY = re.compile(r"(\d{1,3})-DAY .*ENDING (?:DAY |D)?(\d{1,3}), ?(\d{4})")
_ROW = re.compile(r"(.{3}) {3}(.{16}) +(\S*\.\d{3,}) +(\S+)")


def read_dcb(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    rows = ((number, _LATE.sub("", line.upper())) for number, line in numbered(lines))
    number, title = next(rows, (1, ""))
    start, end = _read_span(title, number)
    damage = Damage(reading)
    codes: tuple[str, str] | None = None
    biases = []
    for number, line in rows:
        if heading := _HEADING.match(line):
            if not heading[1]:
                raise FormatError("the heading names no pair of codes such as (P1-P2) or (P1-C1)", number)
            codes = heading[1], heading[2]
        elif codes and not line.startswith(("PRN", "***", "---")):
            with damage.at(number):
                biases.append(_read_row(line, codes))
    yield from damage.notices()
    yield bias_product("COD" if title.startswith("CODE") else "", start, end, biases)


def _read_span(title: str, number: int) -> tuple[GpsTime, GpsTime]:
    try:
        if found := _MONTH.search(title):
            year, month = (int(group) for group in found.groups() if group)
            year += 0 if found[1] else 1900 if year >= 80 else 2000
            following = GpsTime.from_calendar(year + month // 12, month % 12 + 1, 1)
            return GpsTime.from_calendar(year, month, 1), following
        if found := _LAST_DAY.search(title):
            days, last_day, year = map(int, found.groups())
            end = GpsTime.from_calendar(year, 1, 1) + last_day * DAY_S
            return end - days * DAY_S, end
    except ValueError as error:
        raise FormatError(f"the title's date does not exist: {error}", number) from None
    raise FormatError('the title does not say when the biases hold, as in "YEAR 2020, MONTH 10"', number)


def _read_row(line: str, codes: tuple[str, str]) -> EstimatedBias:
    if not (row := _ROW.fullmatch(line)):
        raise ValueError("this is not a name, a bias and its RMS in their columns")
    station = row[2].split()[0] if row[2].strip() else None
    system = System.from_letter(row[1][0].strip() or "G")
    if system not in BIAS_SIGNALS:
        raise ValueError(f"{codes[0]} and {codes[1]} are not codes of {system.abbreviation}")
    sat = None if station else parse_sat(system.letter + row[1][1:])
    first, second = (signal_id(BIAS_SIGNALS[system][code]) for code in codes)
    return EstimatedBias(
        sat, station, system, first, second, -read_bias_s(row[3]), read_sigma_ns(row[4]) * 1e-9
    )
