from dataclasses import dataclass

import numpy as np
import pytest

from gnssd.core.arrays import Rows
from gnssd.core.signals import parse_sat
from gnssd.core.time import GpsTime
from gnssd.estimate.disturbance import DisturbanceWatch

START = GpsTime.from_calendar(2024, 3, 20)
SATELLITES = "G01", "G02", "E03", "R04", "R05", "C06", "C07"


@dataclass(frozen=True)
class Sample(Rows):
    time: GpsTime
    sat: np.ndarray
    elevation_rad: np.ndarray
    roti_tecu_per_min: np.ndarray

    def __len__(self):
        return len(self.sat)


def sample(minute, noisy=(), elevation_deg=50, names=SATELLITES):
    roti = np.array([2 if name in noisy else 0.05 for name in names])
    elevation_rad = np.radians([elevation_deg if name in noisy else 50 for name in names])
    return Sample(START + 60 * minute, np.array([parse_sat(name) for name in names]), elevation_rad, roti)


@pytest.mark.parametrize(
    ("given", "disturbed"),
    [
        (sample(0), False),
        (sample(0, ["G01"]), False),
        (sample(0, ["R04", "R05", "C06", "C07"]), False),
        (sample(0, ["G01", "G02"], elevation_deg=25), False),
        (sample(0, ["G01", "G02"]), True),
        (sample(0, ["E03", "R04"]), True),
        (sample(0, ["C06", "C07"], names=["C06", "C07", "C08"]), True),
    ],
)
def test_two_high_satellites_must_agree_and_noisy_systems_alone_do_not_count(given, disturbed):
    assert DisturbanceWatch().update(given)[0].disturbed is disturbed


def test_a_period_spans_lulls_and_ends_half_an_hour_after_the_last_irregularity():
    watch = DisturbanceWatch()
    results = {m: watch.update(sample(m, ["G01", "G02"] if m in (10, 30) else ())) for m in range(70)}
    activities = {minute: activity for minute, (activity, _) in results.items() if activity}
    assert list(activities) == list(range(0, 70, 5))
    assert [minute for minute, activity in activities.items() if activity.disturbed] == list(range(10, 60, 5))
    notices = [(minute, notice.kind) for minute, (_, notices) in results.items() for notice in notices]
    assert notices == [(10, "disturbance_start"), (60, "disturbance_end")]
