"""Tides, mapping functions, attitude and antennas, against published test values and plain geometry."""

import numpy as np
import pytest

from gnssd.core.geodesy import Geodetic, Site, to_ecef
from gnssd.core.products import Antenna, Pattern, Pole, PreciseClocks
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.earth_tables import read_blq
from gnssd.models.antennas import AntennaStore, combined, variation_m
from gnssd.models.attitude import body_axes, is_off_nominal, wind_up_cycles
from gnssd.models.bodies import sun_and_moon_m
from gnssd.models.precise_clocks import clock_walk_m2_per_s
from gnssd.models.tides import ocean_tide_m, pole_tide_m, solid_tide_m
from gnssd.models.troposphere import NiellMapping
from tests.support.product_text import ONSALA_BLQ, read

SUN_M = np.array([1.5e11, 0, 0])


# The test cases of the IERS Conventions' routine DEHANTTIDEINEL: station, Sun, Moon and displacement.
@pytest.mark.parametrize(
    ("day", "vectors_m"),
    [
        ("2009-04-13", [(4075578.385, 931852.890, 4801570.154), (137859926952, 54228127881, 23509422342),
                        (-179996231.9, -312468450.1, -169288918.6), (0.077004, 0.063041, 0.055166)]),
        ("2012-07-13", [(1112189.660, -4842955.026, 3985352.284), (-54537460436, 130244288385, 56463429032),
                        (300396716.9, 243238281.5, 120548075.9), (-0.020368, 0.056583, -0.075977)]),
    ],
)  # fmt: skip
def test_the_solid_tide_is_that_of_the_iers(day, vectors_m):
    station_m, sun_m, moon_m, expected_m = np.array(vectors_m)
    site = Site(station_m)
    assert solid_tide_m(site, GpsTime.parse(day), sun_m, moon_m) @ site.axes == pytest.approx(
        expected_m, abs=0.002
    )


@pytest.mark.parametrize(
    ("hour", "up_south_west_mm"),
    [(0, (3.513, -1.893, -1.513)), (5, (-1.639, 0.8, 0.695)), (11, (6.926, -0.51, -2.503)),
     (18, (-8.606, 1.637, 3.347))],
)  # fmt: skip
def test_ocean_loading_is_that_of_the_iers_routine_hardisp(hour, up_south_west_mm):
    (loading,) = read(read_blq, ONSALA_BLQ)
    east, north, up = ocean_tide_m(loading, GpsTime.from_calendar(2009, 6, 25, hour, 0, 15)) * 1000
    assert (up, -north, -east) == pytest.approx(up_south_west_mm, abs=0.4)


def test_the_ground_sinks_at_mid_latitudes_where_the_pole_comes_nearer():
    # The secular pole of 2025.0 is at 0.0969 and 0.4070, and the IERS's factor 33 mm an arcsecond.
    pole = Pole(GpsTime.parse("2025-01-01"), 0.0969 + 0.3, 0.4070)
    near, far = (Site(to_ecef(Geodetic.from_degrees(45, lon_deg))) for lon_deg in (0, 180))
    assert pole_tide_m(near, pole) == pytest.approx((0, 0, -0.0099), abs=1e-4)
    assert pole_tide_m(far, pole) == pytest.approx((0, 0, 0.0099), abs=1e-4)


def test_sun_and_moon_are_in_line_from_where_the_eclipse_of_2017_was_greatest():
    site = Site(to_ecef(Geodetic.from_degrees(36.97, -87.67)))
    lines = np.array(sun_and_moon_m(GpsTime.parse("2017-08-21T18:25:50"))) - site.ecef_m
    sun, moon = lines / np.linalg.norm(lines, axis=1, keepdims=True)
    assert np.degrees(np.linalg.norm(sun - moon)) < 0.02
    assert np.degrees(site.look_angles(sun)[1]) == pytest.approx(63.9, abs=0.2)


def test_niells_mapping_has_the_values_of_orekits_test_for_le_mans():
    mapping = NiellMapping(Geodetic.from_degrees(48, 0.2, 68), GpsTime.parse("1994-01-01"))
    hydrostatic, wet, _ = mapping(np.radians([5.0, 90.0]))
    assert (*hydrostatic, *wet) == pytest.approx((10.16, 1, 10.75, 1), abs=0.01)


def test_a_satellite_points_z_at_the_earth_and_x_to_the_suns_side():
    axes = body_axes(np.array([[0, 26.6e6, 0]]), SUN_M)
    assert np.array(axes)[:, 0] == pytest.approx(np.array([(1, 0, 0), (0, 0, 1), (0, -1, 0)]), abs=1e-3)


@pytest.mark.parametrize(
    ("beta_deg", "from_noon_deg", "expected"),
    [(1, 1, True), (1, 20, False), (8, 0, False), (8, 175, True), (8, 160, False), (15, 180, False)],
)
def test_attitude_is_off_nominal_in_the_shadow_and_in_a_fast_noon_turn(beta_deg, from_noon_deg, expected):
    beta, angle = np.radians([beta_deg, from_noon_deg])
    position_m = 26.56e6 * np.array([[np.cos(angle), np.sin(angle), 0]])
    velocity_m_s = (3874 - 7.2921e-5 * 26.56e6) * np.array([[-np.sin(angle), np.cos(angle), 0]])
    sun_m = 1.5e11 * np.array([np.cos(beta), 0, np.sin(beta)])
    assert is_off_nominal(position_m, velocity_m_s, sun_m).item() is expected


def test_a_quarter_turn_of_a_satellite_overhead_winds_a_quarter_cycle():
    east, north, up = np.eye(3)[:, None]
    # Seen from below, the field of a right-handed wave turns anticlockwise: from north to east on the ground.
    # A sender that is turned that way is ahead in phase, as if it were nearer.
    assert wind_up_cycles(north, east, up, np.eye(3)) == pytest.approx(0)
    assert wind_up_cycles(east, -north, up, np.eye(3)) == pytest.approx(-0.25)


def antenna(**fields):
    return Antenna(**{"model": "A", "step_deg": 45, "patterns": {}} | fields)


def test_an_antennas_two_frequencies_combine_and_the_nearest_stands_in_for_a_missing_one():
    by_azimuth = np.outer([0, 1, 2, 1, 0], [0, 0.01, 0.02])
    l1, l2 = Pattern(np.array([0, 0, 0.09]), by_azimuth), Pattern(np.array([0, 0, 0.12]), by_azimuth)
    calibrated = antenna(patterns={(System.GPS, 1): l1, (System.GPS, 2): l2})
    gps, galileo = combined(calibrated, System.GPS, 1, 2), combined(calibrated, System.GALILEO, 1, 5)
    assert gps.offset_m[2] == pytest.approx(2.5457 * 0.09 - 1.5457 * 0.12, abs=1e-5)
    assert galileo.offset_m[2] == pytest.approx(2.2606 * 0.09 - 1.2606 * 0.12, abs=1e-5)
    rays = np.radians([[180, 90, 359.9], [22.5, 90, 45]])
    assert variation_m(gps.variation_m[None], np.zeros(3, int), *rays) == pytest.approx([0.01, 0.02, 0])


def test_the_calibration_is_the_antennas_own_or_its_types_and_a_satellites_that_of_the_date():
    store, change = AntennaStore(), GpsTime.parse("2016-01-01")
    known = antenna(), antenna(radome="DOME"), antenna(radome="DOME", serial="7")
    old, new = antenna(sat=1, end=change), antenna(sat=1, start=change)
    for each in *known, new, old:
        store.add(each)
    for expected, (radome, serial) in zip(known, [("ELSE", "7"), ("dome", "8"), ("DOME", "7")], strict=True):
        assert (
            store.of_station(StationInfo(antenna_type="a", antenna_radome=radome, antenna_serial=serial))
            is expected
        )
    assert store.of_station(StationInfo(antenna_type="B")) is None
    assert [store.of_satellite(1, change + s) for s in (-1, 0, 1)] == [old, new, new]


def test_each_satellite_clocks_walk_is_measured_from_its_own_table():
    steps_s = np.random.default_rng(0).normal(0, [1e-11, 3e-10], (2000, 2))
    table = PreciseClocks(
        producer="",
        start=GpsTime(0),
        interval_s=300,
        sat=np.array([1, 2]),
        clock_s=(steps_s + 1e-8).cumsum(axis=0),
    )
    assert np.sqrt(300 * clock_walk_m2_per_s(table)) == pytest.approx([0.003, 0.09], rel=0.1)
