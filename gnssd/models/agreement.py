"""How far two ephemerides agree: as copies of one issue, or as successive issues."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.time import GpsTime
from gnssd.models.broadcast import is_healthy
from gnssd.models.orbits import ELEMENTS, GlonassOrbits, KeplerOrbits

_SAME_M = 0.2  # tuned: some receivers round the clock of Galileo to the steps of GPS
_KEPLER_SPAN_S, _GLONASS_SPAN_S = 3600, 600
_DELAY_STEP_S = 1e-11
_elements = attrgetter(*ELEMENTS.split())


class Status(NamedTuple):
    """Health and group delays, which may change within an issue. Receivers differ in the single flags."""

    unhealthy: bool
    group_delays: tuple[int, ...]

    def differs_much(self, other: Status, limit_s: float) -> bool:
        steps = (abs(a - b) for a, b in zip(self.group_delays, other.group_delays, strict=True))
        return self.unhealthy != other.unhealthy or max(steps, default=0) * _DELAY_STEP_S > limit_s


def status(ephemeris: Ephemeris) -> Status:
    delays_s = (ephemeris.tgd1_s, ephemeris.tgd2_s) if isinstance(ephemeris, KeplerEphemeris) else ()
    steps = tuple(round(delay_s / _DELAY_STEP_S) if math.isfinite(delay_s) else 0 for delay_s in delays_s)
    return Status(not is_healthy(ephemeris), steps)


def fingerprint(ephemeris: Ephemeris) -> tuple[float, ...]:
    """Numbers that no other issue has, and that stay if the satellite's number or the time is damaged."""
    if isinstance(ephemeris, GlonassEphemeris):
        return tuple(round(value_m, 0) for value_m in ephemeris.position_m)
    return round(ephemeris.m0, 8), round(ephemeris.omega0, 8), round(ephemeris.sqrt_a, 5)


def issue_number(ephemeris: Ephemeris) -> int:
    return ephemeris.iode if isinstance(ephemeris, KeplerEphemeris) else 0


def has_same_numbers(one: Ephemeris, other: Ephemeris) -> bool:
    """Whether orbit and clock are equal, apart from the digits that a RINEX file does not have."""
    pairs = zip(_numbers(one), _numbers(other), strict=True)
    return all(math.isclose(a, b, rel_tol=1e-10, abs_tol=1e-17) for a, b in pairs)


def _numbers(e: Ephemeris) -> tuple[float, ...]:
    if isinstance(e, GlonassEphemeris):
        return e.channel, e.clock_s, e.clock_rate, *e.position_m, *e.velocity_m_s, *e.acceleration_m_s2
    return e.iode, e.iodc, e.toc - e.toe, *_elements(e)


def is_same_issue(one: Ephemeris, other: Ephemeris) -> bool:
    """Whether two copies of one satellite and reference time give the same results."""
    if _numbers(one)[0] != _numbers(other)[0]:
        return False
    return has_same_numbers(one, other) or separation_m(one, other) < _SAME_M


@lru_cache(maxsize=4096)
def separation_m(one: Ephemeris, other: Ephemeris) -> float:
    """How far apart orbit and clock are: half way between two reference times, or around a common one."""
    gap_s = other.toe - one.toe
    span_s = _GLONASS_SPAN_S if isinstance(one, GlonassEphemeris) else _KEPLER_SPAN_S
    offset_s = np.array([[0.0]] if abs(gap_s) > span_s / 10 else [[-span_s], [0.0], [span_s]])
    position_m, clock_m = Orbits([one, other]).at(one.toe + gap_s / 2, offset_s)
    with np.errstate(all="ignore"):
        apart_m = np.linalg.norm(position_m[:, 0] - position_m[:, 1], axis=-1) + np.ptp(clock_m, axis=1)
    return float(np.nan_to_num(apart_m.max(), nan=np.inf))


class Orbits:
    """Ephemerides of one kind, which may be damaged, and of which several may be for one satellite."""

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        glonass = [e for e in ephemerides if isinstance(e, GlonassEphemeris)]
        kepler = [e for e in ephemerides if isinstance(e, KeplerEphemeris)]
        self._orbits = GlonassOrbits(glonass) if glonass else KeplerOrbits(kepler)

    def at(self, time: GpsTime, offset_s: Floats) -> tuple[Floats, Floats]:
        """Positions, and clocks in metres."""
        with np.errstate(all="ignore"):
            states = self._orbits.at(time, offset_s)
            return states.position_m, LIGHT_M_S * (states.clock_s + states.relativity_s)
