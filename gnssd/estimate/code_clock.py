"""Estimates the receiver's clock from code, against each system's time, at a known position."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.groups import Groups
from gnssd.core.signals import SIGNAL_LIMIT, System
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import pair_name, split_pair
from gnssd.estimate.ranges import Residuals

# The limits and waits are tuned.
_OUTLIER_SIGMAS = 4.0
_LARGEST_SIGMA_S = 100e-9
_PREFERENCE = (System.GPS, System.GALILEO, System.BEIDOU, System.QZSS, System.GLONASS)
_FIRST_WAIT_S = 60.0
_FALLBACK_WAIT_S = 600.0


@dataclass(frozen=True, slots=True)
class CodeClock:
    """Receiver time minus the system's time. The receiver's and the cable's delays are in it."""

    time: GpsTime
    system: System
    code_pair: int
    offset_s: float
    sigma_s: float
    satellites: int
    rejected: tuple[int, ...]
    scatter: float = 1.0  # of the satellites used, in units of their assumed noise

    @property
    def method(self) -> str:
        ionosphere = "ionosphere-free" if self.code_pair % SIGNAL_LIMIT else "Klobuchar"
        return f"{self.system.abbreviation} {pair_name(self.code_pair)} {ionosphere}"


def outliers(groups: Groups, value_m: Floats, sigma_m: Floats) -> tuple[Floats, Bools]:
    """Each value minus its group's median, and whether that is too much. A noisy group is allowed more."""
    apart_m = value_m - groups.spread(groups.median(value_m))
    sigmas = np.abs(apart_m) / sigma_m
    return apart_m, ~(
        sigmas <= groups.spread(_OUTLIER_SIGMAS * np.maximum(1.0, 1.48 * groups.median(sigmas)))
    )


def solve_joined_clocks(
    time: GpsTime, residuals: Residuals, station: Ints, count: int
) -> list[list[CodeClock]]:
    """A weighted mean for each system of `count` stations. `station` says whose each residual is."""
    labels = station * len(System) * SIGNAL_LIMIT**2 + residuals.code_pair
    order = labels.argsort(kind="stable")
    groups, value_m, sigma_m = Groups.by(labels[order]), residuals.value_m[order], residuals.sigma_m[order]
    good = ~outliers(groups, value_m, sigma_m)[1]
    weight = np.where(good, sigma_m**-2, 0)
    total, satellites = groups.sum(weight), groups.sum(good)
    mean_m = groups.sum(weight * value_m) / total
    # The assumed noise counts as one more satellite, so that a lone one has a sigma too.
    unit_variance = (1 + groups.sum(weight * (value_m - groups.spread(mean_m)) ** 2)) / satellites
    sigmas_s = np.sqrt(unit_variance / total) / LIGHT_M_S

    clocks: list[list[CodeClock]] = [[] for _ in range(count)]
    first = order[groups.bounds[:-1]]
    columns = station[first], residuals.code_pair[first], mean_m / LIGHT_M_S, sigmas_s, satellites.astype(int)
    for own, owner, pair, offset_s, sigma_s, used, scatter in zip(
        groups.slices, *(c.tolist() for c in (*columns, np.sqrt(unit_variance))), strict=True
    ):
        if sigma_s < _LARGEST_SIGMA_S:
            rejected = residuals.sat[order[own][~good[own]]].tolist() if used < own.stop - own.start else ()
            clocks[owner].append(
                CodeClock(time, split_pair(pair)[0], pair, offset_s, sigma_s, used, tuple(rejected), scatter)
            )
    return clocks


class MainClock:
    """Follows one system for the station's clock file, and notices the receiver's 1 ms steps."""

    def __init__(self) -> None:
        self.last: CodeClock | None = None
        self._first_seen: GpsTime | None = None
        self._rate = 0.0

    def choose(self, clocks: list[CodeClock], tracked: set[int]) -> tuple[CodeClock | None, int]:
        """The clock to publish, and the whole milliseconds by which it has stepped.

        A change of system shifts the series, so a better one is waited for.
        """
        if not clocks:
            return None, 0
        clock, last = min(clocks, key=lambda clock: _PREFERENCE.index(clock.system)), self.last
        self._first_seen = self._first_seen or clock.time
        better = _PREFERENCE[: _PREFERENCE.index(clock.system)]
        if last is None:
            waiting = bool(tracked.intersection(better)) and clock.time - self._first_seen < _FIRST_WAIT_S
        else:
            waiting = last.system in better and abs(clock.time - last.time) < _FALLBACK_WAIT_S
        if waiting:
            return None, 0
        self.last, steps = clock, 0
        if last is not None and 0 < (span_s := clock.time - last.time) < _FALLBACK_WAIT_S:
            change_s = clock.offset_s - last.offset_s
            steps = round((change_s - self._rate * span_s) * 1000)
            self._rate = (change_s - steps / 1000) / span_s
        return clock, steps
