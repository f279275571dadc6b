"""Satellites' nominal yaw attitude, their eclipses and turns, and the carrier phase wind-up."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Bools, Floats
from gnssd.core.constants import EARTH_ROTATION_RAD_S, WGS84_RADIUS_M

_FASTEST_YAW_RAD_S = np.radians(0.1)  # that all blocks can follow
_NEXT, _LAST = np.array([[1, 2, 0], [2, 0, 1]])
_SPIN = EARTH_ROTATION_RAD_S * np.array([[0, 1.0, 0], [-1, 0, 0], [0, 0, 0]])


def body_axes(position_m: Floats, sun_m: Floats) -> tuple[Floats, Floats, Floats]:
    """The axes in nominal yaw (Kouba, 2009): z to the Earth, y along the panels, x on the Sun's side."""
    z = -_unit(position_m)
    y = _unit(cross(z, sun_m - position_m))
    return cross(y, z), y, z


def is_off_nominal(position_m: Floats, velocity_m_s: Floats, sun_m: Floats) -> Bools:
    """Whether a satellite is in the Earth's shadow, or in a noon or midnight turn that it cannot follow."""
    sun, radius_m = sun_m / np.sqrt(sun_m @ sun_m), np.sqrt(np.vecdot(position_m, position_m))
    cosine = position_m @ sun / radius_m
    sine2 = 1 - cosine**2
    momentum = cross(position_m, velocity_m_s + position_m @ _SPIN)
    yaw_rate = np.abs(momentum @ sun * cosine) / radius_m**2
    shadow = (cosine < 0) & (radius_m**2 * sine2 < WGS84_RADIUS_M**2)
    return np.asarray(shadow | (yaw_rate > _FASTEST_YAW_RAD_S * sine2))


def wind_up_cycles(x: Floats, y: Floats, toward_satellite: Floats, site_axes: Floats) -> Floats:
    """The phase wind-up (Wu et al., 1993), from -0.5 to 0.5. The caller keeps it continuous."""
    k = -toward_satellite
    east, north = site_axes[:2]
    sender = x - k * np.vecdot(k, x)[:, None] - cross(k, y)
    receiver = north - k * (k @ north)[:, None] + cross(k, -east)
    return np.asarray(
        np.arctan2(np.vecdot(k, cross(sender, receiver)), np.vecdot(sender, receiver)) / (2 * np.pi)
    )


def cross(a: Floats, b: Floats) -> Floats:
    """The cross product: for a few dozen vectors, five times as fast as numpy's."""
    return np.asarray(a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors))[:, None])
