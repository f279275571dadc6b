"""Satellite positions and clocks from broadcast ephemerides."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import EARTH_ROTATION_RAD_S, LIGHT_M_S
from gnssd.core.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnssd.core.signals import System, is_geostationary, sat_system
from gnssd.core.time import BEIDOU_LAG_S, GpsTime

# Each system's interface document fixes its own values. Indexed by System.
GM_M3_S2 = np.array([3.986005e14, 3.9860044e14, 3.986004418e14, 3.986004418e14, 3.986005e14])
SPIN_RAD_S = np.array([EARTH_ROTATION_RAD_S, 7.292115e-5] * 2 + [EARTH_ROTATION_RAD_S])

BEIDOU_GEO_TILT_RAD = np.radians(-5)  # from the BeiDou B1I ICD
_PZ90_RADIUS_M = 6_378_136.0  # this and J2 are from the GLONASS ICD 5.1
_PZ90_J2 = 1.0826257e-3
_GLONASS_STEP_S = 120
_GLONASS_PARABOLA_S = 1

ELEMENTS = "af0 af1 af2 sqrt_a e m0 delta_n omega omega0 omega_dot i0 idot cuc cus crc crs cic cis"


class States(NamedTuple):
    """A row per satellite. Positions are ECEF at the instant asked for."""

    position_m: Floats
    clock_s: Floats  # the broadcast polynomial alone
    relativity_s: Floats  # the eccentricity term, to add to the clock


class KeplerOrbits:
    """Many ephemerides, evaluated together (IS-GPS-200, table 20-IV)."""

    def __init__(self, ephemerides: Sequence[KeplerEphemeris]) -> None:
        names = ELEMENTS.split()
        self._elements = np.array([attrgetter(*names)(e) for e in ephemerides]).reshape(-1, len(names)).T
        self._toe_ns = np.array([e.toe.ns for e in ephemerides], np.int64)
        self._toe_after_toc_s = np.array([e.toe - e.toc for e in ephemerides])
        sat = np.array([e.sat for e in ephemerides], np.int64)
        self._gm, self._spin = GM_M3_S2[sat_system(sat)], SPIN_RAD_S[sat_system(sat)]
        self._geostationary = is_geostationary(sat)
        self._toe_week_s = np.array([own_time(e.sat, e.toe).week_s for e in ephemerides])

    def at(self, time: GpsTime, offset_s: Floats | float = 0.0) -> States:
        """States at `time` + `offset_s`. Offsets broadcast against the satellites, on the last axis."""
        af0, af1, af2, sqrt_a, e, m0, delta_n, omega, omega0, omega_dot, i0, idot = self._elements[:12]
        cuc, cus, crc, crs, cic, cis = self._elements[12:]
        age_s = (time.ns - self._toe_ns) * 1e-9 + offset_s

        anomaly = mean = m0 + (np.sqrt(self._gm) / sqrt_a**3 + delta_n) * age_s
        for _ in range(4):
            anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        sin_anomaly, cos_anomaly = np.sin(anomaly), np.cos(anomaly)
        latitude = np.arctan2(np.sqrt(1 - e**2) * sin_anomaly, cos_anomaly - e) + omega
        sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
        latitude = latitude + cus * sin2 + cuc * cos2
        radius_m = sqrt_a**2 * (1 - e * cos_anomaly) + crs * sin2 + crc * cos2
        inclination = i0 + idot * age_s + cis * sin2 + cic * cos2

        turn = self._spin * age_s
        node = omega0 + omega_dot * age_s - self._spin * self._toe_week_s - turn * ~self._geostationary
        along, across = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
        x, y = _rotate(along, across * np.cos(inclination), -node)
        z = across * np.sin(inclination)
        if self._geostationary.any():
            y, z = _rotate(y, z, BEIDOU_GEO_TILT_RAD * self._geostationary)
            x, y = _rotate(x, y, turn * self._geostationary)

        clock_age_s = age_s + self._toe_after_toc_s
        return States(
            np.stack([x, y, z], axis=-1),
            af0 + (af1 + af2 * clock_age_s) * clock_age_s,
            -2 * np.sqrt(self._gm) / LIGHT_M_S**2 * e * sqrt_a * sin_anomaly,
        )


class GlonassOrbits:
    """Many state vectors, integrated together by Runge-Kutta (GLONASS ICD 5.1, A.3.1.2)."""

    def __init__(self, ephemerides: Sequence[GlonassEphemeris]) -> None:
        self._toe_ns = np.array([e.toe.ns for e in ephemerides], np.int64)
        self._clock_s = np.array([e.clock_s for e in ephemerides])
        self._clock_rate = np.array([e.clock_rate for e in ephemerides])
        self._lunisolar = np.array([e.acceleration_m_s2 for e in ephemerides]).reshape(-1, 3)
        # Integration resumes from the last instant asked for, which is usually one step away.
        self._state = np.array([e.position_m + e.velocity_m_s for e in ephemerides]).reshape(-1, 6)
        self._state_age_s: Floats = np.zeros(len(ephemerides))

    def at(self, time: GpsTime, offset_s: Floats | float = 0.0) -> States:
        """As `KeplerOrbits.at`. The broadcast clock already holds the relativistic term."""
        age_s = (time.ns - self._toe_ns) * 1e-9
        self._state = self._advance(self._state, age_s - self._state_age_s)
        self._state_age_s[:] = age_s
        age_s = age_s + offset_s
        span_s = age_s - self._state_age_s
        if np.abs(offset_s).max() <= _GLONASS_PARABOLA_S:
            rates, h = self._derivative(self._state), span_s[..., None]
            position_m = self._state[:, :3] + h * (rates[:, :3] + h / 2 * rates[:, 3:])
        else:
            position_m = self._advance(np.broadcast_to(self._state, (*span_s.shape, 6)), span_s)[..., :3]
        return States(position_m, self._clock_s + self._clock_rate * age_s, np.zeros(age_s.shape))

    def _advance(self, state: Floats, span_s: Floats) -> Floats:
        steps = int(np.ceil(np.abs(span_s).max(initial=0) / _GLONASS_STEP_S))
        h = span_s[..., None] / max(steps, 1)
        for _ in range(steps):
            k1 = self._derivative(state)
            k2 = self._derivative(state + h / 2 * k1)
            k3 = self._derivative(state + h / 2 * k2)
            k4 = self._derivative(state + h * k3)
            state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return state

    def _derivative(self, state: Floats) -> Floats:
        gm, spin = GM_M3_S2[System.GLONASS], SPIN_RAD_S[System.GLONASS]
        x, y, z, vx, vy, _ = (state[..., n] for n in range(6))
        r2 = x**2 + y**2 + z**2
        oblateness = 1.5 * _PZ90_J2 * gm * _PZ90_RADIUS_M**2 / r2**2.5
        gravity = -gm / r2**1.5 - oblateness * (1 - 5 * z**2 / r2)
        rates = np.empty(state.shape)
        rates[..., :3] = state[..., 3:]
        rates[..., 3] = (gravity + spin**2) * x + 2 * spin * vy
        rates[..., 4] = (gravity + spin**2) * y - 2 * spin * vx
        rates[..., 5] = (gravity - 2 * oblateness) * z
        rates[..., 3:] += self._lunisolar
        return rates


def own_time(sat: int, time: GpsTime) -> GpsTime:
    """The label of an instant in a Keplerian system's own time, where only BeiDou's differs."""
    return time - BEIDOU_LAG_S if sat_system(sat) == System.BEIDOU else time


def _rotate(a: Floats, b: Floats, angle_rad: Floats) -> tuple[Floats, Floats]:
    """Coordinates in axes that are turned by the angle from a toward b."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    return a * cos + b * sin, b * cos - a * sin
