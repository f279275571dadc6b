"""Detects codes that leave their phases as if the antenna had moved, from the multipath combination."""

from __future__ import annotations

import math

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ledger, median
from gnssd.core.signals import sat_system
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.ranges import code_noise_m
from gnssd.estimate.spp import w_test_statistics
from gnssd.models.sky import View

# The first four are shared with `range_drift`. All are tuned, so that sound real days raise nothing.
MEMORY_S, INTERVAL_S = 1800.0, 25.0
GAP_S = 125.0  # after which the arcs have ended
WITNESS_S = 240.0  # a satellite counts once it has been watched for so long
_CODE_SHIFT_LIMIT_M, _CODE_SHIFT_SIGMAS, _FEWEST_CODES = 1.5, 4.0, 7
_WEAK_SIGMA_M = 0.9
_OUTLIER_SIGMAS = 2.5


class CodeShiftWatch:
    """Fits a move to the changes of each arc's code multipath. No orbit or atmosphere enters."""

    def __init__(self) -> None:
        self._arcs = Ledger(arc=0, level_m=0.0, span_s=0.0)
        self._scale, self._span_s = 1.0, 0.0  # of this site's multipath
        self._judged_s, self._was_far = -math.inf, False

    def update(self, arcs: Arcs, view: View) -> Floats | None:
        """Takes satellites with two phases. Gives the move, once two tests in a row have found one."""
        if (step_s := abs(view.time.seconds - self._judged_s)) < INTERVAL_S:
            return None
        was_far, self._was_far, self._judged_s = self._was_far, False, view.time.seconds
        pairs, state = arcs.pairs, self._arcs
        multipath_m = pairs.code_m[:, 0] + pairs.phase_m[:, 0] - 2 * pairs.ionosphere_free(pairs.phase_m)
        rows, step_s = state.rows(pairs.sat), min(step_s, GAP_S)
        state.reset(rows[state["arc"][rows] != arcs.arc])
        miss_m, span_s = multipath_m - state["level_m"][rows], state["span_s"][rows]
        state["arc"][rows], state["span_s"][rows] = arcs.arc, np.minimum(span_s + step_s, MEMORY_S)
        # What a system's codes share is the receiver's: young arcs must not forget it sooner than old ones.
        system = sat_system(view.sat)
        for each in np.unique(system[span_s > 0]):
            miss_m[system == each] -= median(miss_m[(system == each) & (span_s > 0)])
        state["level_m"][rows] = multipath_m - miss_m * (1 - step_s / state["span_s"][rows])
        if (settled := span_s >= WITNESS_S).sum() < _FEWEST_CODES:
            return None
        view, miss_m = view[settled], miss_m[settled]
        system, noise_m = system[settled], code_noise_m(view.elevation_rad)
        clocks = system[:, None] == np.unique(system)
        rest = np.abs(miss_m).argsort()[:-1]  # among few satellites, one wrong code may look like a move
        shift_m, sigma_m = fit_shift(
            view.direction[rest], miss_m[rest], self._scale * noise_m[rest], clocks[rest]
        )
        scatter = 1.5 * median(np.abs(miss_m) / noise_m)
        self._span_s = min(self._span_s + step_s, MEMORY_S)
        self._scale = max(self._scale + (scatter - self._scale) * step_s / self._span_s, 1)
        # Where the geometry is weak, a few reflections fit a large move, so the limit grows faster there.
        limit_m = max(_CODE_SHIFT_LIMIT_M, _CODE_SHIFT_SIGMAS * sigma_m * max(sigma_m / _WEAK_SIGMA_M, 1))
        self._was_far = math.hypot(*shift_m) > limit_m
        return shift_m if was_far and self._was_far else None


def fit_shift(
    direction: Floats, sum_m: Floats, sigma_m: Floats, clocks: Bools | None = None
) -> tuple[Floats, float]:
    """Fits the antenna's move to range changes, dropping outliers by the w-test. Also gives its sigma."""
    design: Floats = np.column_stack([-direction, np.ones(len(sum_m)) if clocks is None else clocks])
    design, scaled = design / sigma_m[:, None], sum_m / sigma_m
    while len(scaled) > design.shape[1]:
        covariance = np.asarray(np.linalg.inv(design.T @ design + 1e-9 * np.eye(design.shape[1])), np.float64)
        unknowns = covariance @ design.T @ scaled
        w_tests = w_test_statistics(design, covariance, scaled - design @ unknowns)
        if w_tests.max() < _OUTLIER_SIGMAS:
            return unknowns[:3], math.sqrt(np.trace(covariance[:3, :3]))
        kept = np.arange(len(w_tests)) != w_tests.argmax()
        design, scaled = design[kept], scaled[kept]
    return np.zeros(3), math.inf
