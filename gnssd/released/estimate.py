"""Released names of `gnssd.estimate` that the product no longer uses: most take one station alone."""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.epoch import Epoch
from gnssd.core.groups import Groups
from gnssd.core.time import GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.code_clock import CodeClock, solve_joined_clocks
from gnssd.estimate.ranges import Residuals
from gnssd.estimate.vrs.reference import Reference, prepare_together
from gnssd.estimate.vrs.smoothing import Smoother, smooth
from gnssd.models.sky import View

misses = property(attrgetter("w_tests"))  # of the PPP filter's `Equations`


def solve_clocks(time: GpsTime, residuals: Residuals) -> list[CodeClock]:
    """A weighted mean for each system whose satellites agree."""
    return solve_joined_clocks(time, residuals, np.zeros_like(residuals.sat), 1)[0]


def prepare(smoother: Smoother, epoch: Epoch, arcs: Arcs, view: View) -> Reference:
    """Smooths one station's epoch for a VRS."""
    return prepare_together([smoother], [epoch], [arcs], [view])[0]


def smoother_update(
    self: Smoother, epoch: Epoch, arcs: Arcs, row: Ints, elevation_rad: Floats
) -> tuple[Epoch, Floats]:
    """The smoothed epoch and its codes' variances. `row` gives each cell's place in the arcs."""
    return smooth([self], Groups([len(epoch)]), epoch, arcs.pairs, arcs.arc, row, elevation_rad)
