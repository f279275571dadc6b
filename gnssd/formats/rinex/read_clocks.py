"""The satellite clocks of a clock RINEX file, versions 2 to 3.04. Stations' clocks are passed over."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.products import PreciseClocks
from gnssd.core.records import Record
from gnssd.core.signals import parse_sat
from gnssd.core.time import HOUR_S, NS_PER_S, GpsTime
from gnssd.formats.product_text import Damage, numbered
from gnssd.formats.reading import Reading, UnusedFileError
from gnssd.formats.rinex.read_clock_text import RecordReader, read_header
from gnssd.formats.rinex.read_clock_text import read_label as read_label

_MOST_CELLS = 5_000_000  # a day of all systems at 5 s
_LARGEST_CLOCK_S = 0.1


class StationClocksError(UnusedFileError):
    """No product, but a file to analyse."""


def read_clocks(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    rows, damage = numbered(lines), Damage(reading)
    header = read_header(rows)
    read, sat_of = RecordReader(header.time_system, reading.leaps).read, cache(parse_sat)
    cells: list[tuple[int, int]] = []
    values_s: list[float] = []
    has_stations = False
    for number, line in rows:
        has_stations |= line.startswith(("AR ", "CR "))
        if line[:4].lstrip().upper().startswith("AS "):
            with damage.at(number):
                words = line.split()
                time_ns, value_s = read(words)
                cell = time_ns, sat_of(words[1])
                if abs(value_s) > _LARGEST_CLOCK_S:
                    raise ValueError(f"{words[9]} s is too large for a satellite's clock")
                cells.append(cell)
                values_s.append(value_s)
            if len(cells) > _MOST_CELLS:
                raise FormatError(f"it has more than {_MOST_CELLS} satellite clocks", number)
    yield from header.deviations.notices(reading)
    yield from damage.notices()
    if has_stations and not cells:
        raise StationClocksError(
            "it holds only stations' clocks, which are for gnssd stability and gnssd link"
        )
    yield _table(header.producer, cells, values_s)


def _table(producer: str, cells: list[tuple[int, int]], values_s: list[float]) -> PreciseClocks:
    time_ns, sats = np.array(cells, np.int64).reshape(-1, 2).T
    steps_ns = np.diff(np.unique(time_ns))
    if not len(steps_ns):
        raise FormatError("it holds no series of satellite clocks")
    interval_ns = int(np.gcd.reduce(steps_ns))
    sat, column = np.unique(sats, return_inverse=True)
    row = (time_ns - time_ns.min()) // interval_ns
    if interval_ns > HOUR_S * NS_PER_S or (int(row.max()) + 1) * len(sat) > _MOST_CELLS:
        raise FormatError("its satellite clocks are not on one grid of epochs of at most an hour")
    clock_s = np.full((row.max() + 1, len(sat)), np.nan)
    clock_s[row, column] = values_s
    start = GpsTime(int(time_ns.min()))
    return PreciseClocks(
        producer=producer, start=start, interval_s=interval_ns / NS_PER_S, sat=sat, clock_s=clock_s
    )
