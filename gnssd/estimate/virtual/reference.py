"""A station's epoch, made ready to be moved and to be compared with others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.epoch import Epoch
from gnssd.core.signals import SIGNAL_LIMIT, sat_system
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.virtual.smoothing import Smoother
from gnssd.models.sky import View

MASK_DEG = 5.0  # below this the troposphere model is off by metres
_GROSS_M = 150.0  # beyond any ionosphere


@dataclass(frozen=True, slots=True, eq=False)
class Reference:
    """The arrays have a row for each of the epoch's. Every satellite of the view is in the epoch."""

    epoch: Epoch
    view: View
    sat_row: Ints
    residual_m: Floats  # smoothed less modelled code; it still has the ionosphere and the clock
    variance_m2: Floats

    @property
    def channel(self) -> Ints:
        """One number for the system and the signal: a receiver has a bias for each."""
        return sat_system(self.epoch.sat) * SIGNAL_LIMIT + self.epoch.signal


def prepare(smoother: Smoother, epoch: Epoch, arcs: Arcs, view: View) -> Reference:
    """Leaves out the satellites that are low or have no ephemeris, and those with an absurd range."""
    miss_m = arcs.pairs.code_m[:, 0] - view.modelled_m
    usable = view.above(MASK_DEG) & np.isfinite(miss_m)
    # A receiver may be whole milliseconds off for a satellite that it has only just found.
    usable[usable] = np.abs(less_medians(miss_m[usable], sat_system(view.sat[usable]))) < _GROSS_M
    kept = np.isin(epoch.sat, view.sat[usable]) & np.isfinite(epoch.frequency_hz)
    epoch = epoch[kept]
    epoch, variance_m2 = smoother.update(
        epoch, arcs, np.searchsorted(view.sat, epoch.sat), view.elevation_rad
    )
    view = view[usable]
    sat_row = np.searchsorted(view.sat, epoch.sat)
    return Reference(epoch, view, sat_row, epoch.code_m - view.modelled_m[sat_row], variance_m2)


def less_medians(values: Floats, group: Ints) -> Floats:
    """Each value less the median of its group. None may be NaN."""
    ordered = values[np.lexsort((values, group))]
    groups = np.sort(group)
    first, after = np.searchsorted(groups, group), np.searchsorted(groups, group, "right")
    return np.asarray(values - (ordered[(first + after - 1) // 2] + ordered[(first + after) // 2]) / 2)
