"""Partial fixing: as many ambiguities as pass the ratio test, the best-known first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.estimate.baseline.integers import Decorrelated

_BATCH = 16  # the ratio of a much larger set is near 1 even when all of it is right
_FEWEST_FIRST = 4  # fewer fit some position, whatever their values
_SUCCESS_RATE = 0.999
_FARTHEST_CYCLES = 0.25  # of a float from its integer, once the others of its batch are fixed


@dataclass(slots=True, eq=False)
class Estimate:
    mean: Floats
    covariance: Floats

    def hold(self, places: Ints, values: Floats) -> None:
        """Conditions the rest on these values."""
        across = self.covariance[places]
        gain = np.linalg.solve(across[:, places], across).T
        self.mean = self.mean + gain @ (values - self.mean[places])
        self.covariance = self.covariance - gain @ across


def fix(estimate: Estimate, wanted: Bools, least_ratio: float, *, anchored: bool) -> tuple[Bools, float]:
    """Holds what it can of the wanted parameters at integers. Gives which, and the first batch's ratio.

    `anchored` says that earlier integers have settled the position, so that even one more can be tested.
    """
    fixed, waiting, first_ratio = np.zeros_like(wanted), wanted.copy(), np.nan
    while waiting.any():
        batch = _best_known(estimate.covariance, np.flatnonzero(waiting))
        waiting[batch] = False
        fewest = 1 if anchored or fixed.any() else _FEWEST_FIRST
        if (passed := _passing_part(estimate, batch, least_ratio, fewest)) is None:
            break
        places, values, ratio = passed
        estimate.hold(places, values)
        first_ratio = first_ratio if fixed.any() else ratio
        fixed[places] = True
    return fixed, first_ratio


def _best_known(covariance: Floats, places: Ints) -> Ints:
    """Each has the least variance, given those before it."""
    left = covariance[np.ix_(places, places)]
    order: list[int] = []
    for _ in range(min(_BATCH, len(places))):
        variance = left.diagonal().copy()
        variance[order] = np.inf
        order.append(best := int(variance.argmin()))
        left = left - np.outer(left[best], left[best] / variance[best])
    return places[order]


def _passing_part(
    estimate: Estimate, batch: Ints, least_ratio: float, fewest: int
) -> tuple[Ints, Floats, float] | None:
    while len(batch) >= fewest:
        floats, covariance = estimate.mean[batch], estimate.covariance[np.ix_(batch, batch)]
        space = Decorrelated(covariance)
        if space.success_rate < _SUCCESS_RATE or (found := space.nearest(floats)) is None:
            batch = batch[: -max(len(batch) // 5, 1)]
            continue
        weight = np.linalg.inv(covariance)
        off_cycles = np.abs(weight @ (floats - found.best)) / weight.diagonal()
        if found.ratio >= least_ratio and off_cycles.max() < _FARTHEST_CYCLES:
            return batch, found.best, found.ratio
        disputed = found.best != found.second
        if found.ratio < least_ratio and disputed.sum() <= 2:
            batch = batch[~disputed]
        else:
            batch = np.delete(batch, off_cycles.argmax())
    return None
