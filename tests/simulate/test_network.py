from itertools import pairwise

import numpy as np
import pytest

from gnssd.core.errors import ConfigError
from gnssd.core.signals import System, cell_key, parse_sat, sat_system, signal_id
from gnssd.core.time import GpsTime
from gnssd.simulate.network import Network
from gnssd.simulate.sites import THAILAND, thai_sites
from tests.support.simulated import AFTERNOON, NOISELESS, simulated

LIGHT_M_S = 299_792_458


def series(run, name, value):
    """value(epoch, truth) by epoch and cell, for the cells that are tracked throughout, and their keys."""
    epochs = run.epochs(name)
    keys = np.array(sorted(set.intersection(*(set(epoch.keys) for epoch in epochs))))
    return np.array(
        [value(e, t)[np.isin(e.keys, keys)] for e, t in zip(epochs, run.truths(name), strict=True)]
    ), keys


def phase_m(epoch, _=None):
    return epoch.phase_cycles * LIGHT_M_S / epoch.frequency_hz


def test_the_seed_alone_decides_the_data():
    first, again, other = (Network(THAILAND[:1], AFTERNOON, seed).step(AFTERNOON) for seed in (1, 1, 2))
    assert np.array_equal(first.epochs["BKOK"].code_m, again.epochs["BKOK"].code_m)
    assert first.ephemerides == again.ephemerides != other.ephemerides


def test_time_cannot_go_back():
    with pytest.raises(ValueError, match="cannot go back"):
        Network(THAILAND[:1], AFTERNOON).step(AFTERNOON - 1)


def test_every_system_is_in_view_all_day_with_sorted_rows():
    for epoch in simulated(("SKLA",), 86_400, 3600).epochs("SKLA"):
        assert (np.bincount(sat_system(np.unique(epoch.sat))) >= [7, 5, 6, 14, 2]).all()
        assert 120 < len(epoch) < 180
        assert epoch.in_order() is epoch


def test_beidous_geostationary_satellite_stays_over_its_longitude():
    run = simulated(("SKLA",), 86_400, 3600)
    angles, keys = series(run, "SKLA", lambda _, t: np.degrees([t.azimuth_rad, t.elevation_rad]).T)
    azimuth_deg, elevation_deg = angles[:, keys == cell_key(parse_sat("C05"), signal_id("2I"))].T
    assert abs(azimuth_deg - 262.2).max() < 2.5  # 58.75 E, as seen from 7.0 N, 100.5 E
    assert abs(elevation_deg - 41.2).max() < 1


def test_ranges_run_on_smoothly_where_ephemerides_renew_and_the_week_turns():
    run = simulated(("BKOK",), 120, 2, GpsTime.from_week(2307, -60), **NOISELESS)
    first, last = run.steps[0].ephemerides, run.steps[-1].ephemerides
    assert not set(first) & set(last)
    assert abs(np.diff(series(run, "BKOK", phase_m)[0], 3, axis=0)).max() < 0.015


def test_ephemerides_renew_on_each_systems_schedule():
    ephemerides = simulated(("BKOK",), 4 * 3600, 600).ephemerides
    for name, period_s in {"G01": 7200, "R01": 1800, "E01": 600, "C01": 3600, "J02": 3600}.items():
        toes = sorted({e.toe for e in ephemerides if e.sat == parse_sat(name)})
        assert {after - before for before, after in pairwise(toes)} == {period_s}


def test_doppler_is_the_rate_of_the_phase():
    run = simulated(("NKAI",), 40, 1, **NOISELESS)
    (phase, _), (doppler, _) = (
        series(run, "NKAI", f) for f in (lambda e, _: e.phase_cycles, lambda e, _: e.doppler_hz)
    )
    assert abs((phase[-1] - phase[0]) / 39 + doppler.mean(axis=0)).max() < 0.3


def test_codes_differ_by_the_true_tec_and_biases_and_by_the_broadcast_group_delay():
    step = simulated(**NOISELESS).steps[0]
    epoch, truth = step.epochs["BKOK"], step.truths["BKOK"]
    one, two = ((sat_system(epoch.sat) == System.GPS) & (epoch.signal == signal_id(s)) for s in ("1W", "2W"))
    code_m = epoch.code_m - truth.receiver_bias_m
    tgd_s = np.array([e.tgd1_s for e in step.ephemerides if e.sat in epoch.sat[one]])
    expected_m = 0.10505 * truth.slant_tecu[one] + ((77 / 60) ** 2 - 1) * tgd_s * LIGHT_M_S
    assert code_m[two] - code_m[one] == pytest.approx(expected_m, abs=0.002)


def test_the_ionosphere_advances_the_phase_as_much_as_it_delays_the_code():
    def left_m(epoch, truth):
        return epoch.code_m - phase_m(epoch) - 2 * 40.3e16 * truth.slant_tecu / epoch.frequency_hz**2

    assert np.ptp(series(simulated(**NOISELESS), "BKOK", left_m)[0], axis=0).max() < 1e-6


def test_code_is_noisier_near_the_horizon():
    run = simulated(duration_s=100, interval_s=1, slips_per_hour=0)
    scatter_m = series(run, "BKOK", lambda e, _: e.code_m - phase_m(e))[0].std(axis=0)
    elevation_deg = series(run, "BKOK", lambda _, t: np.degrees(t.elevation_rad))[0][0]
    assert scatter_m[elevation_deg < 15].mean() > 2 * scatter_m[elevation_deg > 60].mean() > 0.2


def test_slips_are_in_the_phase_and_only_some_are_flagged():
    def left_cycles(epoch, truth):
        ionosphere_m = 40.3e16 * truth.slant_tecu / epoch.frequency_hz**2
        return epoch.phase_cycles - (epoch.code_m - 2 * ionosphere_m) * epoch.frequency_hz / LIGHT_M_S

    run = simulated(**NOISELESS | {"slips_per_hour": 300})
    values = left_cycles, lambda _, t: t.slip_cycles, lambda e, _: e.lli
    left, slips, flags = (series(run, "BKOK", value)[0] for value in values)
    assert np.diff(left, axis=0) == pytest.approx(slips[1:], abs=1e-4)
    assert 0 < flags[1:][slips[1:] != 0].sum() == flags[1:].sum() < np.count_nonzero(slips)


def test_a_drifting_clock_steps_by_a_millisecond_in_code_and_phase():
    run = simulated(("NKAI",), 2400, 30)
    steps_ms = np.diff([truth.clock_s * 1000 for truth in run.truths("NKAI")]).round(1)
    assert list(steps_ms[steps_ms != 0]) == [-1]
    for value in phase_m, lambda e, _: e.code_m:
        assert (np.round(np.diff(series(run, "NKAI", value)[0], axis=0).T / 299_792.458) == steps_ms).all()


def test_sites_on_one_clock_have_one_offset():
    run = simulated(("BKOK", "PTUM", "CHPN"))
    bangkok, pathum_thani, chumphon = ([t.clock_s for t in run.truths(name)] for name in run.steps[0].truths)
    assert bangkok == pathum_thani != chumphon


def test_more_sites_lie_apart_within_the_country():
    sites = thai_sites(200)
    assert sites[:12] == THAILAND
    assert len({site.name for site in sites}) == len({(site.lat_deg, site.lon_deg) for site in sites}) == 200
    assert all(len(s.name) == 4 and 5.6 < s.lat_deg < 20.5 and 97.3 < s.lon_deg < 105.7 for s in sites)
    with pytest.raises(ConfigError, match="1 to 999"):
        thai_sites(0)
