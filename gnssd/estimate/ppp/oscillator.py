"""The PPP filter's model of the receiver's clock: white noise, or an oscillator's offset and rate."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import median
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.saved import Saved
from gnssd.estimate.ppp.equations import Equations
from gnssd.estimate.ppp.solution import Oscillator
from gnssd.estimate.ppp.states import CLOCK, RATE, States

# All are tuned. Allan deviations at 1 s of white and of random-walk frequency noise, seen through a receiver:
_DEVIATIONS = {"rubidium": (2e-11, 1e-14), "caesium": (1.2e-11, 1e-17), "maser": (4e-13, 3e-17)}
_FREE_M = 300.0
_NEW_SCALE_RATE_M_S = 1e-12 * LIGHT_M_S
_JUMP_SIGMAS = 6.0
_NOISE_GAIN, _NOISIEST = 0.02, 1e8


class ClockModel:
    """White noise for quartz, else an offset and a rate."""

    def __init__(self, oscillator: Oscillator) -> None:
        self._deviations = _DEVIATIONS.get(oscillator)
        self._noisier = 1.0  # than its kind, as is the products' own time scale sometimes
        self._jumped = False

    def save(self) -> Saved:
        return {"noisier": self._noisier, "jumped": self._jumped}

    def restore(self, saved: Saved) -> None:
        self._noisier, self._jumped = saved["noisier"], saved["jumped"]

    def advance(self, states: States, span_s: float) -> None:
        if self._deviations:
            white, walk = (LIGHT_M_S * deviation for deviation in self._deviations)
            states.mean[CLOCK] += span_s * states.mean[RATE]
            states.covariance[CLOCK] += span_s * states.covariance[RATE]
            states.covariance[:, CLOCK] += span_s * states.covariance[:, RATE]
            wander = 3 * walk**2 * np.array([[span_s**3 / 3, span_s**2 / 2], [span_s**2 / 2, span_s]])
            states.covariance[CLOCK : RATE + 1, CLOCK : RATE + 1] += wander
            states.loosen(CLOCK, self._noisier * white**2 * span_s)

    def place(self, states: States, equations: Equations, span_s: float, new_scale: bool) -> None:
        """Brings the clock near the observations, and weighs them."""
        # The phases, since the codes may all be at fault. A new ambiguity's phase says what its code does.
        misfits_m = equations.misfits_m(equations.phases)
        shift_m = median(misfits_m) if len(misfits_m) else 0.0
        if self._deviations and span_s and not new_scale:
            equations.shift_clock(round(shift_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M)
            equations.weigh()
            self._allow_jump(states, equations, span_s)
        else:
            states.restart(CLOCK, states.mean[CLOCK], _FREE_M**2)
            states.loosen(RATE, _NEW_SCALE_RATE_M_S**2 * new_scale)
            equations.shift_clock(shift_m)
            equations.weigh()

    def _allow_jump(self, states: States, equations: Equations, span_s: float) -> None:
        """Frees a clock that has jumped, which would else look like a move. Two in a row are a new rate."""
        (jump_m,), chi2 = equations.jump(slice(CLOCK, CLOCK + 1))
        self._noisier = min(max(self._noisier * (1 + _NOISE_GAIN * (min(chi2, 9) - 1)), 1), _NOISIEST)
        again, self._jumped = self._jumped, chi2 > _JUMP_SIGMAS**2
        if self._jumped:
            equations.shift_clock(jump_m)
            states.loosen(CLOCK, min(10 * abs(jump_m), _FREE_M) ** 2)
            if again:
                states.mean[RATE] += jump_m / span_s
                states.loosen(RATE, min(abs(jump_m) / span_s, 1) ** 2)
            equations.weigh()
