"""Satellites' differential code biases, from published products and from the broadcast group delays."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import CLOCK_SIGNAL, BiasProduct
from gnssd.core.signals import (
    BAND_HZ,
    SIGNAL_LIMIT,
    System,
    sat_id,
    sat_number,
    sat_system,
    signal_band,
    signal_id,
    signal_name,
)
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.models.bias_chains import NUMBERS, Link, Origin, chained
from gnssd.models.sky import Sky

SOURCES = ("none", "broadcast", "product")
_SOURCE_OF_ORIGIN = np.array([SOURCES.index(name) for name in ("none", "product", "broadcast")])

_NS_M = LIGHT_M_S * 1e-9
_DAILY_SIGMA_NS = 0.1
_MONTHLY_SIGMA_NS = 0.3
_AGEING_NS_PER_S = 0.25 / (30 * DAY_S)
_USABLE_S = 62 * DAY_S
_MOST_PRODUCTS = 8  # that are consulted at once, nearest first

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
# Those that precise clocks refer to, by system.
_CLOCK_CODES = np.array(
    [[signal_id(name) for name in pair.split()] for pair in ("1W 2W", "1P 2P", "1C 5Q", "2I 6I", "1C 2L")]
)
_UNKNOWN_SIGMA_M = 2.0
_OTHER_MODE_SIGMA_NS = 0.3
_OTHER_SIGNAL_SIGMA_NS = 1.5  # in the same band, as C/A for P1


@dataclass(frozen=True, slots=True, eq=False)
class DifferentialBiases(Rows):
    """Satellites of one system and pair of codes share a datum, whatever their sources."""

    bias_m: Floats  # the satellite's delay of the second code minus that of the first; NaN if unknown
    sigma_m: Floats
    source: Ints  # indexes SOURCES


class BiasStore:
    def __init__(self) -> None:
        self.revision = 0
        self._products: list[BiasProduct] = []
        self._hours: dict[GpsTime, _Hour] = {}

    def add(self, product: BiasProduct) -> None:
        if product.satellites and product not in self._products:
            self._products = [*self._products, product]
            self._hours, self.revision = {}, self.revision + 1

    def forget_before(self, time: GpsTime) -> None:
        self._products = [product for product in self._products if time - product.end < _USABLE_S]

    def differential(self, sky: Sky, sat: Ints, code_signal: Ints) -> DifferentialBiases:
        """For each satellite and its two codes. A new product, or the next day's, can change the datum."""
        mark = sky.time.floor(HOUR_S)
        if (hour := self._hours.get(mark)) is None:
            hour = _Hour(self._products, mark + HOUR_S / 2)
            # Stations arrive some seconds apart, so the hour before stays.
            self._hours = dict([*self._hours.items()][-1:]) | {mark: hour}
        return hour.differential(sky, sat, code_signal)

    def against_clock(self, sky: Sky, sat: Ints, code_signal: Ints, share: Floats) -> tuple[Floats, Floats]:
        """The bias of an ionosphere-free code against a precise clock, and its sigma.

        `share` is the first code's weight. The clock's own two codes have none, by definition.
        """
        own = _CLOCK_CODES[sat_system(sat)]
        same_band = signal_band(own) == signal_band(code_signal)
        ratio = np.divide(*BAND_HZ[sat_system(sat)[:, None], signal_band(own)].T) ** 2
        bias_m, variance = np.zeros((2, len(sat)))
        # Across bands, the way leads over the clock's first code, whose delay follows from its pair's.
        steps = [(own, np.where(same_band.all(axis=1), 0, 1 / (ratio - 1)))]
        for column, weight in enumerate((share, 1 - share)):
            start = np.where(same_band.all(axis=1), own[:, column], own[:, 0])
            steps.append((np.stack([start, code_signal[:, column]], axis=1), weight))
        for codes, weight in steps:
            if (rows := (codes[:, 0] != codes[:, 1]) & (weight != 0)).any():
                found = self.differential(sky, sat[rows], codes[rows])
                bias_m[rows] += weight[rows] * np.nan_to_num(found.bias_m)
                variance[rows] += (
                    weight[rows] * np.where(np.isnan(found.bias_m), _UNKNOWN_SIGMA_M, found.sigma_m)
                ) ** 2
        return bias_m, np.sqrt(variance)


class _Hour:
    """The biases of one hour: a table by pair of codes and satellite, filled as it is asked."""

    def __init__(self, products: list[BiasProduct], time: GpsTime) -> None:
        usable = [product for product in products if _age_s(time, product.start, product.end) < _USABLE_S]
        usable.sort(key=lambda p: (_age_s(time, p.start, p.end), p.end - p.start, p.producer, p.start))
        self._links: dict[System, list[Link]] = defaultdict(list)
        for rank, product in enumerate(usable[:_MOST_PRODUCTS]):
            for system, link in _product_links(product, time, clock_code=-1 - rank):
                self._links[system].append(link)
        self._sky: Sky | None = None
        self._broadcast_m = np.empty(0)
        self._tables: dict[int, tuple[Floats, Floats, Ints]] = {}

    def differential(self, sky: Sky, sat: Ints, code_signal: Ints) -> DifferentialBiases:
        if sky is not self._sky:
            broadcast_m = np.where(sky.group_delay_known, sky.group_delay_m, np.inf)
            if not np.array_equal(broadcast_m, self._broadcast_m):
                self._broadcast_m, self._tables = broadcast_m, {}
            self._sky = sky
        keys = (sat_system(sat) * SIGNAL_LIMIT + code_signal[:, 0]) * SIGNAL_LIMIT + code_signal[:, 1]
        result = DifferentialBiases(np.empty(len(sat)), np.empty(len(sat)), np.empty(len(sat), np.int64))
        for key in set(keys.tolist()):
            rows = np.flatnonzero(keys == key)
            if key not in self._tables:
                system = System(sat_system(int(sat[rows[0]])))
                self._tables[key] = self._table(sky, system, *code_signal[rows[0]].tolist())
            number = sat_number(sat[rows])
            result.bias_m[rows], result.sigma_m[rows], result.source[rows] = (
                column[number] for column in self._tables[key]
            )
        return result

    def _table(self, sky: Sky, system: System, first: int, second: int) -> tuple[Floats, Floats, Ints]:
        links = [*self._links[system], *_broadcast_links(sky, system)]
        codes = {first, second, *(link.first for link in links), *(link.second for link in links)}
        delay_m, sigma_m, origin = chained([*links, *_assumed_links(system, codes)], first, second)
        return delay_m, sigma_m, _SOURCE_OF_ORIGIN[origin]


def _age_s(time: GpsTime, start: GpsTime, end: GpsTime) -> float:
    return max(start - time, time - end, 0.0)


def _product_links(product: BiasProduct, time: GpsTime, clock_code: int) -> Iterator[tuple[System, Link]]:
    """`clock_code` stands for the product's clock, which no other product shares."""
    tables: dict[tuple[System, int, int], Floats] = defaultdict(lambda: np.full((3, NUMBERS), np.nan))
    for bias in product.satellites:
        start, end = bias.span or (product.start, product.end)
        age_s = _age_s(time, start, end)
        # A satellite whose interval ends within the product may have handed its number to another.
        if bias.sat is None or age_s > _age_s(time, product.start, product.end) + DAY_S:
            continue
        first = clock_code if bias.first_signal == CLOCK_SIGNAL else bias.first_signal
        column = tables[bias.system, first, bias.second_signal][:, sat_number(bias.sat)]
        if not column[2] <= age_s:
            # Stated sigmas are formal, and mostly ten times too small.
            least_ns = _DAILY_SIGMA_NS if end - start <= 2 * DAY_S else _MONTHLY_SIGMA_NS
            sigma_ns = math.hypot(max(least_ns, bias.sigma_s * 1e9), age_s * _AGEING_NS_PER_S)
            column[:] = bias.delay_s * LIGHT_M_S, sigma_ns * _NS_M, age_s
    for (system, first, second), (delay_m, sigma_m, _) in tables.items():
        yield system, Link(first, second, delay_m, sigma_m, Origin.PRODUCT)


def _broadcast_links(sky: Sky, system: System) -> Iterator[Link]:
    names, sigma_ns = _BROADCAST.get(system, ((), 0.0))
    sat = sat_id(system, np.arange(NUMBERS))
    delay_m = np.where(sky.group_delay_known[sat], sky.group_delay_m[sat], np.nan)
    for first, second in combinations(map(signal_id, names), 2):
        difference_m = delay_m[:, signal_band(second)] - delay_m[:, signal_band(first)]
        if np.isfinite(difference_m).any():
            yield Link(first, second, difference_m, np.full(NUMBERS, sigma_ns * _NS_M), Origin.BROADCAST)


def _assumed_links(system: System, codes: Iterable[int]) -> Iterator[Link]:
    """Codes of one band stand in for each other."""
    for first, second in combinations(sorted(code for code in codes if code > 0), 2):
        if signal_band(first) == signal_band(second):
            letters = {signal_name(first)[1], signal_name(second)[1]}
            alike = any(letters <= set(modes) for modes in _TRACKING_MODES.get(system, ()))
            sigma_m = (_OTHER_MODE_SIGMA_NS if alike else _OTHER_SIGNAL_SIGMA_NS) * _NS_M
            yield Link(first, second, np.zeros(NUMBERS), np.full(NUMBERS, sigma_m), Origin.ASSUMED)
