"""Which copy of an ephemeris is used, by its senders and by the stations' ranges."""

import io
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.signals import System, sat_system
from gnssd.formats.state import Snapshot, read_state
from gnssd.pipeline.cluster.messages import NavigationMessage, decode_navigation, encode_navigation
from gnssd.pipeline.navigation.copies import Verdict
from gnssd.pipeline.navigation.range_check import RangeCheck
from gnssd.pipeline.products import Products
from gnssd.pipeline.saved import Evidence, restore_navigation, save_broadcast, save_navigation
from tests.support.pipeline import high_sat, shifted
from tests.support.senders import NAMES
from tests.support.simulated import AFTERNOON, SITES, simulated

A, B, C, D = NAMES


def run():
    return simulated(NAMES, duration_s=90)


def true_copy(system=System.GPS):
    sat = high_sat(run(), system=system)
    return next(each for each in run().steps[0].ephemerides if each.sat == sat)


def late_clock(ephemeris, metres):
    return replace(ephemeris, af0=ephemeris.af0 + metres / LIGHT_M_S)


def heard(*statements, others=()):
    """Each is a sender and its record. `others` send the ephemerides of all other satellites."""
    products = Products()
    for sender, record in statements:
        products.add(record, sender, live=True)
    disputed = {record.sat for _, record in statements}
    for sender in others:
        for record in run().steps[0].ephemerides:
            if record.sat not in disputed:
                products.add(record, sender, live=True)
    return products


def checked(products, *names, change=lambda name, epoch: epoch, moved_m=0, alone=False, steps=1):
    check = RangeCheck(products.navigation)
    for step in run().steps[:steps]:
        for name in names:
            site = Site(SITES[name].info.antenna_m() + moved_m)
            check.take(name, change(name, step.epochs[name]), site, alone=alone)
    return products


def stored(products, sat):
    return products.ephemerides.around(sat, AFTERNOON, 3 * 86400)


def restarted(products, saved=None):
    Snapshot(saved or save_navigation(products, AFTERNOON)).write(file := io.BytesIO())
    restore_navigation(again := Products(), read_state(file))
    return again


DAMAGE = {
    "clock": lambda e: late_clock(e, 100),
    "least bit of the orbit": lambda e: replace(e, crs=e.crs + 2**-5),
    "toe": lambda e: replace(e, toe=e.toe + 16),
    "day": lambda e: replace(e, toe=e.toe + 86400, toc=e.toc + 86400),
    "toc": lambda e: replace(e, toc=e.toc - 3600),
    "IODE": lambda e: replace(e, iode=e.iode ^ 4),
    "PRN": lambda e: replace(e, sat=40),
    "health": lambda e: replace(e, health=63),
    "accuracy": lambda e: replace(e, accuracy_m=96.0),
    "group delay": lambda e: replace(e, tgd1_s=e.tgd1_s + 2e-8),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_two_senders_outvote_one_that_repeats_itself_in_any_order(damage):
    true = true_copy()
    bad, again = (replace(damage(true), transmitted=AFTERNOON + s) for s in (0, 60))
    for order in permutations([(A, true), (B, bad), (B, again), (C, true)]):
        assert heard(*order).ephemerides.all_around(AFTERNOON, 3 * 86400) == [true]


def test_one_least_bit_does_not_split_the_vote_against_a_gross_error():
    true = true_copy()
    rounded = replace(true, m0=float(f"{true.m0:.11e}"), accuracy_m=2.4, fit_interval_h=0)
    for order in permutations([(A, true), ("file", rounded), (B, late_clock(true, 100))]):
        assert stored(heard(*order), true.sat) in ([true], [rounded])


@pytest.mark.parametrize("error_m", [20, 100, 1e5])
def test_the_ranges_overrule_the_count(error_m):
    true = true_copy()
    bad = late_clock(true, error_m)
    products = heard((A, bad), (B, bad), (C, true), others=[A])
    assert stored(products, true.sat) == [bad]
    assert stored(checked(products, A), true.sat) == [true]


@pytest.mark.parametrize("order", [1, -1])
def test_a_lone_station_chooses_between_its_own_copies_by_its_ranges(order):
    true = true_copy()
    products = heard(*[(A, true), (A, late_clock(true, 8))][::order], others=[A])
    assert stored(checked(products, A, alone=True), true.sat) == [true]


def test_a_whole_system_in_the_wrong_unit_is_used_for_nothing():
    products = Products()
    for each in run().steps[0].ephemerides:
        products.add(replace(each, m0=each.m0 / np.pi) if sat_system(each.sat) == System.BEIDOU else each)
    tracked = np.unique(run().steps[0].epochs[A].sat)
    known = checked(products, A, alone=True).sky(AFTERNOON).knows(tracked)
    assert known.tolist() == (sat_system(tracked) != System.BEIDOU).tolist()


def test_a_satellite_that_all_stations_contradict_is_dropped_though_all_have_sent_it():
    bad = late_clock(true_copy(), 200)
    products = checked(heard(*((name, bad) for name in NAMES), others=NAMES), *NAMES)
    assert not stored(products, bad.sat)


@pytest.mark.parametrize("order", [(B, A), (A, B)])
def test_one_stations_bad_range_condemns_no_orbit(order):
    true = true_copy()

    def change(name, epoch):
        return shifted(epoch, true.sat, code_m=500) if name == B else epoch

    products = checked(heard(("file", true), others=["file"]), *order, change=change, steps=3)
    assert not products.navigation.get(true).checks[B].fits
    assert stored(products, true.sat) == [true]


@pytest.mark.parametrize(
    ("moved_m", "late_s", "code_m"),
    [(30, 0, 0), (100, 0, 0), (5000, 0, 0), (0, 0.1, 0), (0, 1, 0), (0, 30, 0), (0, 0, LIGHT_M_S / 1000)],
)
def test_a_wrong_position_time_or_millisecond_condemns_nothing_even_at_a_lone_station(
    moved_m, late_s, code_m
):
    def change(_, epoch):
        return replace(shifted(epoch, true_copy().sat, code_m=code_m), time=epoch.time + late_s)

    products = checked(heard(others=[A]), A, change=change, moved_m=moved_m, alone=True)
    assert len(products.ephemerides) == len(run().steps[0].ephemerides)


@pytest.mark.parametrize("code_m", [60, LIGHT_M_S / 1000])
@pytest.mark.parametrize("band", [1, 2])
def test_an_error_in_one_code_of_two_is_not_blamed_on_the_orbit(band, code_m):
    def change(_, epoch):
        return shifted(epoch, true_copy().sat, band, code_m)

    products = checked(heard(others=[A]), A, change=change, alone=True)
    assert stored(products, true_copy().sat) == [true_copy()]


def next_issue(ephemeris, metres):
    """Two hours on, as after an upload that moves the clock by so much."""
    (later,) = (e for e in simulated(NAMES, 30, start=AFTERNOON + 7200).ephemerides if e.sat == ephemeris.sat)
    assert later.toe > ephemeris.toe
    return late_clock(later, metres)


def test_a_new_issue_at_odds_with_the_confirmed_one_waits_for_a_second_sender():
    true = true_copy()
    new = next_issue(true, 100)
    for order in permutations([(A, true), (B, true), (B, new)]):
        products = heard(*order)
        assert products.navigation.get(new).verdict is Verdict.HELD
        products.add(new, A, live=True)
        assert stored(products, true.sat) == [true, new]


def test_an_ordinary_upload_and_a_manoeuvre_need_no_second_sender():
    true = true_copy()
    for new in next_issue(true, 3), replace(next_issue(true, 5000), health=63):
        assert stored(heard((A, true), (B, true), (B, new)), true.sat) == [true, new]


def test_a_change_of_health_holds_once_two_senders_have_seen_it_whatever_others_saw_before():
    true = true_copy()
    before, after = replace(true, transmitted=AFTERNOON), replace(true, health=1, transmitted=AFTERNOON + 60)
    products = heard(*((name, before) for name in "abcdef"), ("a", after))
    assert stored(products, true.sat) == [before]
    products.add(after, "b", live=True)
    assert stored(products, true.sat) == stored(heard((A, before), (A, after)), true.sat) == [after]


def test_a_restart_keeps_the_senders_and_the_word_of_the_ranges():
    true = true_copy()
    bad = late_clock(true, 100)
    products = restarted(heard((A, true), (C, true), (B, bad)))
    products.add(bad, B, live=True)
    assert stored(products, true.sat) == [true]
    products = restarted(checked(heard((A, bad), (B, bad), others=[A]), A, C))
    assert products.navigation.get(bad).verdict is Verdict.CONTRADICTED


def test_state_without_senders_opens_and_is_no_second_voice():
    true = true_copy()
    bad = late_clock(true, 100)
    products = restarted(None, save_broadcast([true, bad]))
    for sender, record in (B, bad), (A, true), (C, true):
        products.add(record, sender, live=True)
    assert stored(products, true.sat) == [true]


def test_another_node_comes_to_the_same_verdict_from_the_messages():
    true = true_copy()
    bad = late_clock(true, 100)
    here = checked(heard((A, bad), (B, bad), (C, true), others=[A]), A)
    for order in permutations(map(here.navigation.get, (true, bad))):
        there = Products()
        for copy in order:
            message = NavigationMessage(
                AFTERNOON, copy.record, Evidence(copy.record, copy.senders, copy.checks)
            )
            decode_navigation(encode_navigation(message)).evidence.give_to(there)
        assert stored(there, true.sat) == [true]


def test_a_few_stations_of_a_large_network_do_the_checking():
    products, epoch = heard(others=[A]), run().steps[0].epochs[A]
    check, site = RangeCheck(products.navigation), Site(SITES[A].info.antenna_m())
    for n in range(50):
        check.take(f"S{n}", epoch, site, alone=False)
    assert len(products.navigation.get(true_copy()).checks) <= 12
    assert "S49" not in products.navigation.get(true_copy()).checks


def test_one_wild_range_does_not_cost_a_lone_station_an_ephemeris_that_has_served_it():
    true, steps = true_copy(), simulated(NAMES, duration_s=420).steps
    products = heard((A, true), others=[A])
    check, site = RangeCheck(products.navigation), Site(SITES[A].info.antenna_m())
    for n, step in enumerate(steps):
        check.take(A, shifted(step.epochs[A], true.sat, code_m=500 * (n in (10, 12))), site, alone=True)
        assert stored(products, true.sat) == [true]
