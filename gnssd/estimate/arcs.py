"""Arcs: the spans over which a satellite's carrier phases keep their ambiguities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, Rows, median
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.saved import Saved
from gnssd.core.signals import SIGNAL_LIMIT
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.slips import resolve_slip
from gnssd.models.sky import View

_LONGEST_GAP_S = 125.0
_SUSPECT_SIGMAS = 3.5
_CODE_FAULT_SIGMAS = 5.0
_LONGEST_CODE_FAULT_S = 1800.0
_SINGLE_FREQUENCY_JUMP_M = 15.0
_NOISE_MEMORY = 8  # epochs
_WIDE_LANE_MEMORY = 120
_RATE_MEMORY_S = 20.0
_LARGEST_RANGE_SIGMA_M = 0.25
_MODELLED_DEG = 6.0  # below this the troposphere model changes by more than a slip
_SCALES = "free_scale", "wide_scale", "range_scale"

_Combinations = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, slots=True, eq=False)
class Arcs(Rows):
    """Pairs whose phases are continuous within each arc: slips repaired, and in step with the code."""

    pairs: Pairs
    key: Ints  # stands for the satellite and its four signals
    arc: Ints  # a serial number; 0 without phase
    code_fault: Bools  # the code has left the phase
    slips: int  # at this epoch, repaired or not
    repaired: int


class ArcTracker:
    def __init__(self) -> None:
        self._state = Ledger(
            arc=0, seen_s=-np.inf, began_s=0.0, good_code_s=0.0, epochs=0, issue=0,
            repair1_m=0.0, repair2_m=0.0, divergence_m=np.nan,
            free_m=np.nan, free_rate=0.0, wide_lane=np.nan, range_m=np.nan,
            free_scale=4.0, wide_scale=4.0, range_scale=2.0,
        )  # fmt: skip
        self._last_arc = 0
        self._last_s = -np.inf
        self._interval_s = np.inf
        self._step_m = 0.0

    @property
    def mark(self) -> list[float]:
        """Tells how far it has got: arc numbers saved under another mark may stand for other arcs."""
        return [self._last_s, self._last_arc]

    def save(self) -> Saved:
        return {
            "signals": self._state.save(),
            "last_arc": self._last_arc,
            "last_s": self._last_s,
            "interval_s": self._interval_s,
            "step_m": self._step_m,
        }

    def restore(self, saved: Saved) -> None:
        """The next epoch is judged like any other after a gap."""
        self._state.restore(saved["signals"])
        self._last_arc, self._last_s = saved["last_arc"], saved["last_s"]
        self._interval_s, self._step_m = saved["interval_s"], saved["step_m"]

    def forget_ranges(self) -> None:
        """For when the site's coordinates change."""
        self._state["range_m"][:] = np.nan

    def update(self, pairs: Pairs, view: View | None) -> Arcs:
        state, now_s = self._state, pairs.time.seconds
        key = pairs.sat
        for signal in (*pairs.phase_signal.T, *pairs.code_signal.T):
            key = key * SIGNAL_LIMIT + signal
        rows = state.rows(key)
        gap_s = now_s - state["seen_s"][rows]
        step_s, self._last_s = now_s - self._last_s, now_s
        has_phase = np.isfinite(pairs.phase_m[:, 0])
        longest_s = max(_LONGEST_GAP_S, 1.5 * min(step_s, self._interval_s, 300))
        going = has_phase & (gap_s > 0) & (gap_s <= longest_s)
        announced = pairs.lost_lock | (gap_s > 1.5 * min(step_s, self._interval_s))
        gap_s, self._interval_s = np.where(going, gap_s, 1), step_s

        pairs = self._follow_code(pairs, rows, going)
        combined = _combinations(pairs, view)
        jump, sigma, usual, clock_m = self._jumps(combined, view, rows, going, gap_s)
        dual = np.isfinite(jump[:, 0])
        divergence_m = pairs.code_m[:, 0] - pairs.phase_m[:, 0] - state["divergence_m"][rows]
        broken = going & ~dual & (pairs.lost_lock | (np.abs(divergence_m) > _SINGLE_FREQUENCY_JUMP_M))
        repaired = 0
        suspect = announced | (np.abs(jump) > _SUSPECT_SIGMAS * sigma).any(axis=1)
        for n in np.flatnonzero(going & dual & suspect):
            cycles = resolve_slip(jump[n], sigma[n], pairs.frequency_hz[n], announced[n])
            if cycles is None:
                broken[n] = True
            elif cycles.any():
                repaired += 1
                repair_m = cycles * LIGHT_M_S / pairs.frequency_hz[n]
                pairs.phase_m[n] -= repair_m
                state["repair1_m"][rows[n]] += repair_m[0]
                state["repair2_m"][rows[n]] += repair_m[1]
        if repaired:
            combined = _combinations(pairs, view)
            jump, sigma, usual, clock_m = self._jumps(combined, view, rows, going, gap_s)

        code_fault = np.abs(jump[:, 1]) > _CODE_FAULT_SIGMAS * sigma[:, 1]
        # A fault that outlasts what came before it may be the truth.
        good_s = state["good_code_s"][rows]
        outlasted = now_s - good_s > np.clip(good_s - state["began_s"][rows], 60, _LONGEST_CODE_FAULT_S)
        going &= ~broken & ~(code_fault & outlasted)
        code_fault &= going
        if len(begun := rows[has_phase & ~going]):
            self._begin(begun, now_s)
        self._learn(rows[going], jump[going], usual[going], gap_s[going], code_fault[going])
        self._remember(pairs, combined, view, rows, clock_m, code_fault)
        arc = np.where(has_phase, state["arc"][rows], 0)
        return Arcs(pairs, key, arc, code_fault, int(broken.sum()) + repaired, repaired)

    def _follow_code(self, pairs: Pairs, rows: Ints, going: Bools) -> Pairs:
        """Applies earlier repairs, and gives the phase any millisecond step that the code alone took."""
        state = self._state
        phase_m = pairs.phase_m + self._step_m
        phase_m -= np.array([state["repair1_m"][rows], state["repair2_m"][rows]]).T
        if going.any():
            change_m = median((pairs.code_m[:, 0] - phase_m[:, 0] - state["divergence_m"][rows])[going])
            step_m = round(change_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
            if step_m and abs(change_m - step_m) < 100:
                self._step_m += step_m
                phase_m += step_m
        return replace(pairs, phase_m=phase_m)

    def _jumps(
        self, combined: _Combinations, view: View | None, rows: Ints, going: Bools, gap_s: Floats
    ) -> tuple[Floats, Floats, Floats, float]:
        """The three combinations less their predictions, their expected and their usual scatter, and
        the receiver clock that was taken out of the third."""
        state = self._state
        free_m, wide_lane, range_m = combined
        jump = np.empty((len(rows), 3))
        jump[:, 0] = free_m - state["free_m"][rows] - state["free_rate"][rows] * gap_s
        jump[:, 1] = wide_lane - state["wide_lane"][rows]
        range_m = range_m - state["range_m"][rows]
        sine = np.full(len(rows), 0.3)
        if view is not None:
            range_m[(view.issue != state["issue"][rows]) | ~going | ~view.above(_MODELLED_DEG)] = np.nan
            sine = np.fmax(np.sin(view.elevation_rad), 0.08)
        clock_m, spread_m = _common_change(range_m)
        jump[:, 2] = range_m - clock_m

        usual = np.empty_like(jump)
        usual[:, 0] = (0.002 + 0.0001 * gap_s) / np.sqrt(sine)
        usual[:, 1] = 0.2 / np.sqrt(sine)
        usual[:, 2] = np.sqrt(0.004**2 / sine**2 + 0.002**2 * gap_s + (2e-5 * gap_s / sine**2) ** 2)
        scale = np.array([state[name][rows] for name in _SCALES]).T
        sigma = usual * np.sqrt(np.maximum(scale, 1))
        # Until the arc has a rate, the ionosphere's own trend is unknown.
        sigma[:, 0] += np.where(state["epochs"][rows] < 2, 0.002 * gap_s, 0)
        sigma[:, 2] = np.maximum(sigma[:, 2], spread_m)
        jump[~(sigma[:, 2] < _LARGEST_RANGE_SIGMA_M), 2] = np.nan
        return jump, sigma, usual, clock_m

    def _begin(self, rows: Ints, now_s: float) -> None:
        state = self._state
        state["arc"][rows] = self._last_arc + 1 + np.arange(len(rows))
        self._last_arc += len(rows)
        state["began_s"][rows], state["epochs"][rows], state["free_rate"][rows] = now_s, 0, 0
        state["wide_lane"][rows] = np.nan
        # An arc that the ionosphere broke must not be broken again at once.
        recent = now_s - state["seen_s"][rows] < _LONGEST_GAP_S
        state["free_scale"][rows] = np.where(recent, np.minimum(2 * state["free_scale"][rows] + 2, 1000), 4)
        for name in "wide_scale", "range_scale":
            state[name][rows] = np.where(recent, np.maximum(state[name][rows], 4), 4)

    def _learn(self, rows: Ints, jump: Floats, usual: Floats, gap_s: Floats, code_fault: Bools) -> None:
        """Follows the trends, and how much noisier than usual each combination is."""
        state = self._state
        epochs = state["epochs"][rows]
        jump[code_fault, 1] = np.nan
        unknown, squares = np.isnan(jump), (jump / usual) ** 2
        for column, name in enumerate(_SCALES):
            scale = state[name][rows]
            state[name][rows] = (
                scale + np.where(unknown[:, column], 0, squares[:, column] - scale) / _NOISE_MEMORY
            )
        jump[unknown] = 0
        state["free_rate"][rows] += jump[:, 0] / (gap_s + np.minimum((epochs - 1) * gap_s, _RATE_MEMORY_S))
        state["wide_lane"][rows] += jump[:, 1] / np.minimum(epochs + 1, _WIDE_LANE_MEMORY)

    def _remember(
        self,
        pairs: Pairs,
        combined: _Combinations,
        view: View | None,
        rows: Ints,
        clock_m: float,
        fault: Bools,
    ) -> None:
        state, now_s = self._state, pairs.time.seconds
        free_m, wide_lane, range_m = combined
        if math.isnan(clock_m):
            self.forget_ranges()
            clock_m = 0.0
        state["free_m"][rows], state["range_m"][rows] = free_m, range_m - clock_m
        state["wide_lane"][rows] = np.where(state["epochs"][rows] > 0, state["wide_lane"][rows], wide_lane)
        state["divergence_m"][rows] = pairs.code_m[:, 0] - pairs.phase_m[:, 0]
        state["seen_s"][rows] = now_s
        state["good_code_s"][rows[~fault]] = now_s
        state["epochs"][rows] += 1
        if view is not None:
            state["issue"][rows] = view.issue


def _combinations(pairs: Pairs, view: View | None) -> _Combinations:
    """Geometry-free in metres, Melbourne-Wübbena in cycles, and ionosphere-free less the model."""
    (f1, f2), (phase1, phase2), (code1, code2) = pairs.frequency_hz.T, pairs.phase_m.T, pairs.code_m.T
    wide_lane = (f1 * phase1 - f2 * phase2 - (f1 * code1 + f2 * code2) * (f1 - f2) / (f1 + f2)) / LIGHT_M_S
    modelled_m = np.nan if view is None else view.modelled_m
    return phase1 - phase2, wide_lane, pairs.ionosphere_free(pairs.phase_m) - modelled_m


def _common_change(change_m: Floats) -> tuple[float, float]:
    """The receiver clock's share, and the scatter about it, which is large for a moving antenna."""
    change_m = change_m[np.isfinite(change_m)]
    if len(change_m) < 4:
        return np.nan, np.nan
    clock_m = median(change_m)
    return clock_m, 1.48 * median(np.abs(change_m - clock_m))
