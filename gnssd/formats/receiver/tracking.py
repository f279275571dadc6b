"""From a receiver's channels to an epoch: which rows count, and which phases have lost lock."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels
from gnssd.formats.receiver.broadcast import CHANNELS

_TAG_ERROR_S = 1e-3


class Locks:
    def __init__(self, step_s: float, longest_s: float, tag_error_s: float = _TAG_ERROR_S) -> None:
        """Lock times are rounded down to `step_s`, and some stop at `longest_s`.

        A gap may be longer than its time tags say by `tag_error_s`.
        """
        self._slack_s, self._longest_s = step_s - tag_error_s, longest_s
        self._last = Ledger(seen_s=np.nan, lock_s=0.0, shifted=False)

    def epoch(self, rows: Epoch, lock_s: Floats, shifted: Bools | None = None) -> Epoch | None:
        """The usable rows in order, with their losses of lock. `shifted` phases have half a cycle added."""
        has_phase = np.isfinite(rows.phase_cycles)
        usable = np.flatnonzero((rows.sat > 0) & (rows.signal > 0) & (has_phase | np.isfinite(rows.code_m)))
        if not len(usable):
            return None
        order = usable[np.unique(rows.keys[usable], return_index=True)[1]]
        phases = order[has_phase[order]]
        shifted = np.zeros(len(rows), bool) if shifted is None else shifted
        lli = rows.lli * has_phase
        lost = self.lost(rows.time.seconds, rows.keys[phases], lock_s[phases], shifted[phases])
        lli[phases[lost]] |= LLI_LOST_LOCK
        return replace(rows, lli=lli).take(order)

    def lost(self, now_s: float, keys: Ints, lock_s: Floats, shifted: Bools) -> Bools:
        """The lock time fell or does not reach back to the last phase, or the half cycle came or went."""
        known, last = self._last.rows(keys), self._last
        gap_s = np.abs(now_s - last["seen_s"][known])
        lost = lock_s < np.minimum(last["lock_s"][known], self._longest_s)
        lost |= lock_s < gap_s - self._slack_s
        lost |= np.isfinite(gap_s) & (shifted != last["shifted"][known])
        last["seen_s"][known], last["lock_s"][known], last["shifted"][known] = now_s, lock_s, shifted
        return np.asarray(lost)


def unknown_satellites(message: str, names: Iterable[object]) -> list[Notice]:
    """For rows whose satellite has no place in the maker's numbering, as we know it."""
    return [
        Notice("unknown_satellite", f"{message} has the unknown satellite {name}, which is left out")
        for name in sorted(set(map(str, names)))
    ]


def learn_channels(channels: GlonassChannels, sat: Ints, channel: Ints) -> None:
    for one, stated in set(zip(sat.tolist(), channel.tolist(), strict=True)):
        if stated in CHANNELS:
            channels.set(one, stated)
