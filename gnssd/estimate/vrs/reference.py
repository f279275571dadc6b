"""Prepares a reference station's epoch to be displaced to a VRS, and to be compared with others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.epoch import Epoch
from gnssd.core.groups import Groups
from gnssd.core.signals import SAT_LIMIT, SIGNAL_LIMIT, System, sat_system
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.vrs.smoothing import Smoother, smooth
from gnssd.models.sky import View

MASK_DEG = 5.0  # below this the troposphere model is off by metres
_GROSS_M = 150.0  # tuned: beyond any ionosphere


@dataclass(frozen=True, slots=True, eq=False)
class Reference:
    """A smoothed epoch, with a row for each of its cells. Every satellite of the view is in the epoch."""

    epoch: Epoch
    view: View
    sat_row: Ints
    residual_m: Floats  # smoothed minus modelled code; it still has the ionosphere and the clock
    variance_m2: Floats

    @property
    def channel(self) -> Ints:
        """One number for the system and the signal: a receiver has a bias for each."""
        return sat_system(self.epoch.sat) * SIGNAL_LIMIT + self.epoch.signal


def prepare_together(
    smoothers: Sequence[Smoother], epochs: Sequence[Epoch], arcs: Sequence[Arcs], views: Sequence[View]
) -> list[Reference]:
    """Smooths epochs of one time, without satellites that are low, unmodelled, or have an absurd range."""
    epoch, pairs, view = Epoch.join(epochs), Pairs.join([each.pairs for each in arcs]), View.join(views)
    cell_station, station = Groups.of(epochs).index, Groups.of(each.pairs for each in arcs).index
    modelled_m = view.modelled_m
    miss_m = pairs.code_m[:, 0] - modelled_m
    usable = view.above(MASK_DEG) & np.isfinite(miss_m)
    # A receiver may be whole milliseconds off for a satellite that it has only just found.
    clock = station * len(System) + sat_system(view.sat)
    usable[usable] = np.abs(minus_medians(miss_m[usable], clock[usable])) < _GROSS_M

    rows = np.full((len(epochs), SAT_LIMIT), -1)
    rows[station[usable], view.sat[usable]] = np.flatnonzero(usable)
    row = rows[cell_station, epoch.sat]
    kept = np.flatnonzero((row >= 0) & np.isfinite(epoch.frequency_hz))
    cells, sats = (
        Groups(np.bincount(n, minlength=len(epochs)).tolist()) for n in (cell_station[kept], station[usable])
    )
    row, arc = row[kept], np.concatenate([each.arc for each in arcs])
    epoch, variance_m2 = smooth(smoothers, cells, epoch[kept], pairs, arc, row, view.elevation_rad)
    sat_row = (usable.cumsum() - 1)[row] - cells.spread(sats.bounds)
    residual_m = epoch.code_m - modelled_m[row]
    parts = (
        epoch.split(cells.slices, clock_steered=[each.clock_steered for each in epochs]),
        view[usable].split(sats.slices, site=[each.site for each in views]),
    )
    return [
        Reference(own_epoch, own_view, sat_row[own], residual_m[own], variance_m2[own])
        for own_epoch, own_view, own in zip(*parts, cells.slices, strict=True)
    ]


def minus_medians(values: Floats, group: Ints) -> Floats:
    """Each value minus the median of its group. None may be NaN."""
    order = group.argsort(kind="stable")
    groups, medians = Groups.by(group[order]), np.empty_like(values)
    medians[order] = groups.spread(groups.median(values[order]))
    return values - medians
