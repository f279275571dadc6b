"""Finds a baseline's cycle slips with triple differences, and repairs those that are certain."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, Rows, median
from gnssd.core.signals import SAT_LIMIT
from gnssd.estimate.baseline.model import Differences

# Tuned.
_BRIDGED_S, _SPARSEST_S = 150.0, 450.0  # the longest gap within an arc; the second for sparse data
_AGREEING_M = 0.02
_UNBROKEN_CYCLES = 0.25  # half-way to the half cycle that some receivers slip by
_CERTAIN_CYCLES = 0.15
_FEWEST_WITNESSES = 4  # satellites that must bear a repair out


@dataclass(frozen=True, slots=True, eq=False)
class Tracked(Rows):
    """Differences whose phase is repaired, and rid of the clock and of most of its whole cycles."""

    seen: Differences
    arc: Ints
    chain: Ints  # arcs of one group that overlap, directly or through others
    slipped: Bools
    repaired: Bools


class SlipTracker:
    def __init__(self) -> None:
        self.spacing_s = np.inf  # the least between two epochs
        self._last_s = -np.inf
        self._cells = Ledger(arc=0, chain=0, seen_s=-np.inf, cycles=0.0, phase_m=0.0, x=0.0, y=0.0, z=0.0)
        self._count = 0

    def update(self, seen: Differences, offset_m: Floats) -> Tracked:
        """Follows the arcs. `offset_m` is the best guess at the true vector minus the modelled one."""
        cells, now_s = self._cells, seen.time.seconds
        rows = cells.rows(seen.group * SAT_LIMIT + seen.sat)
        self.spacing_s, self._last_s = min(self.spacing_s, abs(now_s - self._last_s)), now_s
        known = self._are_open(now_s)[rows]
        turned = seen.by_vector - np.column_stack([cells[axis][rows] for axis in "xyz"])
        change_m = seen.phase_m - cells["cycles"][rows] * seen.wavelength_m - cells["phase_m"][rows]
        change_m -= turned @ offset_m
        clock_m = _commonest_m(change_m[known]) if known.any() else 0.0
        jump_cycles = (change_m - clock_m) / seen.wavelength_m
        going_on, repaired = _judge(seen, jump_cycles, known)

        fresh_cycles = np.rint((seen.phase_m - clock_m) / seen.wavelength_m)
        cycles = np.where(going_on, cells["cycles"][rows] + np.rint(jump_cycles), fresh_cycles)
        phase_m = seen.phase_m - clock_m - cycles * seen.wavelength_m
        if not going_on.all():
            self._start_arcs(rows, seen.group, going_on)
        cells["seen_s"][rows], cells["cycles"][rows], cells["phase_m"][rows] = now_s, cycles, phase_m
        cells["x"][rows], cells["y"][rows], cells["z"][rows] = seen.by_vector.T
        slipped = repaired | known & ~going_on
        return Tracked(
            replace(seen, phase_m=phase_m), cells["arc"][rows], cells["chain"][rows], slipped, repaired
        )

    def open_arcs(self, now_s: float) -> Ints:
        """The arcs that may yet go on."""
        return np.asarray(self._cells["arc"][self._are_open(now_s)])

    def _are_open(self, now_s: float) -> Bools:
        gap_s = np.clip(1.5 * self.spacing_s, _BRIDGED_S, _SPARSEST_S)
        return np.asarray(np.abs(now_s - self._cells["seen_s"]) <= gap_s)

    def _start_arcs(self, rows: Ints, group: Ints, going_on: Bools) -> None:
        arc, chain, new = self._cells["arc"], self._cells["chain"], rows[~going_on]
        arc[new] = self._count + 1 + np.arange(len(new))
        self._count += len(new)
        for each in np.unique(group[~going_on]):
            members, old = rows[group == each], rows[(group == each) & going_on]
            chain[members] = chain[old].min() if len(old) else arc[members[0]]


def _commonest_m(change_m: Floats) -> float:
    """The change of the clocks. Unlike the median, it holds when half the signals slip at once."""
    near = np.abs(change_m[:, None] - change_m) < _AGREEING_M
    return median(change_m[near[near.sum(axis=1).argmax()]])


def _judge(seen: Differences, jump_cycles: Floats, known: Bools) -> tuple[Bools, Bools]:
    """Which arcs go on, and which of those with a repair."""
    whole = np.rint(jump_cycles)
    fraction = np.abs(jump_cycles - whole)
    quiet = known & (whole == 0) & (fraction < _UNBROKEN_CYCLES)
    near_whole = known & (fraction < _CERTAIN_CYCLES)
    if 2 * (quiet | near_whole).sum() <= known.sum():  # the antenna has moved, or a receiver has restarted
        return np.zeros_like(known), np.zeros_like(known)
    # What moves one band by a fraction, such as the ionosphere, can move another by a whole cycle.
    in_doubt = np.zeros(SAT_LIMIT, bool)
    in_doubt[seen.sat[known & ~near_whole]] = True
    witnessed = len(set(seen.sat[quiet].tolist())) >= _FEWEST_WITNESSES
    certain = near_whole & ~in_doubt[seen.sat] & witnessed
    return certain | quiet & ~seen.flagged, certain & (whole != 0)
