"""The receiver's clock from code, against each system's time, at a known position."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import median
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import SIGNAL_LIMIT, System
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import pair_name, split_pair
from gnssd.estimate.ranges import Residuals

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

    @property
    def method(self) -> str:
        ionosphere = "ionosphere-free" if self.code_pair % SIGNAL_LIMIT else "Klobuchar"
        return f"{self.system.abbreviation} {pair_name(self.code_pair)} {ionosphere}"


def solve_clocks(time: GpsTime, residuals: Residuals) -> list[CodeClock]:
    """A weighted mean for each system whose satellites agree."""
    clocks = []
    for code_pair in dict.fromkeys(residuals.code_pair.tolist()):
        rows = residuals.code_pair == code_pair
        value_m, sigma_m = residuals.value_m[rows], residuals.sigma_m[rows]
        misses = np.abs(value_m - median(value_m)) / sigma_m
        good = misses <= _OUTLIER_SIGMAS * max(1.0, 1.48 * median(misses))
        value_m, weight = value_m[good], sigma_m[good] ** -2
        mean_m = weight @ value_m / weight.sum()
        # The assumed noise counts as one more satellite, so that a lone one has a sigma too.
        unit_variance = (1 + weight @ (value_m - mean_m) ** 2) / len(weight)
        sigma_s = float(np.sqrt(unit_variance / weight.sum())) / LIGHT_M_S
        if sigma_s < _LARGEST_SIGMA_S:
            rejected = tuple(residuals.sat[rows][~good].tolist())
            system = split_pair(code_pair)[0]
            clocks.append(
                CodeClock(time, system, code_pair, mean_m / LIGHT_M_S, sigma_s, len(weight), rejected)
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
