"""Chains the known differential code biases (DCB) of a system, to give that between any two codes."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations

import numpy as np

from gnssd.core.arrays import Floats, Ints, median
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import CLOCK_SIGNAL, BiasProduct
from gnssd.core.signals import (
    System,
    sat_id,
    sat_number,
    signal_band,
    signal_id,
    signal_name,
)
from gnssd.core.time import DAY_S, GpsTime
from gnssd.models.sky import Sky

NUMBERS = 100  # the satellite numbers of one system
NS_M = LIGHT_M_S * 1e-9
_DAILY_SIGMA_NS = 0.1  # this and the other sigmas are tuned
_MONTHLY_SIGMA_NS = 0.3
_AGEING_NS_PER_S = 0.25 / (30 * DAY_S)

# The codes that the broadcast group delays refer to, and the sigma of a difference between two.
_BROADCAST = {
    System.GPS: (("1W", "2W"), 0.6),
    System.GALILEO: (("1C", "5Q", "7Q"), 0.6),
    System.BEIDOU: (("2I", "6I", "7I"), 2.0),
    System.QZSS: (("1C", "2L"), 1.0),
}

# Ways to track one transmitted signal, by their RINEX attributes.
_TRACKING_MODES = {
    System.GPS: ("PWYD", "SLX", "IQX"),
    System.GLONASS: ("IQX", "ABX"),
    System.GALILEO: ("BCX", "IQX"),
    System.BEIDOU: ("IQX", "DPXZ"),
    System.QZSS: ("SLX", "IQX"),
}
_OTHER_MODE_SIGMA_NS = 0.3
_OTHER_SIGNAL_SIGMA_NS = 1.5  # in the same band, as C/A for P1


class Origin(IntEnum):
    """Where a link comes from. A chain has the highest origin among its links."""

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
    """The DCB between two codes, with its sigma and origin, by satellite number.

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
    """The best chain by satellite number. A chain of assumptions alone is left out."""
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


def outside_s(time: GpsTime, start: GpsTime, end: GpsTime) -> float:
    return max(start - time, time - end, 0.0)


def product_links(product: BiasProduct, time: GpsTime, clock_code: int) -> Iterator[tuple[System, Link]]:
    """The links of a bias product. `clock_code` stands for its clock, which no other product shares."""
    tables: dict[tuple[System, int, int], Floats] = defaultdict(lambda: np.full((3, NUMBERS), np.nan))
    for bias in product.satellites:
        start, end = bias.span or (product.start, product.end)
        age_s = outside_s(time, start, end)
        # A satellite whose interval ends within the product may have handed its number to another.
        if bias.sat is None or age_s > outside_s(time, product.start, product.end) + DAY_S:
            continue
        first = clock_code if bias.first_signal == CLOCK_SIGNAL else bias.first_signal
        column = tables[bias.system, first, bias.second_signal][:, sat_number(bias.sat)]
        if not column[2] <= age_s:
            # Stated sigmas are formal, and mostly ten times too small.
            least_ns = _DAILY_SIGMA_NS if end - start <= 2 * DAY_S else _MONTHLY_SIGMA_NS
            sigma_ns = math.hypot(max(least_ns, bias.sigma_s * 1e9), age_s * _AGEING_NS_PER_S)
            column[:] = bias.delay_s * LIGHT_M_S, sigma_ns * NS_M, age_s
    for (system, first, second), (delay_m, sigma_m, _) in tables.items():
        yield system, Link(first, second, delay_m, sigma_m, Origin.PRODUCT)


def broadcast_links(sky: Sky, system: System) -> Iterator[Link]:
    names, sigma_ns = _BROADCAST.get(system, ((), 0.0))
    sat = sat_id(system, np.arange(NUMBERS))
    delay_m = np.where(sky.group_delay_known[sat], sky.group_delay_m[sat], np.nan)
    for first, second in combinations(map(signal_id, names), 2):
        difference_m = delay_m[:, signal_band(second)] - delay_m[:, signal_band(first)]
        if np.isfinite(difference_m).any():
            yield Link(first, second, difference_m, np.full(NUMBERS, sigma_ns * NS_M), Origin.BROADCAST)


def assumed_links(system: System, codes: Iterable[int]) -> Iterator[Link]:
    """Links of zero delay between the codes of one band, which can replace each other."""
    for first, second in combinations(sorted(code for code in codes if code > 0), 2):
        if signal_band(first) == signal_band(second):
            sigma_m = substitution_sigma_ns(system, first, second) * NS_M
            yield Link(first, second, np.zeros(NUMBERS), np.full(NUMBERS, sigma_m), Origin.ASSUMED)


def substitution_sigma_ns(system: System, first: int, second: int) -> float:
    letters = {signal_name(first)[1], signal_name(second)[1]}
    alike = any(letters <= set(modes) for modes in _TRACKING_MODES.get(system, ()))
    return 0.0 if first == second else _OTHER_MODE_SIGMA_NS if alike else _OTHER_SIGNAL_SIGMA_NS
