import numpy as np
import pytest

from gnssd.core.geodesy import Geodetic
from gnssd.models.klobuchar import NIGHT_ONLY, KlobucharRays, to_bytes
from gnssd.models.shell import L1_M_PER_TECU, pierce_point, slant_factor
from gnssd.models.troposphere import nato_delay_m, zenith_delays_m

ZENITH = np.array([np.pi / 2])


def test_klobuchar_gives_the_worked_example_of_its_1987_paper():
    coefficients = 3.82e-8, 1.49e-8, -1.79e-7, 0, 1.43e5, 0, -3.28e5, 1.13e5
    rays = KlobucharRays.of(*np.radians([40, -100]), np.radians([210]), np.radians([20]), 593_100 % 86_400)
    assert rays.delay_m(coefficients) == pytest.approx([23.78], abs=0.03)


def test_klobuchar_has_a_floor_of_five_nanoseconds():
    assert KlobucharRays.of(0, 0, ZENITH, ZENITH, 50_400).delay_m(NIGHT_ONLY) == pytest.approx(
        [1.5], abs=1e-3
    )


def test_coefficients_are_cut_to_signed_bytes():
    assert to_bytes([5 * 2**-30, 1, -1, 0, 40 * 2**11, 0, 0, 0]).tolist() == [5, 127, -128, 0, 40, 0, 0, 0]


def test_the_shell_gives_a_known_pierce_point_and_slant():
    point = pierce_point(*np.radians([50, 10]), np.radians([135]), np.radians([30]))
    assert np.degrees(point).ravel() == pytest.approx([45.580, 16.074], abs=2e-3)
    assert slant_factor(np.radians([30])) == pytest.approx([50.5466 / 29.7190], abs=2e-4)
    assert pytest.approx(0.16237, abs=1e-5) == L1_M_PER_TECU


def test_a_ray_over_the_pole_comes_down_on_the_other_side():
    _, lon = pierce_point(*np.radians([88, 10]), np.zeros(1), np.radians([15]))
    assert np.degrees(lon) == pytest.approx([-170])


@pytest.mark.parametrize(("height", "delay"), [(0, 2.4644), (100, 2.4321), (1000, 2.1620), (2000, 1.8959)])
def test_nato_zenith_delay(height, delay):
    assert nato_delay_m(height, ZENITH) == pytest.approx([delay], abs=1e-4)


def test_hydrostatic_delay_at_sea_level_is_2_3_metres():
    assert zenith_delays_m(Geodetic.from_degrees(45, 0))[0] == pytest.approx(2.307, abs=1e-3)
