"""Reads satellites' and stations' clocks from clock RINEX, versions 2 to 3.04.

The stations' clocks are for analysis, and never an estimator's input.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.products import PreciseClocks
from gnssd.core.records import Notice, Record
from gnssd.core.signals import parse_sat
from gnssd.core.time import HOUR_S, NS_PER_S, GpsTime
from gnssd.formats.reading import (
    Damage,
    Deviations,
    Reading,
    UnusedFileError,
    meant_label,
    misspelt,
    numbered,
    read_number,
    to_gps_time,
)
from gnssd.formats.rinex.read_text import parse_time

_LABELS = ("ANALYSIS CENTER", "TIME SYSTEM ID", "COMMENT", "END OF HEADER")

_MOST_CELLS = 5_000_000  # a day of all systems at 5 s
_LARGEST_CLOCK_S = 0.1  # our limit: more is damage

_METHOD = re.compile(r"From (\d\d):(\d\d):(\d\d) on: Against (.+?) time, by (.*?)(?= From \d| Past the|$)")


class Header(NamedTuple):
    producer: str
    time_system: str
    comments: list[str]
    deviations: Deviations = Deviations()


def read_header(rows: Iterator[tuple[int, str]]) -> Header:
    producer, time_system, comments = "", "GPS", []
    deviations = Deviations()
    for number, line in rows:
        label = line[58:].strip().upper()
        if not label.endswith(_LABELS) and (meant := meant_label(line[60:], _LABELS)):
            deviations.add(misspelt(line[60:].strip(), meant), number)
            label = meant
        if label.endswith("ANALYSIS CENTER"):
            producer = line[:4].strip()[:3].upper()
        elif label.endswith("TIME SYSTEM ID"):
            time_system = line[:10].strip().upper() or "GPS"
        elif label.endswith("COMMENT"):
            comments.append(line[:60].strip())
        elif label.endswith("END OF HEADER"):
            return Header(producer, time_system, comments, deviations)
    raise FormatError("it has no END OF HEADER line")


class RecordReader:
    def __init__(self, time_system: str, leaps: LeapSeconds) -> None:
        self._time_system, self._leaps = time_system, leaps
        self._label: list[str] = []  # the records of an epoch follow each other
        self._time_ns = 0

    def read(self, words: list[str]) -> tuple[int, float]:
        """GPS time in nanoseconds and the clock in seconds. Raises ValueError, which costs only its line."""
        if len(words) < 10 or len(words[9].upper().replace("D", "E").partition("E")[2]) < 3:
            raise ValueError("the record is cut short")
        if (label := words[2:8]) != self._label:
            self._time_ns = to_gps_time(read_label(" ".join(label)), self._time_system, self._leaps).ns
            self._label = label
        return self._time_ns, read_number(words[9])


def read_label(text: str) -> GpsTime:
    """Reads a record's time. Raises ValueError, which costs only its line."""
    try:
        return parse_time(text, 0)
    except FormatError as error:
        raise ValueError(error.cause) from None


class StationClocksError(UnusedFileError):
    """The file has stations' clocks: it is no product, but a file to analyse."""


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


class Method(NamedTuple):
    """How a clock was estimated, as gnssd notes it in the header of a daily file."""

    day_s: int  # from when it holds
    time_scale: str
    text: str


@dataclass(slots=True)
class StationClocks:
    producer: str = ""
    methods: list[Method] = field(default_factory=list)
    stations: set[str] = field(default_factory=set)  # all in the file
    records: dict[str, list[tuple[int, float]]] = field(default_factory=lambda: defaultdict(list))  # ns, s
    notices: list[Notice] = field(default_factory=list)


def read_station_clocks(lines: Iterable[str], reading: Reading, wanted: str | None) -> StationClocks:
    """The records of the stations whose names begin as `wanted` does; without it, of the first station."""
    rows, damage = numbered(lines), Damage(reading)
    header = read_header(rows)
    clocks = StationClocks(header.producer, _methods(header.comments))
    reader = RecordReader(header.time_system, reading.leaps)
    for number, line in rows:
        if not line[:4].lstrip().upper().startswith(("AR ", "CR ")):
            continue
        words = line.upper().split()
        clocks.stations.add(name := words[1])
        wanted = (wanted or name).upper()
        if name.startswith(wanted) or (len(name) == 4 and wanted.startswith(name)):
            with damage.at(number):
                record = reader.read(words)
                clocks.records[name].append(record)
    clocks.notices += [*header.deviations.notices(reading), *damage.notices()]
    return clocks


def _methods(comments: list[str]) -> list[Method]:
    return [
        Method(int(hour) * 3600 + int(minute) * 60 + int(second), scale, text)
        for hour, minute, second, scale, text in _METHOD.findall(" ".join(comments))
    ]
