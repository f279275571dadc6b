"""Reads the stations of a SINEX 2 file: coordinates, velocities, eccentricities and antennas."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gnssd.core.arrays import as_vector
from gnssd.core.errors import FormatError
from gnssd.core.geodesy import enu_axes, is_on_earth
from gnssd.core.products import Coordinates, Equipment
from gnssd.core.records import Record
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.reading import (
    CUT_SHORT,
    Damage,
    Reading,
    UnusedFileError,
    read_number,
    read_sinex_time,
    sinex_lines,
)

_UNITS = {"STA": "M", "VEL": "M/Y"}
_LARGEST_ECCENTRICITY_M = 100.0  # our limit: more is damage
_FASTEST_M_PER_YEAR = 1000.0  # on a glacier

_Point = tuple[str, str]  # a site's code, and the letter of a marker there
_Solution = tuple[str, str, str]  # a point, and a number that counts its discontinuities
_Span = tuple[GpsTime | None, GpsTime | None]


def read_sinex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Reads the stations. Matrices, Earth rotation and post-seismic terms are passed over."""
    stations, damage = _Stations(), Damage(reading)
    readers = {
        "+SITE/ANTENNA": stations.read_antenna,
        "+SITE/ECCENTRICITY": stations.read_eccentricity,
        "+SOLUTION/EPOCHS": stations.read_span,
        "+SOLUTION/ESTIMATE": stations.read_estimate,
    }
    read, ended, whole = None, False, False
    for number, line in sinex_lines(lines):
        if line.startswith(("+", "-", "%")):
            if ended and line.startswith("%"):
                raise FormatError("more follows %ENDSNX: give joined files one by one", number)
            whole |= line.upper().startswith("-SOLUTION/ESTIMATE")
            read, ended = readers.get(line.split()[0].upper()), line.upper().startswith("%ENDSNX")
        elif read and not line.startswith("*"):
            with damage.at(number):
                read(number, line.upper())
    found = list(stations.coordinates(damage))
    yield from damage.notices()
    if not found:
        raise UnusedFileError("it holds no station with STAX, STAY and STAZ in SOLUTION/ESTIMATE")
    yield from found
    if not whole:  # users cut off the matrices that follow, and %ENDSNX with them
        yield reading.notice(CUT_SHORT, "it ends within SOLUTION/ESTIMATE, so stations may be missing")


class _Stations:
    def __init__(self) -> None:
        self._equipment: dict[_Point, list[tuple[Equipment, bool]]] = defaultdict(list)  # and whether in XYZ
        self._spans: dict[_Solution, _Span] = {}
        self._estimates: dict[_Solution, dict[str, float]] = defaultdict(dict)
        self._epochs: dict[_Solution, tuple[GpsTime, int]] = {}  # with the line that gave it

    def read_antenna(self, _: int, line: str) -> None:
        """The serial number is of no use, since the format cuts it to five characters."""
        solution, span, rest = _read_opening(line)
        if not (model := rest[:16].strip()):
            raise ValueError("the antenna's type is missing")
        info = StationInfo(antenna_type=model, antenna_radome=rest[16:20].strip(" -") or None)
        self._equipment[solution[:2]].append((Equipment(span[0], info), False))

    def read_eccentricity(self, _: int, line: str) -> None:
        solution, span, rest = _read_opening(line)
        # A value of -10 m or less leaves no blank before it.
        axes, *words = rest.replace("-", " -").split() or [""]
        if axes not in ("UNE", "XYZ") or len(words) != 3:
            raise ValueError("an eccentricity is UNE or XYZ, and three numbers")
        offset_m = [read_number(word) for word in (words if axes == "XYZ" else words[::-1])]
        if max(map(abs, offset_m)) > _LARGEST_ECCENTRICITY_M:
            raise ValueError("the eccentricity is not in metres")
        info = StationInfo(antenna_enu_m=as_vector(offset_m))
        self._equipment[solution[:2]].append((Equipment(span[0], info), axes == "XYZ"))

    def read_span(self, _: int, line: str) -> None:
        solution, span, _rest = _read_opening(line)
        self._spans[solution] = span

    def read_estimate(self, number: int, line: str) -> None:
        words = line.split()
        if len(words) > 1 and not (words[1][:3] in _UNITS and words[1][3:] in ("X", "Y", "Z")):
            return
        # The standard deviation is not needed. Without it, the exponent shows that the value is whole.
        if len(words) != 10 and not (len(words) == 9 and re.search(r"E[+-]\d\d$", words[8])):
            raise ValueError("an estimate has ten fields, up to its standard deviation")
        _, kind, code, point, solution, epoch, unit, _, value = words[:9]
        if unit != _UNITS[kind[:3]]:
            raise ValueError(f'the unit of {kind} is {_UNITS[kind[:3]].lower()}, not "{unit.lower()}"')
        key = code, point, solution.lstrip("0")
        if kind.startswith("STA"):
            self._epochs[key] = read_sinex_time(epoch), number
        self._estimates[key][kind] = read_number(value)

    def coordinates(self, damage: Damage) -> Iterator[Coordinates]:
        for solution, (epoch, number) in self._epochs.items():
            with damage.at(number):
                yield self._assemble(solution, epoch)

    def _assemble(self, solution: _Solution, epoch: GpsTime) -> Coordinates:
        values, code = self._estimates[solution], solution[0]
        marker_m, velocity = (
            np.array([values.get(kind + axis, np.nan) for axis in "XYZ"]) for kind in _UNITS
        )
        if np.isnan(marker_m).any() or not is_on_earth(marker_m):
            raise ValueError(f"the position of {code} is incomplete, or not on Earth")
        moves = not np.isnan(velocity).all()
        if moves and not math.hypot(*velocity) < _FASTEST_M_PER_YEAR:
            raise ValueError(f"the velocity of {code} is incomplete, or not in metres a year")
        equipment = [
            replace(item, info=StationInfo(antenna_enu_m=as_vector(enu_axes(marker_m) @ offset_m)))
            if in_xyz and (offset_m := item.info.antenna_enu_m)
            else item
            for item, in_xyz in self._equipment[solution[:2]]
        ]
        start, end = self._spans.get(solution, (None, None))
        return Coordinates(
            station=code,
            start=start or epoch,
            end=end or max(start or epoch, epoch),
            epoch=epoch,
            marker_m=as_vector(marker_m),
            velocity_m_per_year=as_vector(velocity) if moves else None,
            equipment=tuple(equipment),
        )


def _read_opening(line: str) -> tuple[_Solution, _Span, str]:
    """The fields that the lines about a site begin with, and the rest. A time of zeros is an open end."""
    words = line.split(maxsplit=6)
    if len(words) < 6:
        raise ValueError("the line is cut short")
    code, point, solution, _, *times = words[:6]
    start, end = (read_sinex_time(text) if text.strip("0:") else None for text in times)
    return (code, point, solution.lstrip("0")), (start, end), "".join(words[6:])
