"""Corrected orbits and clocks for code ranges, on the broadcast time scale."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import median
from gnssd.core.signals import BAND_HZ, sat_system, signal_band
from gnssd.models.biases import CLOCK_CODES, BiasStore
from gnssd.models.sky import EVERY_SAT, Sky

_FEWEST_SATELLITES = 4


def refine(sky: Sky, corrected: Sky, biases: BiasStore) -> None:
    """Takes each satellite's correction less its system's median.

    A receiver's clock thus stays against the system's time and the broadcast group delays, and does not
    jump when the corrections come or go. Satellites without a correction mix with the others.
    """
    shared = sky.knows(EVERY_SAT) & corrected.knows(EVERY_SAT)
    for system in corrected.orbits:
        sat = np.flatnonzero(shared & (sat_system(EVERY_SAT) == system))
        if len(sat) < _FEWEST_SATELLITES or sky.orbits[system] != "broadcast":
            continue
        codes = CLOCK_CODES[sat_system(sat)]
        first_hz, second_hz = BAND_HZ[system, signal_band(codes)].T
        share = first_hz**2 / (first_hz**2 - second_hz**2)
        first_m, second_m = sky.group_delay_m[sat[:, None], signal_band(codes)].T
        shift_m = (
            share * first_m + (1 - share) * second_m - biases.against_clock(corrected, sat, codes, share)[0]
        )
        shift_m -= median(sky.zenith_range_m(sat) - corrected.zenith_range_m(sat) + shift_m)
        sky.adopt_satellites(corrected, sat, shift_m)
