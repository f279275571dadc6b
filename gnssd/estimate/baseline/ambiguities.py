"""From the ambiguities of single differences to integers: references, wide lanes, and what is fixed."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools
from gnssd.estimate.baseline.fixing import Estimate, fix

_HIGHEST_RATIO = 999.9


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
    """Takes the arcs to be fixed, by their places. Gives the new estimate, which are fixed, and the ratio."""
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
