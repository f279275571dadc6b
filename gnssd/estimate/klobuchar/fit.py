"""Fits the eight Klobuchar coefficients, as the whole bytes that GPS broadcasts, to given delays."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Bools, Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.models.klobuchar import NIGHT_S, RESOLUTION, KlobucharRays

# The night level is a ninth byte, in steps of 0.5 ns from the standard one.
_NIGHT_STEP_S = NIGHT_S / 10
_LOWEST, _HIGHEST = np.array([-128] * 8 + [-10]), 127
# Tuned. A region determines few of them. These keep the others small, in bytes per metre of misfit.
_PRIOR_BYTES = np.array([1e4, 3e3, 2e3, 1e3, 3e3, 1e3, 1e3, 1e3, 1e3])
_PERIOD_BYTES = (36, 44, 52, 62, 76, 96, 127)
_DAMPING = 10.0 ** np.arange(-8, -1)
_UNIT = np.eye(9)
_MOVES = np.array(
    [sign * row for row in _UNIT for sign in (1, -1)]
    + [a * one + b * other for one, other in combinations(_UNIT, 2) for a in (1, -1) for b in (1, -1)]
)


class Parameters(NamedTuple):
    coefficients: tuple[float, ...]
    night_s: float = NIGHT_S


@dataclass(frozen=True, slots=True, eq=False)
class Target:
    """Delays on L1 that a set should give. The misfit is the norm of the errors times `weighing`."""

    rays: KlobucharRays
    delay_m: Floats
    weighing: Floats


def fit(target: Target, previous: Parameters | None = None, *, night: bool = False) -> Parameters:
    """Bounded least squares, then one byte after another made whole, then a search among neighbours."""
    search = _Search(target)
    free = np.array([True] * 8 + [night])
    moves = _MOVES[~_MOVES[:, ~free].any(axis=1)]
    starts = np.array([search.for_period(period, free) for period in _PERIOD_BYTES])
    kept = np.array([_bytes_of(previous)] if previous else []).reshape(-1, 9)
    values = search.refine(search.best(np.vstack([starts, kept])), free, rounds=8)
    # The byte whose step matters most goes first, so that the finer ones can make up for it.
    for index in np.argsort(-np.linalg.norm(search.slopes(values), axis=1)):
        if free[index]:
            values[index], free[index] = np.round(values[index]), False
            values = search.refine(values, free, rounds=1)
    values = search.best(np.vstack([values, kept]))
    for _ in range(4):
        before, values = values, search.best(np.vstack([values, _bounded(values + moves)]))
        if (values == before).all():
            break
    return Parameters(tuple((values[:8] * RESOLUTION + 0.0).tolist()), float(_night_s(values)[0]))


def _bytes_of(parameters: Parameters) -> Floats:
    night = (parameters.night_s - NIGHT_S) / _NIGHT_STEP_S
    return _bounded(np.round(np.append(np.array(parameters.coefficients) / RESOLUTION, night)))


def _night_s(values: Floats) -> Floats:
    return np.maximum(NIGHT_S + values[..., 8:] * _NIGHT_STEP_S, 0)


def _bounded(values: Floats) -> Floats:
    return np.asarray(np.clip(values, _LOWEST, _HIGHEST))


class _Search:
    """The least-squares problem in bytes, not yet whole. A table of them has a set in each row."""

    def __init__(self, target: Target) -> None:
        self._target = target

    def misfits(self, values: Floats) -> Floats:
        target = self._target
        errors_m = target.rays.delay_m(values[..., :8] * RESOLUTION, _night_s(values)) - target.delay_m
        return np.concatenate([errors_m @ target.weighing, values / _PRIOR_BYTES], axis=-1)

    def best(self, trials: Floats) -> Floats:
        return np.array(trials[(self.misfits(trials) ** 2).sum(axis=1).argmin()])

    def slopes(self, values: Floats) -> Floats:
        return self.misfits(values + _UNIT / 2) - self.misfits(values - _UNIT / 2)

    def for_period(self, period: int, free: Bools) -> Floats:
        """The best set with this period, given which the delay is linear in the other bytes."""
        target, rays = self._target, self._target.rays
        values = period * _UNIT[4]
        by_day_s = (rays.powers * RESOLUTION[:4]).T * rays.daylight(values[4:8] * RESOLUTION[4:])
        by_night_s = np.full(len(rays.slant), _NIGHT_STEP_S * free[8])
        design = (LIGHT_M_S * rays.slant * np.vstack([by_day_s, by_night_s])) @ target.weighing
        wanted = (target.delay_m - LIGHT_M_S * NIGHT_S * rays.slant) @ target.weighing
        linear = [0, 1, 2, 3, 8]
        normal = design @ design.T + np.diag(_PRIOR_BYTES[linear] ** -2)
        values[linear] = np.linalg.solve(normal, design @ wanted)
        return _bounded(values)

    def refine(self, values: Floats, free: Bools, rounds: int) -> Floats:
        """Gauss-Newton steps, each with the damping that serves best."""
        for _ in range(rounds):
            slopes = self.slopes(values)
            descent = -slopes @ self.misfits(values)
            moving = free & np.where(descent > 0, values < _HIGHEST, values > _LOWEST)
            slopes *= moving[:, None]
            normals = slopes @ slopes.T + _DAMPING[:, None, None] * _UNIT
            steps = np.linalg.solve(normals, (descent * moving)[None, :, None])[..., 0]
            before, values = values, self.best(np.vstack([values, _bounded(values + steps)]))
            if (values == before).all():
                break
        return values
