"""Slips and code multipath of every signal, from combinations that need no orbit.

`estimate.arcs` follows only the two signals that the estimators use, and repairs what is counted here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, Rows
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.signals import SAT_LIMIT, cell_key
from gnssd.estimate.pairs import Pairs

# Tuned.
_LONGEST_STEPS = 2.5
_NEW_PASS_S = 600.0  # after this long without phase, a loss of lock is no slip
_LEAST_SPACING_HZ = 50e6  # closer carriers would magnify the phase's noise
_JUMP_M, _JUMP_M_PER_S, _JUMP_SIGMAS = 0.05, 0.001, 5.0
_UNKNOWN_RATE_M_PER_S = 0.002
_NOISE_MEMORY = 8  # samples
_CODE_JUMP_M = 15.0
_CONFIRMING_M = 5.0


@dataclass(frozen=True, slots=True, eq=False)
class Tracked(Rows):
    """A row for each of the epoch's."""

    has_phase: Bools
    main: Bools  # one of the two phases that the estimators use
    slipped: Bools
    multipath_m: Floats  # over an arc, the squares add up to those about the arc's mean; NaN at its start


def multipath_m(code_m: Floats, phase_m: Floats, other_m: Floats, ratio: Floats) -> Floats:
    """The MP combination (Estey and Meertens, 1999). `ratio` is the code's frequency over the other's."""
    return code_m - phase_m - 2 / (ratio**2 - 1) * (phase_m - other_m)


class Tracking:
    def __init__(self) -> None:
        self._state = Ledger(
            seen_s=-np.inf, phase_s=-np.inf, lost_lock=False, phases=0, steps=0, geometry_free_m=np.nan,
            rate_m_s=0.0, noise_m2=0.0, code_m=np.nan, change_m=0.0, count=0, from_mean_m=0.0,
        )  # fmt: skip

    def note_locks(self, epoch: Epoch) -> None:
        """Notes losses of lock. Call it for every epoch, so that none between two samples is missed."""
        if epoch.lli.any():
            rows = self._state.rows(epoch.keys[epoch.lli & LLI_LOST_LOCK > 0])
            self._state["lost_lock"][rows] = True

    def update(self, epoch: Epoch, pairs: Pairs, counted: Bools, interval_s: float) -> Tracked:
        """Tests one sample. Rows that are not `counted` stay out of their arcs' means."""
        state, now_s = self._state, epoch.time.seconds
        rows = state.rows(epoch.keys)
        has_phase = np.isfinite(epoch.phase_cycles) & (epoch.lli & LLI_HALF_CYCLE == 0)
        own, other, main = _phase_rows(epoch, pairs, has_phase)
        # Row -1 stands for a phase that is missing.
        phase_m = np.append(epoch.phase_cycles * LIGHT_M_S / epoch.frequency_hz, np.nan)
        signal, lost_lock = np.append(epoch.signal, 0), np.append(state["lost_lock"][rows], False)
        geometry_free_m = phase_m[own] - phase_m[other]
        dual = np.isfinite(geometry_free_m)
        ratio = np.where(dual, epoch.frequency_hz / epoch.frequency_hz[other], np.nan)
        code_m = multipath_m(epoch.code_m, phase_m[own], phase_m[other], ratio)
        code_m = np.where(dual, code_m, epoch.code_m - phase_m[own])

        phases, step_s = cell_key(signal[own], signal[other]), now_s - state["seen_s"][rows]
        going = (phases == state["phases"][rows]) & (step_s > 0) & (step_s <= _LONGEST_STEPS * interval_s)
        announced = lost_lock[own] | lost_lock[other]
        suspect, jumped = self._phase_jumps(rows, geometry_free_m, np.where(going, step_s, np.nan), announced)
        change_m = code_m - state["code_m"][rows]
        # A receiver may step its code alone, or its phase alone, by whole milliseconds.
        change_m -= np.round(change_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
        # The ionosphere does not move the multipath combination, so a step in both is a slip.
        jumped |= suspect & (np.abs(change_m) > _CONFIRMING_M)
        code_jumped = going & (np.abs(change_m) > _CODE_JUMP_M)
        # The code of some SBAS satellites drifts from their phase by tens of metres a sample.
        drifting = np.abs(change_m - state["change_m"][rows]) < _CODE_JUMP_M
        state["change_m"][rows] = change_m

        # A jump is between two phases. One that is steady against a third is not to blame.
        cleared = np.zeros(len(epoch) + 1, bool)
        cleared[other[going & dual & has_phase & ~jumped]] = True
        found = np.where(dual, jumped & ~cleared[:-1] & ~lost_lock[other], code_jumped & ~drifting)
        resumed = now_s - state["phase_s"][rows] <= max(_NEW_PASS_S, _LONGEST_STEPS * interval_s)
        slipped = has_phase & (found | (lost_lock[:-1] & resumed))

        # A slip that hides in a disturbed ionosphere would pass for metres of multipath.
        unbroken = going & ~(announced | suspect | code_jumped) & np.isfinite(change_m)
        residual_m = self._about_mean(rows, change_m, unbroken, counted & dual & np.isfinite(code_m))
        state["seen_s"][rows], state["phases"][rows], state["code_m"][rows] = now_s, phases, code_m
        state["phase_s"][rows[has_phase]], state["lost_lock"][rows[has_phase]] = now_s, False
        return Tracked(has_phase, main, slipped, residual_m)

    def _phase_jumps(
        self, rows: Ints, geometry_free_m: Floats, step_s: Floats, announced: Bools
    ) -> tuple[Bools, Bools]:
        """Where the geometry-free phase leaves its trend: by more than a quiet ionosphere would make it,
        and by more than it lately has."""
        state = self._state
        steps, rate, noise_m2 = state["steps"][rows], state["rate_m_s"][rows], state["noise_m2"][rows]
        miss_m = geometry_free_m - state["geometry_free_m"][rows] - rate * step_s
        quiet_m = _JUMP_M + (_JUMP_M_PER_S + _UNKNOWN_RATE_M_PER_S * (steps == 0)) * step_s
        limit_m = np.maximum(quiet_m, _JUMP_SIGMAS * np.sqrt(noise_m2))
        jumped, going = np.abs(miss_m) > limit_m, np.isfinite(miss_m)
        steady = going & ~jumped & ~announced
        state["rate_m_s"][rows] = np.where(
            steady, rate + miss_m / step_s / np.minimum(steps + 1, 2), rate * going
        )
        state["steps"][rows] = (steps + steady) * going
        # Jumps count too, up to the limit: else a plasma bubble would be a slip at every sample.
        noise_m2 += (
            np.where(going & ~announced, np.minimum(miss_m**2, limit_m**2) - noise_m2, 0) / _NOISE_MEMORY
        )
        state["noise_m2"][rows], state["geometry_free_m"][rows] = (
            noise_m2 * (going | (steps > 0)),
            geometry_free_m,
        )
        return np.abs(miss_m) > quiet_m, jumped

    def _about_mean(self, rows: Ints, change_m: Floats, unbroken: Bools, usable: Bools) -> Floats:
        """Each value about its arc's running mean (Welford, 1962), without keeping the arc's past."""
        state = self._state
        count = state["count"][rows] * unbroken
        from_mean_m = np.where(count > 0, state["from_mean_m"][rows] + change_m, 0)
        share = count / (count + 1)
        state["count"][rows], state["from_mean_m"][rows] = (count + 1) * usable, from_mean_m * share
        return np.where(usable & (count > 0), from_mean_m * np.sqrt(share), np.nan)


def _phase_rows(epoch: Epoch, pairs: Pairs, has_phase: Bools) -> tuple[Ints, Ints, Bools]:
    """For each row: that of a phase on its carrier, that of one on another, and whether it is a main one."""
    chosen = np.full((SAT_LIMIT, 2), -1)
    found = np.searchsorted(epoch.keys, cell_key(pairs.sat[:, None], pairs.phase_signal))
    chosen[pairs.sat] = np.where(pairs.phase_signal > 0, found, -1)
    first, second = chosen[epoch.sat].T
    frequency_hz, row = np.append(epoch.frequency_hz, np.nan), np.arange(len(epoch))
    from_first_hz, from_second_hz = (np.abs(frequency_hz[n] - epoch.frequency_hz) for n in (first, second))
    own = np.where(
        has_phase, row, np.where(from_first_hz == 0, first, np.where(from_second_hz == 0, second, -1))
    )
    other = np.where(
        from_first_hz > _LEAST_SPACING_HZ, first, np.where(from_second_hz > _LEAST_SPACING_HZ, second, -1)
    )
    return own, other, (row == first) | (row == second)
