"""The baseline solver on simulated pairs, whose vector is known, and on real ones."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gnssd.core.epoch import LLI_HALF_CYCLE
from gnssd.core.geodesy import enu_axes
from gnssd.core.products import Antenna, Pattern
from gnssd.core.signals import System, signal_band
from gnssd.estimate.baseline.solution import WHOLE_RUN
from gnssd.estimate.baseline.watch import Watch
from gnssd.pipeline.products import Products
from tests.support.baselines import random_slips, real_scene, simulated_scene, solve, with_slips, with_step

GPS = (System.GPS,)


def near():
    return simulated_scene(0.1, 60)


@cache
def clean():
    return solve(near())


def error_m(solution, scene):
    return np.linalg.norm(solution.vector_m - scene.true_m)


def with_epochs(scene, change):
    return scene.with_rover(lambda n, end: replace(end, epoch=change(n, end.epoch)))


def test_a_short_baseline_is_fixed_to_millimetres_with_all_shared_signals():
    whole = clean().whole
    assert whole.fixed
    assert whole.fixed_ambiguities == whole.ambiguities
    assert error_m(whole, near()) < 0.002
    assert whole.enu_m == pytest.approx([0, 99.7, 0], abs=0.2)
    assert {signal.name[:3] for signal in whole.by_signal} == {"GPS", "GAL"}
    assert 0.001 < whole.phase_rms_m < 0.006
    assert (whole.slips, whole.epochs) == (0, 60)


@pytest.mark.slow
def test_a_long_baseline_is_fixed_despite_ionosphere_and_a_clock_step():
    scene = simulated_scene(60, 130, systems=GPS)
    whole = solve(scene).whole
    assert whole.fixed
    assert error_m(whole, scene) < 0.02


def test_glonass_alone_gives_a_float_solution_that_says_so():
    scene = simulated_scene(0.1, 40, systems=(System.GLONASS,))
    whole = solve(scene).whole
    assert (whole.fixed, whole.state, whole.ambiguities) == (False, "float", 0)
    assert np.isnan(whole.ratio)
    assert error_m(whole, scene) < 0.15


@pytest.mark.parametrize(("system", "bands"), [(System.BEIDOU, (2, 6)), (System.GPS, (1,))])
def test_one_system_or_one_frequency_is_enough(system, bands):
    scene = simulated_scene(0.1, 30, systems=(system,))
    scene = with_epochs(scene, lambda _, epoch: epoch[np.isin(signal_band(epoch.signal), bands)])
    whole = solve(scene).whole
    assert whole.fixed
    assert error_m(whole, scene) < 0.006


def test_a_satellite_half_a_cycle_off_is_left_float():
    sat = clean().tracked[0].seen.sat[0]
    scene = with_epochs(near(), lambda _, e: replace(e, phase_cycles=e.phase_cycles + 0.5 * (e.sat == sat)))
    whole = solve(scene.first(20)).whole
    assert whole.fixed
    assert whole.fixed_ambiguities < whole.ambiguities
    assert error_m(whole, scene) < 0.004


def test_phases_that_are_no_whole_cycles_are_not_called_fixed():
    scene = with_epochs(near(), lambda _, e: replace(e, phase_cycles=e.phase_cycles + e.keys * 0.6180339 % 1))
    assert not solve(scene.first(20)).whole.fixed


def test_a_phase_flagged_as_half_cycle_is_left_out():
    sat = clean().tracked[0].seen.sat[0]
    scene = with_epochs(near(), lambda _, e: replace(e, lli=e.lli | LLI_HALF_CYCLE * (e.sat == sat)))
    assert sat not in solve(scene.first(1)).tracked[0].seen.sat


def test_whole_slips_are_found_and_repaired():
    slips = random_slips(clean(), every=2)
    solved = solve(with_slips(near(), slips))
    assert solved.slips() == {slip[:3] for slip in slips}
    assert solved.whole.repaired_slips > 0.9 * len(slips)
    assert solved.whole.vector_m == pytest.approx(clean().whole.vector_m, abs=3e-4)


def test_a_slip_of_half_a_cycle_starts_a_new_arc():
    slip = (*random_slips(clean(), every=10)[0][:3], 0.5)
    solved = solve(with_slips(near(), [slip]).first(20))
    assert (solved.slips(), solved.whole.repaired_slips) == ({slip[:3]}, 0)
    assert error_m(solved.whole, near()) < 0.004


def test_a_receiver_that_restarts_and_a_wild_code_do_no_harm():
    def faulty(n, epoch):
        code_m = epoch.code_m + 300.0 * (epoch.sat == epoch.sat[0]) * (n % 5 == 4)
        return replace(epoch, code_m=code_m, phase_cycles=epoch.phase_cycles + (n > 9) * (epoch.keys + 0.37))

    whole = solve(with_epochs(near(), faulty).first(20)).whole
    assert whole.fixed
    assert error_m(whole, near()) < 0.004


def test_a_stated_position_that_is_kilometres_off_is_put_right():
    scene = near().with_rover(lambda _, end: replace(end, marker_m=end.marker_m + 2000))
    whole = solve(scene.first(20)).whole
    assert whole.fixed
    assert error_m(whole, scene) < 0.004


def test_heights_and_phase_centres_are_taken_off():
    def antenna(up_m):
        pattern = Pattern(np.array([0, 0, up_m]), np.zeros((2, 19)))
        return Antenna(model=str(up_m), step_deg=5, patterns={(System.GPS, 1): pattern})

    low, high = antenna(0.06), antenna(0.15)
    scene = near().first(10)
    plain_m = solve(scene).whole.vector_m
    scene = scene.with_rover(lambda _, end: replace(end, antenna_enu_m=(0.01, 0, 1.5), antenna=high))
    axes = enu_axes(scene.rover[0].marker_m)
    assert axes @ (plain_m - solve(scene).whole.vector_m) == pytest.approx([0.01, 0, 1.5], abs=1e-3)
    scene = replace(scene, base=[replace(end, antenna=low) for end in scene.base])
    assert axes @ (plain_m - solve(scene).whole.vector_m) == pytest.approx([0.01, 0, 1.59], abs=1e-3)


@pytest.mark.slow
def test_the_state_stays_bounded_for_a_day_of_sparse_epochs_and_is_plain_data():
    scene = simulated_scene(0.1, 365, interval_s=300, systems=GPS)
    sizes = []
    for count in 125, 365:
        solved = solve(scene.first(count), close=False)
        sizes.append(len(state := pickle.dumps(solved.solver)))
    assert sizes[1] < 1.6 * sizes[0]
    (whole,) = pickle.loads(state).advance(None).solutions
    assert whole.fixed
    assert whole.fixed_ambiguities > 0.9 * whole.ambiguities > 120
    assert error_m(whole, scene) < 0.001


def test_each_period_is_solved_alone():
    solved = solve(with_step(near(), 20, (0.02, 0, 0)), periods_s=(600, WHOLE_RUN))
    parts = [each for each in solved.solutions if each.period_s == 600]
    assert [part.epochs for part in parts] == [20, 20, 20]
    east_m = [part.displacement_enu_m(near().true_m)[0] for part in parts]
    assert east_m == pytest.approx([0, 0.02, 0.02], abs=0.002)


def test_the_alarm_needs_two_solutions_off_and_ends_with_two_that_are_back():
    watch, whole = Watch(0.01), clean().whole
    standing = []
    for up_m in [0] * 8 + [0.02, 0, 0.009, 0.009, 0.02, 0.02, 0, 0]:
        watch.add(replace(whole, vector_m=whole.vector_m + up_m * whole.axes[2]))
        standing.append(watch.move_enu_m is not None)
    assert (standing, watch.moves) == ([False] * 13 + [True, True, False], 1)


def test_without_orbits_the_solution_is_withheld_with_the_reason():
    solved = solve(replace(near().first(2), products=Products()))
    assert (solved.solutions, solved.solver.withheld) == ([], "no_ephemeris")


def test_a_real_baseline_meets_sinex_and_shows_planted_slips_and_a_step(data):
    scene = real_scene(data, "AREQ", "AREG", 165)
    untouched = solve(scene.first(60))
    assert untouched.whole.fixed
    assert error_m(untouched.whole, scene) < 0.008
    slips = random_slips(untouched, every=3)
    solved = solve(with_slips(scene.first(60), slips))
    assert solved.slips() >= {slip[:3] for slip in slips}
    assert solved.whole.vector_m == pytest.approx(untouched.whole.vector_m, abs=3e-4)
    (alarm,) = solve(with_step(scene, 120, (0, 0, 0.02))).alarms
    assert 0 < (alarm - 120) * 30 <= 1800
