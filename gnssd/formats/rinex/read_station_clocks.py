"""The stations' clocks of a clock RINEX file. They are for analysis, and never an estimator's input."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.formats.product_text import Damage, numbered, read_number, to_gps_time
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.read_clocks import read_label

_METHOD = re.compile(r"From (\d\d):(\d\d):(\d\d) on: Against (\S+) time, by (.*?)(?= From \d| Past the|$)")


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
    rows, damage, clocks = numbered(lines), Damage(reading), StationClocks()
    time_system = _read_header(rows, clocks)

    @lru_cache(maxsize=1)
    def time_ns(text: str) -> int:
        return to_gps_time(read_label(text), time_system, reading.leaps).ns

    for number, line in rows:
        if line[:3].upper() not in ("AR ", "CR "):
            continue
        words = line.upper().split()
        clocks.stations.add(name := words[1])
        wanted = (wanted or name).upper()
        if name.startswith(wanted) or (len(name) == 4 and wanted.startswith(name)):
            with damage.at(number):
                if len(words) < 10 or len(words[9].replace("D", "E").partition("E")[2]) < 3:
                    raise ValueError("the record is cut short")
                record = time_ns(" ".join(words[2:8])), read_number(words[9])
                clocks.records[name].append(record)
    clocks.notices += damage.notices()
    return clocks


def _read_header(rows: Iterator[tuple[int, str]], clocks: StationClocks) -> str:
    time_system, comments = "GPS", []
    for _, line in rows:
        label = line[60:].strip().upper()
        if label.endswith("ANALYSIS CENTER"):
            clocks.producer = line[:3].strip().upper()
        elif label.endswith("TIME SYSTEM ID"):
            time_system = line[3:6].strip().upper() or "GPS"
        elif label.endswith("COMMENT"):
            comments.append(line[:60].strip())
        elif label.endswith("END OF HEADER"):
            for hour, minute, second, scale, text in _METHOD.findall(" ".join(comments)):
                clocks.methods.append(Method(int(hour) * 3600 + int(minute) * 60 + int(second), scale, text))
            return time_system
    raise FormatError("it has no END OF HEADER line")
