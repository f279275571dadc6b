"""Joins the files of one clock into one series. They may come in any order, and overlap."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.core.arrays import Bools, Ints
from gnssd.core.errors import ConfigError
from gnssd.core.time import NS_PER_S, GpsTime
from gnssd.tools.clocks.files import Part

log = logging.getLogger(__name__)

_LONGEST_STEP = 1.5  # intervals, between readings of frequency that follow without a gap


def join_parts(parts: Sequence[Part]) -> ClockSeries:
    parts = sorted(parts, key=lambda part: (part.series.time_ns.min(), part.path))
    if len({(part.is_frequency, part.series.dated) for part in parts}) > 1:
        raise ConfigError(f"{parts[0].path}: tables of one clock must have the same kind of columns")
    delays = [part.series.delays[0] for part in parts]
    scales = [part.series.time_scale for part in parts]
    distinct = [each for place, each in enumerate(delays) if not place or each != delays[place - 1]]
    owner = np.repeat(np.arange(len(parts)), [len(part.series) for part in parts])
    changes = np.cumsum([0, *(a != b for a, b in pairwise(delays))])
    whole = replace(
        ClockSeries.join([part.series for part in parts]),
        name=parts[0].series.name,
        time_scale="+".join(dict.fromkeys(scales)),
        delays=tuple(distinct),
        delay_row=changes[owner],
        run=np.array([scales.index(scale) for scale in scales])[owner],
    )
    order = np.lexsort((owner, whole.sat, whole.time_ns))
    whole = whole[order]
    whole = whole[_last_of_each(whole, owner[order], parts)]
    whole = replace(whole, run=np.cumsum(np.diff(whole.run, prepend=whole.run[0]) != 0))
    return _integrated(whole) if parts[0].is_frequency else whole


def _last_of_each(series: ClockSeries, owner: Ints, parts: Sequence[Part]) -> Bools:
    """Daily products share their midnight and differ there. Files that differ widely are of two clocks."""
    repeated = (np.diff(series.time_ns) == 0) & (np.diff(series.sat) == 0)
    same = np.isclose(series.offset_s[1:], series.offset_s[:-1], rtol=1e-13, atol=0, equal_nan=True)
    if len(rows := np.flatnonzero(repeated & ~same)):
        first, second = parts[owner[rows[0]]], parts[owner[rows[0] + 1]]
        time_ns = int(series.time_ns[rows[0]])
        when = GpsTime(time_ns) if series.dated else f"{time_ns / NS_PER_S:g} s"
        if first is second:
            raise ConfigError(f"{first.path}: it has two values for {when}: are its times too coarse?")
        cause = f"{first.path} and {second.path} differ at {when}"
        if len(rows) > max(1, min(len(first.series), len(second.series)) / 2):
            raise ConfigError(f"{cause} and throughout: if they are two clocks, give each its own NAME=")
        log.warning("%s (%d rows in all): the file that begins later is used", cause, len(rows))
    return np.append(~repeated, True)


def _integrated(readings: ClockSeries) -> ClockSeries:
    """A reading holds from its time to the next. Across a gap the phase is unknown, so a new run begins."""
    steps_ns = np.diff(readings.time_ns)
    interval_ns = int(np.median(steps_ns)) if len(steps_ns) else NS_PER_S
    readings = readings[np.isfinite(readings.offset_s)]
    time_ns, frequency = readings.time_ns, readings.offset_s
    ends = np.flatnonzero(np.append(np.diff(time_ns) > _LONGEST_STEP * interval_ns, True)) + 1
    time_ns = np.insert(time_ns, ends, time_ns[ends - 1] + interval_ns)
    # The mean bridges the gaps, for the plot alone.
    rate = np.insert(frequency, ends, frequency.mean())[:-1]
    starts = np.insert(np.zeros(len(frequency), np.int64), ends, 1)[:-1]
    return ClockSeries.of(
        time_ns,
        np.append(0, np.cumsum(rate * np.diff(time_ns) / NS_PER_S)),
        name=readings.name,
        source="table",
        dated=readings.dated,
        run=np.append(0, np.cumsum(starts)),
    )
