"""Precise satellite clocks between their epochs, and how far that interpolation can be trusted."""

from __future__ import annotations

import zlib
from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import PreciseClocks, PreciseOrbits
from gnssd.core.signals import SAT_LIMIT, sat_system
from gnssd.core.time import GpsTime
from gnssd.models.sky import Sky

_UNKNOWN_WALK_M2_PER_S = 3e-5  # that of an old caesium clock
_ALIASES = {
    "AIU": "COD",
    "COM": "COD",
    "ESO": "ESA",
    "GBM": "GFZ",
    "IGR": "IGS",
    "IGU": "IGS",
    "WUM": "WHU",
    "GRM": "GRG",
    "CNE": "GRG",
}


class ClockStore:
    def __init__(self) -> None:
        self._tables: list[PreciseClocks] = []

    def add(self, table: PreciseClocks) -> None:
        others = [other for other in self._tables if _identity(other) != _identity(table)]
        self._tables = sorted([*others, table], key=lambda t: (t.interval_s, -t.start.ns, t.producer))

    def forget_before(self, time: GpsTime) -> None:
        self._tables = [table for table in self._tables if table.end > time]

    def at(self, time: GpsTime) -> list[PreciseClocks]:
        """The tables that cover this time, finest first. Each serves for one interval past its end."""
        return [
            table
            for table in self._tables
            if 0 <= time - table.start < table.end - table.start + table.interval_s
        ]


def interpolate(table: PreciseClocks, sky: Sky) -> Floats:
    """A row of clocks and one of rates, by satellite, at the sky's time. Sets the sky's clock errors."""
    row, since_s = divmod(sky.time - table.start, table.interval_s)
    row = int(row)
    clock_s, last = table.clock_s[row], row == len(table.clock_s) - 1
    earlier = max(row - max(round(600 / table.interval_s), 1), 0)
    rate = (clock_s - table.clock_s[earlier]) / (row - earlier) if last else table.clock_s[row + 1] - clock_s
    rate = rate / table.interval_s
    if not since_s:
        rate[np.isnan(rate)] = 0
    sky.clock_walk_m2_per_s[table.sat] = clock_walk_m2_per_s(table)
    sky.clock_since_s[table.sat] = since_s
    sky.clock_until_s[table.sat] = np.inf if last else table.interval_s - since_s
    sky.issue[table.sat] -= zlib.crc32(repr(_identity(table)).encode())
    values = np.full((2, SAT_LIMIT), np.nan)
    values[:, table.sat] = clock_s + rate * since_s, rate
    return values


def are_one_centre(one: str, other: str) -> bool:
    """Whether two names are of one analysis centre: clocks fit only their own producer's orbits."""
    one, other = (_ALIASES.get(name[:3].upper(), name[:3].upper()) for name in (one, other))
    return one == other or not (one and other)


@lru_cache(maxsize=16)
def clock_walk_m2_per_s(table: PreciseClocks | PreciseOrbits) -> Floats:
    """Each clock's random walk, from its second differences, whose variance is twice that of a step."""
    bends_m = np.sort(np.abs(np.diff(table.clock_s * LIGHT_M_S, 2, axis=0)), axis=0)
    count = np.isfinite(bends_m).sum(axis=0)
    if not count.any():
        return np.full(len(table.sat), _UNKNOWN_WALK_M2_PER_S)
    sigma_m = 1.48 * bends_m[count // 2, np.arange(len(table.sat))]
    return np.where(count >= 10, sigma_m**2 / (2 * table.interval_s), _UNKNOWN_WALK_M2_PER_S)


def _identity(table: PreciseClocks) -> tuple[object, ...]:
    return table.producer, table.start.ns, table.interval_s, frozenset(sat_system(table.sat).tolist())
