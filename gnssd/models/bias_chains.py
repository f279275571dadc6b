"""The difference between two codes of one system, chained from the differences that are known."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gnssd.core.arrays import Floats, Ints, median

NUMBERS = 100  # the satellite numbers of one system


class Origin(IntEnum):
    """A chain has the highest origin among its links."""

    ASSUMED = 0
    PRODUCT = 1
    BROADCAST = 2


@dataclass(frozen=True, slots=True, eq=False)
class Link:
    """The delay of `second` minus that of `first` by satellite number, in one datum. NaN if not stated."""

    first: int
    second: int
    delay_m: Floats
    sigma_m: Floats
    origin: Origin


_Chain = tuple[tuple[Link, int], ...]  # each link with the sign of its direction


def chained(links: Sequence[Link], first: int, second: int) -> tuple[Floats, Floats, Ints]:
    """Delay, sigma and origin by satellite number.

    Each chain has a datum of its own. The chain that is best for most satellites sets that of the result,
    and the others are shifted onto it through the satellites that they share.
    """
    delay_m, sigma_m = np.full((2, NUMBERS), np.nan)
    origin = np.zeros(NUMBERS, np.int64)
    best = _best_chains(links, first, second)
    for rank, (chain, _) in enumerate(Counter(best.values()).most_common()):
        chain_m = np.sum([sign * link.delay_m for link, sign in chain], axis=0)
        variance_m2 = np.sum([link.sigma_m**2 for link, _ in chain], axis=0)
        if rank:
            shared = np.isfinite(delay_m + chain_m)
            if not shared.any():
                continue
            chain_m += median((delay_m - chain_m)[shared])
            variance_m2 += (variance_m2 + sigma_m**2)[shared].mean() / shared.sum()
        rows = [number for number, chosen in best.items() if chosen == chain]
        delay_m[rows], sigma_m[rows] = chain_m[rows], np.sqrt(variance_m2[rows])
        origin[rows] = max(link.origin for link, _ in chain)
    return delay_m, sigma_m, origin


def _best_chains(links: Sequence[Link], first: int, second: int) -> dict[int, _Chain]:
    """By satellite number. A chain of assumptions alone is no knowledge, and is left out."""
    stated = np.array([np.isfinite(link.delay_m) for link in links]).reshape(-1, NUMBERS)
    # One cost per link keeps satellites on the same chain, and so in the same datum.
    costs = [median(link.sigma_m[rows]) ** 2 for link, rows in zip(links, stated, strict=True)]
    alike = defaultdict(list)
    for number in range(NUMBERS):
        alike[stated[:, number].tobytes()].append(number)
    best: dict[int, _Chain] = {}
    for numbers in alike.values():
        usable = [(links[n], costs[n]) for n in np.flatnonzero(stated[:, numbers[0]]).tolist()]
        chain = _cheapest(usable, first, second)
        if any(link.origin for link, _ in chain):
            best |= dict.fromkeys(numbers, chain)
    return best


def _cheapest(links: Sequence[tuple[Link, float]], first: int, second: int) -> _Chain:
    """Dijkstra's search; empty if the codes are not connected."""
    steps = defaultdict(list)
    for link, cost in links:
        steps[link.first].append((link.second, cost, link, 1))
        steps[link.second].append((link.first, cost, link, -1))
    reached: dict[int, tuple[float, _Chain]] = {first: (0.0, ())}
    queue = [(0.0, first)]
    while queue:
        _, code = heapq.heappop(queue)
        total, chain = reached[code]
        if code == second:
            return chain
        for onward, cost, link, sign in steps.pop(code, []):
            if onward not in reached or total + cost < reached[onward][0]:
                reached[onward] = total + cost, (*chain, (link, sign))
                heapq.heappush(queue, (total + cost, onward))
    return ()
