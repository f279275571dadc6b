"""Converts between ECEF, geodetic and local (ENU) coordinates on the WGS 84 ellipsoid.

The formulas are those of Hofmann-Wellenhof, Lichtenegger and Collins, GPS: Theory and Practice, chapter 10.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import WGS84_FLATTENING, WGS84_RADIUS_M

_E2 = WGS84_FLATTENING * (2 - WGS84_FLATTENING)  # the first eccentricity, squared


class Geodetic(NamedTuple):
    lat_rad: float
    lon_rad: float
    height_m: float

    @classmethod
    def from_degrees(cls, lat_deg: float, lon_deg: float, height_m: float = 0) -> Geodetic:
        return cls(math.radians(lat_deg), math.radians(lon_deg), height_m)


def to_geodetic(ecef_m: Floats) -> Geodetic:
    x, y, z = (float(value) for value in ecef_m)
    p = math.hypot(x, y)
    lat = math.atan2(z, p * (1 - _E2))
    for _ in range(4):
        normal_m = WGS84_RADIUS_M / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
        lat = math.atan2(z + _E2 * normal_m * math.sin(lat), p)
    height_m = (
        p * math.cos(lat) + z * math.sin(lat) - WGS84_RADIUS_M * math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    )
    return Geodetic(lat, math.atan2(y, x), height_m)


def to_ecef(place: Geodetic) -> Floats:
    lat, lon, height_m = place
    normal_m = WGS84_RADIUS_M / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    p = (normal_m + height_m) * math.cos(lat)
    return np.array([p * math.cos(lon), p * math.sin(lon), (normal_m * (1 - _E2) + height_m) * math.sin(lat)])


def enu_axes(ecef_m: Floats) -> Floats:
    """East, north and up as rows: `axes @ vector` is local, and `local @ axes` is ECEF."""
    lat, lon, _ = to_geodetic(ecef_m)
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)
    return np.array(
        [
            [-sin_lon, cos_lon, 0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def is_on_earth(ecef_m: Floats) -> bool:
    """Whether a position is real, and not the zeros or other placeholder of a header or a new receiver."""
    return bool(np.isfinite(ecef_m).all()) and -1_000 < to_geodetic(ecef_m).height_m < 20_000


class Site:
    """A point with its local frame, worked out once."""

    def __init__(self, ecef_m: Floats) -> None:
        self.ecef_m = ecef_m
        self.place = to_geodetic(ecef_m)
        self.axes = enu_axes(ecef_m)

    def look_angles(self, directions: Floats) -> tuple[Floats, Floats]:
        """Azimuth, from north through east, and elevation of ECEF directions, in radians."""
        return local_angles(*self.axes @ directions.T)


def local_angles(east: Floats, north: Floats, up: Floats) -> tuple[Floats, Floats]:
    return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))
