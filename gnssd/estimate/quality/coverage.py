"""Which signals a station should have received.

No table says which satellite sends what and which of that a receiver is set to track, so it is learnt.
"""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger
from gnssd.core.epoch import Epoch
from gnssd.core.signals import SIGNAL_LIMIT, System, sat_system, signal_id, signal_name
from gnssd.core.time import DAY_S

_MEMORY_S = 3 * DAY_S
_COMMON_SHARE = 0.9


def kind_of(cell: Ints) -> Ints:
    """One number for the system and the signal of a `cell_key`."""
    return sat_system(cell // SIGNAL_LIMIT) * SIGNAL_LIMIT + cell % SIGNAL_LIMIT


def kind_name(kind: int) -> str:
    """Such as "GPS 1C"."""
    return f"{System(kind // SIGNAL_LIMIT).abbreviation} {signal_name(kind % SIGNAL_LIMIT)}"


def parse_kind(name: str) -> int:
    """Raises ValueError for what `kind_name` does not give."""
    system, signal = name.split()
    return [s.abbreviation for s in System].index(system) * SIGNAL_LIMIT + signal_id(signal)


class Coverage:
    def __init__(self) -> None:
        self._cells = Ledger(seen_s=-np.inf)

    def expect(self, epoch: Epoch, visible: Bools) -> tuple[Ints, Floats]:
        """The station's kinds of signal, and on how many satellites each is due. `visible` is by satellite.

        A satellite that was never tracked is due on the signals that nearly all others of its system have.
        """
        cells, now_s = self._cells, epoch.time.seconds
        rows = cells.rows(epoch.keys)
        cells["seen_s"][rows] = now_s
        known = cells.keys[np.abs(now_s - cells["seen_s"]) < _MEMORY_S]
        sat = known // SIGNAL_LIMIT
        kinds, column, senders = np.unique(kind_of(known), return_inverse=True, return_counts=True)
        tracked = np.zeros_like(visible)
        tracked[sat] = True
        fleet, strangers = (
            np.bincount(sat_system(np.flatnonzero(sats)), minlength=len(System))[kinds // SIGNAL_LIMIT]
            for sats in (tracked, visible & ~tracked)
        )
        due = np.bincount(column, visible[sat], len(kinds)) + strangers * (senders >= _COMMON_SHARE * fleet)
        return kinds, due.astype(float)
