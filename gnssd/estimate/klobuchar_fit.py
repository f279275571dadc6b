"""The eight Klobuchar bytes that best reproduce given delays."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.models.klobuchar import NIGHT_S, RESOLUTION, KlobucharRays

# A region determines few of the eight. These keep the others small, in bytes per metre of RMS misfit.
_PRIOR_BYTES = np.array([1e4, 3e3, 2e3, 1e3, 3e3, 1e3, 1e3, 1e3])
_PERIOD_BYTES = (36, 44, 52, 62, 76, 96, 127)
_COMMON_SHARE = 0.7
_UNIT = np.eye(8)
_MOVES = np.array(
    [sign * row for row in _UNIT for sign in (1, -1)]
    + [a * one + b * other for one, other in combinations(_UNIT, 2) for a in (1, -1) for b in (1, -1)]
)


@dataclass(frozen=True, slots=True, eq=False)
class Target:
    """Delays on L1 that a set should give. The rays of a group reach one receiver at one instant."""

    rays: KlobucharRays
    delay_m: Floats
    weight: Floats
    group: Ints  # from 0, ascending

    def misfits(self, sets: Floats, night_s: float = NIGHT_S) -> Floats:
        """Scaled so that their norm is an RMS in metres. A row of them for each row of `sets`."""
        return self.weighed(self.rays.delay_m(sets, night_s) - self.delay_m)

    def weighed(self, errors_m: Floats) -> Floats:
        """A rover's clock absorbs what all its rays have in common, so most of that is forgiven."""
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        common_m = np.add.reduceat(errors_m * self.weight, starts, axis=-1) / np.add.reduceat(
            self.weight, starts
        )
        share = np.sqrt(self.weight / self.weight.sum())
        return np.asarray((errors_m - _COMMON_SHARE * common_m[..., self.group]) * share)


def fit_bytes(target: Target, night_s: float = NIGHT_S) -> Ints:
    """Bounded least squares, then one byte after another made whole, then a search among neighbours."""
    fit = _Fit(target, night_s)
    starts = np.array([fit.for_period(period) for period in _PERIOD_BYTES])
    values, free = starts[fit.cost(starts).argmin()], np.ones(8, bool)
    values = fit.refine(values, free, rounds=15)
    # The byte whose step matters most goes first, so that the finer ones can make up for it.
    for index in np.argsort(-np.linalg.norm(fit.slopes(values), axis=1)):
        values[index], free[index] = np.round(values[index]), False
        values = fit.refine(values, free, rounds=2)
    for _ in range(20):
        trials = np.vstack([values, np.clip(values + _MOVES, -128, 127)])
        if (best := fit.cost(trials).argmin()) == 0:
            break
        values = trials[best]
    return np.asarray(values, np.int64)


class _Fit:
    """Works in bytes, not yet whole."""

    def __init__(self, target: Target, night_s: float) -> None:
        self._target, self._night_s = target, night_s

    def misfits(self, values: Floats) -> Floats:
        misfits = self._target.misfits(values * RESOLUTION, self._night_s)
        return np.concatenate([misfits, values / _PRIOR_BYTES], axis=-1)

    def cost(self, values: Floats) -> Floats:
        return np.asarray((self.misfits(values) ** 2).sum(axis=-1))

    def slopes(self, values: Floats) -> Floats:
        return self.misfits(values + _UNIT / 2) - self.misfits(values - _UNIT / 2)

    def for_period(self, period: int) -> Floats:
        """Given the period, the amplitude is linear in its four bytes."""
        target, beta = self._target, np.array([period, 0, 0, 0.0])
        daylight_m = LIGHT_M_S * target.rays.slant * target.rays.daylight(beta * RESOLUTION[4:])
        design = target.weighed((target.rays.powers * RESOLUTION[:4]).T * daylight_m)
        wanted = -target.misfits(np.zeros(8), self._night_s)
        alpha = np.linalg.solve(design @ design.T + np.diag(_PRIOR_BYTES[:4] ** -2), design @ wanted)
        return np.asarray(np.clip(np.r_[alpha, beta], -128, 127))

    def refine(self, values: Floats, free: Bools, rounds: int) -> Floats:
        """Gauss-Newton steps, each with the damping that serves best."""
        for _ in range(rounds):
            slopes = self.slopes(values)
            descent = -slopes @ self.misfits(values)
            moving = free & ~((values >= 127) & (descent > 0)) & ~((values <= -128) & (descent < 0))
            normal = slopes[moving] @ slopes[moving].T
            trials = np.tile(values, (7, 1))
            for trial, damping in zip(trials[1:], 10.0 ** np.arange(-8, -2), strict=True):
                trial[moving] += np.linalg.solve(normal + damping * np.eye(len(normal)), descent[moving])
            trials = np.clip(trials, -128, 127)
            if (best := self.cost(trials).argmin()) == 0:
                break
            values = trials[best]
        return values
