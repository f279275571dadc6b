"""The datum of the PPP clock: which codes it refers to, and how fast it follows them."""

from __future__ import annotations

import math
from collections import Counter

from gnssd.core.arrays import Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.signals import signal_name
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.estimate.pairs import split_pair
from gnssd.estimate.ppp.solution import SYSTEMS

# Tuned.
_FEWEST_SATELLITES = 3
_CHANGE_WAIT_S = 600.0
_SETTLING_S = 2 * HOUR_S
_FOLLOWING_S = DAY_S
_LARGEST_LAG_M = 1e-9 * LIGHT_M_S


class ReferenceChooser:
    """Chooses the clock's codes. A change shifts the clock, so a better pair must stay better for a while."""

    def __init__(self) -> None:
        self._unchallenged: GpsTime | None = None

    def save(self) -> Saved:
        return {"unchallenged_ns": ns_of(self._unchallenged)}

    def restore(self, saved: Saved) -> None:
        self._unchallenged = time_of(saved["unchallenged_ns"])

    def choose(self, time: GpsTime, code_pair: Ints, present: int) -> int:
        if (code_pair == present).all():
            self._unchallenged = time
            return present
        counts: Counter[int] = Counter(code_pair.tolist())

        def rank(pair: int) -> tuple[int, ...]:
            system, first, _ = split_pair(pair)
            few, civil = counts[pair] < _FEWEST_SATELLITES, signal_name(first)[1] not in "PWY"
            return few, SYSTEMS.index(system), civil, pair != present, -counts[pair]

        best = min(counts, key=rank)
        if best == present or self._unchallenged is None or abs(time - self._unchallenged) >= _CHANGE_WAIT_S:
            self._unchallenged = time
            return best
        return present


class ClockDatum:
    """Keeps the daily swing of the code delays out of the clock.

    The phases give the clock's changes, and only the codes its level. But a receiver's code delay follows
    its temperature, so a level that is the codes' mean so far wanders by some tenths of a nanosecond. Once
    it has settled, the codes' further corrections are therefore let in slowly.
    """

    def __init__(self) -> None:
        self.arc = 0  # counts the starts
        self.age_s = 0.0
        self.lag_m = 0.0  # held back from the filter's clock
        self._last: GpsTime | None = None

    def save(self) -> Saved:
        return {"arc": self.arc, "age_s": self.age_s, "lag_m": self.lag_m, "last_ns": ns_of(self._last)}

    def restore(self, saved: Saved) -> None:
        self.arc, self.age_s, self.lag_m = saved["arc"], saved["age_s"], saved["lag_m"]
        self._last = time_of(saved["last_ns"])

    def restart(self) -> None:
        self._last, self.age_s, self.lag_m = None, 0.0, 0.0

    def update(self, time: GpsTime, code_shift_m: float) -> None:
        self.arc += self._last is None
        span_s, self._last = abs(time - (self._last or time)), time
        self.age_s += span_s
        if self.age_s > _SETTLING_S:
            lag_m = self.lag_m * math.exp(-span_s / _FOLLOWING_S) + code_shift_m
            self.lag_m = min(max(lag_m, -_LARGEST_LAG_M), _LARGEST_LAG_M)
