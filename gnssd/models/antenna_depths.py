"""How far each satellite's antenna is below its centre of mass: all of the offset that code can see."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.signals import SAT_LIMIT, System, sat_system, signal_band
from gnssd.core.time import DAY_S, GpsTime
from gnssd.models.antennas import AntennaStore, combined
from gnssd.models.biases import CLOCK_CODES
from gnssd.models.sky import Sky

_SIGMA_M = 0.15  # of a precise orbit and clock, with the offsets across the antenna's axis left out


class AntennaDepths:
    def __init__(self, antennas: AntennaStore) -> None:
        self._antennas = antennas
        self._made_for: tuple[int, GpsTime] | None = None
        self._depth_m = np.full(SAT_LIMIT, np.nan)

    def lower(self, sky: Sky, sat: Ints) -> None:
        """Moves those satellites to their antennas that have a calibration."""
        depth_m = self._of_day(sky.time.floor(DAY_S))[sat]
        known = np.isfinite(depth_m)
        sky.lower(sat[known], depth_m[known])
        sky.sigma_m[sat[known]] = _SIGMA_M

    def _of_day(self, day: GpsTime) -> Floats:
        if self._made_for != (self._antennas.revision, day):
            self._made_for = self._antennas.revision, day
            self._depth_m[:] = np.nan
            for sat in range(100 * len(CLOCK_CODES)):
                if antenna := self._antennas.of_satellite(sat, day + DAY_S / 2):
                    system = System(sat_system(sat))
                    bands = signal_band(CLOCK_CODES[system]).tolist()
                    self._depth_m[sat] = combined(antenna, system, *bands).offset_m[2]
        return self._depth_m
