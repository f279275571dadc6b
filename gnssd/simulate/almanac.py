"""Plausible constellations: the real ones' shapes and signals, but not their satellites' places."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gnssd.core.signals import System, sat_id

_GEOSYNCHRONOUS_M = 42_164_170.0  # the radius of an orbit of one sidereal day


class Slot(NamedTuple):
    """A satellite's nominal orbit at midnight. The node is a longitude, the phase is counted from it."""

    sat: int
    signals: str
    radius_m: float
    inclination_rad: float
    node_rad: float
    phase_rad: float
    eccentricity: float


def _walker(
    system: System,
    numbers: Sequence[int],
    signals: str,
    planes: int,
    radius_m: float,
    inclination_deg: float,
    eccentricity: float,
) -> Iterator[Slot]:
    per_plane = len(numbers) // planes
    for index, number in enumerate(numbers):
        plane, place = divmod(index, per_plane)
        node_rad = math.tau * plane / planes + system
        phase_rad = math.tau * (place / per_plane + plane / len(numbers)) + 2 * system
        orbit = radius_m, math.radians(inclination_deg), node_rad, phase_rad, eccentricity
        yield Slot(sat_id(system, number), signals, *orbit)


def _geosynchronous(
    system: System,
    longitudes_deg: dict[int, float],
    signals: str,
    inclination_deg: float,
    eccentricity: float,
) -> Iterator[Slot]:
    for index, (number, lon_deg) in enumerate(longitudes_deg.items()):
        phase_rad = math.tau * index / len(longitudes_deg) + number // 10
        node_rad = math.radians(lon_deg) - phase_rad
        orbit = _GEOSYNCHRONOUS_M, math.radians(inclination_deg), node_rad, phase_rad, eccentricity
        yield Slot(sat_id(system, number), signals, *orbit)


_BEIDOU_2, _BEIDOU_3, _QZSS = "2I 6I 7I", "2I 5P 6I", "1C 2L 5Q"
_BEIDOU_MEDIUM = (*range(19, 31), *range(32, 38), *range(41, 47))

ALMANAC = sorted(
    (
        *_walker(System.GPS, range(1, 31), "1C 1W 2W 5Q", 6, 26_559_700, 55, 0.008),
        *_walker(System.GLONASS, range(1, 25), "1C 2C", 3, 25_508_200, 64.8, 0.001),
        *_walker(System.GALILEO, range(1, 25), "1C 5Q 7Q", 3, 29_600_300, 56, 0.0003),
        *_walker(System.BEIDOU, _BEIDOU_MEDIUM, _BEIDOU_3, 3, 27_906_100, 55, 0.0006),
        *_geosynchronous(System.BEIDOU, {1: 140, 2: 80, 3: 110.5, 4: 160, 5: 58.75}, _BEIDOU_2, 1.2, 0.0005),
        *_geosynchronous(System.BEIDOU, {6: 118, 9: 95, 10: 95}, _BEIDOU_2, 55, 0.006),
        *_geosynchronous(System.BEIDOU, {38: 118, 39: 118, 40: 118}, _BEIDOU_3, 55, 0.002),
        *_geosynchronous(System.QZSS, {2: 139, 3: 139, 4: 139}, _QZSS, 41, 0.075),
        *_geosynchronous(System.QZSS, {7: 127}, _QZSS, 0.05, 0.0002),
    )
)

# By slot. Satellites on opposite sides of a plane share a channel.
GLONASS_CHANNELS = (*(1, -4, 5, 6) * 2, *(-2, -7, 0, -1) * 2, *(4, -3, 3, 2) * 2)
