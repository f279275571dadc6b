"""The ionosphere as a thin shell: pierce points (IPP), mapping functions and the delay of a TEC unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Rows
from gnssd.core.constants import IONOSPHERE_M_HZ2_PER_TECU
from gnssd.core.geodesy import Geodetic
from gnssd.core.signals import L1_HZ
from gnssd.core.time import GpsTime

EARTH_RADIUS_M = 6_371_000.0  # this and the height are those of the IGS's IONEX maps
SHELL_HEIGHT_M = 450_000.0
L1_M_PER_TECU = IONOSPHERE_M_HZ2_PER_TECU / L1_HZ**2


@dataclass(frozen=True, slots=True, eq=False)
class Rays(Rows):
    """Lines of sight from places on the ground."""

    lat_rad: Floats
    lon_rad: Floats
    azimuth_rad: Floats
    elevation_rad: Floats
    day_s: Floats  # GPS time of day

    def __len__(self) -> int:
        return len(self.elevation_rad)

    @classmethod
    def of(cls, place: Geodetic, time: GpsTime, azimuth_rad: Floats, elevation_rad: Floats) -> Rays:
        lat_rad, lon_rad, day_s = (np.full(len(azimuth_rad), value) for value in (*place[:2], time.day_s))
        return cls(lat_rad, lon_rad, azimuth_rad, elevation_rad, day_s)

    @classmethod
    def through(cls, origins: Floats, targets: Floats, height_m: float, time: GpsTime) -> Rays:
        """Rays from the ground to points on a shell, both as unit vectors. They may lie below the horizon."""
        (lat, lon), (to_lat, to_lon) = lat_lon_rad(origins), lat_lon_rad(targets)
        east = np.cos(to_lat) * np.sin(to_lon - lon)
        north = np.cos(lat) * np.sin(to_lat) - np.sin(lat) * np.cos(to_lat) * np.cos(to_lon - lon)
        up = np.einsum("ij,ij->i", origins, targets) - EARTH_RADIUS_M / (EARTH_RADIUS_M + height_m)
        elevation_rad = np.arctan2(up, np.hypot(east, north))
        return cls(lat, lon, np.arctan2(east, north), elevation_rad, np.full(len(lat), time.day_s))

    def pierce(self, height_m: float = SHELL_HEIGHT_M) -> tuple[Floats, Floats]:
        return pierce_point(self.lat_rad, self.lon_rad, self.azimuth_rad, self.elevation_rad, height_m)


def unit_vectors(lat_rad: Floats, lon_rad: Floats) -> Floats:
    cos_lat = np.cos(lat_rad)
    return np.stack([cos_lat * np.cos(lon_rad), cos_lat * np.sin(lon_rad), np.sin(lat_rad)], axis=-1)


def lat_lon_rad(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = vectors.T
    return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)


def modified_slant_factor(elevation_rad: Floats) -> Floats:
    """CODE's modified single-layer mapping, which imitates a thick layer (Schaer, 1999)."""
    return slant_factor(np.pi / 2 - 0.9782 * (np.pi / 2 - elevation_rad), 506_700.0)


def slant_factor(elevation_rad: Floats, height_m: float = SHELL_HEIGHT_M) -> Floats:
    """Slant over vertical TEC (IONEX 1.0)."""
    return np.asarray(1 / np.sqrt(1 - _sin_zenith(elevation_rad, height_m) ** 2))


def central_angle_rad(elevation_rad: Floats, height_m: float = SHELL_HEIGHT_M) -> Floats:
    """The angle at the Earth's centre between the receiver and the pierce point."""
    return np.asarray(np.pi / 2 - elevation_rad - np.arcsin(_sin_zenith(elevation_rad, height_m)))


def pierce_point(
    lat_rad: Floats | float,
    lon_rad: Floats | float,
    azimuth_rad: Floats,
    elevation_rad: Floats,
    height_m: float = SHELL_HEIGHT_M,
) -> tuple[Floats, Floats]:
    """Latitude and longitude, from -pi to pi, at which rays from a receiver cross the shell."""
    angle = central_angle_rad(elevation_rad, height_m)
    north, up = np.sin(angle) * np.cos(azimuth_rad), np.cos(angle)
    sin_lat, cos_lat = np.sin(lat_rad), np.cos(lat_rad)
    lon = lon_rad + np.arctan2(np.sin(angle) * np.sin(azimuth_rad), cos_lat * up - sin_lat * north)
    return np.arcsin(sin_lat * up + cos_lat * north), (lon + np.pi) % (2 * np.pi) - np.pi


def metres_per_tecu(frequency_hz: Floats) -> Floats:
    return IONOSPHERE_M_HZ2_PER_TECU / frequency_hz**2


def _sin_zenith(elevation_rad: Floats, height_m: float) -> Floats:
    return np.asarray(EARTH_RADIUS_M / (EARTH_RADIUS_M + height_m) * np.cos(elevation_rad))
