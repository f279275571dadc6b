"""Adapts the PPP filter's noise to a station's antenna and its products."""

from __future__ import annotations

import math

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.saved import Saved, fill
from gnssd.core.signals import SAT_LIMIT, System, sat_system
from gnssd.estimate.ppp.equations import Equations

_PHASE, _CODE, _WALK = range(3)
# Tuned.
_LARGEST = np.array([[400.0], [400], [1e5]])
_TOLERATED = np.array([[1.0], [1], [2]])  # multipath lasts too, and is no reason to loosen an ambiguity
_LARGEST_SIGMAS = 2.5  # so that one satellite cannot speak for its system
_NOISE_GAIN, _WALK_GAIN = 0.05, 0.5
_TREND_S = 600.0


class NoiseScales:
    """Factors on the variances, by system. They are never below one.

    Without them, poor data would be rejected wholesale, and poor orbits would pass for a moving antenna.
    """

    def __init__(self) -> None:
        self._factors = np.ones((3, len(System)))
        self._trend = np.zeros(SAT_LIMIT)
        self.walk = 1.0  # the geometric mean over the last epoch's satellites

    def save(self) -> Saved:
        return {"factors": self._factors, "trend": self._trend, "walk": self.walk}

    def restore(self, saved: Saved) -> None:
        fill(self._factors, saved["factors"])
        fill(self._trend, saved["trend"])
        self.walk = saved["walk"]

    def of_noise(self, sat: Ints) -> Floats:
        """A row for the phases, and one for the codes."""
        return self._factors[_PHASE:_WALK, sat_system(sat)]

    def of_walk(self, sat: Ints) -> Floats:
        return np.asarray(self._factors[_WALK, sat_system(sat)])

    def learn(self, sat: Ints, equations: Equations, span_s: float) -> None:
        """Updates the factors. Large misfits are noise, and those that keep their sign are a drift."""
        w_tests = np.minimum(np.maximum(equations.w_tests, -_LARGEST_SIGMAS), _LARGEST_SIGMAS).reshape(2, -1)
        kept = math.exp(-span_s / _TREND_S)
        self._trend[sat] = trend = kept * self._trend[sat] + math.sqrt(1 - kept**2) * w_tests[_PHASE]
        members = sat_system(sat)[:, None] == np.arange(len(System))
        squares = np.minimum(np.array([*w_tests, trend]) ** 2, _LARGEST_SIGMAS**2)
        excess = (squares - _TOLERATED) @ members / np.maximum(members.sum(axis=0), 1)
        gains = np.array([[_NOISE_GAIN], [_NOISE_GAIN], [_WALK_GAIN * (1 - kept)]])
        self._factors = np.minimum(np.maximum(self._factors * np.exp(gains * excess), 1), _LARGEST)
        self.walk = math.exp(np.log(self.of_walk(sat)).sum() / len(sat))
