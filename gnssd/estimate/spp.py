"""Single point positioning (SPP): a receiver's position from one epoch of code."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats
from gnssd.core.geodesy import Site, enu_axes, is_on_earth
from gnssd.core.signals import SIGNAL_LIMIT, sat_system
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.ranges import MASK_DEG, Ionosphere, Residuals, code_residuals
from gnssd.models.sky import Sky, View

_OUTLIER_SIGMAS = 4.0  # of the w-test (Baarda, 1968); the limits here are tuned
_SETTLED_M = 1.0  # the step after one of this size is a few millimetres
_LARGEST_SIGMA_M = 100.0


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    """One SPP solution."""

    time: GpsTime
    ecef_m: Floats
    covariance_m2: Floats
    redundancy: int
    residuals: Residuals  # of the satellites used, before the adjustment
    clock_m: float  # the receiver's, against the first of their systems
    start_m: Floats | None = None  # the position to which the residuals refer

    @property
    def sigma_m(self) -> float:
        return float(np.sqrt(np.trace(self.covariance_m2)))

    @property
    def satellites(self) -> int:
        return len(self.residuals.sat)

    @property
    def on_one_frequency(self) -> Bools:
        """For each satellite: whether a model has taken out its ionosphere."""
        return np.asarray(self.residuals.code_pair % SIGNAL_LIMIT == 0)

    @property
    def pdop(self) -> float:
        return self._dilution(np.eye(3))

    @property
    def hdop(self) -> float:
        return self._dilution(enu_axes(self.ecef_m)[:2])

    def _dilution(self, axes: Floats) -> float:
        design = _design(self.residuals)
        return float(np.sqrt(np.trace(axes @ np.linalg.inv(design.T @ design)[:3, :3] @ axes.T)))


def solve_position(
    pairs: Pairs,
    sky: Sky,
    ionosphere: Ionosphere,
    guess_m: Floats | None = None,
    mask_deg: float = MASK_DEG,
) -> Fix | None:
    """Solves SPP by least squares, a clock per system. None if the satellites are too few or disagree."""
    ecef_m = _rough_position(pairs, sky) if guess_m is None else guess_m
    for _ in range(5):
        if ecef_m is None:
            break
        view = sky.view(Site(ecef_m), pairs.time, pairs.sat, pairs.code_m[:, 0])
        if (fix := _step(pairs, view, sky, ionosphere, mask_deg)) is None:
            break
        if np.linalg.norm(fix.ecef_m - ecef_m) < _SETTLED_M:
            return _if_sound(fix)
        ecef_m = fix.ecef_m
    return None if guess_m is None else solve_position(pairs, sky, ionosphere, None, mask_deg)


def solve_near(pairs: Pairs, view: View, sky: Sky, ionosphere: Ionosphere, mask_deg: float) -> Fix | None:
    """One step of SPP, within some tens of metres of the view's site. One view serves many solutions."""
    fix = _step(pairs, view, sky, ionosphere, mask_deg)
    return fix and _if_sound(fix)


def _if_sound(fix: Fix) -> Fix | None:
    return fix if is_on_earth(fix.ecef_m) and fix.sigma_m < _LARGEST_SIGMA_M else None


def _step(pairs: Pairs, view: View, sky: Sky, ionosphere: Ionosphere, mask_deg: float) -> Fix | None:
    """One adjustment. It drops the worst satellite while that stands out and the others can tell."""
    residuals = code_residuals(pairs, view, sky, ionosphere, mask_deg)
    while True:
        design = _design(residuals) / residuals.sigma_m[:, None]
        redundancy = design.shape[0] - design.shape[1]
        normal = design.T @ design
        if redundancy < 0 or np.linalg.cond(normal) > 1e10:
            return None
        covariance = np.asarray(np.linalg.inv(normal), np.float64)
        scaled = residuals.value_m / residuals.sigma_m
        unknowns = covariance @ design.T @ scaled
        w_tests = w_test_statistics(design, covariance, scaled - design @ unknowns)
        # Far from the answer, the residuals are those of the linearisation.
        if w_tests.max() < _OUTLIER_SIGMAS + 1e-3 * np.linalg.norm(unknowns[:3]):
            start_m, clock_m = view.site.ecef_m, float(unknowns[3])
            ecef_m = start_m + unknowns[:3]
            return Fix(pairs.time, ecef_m, covariance[:3, :3], redundancy, residuals, clock_m, start_m)
        if redundancy < 2:
            return None
        residuals = residuals[np.arange(len(w_tests)) != w_tests.argmax()]


def w_test_statistics(design: Floats, covariance: Floats, postfit: Floats) -> Floats:
    """Each postfit residual in its own sigmas (Baarda, 1968). The rows are scaled to unit variance."""
    freedom = np.maximum(1 - np.einsum("ij,jk,ik->i", design, covariance, design), 1e-6)
    return np.asarray(np.abs(postfit) / np.sqrt(freedom))


def _design(residuals: Residuals) -> Floats:
    return np.hstack([-residuals.direction, residuals.code_pair[:, None] == np.unique(residuals.code_pair)])


def _rough_position(pairs: Pairs, sky: Sky) -> Floats | None:
    """A first position, from the Earth's centre to within some tens of metres."""
    pairs = pairs[sky.knows(pairs.sat)]
    position_m, clock_m = sky.transmitters(pairs.time, pairs.sat, pairs.code_m[:, 0])
    clocks = sat_system(pairs.sat)[:, None] == np.unique(sat_system(pairs.sat))
    if len(pairs) < 3 + max(clocks.shape[1], 1):
        return None
    ecef_m = np.zeros(3)
    for _ in range(7):
        range_m = np.linalg.norm(position_m - ecef_m, axis=1)
        design = np.hstack([(ecef_m - position_m) / range_m[:, None], clocks])
        ecef_m = ecef_m + np.linalg.lstsq(design, pairs.code_m[:, 0] + clock_m - range_m)[0][:3]
    return ecef_m if 6e6 < np.linalg.norm(ecef_m) < 7e6 else None
