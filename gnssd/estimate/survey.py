"""A running mean of code fixes: the position of a station that states none, and a check on one that does."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.time import DAY_S, GpsTime
from gnssd.estimate.position import Fix

_CORRELATION_S = 1800.0  # errors of orbits, multipath and ionosphere last about this long
_FLOOR_M = 0.7
_MOVED_M = 15.0
_MOVED_FIXES = 3


class Survey:
    """Forgets with a time constant of a day, and starts again when the antenna has moved."""

    def __init__(self) -> None:
        self.ecef_m: Floats | None = None
        self.sigma_m = np.inf
        self.span_s = 0.0
        self._information = np.zeros((3, 3))
        self._fixes = 0.0
        self._last: GpsTime | None = None
        self._strays = 0

    @property
    def in_doubt(self) -> bool:
        """The last fix was far off: the next ones will tell a fault from a move."""
        return self._strays > 0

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
