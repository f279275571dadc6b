from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gnssd.core.geodesy import Geodetic, Site, to_ecef
from gnssd.models.tec_maps import TecMaps
from tests.support.maps import MIDNIGHT, slope_map

M_PER_TECU = 0.16237


def look(maps, after_s, elevation_deg=90.0):
    """Delay and sigma in TECU, looking north from 2 N, 100 E."""
    view = SimpleNamespace(
        site=Site(to_ecef(Geodetic.from_degrees(2, 100))),
        time=MIDNIGHT + after_s,
        sat=np.array([1]),
        azimuth_rad=np.zeros(1),
        elevation_rad=np.radians([elevation_deg]),
    )
    return np.ravel(maps.delay_m(view)) / M_PER_TECU


def test_low_ray_takes_the_pierce_point_and_the_slant_factor():
    # At 30 degrees, a ray meets a shell at 450 km 6.012 degrees away, with a slant factor of 1.7008.
    expected = 1.7008 * (20 + 0.2 * 8.012 + 1), 1.7008 * 1.5
    assert look(TecMaps([slope_map()]), 0, 30) == pytest.approx(expected, rel=1e-4)


def test_maps_in_any_order_are_turned_with_the_sun():
    later = slope_map(1200)
    maps = TecMaps([slope_map(1200, level=99), slope_map(), replace(later, tecu=np.full((3, 21), 30.0))])
    assert look(maps, 240)[0] == pytest.approx(0.8 * (20.4 + 0.1 * 11) + 0.2 * 30, rel=1e-4)


@pytest.mark.parametrize(("after_s", "elevation_deg"), [(-1, 90), (601, 90), (300, 10), (300, np.nan)])
def test_no_delay_outside_the_maps(after_s, elevation_deg):
    assert np.isnan(look(TecMaps([slope_map(), slope_map(600)]), after_s, elevation_deg)).all()


def test_missing_day_is_not_bridged():
    grid = replace(slope_map().grid, west_deg=-180, east_deg=180)
    assert np.isnan(look(TecMaps([slope_map(0, grid), slope_map(86_400, grid)]), 600)).all()


@pytest.mark.parametrize("rms_tecu", [None, np.zeros((3, 21)), np.full((3, 21), np.nan)])
def test_missing_rms_is_not_zero(rms_tecu):
    assert look(TecMaps([replace(slope_map(), rms_tecu=rms_tecu)]), 0)[1] == pytest.approx(6.42, rel=1e-4)


def test_forgetting_keeps_the_map_before_the_instant():
    maps = TecMaps(slope_map(after_s) for after_s in (0, 300, 600))
    maps.forget_before(MIDNIGHT + 400)
    assert len(maps) == 2
    assert np.isfinite(look(maps, 400)).all()
