import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.geodesy import Geodetic, Site, to_ecef, to_geodetic


def test_the_pole_lies_at_the_wgs84_minor_axis():
    assert to_ecef(Geodetic.from_degrees(90, 0))[2] == pytest.approx(6_356_752.3142, abs=1e-4)


@given(st.floats(-90, 90), st.floats(-179, 179), st.floats(-500, 9000))
def test_geodetic_coordinates_survive_the_round_trip(lat, lon, height):
    ecef = to_ecef(Geodetic.from_degrees(lat, lon, height))
    assert to_ecef(to_geodetic(ecef)) == pytest.approx(ecef, abs=1e-5)


def test_azimuth_runs_from_north_through_east():
    azimuth, elevation = Site(np.array([6_378_137.0, 0, 0])).look_angles(np.array([[0, 0, 1.0], [1, 1, 0]]))
    assert np.degrees([*azimuth, *elevation]) == pytest.approx([0, 90, 0, 45])
