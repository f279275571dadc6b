"""Basis functions for maps of vertical TEC: B-splines and spherical harmonics."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.time import DAY_S

_POLE_LAT_RAD, _POLE_LON_RAD = math.radians(80.7), math.radians(-72.7)  # of the IGRF dipole, 2020
_ROW = 1 << 12
_THREE = np.arange(-1, 2)


def geomagnetic(lat_rad: Floats, lon_rad: Floats) -> tuple[Floats, Floats]:
    east = lon_rad - _POLE_LON_RAD
    x, y, z = np.cos(lat_rad) * np.cos(east), np.cos(lat_rad) * np.sin(east), np.sin(lat_rad)
    sin, cos = math.sin(_POLE_LAT_RAD), math.cos(_POLE_LAT_RAD)
    return np.arcsin(np.clip(cos * x + sin * z, -1, 1)), np.arctan2(y, sin * x - cos * z)


def sun_fixed(lat_rad: Floats, lon_rad: Floats, day_s: Floats | float) -> tuple[Floats, Floats]:
    """Geomagnetic latitude, and geomagnetic longitude from the mean Sun's."""
    sun_lon_rad = np.asarray(np.pi - 2 * np.pi * day_s / DAY_S)
    lat, lon = geomagnetic(lat_rad, lon_rad)
    return lat, lon - geomagnetic(np.zeros_like(sun_lon_rad), sun_lon_rad)[1]


@dataclass(frozen=True, slots=True)
class Splines:
    """Quadratic B-splines on rows of latitude that cover the globe. Nine touch each point."""

    spacing_deg: float
    stretch: float = 1.0  # east to west

    def at(self, lat_rad: Floats, lon_rad: Floats) -> tuple[Ints, Floats]:
        """For each point, the numbers of its functions and their values."""
        rows, row_values = _quadratic(np.degrees(lat_rad) / self.spacing_deg)
        count = self._count(rows)
        columns, values = _quadratic(lon_rad[:, None] / (2 * np.pi) * count)
        numbers = (rows[..., None] + _ROW // 2) * _ROW + columns % count[..., None]
        return numbers.reshape(-1, 9), (values * row_values[..., None]).reshape(-1, 9)

    def centres(self, numbers: Ints) -> tuple[Floats, Floats]:
        rows = numbers // _ROW - _ROW // 2
        return np.radians(rows * self.spacing_deg), 2 * np.pi * (numbers % _ROW) / self._count(rows)

    def amplitude(self, numbers: Ints) -> Floats:
        """Coefficients with this scatter give a field with a scatter of one."""
        return np.full(len(numbers), 1 / 0.55)

    def _count(self, rows: Ints) -> Ints:
        return _functions_in_row(self.spacing_deg, self.stretch)[rows + _ROW // 2]


@cache
def _functions_in_row(spacing_deg: float, stretch: float) -> Ints:
    around = 360 * np.cos(np.radians((np.arange(_ROW) - _ROW // 2) * spacing_deg)) / (spacing_deg * stretch)
    return np.asarray(np.maximum(np.round(around), 3), np.int64)


@dataclass(frozen=True, slots=True)
class Harmonics:
    """Fully normalised spherical harmonics. Function n * n + n + m is a sine where m is negative."""

    degree: int
    order: int | None = None  # the highest m, if below the degree

    def at(self, lat_rad: Floats, lon_rad: Floats) -> tuple[Ints, Floats]:
        values = np.empty((len(lat_rad), (self.degree + 1) ** 2))
        for (n, m), legendre in legendre_functions(self.degree, lat_rad).items():
            values[:, n * n + n - m] = legendre * np.sin(m * lon_rad)
            values[:, n * n + n + m] = legendre * np.cos(m * lon_rad)
        numbers = np.arange(values.shape[1])
        if self.order is not None:
            degrees = np.floor(np.sqrt(numbers))
            numbers = numbers[np.abs(numbers - degrees * (degrees + 1)) <= self.order]
        return np.broadcast_to(numbers, (len(values), len(numbers))), values[:, numbers]

    def amplitude(self, numbers: Ints) -> Floats:
        """The prior scatter, tuned to fall with the degree: a region cannot tell the functions apart."""
        return np.asarray(0.7 / (1 + np.floor(np.sqrt(numbers))) ** 1.25)


def legendre_functions(degree: int, lat_rad: Floats) -> dict[tuple[int, int], Floats]:
    """Fully normalised Legendre functions, without the Condon-Shortley sign, by degree and order."""
    sin, cos = np.sin(lat_rad), np.cos(lat_rad)
    p = {(0, 0): np.ones_like(sin)}
    for m in range(degree + 1):
        if m:
            p[m, m] = math.sqrt((2 * m + 1) / (2 * m) * (2 if m == 1 else 1)) * cos * p[m - 1, m - 1]
        for n in range(m + 1, degree + 1):
            before = (
                math.sqrt(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1)) * p[n - 2, m] if n > m + 1 else 0
            )
            p[n, m] = math.sqrt((4 * n * n - 1) / (n * n - m * m)) * (sin * p[n - 1, m] - before)
    return p


def _quadratic(position: Floats) -> tuple[Ints, Floats]:
    """The three knots around each position, and their splines' values there."""
    nearest = np.round(position)
    part = position - nearest
    values = np.empty((*part.shape, 3))
    values[..., 0], values[..., 1], values[..., 2] = (
        (0.5 - part) ** 2 / 2,
        0.75 - part**2,
        (0.5 + part) ** 2 / 2,
    )
    return nearest.astype(np.int64)[..., None] + _THREE, values
