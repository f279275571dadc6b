import numpy as np
import pytest

from gnssd.estimate.klobuchar.fit import Target, fit
from gnssd.models.klobuchar import RESOLUTION, KlobucharRays


def rays_at(day_s, count=200):
    random = np.random.default_rng(1)
    lat, lon = np.radians(random.uniform(6, 20, count)), np.radians(random.uniform(98, 105, count))
    return KlobucharRays.of(lat, lon, random.uniform(0, 6.28, count), random.uniform(0.26, 1.5, count), day_s)


def target(rays, delay_m):
    return Target(rays, delay_m, np.eye(len(delay_m)) / len(delay_m) ** 0.5)


def fitted_error_m(rays, delay_m):
    values = np.array(fit(target(rays, delay_m)).coefficients) / RESOLUTION
    assert set(values) <= set(range(-128, 128))
    return rays.delay_m(values * RESOLUTION) - delay_m


def test_delays_of_a_set_are_reproduced():
    rays = rays_at(3 * 3600)
    delay_m = rays.delay_m(np.array([35, 12, -9, 20, 58, 10, -30, 5]) * RESOLUTION)
    assert np.abs(fitted_error_m(rays, delay_m)).max() < 0.2


def test_a_high_night_is_reached_by_a_long_period():
    rays = rays_at(15 * 3600)
    assert np.abs(fitted_error_m(rays, 4 * rays.slant)).mean() < 0.3


def test_delays_beyond_the_models_range_give_the_nearest_that_it_can():
    rays = rays_at(7 * 3600)
    assert np.abs(fitted_error_m(rays, 0.5 * rays.slant) - rays.slant).max() < 0.01
    highest_flat_m = rays.delay_m(np.array([127, 0, 0, 0, 127, 0, 0, 0]) * RESOLUTION)
    storm_m = 90 * rays.slant
    assert np.linalg.norm(fitted_error_m(rays, storm_m)) <= np.linalg.norm(highest_flat_m - storm_m)


def test_only_the_extended_form_follows_a_night_below_five_nanoseconds():
    rays = rays_at(20 * 3600)
    low = target(rays, 0.6 * rays.slant)
    assert fit(low).night_s == 5e-9
    assert fit(low, night=True).night_s == pytest.approx(2e-9, abs=3e-10)


def test_the_bytes_beat_the_rounded_true_coefficients():
    rays = rays_at(5 * 3600)
    true = np.array([30.45, 10.45, -8.55, 20.4, 50.45, 10.4, -20.5, 5])
    delay_m = rays.delay_m(true * RESOLUTION)
    rounded_m = rays.delay_m(np.round(true) * RESOLUTION) - delay_m
    assert np.linalg.norm(fitted_error_m(rays, delay_m)) < np.linalg.norm(rounded_m) / 2
