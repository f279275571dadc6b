"""Ambiguity resolution: reference satellites, wide lanes, and partial fixing with the ratio test."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.estimate.baseline.integers import Decorrelated

# Tuned.
_BATCH = 16  # the ratio of a much larger set is near 1 even when all of it is right
_FEWEST_FIRST = 4  # fewer fit some position, whatever their values
_SUCCESS_RATE = 0.999
_FARTHEST_CYCLES = 0.25  # of a float from its integer, once the others of its batch are fixed
_HIGHEST_RATIO = 999.9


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
    """Partial fixing: holds what it can at integers. Gives which ones, and the first batch's ratio.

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
    """Picks a batch in which each ambiguity has the least variance, given those before it."""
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


@dataclass(slots=True)
class Arc:
    sat: int
    chain: int
    wavelength_m: float
    whole: bool  # false for GLONASS, whose satellites differ in wavelength
    first_s: float
    last_s: float
    count: int = 0
    strength: float = 0  # the count, with low satellites counting less


def references(arcs: dict[int, Arc]) -> dict[int, int]:
    """For each chain, the arc that the others are differenced against: of one satellite on all bands."""
    by_sat: Counter[int] = Counter()
    for arc in arcs.values():
        by_sat[arc.sat] = max(by_sat[arc.sat], round(arc.strength))
    ranked = sorted(arcs, key=lambda key: (round(arcs[key].strength), by_sat[arcs[key].sat], arcs[key].sat))
    return {arcs[key].chain: key for key in ranked}


def resolve(
    floats: Estimate, arcs: dict[int, Arc], least_ratio: float, *, wide_lanes: bool
) -> tuple[Estimate, Bools, float]:
    """Fixes the arcs at these places, wide lanes first. Gives the estimate, the fixed ones, the ratio."""
    count = len(floats.mean)
    wanted, wide, to_lanes = np.zeros(count, bool), np.zeros(count, bool), np.eye(count)
    wanted[list(arcs)] = True
    partners = _partners(arcs) if wide_lanes else {}
    wide[list(partners)], to_lanes[list(partners), list(partners.values())] = True, -1
    lanes = Estimate(to_lanes @ floats.mean, to_lanes @ floats.covariance @ to_lanes.T)
    fixed, _ = fix(lanes, wide, least_ratio, anchored=False)
    narrow, ratio = fix(lanes, wanted & ~wide, least_ratio, anchored=False)
    fixed |= narrow
    if narrow.any():  # what was put aside may pass now
        fixed |= fix(lanes, wanted & ~fixed, least_ratio, anchored=True)[0]
    fixed[list(partners)] &= fixed[list(partners.values())]
    back = 2 * np.eye(count) - to_lanes
    return Estimate(back @ lanes.mean, back @ lanes.covariance @ back.T), fixed, min(ratio, _HIGHEST_RATIO)


def _partners(arcs: dict[int, Arc]) -> dict[int, int]:
    """For each arc on a lower band, the one of its satellite's highest band that it overlaps most."""
    by_sat: dict[int, list[int]] = {}
    for place, arc in arcs.items():
        by_sat.setdefault(arc.sat, []).append(place)
    partners = {}
    for places in by_sat.values():
        shortest_m = min(arcs[place].wavelength_m for place in places)
        upper = [place for place in places if arcs[place].wavelength_m == shortest_m]
        for place in set(places) - set(upper):
            overlap_s, partner = max((_overlap_s(arcs[place], arcs[other]), other) for other in upper)
            if overlap_s >= 0:
                partners[place] = partner
    return partners


def _overlap_s(one: Arc, other: Arc) -> float:
    return min(one.last_s, other.last_s) - max(one.first_s, other.first_s)
