"""The forward Kalman filter of precise point positioning, with float ambiguities."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Bools, Floats, median
from gnssd.core.constants import LIGHT_MILLISECOND_M
from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.estimate.ppp.model import Observations
from gnssd.estimate.ppp.states import ANTENNA_X, ANTENNA_Z, CLOCK, POSITION, RATE, TROPOSPHERE, Layout, States
from gnssd.models.sky import Sky

# Of the ionosphere-free combination, at the zenith. The code's allows for multipath that lasts.
_CODE_NOISE_M, _PHASE_NOISE_M = 0.8, 0.005
_NOISE_INTERVAL_S = 30.0  # epochs that are closer than this are not independent
_FREE_CLOCK_M = 100.0
_OUTLIER_SIGMAS = 4.5
_MOST_OUTLIERS = 6
_UNUSED_M2 = 1e6
_CLOCK_JUMP_SIGMAS = 6.0
_MOVE_CHI2, _LEAST_MOVE_M, _MOVE_EPOCHS = 50.0, 0.03, 3
_LONGEST_STEP_S = 86_400.0


@dataclass(slots=True)
class Outcome:
    satellites: int = 0
    rejected: int = 0
    phase_rms_m: float = np.nan
    moved_m: Floats | None = None  # by how much the antenna was found to have moved, ECEF


@dataclass(slots=True, eq=False)
class _Equations:
    """Code rows, then phase rows."""

    design: Floats
    misfit_m: Floats
    noise_m2: Floats
    used: Bools
    spread: Floats = field(init=False)
    weight: Floats = field(init=False)

    def weigh(self, covariance: Floats) -> None:
        self.spread = self.design @ covariance
        predicted = self.spread @ self.design.T
        predicted[np.diag_indices(len(predicted))] += np.where(self.used, self.noise_m2, _UNUSED_M2)
        self.weight = np.asarray(np.linalg.inv(predicted))

    @property
    def pull(self) -> Floats:
        return self.weight @ (self.misfit_m * self.used)

    def shift(self, states: slice) -> tuple[Floats, float]:
        """The jump of these states that would best explain the misfits, and its chi-square."""
        columns = self.design[:, states]
        pull = columns.T @ self.pull
        shift = np.linalg.solve(columns.T @ self.weight @ columns + 1e-9 * np.eye(len(pull)), pull)
        return np.asarray(shift), float(shift @ pull)


class PppFilter:
    def __init__(self, states: States) -> None:
        self.states = states
        self.time: GpsTime | None = None
        self._suspects: set[int] = set()
        self._clock_jumped = False
        self._moves = 0

    def update(self, seen: Observations, sky: Sky) -> Outcome:
        states, outcome = self.states, Outcome()
        first, span_s = self.time is None, min(abs(seen.time - (self.time or seen.time)), _LONGEST_STEP_S)
        self.time = seen.time
        layout = states.advance(span_s, seen, sky)
        equations = self._equations(seen, layout, span_s)
        self._place_clock(equations, first)
        equations.weigh(states.covariance)
        if states.oscillator != "quartz":
            self._allow_clock_jump(equations, span_s)
        if states.position_mode != "kinematic" and self._is_moving(equations, outcome):
            return outcome
        wanted = equations.used.copy()
        self._reject_outliers(equations)

        pull = equations.pull
        states.mean += equations.spread.T @ pull
        reduction = equations.spread.T @ equations.weight @ equations.spread
        states.covariance -= (reduction + reduction.T) / 2
        count, phases = len(seen), equations.used[len(seen) :]
        # One bad phase is an outlier, and two in a row a slip that the arcs have missed.
        suspects = set(seen.sat[wanted[count:] & ~phases].tolist())
        states.end_arc(np.array(list(suspects & self._suspects), np.int64))
        self._suspects = suspects
        outcome.satellites, outcome.rejected = int(phases.sum()), int((wanted & ~equations.used).sum())
        if outcome.satellites:
            outcome.phase_rms_m = float(np.sqrt(np.mean((pull * equations.noise_m2)[count:][phases] ** 2)))
        return outcome

    def _equations(self, seen: Observations, layout: Layout, span_s: float) -> _Equations:
        design, rows = layout.constant.copy(), np.arange(len(seen))
        design[..., POSITION], design[..., TROPOSPHERE] = -seen.direction, seen.troposphere
        design[:, rows, layout.columns[ANTENNA_X]], design[:, rows, layout.columns[ANTENNA_Z]] = (
            seen.antenna.T
        )
        design[..., RATE] = 0
        design = design.reshape(2 * len(seen), -1)
        misfit_m = np.concatenate([seen.code_m, seen.phase_m]) - design @ self.states.mean
        used = np.isfinite(misfit_m)
        used[len(seen) :] &= self.states.has_ambiguity(seen)
        spread = (seen.noise_gain / seen.sin_elevation) ** 2
        repeats = max(_NOISE_INTERVAL_S / (span_s or _NOISE_INTERVAL_S), 1)
        code_m2 = _CODE_NOISE_M**2 * repeats * (1 + 3 * (sat_system(seen.sat) == System.GLONASS))
        noise_m2 = np.concatenate([code_m2 * spread, _PHASE_NOISE_M**2 * spread])
        return _Equations(design, np.where(used, misfit_m, 0), noise_m2, used)

    def _place_clock(self, equations: _Equations, first: bool) -> None:
        """Brings the clock near the code: all the way if it is free, else by whole milliseconds."""
        states, count = self.states, len(equations.used) // 2
        misfits_m = equations.misfit_m[:count][equations.used[:count]]
        shift_m = median(misfits_m) if len(misfits_m) else 0.0
        if first or states.oscillator == "quartz":
            states.restart(CLOCK, states.mean[CLOCK], _FREE_CLOCK_M**2)
        else:
            shift_m = round(shift_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
        states.mean[CLOCK] += shift_m
        equations.misfit_m -= shift_m

    def _allow_clock_jump(self, equations: _Equations, span_s: float) -> None:
        """A model of an atomic clock must not turn its jump into a move. Two in a row are a new rate."""
        (jump_m,), chi2 = equations.shift(slice(CLOCK, CLOCK + 1))
        again, self._clock_jumped = self._clock_jumped, chi2 > _CLOCK_JUMP_SIGMAS**2
        if self._clock_jumped:
            states = self.states
            states.mean[CLOCK] += jump_m
            equations.misfit_m -= jump_m
            states.covariance[CLOCK, CLOCK] += min(10 * abs(jump_m), _FREE_CLOCK_M) ** 2
            if again and span_s:
                states.mean[RATE] += jump_m / span_s
                states.covariance[RATE, RATE] += min(abs(jump_m) / span_s, 1) ** 2
            equations.weigh(states.covariance)

    def _is_moving(self, equations: _Equations, outcome: Outcome) -> bool:
        """Holds the filter still while a move is in doubt, so that it does not leak into the ambiguities."""
        total = float(equations.misfit_m * equations.used @ equations.pull)
        moving = False
        if total > _MOVE_CHI2:
            move_m, chi2 = equations.shift(POSITION)
            worst = float((equations.pull**2 / np.diag(equations.weight)).max())
            moving = (
                chi2 > max(_MOVE_CHI2, 1.2 * worst, total / 2)
                and float(np.linalg.norm(move_m)) > _LEAST_MOVE_M
            )
        self._moves = self._moves + 1 if moving else 0
        if self._moves < _MOVE_EPOCHS:
            return moving
        outcome.moved_m, self._moves = move_m, 0
        if self.states.position_mode == "static":
            self.states.covariance[POSITION, POSITION] += (move_m @ move_m + 0.01) * np.eye(3)
            equations.weigh(self.states.covariance)
        return False

    def _reject_outliers(self, equations: _Equations) -> None:
        for _ in range(_MOST_OUTLIERS):
            scores = equations.used * equations.pull**2 / np.diag(equations.weight)
            if scores.max() < _OUTLIER_SIGMAS**2:
                return
            equations.used[scores.argmax()] = False
            equations.weigh(self.states.covariance)
