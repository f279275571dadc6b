"""The Klobuchar sets that a daemon has issued, as a rover gets them."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gnssd.core.errors import FormatError
from gnssd.core.time import GpsTime
from gnssd.formats import ubx
from gnssd.formats.csv_table import Row, read_rows
from gnssd.models.klobuchar import NAMES, NIGHT_S, RESOLUTION

COLUMNS = ("gps_time", *NAMES)
_LONGEST_NIGHT_S = 1e-6
_FRAME = ubx.klobuchar_frame([0] * 8)
_FRAMES = re.compile(re.escape(_FRAME[:10]) + rb"(?=(.{8})(.{6}))", re.DOTALL)


@dataclass(frozen=True, slots=True)
class RefitSet:
    time: GpsTime | None  # of its issue, if that is told
    coefficients: tuple[float, ...]
    extended: tuple[float, ...] | None = None
    night_s: float = NIGHT_S  # of the extended form


def read_refit_table(lines: Iterable[str]) -> Iterator[RefitSet]:
    """A file of the folder klobuchar/."""
    for row in read_rows(lines, COLUMNS):
        if not row.text("extended_night_s"):
            yield RefitSet(row.time, _coefficients(row, ""))
        elif 0 <= (night_s := row.number("extended_night_s")) < _LONGEST_NIGHT_S:
            yield RefitSet(row.time, _coefficients(row, ""), _coefficients(row, "extended_"), night_s)
        else:
            raise FormatError(f"extended_night_s: {night_s:g} is no delay in seconds", row.line)


def _coefficients(row: Row, prefix: str) -> tuple[float, ...]:
    values = tuple(row.number(prefix + name) for name in NAMES)
    for name, value, step in zip(NAMES, values, RESOLUTION, strict=True):
        if abs(value) > 129 * step:
            raise FormatError(f"{prefix}{name}: {value:g} is outside the model's range", row.line)
    return values


class RefitScanner:
    """Finds UBX-MGA-GPS-IONO frames in a stream, whatever else it carries."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> Iterator[RefitSet]:
        data = self._tail + data
        self._tail = data[1 - len(_FRAME) :]
        for found in _FRAMES.finditer(data):
            coefficients = tuple((struct.unpack("8b", found[1]) * RESOLUTION).tolist())
            if ubx.klobuchar_frame(coefficients).endswith(found[2]):
                yield RefitSet(None, coefficients)
