"""Station displacement by solid Earth, pole and ocean tides (IERS Conventions 2010, chapter 7).

Each gives east, north and up in metres, to add to a conventional tide-free position.
"""

from __future__ import annotations

import math

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import WGS84_RADIUS_M
from gnssd.core.geodesy import Site
from gnssd.core.products import OceanLoading, Pole
from gnssd.core.time import DAY_S, GpsTime
from gnssd.models.bodies import sidereal_angle_rad

_MASSES = 332_946.0482, 0.0123000371  # of the Sun and the Moon, over the Earth's
_K1_M = -0.0120  # that term, of the K1 tide
_J2000_MJD = 51_544.5
_SECULAR_POLE_FROM = GpsTime.from_calendar(2022, 11, 27)  # when the IGS's products changed over

# Of the Sun, the Moon, its perigee and its node: at J2000, and by the day.
_LONGITUDES_DEG = np.array(
    [(280.4665, 0.98564736), (218.3164, 13.17639648), (83.3532, 0.11140353), (125.0445, -0.05295377)]
)
# M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa: multiples of the Sun's hour angle, of the mean longitudes of the
# Sun, the Moon and its perigee, and of a quarter turn.
_ARGUMENTS = np.array(
    [
        (2, 2, -2, 0, 0), (2, 0, 0, 0, 0), (2, 2, -3, 1, 0), (2, 2, 0, 0, 0),
        (1, 1, 0, 0, 1), (1, 1, -2, 0, -1), (1, -1, 0, 0, -1), (1, 1, -3, 1, -1),
        (0, 0, 2, 0, 0), (0, 0, 1, -1, 0), (0, 2, 0, 0, 0),
    ]
)  # fmt: skip
# The Moon's node modulates them over 18.6 years: amplitude as a + b cos(node), phase as c sin(node).
_NODAL = np.array(
    [
        (1, -0.037, -2.1), (1, 0, 0), (1, -0.037, -2.1), (1.024, 0.286, -17.7),
        (1.006, 0.115, -8.9), (1.009, 0.187, 10.8), (1, 0, 0), (1.009, 0.187, 10.8),
        (1.043, 0.414, -23.7), (1, -0.130, 0), (1, 0, 0),
    ]
).T  # fmt: skip


def solid_tide_m(site: Site, time: GpsTime, sun_m: Floats, moon_m: Floats) -> Floats:
    """The solid Earth tide (7.1.1): degrees 2 and 3, and the one frequency-dependent term over 1.5 mm."""
    up = site.ecef_m / np.linalg.norm(site.ecef_m)
    flattening = 1.5 * up[2] ** 2 - 0.5
    love, shida = 0.6078 - 0.0006 * flattening, 0.0847 + 0.0002 * flattening
    lat_rad, lon_rad, _ = site.place
    shift_m = _K1_M * math.sin(2 * lat_rad) * math.sin(sidereal_angle_rad(time) + lon_rad) * up
    for body_m, mass in zip((sun_m, moon_m), _MASSES, strict=True):
        distance_m = float(np.linalg.norm(body_m))
        cosine = body_m @ up / distance_m
        level = body_m / distance_m - cosine * up
        second = love * (1.5 * cosine**2 - 0.5) * up + 3 * shida * cosine * level
        third = 0.292 * (2.5 * cosine**3 - 1.5 * cosine) * up + 0.015 * (7.5 * cosine**2 - 1.5) * level
        shift_m += mass * WGS84_RADIUS_M**4 / distance_m**3 * (second + WGS84_RADIUS_M / distance_m * third)
    return site.axes @ shift_m


def pole_tide_m(site: Site, pole: Pole) -> Floats:
    """The pole tide (7.1.4)."""
    mean_x, mean_y = _mean_pole_arcsec(pole.time)
    m1, m2 = pole.x_arcsec - mean_x, mean_y - pole.y_arcsec
    colat, lon = math.pi / 2 - site.place.lat_rad, site.place.lon_rad
    along, across = m1 * math.cos(lon) + m2 * math.sin(lon), m1 * math.sin(lon) - m2 * math.cos(lon)
    east_m, north_m = 0.009 * math.cos(colat) * across, 0.009 * math.cos(2 * colat) * along
    return np.array([east_m, north_m, -0.033 * math.sin(2 * colat) * along])


def ocean_tide_m(loading: OceanLoading, time: GpsTime) -> Floats:
    """Ocean tide loading (7.1.2), from the 11 main tides with their nodal modulation."""
    days = time.mjd + time.day_s / DAY_S - _J2000_MJD
    *longitudes_deg, node_deg = _LONGITUDES_DEG @ (1, days)
    node_rad = math.radians(node_deg)
    phase_deg = _ARGUMENTS @ (360 * time.day_s / DAY_S, *longitudes_deg, 90) + _NODAL[2] * math.sin(node_rad)
    amplitude_m = loading.amplitude_m * (_NODAL[0] + _NODAL[1] * math.cos(node_rad))
    up, west, south = (amplitude_m * np.cos(np.radians(phase_deg) - loading.lag_rad)).sum(axis=1)
    return np.array([-west, -south, up])


def _mean_pole_arcsec(time: GpsTime) -> tuple[float, float]:
    years = (time.mjd - _J2000_MJD) / 365.25
    if time >= _SECULAR_POLE_FROM:
        return 0.0550 + 0.001677 * years, 0.3205 + 0.003460 * years
    if years >= 10:
        return 0.023513 + 0.0076141 * years, 0.358891 - 0.0006287 * years
    cubics_mas = np.array([(55.974, 1.8243, 0.18413, 0.007024), (346.346, 1.7896, -0.10729, -0.000908)])
    x_mas, y_mas = cubics_mas @ years ** np.arange(4)
    return x_mas / 1000, y_mas / 1000
