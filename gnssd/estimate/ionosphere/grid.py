"""The field on a grid, as IONEX carries it."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.maps import Grid, TecMap
from gnssd.estimate.ionosphere.field import Field
from gnssd.models.shell import SHELL_HEIGHT_M, lat_lon_rad

# A ray at 10 degrees pierces the shell 13 degrees away, and a rover may be some way from a station.
REACH_DEG = 17.0
_SIGMA_NODES = 14  # along each axis: the uncertainty is smooth, and dear to compute


def grid_for(field: Field, step_deg: float | None, before: Grid | None) -> Grid:
    """It never shrinks while its steps can stay, so that a station's outage does not cut the map."""
    lat_deg, lon_deg = np.degrees(lat_lon_rad(np.array(list(field.stations.values()))))
    grid = Grid.covering(lat_deg, lon_deg, REACH_DEG, step_deg)
    if before is None:
        return grid
    both = before.union(grid)
    return both if np.prod(both.shape) <= 2 * max(np.prod(before.shape), np.prod(grid.shape)) else grid


def render(field: Field, grid: Grid) -> TecMap:
    lats_rad, lons_rad = np.radians(grid.lats_deg), np.radians(grid.lons_deg)
    nodes = np.meshgrid(lats_rad, lons_rad, indexing="ij")
    tecu = field.shell_tecu(nodes[0].ravel(), nodes[1].ravel()).reshape(grid.shape)
    axes = (np.linspace(axis[0], axis[-1], min(len(axis), _SIGMA_NODES)) for axis in (lats_rad, lons_rad))
    few = np.meshgrid(*axes, indexing="ij")
    sigma_tecu = field.shell_sigma_tecu(few[0].ravel(), few[1].ravel()).reshape(few[0].shape)
    rms_tecu = _stretched(_stretched(sigma_tecu.T, len(lats_rad)).T, len(lons_rad))
    return TecMap(field.time, grid, SHELL_HEIGHT_M, tecu, rms_tecu)


def _stretched(rows: Floats, length: int) -> Floats:
    """Linearly, with the ends of each row in place."""
    known = np.arange(rows.shape[1])
    return np.array([np.interp(np.linspace(0, known[-1], length), known, row) for row in rows])
