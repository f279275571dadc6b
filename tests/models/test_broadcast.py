from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.models.broadcast import EphemerisStore, is_plausible
from gnssd.models.group_delay import group_delays_m
from gnssd.models.orbits import GlonassOrbits, KeplerOrbits
from gnssd.pipeline.products import Products
from tests.support.simulated import AFTERNOON, simulated


def example(system):
    return next(e for e in simulated().ephemerides if sat_system(e.sat) == system)


def store_of(*ephemerides):
    store = EphemerisStore()
    for ephemeris in ephemerides:
        store.add(ephemeris)
    return store


@pytest.mark.parametrize(
    ("system", "hours"), [(System.GPS, 2), (System.GLONASS, 0.5), (System.GALILEO, 4), (System.BEIDOU, 2)]
)
def test_an_ephemeris_ends_with_its_validity_though_no_new_one_comes(system, hours):
    ephemeris = example(system)
    store, sat = store_of(ephemeris), np.array([ephemeris.sat])
    assert store.sky(ephemeris.toe + hours * 3600 - 400).knows(sat).all()
    assert not store.sky(ephemeris.toe + hours * 3600 + 400).knows(sat).any()


@pytest.mark.parametrize("health", [0b1, 0b110, 0b11_0000, 0b1_1000_0000])
def test_any_galileo_health_flag_takes_the_satellite_out(health):
    sick = replace(example(System.GALILEO), health=health)
    assert not store_of(sick).sky(sick.toe + 60).knows(np.array([sick.sat])).any()


def test_gps_takes_the_nearest_ephemeris_and_galileo_the_latest_past_one():
    for system, expected in (System.GPS, 1), (System.GALILEO, 0):
        first = example(system)
        both = first, replace(first, toe=first.toe + 600, iode=1)
        assert store_of(*both).best(first.sat, first.toe + 500) is both[expected]


def test_a_repeated_ephemeris_is_not_new_and_old_ones_are_forgotten():
    ephemeris = example(System.GPS)
    store = store_of(ephemeris)
    assert not store.add(replace(ephemeris, transmitted=None))
    store.forget_before(ephemeris.toe + 86_400)
    assert len(store) == 0


def test_an_empty_record_is_no_orbit():
    assert is_plausible(example(System.GPS))
    assert not is_plausible(replace(example(System.GPS), sqrt_a=0))
    assert not is_plausible(replace(example(System.GLONASS), position_m=(0, 0, 0)))


@pytest.mark.parametrize("system", [System.GPS, System.GLONASS, System.BEIDOU])
def test_the_skys_parabola_matches_the_orbit_at_the_time_of_transmission(system):
    ephemeris = example(system)
    orbits = (GlonassOrbits if system == System.GLONASS else KeplerOrbits)([ephemeris])
    sky = store_of(ephemeris).sky(AFTERNOON)
    position, clock_m = sky.transmitters(AFTERNOON + 0.5, np.array([ephemeris.sat]), np.array([2.4e7]))
    sent = AFTERNOON + (0.5 - (2.4e7 + clock_m[0]) / 299_792_458)
    assert position == pytest.approx(orbits.at(sent).position_m, abs=2e-4)


@pytest.mark.parametrize(
    ("year", "number", "tgd2_s", "is_second"),
    [
        (2025, 11, 3e-9, True),
        (2025, 21, 5e-9, False),
        (2027, 9, 5e-9, True),
        (2027, 11, 3.0000001e-9, False),
        (2027, 11, 0, False),
    ],
)
def test_beidous_generation_follows_the_date_and_then_the_delay_of_b2i(year, number, tgd2_s, is_second):
    time, sat = GpsTime.from_calendar(year, 6, 1), np.array([300 + number])
    dates = {"toe": time, "toc": time, "sat": 300 + number}
    medium = next(e for e in simulated().ephemerides if sat_system(e.sat) == System.BEIDOU and e.i0 > 0.5)
    products = Products()
    products.add(replace(medium, tgd1_s=3e-9, tgd2_s=tgd2_s, **dates))
    sky = products.sky(time + 60)
    assert sky.knows(sat).all()
    assert sky.beidou_2[sat].tolist() == sky.group_delay_known[sat, 7].tolist() == [is_second]
    assert products.precise_sky(time + 60).beidou_2[sat].tolist() == [is_second]


def test_group_delays_vanish_in_the_combination_that_the_clock_refers_to():
    gps = replace(example(System.GPS), tgd1_s=5e-9)
    delay, stated = group_delays_m(gps)
    assert 2.545728 * delay[1] - 1.545728 * delay[2] == pytest.approx(0, abs=1e-5)
    assert delay[1] == pytest.approx(1.49896, abs=1e-5)
    assert not stated[5]
    delay, _ = group_delays_m(replace(example(System.GALILEO), message="INAV", tgd1_s=3e-9, tgd2_s=4e-9))
    assert 2.421977 * delay[1] - 1.421977 * delay[7] == pytest.approx(0, abs=1e-5)
