from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gnssd.core.geodesy import Site
from gnssd.core.ssr import VtecLayer
from gnssd.core.time import GpsTime
from gnssd.models.vtec import crossing, slant_tecu, vtec_delay_m
from tests.support.vtec import LAYER, MODEL

NOON = GpsTime.from_week(2300, 388_800)


def ray(lat_deg, lon_deg, height_m, elevation_deg, azimuth_deg):
    """All on the message's sphere."""
    lat, lon, elevation, azimuth = np.radians([lat_deg, lon_deg, elevation_deg, azimuth_deg])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    level = np.sin(azimuth) * east + np.cos(azimuth) * np.cross(up, east)
    return (6_370_000 + height_m) * up, np.array([np.cos(elevation) * level + np.sin(elevation) * up])


RAY = ray(50, 10, 100, 30, 135)


def test_the_worked_example_gives_its_pierce_point_tec_and_delay():
    lat_rad, lon_rad, _ = crossing(*RAY, 450e3)
    assert np.degrees([*lat_rad, *lon_rad]) == pytest.approx([45.57996, 16.07385], abs=1e-5)
    assert slant_tecu(MODEL, *RAY, NOON) == pytest.approx([50.5466], abs=1e-4)
    view = SimpleNamespace(site=Site(RAY[0]), direction=RAY[1], time=NOON)
    delay_m, sigma_m = vtec_delay_m(MODEL, view)
    assert delay_m == pytest.approx([8.2074], abs=1e-4)
    assert sigma_m == pytest.approx([8.2074 * 2 / 29.7190], abs=1e-4)
    assert vtec_delay_m(replace(MODEL, quality_tecu=0), view)[1] == pytest.approx(0.3 * delay_m)


def test_a_ray_over_the_pole_comes_down_on_the_other_side():
    lat_rad, lon_rad, _ = crossing(*ray(88, 10, 100, 30, 0), 450e3)
    assert np.degrees([*lat_rad, *lon_rad]) == pytest.approx([180 - 88 - 6.01183, -170], abs=1e-5)


def test_the_pattern_follows_the_sun():
    assert slant_tecu(MODEL, *ray(50, -5, 100, 30, 135), NOON + 3600) == pytest.approx([50.5466], abs=1e-4)


def test_layers_add_up_but_not_one_that_is_negative_or_below_the_receiver():
    negative, below = VtecLayer(900e3, 1, 1, (-5, 0, 0, 0)), LAYER._replace(height_m=0)
    model = replace(MODEL, layers=(LAYER, negative, below, LAYER))
    assert slant_tecu(model, *RAY, NOON) == pytest.approx([2 * 50.5466], abs=1e-3)
