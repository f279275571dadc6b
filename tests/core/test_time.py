import datetime as dt

import pytest

from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime, Sampler


def test_calendar_week_and_mjd_agree_with_published_dates():
    rollover = GpsTime.parse("2019-04-07T00:00:00")
    assert (rollover.week, rollover.week_s, rollover.mjd) == (2048, 0, 58580)
    assert GpsTime.from_week(2048, 0.25).iso() == "2019-04-07T00:00:00.250"


def test_a_time_with_a_zone_is_refused():
    with pytest.raises(ValueError, match="zone"):
        GpsTime.parse("2020-01-01T00:00:00Z")


def test_nearest_time_of_week_crosses_the_week_boundary():
    assert GpsTime.from_week(2000, 604_790).nearest(5, 604_800) == GpsTime.from_week(2001, 5)


def test_leap_seconds_change_at_the_utc_midnight_and_can_be_extended():
    leaps = LeapSeconds()
    new_year = GpsTime.parse("2017-01-01")
    assert [leaps.gps_minus_utc(new_year + s) for s in (16, 18)] == [17, 18]
    leaps.update({dt.date(2031, 1, 1): 19})
    assert leaps.from_utc(GpsTime.parse("2031-06-01")) == GpsTime.parse("2031-06-01T00:00:19")


@pytest.mark.parametrize(
    ("seconds", "taken"),
    [
        (range(7, 100), [30, 60, 90]),
        ([s - 0.004 for s in range(25, 65)], [29.996, 59.996]),
        (range(15, 170, 30), [75, 105, 135, 165]),
    ],
)
def test_sampler_takes_one_epoch_per_mark_also_from_early_or_late_receivers(seconds, taken):
    sampler = Sampler(30)
    assert [s for s in seconds if sampler.accepts(GpsTime.from_week(2000, s))] == pytest.approx(taken)
