"""Satellites' differential code biases (DCB), from published products and broadcast group delays."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import BiasProduct
from gnssd.core.signals import (
    BAND_HZ,
    SIGNAL_LIMIT,
    System,
    sat_number,
    sat_system,
    signal_band,
    signal_id,
)
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.models.bias_chains import (
    NS_M,
    Link,
    assumed_links,
    broadcast_links,
    chained,
    outside_s,
    product_links,
    substitution_sigma_ns,
)
from gnssd.models.sky import Sky

SOURCES = ("none", "broadcast", "product")
_SOURCE_OF_ORIGIN = np.array([SOURCES.index(name) for name in ("none", "product", "broadcast")])

_USABLE_S = 62 * DAY_S  # tuned, as is the sigma of an unknown bias
_MOST_PRODUCTS = 8  # that are consulted at once, nearest first

# The codes that precise clocks refer to, by system, in the IGS's convention.
CLOCK_CODES = np.array(
    [[signal_id(name) for name in pair.split()] for pair in ("1W 2W", "1P 2P", "1C 5Q", "2I 6I", "1C 2L")]
)
_UNKNOWN_SIGMA_M = 2.0


@dataclass(frozen=True, slots=True, eq=False)
class DifferentialBiases(Rows):
    """A DCB per satellite. Those of one system and pair of codes share a datum, whatever their sources."""

    bias_m: Floats  # the satellite's delay of the second code minus that of the first; NaN if unknown
    sigma_m: Floats
    source: Ints  # indexes SOURCES


class BiasStore:
    """Holds the bias products, and gives the DCB between any two codes of a satellite."""

    def __init__(self) -> None:
        self.revision = 0
        self._products: list[BiasProduct] = []
        self._live: dict[str, BiasProduct] = {}
        self._live_m: dict[str, dict[int, dict[int, float]]] = {}  # by producer, satellite and signal
        self._hours: dict[GpsTime, _Hour] = {}

    def add(self, product: BiasProduct) -> None:
        if product.satellites and product not in self._products:
            self._products = [*self._products, product]
            self._hours, self.revision = {}, self.revision + 1

    def set_live(self, producer: str, product: BiasProduct | None) -> None:
        """A stream's biases against its own clocks, in place of those that it gave before."""
        self._live.pop(producer, None)
        self._live_m.pop(producer, None)
        if product:
            self._live[producer], by_sat = product, self._live_m.setdefault(producer, {})
            for bias in product.satellites:
                by_sat.setdefault(bias.sat or 0, {})[bias.second_signal] = bias.delay_s * LIGHT_M_S
        self._hours, self.revision = {}, self.revision + 1

    def forget_before(self, time: GpsTime) -> None:
        self._products = [product for product in self._products if time - product.end < _USABLE_S]

    def differential(self, sky: Sky, sat: Ints, code_signal: Ints) -> DifferentialBiases:
        """The DCB between each satellite's two codes. A new product or day can change the datum."""
        mark = sky.time.floor(HOUR_S)
        if (hour := self._hours.get(mark)) is None:
            hour = _Hour([*self._products, *self._live.values()], mark + HOUR_S / 2)
            # Stations arrive some seconds apart, so the hour before stays.
            self._hours = dict([*self._hours.items()][-1:]) | {mark: hour}
        return hour.differential(sky, sat, code_signal)

    def against_clock(self, sky: Sky, sat: Ints, code_signal: Ints, share: Floats) -> tuple[Floats, Floats]:
        """The bias of an ionosphere-free code against a precise clock, and its sigma.

        `share` is the first code's weight. A stream states its clocks' biases. Without that, the
        conventional two codes have none, by definition.
        """
        bias_m, sigma_m = self._against_conventional_clock(sky, sat, code_signal, share)
        if any(producer in self._live for producer in sky.producers.values()):
            delay_m, error_m = self._against_live_clock(sky, sat, code_signal)
            weights = np.stack([share, 1 - share], axis=1)
            stated = np.isfinite(delay_m).all(axis=1)
            bias_m[stated] = (weights * delay_m).sum(axis=1)[stated]
            sigma_m[stated] = np.linalg.norm(weights * error_m, axis=1)[stated]
        return bias_m, sigma_m

    def _against_live_clock(self, sky: Sky, sat: Ints, code_signal: Ints) -> tuple[Floats, Floats]:
        """Each code's bias against a stream's clock. One that is left out goes by another of its band."""
        delay_m, sigma_m = np.full(code_signal.shape, np.nan), np.zeros(code_signal.shape)
        nearest = code_signal.copy()
        for (row, column), code in np.ndenumerate(code_signal):
            system = System(sat_system(int(sat[row])))
            stated_m = self._live_m.get(sky.producers.get(system, ""), {}).get(int(sat[row]), {})
            if others := [other for other in stated_m if signal_band(other) == signal_band(int(code))]:
                sigma_ns, other = min(
                    (substitution_sigma_ns(system, other, int(code)), other) for other in others
                )
                delay_m[row, column], sigma_m[row, column] = stated_m[other], sigma_ns * NS_M
                nearest[row, column] = other
        rows, columns = np.nonzero(nearest != code_signal)
        step = self.differential(sky, sat[rows], np.stack([nearest, code_signal], axis=-1)[rows, columns])
        known = np.isfinite(step.bias_m)
        delay_m[rows[known], columns[known]] += step.bias_m[known]
        sigma_m[rows[known], columns[known]] = step.sigma_m[known]
        return delay_m, sigma_m

    def _against_conventional_clock(
        self, sky: Sky, sat: Ints, code_signal: Ints, share: Floats
    ) -> tuple[Floats, Floats]:
        own = CLOCK_CODES[sat_system(sat)]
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
        usable = [product for product in products if outside_s(time, product.start, product.end) < _USABLE_S]
        usable.sort(key=lambda p: (outside_s(time, p.start, p.end), p.end - p.start, p.producer, p.start))
        self._links: dict[System, list[Link]] = defaultdict(list)
        for rank, product in enumerate(usable[:_MOST_PRODUCTS]):
            for system, link in product_links(product, time, clock_code=-1 - rank):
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
        links = [*self._links[system], *broadcast_links(sky, system)]
        codes = {first, second, *(link.first for link in links), *(link.second for link in links)}
        delay_m, sigma_m, origin = chained([*links, *assumed_links(system, codes)], first, second)
        return delay_m, sigma_m, _SOURCE_OF_ORIGIN[origin]
