"""Reads the Klobuchar sets that a daemon has issued, and encodes one for a u-blox rover."""

from __future__ import annotations

import json
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from gnssd.core.errors import FormatError
from gnssd.core.time import GpsTime
from gnssd.formats.csv_table import read_rows
from gnssd.formats.stream.framings import ubx_frame
from gnssd.models.klobuchar import NAMES, NIGHT_ONLY, NIGHT_S, RESOLUTION, to_bytes

_MGA_GPS = b"\x13\x00"
_IONO = 6


def klobuchar_frame(coefficients: Sequence[float]) -> bytes:
    """Encodes a Klobuchar set as the assistance message UBX-MGA-GPS-IONO."""
    return ubx_frame(_MGA_GPS, struct.pack("<B3x8b4x", _IONO, *to_bytes(coefficients)))


COLUMNS = ("gps_time", *NAMES)
_LONGEST_NIGHT_S = 1e-6
_FRAME = klobuchar_frame([0] * 8)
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
        issued = RefitSet(row.time, tuple(map(row.number, NAMES)))
        if row.text("extended_night_s"):
            extended = tuple(row.number(f"extended_{name}") for name in NAMES)
            issued = replace(issued, extended=extended, night_s=row.number("extended_night_s"))
        yield _checked(issued, row.line)


def read_refit_json(text: str) -> RefitSet:
    """The daemon's answer at /api/v1/klobuchar."""
    try:
        answer = json.loads(text)
        forms = answer, answer["extended"]
        standard, extended = (tuple(map(float, [*form["alpha"], *form["beta"]])) for form in forms)
        return _checked(
            RefitSet(GpsTime.parse(answer["gps_time"]), standard, extended, float(forms[1]["night_s"]))
        )
    except json.JSONDecodeError as error:
        raise FormatError(f"this is not whole JSON: {error.msg}", error.lineno) from None
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise FormatError("this JSON is not a Klobuchar set as /api/v1/klobuchar gives it") from None


def _checked(issued: RefitSet, line: int | None = None) -> RefitSet:
    for prefix, values in ("", issued.coefficients), ("extended_", issued.extended or NIGHT_ONLY):
        for name, value, step in zip(NAMES, values, RESOLUTION, strict=True):
            if not abs(value) < 129 * step:
                raise FormatError(f"{prefix}{name}: {value:g} is outside the model's range", line)
    if not 0 <= issued.night_s < _LONGEST_NIGHT_S:
        raise FormatError(f"extended_night_s: {issued.night_s:g} is no delay in seconds", line)
    return issued


class RefitScanner:
    """Finds UBX-MGA-GPS-IONO frames in a stream, whatever else it carries."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> Iterator[RefitSet]:
        data = self._tail + data
        self._tail = data[1 - len(_FRAME) :]
        for found in _FRAMES.finditer(data):
            coefficients = tuple((struct.unpack("8b", found[1]) * RESOLUTION).tolist())
            if klobuchar_frame(coefficients).endswith(found[2]):
                yield RefitSet(None, coefficients)
