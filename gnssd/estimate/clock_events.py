"""Detects jumps and frequency steps in a clock's series, against that clock's own noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from gnssd.core.time import GpsTime, Sampler

# Tuned, all but the millisecond.
EventKind = Literal["clock_jump", "frequency_step", "antenna_moved"]

_INTERVALS_S = 30, 900
_SIGMAS = 8.0
_LEAST_JUMP_S, _LEAST_JUMP_SIGMAS = 0.3e-9, 3.0
_FEWEST_SAMPLES, _NOISE_MEMORY, _RATE_MEMORY = 8, 200, 2
_LARGEST_LESSON = 3.0
_MILLISECOND_S = 1e-3


@dataclass(frozen=True, slots=True)
class Event:
    kind: EventKind
    time: GpsTime  # of the first epoch that showed it
    size: tuple[float, ...]  # seconds; a fractional frequency; or metres east, north and up


class ClockWatch:
    """Watches at two intervals: the short one for what is abrupt, the long one for small frequency steps."""

    def __init__(self) -> None:
        self._scales = [_Scale(interval_s) for interval_s in _INTERVALS_S]
        self._steps_s = 0.0

    def forget(self) -> None:
        """Starts again after a break that is not the clock's doing. Its noise is remembered."""
        for scale in self._scales:
            scale.forget()

    def update(self, time: GpsTime, clock_s: float, sigma_s: float) -> list[Event]:
        """Takes one offset and gives its events. A receiver's step of whole milliseconds is no event."""
        short, long = self._scales
        self._steps_s += round(short.miss_s(time, clock_s - self._steps_s) / _MILLISECOND_S) * _MILLISECOND_S
        event = short.update(time, clock_s - self._steps_s, sigma_s)
        if event:
            long.forget()
        elif not short.in_doubt:
            event = long.update(time, clock_s - self._steps_s, sigma_s)
        return [event] if event else []


class _Scale:
    def __init__(self, interval_s: float) -> None:
        self._sampler = Sampler(interval_s)
        self._last: tuple[GpsTime, float, float] | None = None  # time, clock and sigma
        self._rate: float | None = None
        self._doubt_s: float | None = None  # the last sample's miss, if it stood out
        self._noise_s2, self._samples, self._usual_span_s = 0.0, 0, math.inf

    @property
    def in_doubt(self) -> bool:
        return self._doubt_s is not None

    def forget(self) -> None:
        self._last = self._rate = self._doubt_s = None

    def miss_s(self, time: GpsTime, clock_s: float) -> float:
        """The clock minus its prediction."""
        return clock_s - self._last[1] - (self._rate or 0) * (time - self._last[0]) if self._last else 0.0

    def update(self, time: GpsTime, clock_s: float, sigma_s: float) -> Event | None:
        if not self._sampler.accepts(time):
            return None
        miss_s, last, self._last = self.miss_s(time, clock_s), self._last, (time, clock_s, sigma_s)
        if last is None or (span_s := time - last[0]) <= 0:
            return None
        self._usual_span_s = min(self._usual_span_s, max(span_s, self._sampler.interval_s))
        if self._rate is None:
            self._rate = miss_s / span_s
            return None
        # Over a gap, a frequency that wanders adds up faster than the time.
        growth = max(span_s / self._usual_span_s, 1) ** 1.5
        least_s = max(_LEAST_JUMP_S, _LEAST_JUMP_SIGMAS * math.hypot(sigma_s, last[2]))
        limit_s = max(_SIGMAS * math.sqrt(self._noise_s2) * growth, least_s)
        doubt_s, self._doubt_s = self._doubt_s, None
        if (abs(miss_s) < limit_s and doubt_s is None) or self._samples < _FEWEST_SAMPLES:
            self._samples += 1
            self._noise_s2 += ((miss_s / growth) ** 2 - self._noise_s2) / min(self._samples, _NOISE_MEMORY)
            self._rate += miss_s / span_s / _RATE_MEMORY
            return None
        if doubt_s is None:
            self._doubt_s = miss_s
            return None
        # What a clock does often is its noise: a steered one must not raise events all day.
        self._noise_s2 += min(doubt_s**2, _LARGEST_LESSON**2 * limit_s**2) / growth**2 / _NOISE_MEMORY
        # The sample after one that stood out tells what that was.
        if abs(miss_s + doubt_s) < limit_s / 2:
            return None
        if abs(miss_s) < limit_s / 2:
            return Event("clock_jump", last[0], (doubt_s,))
        self._rate += miss_s / span_s
        return Event("frequency_step", last[0], (miss_s / span_s,))
