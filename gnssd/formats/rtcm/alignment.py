"""Aligns what we send as rovers expect it: time tags to even steps, and the phases of each band for MSM."""

from __future__ import annotations

import math
import statistics
from collections import deque

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.signals import SIGNAL_LIMIT, System, sat_system, signal_band, signal_id
from gnssd.core.time import GpsTime

_STEPS_S = (1, 0.5, 0.2, 0.1, 0.25, 0.05, 0.125, 0.04, 0.025, 0.02, 0.01)  # the usual rates first
_SLACK_S = 0.0025  # an interval may hold a step of the receiver's clock
_ABOUT_A_SECOND_S = 0.9
_REACH_S = 0.05  # the shortest range is 64 ms, and must stay positive
_GUESSED_REACH_S = 0.02

# Those that the others of their band are aligned to (RINEX 3.04, table A23). GPS's 2W stands for 2P.
_REFERENCES = {
    System.GPS: "1C 2P 2W 5I",
    System.GLONASS: "1C 2C",
    System.GALILEO: "1B 5I 6B 7I 8I",
    System.BEIDOU: "1D 2I 5D 6I 7D 7I",
    System.QZSS: "1C 2S 5I 6S",
    System.SBAS: "5I",
}
_IS_REFERENCE = np.zeros((len(System), SIGNAL_LIMIT), bool)
for _system, _names in _REFERENCES.items():
    _IS_REFERENCE[_system, [signal_id(name) for name in _names.split()]] = True

_NOISE_QUARTERS = 0.3  # our choice, as are the rules of the vote below
_KEPT, _LEAST_VOTES, _MAJORITY = 0.9, 2.5, 0.8


class TimeGrid:
    """Follows one stream's rate. A u-blox measures near the whole second, but its clock may then read .992.

    To move a tag is only to change the receiver's clock, if all ranges are moved by as much.
    """

    def __init__(self) -> None:
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._last: tuple[GpsTime, GpsTime] | None = None  # the receiver's tag, and ours

    def tag(self, time: GpsTime) -> GpsTime:
        """The same time may be asked again. One that is far from any step keeps its millisecond."""
        floor = None
        if self._last:
            if time == self._last[0]:
                return self._last[1]
            if (interval_s := time - self._last[0]) > 0:
                self._intervals_s.append(1 if interval_s > _ABOUT_A_SECOND_S else interval_s)
                floor = self._last[1]
        usual_s = statistics.median_low(self._intervals_s or [1])
        tag, reach_s = time.round(0.001), _REACH_S if self._intervals_s else _GUESSED_REACH_S
        for step_s in _STEPS_S:
            if abs(math.remainder(usual_s, step_s)) < _SLACK_S:
                near = time.round(step_s)
                if abs(near - time) < reach_s and (floor is None or near > floor):
                    tag = near
                    break
                reach_s = _GUESSED_REACH_S  # the rate is not the one that it seemed
        self._last = time, tag
        return tag


class PhaseAlignment:
    """Measures the quarter-cycle shifts that a station has left between the signals of one band.

    Two such signals share a carrier. The shift is measured, since senders differ even in its sign.
    """

    def __init__(self) -> None:
        self._votes: dict[
            tuple[int, int], Floats
        ] = {}  # by system and signal: for 0 to 3 quarters, and for none
        self._cycles: dict[tuple[int, int], float] = {}

    @property
    def shifts_any(self) -> bool:
        return any(self._cycles.values())

    def shift_cycles(self, sat: Ints, signal: Ints) -> Floats:
        """What to add to each phase."""
        cycles = np.zeros(len(sat))
        for (system, one), shift in self._cycles.items():
            cycles[(sat_system(sat) == system) & (signal == one)] = shift
        return cycles

    def learn(self, sat: Ints, signal: Ints, phase_cycles: Floats) -> Bools:
        """Takes phases of one epoch, NaN where the half cycle is open. Tells whose shift has changed."""
        before, system, band = self.shift_cycles(sat, signal), sat_system(sat), signal_band(signal)
        rows = np.lexsort((signal, ~_IS_REFERENCE[system, signal], band, sat))
        rows = rows[np.isfinite(phase_cycles[rows])]
        _, first, group = np.unique((sat * SIGNAL_LIMIT + band)[rows], return_index=True, return_inverse=True)
        leads = rows[first][group]
        rows, leads = rows[rows != leads], leads[rows != leads]
        quarters = 4 * (phase_cycles[leads] + before[leads] - phase_cycles[rows])
        clear, votes = abs(quarters - quarters.round()) < _NOISE_QUARTERS, quarters.round().astype(int) % 4
        for key in set(zip(system[rows].tolist(), signal[rows].tolist(), strict=True)):
            own = (system[rows] == key[0]) & (signal[rows] == key[1])
            tally = _KEPT * self._votes.get(key, np.zeros(5))
            self._votes[key] = tally = tally + np.bincount(np.where(clear, votes, 4)[own], minlength=5)
            most = int(tally[:4].argmax())
            if tally[most] >= max(_LEAST_VOTES, _MAJORITY * tally.sum()) and (most or key in self._cycles):
                self._cycles[key] = (0, 0.25, 0.5, -0.25)[most]
        return np.asarray(self.shift_cycles(sat, signal) != before)
