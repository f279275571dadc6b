from itertools import permutations

import numpy as np

from gnssd.core.ephemeris import KlobucharSet
from gnssd.estimate.klobuchar.fit import Parameters
from gnssd.estimate.klobuchar.refit import IssuedSet
from gnssd.models.klobuchar import NIGHT_ONLY, RESOLUTION, to_bytes, vertical_tecu
from gnssd.pipeline.products import Products
from gnssd.pipeline.saved import restore_navigation, save_navigation
from tests.support.simulated import AFTERNOON

OLD, NEW, DAMAGED = (
    tuple((RESOLUTION * values).tolist())
    for values in (
        [8, -2, -1, 2, 44, -4, -2, 7],
        [9, -2, -1, 2, 45, -7, -2, 11],
        [72, -2, -1, 2, 44, -4, -2, 7],
    )
)


def heard(*statements):
    """Each is a sender, its set, and the seconds after which it came."""
    products = Products()
    for sender, coefficients, later_s in statements:
        products.add(KlobucharSet(coefficients, time=AFTERNOON + later_s), sender)
    return products


def refuted(products, later_s):
    return [
        each.sender for each in products.klobuchar_sets.statements if each.is_refuted(AFTERNOON + later_s)
    ]


def test_a_damaged_set_is_outvoted_and_its_sender_named_in_any_order():
    for later_s in -20, 0, 7200:
        for order in permutations([("A", OLD, 0), ("B", DAMAGED, later_s), ("C", OLD, 5)]):
            products = heard(*order)
            assert {products.broadcast_klobuchar(AFTERNOON + s) for s in (-60, 60, 9000)} == {OLD}
            assert refuted(products, 9000) == ["B"]


def test_an_update_holds_once_a_second_sender_has_it_and_names_no_one():
    before = [(name, OLD, 0) for name in "ABCDE"] + [("A", NEW, 3600)]
    products = heard(*before)
    assert products.broadcast_klobuchar(AFTERNOON + 4000) == OLD
    assert not refuted(products, 7200)
    assert refuted(products, 86400) == ["A"]
    products = heard(*before, ("B", NEW, 7200))
    assert products.broadcast_klobuchar(AFTERNOON + 7200) == NEW
    assert not refuted(products, 86400)


def test_a_lone_senders_update_and_a_files_rounding_go_through():
    rounded = tuple(float(f"{value:.4e}") for value in OLD)
    assert heard(("A", OLD, 0), ("A", NEW, 3600)).broadcast_klobuchar(AFTERNOON + 3600) == NEW
    assert refuted(heard(("A", OLD, 0), ("file", rounded, 0), ("B", DAMAGED, 9)), 60) == ["B"]


def test_the_senders_of_a_set_outlast_a_restart():
    restore_navigation(
        products := Products(), save_navigation(heard(("A", OLD, 0), ("C", OLD, 0)), AFTERNOON)
    )
    products.add(KlobucharSet(DAMAGED, time=AFTERNOON + 7200), "B")
    assert products.broadcast_klobuchar(AFTERNOON + 7200) == OLD


def test_a_broadcast_set_of_zeros_is_none():
    assert heard(("A", OLD, 0), ("A", NIGHT_ONLY, 60)).broadcast_klobuchar(AFTERNOON + 60) == OLD


def test_a_fit_of_zeros_is_issued_as_other_bytes_with_the_same_delays():
    issued = IssuedSet(AFTERNOON, NIGHT_ONLY, "refit", Parameters(NIGHT_ONLY), {}, 8)
    lat_rad, lon_rad = (
        each.ravel() for each in np.meshgrid(np.linspace(-1.5, 1.5, 9), np.linspace(-3, 3, 24))
    )
    for coefficients in issued.coefficients, issued.extended.coefficients:
        assert to_bytes(coefficients[:4] + NIGHT_ONLY[4:]).any()
        given, wanted = (vertical_tecu(each, lat_rad, lon_rad, 0) for each in (coefficients, NIGHT_ONLY))
        assert given.tolist() == wanted.tolist()


def test_each_days_file_gives_its_own_set():
    midnight_s = -AFTERNOON.day_s
    days = [(f"file {n}", each, midnight_s + n * 86400) for n, each in enumerate([OLD, OLD, NEW])]
    assert heard(*days).broadcast_klobuchar(AFTERNOON + 2 * 86400) == NEW
    assert heard(days[0], ("A", NEW, 0)).broadcast_klobuchar(AFTERNOON) == NEW
