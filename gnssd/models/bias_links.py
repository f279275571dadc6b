"""What each source says of the differences between codes, as links for `bias_chains`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from gnssd.core.arrays import Floats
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
from gnssd.models.bias_chains import NUMBERS, Link, Origin
from gnssd.models.sky import Sky

NS_M = LIGHT_M_S * 1e-9
_DAILY_SIGMA_NS = 0.1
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


def outside_s(time: GpsTime, start: GpsTime, end: GpsTime) -> float:
    return max(start - time, time - end, 0.0)


def product_links(product: BiasProduct, time: GpsTime, clock_code: int) -> Iterator[tuple[System, Link]]:
    """`clock_code` stands for the product's clock, which no other product shares."""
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
    """Codes of one band stand in for each other."""
    for first, second in combinations(sorted(code for code in codes if code > 0), 2):
        if signal_band(first) == signal_band(second):
            sigma_m = stand_in_sigma_ns(system, first, second) * NS_M
            yield Link(first, second, np.zeros(NUMBERS), np.full(NUMBERS, sigma_m), Origin.ASSUMED)


def stand_in_sigma_ns(system: System, first: int, second: int) -> float:
    letters = {signal_name(first)[1], signal_name(second)[1]}
    alike = any(letters <= set(modes) for modes in _TRACKING_MODES.get(system, ()))
    return 0.0 if first == second else _OTHER_MODE_SIGMA_NS if alike else _OTHER_SIGNAL_SIGMA_NS
