"""Detects ranges that drift away from the model: one of them, or all as if the antenna had moved.

A code fix is too noisy to show the metre or two that would mislead a rover. The ionosphere-free phase
shows centimetres, so its changes against the model are summed. The sums fade, since broadcast orbits and
the troposphere also drift, but slowly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ledger, median
from gnssd.core.saved import Saved
from gnssd.core.signals import SAT_LIMIT
from gnssd.core.time import DAY_S
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.integrity.code_shift import (
    GAP_S,
    INTERVAL_S,
    MEMORY_S,
    WITNESS_S,
    CodeShiftWatch,
    fit_shift,
)
from gnssd.estimate.ranges import MASK_DEG
from gnssd.estimate.spp import Fix
from gnssd.models.sky import View

# All of these are tuned, so that sound stations on real days stay well within the limits.
_URGENT_M = 0.15  # a range that has moved so far is judged at once
_ABSENT_S = 600.0  # after which a satellite's pass has ended
_NEW_SITE_M = 0.5
_COORDINATES_M = 2.0  # how wrong they may be, as a standard deviation
_FEWEST_SATELLITES = 5
_TROPOSPHERE_M, _ORBIT_SHARE = 0.04, 0.25  # of a sum: at the zenith, and of the broadcast range error
_RANGE_LIMIT_M = 1.1  # times the root of one plus the broadcast range error squared
_SHIFT_LIMIT_M, _SHIFT_SIGMAS, _CODE_SIGMAS, _ONE_FIX_SIGMAS = 1.0, 4.5, 3.0, 5.0
_RETURNED_M, _FOLLOWED_S = 0.75, 4 * MEMORY_S
_LARGEST_FIX_SIGMA_M = 8.0


@dataclass(frozen=True, slots=True)
class Drift:
    sats: frozenset[int] = frozenset()  # whose ranges have drifted
    doubted: frozenset[int] = frozenset()  # whose ranges have gone half as far in this pass, or further
    steady: frozenset[int] = frozenset()  # the others, once they have been watched for a while
    shift_m: float = 0.0  # above zero, the antenna seems to have moved so far, which is too far
    far: frozenset[int] = frozenset()  # whose ranges have gone twice as far as those of `sats` must

    @property
    def judged(self) -> bool:
        return bool(self.steady or self.shift_m)


class DriftWatch:
    """Tests one station's phases, codes and SPP fixes, and keeps the result in `drift`."""

    def __init__(self) -> None:
        self.drift = Drift()
        self._moved_m = np.zeros(SAT_LIMIT)  # since the last judgement
        self._upset = False  # many satellites have slipped, or their codes have left the phase
        self._start(np.zeros(3))

    def _start(self, site_m: Floats) -> None:
        self._site_m, self._judged_s, self._shifted = site_m, -math.inf, False
        self._sats = Ledger(
            sum_m=0.0, since_s=0.0, seen_s=-np.inf, drifted=False, doubted=False, x=0.0, y=0.0, z=0.0
        )
        self._codes, self._whole_m = CodeShiftWatch(), np.zeros(3)  # the move, by phases and codes together
        # While a shift is young and the phases are unbroken, they follow it far better than the codes.
        self._followed_m: Floats | None = None
        self._followed_s = self._farthest_m = 0.0
        # An error of the coordinates changes each range as its satellite moves on. That is no drift.
        self._offset_m, self._information = np.zeros(3), np.eye(3) / _COORDINATES_M**2
        # The code fixes minus the site: their long mean, and their recent departure from it.
        self._usual_m, self._recent_m = np.zeros(3), np.zeros(3)
        self._fixed_s, self._fix_span_s, self._fix_sigma_m = -math.inf, 0.0, _LARGEST_FIX_SIGMA_M

    def save(self) -> Saved:
        return {
            "site_m": self._site_m,
            "judged_s": self._judged_s,
            "shifted": self._shifted,
            "satellites": self._sats.save(),
            "offset_m": self._offset_m,
            "information": self._information,
            "usual_m": self._usual_m,
            "recent_m": self._recent_m,
            "fixes": [self._fixed_s, self._fix_span_s, self._fix_sigma_m],
        }

    def restore(self, saved: Saved) -> None:
        self._site_m, self._judged_s, self._shifted = saved["site_m"], saved["judged_s"], saved["shifted"]
        self._sats.restore(saved["satellites"])
        self._offset_m[:], self._information[:] = saved["offset_m"], saved["information"]
        self._usual_m[:], self._recent_m[:] = saved["usual_m"], saved["recent_m"]
        self._fixed_s, self._fix_span_s, self._fix_sigma_m = saved["fixes"]
        self._whole_m = self._recent_m.copy()

    def hand_over(self) -> Saved | None:
        """A shift that stands, in plain values, for a node that has none of the phases. For any thread."""
        if not self._shifted:
            return None
        vectors = {"site_m": self._site_m, "usual_m": self._usual_m, "shift_m": self._whole_m}
        return {name: each.tolist() for name, each in vectors.items()} | {"span_s": self._fix_span_s}

    def take_over(self, told: Saved) -> None:
        self._start(np.array(told["site_m"], float))
        self._usual_m[:], self._recent_m[:], self._fix_span_s = (
            told["usual_m"],
            told["shift_m"],
            told["span_s"],
        )
        self._shifted = True

    def update(self, arcs: Arcs, view: View, fix: Callable[[], Fix | None], refuted: bool = False) -> Drift:
        """Takes every epoch. `fix` gives its SPP solution, and is called about twice a minute.

        `refuted` says that the view's site is the survey's, in place of a stated one. That ends no shift,
        since the survey has only followed the ranges.
        """
        if arcs.jump_m is not None:
            self._moved_m[view.sat] += arcs.jump_m
        now_s, moved_m = view.time.seconds, self._moved_m[view.sat]
        upset = arcs.slips + arcs.code_fault.sum() >= max(len(moved_m) / 3, _FEWEST_SATELLITES)
        step_s, newly_upset, self._upset = abs(now_s - self._judged_s), upset and not self._upset, upset
        if step_s >= INTERVAL_S or newly_upset or (np.abs(moved_m) > _URGENT_M).any():
            if not (refuted and self._shifted):
                self._follow_site(view.site.ecef_m)
            if (newly_upset or abs(now_s - self._fixed_s) >= INTERVAL_S) and (solution := fix()):
                self._take_fix(solution, alone=upset or step_s > GAP_S)
            watched = view.above(MASK_DEG) & np.isfinite(view.modelled_m + arcs.pairs.phase_m.sum(axis=1))
            coded = watched & np.isfinite(arcs.pairs.code_m[:, 0])
            if not self._shifted and (shift_m := self._codes.update(arcs[coded], view[coded])) is not None:
                self._shifted, self._recent_m = True, shift_m
            self._judge(view[watched], self._moved_m[view.sat[watched]])
            self._moved_m[:], self._judged_s = 0, now_s
        return self.drift

    def _follow_site(self, site_m: Floats) -> None:
        if math.dist(self._site_m, site_m) > _NEW_SITE_M:
            self._start(site_m)
        self._offset_m -= site_m - self._site_m
        self._site_m = site_m

    def _take_fix(self, fix: Fix, *, alone: bool) -> None:
        """Averages an SPP fix in. With `alone`, the phases cannot tell what has happened, so one fix must."""
        if fix.sigma_m > _LARGEST_FIX_SIGMA_M:
            return
        step_s = min(abs(fix.time.seconds - self._fixed_s), INTERVAL_S * 2)
        self._fixed_s, self._fix_span_s = fix.time.seconds, min(self._fix_span_s + step_s, DAY_S)
        self._fix_sigma_m += (fix.sigma_m - self._fix_sigma_m) * step_s / min(self._fix_span_s, MEMORY_S)
        miss_m = fix.ecef_m - self._site_m - self._usual_m
        sigmas = np.linalg.norm(miss_m - self._recent_m) / max(fix.sigma_m, self._fix_sigma_m)
        if alone and self._fix_span_s > WITNESS_S and sigmas > _ONE_FIX_SIGMAS:
            self._recent_m, self._sats["sum_m"][:], self._moved_m[:] = miss_m, 0, np.nan
            return
        if not self._shifted:
            self._usual_m += miss_m * step_s / self._fix_span_s
        self._recent_m += (fix.ecef_m - self._site_m - self._usual_m - self._recent_m) * step_s / MEMORY_S

    def _judge(self, view: View, moved_m: Floats) -> None:
        """Adds to each satellite's sum and tests it. `moved_m` is NaN where the phase has been broken."""
        state, rows, now_s = self._sats, self._sats.rows(view.sat), view.time.seconds
        state.reset(risen := rows[np.abs(now_s - state["seen_s"][rows]) > _ABSENT_S])
        state["since_s"][risen] = now_s
        turned = view.direction - np.array([state[axis][rows] for axis in "xyz"]).T
        seen_last = (state["seen_s"][rows] == self._judged_s) & math.isfinite(self._judged_s)
        moved_m = np.where(seen_last, moved_m + turned @ self._offset_m, np.nan)
        state["seen_s"][rows] = now_s
        for axis, column in zip("xyz", view.direction.T, strict=True):
            state[axis][rows] = column

        step_s, drifted = abs(now_s - self._judged_s), state["drifted"][rows]
        sigma_m = np.hypot(_TROPOSPHERE_M / np.sin(view.elevation_rad), _ORBIT_SHARE * view.sigma_m)
        sum_m = state["sum_m"][rows] * np.where(
            drifted & (not self._shifted), 1, math.exp(-step_s / MEMORY_S)
        )
        if (going := np.isfinite(moved_m)).sum() >= _FEWEST_SATELLITES:
            moved_m -= median(moved_m[going])
            if not self._shifted:
                self._learn_offset(turned[going], moved_m[going], sigma_m[going], step_s)
            sum_m[going] += moved_m[going]
            sum_m -= median(sum_m)
        if self._followed_m is not None:
            change_m = (moved_m + turned @ self._followed_m)[going]
            move_m, move_sigma_m = fit_shift(view.direction[going], change_m, sigma_m[going])
            self._followed_s += step_s
            is_unbroken = math.isfinite(move_sigma_m) and self._followed_s < _FOLLOWED_S
            self._followed_m = self._followed_m + move_m if is_unbroken else None
        size = np.abs(sum_m) / (_RANGE_LIMIT_M * np.hypot(1, view.sigma_m))
        drifted = size > np.where(drifted, 0.5, 1)
        state["sum_m"][rows], state["drifted"][rows] = sum_m, drifted
        state["doubted"][rows] |= size > 0.5
        doubted = state["doubted"][rows]
        steady = ~doubted & (now_s - state["since_s"][rows] >= WITNESS_S)
        sats = [frozenset(view.sat[which].tolist()) for which in (drifted, doubted, steady, size > 2)]
        self.drift = Drift(sats[0], sats[1], sats[2], self._shift_m(view.direction, sum_m, sigma_m), sats[3])

    def _learn_offset(self, turned: Floats, moved_m: Floats, sigma_m: Floats, step_s: float) -> None:
        """Estimates the coordinates' error recursively. Changes are clipped, so a fault teaches little."""
        noise_m = 3 * sigma_m * math.sqrt(step_s / MEMORY_S)
        design = turned - np.average(turned, axis=0, weights=noise_m**-2)
        weighted = design.T / noise_m**2
        self._information += weighted @ design - self._information * min(step_s / DAY_S, 0.5)
        self._offset_m -= np.linalg.solve(self._information, weighted @ moved_m.clip(-noise_m, noise_m))

    def _shift_m(self, direction: Floats, sum_m: Floats, sigma_m: Floats) -> float:
        """The antenna's shift, or 0. The fixes learn what the sums forget: it stands until they deny it."""
        shift_m, shift_sigma_m = fit_shift(direction, sum_m, sigma_m)
        limit_m = max(_SHIFT_LIMIT_M, _SHIFT_SIGMAS * shift_sigma_m)
        self._whole_m = shift_m + self._recent_m if self._followed_m is None else self._followed_m
        phase_m, whole_m = math.hypot(*shift_m), math.hypot(*self._whole_m)
        if not self._shifted:
            self._shifted = phase_m > limit_m or whole_m > _CODE_SIGMAS * self._fix_sigma_m
            self._followed_m = shift_m if phase_m > limit_m else None
            self._followed_s = self._farthest_m = 0
        elif whole_m < self._returned_m(whole_m) and np.isfinite(shift_sigma_m):
            self._shifted, self._recent_m[:], self._sats["sum_m"][:] = False, 0, 0
            self._codes, self._followed_m = CodeShiftWatch(), None
        return max(phase_m, whole_m, _RETURNED_M) * self._shifted

    def _returned_m(self, whole_m: float) -> float:
        """The size at which a shift is over. The phases' error grows, so most of the way back is enough."""
        if self._followed_m is None:
            return _RETURNED_M
        self._farthest_m = max(self._farthest_m, whole_m)
        return min(max(_RETURNED_M, 0.4 * self._farthest_m), 2 * _RETURNED_M)
