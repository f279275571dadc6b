"""Detects a moved monument, from a baseline's short solutions and their own past."""

from __future__ import annotations

from collections import deque

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.estimate.baseline.solution import Solution

_REMEMBERED, _FEWEST = 144, 6  # solutions; these and the limits are tuned
_SIGMAS = 4.0
# Of the length, east, north and up. Weather lasts for hours, so a calm past does not bound it.
_WEATHER = np.array([0.2e-6, 0.2e-6, 0.6e-6])
_MAD_TO_SIGMA = 1.4826  # for a normal distribution


class Watch:
    """Raises the alarm by the baseline's own past, since a stated vector can be a centimetre off."""

    def __init__(self, least_move_m: float) -> None:
        self._least_move_m = least_move_m
        self._past: deque[Floats] = deque(maxlen=_REMEMBERED)
        self._before_m = np.zeros(3)  # how far the solution before was beyond the limits
        self.first_m: Floats | None = None  # the median of the first solutions, ECEF
        self.move_enu_m: Floats | None = None  # while the alarm stands
        self.moves = 0

    def add(self, solution: Solution) -> bool:
        """Takes a fixed solution, and says whether it raises the alarm: the second beyond one limit does."""
        raised = False
        if len(self._past) >= _FEWEST:
            past_m = np.array(self._past)
            usual_m = np.median(past_m, axis=0)
            scatter_m = _MAD_TO_SIGMA * np.median(np.abs((past_m - usual_m) @ solution.axes.T), axis=0)
            least_m = np.maximum(self._least_move_m, _WEATHER * solution.length_m)
            limit_m = np.maximum(_SIGMAS * np.maximum(scatter_m, solution.sigma_enu_m), least_m)
            move_m = solution.axes @ (solution.vector_m - usual_m)
            beyond_m = np.where(np.abs(move_m) > limit_m, move_m, 0)
            if (beyond_m * self._before_m > 0).any():
                raised, self.move_enu_m = self.move_enu_m is None, move_m
            elif not (beyond_m.any() or self._before_m.any()):
                self.move_enu_m = None
            self._before_m = beyond_m
        self._past.append(solution.vector_m)
        if len(self._past) <= _FEWEST:
            self.first_m = np.median(self._past, axis=0)
        self.moves += raised
        return raised
