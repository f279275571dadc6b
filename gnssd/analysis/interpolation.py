"""A clock's offset between its epochs."""

from __future__ import annotations

import math

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.core.arrays import Floats, Ints
from gnssd.core.time import NS_PER_S

_WIDEST_STEP = 1.5  # intervals: a longer one is a gap, which is not bridged


def offsets_at(
    series: ClockSeries, time_ns: Ints, interval_ns: float, *, jump_s: float = math.inf, slack_s: float = 0
) -> tuple[Ints, Floats]:
    """The nearest rows of a series with a row an epoch, and its offsets, linear between two rows.

    They are NaN outside the series, and across a gap, a break or a change of `jump_s` or more,
    unless a row lies within `slack_s`.
    """
    after = np.searchsorted(series.time_ns, time_ns).clip(max=len(series) - 1)
    before = np.maximum(after - 1, 0)
    since_ns, until_ns = time_ns - series.time_ns[before], series.time_ns[after] - time_ns
    nearest = np.where(np.abs(since_ns) < np.abs(until_ns), before, after)
    span_ns, change_s = since_ns + until_ns, series.offset_s[after] - series.offset_s[before]
    bridged = (since_ns > 0) & (until_ns > 0) & (span_ns <= _WIDEST_STEP * interval_ns)
    bridged &= (series.run[before] == series.run[after]) & (np.abs(change_s) < jump_s)
    at_hand = np.abs(series.time_ns[nearest] - time_ns) <= slack_s * NS_PER_S
    between_s = series.offset_s[before] + change_s * since_ns / np.maximum(span_ns, 1)
    return nearest, np.where(bridged, between_s, np.where(at_hand, series.offset_s[nearest], np.nan))
