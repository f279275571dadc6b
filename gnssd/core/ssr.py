"""SSR (state space representation): corrections to broadcast orbits and clocks, and the VTEC model.

The model is spherical harmonics on shells that follow the Sun (IGS SSR 1.00).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from gnssd.core.arrays import Floats, Ints
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris
from gnssd.core.signals import System, sat_system
from gnssd.core.time import BEIDOU_LAG_S, MOSCOW_AHEAD_OF_UTC_S, WEEK_S, GpsTime

BY_TOE = 256  # added to a key that names a BeiDou ephemeris by its toe, in units of 8 s

HIGHEST_DEGREE = 16
COEFFICIENT_STEP_TECU = 0.005
COEFFICIENT_LIMIT_TECU = 32_767 * COEFFICIENT_STEP_TECU


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class SsrCorrections:
    """One message, with a row per satellite in each part that it has. NaN withdraws a correction."""

    time: GpsTime
    system: System
    interval_s: float
    provider: int = 0
    solution: int = 0
    issue: int = 0  # orbits and clocks fit each other only within one
    sat: Ints
    ephemeris_key: Ints | None = None  # with the orbit
    orbit_m: Floats | None = None  # radial, along and across the track, then their rates per second
    clock_m: Floats | None = None  # the coefficients of a parabola in seconds
    fast_clock_m: Floats | None = None
    sigma_m: Floats | None = None


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class SsrBiases:
    """A row per satellite and signal. They have no time, since some streams leave it hours behind."""

    system: System
    provider: int = 0
    solution: int = 0
    sat: Ints
    signal: Ints
    bias_m: Floats  # to add to the pseudorange


Ssr = SsrCorrections | SsrBiases


def ephemeris_keys(ephemeris: Ephemeris) -> tuple[int, ...]:
    """The numbers by which a correction may name this ephemeris, the usual one first."""
    if isinstance(ephemeris, GlonassEphemeris):
        # Rounding to its quarter of an hour takes out the leap seconds.
        return (round((ephemeris.toe.day_s + MOSCOW_AHEAD_OF_UTC_S) / 900) % 96,)
    if sat_system(ephemeris.sat) == System.BEIDOU:
        week_s = int((ephemeris.toe - BEIDOU_LAG_S).week_s)
        return week_s // 720 % 240, BY_TOE + week_s // 8 % 256
    # F/NAV has the issue of I/NAV, but another clock.
    return () if ephemeris.message == "FNAV" else (ephemeris.iode % 256,)


class VtecLayer(NamedTuple):
    height_m: float
    degree: int
    order: int
    coefficients_tecu: tuple[float, ...]  # in the order of `harmonic_terms`


@dataclass(frozen=True, slots=True, kw_only=True)
class VtecModel:
    """One VTEC message, which names neither a week nor a region."""

    week_s: int
    interval_s: int  # until the next one is due
    layers: tuple[VtecLayer, ...]
    quality_tecu: float = 0.0  # 0 where not stated
    issue: int = 0
    provider: int = 0
    solution: int = 0

    def age_s(self, time: GpsTime) -> float:
        return time - time.nearest(self.week_s, WEEK_S)


def harmonic_terms(degree: int, order: int) -> list[tuple[int, int]]:
    """Each coefficient's degree and order: the cosines, and then the sines, whose orders are negative."""
    cosines = [(n, m) for m in range(order + 1) for n in range(m, degree + 1)]
    return cosines + [(n, -m) for n, m in cosines if m]
