"""The receivers' clocks as they run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.simulate.sites import Clock

_STEP_S = 1e-3


class RunningClocks:
    """A value per site, with one history for all the sites that share a clock."""

    def __init__(self, clocks: Sequence[Clock], random: np.random.Generator) -> None:
        distinct = list(dict.fromkeys(clocks))
        self._of_site = np.array([distinct.index(clock) for clock in clocks])
        self._random = random
        self._trend_s = np.array([clock.offset_s for clock in distinct], float)
        self._drift = np.array([clock.drift for clock in distinct], float)
        self._stability = np.array([clock.stability for clock in distinct])
        # A free clock is one that is steered too slowly to notice.
        self._steering_s = np.array([clock.steering_s or 1e15 for clock in distinct])
        self._steps = np.array([clock.steps for clock in distinct])
        self._wander_s = np.zeros(len(distinct))

    @property
    def drift(self) -> Floats:
        return np.asarray(self._drift[self._of_site])

    def advance(self, span_s: float) -> Floats:
        """Receiver time minus GPS time, `span_s` later. The wander is a Gauss-Markov process."""
        decay = -span_s / self._steering_s
        sigma_s = self._stability * np.sqrt(-np.expm1(2 * decay) * self._steering_s / 2)
        self._wander_s = self._wander_s * np.exp(decay) + self._random.normal(0, sigma_s)
        self._trend_s += self._drift * span_s
        self._trend_s -= self._steps * np.round(self._trend_s / _STEP_S) * _STEP_S
        return np.asarray((self._trend_s + self._wander_s)[self._of_site])
