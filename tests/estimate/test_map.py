"""The network's ionosphere on simulated stations, whose truth comes from a three-dimensional model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import lpmv

from gnssd.core.signals import System
from gnssd.estimate.ionosphere import station_selection as roster
from gnssd.estimate.ionosphere.model import harmonic_model, spline_model
from gnssd.estimate.kalman import KeyedFilter, Terms, Update
from gnssd.models.shell import modified_slant_factor
from gnssd.models.tec_basis import Splines, legendre_functions
from gnssd.pipeline.network import NetworkPipeline, NetworkSettings
from gnssd.pipeline.products import Products
from tests.support.pipeline import process
from tests.support.simulated import simulated

INPUTS, WITHHELD = ("CHMI", "CHPN", "NKAI", "NKRM", "SKLA"), "BKOK"


def run():
    return simulated((*INPUTS, WITHHELD), 7260, 60, systems=(System.GPS, System.GALILEO))


@cache
def samples(name):
    return [result.tec for result in process(run(), name, clock=False, tracks=False)]


def solve(spoil=lambda name, n, sample: sample, model=None, names=INPUTS):
    products = Products()
    network = NetworkPipeline(
        products, NetworkSettings(model=model or spline_model(), grid=False, klobuchar=False)
    )
    arrivals = [(name, spoil(name, n, samples(name)[n])) for n in range(len(run().steps)) for name in names]
    return [result for name, sample in arrivals if (result := network.add(name, sample))], products


def errors_tecu(field, name=WITHHELD):
    step, sample = run().steps[-1], samples(name)[-1]
    truth = dict(zip(step.epochs[name].sat, step.truths[name].slant_tecu, strict=True))
    return field.slant_tecu(sample.rays) - [truth[sat] for sat in sample.sat], field.sigma_tecu(sample.rays)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.slow
def test_the_map_gives_slant_tec_at_a_station_that_it_has_not_seen():
    results, _ = solve()
    errors, sigma = errors_tecu(results[-1].field)
    assert rms(errors) < 4  # of 50 to 150 TECU
    assert np.mean(np.abs(errors) < 2 * sigma) >= 0.9
    assert not any(result.faulty for result in results)


@pytest.mark.parametrize(
    "model", [spline_model(1), harmonic_model(4, "modified"), harmonic_model(7, "single-layer")]
)
def test_the_other_models_stay_sound_in_a_small_region(model):
    errors, _ = errors_tecu(solve(model=model)[0][-1].field)
    assert rms(errors - errors.mean()) < 12


@pytest.mark.slow
def test_a_receivers_bias_is_found_and_leaves_the_map_as_it_was():
    def biased(name, _, sample):
        return replace(sample, level_tecu=sample.level_tecu + 28.5 * (name == "NKAI"))

    plain, shifted = solve()[0][-1], solve(biased)[0][-1]
    delays = [
        {(b.station, b.system): b.delay_s for b in result.biases if b.station} for result in (plain, shifted)
    ]
    assert delays[1]["NKAI", System.GPS] - delays[0]["NKAI", System.GPS] == pytest.approx(10e-9, abs=0.1e-9)
    assert errors_tecu(shifted.field)[0] == pytest.approx(errors_tecu(plain.field)[0], abs=0.2)


def test_satellite_biases_on_a_new_datum_do_not_move_the_map():
    def new_datum(_, n, sample):
        return (
            replace(
                sample,
                satellite_bias_tecu=sample.satellite_bias_tecu + 20,
                bias_source=sample.bias_source + 1,
            )
            if n > 60
            else sample
        )

    results, _ = solve(new_datum)
    assert not results[-1].faulty
    assert rms(errors_tecu(results[-1].field)[0]) < 4


@pytest.mark.parametrize(
    "fault",
    [
        lambda s, minutes: replace(s, phase_tecu=s.phase_tecu + minutes),
        lambda s, minutes: replace(s, phase_tecu=s.phase_tecu + 20 * np.sin(minutes * s.sat)),
    ],
)
@pytest.mark.slow
def test_one_faulty_station_is_found_and_left_out(fault):
    results, _ = solve(lambda name, n, s: fault(s, n - 40) if name == "NKRM" and n > 40 else s)
    assert {station for result in results for station, _ in result.notices} == {"NKRM"}
    assert results[-1].faulty == {"NKRM"}
    assert rms(errors_tecu(results[-1].field)[0]) < 6


@pytest.mark.slow
def test_a_large_network_is_thinned_evenly_and_the_rest_calibrated_from_the_map(monkeypatch):
    monkeypatch.setattr(roster, "_MOST_RAYS", 80)
    results, products = solve(names=(*INPUTS, WITHHELD))
    assert {"CHMI", "SKLA"} <= results[-1].field.stations.keys()
    guest = next(name for name in (WITHHELD, *INPUTS) if name not in results[-1].field.stations)
    monkeypatch.undo()
    member = solve(names=(*INPUTS, WITHHELD))[1].calibrations[guest].receiver_biases
    for pair, (tecu, sigma_tecu) in products.calibrations[guest].receiver_biases.items():
        assert abs(tecu - member[pair].tecu) < 2 * np.hypot(sigma_tecu, member[pair].sigma_tecu) < 20


def test_legendre_functions_are_fully_normalised_without_the_sign():
    lat = np.array([0.3])
    functions = legendre_functions(7, lat)
    assert functions[1, 1] == pytest.approx(np.sqrt(3) * np.cos(lat))
    assert functions[7, 3] == pytest.approx(-np.sqrt(2 * 15 * 24 / 3_628_800) * lpmv(3, 7, np.sin(lat)))


def test_splines_sum_to_one_everywhere_and_join_at_the_date_line():
    lat, lon = np.radians([0, 13.7, 89.9, -45, -45]), np.radians([0, 100.5, 30, 180, -180])
    numbers, values = Splines(4, 1.5).at(lat, lon)
    assert values.sum(axis=1) == pytest.approx(1)
    assert np.sin(numbers[3]) @ values[3] == pytest.approx(np.sin(numbers[4]) @ values[4])


def test_the_modified_mapping_is_flatter_than_the_single_layer():
    assert modified_slant_factor(np.radians([90, 10])) == pytest.approx([1, 2.374], abs=2e-3)


def test_the_filter_agrees_with_least_squares_as_states_come_and_go():
    state = KeyedFilter()
    state.change(np.zeros(0, bool), np.array([7, 3]), np.zeros(2), np.full(2, 1e8))
    state.change(np.array([True, True]), np.array([5]), np.zeros(1), np.ones(1))
    x, y = np.arange(5.0), np.array([1.0, 3.1, 4.9, 7.2, 8.8])
    terms = Terms(np.tile(np.arange(5), 2), np.repeat([3, 7], 5), np.r_[x, np.ones(5)])
    update = Update(state, state.design(terms, 5), y)
    misfit, _ = update.weigh(np.ones(5))
    update.apply()
    state.change(state.keys != 5, np.zeros(0, int), np.zeros(0), np.zeros(0))
    assert state.mean == pytest.approx(np.polyfit(x, y, 1), abs=1e-5)
    assert misfit[0] == pytest.approx(y[0] - np.polyfit(x[1:], y[1:], 1)[1], abs=1e-5)
