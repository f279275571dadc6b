"""Restores the whole light-milliseconds that messages 1001, 1003, 1009 and 1011 leave out of their ranges."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.time import GpsTime
from gnssd.models.broadcast import EphemerisStore

_TYPICAL_RANGE_M = 2.2e7
_TIDY_EVERY = 100  # ephemerides


class WholeRanges:
    """Works from the ephemerides and the position that the stream has given."""

    def __init__(self) -> None:
        self._ephemerides = EphemerisStore()
        self.antenna_m: Floats | None = None

    def add(self, ephemeris: Ephemeris) -> None:
        if self._ephemerides.add(ephemeris) and len(self._ephemerides) % _TIDY_EVERY == 0:
            self._ephemerides.forget_before(ephemeris.transmitted or ephemeris.toe)

    def whole_m(self, time: GpsTime, sat: Ints, remainder_m: Floats, modulus_m: float) -> Floats:
        """NaN without an orbit. The receiver's clock is taken to be within half the modulus."""
        if self.antenna_m is None:
            return np.full(len(sat), np.nan)
        sky = self._ephemerides.sky(time)
        position_m, clock_m = sky.transmitters(time, sat, np.full(len(sat), _TYPICAL_RANGE_M))
        whole = (np.linalg.norm(position_m - self.antenna_m, axis=1) - clock_m - remainder_m) / modulus_m
        # Taking out the receiver's clock first makes all satellites round the same way.
        clock = np.angle(np.exp(2j * np.pi * whole[np.isfinite(whole)]).sum()) / (2 * np.pi)
        return np.asarray(np.round(whole - clock) * modulus_m)
