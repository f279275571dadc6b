"""Exponential backoff: how long to wait before trying a peer again."""

from __future__ import annotations

import random
from dataclasses import dataclass

_GROWTH = 1.5  # our choice, as is the jitter
_JITTER = 0.25


@dataclass(frozen=True, slots=True, kw_only=True)
class BackoffLimits:
    first_s: float = 1.0
    longest_s: float = 60.0
    # Public casters ban clients that keep asking for what they were refused.
    refused_first_s: float = 10.0
    refused_longest_s: float = 300.0
    healthy_s: float = 30.0  # how long data must flow before the waits start afresh


class Backoff:
    """Waits that grow with each failure, shortened at random so that clients do not return in step."""

    def __init__(self, limits: BackoffLimits, rng: random.Random | None = None) -> None:
        self._limits = limits
        self._rng = rng or random.Random()
        self._failed_s = self._refused_s = 0.0

    def after_failure(self, worked_s: float = 0) -> float:
        """The wait after a connection that carried data for `worked_s`, or was never made."""
        limits = self._limits
        if worked_s >= limits.healthy_s:
            self._failed_s = self._refused_s = 0.0
        self._failed_s = _grown(self._failed_s, limits.first_s, limits.longest_s)
        return self._jittered(self._failed_s)

    def after_refusal(self) -> float:
        """The wait after the peer answered, and said no."""
        limits = self._limits
        self._refused_s = _grown(self._refused_s, limits.refused_first_s, limits.refused_longest_s)
        return self._jittered(self._refused_s)

    def _jittered(self, wait_s: float) -> float:
        return wait_s * self._rng.uniform(1 - _JITTER, 1)


def _grown(wait_s: float, first_s: float, longest_s: float) -> float:
    return min(max(wait_s * _GROWTH, first_s), longest_s)
