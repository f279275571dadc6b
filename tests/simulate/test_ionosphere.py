import numpy as np
import pytest

from gnssd.simulate.ionosphere import Ionosphere
from tests.support.simulated import AFTERNOON, EVENING, NIGHT

SMOOTH = Ionosphere(np.random.default_rng(0), bubbles=False)
BUBBLY = Ionosphere(np.random.default_rng(0))
LAT, LON = np.radians([13.7, 100.5])


def test_days_have_several_times_the_tec_of_nights():
    assert 3 < SMOOTH.vertical_tecu(NIGHT, LAT, LON) < 12
    assert 30 < SMOOTH.vertical_tecu(AFTERNOON, LAT, LON) < 80


def test_crests_stand_on_either_side_of_a_trough_at_the_dip_equator():
    lat_deg = np.arange(-20, 40)
    slope = np.diff(SMOOTH.vertical_tecu(AFTERNOON + 4 * 3600, np.radians(lat_deg), LON))
    assert lat_deg[1:-1][slope[1:] * slope[:-1] < 0] == pytest.approx([-5, 8, 21], abs=1)


@pytest.mark.parametrize("elevation_deg", [5, 30, 90])
def test_slant_tec_is_the_density_summed_along_the_ray(elevation_deg):
    up = np.array([np.cos(LAT) * np.cos(LON), np.cos(LAT) * np.sin(LON), np.sin(LAT)])
    north = ([0, 0, 1] - up * up[2]) / np.cos(LAT)
    direction = up * np.sin(np.radians(elevation_deg)) + north * np.cos(np.radians(elevation_deg))
    x, y, z = points_m = (6_377e3 * up + np.arange(0, 20_000e3, 2e3)[:, None] * direction).T
    radius_m = np.linalg.norm(points_m, axis=0)
    density = SMOOTH.density_m3(AFTERNOON, np.arcsin(z / radius_m), np.arctan2(y, x), radius_m - 6_371e3)
    slant_tecu = SMOOTH.slant_tecu(AFTERNOON, 6_377e3 * up[None], direction[None])
    assert slant_tecu == pytest.approx(density.sum() * 2e3 / 1e16, rel=0.015)


def test_bubbles_raise_roti_in_the_evening_near_the_equator_only():
    def greatest_roti(start, lat_rad):
        lons = np.radians(np.arange(95, 105, 0.1))
        tecu = [BUBBLY.vertical_tecu(start + s, lat_rad, lons) for s in range(0, 330, 30)]
        return (2 * np.diff(tecu, axis=0)).std(axis=0).max()

    assert greatest_roti(EVENING, LAT) > 0.5
    assert max(greatest_roti(AFTERNOON, LAT), greatest_roti(EVENING, np.radians(40))) < 0.02


def test_bubbles_drift_east_at_100_metres_a_second():
    lons = LON + np.arange(-600, 600) * 1e3 / 6_371e3
    before, after = (
        1 - BUBBLY.vertical_tecu(time, LAT, lons) / SMOOTH.vertical_tecu(time, LAT, lons)
        for time in (EVENING, EVENING + 600)
    )
    misfits = [np.std(after[shift_km : shift_km + 1000] - before[:1000]) for shift_km in range(200)]
    assert np.argmin(misfits) == pytest.approx(60, abs=2)
