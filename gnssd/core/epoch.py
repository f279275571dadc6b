"""One receiver's observations at one instant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.signals import cell_key
from gnssd.core.time import GpsTime

LLI_LOST_LOCK = 1  # the bits of RINEX's loss-of-lock indicator
LLI_HALF_CYCLE = 2

_Column = TypeVar("_Column", Ints, Floats)


@dataclass(frozen=True, slots=True, eq=False)
class Epoch(Rows):
    """A row per satellite and signal, sorted by both and unique. What was not observed is NaN.

    `time` is the receiver's own tag, so it is off by the receiver clock's error.
    Epochs may share their arrays, so none is changed in place.
    """

    time: GpsTime
    sat: Ints
    signal: Ints
    frequency_hz: Floats  # NaN while a GLONASS channel is unknown
    code_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    snr_dbhz: Floats
    lli: Ints  # the RINEX loss-of-lock bits
    clock_steered: bool | None = None  # None where the input does not say

    def __len__(self) -> int:
        return len(self.sat)

    @property
    def keys(self) -> Ints:
        return cell_key(self.sat, self.signal)

    def sharing_layout(self, earlier: Epoch | None) -> Epoch:
        """This epoch with read-only `sat` and `signal`: those of an earlier one, if it has the same rows.

        What depends on the rows alone can then be kept for as long as `sat` is the same object.
        """
        if earlier is not None and self.sat is earlier.sat and self.signal is earlier.signal:
            return self
        if earlier is not None and self.keys.tobytes() == earlier.keys.tobytes():
            return replace(self, sat=earlier.sat, signal=earlier.signal)
        read_only(self.sat)
        read_only(self.signal)
        return self

    def in_order(self) -> Epoch:
        """Sorts the rows, and keeps the first of any that repeat a satellite and signal."""
        keys = self.keys
        if (keys[1:] > keys[:-1]).all():
            return self
        return self.take(np.unique(keys, return_index=True)[1])


def read_only(column: _Column) -> _Column:
    """Makes an array safe for epochs to share."""
    column.flags.writeable = False
    return column
