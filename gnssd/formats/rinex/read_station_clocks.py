"""The stations' clocks of a clock RINEX file. They are for analysis, and never an estimator's input."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gnssd.core.records import Notice
from gnssd.formats.product_text import Damage, numbered
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.read_clock_text import RecordReader, read_header

_METHOD = re.compile(r"From (\d\d):(\d\d):(\d\d) on: Against (.+?) time, by (.*?)(?= From \d| Past the|$)")


class Method(NamedTuple):
    """As gnssd notes it in the header of a daily file."""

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
