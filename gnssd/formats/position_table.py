"""A series of positions, as the folder position/ and `gnssd rover` have it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gnssd.core.arrays import Vector
from gnssd.core.errors import FormatError
from gnssd.core.time import GpsTime
from gnssd.formats.csv_table import read_rows

COLUMNS = "gps_time", "station", "x_m", "y_m", "z_m"
_STATION = re.compile(r"[\w-]+", re.ASCII)
_RADII_M = 6.3e6, 6.5e6


class PositionRow(NamedTuple):
    time: GpsTime
    station: str
    ecef_m: Vector
    clock_s: float  # NaN if the table has none


def read_positions(lines: Iterable[str]) -> Iterator[PositionRow]:
    for row in read_rows(lines, COLUMNS):
        ecef_m = row.number("x_m"), row.number("y_m"), row.number("z_m")
        if not _RADII_M[0] < math.hypot(*ecef_m) < _RADII_M[1]:
            raise FormatError("x_m, y_m and z_m are not near the Earth's surface", row.line)
        if not _STATION.fullmatch(station := row.text("station")):
            raise FormatError(f'station: {station!r} is not a name of letters, digits, "-" and "_"', row.line)
        clock_s = row.number("clock_ns") * 1e-9 if row.text("clock_ns") else math.nan
        yield PositionRow(row.time, station, ecef_m, clock_s)
