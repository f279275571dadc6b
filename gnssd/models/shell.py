"""The ionosphere as a thin shell: pierce points, mapping and the delay of a TEC unit."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import IONOSPHERE_M_HZ2_PER_TECU
from gnssd.core.signals import L1_HZ

EARTH_RADIUS_M = 6_371_000.0
SHELL_HEIGHT_M = 450_000.0
L1_M_PER_TECU = IONOSPHERE_M_HZ2_PER_TECU / L1_HZ**2


def slant_factor(elevation_rad: Floats, height_m: float = SHELL_HEIGHT_M) -> Floats:
    """Slant over vertical TEC (IONEX 1.0)."""
    return np.asarray(1 / np.sqrt(1 - _sin_zenith(elevation_rad, height_m) ** 2))


def central_angle_rad(elevation_rad: Floats, height_m: float = SHELL_HEIGHT_M) -> Floats:
    """Between the receiver and the pierce point, seen from the Earth's centre."""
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
