"""A station's quality checks, on simulated data with planted faults."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.geodesy import Site
from gnssd.core.signals import System, sat_system, signal_band
from gnssd.estimate.quality.completeness import Cadence
from gnssd.estimate.quality.figures import figures_of
from gnssd.estimate.quality.interference import InterferenceWatch
from gnssd.pipeline.quality import QualityPipeline
from tests.support.pipeline import high_sat, products_of, shifted
from tests.support.simulated import AFTERNOON, SITES, simulated


@pytest.fixture(scope="module")
def run():
    return simulated(duration_s=1800, systems=(System.GPS,), slips_per_hour=0)


def check(run, epochs=None, located=True):
    pipeline = QualityPipeline(products_of(run), 10, 4)
    site = Site(SITES["BKOK"].info.antenna_m()) if located else None
    parts = [pipeline.process(epoch, site).finished for epoch in epochs or run.epochs("BKOK")]
    return figures_of(reduce(add, filter(None, [*parts, pipeline.finish()])))


def on_band(figures, band):
    return next(signal for signal in figures.signals if signal.signal[0] == str(band) and signal.main)


def changed(run, change, first=30, end=None):
    epochs = run.epochs("BKOK")
    epochs[first:end] = map(change, epochs[first:end])
    return epochs


def weakened(epoch, rows=True, db=6.0):
    return replace(epoch, snr_dbhz=epoch.snr_dbhz - db * rows)


def flags(epochs):
    watch = InterferenceWatch(4)
    return [event for epoch in epochs for event in watch.update(epoch)], watch


def test_counts_and_strength_are_those_of_the_satellites_truly_above_the_mask(run):
    first = on_band(check(run), 1)
    epochs, truths = run.epochs("BKOK"), run.truths("BKOK")
    rows = np.concatenate([epoch.signal == epochs[0].signal[0] for epoch in epochs])
    elevation_deg = np.degrees(np.concatenate([truth.elevation_rad for truth in truths]))[rows]
    strength_dbhz = np.concatenate([epoch.snr_dbhz for epoch in epochs])[rows]
    assert first.expected == first.received == (elevation_deg >= 10).sum()
    assert first.strength_dbhz == pytest.approx(strength_dbhz[elevation_deg >= 10].mean(), abs=1e-3)
    for n in np.unique(elevation_deg // 5).astype(int):
        in_bin = strength_dbhz[elevation_deg // 5 == n]
        assert first.strength_by_elevation_dbhz[n] == pytest.approx(in_bin.mean(), abs=0.05)
    assert first.slips == 0


def test_multipath_is_the_scatter_of_what_was_added_to_the_code():
    quiet = simulated(duration_s=1800, systems=(System.GPS,), slips_per_hour=0, code_noise_m=0, multipath_m=0)
    random = np.random.default_rng(1)

    def noisy(epoch):
        sigma_m = np.where(signal_band(epoch.signal) == 1, 0.3, 0.6)
        return replace(epoch, code_m=epoch.code_m + random.normal(0, sigma_m))

    figures = check(quiet, changed(quiet, noisy, 0))
    assert [on_band(figures, band).multipath_m for band in (1, 2)] == pytest.approx([0.3, 0.6], rel=0.1)


def test_a_satellite_that_is_never_tracked_is_still_expected(run):
    sat = high_sat(run)
    first = on_band(check(run, changed(run, lambda epoch: epoch[epoch.sat != sat], 0)), 1)
    assert first.expected - first.received == 60


def test_a_signal_that_stops_is_missed_and_one_that_a_satellite_lacks_is_not(run):
    sat = high_sat(run)

    def without(epoch):
        return epoch[(epoch.sat != sat) | (signal_band(epoch.signal) != 2)]

    assert on_band(check(run, changed(run, without, 0)), 2).received_ratio == 1
    second = on_band(check(run, changed(run, without, 40)), 2)
    assert second.expected - second.received == 20


@pytest.mark.parametrize("first", [10, 25, 30])  # within a quarter of an hour, across two, and between two
def test_a_gap_is_listed_and_lowers_what_was_received(run, first):
    epochs = run.epochs("BKOK")
    figures = check(run, epochs[:first] + epochs[first + 12 :])
    assert (figures.epochs, figures.expected_epochs, figures.gaps) == (48, 60, 1)
    assert [(gap.after, gap.missing_s) for gap in figures.longest_gaps] == [(epochs[first - 1].time, 360)]
    assert (on_band(figures, 1).received_ratio, on_band(figures, 1).slips) == (0.8, 0)


def test_jitter_and_a_stray_epoch_make_no_gaps():
    cadence = Cadence()
    for time_s in 0, 30.001, 60, 90, 120, 150, 180, 181, 210, 239.999, 270:
        cadence.add(AFTERNOON + time_s)
    assert (cadence.interval_s, cadence.gaps) == (30, 0)


@pytest.mark.parametrize("band", [1, 2])
def test_an_unflagged_slip_of_one_cycle_is_counted_and_is_no_multipath(run, band):
    sat = high_sat(run)
    slipped = on_band(check(run, changed(run, lambda e: shifted(e, sat, band, phase_cycles=1))), band)
    assert slipped.slips == 1
    assert slipped.slips_per_thousand == pytest.approx(1000 / slipped.phases, abs=1e-3)
    assert slipped.multipath_m == pytest.approx(on_band(check(run), band).multipath_m, rel=0.02)


def test_a_loss_of_lock_between_samples_counts_for_its_own_signal_alone():
    fast = simulated(duration_s=130, interval_s=5, systems=(System.GPS,), slips_per_hour=0)
    sat = high_sat(fast)

    def flagged(epoch):
        return replace(epoch, lli=1 * ((epoch.sat == sat) & (signal_band(epoch.signal) == 2)))

    epochs = changed(fast, lambda epoch: shifted(epoch, sat, 2, phase_cycles=50), 14)
    epochs[14] = flagged(epochs[14])
    figures = check(fast, epochs)
    assert (on_band(figures, 1).slips, on_band(figures, 2).slips) == (0, 1)


def test_a_millisecond_step_of_the_code_alone_changes_nothing(run):
    stepped = check(run, changed(run, lambda epoch: shifted(epoch, code_m=LIGHT_MILLISECOND_M)))
    assert stepped.signals == check(run).signals


def test_one_frequency_has_slips_but_no_multipath_and_a_drifting_code_is_no_slip(run):
    sat = high_sat(run)
    single = [epoch[signal_band(epoch.signal) == 1] for epoch in run.epochs("BKOK")]
    drifting = [shifted(epoch, sat, code_m=24.0 * n) for n, epoch in enumerate(single)]
    assert on_band(check(run, drifting), 1).slips <= 1
    single[30:] = [shifted(epoch, sat, phase_cycles=20 * 1575.42e6 / LIGHT_M_S) for epoch in single[30:]]
    first = on_band(check(run, single), 1)
    assert (first.slips, first.multipath_m) == (1, None)


def test_without_a_position_everything_tracked_counts(run):
    first = on_band(check(run, located=False), 1)
    assert not first.masked
    assert first.received == sum(len(np.unique(epoch.sat)) for epoch in run.epochs("BKOK"))
    assert first.multipath_m > 0
    assert set(first.strength_by_elevation_dbhz) == {None}


def test_a_fall_on_all_satellites_is_one_event_on_its_band(run):
    epochs = changed(run, lambda epoch: weakened(epoch, signal_band(epoch.signal) == 1), 25, 45)
    figures = check(run, epochs)
    (event,) = figures.interference
    assert (figures.interferences, event.band) == (1, "L1")
    assert (event.start, event.end) == (epochs[25].time, epochs[44].time)
    assert event.drop_db == pytest.approx(6, abs=1)


def test_a_fall_on_half_the_satellites_is_no_interference(run):
    half = np.unique(run.epochs("BKOK")[30].sat)[::2]
    assert not flags(changed(run, lambda epoch: weakened(epoch, np.isin(epoch.sat, half), 15)))[0]


def test_flex_power_is_no_interference(run):
    def military(epoch):
        return (sat_system(epoch.sat) == System.GPS) & (epoch.signal % 32 == ord("W") - 64)

    assert military(run.epochs("BKOK")[0]).sum() >= 5
    assert not flags(changed(run, lambda epoch: weakened(epoch, military(epoch), 10)))[0]


def test_a_lasting_fall_becomes_the_normal_level_after_an_hour(run):
    epoch = run.epochs("BKOK")[0]
    epochs = [weakened(replace(epoch, time=epoch.time + 30 * n), n >= 10) for n in range(150)]
    assert flags(epochs[:125])[1].active
    events, watch = flags(epochs)
    assert {event.start for event in events} == {epochs[10].time}
    assert not watch.active


def test_the_snapshot_holds_only_the_last_hour_and_survives_a_date_put_right(run):
    pipeline, epoch = QualityPipeline(products_of(run), 10, 4), run.epochs("BKOK")[0]
    for n in range(60):
        pipeline.process(replace(epoch, time=epoch.time + 300 * n), None, latency_s=n)
    figures = pipeline.snapshot.figures
    assert (figures.epochs, figures.mean_latency_s, figures.highest_latency_s) == (15, 52, 59)
    pipeline.process(epoch, None)
    assert pipeline.snapshot.figures.epochs == 1


def test_a_slip_that_hides_in_a_disturbed_ionosphere_is_no_multipath(run):
    sat, random = high_sat(run), np.random.default_rng(2)

    def disturbed(epoch):
        delay_m = (epoch.sat == sat) * random.normal(0, 0.6) * (1575.42e6 / epoch.frequency_hz) ** 2
        advanced = epoch.phase_cycles - delay_m * epoch.frequency_hz / LIGHT_M_S
        return replace(epoch, code_m=epoch.code_m + delay_m, phase_cycles=advanced)

    epochs = changed(run, disturbed, 5)
    before = on_band(check(run, epochs), 1)
    epochs[40:] = [shifted(epoch, sat, 1, phase_cycles=8) for epoch in epochs[40:]]
    after = on_band(check(run, epochs), 1)
    assert after.slips == before.slips + 1
    assert after.multipath_m == pytest.approx(before.multipath_m, rel=0.05)
