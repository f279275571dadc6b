"""ROTI: the standard deviation of the rate of TEC over five minutes (Pi et al., 1997)."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.signals import SAT_LIMIT
from gnssd.core.time import MINUTE_S, GpsTime

INTERVAL_S = 30  # the index depends on the sampling, and published thresholds assume this one
MASK_RAD = np.radians(30)  # multipath dominates below
_WINDOW = 300 // INTERVAL_S
_FEWEST_RATES = 5  # half of the window


class Roti:
    def __init__(self) -> None:
        self.tecu_per_min = np.full(SAT_LIMIT, np.nan)  # by satellite
        self._rates = np.full((_WINDOW, SAT_LIMIT), np.nan)
        self._tecu = np.zeros(SAT_LIMIT)
        self._arc = np.zeros(SAT_LIMIT, np.int64)
        self._seen_s = np.zeros(SAT_LIMIT)
        self._slot = 0

    def update(self, time: GpsTime, sat: Ints, arc: Ints, phase_tecu: Floats) -> None:
        slot = round(time.seconds / INTERVAL_S)
        self._rates[(slot - np.arange(min(abs(slot - self._slot), _WINDOW))) % _WINDOW] = np.nan
        self._slot = slot
        span_s = time.seconds - self._seen_s[sat]
        going = (arc == self._arc[sat]) & (span_s > 0) & (span_s < 2.5 * INTERVAL_S)
        self._rates[slot % _WINDOW, sat[going]] = (
            (phase_tecu - self._tecu[sat])[going] / span_s[going] * MINUTE_S
        )
        self._tecu[sat], self._arc[sat], self._seen_s[sat] = phase_tecu, arc, time.seconds

        enough = sat[np.isfinite(self._rates[:, sat]).sum(axis=0) >= _FEWEST_RATES]
        self.tecu_per_min[:] = np.nan
        if len(enough):
            self.tecu_per_min[enough] = np.nanstd(self._rates[:, enough], axis=0)
