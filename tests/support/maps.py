"""Made-up TEC maps."""

import numpy as np

from gnssd.core.maps import Grid, TecMap
from gnssd.core.time import GpsTime

MIDNIGHT = GpsTime.from_calendar(2016, 1, 1)
GRID = Grid(0, 10, 90, 110, 5, 1)


def slope_map(after_s=0, grid=GRID, level=20.0, height_m=450e3, start=MIDNIGHT):
    """`level` at 0 N, 90 E, and more by 0.2 TECU a degree to the north and 0.1 to the east."""
    tecu = level + 0.2 * grid.lats_deg[:, None] + 0.1 * (grid.lons_deg - 90)
    return TecMap(start + after_s, grid, height_m, tecu, np.full(grid.shape, 1.5))
