"""Detects and repairs cycle slips, and numbers the arcs over which a phase keeps its ambiguity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, Rows
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.groups import Excerpt, Groups
from gnssd.core.saved import Saved
from gnssd.core.signals import SIGNAL_LIMIT
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.slips import is_range_jump, resolve_slip
from gnssd.models.sky import View

# Tuned, as are the noise models in `_jumps`.
_LONGEST_GAP_S = 125.0
_SUSPECT_SIGMAS = 3.5
_CODE_FAULT_SIGMAS = 5.0
_LONGEST_CODE_FAULT_S = 1800.0
_SINGLE_FREQUENCY_JUMP_M = 15.0
_FEWEST_FOR_CLOCK = 4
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
    # The ionosphere-free phase's change since the last epoch, minus the model's and the clock's; or NaN.
    jump_m: Floats | None = None


class ArcTracker:
    """Follows one station's arcs with the geometry-free, Melbourne-Wübbena and ionosphere-free tests."""

    def __init__(self) -> None:
        # The names are keys of the saved state. "free" stands for geometry-free.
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
        """How far it has got. Arc numbers that were saved under another mark may stand for other arcs."""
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
        """Restores the arcs. The next epoch is judged like any other after a gap."""
        self._state.restore(saved["signals"])
        self._last_arc, self._last_s = saved["last_arc"], saved["last_s"]
        self._interval_s, self._step_m = saved["interval_s"], saved["step_m"]

    def forget_ranges(self) -> None:
        """Drops the modelled ranges, for when the site's coordinates change."""
        self._state["range_m"][:] = np.nan

    def update(self, pairs: Pairs, view: View | None) -> Arcs:
        return track_arcs([self], [pairs], [view] if view else None)[0]


def track_arcs(
    trackers: Sequence[ArcTracker], pairs: Sequence[Pairs], views: Sequence[View] | None
) -> list[Arcs]:
    """Updates the arcs of several stations at one time. If it fails, the trackers are as they were."""
    return _Step(trackers, pairs, views).arcs()


class _Step:
    """One epoch of several stations. The state has a row for each of their satellites."""

    def __init__(
        self, trackers: Sequence[ArcTracker], each_pairs: Sequence[Pairs], views: Sequence[View] | None
    ) -> None:
        groups, pairs = Groups.of(each_pairs), Pairs.join(each_pairs)
        self._trackers, self._groups, self._view = trackers, groups, View.join(views) if views else None
        self._now_s = now_s = pairs.time.seconds
        self._key = pairs.sat
        for signal in (*pairs.phase_signal.T, *pairs.code_signal.T):
            self._key = self._key * SIGNAL_LIMIT + signal
        self._state = Excerpt([tracker._state for tracker in trackers], groups, self._key)

        usual_s = groups.spread([min(now_s - each._last_s, each._interval_s) for each in trackers])
        gap_s = now_s - self._state["seen_s"]
        longest_s = np.maximum(_LONGEST_GAP_S, 1.5 * np.minimum(usual_s, 300))
        self._has_phase = np.isfinite(pairs.phase_m[:, 0])
        self._going = self._has_phase & (gap_s > 0) & (gap_s <= longest_s)
        self._announced = pairs.lost_lock | (gap_s > 1.5 * usual_s)
        self._gap_s = np.where(self._going, gap_s, 1)
        self._last_arcs = [tracker._last_arc for tracker in trackers]
        self._steps_m = np.array([tracker._step_m for tracker in trackers])
        self._pairs = self._follow_code(pairs)

    def arcs(self) -> list[Arcs]:
        state, groups, pairs, going = self._state, self._groups, self._pairs, self._going
        combined = _combinations(pairs, self._view)
        jump, sigma, usual, clock_m, range_jump_m = self._jumps(combined)
        broken, repaired = self._repair(jump, sigma)
        if repaired.any():
            combined = _combinations(pairs, self._view)
            jump, sigma, usual, clock_m, range_jump_m = self._jumps(combined)

        jump_m = self._without_slips(range_jump_m, jump, sigma, broken)
        code_fault = np.abs(jump[1]) > _CODE_FAULT_SIGMAS * sigma[1]
        # A fault that outlasts what came before it may be the truth.
        good_s = state["good_code_s"]
        patience_s = np.minimum(np.maximum(good_s - state["began_s"], 60), _LONGEST_CODE_FAULT_S)
        going &= ~broken & ~(code_fault & (self._now_s - good_s > patience_s))
        code_fault &= going
        if len(begun := np.flatnonzero(self._has_phase & ~going)):
            self._begin(begun)
        self._learn(jump, usual, code_fault)
        self._remember(combined, clock_m, code_fault)
        arc = np.where(self._has_phase, state["arc"], 0)
        counts = (groups.sum(rows).astype(int).tolist() for rows in (broken | repaired, repaired))
        return [
            Arcs(own, self._key[rows], arc[rows], code_fault[rows], slips, repairs, jump_m[rows])
            for own, rows, slips, repairs in zip(
                pairs.split(groups.slices), groups.slices, *counts, strict=True
            )
        ]

    def _follow_code(self, pairs: Pairs) -> Pairs:
        """Applies earlier repairs, and gives the phase any millisecond step that the code alone took."""
        state, groups = self._state, self._groups
        phase_m = pairs.phase_m + groups.spread(self._steps_m)[:, None]
        phase_m -= np.array([state["repair1_m"], state["repair2_m"]]).T
        change_m = np.where(self._going, pairs.code_m[:, 0] - phase_m[:, 0] - state["divergence_m"], np.nan)
        if (np.abs(change_m) > LIGHT_MILLISECOND_M / 2).any():
            change_m = groups.median(change_m)
            step_m = np.round(change_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
            for n in np.flatnonzero(np.abs(change_m - step_m) < 100).tolist():
                self._steps_m[n] += step_m[n]
                phase_m[groups.slices[n]] += step_m[n]
        return replace(pairs, phase_m=phase_m)

    def _jumps(self, combined: _Combinations) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Gives a row for each combination: its value minus its prediction, its expected and its usual
        scatter. Then each station's clock, which was taken out of the third; and the third's jumps again,
        with those that are too noisy for a slip test."""
        state, groups, view, gap_s = self._state, self._groups, self._view, self._gap_s
        geometry_free_m, wide_lane, range_m = combined
        jump = np.empty((3, len(gap_s)))
        jump[0] = geometry_free_m - state["free_m"] - state["free_rate"] * gap_s
        jump[1] = wide_lane - state["wide_lane"]
        range_m = range_m - state["range_m"]
        sine = np.full(len(gap_s), 0.3)
        if view is not None:
            range_m[(view.issue != state["issue"]) | ~self._going | ~view.above(_MODELLED_DEG)] = np.nan
            sine = np.fmax(np.sin(view.elevation_rad), 0.08)
        clock_m = groups.median(range_m, _FEWEST_FOR_CLOCK)
        jump[2] = range_m - groups.spread(clock_m)

        usual = np.empty_like(jump)
        usual[0] = (0.002 + 0.0001 * gap_s) / np.sqrt(sine)
        usual[1] = 0.2 / np.sqrt(sine)
        usual[2] = np.sqrt(0.004**2 / sine**2 + 0.002**2 * gap_s + (2e-5 * gap_s / sine**2) ** 2)
        sigma = usual * np.sqrt(np.maximum([state[name] for name in _SCALES], 1))
        # Until the arc has a rate, the ionosphere's own trend is unknown.
        sigma[0] += np.where(state["epochs"] < 2, 0.002 * gap_s, 0)
        # The scatter about the clock is large for a moving antenna.
        sigma[2] = np.maximum(sigma[2], groups.spread(1.48 * groups.median(np.abs(jump[2]))))
        range_jump_m = jump[2].copy()
        jump[2, ~(sigma[2] < _LARGEST_RANGE_SIGMA_M)] = np.nan
        return jump, sigma, usual, clock_m, range_jump_m

    def _without_slips(self, jump_m: Floats, jump: Floats, sigma: Floats, broken: Bools) -> Floats:
        """The jumps of the ionosphere-free phase, without those that may be slips."""
        for n in np.flatnonzero(np.isfinite(jump_m) & (broken | (np.abs(jump_m) > _LARGEST_RANGE_SIGMA_M))):
            if np.isnan(jump[2, n]):  # most of the station's ranges have jumped, which slips do not do
                is_steady = (np.abs(jump[:2, n]) < _SUSPECT_SIGMAS * sigma[:2, n]).all()
                alike = is_steady and not self._announced[n]
            else:
                alike = is_range_jump(jump[:, n], sigma[:, n], self._pairs.frequency_hz[n])
            jump_m[n] = jump_m[n] if alike else np.nan
        return jump_m

    def _repair(self, jump: Floats, sigma: Floats) -> tuple[Bools, Bools]:
        """Returns which arcs are broken, and which were repaired."""
        state, pairs, dual = self._state, self._pairs, np.isfinite(jump[0])
        divergence_m = pairs.code_m[:, 0] - pairs.phase_m[:, 0] - state["divergence_m"]
        broken = self._going & ~dual & (pairs.lost_lock | (np.abs(divergence_m) > _SINGLE_FREQUENCY_JUMP_M))
        repaired = np.zeros_like(broken)
        suspect = self._announced | (np.abs(jump) > _SUSPECT_SIGMAS * sigma).any(axis=0)
        for n in np.flatnonzero(self._going & dual & suspect):
            cycles = resolve_slip(jump[:, n], sigma[:, n], pairs.frequency_hz[n], self._announced[n])
            if cycles is None:
                broken[n] = True
            elif cycles.any():
                repaired[n] = True
                repair_m = cycles * LIGHT_M_S / pairs.frequency_hz[n]
                pairs.phase_m[n] -= repair_m
                state["repair1_m"][n] += repair_m[0]
                state["repair2_m"][n] += repair_m[1]
        return broken, repaired

    def _begin(self, rows: Ints) -> None:
        state, now_s = self._state, self._now_s
        for row, station in zip(rows.tolist(), self._groups.index[rows].tolist(), strict=True):
            self._last_arcs[station] += 1
            state["arc"][row] = self._last_arcs[station]
        state["began_s"][rows], state["epochs"][rows], state["free_rate"][rows] = now_s, 0, 0
        state["wide_lane"][rows] = np.nan
        # An arc that the ionosphere broke must not be broken again at once.
        recent = now_s - state["seen_s"][rows] < _LONGEST_GAP_S
        state["free_scale"][rows] = np.where(recent, np.minimum(2 * state["free_scale"][rows] + 2, 1000), 4)
        for name in "wide_scale", "range_scale":
            state[name][rows] = np.where(recent, np.maximum(state[name][rows], 4), 4)

    def _learn(self, jump: Floats, usual: Floats, code_fault: Bools) -> None:
        """Follows the trends, and how much noisier than usual each combination is."""
        state, gap_s = self._state, self._gap_s
        unknown = np.isnan(jump) | ~self._going
        unknown[1] |= code_fault
        jump[unknown] = 0
        for name, square, skipped in zip(_SCALES, (jump / usual) ** 2, unknown, strict=True):
            state[name] += np.where(skipped, 0, square - state[name]) / _NOISE_MEMORY
        epochs = np.maximum(state["epochs"], 1)
        state["free_rate"] += jump[0] / (gap_s + np.minimum((epochs - 1) * gap_s, _RATE_MEMORY_S))
        state["wide_lane"] += jump[1] / np.minimum(epochs + 1, _WIDE_LANE_MEMORY)

    def _remember(self, combined: _Combinations, clock_m: Floats, fault: Bools) -> None:
        state, pairs = self._state, self._pairs
        geometry_free_m, wide_lane, range_m = combined
        state["free_m"] = geometry_free_m
        state["range_m"] = range_m - self._groups.spread(np.nan_to_num(clock_m))
        state["wide_lane"] = np.where(state["epochs"] > 0, state["wide_lane"], wide_lane)
        state["divergence_m"] = pairs.code_m[:, 0] - pairs.phase_m[:, 0]
        state["seen_s"] = self._now_s
        state["good_code_s"][~fault] = self._now_s
        state["epochs"] += 1
        if self._view is not None:
            state["issue"] = self._view.issue
        for tracker, own_clock_m, last_arc, step_m in zip(
            self._trackers, clock_m.tolist(), self._last_arcs, self._steps_m.tolist(), strict=True
        ):
            if math.isnan(own_clock_m):
                tracker.forget_ranges()
            tracker._interval_s, tracker._last_s = self._now_s - tracker._last_s, self._now_s
            tracker._last_arc, tracker._step_m = last_arc, step_m
        state.store()


def _combinations(pairs: Pairs, view: View | None) -> _Combinations:
    """Geometry-free (m), wide lane (cycles; Melbourne, 1985; Wübbena, 1985), ionosphere-free minus model."""
    (f1, f2), (phase1, phase2), (code1, code2) = pairs.frequency_hz.T, pairs.phase_m.T, pairs.code_m.T
    wide_lane = (f1 * phase1 - f2 * phase2 - (f1 * code1 + f2 * code2) * (f1 - f2) / (f1 + f2)) / LIGHT_M_S
    modelled_m = np.nan if view is None else view.modelled_m
    return phase1 - phase2, wide_lane, pairs.ionosphere_free(pairs.phase_m) - modelled_m
