import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.maps import Grid, TecMap
from tests.support.maps import GRID, MIDNIGHT, slope_map


@pytest.mark.parametrize(
    ("lat", "lon", "step", "grid"),
    [
        ([13.7], [100.5], None, Grid(-5, 30, 85, 120, 0.5, 0.5)),
        ([13.7], [100.5], 2, Grid(-10, 30, 80, 120, 2, 2)),
        ([-17, -14], [178, -172], None, Grid(-35, 5, 160, 205, 1, 1)),
        ([79], [12], None, Grid(60, 90, -180, 180, 2.5, 2.5)),
        ([-70, 70, -70, 70], [0, 90, 180, -90], None, Grid(-85, 85, -180, 180, 5, 5)),
    ],
)
def test_covering_grid_is_the_smallest_on_round_edges(lat, lon, step, grid):
    assert Grid.covering(lat, lon, 15, step) == grid


@given(st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 360)), min_size=1, max_size=4))
def test_every_point_within_reach_is_on_the_grid(stations):
    grid = Grid.covering(*np.transpose(stations), 15)
    azimuth, reach = np.linspace(0, 2 * np.pi, 73), np.radians(14.999)
    for lat, lon in np.radians(stations):
        x = np.cos(lat) * np.cos(reach) - np.sin(lat) * np.sin(reach) * np.cos(azimuth)
        z = np.sin(lat) * np.cos(reach) + np.cos(lat) * np.sin(reach) * np.cos(azimuth)
        y = np.sin(reach) * np.sin(azimuth)
        ring = np.degrees([np.arctan2(z, np.hypot(x, y)), lon + np.arctan2(y, x)])
        assert grid.sample(np.ones(grid.shape), *ring) == pytest.approx(1)


@pytest.mark.parametrize("step", [0.25, 7, -1])
def test_step_that_ionex_cannot_hold_is_refused(step):
    with pytest.raises(ValueError, match="grid step"):
        Grid.covering([0], [0], 15, step)


def test_union_goes_the_short_way_across_the_date_line():
    assert Grid(0, 5, 160, 175, 1, 1).union(Grid(5, 11, -175, -170, 2, 2.5)) == Grid(0, 12, 160, 190, 2, 2.5)


def test_larger_grid_keeps_every_value_and_adds_none():
    wide = slope_map().on(Grid(-5, 15, 85, 115, 5, 1))
    assert wide.tecu[1:4, 5:26] == pytest.approx(slope_map().tecu)
    assert np.isfinite(wide.tecu).sum() == np.isfinite(wide.rms_tecu).sum() == 3 * 21


def test_global_grid_without_its_last_meridian_wraps():
    values = np.array([[0.0, 1, 2, 4]] * 2)
    assert Grid(-10, 10, 0, 270, 20, 90).sample(values, np.zeros(1), np.array([-45.0])) == pytest.approx(2)


def test_values_must_have_the_shape_of_the_grid():
    with pytest.raises(ValueError, match="shape"):
        TecMap(MIDNIGHT, GRID, 450e3, np.zeros((21, 3)))
