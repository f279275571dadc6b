"""Surveys a station's position as a running mean of SPP fixes, to replace or to check a stated one."""

from __future__ import annotations

import math

import numpy as np

from gnssd.core.arrays import Floats, Vector
from gnssd.core.geodesy import enu_axes
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.time import DAY_S, GpsTime
from gnssd.estimate.spp import Fix

# Tuned.
_CORRELATION_S = 1800.0  # errors of orbits, multipath and ionosphere last about this long
_FLOOR_M = 0.7
_MOVED_M = 15.0
_MOVED_FIXES = 3
# The error against SINEX coordinates at IGS stations: a multiple of the formal one that averages out, a
# share of one fix's that does not, and a floor in east, north and up. The floor is that of antennas,
# troposphere and broadcast orbits, and on one frequency that of the ionosphere's model.
_FORMAL_FACTOR, _LASTING_SHARE = 1.5, 0.3
_DUAL_FLOOR_M, _SINGLE_FLOOR_M = (0.5, 0.5, 1.0), (0.8, 0.8, 2.5)
_LIMIT_SIGMAS = 3.0
_DATUM_M = 1.0  # with the floor, room for a national datum


class Survey:
    """The weighted mean. It forgets over a day, and starts again when the antenna has moved."""

    def __init__(self) -> None:
        self.ecef_m: Floats | None = None
        self.sigma_m = np.inf
        self.span_s = 0.0
        self._information = np.zeros((3, 3))
        self._fixes = 0.0
        self._last: GpsTime | None = None
        self._strays = 0
        self._floor_m = _SINGLE_FLOOR_M

    @property
    def in_doubt(self) -> bool:
        """The last fix was far off: the next ones will tell a fault from a move."""
        return self._strays > 0

    def error_m(self, direction: Floats) -> float:
        """The standard deviation of the real error along an ECEF vector. `sigma_m` is the formal one."""
        if self.ecef_m is None:
            return np.inf
        unit = direction / (np.linalg.norm(direction) or 1)
        one_fix_m2 = unit @ np.linalg.solve(self._information, unit) * self._fixes
        share = _FORMAL_FACTOR**2 / (1 + self.span_s / _CORRELATION_S) + _LASTING_SHARE**2
        return float(
            np.sqrt(share * one_fix_m2 + np.sum((enu_axes(self.ecef_m) @ unit * self._floor_m) ** 2))
        )

    def limit_m(self, position_m: Floats | Vector) -> float:
        """How far from the survey a true position in this direction can be."""
        if self.ecef_m is None:
            return np.inf
        return _DATUM_M + _LIMIT_SIGMAS * self.error_m(position_m - self.ecef_m)

    def contradicts(self, position_m: Floats | Vector, share: float = 1.0) -> bool:
        """Whether the position is beyond this share of its limit."""
        return self.ecef_m is not None and math.dist(position_m, self.ecef_m) > share * self.limit_m(
            position_m
        )

    def save(self) -> Saved:
        return {
            "ecef_m": self.ecef_m,
            "sigma_m": self.sigma_m,
            "span_s": self.span_s,
            "information": self._information,
            "fixes": self._fixes,
            "last_ns": ns_of(self._last),
        }

    def restore(self, saved: Saved) -> None:
        self.ecef_m, self.sigma_m, self.span_s = saved["ecef_m"], saved["sigma_m"], saved["span_s"]
        self._information[:], self._fixes = saved["information"], saved["fixes"]
        self._last = time_of(saved["last_ns"])

    def add(self, fix: Fix) -> None:
        step_s = abs(fix.time - self._last) if self._last else 0.0
        if self.ecef_m is None:
            self.ecef_m = fix.ecef_m
        elif np.linalg.norm(fix.ecef_m - self.ecef_m) > _MOVED_M + 4 * fix.sigma_m + 2 * self.sigma_m:
            self._strays += 1
            if self._strays < min(_MOVED_FIXES, self._fixes):
                return
            self.ecef_m, self.span_s, self._fixes, step_s = fix.ecef_m, 0.0, 0.0, 0.0
            self._information[:] = 0
        self._strays, self._last = 0, fix.time
        self._floor_m = _SINGLE_FLOOR_M if fix.on_one_frequency.mean() > 0.5 else _DUAL_FLOOR_M

        kept = np.exp(-step_s / DAY_S)
        # Without a satellite to spare, a fault would go unseen.
        information = np.linalg.inv(fix.covariance_m2) * (1 if fix.redundancy else 0.1)
        self._information = kept * self._information + information
        self._fixes = kept * self._fixes + 1
        self.span_s = kept * self.span_s + min(step_s, _CORRELATION_S)
        self.ecef_m = self.ecef_m + np.linalg.solve(
            self._information, information @ (fix.ecef_m - self.ecef_m)
        )
        one_fix_m2 = np.trace(np.linalg.inv(self._information)) * self._fixes
        self.sigma_m = float(np.sqrt(one_fix_m2 / (1 + self.span_s / _CORRELATION_S) + _FLOOR_M**2))
