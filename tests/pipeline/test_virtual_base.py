"""A virtual base against the simulated receiver that stands at its place."""

import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pyrtcm import RTCMReader

from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import LLI_LOST_LOCK
from gnssd.core.signals import System, sat_system, signal_band
from gnssd.core.station import StationInfo
from gnssd.simulate.network import Network, Options
from tests.support.pipeline import high_sat, shifted
from tests.support.simulated import AFTERNOON, NIGHT, NOISELESS, SITES, Run, simulated
from tests.support.virtual import Rig, double_differences

NAMES = "BKOK", "PTUM", "KNBR", "NKRM"
PTUM_M = SITES["PTUM"].position_m  # 39 km from BKOK
GPS = (System.GPS,)


def clean(**options):
    return simulated(NAMES, 600, 30, **({"ionosphere": 0, "systems": GPS} | NOISELESS | options))


def noisy():
    return simulated(NAMES, 1800, 30, NIGHT, systems=GPS, ionosphere=0, slips_per_hour=0)


def northward(tecu_per_deg):
    """A map whose slant TEC depends on the receiver's latitude alone."""
    return SimpleNamespace(time=AFTERNOON, slant_tecu=lambda rays: tecu_per_deg * np.degrees(rays.lat_rad))


def served(run, *names, at=PTUM_M, field=None, **options):
    rig = Rig(run, *names)
    place, rig.products.field = rig.open(at), field
    rig.play(**options)
    return rig.epochs(place)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def errors(epochs, run, column, name="PTUM", mask_deg=15):
    steps = {step.time: step for step in run.steps}
    return np.concatenate(
        [
            double_differences(e, steps[e.time].epochs[name], column, steps[e.time].truths[name], mask_deg)
            for e in epochs
        ]
    )


def harm_m(run, *names, spoil):
    """By epoch, the most that the spoiling does to a double difference of code."""
    pairs = zip(served(run, *names, spoil=spoil), served(run, *names), strict=True)
    return np.array([np.abs(double_differences(*pair, "code_m")).max() for pair in pairs])


def lost(epoch):
    return epoch.lli & LLI_LOST_LOCK > 0


def messages(data):
    return [message for _, message in RTCMReader(io.BytesIO(data))]


@pytest.mark.parametrize("source", ["BKOK", "NKRM"])
def test_ambiguities_are_whole_numbers_in_every_system(source):
    """NKRM is 180 km away, and its clock is 0.1 ms off. The rover shares the source's clock and weather."""
    rover = replace(SITES["PTUM"], clock=SITES[source].clock)
    network = Network([SITES[source], rover], AFTERNOON, 0, Options(ionosphere=0, **NOISELESS))
    network._weather_rad[:] = 0
    step = network.step(AFTERNOON)
    rig = Rig(Run(network, (step,)), source)
    rig.products.field = northward(0)
    place = rig.open(PTUM_M)
    rig.play()
    (ours,) = rig.epochs(place)
    assert set(sat_system(ours.sat)) == set(range(5))
    cycles = double_differences(ours, step.epochs["PTUM"], "phase_cycles", step.truths["PTUM"], 15)
    assert len(cycles) > 30
    assert np.abs(cycles - cycles.round()).max() < 0.1


def test_at_the_station_itself_the_phases_are_its_own():
    run = simulated(NAMES, 90, 30)
    for ours, own in zip(served(run, "BKOK", at=SITES["BKOK"].position_m), run.epochs("BKOK"), strict=True):
        cycles = double_differences(ours, own, "phase_cycles")
        assert len(cycles) > 80
        assert np.abs(cycles - cycles.round()).max() < 0.01


def test_the_map_delays_the_code_and_advances_the_phase():
    """10 TECU a degree are 3.07 TECU, or 0.498 m on L1, from BKOK to PTUM."""
    sloped, level = (served(clean(), "BKOK", field=northward(slope), end=2)[-1] for slope in (10, 0))
    expected_m = 0.498 * (1575.42e6 / level.frequency_hz) ** 2
    assert sloped.code_m - level.code_m == pytest.approx(expected_m, abs=0.02)
    phase_m = (sloped.phase_cycles - level.phase_cycles) * 299_792_458 / level.frequency_hz
    assert phase_m == pytest.approx(-expected_m, abs=0.003)


def test_a_new_map_comes_in_without_a_step():
    run = simulated(NAMES[:2], 80, 1, ionosphere=0, systems=GPS, **NOISELESS)
    rig = Rig(run, "BKOK")
    place = rig.open(PTUM_M)
    for first, slope in (0, 0), (10, 10):
        rig.products.field = northward(slope)
        rig.play(first, None if first else 10)
    sat = high_sat(run)

    def first_phase(epoch):
        return epoch.phase_cycles[epoch.sat == sat][0]

    pairs = zip(rig.epochs(place), run.epochs("PTUM"), strict=True)
    miss_m = 0.1903 * np.array([first_phase(ours) - first_phase(real) for ours, real in pairs])
    assert miss_m[-1] - miss_m[0] == pytest.approx(-0.498, abs=0.02)
    assert np.abs(np.diff(miss_m)).max() < 0.02


def quiet_twin():
    return simulated(NAMES, 1800, 30, NIGHT, systems=GPS, ionosphere=0, **NOISELESS)


@pytest.mark.slow
def test_smoothing_and_the_other_stations_each_improve_the_code():
    run, truth = noisy(), quiet_twin()
    raw_m = rms(errors(run.epochs("BKOK")[20:], truth, "code_m", "BKOK"))
    alone_m = rms(errors(served(run, "BKOK")[20:], truth, "code_m"))
    assert alone_m < 0.5 * raw_m

    def biased(name, n, epoch):
        return shifted(epoch, high_sat(run), code_m=0.4) if name == "BKOK" else epoch

    alone, together = (
        served(run, *names, spoil=biased)[20:] for names in (["BKOK"], ["BKOK", "KNBR", "NKRM"])
    )
    assert rms(errors(together, truth, "code_m")) < 0.8 * rms(errors(alone, truth, "code_m"))


def test_smoothing_does_not_lag_behind_a_strong_ionosphere():
    run = simulated(("BKOK",), 1800, 30, systems=GPS, **NOISELESS)
    epochs = served(run, "BKOK", at=SITES["BKOK"].position_m)
    assert np.abs(errors(epochs, run, "code_m", "BKOK", 0)).max() < 0.03


def test_a_station_with_one_frequency_serves():
    run = clean()
    epochs = served(run, "BKOK", spoil=lambda name, n, epoch: epoch[signal_band(epoch.signal) == 1])
    assert len(epochs) == len(run.steps)
    assert rms(errors(epochs, run, "code_m")) < 0.1
    assert not lost(epochs[5]).all()


@pytest.mark.parametrize(("code_m", "steps"), [(40, [8]), (10 * LIGHT_MILLISECOND_M, [0]), (25, [0])])
@pytest.mark.slow
def test_a_wild_code_leaves_no_trace(code_m, steps):
    run = clean()

    def spoil(name, n, epoch):
        return shifted(epoch, high_sat(run), code_m=code_m) if n in steps else epoch

    harms_m = harm_m(run, "BKOK", spoil=spoil)
    assert harms_m[2:].max() < 0.05
    assert harms_m.max() < 30


def test_a_step_in_a_satellites_code_is_withheld_for_as_long_as_it_lasts():
    run, sat = clean(), high_sat(clean())
    stepped = served(run, "BKOK", spoil=lambda name, n, epoch: shifted(epoch, sat, code_m=20 * (n >= 10)))
    has_code = [np.isfinite(epoch.code_m[epoch.sat == sat]).any() for epoch in stepped]
    assert has_code == [True] * 10 + [False] * 10


def test_a_neighbour_with_a_bad_satellite_is_not_believed():
    run = clean()

    def spoil(name, n, epoch):
        return shifted(epoch, high_sat(run), code_m=20) if name == "KNBR" else epoch

    assert harm_m(run, "BKOK", "KNBR", spoil=spoil).max() < 0.15


def test_two_close_neighbours_outvote_the_source():
    sites = SITES["BKOK"], SITES["PTUM"], replace(SITES["PTUM"], name="WEST", lon_deg=100.3)
    network = Network(sites, AFTERNOON, 0, clean().network.options)
    run = Run(network, tuple(network.step(AFTERNOON + 30 * n) for n in range(4)))
    rig = Rig(run, "BKOK", "PTUM", "WEST")
    place, sat = rig.open(SITES["BKOK"].position_m), high_sat(run)
    rig.play(end=4, spoil=lambda name, n, epoch: shifted(epoch, sat, code_m=20) if name == "BKOK" else epoch)
    last = rig.epochs(place)[-1]
    assert (np.isnan(last.code_m) == (last.sat == sat)).all()


def test_a_code_that_drifts_from_all_phases_stays_consistent():
    assert (
        harm_m(quiet_twin(), "BKOK", spoil=lambda name, n, epoch: shifted(epoch, code_m=0.1 * n)).max() < 0.05
    )


@pytest.mark.parametrize("band", [1, 2, 5])
def test_an_unflagged_slip_restarts_that_lock_time_only(band):
    run = clean()
    sat = high_sat(run)

    def spoil(name, n, epoch):
        return shifted(epoch, sat, band, phase_cycles=1) if n >= 10 else epoch

    slipped = served(run, "BKOK", spoil=spoil)[10]
    hit = (slipped.sat == sat) & (signal_band(slipped.signal) == band)
    assert hit.any()
    assert lost(slipped)[hit].all()
    assert not lost(slipped)[(slipped.sat != sat) & (slipped.snr_dbhz > 40)].any()


def test_a_clock_step_of_the_code_alone_costs_no_lock():
    run = clean()

    def spoil(name, n, epoch):
        if n < 10:
            return epoch
        return replace(shifted(epoch, code_m=LIGHT_MILLISECOND_M), time=epoch.time + 0.001)

    stepped = served(run, "BKOK", spoil=spoil)[10]
    assert not lost(stepped)[stepped.snr_dbhz > 40].any()
    assert np.isfinite(stepped.phase_cycles).all()


def test_a_change_of_source_restarts_every_lock_time_and_no_epoch_repeats():
    run, rig = clean(), Rig(clean(), "BKOK", "KNBR")
    place = rig.open(PTUM_M)
    rig.play(spoil=lambda name, n, epoch: None if name == "BKOK" and 5 <= n < 12 else epoch)
    epochs = rig.epochs(place)
    steps = [round((epoch.time - AFTERNOON) / 30) for epoch in epochs]
    assert steps == [n for n in range(20) if n != 5]
    assert [n for n, epoch in zip(steps[1:], epochs[1:], strict=True) if lost(epoch).all()] == [6, 14]
    assert rig.pipeline.source_changes == 2
    named = [[m for m in messages(data) if m.identity in ("1005", "1074")] for data in rig.sent[place]]
    assert [{m.DF003 for m in each} for each in named] == [{1}] * 5 + [{0}] * 8 + [{1}] * 6
    assert named[5][0].identity == named[13][0].identity == "1005"
    assert rms(errors(epochs, run, "code_m")) < 0.3


def test_a_source_whose_clock_is_off_the_second_gives_whole_seconds():
    def early(name, n, epoch):
        step_s = -0.008 - 0.001 * (n > 9)
        return replace(
            epoch,
            time=epoch.time + step_s,
            code_m=epoch.code_m + LIGHT_M_S * step_s,
            phase_cycles=epoch.phase_cycles + epoch.frequency_hz * step_s,
        )

    moved, plain = served(clean(), "BKOK", spoil=early), served(clean(), "BKOK")
    assert [epoch.time for epoch in moved] == [epoch.time for epoch in plain]
    assert not lost(moved[10]).any()
    np.testing.assert_allclose(moved[-1].phase_cycles, plain[-1].phase_cycles, rtol=0, atol=0.02)


def test_a_lone_station_that_pauses_costs_no_lock():
    run = simulated(("BKOK",), 30, 1, systems=GPS, **NOISELESS)
    rig = Rig(run, "BKOK")
    place = rig.open(PTUM_M)
    rig.play(end=18)
    rig.pipeline.assign(rig.places, AFTERNOON.seconds + 24)
    assert rig.pipeline.stream(place).refusal.reason == "no_station"
    rig.play(25)
    assert len(epochs := rig.epochs(place)) == 23
    assert not lost(epochs[18]).all()


def test_new_coordinates_of_the_source_restart_every_lock_time():
    rig = Rig(clean(), "BKOK")
    place = rig.open(PTUM_M)
    rig.play(end=5)
    rig.stations["BKOK"].describe(StationInfo(marker_m=tuple(SITES["BKOK"].position_m + 0.1)))
    rig.play(5, 7)
    assert [bool(lost(epoch).all()) for epoch in rig.epochs(place)[4:]] == [False, True, False]


def test_a_late_place_has_its_own_lock_times_and_the_same_observations():
    rig = Rig(clean(), "BKOK")
    early = rig.open(PTUM_M)
    rig.play(end=5)
    late = rig.open(PTUM_M)
    rig.play(5, 6)
    old, new = (messages(rig.sent[place][-1])[-1] for place in (early, late))
    assert (old.DF003, old.DF402_01, new.DF003, new.DF402_01) == (1, 13, 2, 0)  # 13: over 131 s
    assert rig.epochs(late)[-1].code_m == pytest.approx(rig.epochs(early)[-1].code_m, abs=0.02)


def test_pyrtcm_reads_the_place_the_equipment_the_ephemerides_and_msm4():
    rig = Rig(simulated(NAMES, 90, 30), "BKOK")
    place = rig.open(PTUM_M)
    rig.play()
    first = {m.identity: m for m in messages(rig.sent[place][0])}
    assert set(first) == {
        "1005", "1008", "1013", "1033", "1230", "1019", "1020", "1042", "1044", "1046",
        "1074", "1084", "1094", "1114", "1124",
    }  # fmt: skip
    position = first["1005"]
    assert pytest.approx(PTUM_M, abs=1e-4) == [position.DF025, position.DF026, position.DF027]
    assert (position.DF141, first["1074"].DF417, first["1074"].DF418) == (1, 1, 6)
    assert {m.identity for m in messages(rig.pipeline.greeting(place))} >= {"1005", "1033", "1019", "1042"}


def test_every_ephemeris_comes_again_within_two_minutes():
    rig = Rig(clean(), "BKOK")
    place = rig.open(PTUM_M)
    rig.play(end=5)
    first, again = (
        sorted(m.DF009 for m in messages(b"".join(part)) if m.identity == "1019")
        for part in (rig.sent[place][:1], rig.sent[place][1:])
    )
    assert first == again
    assert len(first) >= 24


def test_a_far_place_waits_for_the_map_and_has_nothing_below_its_horizon():
    rig = Rig(run := simulated(NAMES, 90, 30), "BKOK")
    truth = run.truths("BKOK")[-1]
    lowest_rad = truth.azimuth_rad[truth.elevation_rad.argmin()]
    site = replace(
        SITES["BKOK"], lat_deg=13.7 - 8.5 * np.cos(lowest_rad), lon_deg=100.5 - 8.5 * np.sin(lowest_rad)
    )
    near, far = rig.open(PTUM_M), rig.open(site.position_m)
    rig.play(end=2)
    assert not rig.sent[far]
    assert "300 km while there is no ionosphere map" in rig.pipeline.stream(far).refusal.text
    rig.products.field = northward(0)
    rig.play(2)
    network = Network([site], AFTERNOON, 0, replace(run.network.options, mask_deg=-0.01))
    hidden = 0
    for ours, whole in zip(rig.epochs(far), rig.epochs(near)[2:], strict=True):
        observed = set(ours.sat[np.isfinite(ours.code_m) | np.isfinite(ours.snr_dbhz)])
        assert observed <= set(network.step(ours.time).epochs["BKOK"].sat)
        hidden += len(set(whole.sat) - observed)
    assert hidden
