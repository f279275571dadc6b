"""The header and the records of a clock RINEX file, alike for satellites and stations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime
from gnssd.formats.labels import meant_label, misspelt
from gnssd.formats.product_text import read_number, to_gps_time
from gnssd.formats.reading import Deviations
from gnssd.formats.rinex.read_text import parse_time

_LABELS = ("ANALYSIS CENTER", "TIME SYSTEM ID", "COMMENT", "END OF HEADER")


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
    """Raises ValueError, which costs only its line."""
    try:
        return parse_time(text, 0)
    except FormatError as error:
        raise ValueError(error.cause) from None
