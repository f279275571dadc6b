"""Completeness of a station's data: its rate of epochs, its gaps, and the signals that it should have."""

from __future__ import annotations

from collections import deque

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger
from gnssd.core.epoch import Epoch
from gnssd.core.signals import SIGNAL_LIMIT, System, sat_system, signal_id, signal_name
from gnssd.core.time import DAY_S, GpsTime

_STEPS = 16  # this and all below are tuned
_STRAY_STEPS = 2  # one epoch out of turn makes two short steps
_MEMORY_S = 3 * DAY_S
_COMMON_SHARE = 0.9


def missing_epochs(step_s: float, interval_s: float) -> int:
    """How many epochs are missing between two that are `step_s` apart."""
    return max(round(step_s / interval_s) - 1, 0) if interval_s else 0


class Cadence:
    """Finds the interval among the shortest recent steps, so a stream that loses most epochs keeps it."""

    def __init__(self) -> None:
        self.interval_s = 0.0  # until the second epoch
        self.gaps = 0
        self.missing_s = 0.0
        self.last: GpsTime | None = None
        self._steps_s: deque[float] = deque(maxlen=_STEPS)

    def add(self, time: GpsTime) -> int:
        """How many epochs are missing before this one."""
        # Rounded, as some receivers' tags follow their clock's drift.
        step_s = round(time - self.last, 2) if self.last else 0
        self.last = time
        if step_s <= 0:
            return 0
        self._steps_s.append(step_s)
        if step_s == self.interval_s:
            return 0
        self.interval_s = sorted(self._steps_s)[min(_STRAY_STEPS, (len(self._steps_s) - 1) // 2)]
        missing = missing_epochs(step_s, self.interval_s)
        self.gaps += missing > 0
        self.missing_s += missing * self.interval_s
        return missing


def kind_of(cell: Ints) -> Ints:
    """One number for the system and the signal of a `cell_key`."""
    return sat_system(cell // SIGNAL_LIMIT) * SIGNAL_LIMIT + cell % SIGNAL_LIMIT


def kind_name(kind: int) -> str:
    """Names a kind of signal, such as "GPS 1C"."""
    return f"{System(kind // SIGNAL_LIMIT).abbreviation} {signal_name(kind % SIGNAL_LIMIT)}"


def parse_kind(name: str) -> int:
    """The inverse of `kind_name`. Raises ValueError for any other text."""
    system, signal = name.split()
    return [s.abbreviation for s in System].index(system) * SIGNAL_LIMIT + signal_id(signal)


class Coverage:
    """Learns which signals to expect: no table says what each satellite sends and a receiver tracks."""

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
