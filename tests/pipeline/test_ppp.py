"""Precise point positioning of simulated stations, against the simulator's truth."""

import pickle
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.products import BiasProduct, EstimatedBias
from gnssd.core.signals import System, sat_system, signal_band, signal_id
from gnssd.pipeline.ppp import Ppp
from tests.support.pipeline import shifted
from tests.support.ppp import (
    START,
    SYSTEMS,
    Station,
    antenna,
    antennas,
    epochs,
    lengthened,
    moved,
    orbits,
    orbits_between,
    receiver_bias_s,
    true_bias_s,
    truth_of,
)

SETTLED = 130  # epochs, which cross midnight
L1_SHARE = 1575.42**2 / (1575.42**2 - 1227.6**2)
C1, P1 = signal_id("1C"), signal_id("1W")


def after(count):
    return epochs()[SETTLED : SETTLED + count]


def copy_of(station):
    return deepcopy(station, {id(station.products): station.products, id(station.results): []})


@pytest.fixture(scope="module")
def original():
    station = Station()
    station.take(epochs()[:SETTLED])
    return station


@pytest.fixture
def station(original):
    return copy_of(original)


@pytest.fixture(scope="module")
def undisturbed(original):
    return copy_of(original).take(after(45))


def changes_ns(solutions, undisturbed):
    return np.array([s.clock_s - u.clock_s for s, u in zip(solutions, undisturbed, strict=False) if s]) * 1e9


@pytest.mark.slow
def test_an_hour_gives_position_clock_and_zenith_delay_within_their_sigmas(original):
    last = original.results[-1].solution
    assert np.all(np.abs(original.error_m(last)) < np.minimum(3 * last.sigma_enu_m, 0.05))
    assert abs(original.error_ns(last)) < min(3e9 * last.clock_sigma_s, 0.4)
    assert last.zenith_delay_m == pytest.approx(truth_of(last).zenith_delay_m, abs=0.015)
    assert (last.arc, original.events, last.converged) == (1, [], True)
    assert original.results[0].withheld == "converging"


def test_the_clock_says_which_codes_and_whose_time_it_refers_to(original):
    last = original.results[-1].solution
    assert (last.signals, last.biases, last.products) == ("GPS C1W C2W", "none", "SIM")


@pytest.mark.parametrize("systems", [SYSTEMS, *([system] for system in SYSTEMS[1:])], ids=str)
@pytest.mark.slow
def test_each_system_works_alone_and_together_their_biases_stay_out_of_the_clock(systems):
    station = Station(systems=frozenset(systems))
    last = station.take(epochs()[: 100 if len(systems) > 1 else 160 : 2])[-1]
    assert last.converged
    assert last.system == systems[0]
    assert np.linalg.norm(station.error_m(last)) < (0.04 if len(systems) > 1 else 0.15)
    assert len(systems) == 1 or abs(station.error_ns(last)) < 0.4


@pytest.mark.parametrize("clock", ["quartz", "maser"])
def test_a_quartz_clock_that_steps_keeps_its_ambiguities_even_if_it_is_called_a_maser(clock):
    station = Station("NKAI", clock=clock)
    solutions = station.take(epochs("NKAI")[:80])
    assert np.diff([solution.clock_s for solution in solutions]).min() < -0.9e-3
    assert np.abs(np.diff([station.error_ns(solution) for solution in solutions[55:]])).max() < 0.08
    assert (solutions[-1].arc, station.events) == (1, [])


def test_a_millisecond_step_of_the_code_alone_keeps_the_ambiguities(station, undisturbed):
    # The tag is the receiver's time, so a real step also moves the instant of the measurement.
    def stepped(epoch):
        by_m = epoch.doppler_hz * LIGHT_M_S / epoch.frequency_hz * 1e-3
        return shifted(lengthened(epoch, by_m), code_m=LIGHT_MILLISECOND_M)

    solutions = station.take(map(stepped, after(5)))
    assert changes_ns(solutions, undisturbed) == pytest.approx(1e6, abs=0.01)
    assert (solutions[-1].arc, station.events) == (1, [])


def without_p1(epoch):
    return replace(epoch, code_m=np.where(epoch.signal == P1, np.nan, epoch.code_m))


def test_with_c1_alone_the_satellites_biases_are_applied_and_a_missing_one_is_not_zero():
    gps = [sat for sat in orbits().sat.tolist() if sat < 100]
    large_s = {sat: 3e-9 * np.sin(sat) + 1.5e-9 for sat in gps}
    stated = [
        EstimatedBias(
            sat, None, System.GPS, P1, C1, true_bias_s(sat, C1) - true_bias_s(sat, P1) + large_s[sat], 0
        )
        for sat in gps
    ]
    product = BiasProduct(producer="SIM", start=START - 3600, end=START + 36_000, satellites=tuple(stated))

    def biased(epoch):
        bias_s = np.array([large_s.get(sat, 0) for sat in epoch.sat.tolist()]) * (epoch.signal == C1)
        return without_p1(replace(epoch, code_m=epoch.code_m + LIGHT_M_S * bias_s))

    informed, ignorant = Station(records=[orbits(), *antennas(), product]), Station()
    good, poor = (each.take(map(biased, epochs()[:100:2]))[-1] for each in (informed, ignorant))
    own_ns = 1e9 * L1_SHARE * (receiver_bias_s(System.GPS, C1) - receiver_bias_s(System.GPS, P1))
    assert (good.signals, good.biases, poor.biases) == ("GPS C1C C2W", "applied", "estimated")
    assert informed.error_ns(good) == pytest.approx(own_ns, abs=0.5)
    assert abs(ignorant.error_ns(poor) - own_ns) > 2
    assert poor.clock_sigma_s > max(1e-9, 2 * good.clock_sigma_s)
    assert poor.converged


def test_the_clock_keeps_its_codes_through_a_short_absence_and_then_says_that_they_change(station):
    solutions = station.take([*map(without_p1, after(25)), *after(50)[25:]])
    signals = [solution.signals[4:7] for solution in solutions]
    assert signals == ["C1W"] * 19 + ["C1C"] * 25 + ["C1W"] * 6
    assert solutions[-1].arc > solutions[30].arc > 1
    assert np.linalg.norm(station.error_m(solutions[-1])) < 0.05
    assert abs(station.error_ns(solutions[-1])) < 1.5


def test_new_products_with_another_time_scale_cause_no_restart_and_no_event():
    later = orbits_between(90, None, producer="NEW")
    later = replace(later, clock_s=later.clock_s + 20e-9 + 30e-9 * (sat_system(later.sat) == System.GALILEO))
    systems = frozenset([System.GPS, System.GALILEO])
    station = Station(records=[orbits_between(0, 90), later, *antennas()], clock="maser", systems=systems)
    solutions = station.take(epochs()[:110:2])
    before, last = solutions[43], solutions[-1]
    assert (before.products, last.products, last.arc, station.events) == ("SIM", "NEW", 1, [])
    assert station.error_ns(last) - station.error_ns(before) == pytest.approx(20, abs=0.2)
    assert all(solution.converged for solution in solutions[43:])


def test_it_stops_with_a_reason_when_the_products_end_and_goes_on_when_more_come():
    station = Station(records=antennas())
    station.take(epochs()[:1])
    station.products.add(orbits_between(0, 20))
    station.take(epochs()[1:24])
    station.products.add(orbits_between(20, 60))
    assert station.take(epochs()[24:26])[-1]
    reasons = [result.withheld for result in station.results]
    assert (reasons[0], reasons[23]) == ("no_products", "stale_products")


def test_one_frequency_or_three_satellites_is_a_reason(station):
    first, second = after(2)
    three = np.unique(second.sat)[:3]
    station.take([first[signal_band(first.signal) == 1], second[np.isin(second.sat, three)]])
    assert [result.withheld for result in station.results] == ["one_frequency", "too_few_satellites"]


def test_a_satellite_whose_clock_jumps_is_left_out_and_taken_up_again(station, undisturbed):
    sat = after(1)[0].sat[0]
    arcs = [station.pipeline.process(epoch).arcs for epoch in after(6)]
    # Behind the arcs' back, as when only the precise clock is wrong.
    spoilt = (
        replace(a, pairs=replace(a.pairs, phase_m=a.pairs.phase_m + 0.5 * (a.pairs.sat == sat)[:, None]))
        for a in arcs
    )
    solutions = [station.ppp.update(each, station.info).solution for each in spoilt]
    assert [solution.rejected for solution in solutions] == [1, 1, 0, 0, 0, 0]
    assert solutions[-1].satellites == undisturbed[5].satellites
    assert np.abs(changes_ns(solutions, undisturbed)).max() < 0.1


def test_a_noisy_receiver_is_weighted_down_and_not_rejected():
    random = np.random.default_rng(0)
    station = Station()
    noisy = (replace(e, code_m=e.code_m + random.normal(0, 2.5, len(e))) for e in epochs()[:100])
    solutions = station.take(noisy)
    assert sum(solution.rejected for solution in solutions[50:]) < 5
    assert np.all(np.abs(station.error_m(solutions[-1])) < 4 * solutions[-1].sigma_enu_m)


@pytest.mark.parametrize("position", ["static", "fixed"])
def test_orbits_that_stray_by_a_decimetre_widen_the_sigmas_and_are_no_move(position):
    def strayed(epoch):
        return lengthened(epoch, 0.1 * np.sin((epoch.time - START) / 2500 + epoch.sat**2))

    station = Station(position=position, systems=frozenset(SYSTEMS[::2]))
    last = station.take(map(strayed, epochs()[::4]))[-1]
    assert not station.events
    assert np.linalg.norm(station.error_m(last)) <= 4 * np.linalg.norm(last.sigma_enu_m)


def test_a_jump_of_the_clock_is_one_event_of_its_size(station):
    station.take(lengthened(epoch, 3e-9 * LIGHT_M_S) for epoch in after(10))
    (event,) = station.events
    assert (event.kind, event.time) == ("clock_jump", after(1)[0].time)
    assert event.size == pytest.approx([3e-9], abs=0.1e-9)


def test_a_clock_model_does_not_turn_a_jump_or_a_frequency_step_into_height():
    def disturbed(epoch):
        since_s = epoch.time - START
        return lengthened(epoch, LIGHT_M_S * (2e-9 * (since_s > 2400) + 1e-10 * max(since_s - 3000, 0)))

    station = Station(position="kinematic", clock="maser", systems=frozenset(SYSTEMS[::2]))
    solutions = station.take(map(disturbed, epochs()[:120]))
    assert [event.kind for event in station.events] == ["clock_jump", "frequency_step"]
    assert station.events[1].size == pytest.approx([1e-10], rel=0.05)
    assert max(abs(station.error_m(solution)[2]) for solution in solutions[75:]) < 0.08


@pytest.mark.slow
def test_a_maser_steadies_the_kinematic_height():
    def scatter_m(clock):
        station = Station(position="kinematic", clock=clock)
        return np.diff([station.error_m(solution)[2] for solution in station.take(epochs()[:80])[50:]]).std()

    assert scatter_m("maser") < 0.6 * scatter_m("quartz")


def test_a_kinematic_position_follows_the_antenna_without_an_event():
    def path_m(time):
        return np.array([0.2 * (time - START), np.sin((time - START) / 100), 0])

    station = Station(position="kinematic", systems=frozenset(SYSTEMS[::2]))
    solutions = station.take(moved(epoch, path_m(epoch.time)) for epoch in epochs()[:90])
    assert max(np.linalg.norm(station.error_m(s) - path_m(s.time)) for s in solutions[70:]) < 0.15
    assert not station.events


@pytest.mark.parametrize("move_m", [(0.05, 0, 0), (0, -0.3, 0.2), (120, 0, 0)])
def test_a_sudden_move_is_one_event_and_spares_the_clock(station, undisturbed, move_m):
    solutions = station.take(moved(epoch, move_m) for epoch in after(20))
    (event,) = station.events
    assert event.kind == "antenna_moved"
    assert event.size == pytest.approx(move_m, abs=0.03 + 0.04 * max(move_m))
    assert station.error_m(solutions[-1]) - station.error_m(undisturbed[19]) == pytest.approx(
        move_m, abs=0.04
    )
    assert np.abs(changes_ns(solutions, undisturbed)).max() < 0.25


def test_a_move_while_the_receiver_was_off_is_found(station):
    last = station.take(moved(epoch, (0, 0.4, 0)) for epoch in epochs()[SETTLED + 10 :: 2])[-1]
    assert [event.kind for event in station.events] == ["antenna_moved"]
    assert station.error_m(last) == pytest.approx((0, 0.4, 0), abs=0.1)


def test_an_outage_begins_a_new_arc_but_keeps_the_position(station):
    solutions = station.take(epochs()[SETTLED + 10 :: 2])
    assert (solutions[-1].arc, station.events) == (2, [])
    assert np.linalg.norm(solutions[0].sigma_enu_m) < 0.1


@pytest.mark.parametrize(("wrong_m", "mode"), [(0, "fixed"), (0.7, "static")])
def test_a_fixed_position_is_held_unless_the_phases_refute_it(wrong_m, mode):
    station = Station(position="fixed")
    station.info = replace(station.info, marker_m=tuple(np.add(station.info.marker_m, (wrong_m, 0, 0))))
    last = station.take(epochs()[::5])[-1]
    assert (last.mode, len(station.events)) == (mode, bool(wrong_m))
    assert np.linalg.norm(station.error_m(last)) <= wrong_m / 7


def test_the_marker_is_below_the_antenna_and_a_late_description_is_no_move():
    station = Station()
    station.take(epochs()[:40:2])
    station.info = replace(station.info, antenna_enu_m=(0.3, 0, 1.5))
    station.products.add(antenna((0, 0.2, 0.1)))
    last = station.take(epochs()[40:200:3])[-1]
    assert station.error_m(last) == pytest.approx((-0.3, -0.2, -1.6), abs=0.05)
    assert not station.events


def test_missing_antenna_models_are_told_once_and_do_not_stop_it():
    station = Station(records=[orbits()], position="fixed")
    station.info = replace(station.info, marker_m=None)
    last = station.take(epochs()[:200:4])[-1]
    assert [notice.kind for notice in station.ppp.take_notices()] == ["ppp_model_missing"] * 3
    assert last.mode == "static"
    assert abs(station.error_ns(last)) < 5  # the guess of the satellites' offsets, which have none here
    assert np.linalg.norm(station.error_m(last)) < 0.15


def test_the_state_is_plain_data_from_which_another_filter_goes_on(station, undisturbed):
    saved = pickle.dumps(station.ppp.state)
    assert b"Store" not in saved
    assert b"Products" not in saved
    station.ppp = Ppp("BKOK", station.settings, station.products, pickle.loads(saved))
    assert changes_ns(station.take(after(5)), undisturbed) == pytest.approx(0, abs=1e-6)


def test_a_broken_covariance_starts_the_filter_again(station):
    station.ppp.state.solver._filter.states.covariance *= -1
    solutions = station.take(after(2))
    assert [notice.kind for notice in station.ppp.take_notices()] == ["ppp_restart"]
    assert (solutions[0], solutions[1].arc) == (None, 2)
