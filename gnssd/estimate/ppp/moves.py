"""Detects a move of an antenna that should stand still, from PPP."""

from __future__ import annotations

import math

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.saved import Saved
from gnssd.core.time import HOUR_S, GpsTime, Sampler
from gnssd.estimate.ppp.equations import Equations
from gnssd.estimate.ppp.filter import PppFilter
from gnssd.estimate.ppp.model import Observations
from gnssd.estimate.ppp.states import POSITION
from gnssd.models.sky import Sky

# Tuned.
_EPOCHS = 3
_SUDDEN_CHI2, _LEAST_SUDDEN_M = 50.0, 0.03
_SLOW_CHI2, _LEAST_SLOW_M = 50.0, 0.05
_WARM_UP_S = HOUR_S  # in which both filters learn how good the products are
_WITNESS_INTERVAL_S, _POORNESS_EPOCHS = 300, 24
_WITNESS_WALK_M2_PER_S = 0.02**2 / HOUR_S


class MoveWatch:
    """Finds a sudden move in all phases at once, and a slow one, or one while the receiver was off,
    with a second filter whose position has a short memory."""

    def __init__(self, time: GpsTime) -> None:
        self.witness = PppFilter("quartz", _WITNESS_WALK_M2_PER_S)
        self.witness.free_position()
        self._sampler = Sampler(_WITNESS_INTERVAL_S)
        self._sudden = self._slow = 0
        self._poorness = 0.0  # of the products, as the logarithm of a factor on their walk
        self.began = time  # the filter's position

    @property
    def in_doubt(self) -> bool:
        """Whether the filter should skip this epoch, so that a move does not leak into its ambiguities."""
        return self._sudden > 0

    def save(self) -> Saved:
        return {"witness": self.witness.save(), "poorness": self._poorness, "began_ns": self.began.ns}

    def restore(self, saved: Saved) -> None:
        self.witness.restore(saved["witness"])
        self._poorness, self.began = saved["poorness"], GpsTime(saved["began_ns"])

    def sudden_move_m(self, equations: Equations) -> Floats | None:
        count, self._sudden = self._sudden + 1, 0
        if equations.chi2 < _SUDDEN_CHI2:
            return None
        move_m, chi2 = equations.jump(POSITION)
        rivals = _SUDDEN_CHI2, 1.2 * (equations.w_tests**2).max(), equations.chi2 / 2
        if chi2 < max(rivals) or np.linalg.norm(move_m) < _LEAST_SUDDEN_M:
            return None
        if count < _EPOCHS:
            self._sudden = count
            return None
        self.witness.free_position()
        return move_m

    def slow_move_m(self, seen: Observations, sky: Sky, main: PppFilter) -> Floats | None:
        if not self._sampler.accepts(seen.time):
            return None
        witness, states = self.witness, main.states
        if not witness.states.reference_pair:
            witness.states.refer_to(int(seen.code_pair[0]))
        if witness.states.has_ambiguity(seen).sum() < len(seen) / 2:
            witness.free_position()
        witness.correct(seen, witness.predict(seen, sky))
        move_m = witness.states.mean[POSITION] - states.mean[POSITION]
        spread = witness.states.covariance[POSITION, POSITION] + states.covariance[POSITION, POSITION]
        # Poor orbits move the witness more than it expects. A move too makes them look poor, but not at once.
        self._poorness += (math.log(main.scales.walk) - self._poorness) / _POORNESS_EPOCHS
        least_m = _LEAST_SLOW_M * math.sqrt(max(math.exp(self._poorness), witness.scales.walk))
        apart = move_m @ np.linalg.solve(spread, move_m) > _SLOW_CHI2 and np.linalg.norm(move_m) > least_m
        apart &= abs(seen.time - self.began) >= _WARM_UP_S
        self._slow = self._slow + 1 if apart else 0
        if self._slow < _EPOCHS:
            return None
        self._slow = 0
        return move_m
