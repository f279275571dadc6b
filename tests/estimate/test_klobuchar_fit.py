import numpy as np

from gnssd.estimate.klobuchar_fit import Target, fit_bytes
from gnssd.models.klobuchar import RESOLUTION, KlobucharRays


def rays_at(day_s, count=200):
    random = np.random.default_rng(1)
    lat, lon = np.radians(random.uniform(6, 20, count)), np.radians(random.uniform(98, 105, count))
    return KlobucharRays.of(lat, lon, random.uniform(0, 6.28, count), random.uniform(0.26, 1.5, count), day_s)


def fitted_error_m(rays, delay_m):
    values = fit_bytes(Target(rays, delay_m, np.ones(len(delay_m)), np.arange(len(delay_m)) // 10))
    assert values.min() >= -128
    assert values.max() <= 127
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
    assert (fitted_error_m(rays, 90 * rays.slant) > -55 * rays.slant).all()
