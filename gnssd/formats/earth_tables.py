"""Reads ocean loading coefficients (BLQ) and the IGS's Earth rotation parameters (ERP version 2)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.products import OceanLoading, Pole
from gnssd.core.records import Record
from gnssd.core.time import DAY_S, GpsTime
from gnssd.formats.reading import CUT_SHORT, Damage, Reading, numbered, read_number

_TIDES = 11
_LARGEST_AMPLITUDE_M = 0.2  # our limit: more is damage


def read_blq(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    damage, name, count = Damage(reading), "", 0
    rows: list[list[str]] = []
    for number, line in numbered(lines):
        if line.lstrip().startswith("$$"):
            continue
        if len(words := line.split()) < _TIDES:
            if name:
                with damage.at(number):
                    raise ValueError(f"the station {name} has fewer than six rows of {_TIDES} numbers")
            name, rows = words[0], []
        elif name and len(rows := [*rows, words]) == 6:
            with damage.at(number):
                table = np.array([[read_number(word) for word in row[:_TIDES]] for row in rows])
                if np.abs(table[:3]).max() > _LARGEST_AMPLITUDE_M:
                    raise ValueError(f"the amplitudes of {name} are not in metres")
                yield OceanLoading(name.upper(), table[:3], np.radians(table[3:]))
                count += 1
            name = ""
    yield from damage.notices()
    if not count:
        raise FormatError("it holds no station")
    if name:
        yield reading.notice(CUT_SHORT, f"it ends within the station {name}, which is left out")


def read_erp(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    damage, count = Damage(reading), 0
    for number, line in numbered(lines):
        words = line.split()
        if words[0][:5].isdecimal() and words[0][5:6] == ".":
            with damage.at(number):
                if len(words) < 4:
                    raise ValueError("the line is cut short")
                mjd, x, y = map(read_number, words[:3])
                if max(abs(x), abs(y)) > 1e6:
                    raise ValueError("the pole is more than a second of arc away")
                yield Pole(GpsTime.from_mjd(int(mjd), mjd % 1 * DAY_S), x * 1e-6, y * 1e-6)
                count += 1
    yield from damage.notices()
    if not count:
        raise FormatError("it holds no position of the pole")
