"""Events in simulated clock series, and the level of a PPP clock."""

import numpy as np
import pytest

from gnssd.core.time import GpsTime
from gnssd.estimate.clock_events import ClockWatch
from gnssd.estimate.ppp.clock_datum import ClockDatum

START = GpsTime.parse("2024-03-20")
SINCE_S = np.arange(0, 86_400, 30.0)
NOON_S = 43_200


def maser_s(seed=0):
    random = np.random.default_rng(seed)
    return (
        1e-13 * SINCE_S
        + random.normal(0, 10e-12, len(SINCE_S))
        + random.normal(0, 3e-12, len(SINCE_S)).cumsum()
    )


def quartz_s():
    clock_s = 30 * (3e-7 + np.random.default_rng(0).normal(0, 1e-10, len(SINCE_S)).cumsum()).cumsum()
    return clock_s - np.round(clock_s, 3)


def events_of(clock_s, kept=slice(None)):
    watch = ClockWatch()
    series = zip(SINCE_S[kept].tolist(), clock_s[kept].tolist(), strict=True)
    return [event for since_s, value_s in series for event in watch.update(START + since_s, value_s, 5e-11)]


@pytest.mark.parametrize("clock_s", [maser_s(0), maser_s(1), quartz_s()])
def test_a_healthy_clock_has_no_event_even_with_a_gap(clock_s):
    assert events_of(clock_s, np.abs(SINCE_S - NOON_S) > 300) == []


def test_one_wild_value_is_no_event():
    assert events_of(maser_s() + 5e-9 * (SINCE_S == NOON_S)) == []


@pytest.mark.parametrize(("clock_s", "jump_s"), [(maser_s(), -0.5e-9), (maser_s(), 1e-4), (quartz_s(), 1e-6)])
def test_a_jump_is_judged_by_the_clocks_own_noise(clock_s, jump_s):
    (event,) = events_of(clock_s + jump_s * (SINCE_S >= NOON_S))
    assert (event.kind, event.time) == ("clock_jump", START + NOON_S)
    assert event.size == pytest.approx([jump_s], rel=0.1, abs=0)


def test_a_jump_during_an_outage_is_found():
    (event,) = events_of(maser_s() + 20e-9 * (SINCE_S >= NOON_S), np.abs(SINCE_S - NOON_S) > 1800)
    assert event.kind == "clock_jump"
    assert event.size == pytest.approx([20e-9], rel=0.05, abs=0)


@pytest.mark.parametrize("step", [1e-12, -2e-11, 1e-9])
@pytest.mark.parametrize("late_s", [0, 410, 800])
def test_a_frequency_step_is_one_event_of_its_size(step, late_s):
    (event,) = events_of(maser_s() + step * np.maximum(SINCE_S - NOON_S - late_s, 0))
    assert event.kind == "frequency_step"
    assert 0 <= event.time - START - NOON_S <= 1800
    assert event.size == pytest.approx([step], rel=0.25, abs=0)


def test_a_clock_that_becomes_noisy_for_good_falls_silent():
    noise_s = np.random.default_rng(2).normal(0, 5e-9, len(SINCE_S)) * (SINCE_S > NOON_S)
    assert 0 < events_of(maser_s() + noise_s)[-1].time - START - NOON_S < 6 * 3600


def test_a_settled_level_lets_a_correction_in_over_a_day_and_lags_by_a_nanosecond_at_most():
    level = ClockDatum()
    lags_m = []
    for hour, shift_m in (0, 0.1), (1, 0.1), (3, 0.1), (27, 0), (28, 5.0):
        level.update(START + 3600 * hour, shift_m)
        lags_m.append(level.lag_m)
    assert lags_m == pytest.approx([0, 0, 0.1, 0.1 / np.e, 0.2998], abs=1e-4)
