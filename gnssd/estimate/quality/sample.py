"""The quality sums of one sampled epoch, signal by signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.signals import SAT_LIMIT, System, sat_system
from gnssd.estimate.quality.completeness import kind_of
from gnssd.estimate.quality.tally import BIN_DEG, BINS, SignalSums, Sum
from gnssd.estimate.quality.tracking import Tracked
from gnssd.models.sky import EVERY_SAT, Sky

_RANGE_M = 24e6  # any will do for an angle


@dataclass(frozen=True, slots=True, eq=False)
class Horizon:
    """Where each satellite stands, indexed by satellite. Angles are NaN without an orbit."""

    azimuth_deg: Floats
    elevation_deg: Floats
    visible: Bools  # above the mask; in a system without orbits, tracked

    @classmethod
    def at(cls, epoch: Epoch, sky: Sky, site: Site | None, mask_deg: float) -> Horizon:
        azimuth_deg, elevation_deg = angles_deg = np.full((2, SAT_LIMIT), np.nan)
        has_orbits = np.zeros(len(System), bool)
        if site:
            sat = np.flatnonzero(sky.locates(EVERY_SAT))
            position_m, _ = sky.transmitters(epoch.time, sat, np.full(len(sat), _RANGE_M))
            angles_deg[:, sat] = np.degrees(site.look_angles(position_m - site.ecef_m))
            has_orbits[sat_system(sat)] = True
        visible = elevation_deg >= mask_deg
        visible[epoch.sat] |= ~has_orbits[sat_system(epoch.sat)]
        return cls(azimuth_deg, elevation_deg, visible)


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    epoch: Epoch
    horizon: Horizon
    tracked: Tracked

    def sums(self, kinds: Ints, expected: Floats) -> SignalSums:
        epoch, tracked = self.epoch, self.tracked
        elevation_deg, counted = self.horizon.elevation_deg[epoch.sat], self.horizon.visible[epoch.sat]
        has_code, has_strength = np.isfinite(epoch.code_m), epoch.snr_dbhz > 0
        has_multipath = np.isfinite(tracked.multipath_m)
        values = np.zeros((len(epoch), len(Sum)))
        values[:, Sum.STRENGTHS] = has_strength
        values[:, Sum.STRENGTH_DBHZ] = np.where(has_strength, epoch.snr_dbhz, 0)
        values[:, Sum.MULTIPATHS] = has_multipath
        values[:, Sum.MULTIPATH_M2] = np.where(has_multipath, tracked.multipath_m**2, 0)
        values[:, Sum.RECEIVED] = has_code
        values[:, Sum.UNMASKED] = has_code & np.isnan(elevation_deg)
        values[:, Sum.PHASES] = tracked.has_phase
        values[:, Sum.SLIPS] = tracked.slipped
        values[:, Sum.MAIN] = tracked.main

        row = np.searchsorted(kinds, kind_of(epoch.keys))
        totals = _add_up(row[counted], values[counted], len(kinds))
        totals[:, Sum.EXPECTED] = expected
        risen = elevation_deg >= 0
        place = row[risen] * BINS + np.minimum(elevation_deg[risen] // BIN_DEG, BINS - 1).astype(np.int64)
        by_elevation = _add_up(place, values[risen, : Sum.EXPECTED], len(kinds) * BINS)
        return SignalSums(kinds, totals, by_elevation.reshape(len(kinds), BINS, Sum.EXPECTED))


def _add_up(row: Ints, values: Floats, rows: int) -> Floats:
    columns = values.shape[1]
    place = row[:, None] * columns + np.arange(columns)
    return np.bincount(place.ravel(), values.ravel(), rows * columns).reshape(rows, columns).astype(float)
