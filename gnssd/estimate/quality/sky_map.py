"""Strength, multipath, slips and missing satellites by direction, for a sky plot."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.signals import System, sat_system
from gnssd.estimate.quality.sample import Sample
from gnssd.models.sky import EVERY_SAT

_AZIMUTHS, _ELEVATIONS = 360, 90


class SkyMap:
    """Cells of one degree, so it does not grow with the span. A satellite's first main signal counts."""

    def __init__(self) -> None:
        self._sums = {
            name: np.zeros((2, _AZIMUTHS * _ELEVATIONS), np.float32)
            for name in ("strength", "multipath", "slips", "missing")
        }
        self._systems = np.zeros(len(System), bool)

    def add(self, sample: Sample) -> None:
        epoch, horizon, tracked = sample.epoch, sample.horizon, sample.tracked
        main = np.flatnonzero(tracked.main)
        sat, first = np.unique(epoch.sat[main], return_index=True)
        self._systems[sat_system(epoch.sat)] = True
        absent: Bools = horizon.visible & self._systems[sat_system(EVERY_SAT)]
        absent[epoch.sat] = False
        strength_dbhz = epoch.snr_dbhz[main[first]]
        self._add("strength", sample, sat, np.where(strength_dbhz > 0, strength_dbhz, np.nan))
        self._add("multipath", sample, sat, tracked.multipath_m[main[first]] ** 2)
        for name, marked in (
            ("slips", epoch.sat[tracked.slipped & tracked.main]),
            ("missing", np.flatnonzero(absent)),
        ):
            self._add(name, sample, marked, np.ones(len(marked)))

    def cells(self, name: str) -> tuple[Floats, Floats, Floats]:
        """Azimuth and elevation in degrees, and the mean, of the cells with data. Multipath is squared."""
        count, total = self._sums[name]
        cell = np.flatnonzero(count)
        azimuth_deg, elevation_deg = np.array(np.divmod(cell, _ELEVATIONS), np.float64) + 0.5
        return azimuth_deg, elevation_deg, np.asarray(total[cell] / count[cell], np.float64)

    def _add(self, name: str, sample: Sample, sat: Ints, values: Floats) -> None:
        azimuth_deg, elevation_deg = sample.horizon.azimuth_deg[sat], sample.horizon.elevation_deg[sat]
        kept = (elevation_deg >= 0) & np.isfinite(values)
        column = azimuth_deg[kept].astype(int) % _AZIMUTHS
        cell = column * _ELEVATIONS + np.minimum(elevation_deg[kept].astype(int), _ELEVATIONS - 1)
        count, total = self._sums[name]
        np.add.at(count, cell, 1)
        np.add.at(total, cell, values[kept])
