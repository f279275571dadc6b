"""The running figures of a clock."""

import pickle

import numpy as np
import pytest

from gnssd.analysis.live_stability import LiveStability
from gnssd.core.time import GpsTime

START = GpsTime.from_mjd(60_000)
NOISE_S = 1e-9 * np.random.default_rng(0).normal(size=4000)


def fed(times_s, offset_s, method=lambda _: "GPS", clock=None):
    clock = clock or LiveStability()
    for time_s, noise_s in zip(times_s, NOISE_S, strict=False):
        clock.add(START + time_s, offset_s(time_s) + noise_s, method(time_s))
    return clock


def allan(clock):
    return {point.tau_s: point.value for point in clock.figures.deviations["oadev"]}


def test_white_phase_noise_and_the_frequency_come_out_across_millisecond_steps():
    clock = fed(range(1300), lambda time_s: 2e-6 * time_s % 1e-3)
    assert clock.figures.frequency_offsets == {3600: pytest.approx(2e-6, abs=1e-12)}
    assert [allan(clock)[tau_s] * tau_s for tau_s in (1, 10)] == pytest.approx([3**0.5 * 1e-9] * 2, rel=0.1)
    assert clock.figures.breaks == 0


@pytest.mark.parametrize(("jump_s", "later"), [(0.4e-3, "GPS"), (80e-9, "GAL")])
def test_a_restart_or_another_time_scale_breaks_the_phase_and_spoils_nothing(jump_s, later):
    times_s = range(0, 9000, 30)
    clock = fed(times_s, lambda time_s: jump_s * (time_s > 4000), lambda t: later if t > 4000 else "GPS")
    assert clock.figures.breaks == 1
    assert allan(clock)[30] == pytest.approx(3**0.5 * 1e-9 / 30, rel=0.2)
    assert abs(clock.figures.frequency_offsets[86_400]) < 1e-12
    assert 1 not in allan(clock)


@pytest.mark.slow
def test_memory_stops_growing_when_the_longest_window_is_full():
    clock = fed(range(0, 31 * 86_400, 3000), lambda _: 0)
    size = len(pickle.dumps(clock))
    fed(range(31 * 86_400, 40 * 86_400, 3000), lambda _: 0, clock=clock)
    assert len(pickle.dumps(clock)) < 1.01 * size


def test_a_date_that_is_put_back_starts_anew():
    clock = fed(
        range(0, 120), lambda _: 0, clock=fed(range(10**8, 10**8 + 120), lambda time_s: 1e-7 * time_s)
    )
    assert clock.figures.time == START + 60
    assert allan(clock)[1] < 3e-9
