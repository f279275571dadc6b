"""The forward Kalman filter of PPP, with float ambiguities (Kouba and Héroux, 2001)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.saved import Saved, fill, ns_of, time_of
from gnssd.core.signals import SAT_LIMIT, SIGNAL_LIMIT, System
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.estimate.ppp.equations import Equations
from gnssd.estimate.ppp.model import Observations
from gnssd.estimate.ppp.noise import NoiseScales
from gnssd.estimate.ppp.oscillator import ClockModel
from gnssd.estimate.ppp.solution import Oscillator
from gnssd.estimate.ppp.states import (
    AMBIGUITY,
    ANTENNA_X,
    ANTENNA_Z,
    CODE_BIAS,
    PAIR_BIAS,
    POSITION,
    RATE,
    SAT_CLOCK,
    TROPOSPHERE,
    Layout,
    States,
)
from gnssd.models.sky import Sky

# The process noise and the limits are tuned.
FREE_POSITION_M = 50.0

_TROPOSPHERE_WALK_M2_PER_S = np.array([0.005, 0.0004, 0.0004]) ** 2 / HOUR_S
_PAIR_WALK_M2_PER_S = 0.01**2 / HOUR_S
_TIME_SCALE_WALK_M2_PER_S = 1e-4  # of one producer's clocks against another's
_CODE_BIAS_MEMORY_S = 60 * DAY_S
_NEW_PRODUCT_M, _NEW_PRODUCT_PAIR_M = 0.1, 30.0  # by which a satellite's range may jump, and a system's
_NOISE_INTERVAL_S = 30.0  # epochs that are closer than this are not independent
_OUTLIER_SIGMAS = 4.5
_YOUTH_S, _HARMLESS_WALK = 2 * HOUR_S, 2.0


@dataclass(frozen=True, slots=True)
class Outcome:
    satellites: int  # whose phase was used
    continued: int  # of them, with an ambiguity from before
    rejected: int  # codes and phases
    phase_rms_m: float
    code_shift_m: float  # of the clock, from where the phases had put it


class PppFilter:
    """Estimates position, clock, ZTD and ambiguities. At each epoch call `predict`, then maybe `correct`."""

    def __init__(self, oscillator: Oscillator, position_walk_m2_per_s: float) -> None:
        self.states, self.position_walk_m2_per_s = States(), position_walk_m2_per_s
        self.time: GpsTime | None = None
        self.new_products = False  # at this epoch, and with them perhaps a new time scale
        self._clock = ClockModel(oscillator)
        self._issue = np.zeros(SAT_LIMIT, np.int64)
        self._continued = np.zeros(0, bool)
        self._suspects: Ints = np.zeros(0, np.int64)
        self.scales, self._span_s = NoiseScales(), 0.0
        self._age_s, self._worst_walk = 0.0, _HARMLESS_WALK

    def save(self) -> Saved:
        return {
            "time_ns": ns_of(self.time),
            "states": self.states.save(),
            "position_walk_m2_per_s": self.position_walk_m2_per_s,
            "clock": self._clock.save(),
            "issue": self._issue,
            "scales": self.scales.save(),
            "age_s": self._age_s,
            "worst_walk": self._worst_walk,
        }

    def restore(self, saved: Saved) -> None:
        self.time, self.position_walk_m2_per_s = time_of(saved["time_ns"]), saved["position_walk_m2_per_s"]
        self.states.restore(saved["states"])
        self._clock.restore(saved["clock"])
        fill(self._issue, saved["issue"])
        self.scales.restore(saved["scales"])
        self._age_s, self._worst_walk = saved["age_s"], saved["worst_walk"]

    def free_position(self) -> None:
        self.states.restart(np.arange(3), self.states.mean[POSITION], FREE_POSITION_M**2)

    def predict(self, seen: Observations, sky: Sky) -> Equations:
        states, span_s = self.states, min(abs(seen.time - (self.time or seen.time)), DAY_S)
        self.time, self._span_s, layout = seen.time, span_s, states.lay_out(seen)
        self._continued = states.has_ambiguity(seen)
        self._advance(span_s, seen, sky, layout)
        if not self._continued.all():
            states.begin_arcs(seen, layout)
        equations = self._equations(seen, layout, span_s)
        self._clock.place(states, equations, span_s, self.new_products)
        return equations

    def correct(self, seen: Observations, equations: Equations) -> Outcome:
        self.scales.learn(seen.sat, equations, self._span_s)
        offered = equations.used.copy()
        while abs(equations.w_tests[worst := int(np.abs(equations.w_tests).argmax())]) > _OUTLIER_SIGMAS:
            equations.leave_out(worst)
            equations.weigh()
        code_shift_m = equations.apply()
        self._age_s += self._span_s
        if self._age_s < _YOUTH_S and self.scales.walk > self._worst_walk:
            # The position so far rests on orbits that were trusted too much.
            self.states.doubt_position(self.scales.walk / self._worst_walk)
            self._worst_walk = self.scales.walk

        # One bad phase is an outlier, and two in a row a slip that the arcs have missed.
        rejected, used = offered & ~equations.used, equations.used[equations.phases]
        suspects = seen.sat[rejected[equations.phases]]
        if len(suspects):
            self.states.end_arcs(np.intersect1d(suspects, self._suspects))
        self._suspects = suspects
        residual_m = equations.residual_m[equations.phases][used]
        rms_m = math.sqrt(residual_m @ residual_m / max(len(residual_m), 1))
        continued = np.count_nonzero(used & self._continued)
        return Outcome(len(residual_m), int(continued), int(np.count_nonzero(rejected)), rms_m, code_shift_m)

    def _advance(self, span_s: float, seen: Observations, sky: Sky, layout: Layout) -> None:
        states, sat = self.states, seen.sat
        memory, added = np.ones(len(layout.kind)), np.zeros(len(layout.kind))
        added[POSITION] = self.position_walk_m2_per_s * span_s
        added[TROPOSPHERE] = _TROPOSPHERE_WALK_M2_PER_S * span_s

        absent_s = np.minimum(np.abs(seen.time.seconds - states.seen_s[sat]), DAY_S)
        renewed = self._continued & (self._issue[sat] != seen.issue)
        walk = seen.hardware.walk_m2_per_s * self.scales.of_walk(sat) + seen.walk_m2_per_s
        added[layout.columns[AMBIGUITY]] = walk * absent_s + _NEW_PRODUCT_M**2 * renewed
        self._issue[sat], states.seen_s[sat], self.new_products = seen.issue, seen.time.seconds, renewed.any()

        pairs = (layout.kind == PAIR_BIAS) & (layout.code_pair != states.reference_pair)
        added[pairs] = _PAIR_WALK_M2_PER_S * span_s + _NEW_PRODUCT_PAIR_M**2 * self.new_products
        own = sky.producers.get(System(states.reference_pair // SIGNAL_LIMIT**2))
        for system in (system for system, producer in sky.producers.items() if producer != own):
            added[pairs & (layout.code_pair // SIGNAL_LIMIT**2 == system)] += (
                _TIME_SCALE_WALK_M2_PER_S * span_s
            )

        biases = layout.kind == CODE_BIAS
        memory[biases] = kept = math.exp(-span_s / _CODE_BIAS_MEMORY_S)
        added[biases] = (1 - kept**2) * states.code_spread_m[layout.sat[biases]] ** 2
        clocks = layout.kind == SAT_CLOCK
        memory[clocks], added[clocks] = _bridge(sky, layout.sat[clocks], span_s)
        states.relax(memory, added)
        self._clock.advance(states, span_s)

    def _equations(self, seen: Observations, layout: Layout, span_s: float) -> Equations:
        design, rows = layout.constant.copy(), np.arange(len(seen))
        design[..., POSITION], design[..., TROPOSPHERE] = -seen.direction, seen.troposphere
        if seen.hardware.uncalibrated.any():
            for kind, partial in zip((ANTENNA_X, ANTENNA_Z), seen.antenna.T, strict=True):
                design[:, rows, layout.columns[kind]] = partial
            design[..., RATE] = 0
        design = design.reshape(2 * len(seen), -1)
        phase_m = np.where(self.states.has_ambiguity(seen), seen.phase_m, np.nan)
        misfit_m = np.concatenate([phase_m, seen.code_m]) - design @ self.states.mean

        repeats, hardware = max(_NOISE_INTERVAL_S / (span_s or _NOISE_INTERVAL_S), 1), seen.hardware
        noise_m2 = np.array([hardware.phase_noise_m2 * math.sqrt(repeats), hardware.code_noise_m2 * repeats])
        noise_m2 *= self.scales.of_noise(seen.sat) / seen.sin_elevation**2
        return Equations(self.states, design, misfit_m, noise_m2.ravel())


def _bridge(sky: Sky, sat: Ints, span_s: float) -> tuple[Floats, Floats]:
    """Memory and new variance of the error of interpolated clocks, which is zero at their epochs."""
    since_s = sky.clock_since_s[sat]
    walked_s = np.minimum(since_s, span_s)
    kept = 1 / (1 + walked_s / sky.clock_until_s[sat])
    return kept * (since_s > span_s), sky.clock_walk_m2_per_s[sat] * walked_s * kept + 1e-8
