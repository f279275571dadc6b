"""The settings and the solution of a baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, HOUR_S, GpsTime

LONG_M = 15e3  # tuned: beyond this, the two ends no longer see the same atmosphere
WHOLE_RUN = 0  # the period of a solution that never starts again


@dataclass(frozen=True, slots=True, kw_only=True)
class BaselineSettings:
    periods_s: tuple[int, ...] = (HOUR_S, DAY_S)
    interval_s: float = 30
    mask_deg: float = 10
    systems: frozenset[System] = frozenset(System) - {System.SBAS, System.NAVIC}
    ratio: float = 3
    least_move_m: float = 0.01


@dataclass(frozen=True, slots=True)
class Residuals:
    """The RMS residuals of one signal or satellite, without each epoch's clocks and ionosphere."""

    name: str
    count: int
    phase_rms_m: float
    code_rms_m: float


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Solution:
    """One period's vector, from the base's marker to the rover's."""

    period_s: int
    start: GpsTime  # the first epoch
    time: GpsTime  # the last
    epochs: int
    vector_m: Floats  # ECEF
    covariance_m2: Floats
    axes: Floats  # east, north and up at the base
    fixed: bool
    ratio: float  # of the ratio test that settled the vector; NaN for a float solution
    ambiguities: int  # double differences that should be whole numbers
    fixed_ambiguities: int
    unit_variance: float
    slips: int
    repaired_slips: int
    calibrated: bool  # whether the antennas' phase centres are modelled
    by_signal: tuple[Residuals, ...]
    by_satellite: tuple[Residuals, ...]

    @property
    def enu_m(self) -> Floats:
        return self.axes @ self.vector_m

    @property
    def sigma_enu_m(self) -> Floats:
        return np.sqrt(np.diag(self.axes @ self.covariance_m2 @ self.axes.T))

    @property
    def length_m(self) -> float:
        return float(np.linalg.norm(self.vector_m))

    @property
    def phase_rms_m(self) -> float:
        count = sum(each.count for each in self.by_signal)
        squares_m2 = sum(each.count * each.phase_rms_m**2 for each in self.by_signal)
        return float(np.sqrt(squares_m2 / count)) if count else np.nan

    @property
    def state(self) -> str:
        return "fixed" if self.fixed else "float"

    def displacement_enu_m(self, nominal_m: Floats | None) -> Floats:
        """The vector minus the nominal one. NaN without a nominal vector."""
        return np.full(3, np.nan) if nominal_m is None else self.axes @ (self.vector_m - nominal_m)


def window_of(time: GpsTime, period_s: int) -> GpsTime:
    """The start of the period that holds this time."""
    return GpsTime(0) if period_s == WHOLE_RUN else time.floor(period_s)
