"""A receiver's position from one epoch of code."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.geodesy import Site, is_on_earth
from gnssd.core.signals import sat_system
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.ranges import MASK_DEG, Ionosphere, Residuals, code_residuals
from gnssd.models.sky import Sky

_OUTLIER_SIGMAS = 4.0
_SETTLED_M = 1.0  # the step after one of this size is a few millimetres
_LARGEST_SIGMA_M = 100.0


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    time: GpsTime
    ecef_m: Floats
    covariance_m2: Floats
    satellites: int
    redundancy: int

    @property
    def sigma_m(self) -> float:
        return float(np.sqrt(np.trace(self.covariance_m2)))


def solve_position(
    pairs: Pairs,
    sky: Sky,
    ionosphere: Ionosphere,
    guess_m: Floats | None = None,
    mask_deg: float = MASK_DEG,
) -> Fix | None:
    """Least squares with a clock per system. None if the satellites are too few or disagree."""
    ecef_m = _rough_position(pairs, sky) if guess_m is None else guess_m
    for _ in range(5):
        if ecef_m is None:
            break
        site = Site(ecef_m)
        view = sky.view(site, pairs.time, pairs.sat, pairs.code_m[:, 0])
        solution = _adjust(code_residuals(pairs, view, sky, ionosphere, mask_deg))
        if solution is None:
            break
        step_m, covariance_m2, satellites, redundancy = solution
        ecef_m = ecef_m + step_m
        if np.linalg.norm(step_m) < _SETTLED_M:
            fix = Fix(pairs.time, ecef_m, covariance_m2, satellites, redundancy)
            return fix if is_on_earth(ecef_m) and fix.sigma_m < _LARGEST_SIGMA_M else None
    return None if guess_m is None else solve_position(pairs, sky, ionosphere, None, mask_deg)


def _adjust(residuals: Residuals) -> tuple[Floats, Floats, int, int] | None:
    """Drops the worst satellite while it stands out and the others can tell."""
    while True:
        clocks = residuals.code_pair[:, None] == np.unique(residuals.code_pair)
        design = np.hstack([-residuals.direction, clocks]) / residuals.sigma_m[:, None]
        redundancy = design.shape[0] - design.shape[1]
        normal = design.T @ design
        if redundancy < 0 or np.linalg.cond(normal) > 1e10:
            return None
        covariance = np.asarray(np.linalg.inv(normal), np.float64)
        scaled = residuals.value_m / residuals.sigma_m
        unknowns = covariance @ design.T @ scaled
        misses = scaled - design @ unknowns
        freedom = np.maximum(1 - np.einsum("ij,jk,ik->i", design, covariance, design), 1e-6)
        tests = np.abs(misses) / np.sqrt(freedom)
        # Far from the answer, the misses are those of the linearisation.
        if tests.max() < _OUTLIER_SIGMAS + 1e-3 * np.linalg.norm(unknowns[:3]):
            return unknowns[:3], covariance[:3, :3], len(scaled), redundancy
        if redundancy < 2:
            return None
        residuals = residuals[np.arange(len(tests)) != tests.argmax()]


def _rough_position(pairs: Pairs, sky: Sky) -> Floats | None:
    """From the Earth's centre to within some tens of metres, where elevations mean something."""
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
