"""Time links between two clocks, A minus B: common view, all in view, or PPP."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from gnssd.analysis.clock_series import ClockSeries, offsets_at
from gnssd.core.arrays import Floats, Ints
from gnssd.core.time import GpsTime, Sampler

Method = Literal["common-view", "all-in-view", "ppp", "difference"]

_CLOCK_STEP_S = 0.5e-3  # half a receiver's millisecond step


@dataclass(frozen=True, slots=True, eq=False)
class Link:
    method: Method
    epochs: ClockSeries  # a row an epoch, whose offset is A minus B
    satellites: Ints  # by epoch, at A and at B; zero where the input does not say
    pairs: ClockSeries | None = None  # in common view, a row per satellite and track
    other_ephemeris: int = 0  # pairs for which the two sides used different ephemerides


class Summary(NamedTuple):
    first: GpsTime
    last: GpsTime
    values: int
    mean_ns: float
    median_ns: float
    sd_ns: float
    frequency_offset: float  # of a least-squares line
    residual_ns: float  # about that line


def common_view(a: ClockSeries, b: ClockSeries, *, same_ephemeris: bool = False) -> Link:
    """Differences the same satellite at the same time, so that its clock cancels."""
    keys_a, keys_b = (np.rec.fromarrays([side.time_ns, side.sat]) for side in (a, b))
    _, rows_a, rows_b = np.intersect1d(keys_a, keys_b, return_indices=True)
    a, b = a[rows_a], b[rows_b]
    other = np.abs(a.ephemeris_id - b.ephemeris_id) > 0
    pairs = replace(
        _difference(a, b, a.time_ns, a.offset_s - b.offset_s),
        sat=a.sat,
        elevation_deg=np.fmin(a.elevation_deg, b.elevation_deg),
    )
    pairs = pairs[~other] if same_ephemeris else pairs
    count = _satellites(pairs)
    return Link("common-view", pairs.averaged(), np.column_stack([count, count]), pairs, int(other.sum()))


def through_time_scale(a: ClockSeries, b: ClockSeries) -> Link:
    """All in view or PPP: differences two clocks that refer to one time scale, which cancels.

    The epochs are those of the side that has them further apart.
    """
    sides = a.averaged(), b.averaged()
    time_ns = max(sides, key=_interval_ns).time_ns
    (rows_a, a_s), (rows_b, b_s) = (_values_at(side, time_ns) for side in sides)
    both = np.isfinite(a_s - b_s)
    satellites = np.column_stack([_satellites(a)[rows_a], _satellites(b)[rows_b]])
    epochs = _difference(a, b, time_ns, a_s - b_s)
    method: Method = "ppp" if a.is_ppp and b.is_ppp else "all-in-view"
    return Link("difference" if "table" in (a.source, b.source) else method, epochs[both], satellites[both])


def summarize(series: ClockSeries) -> Summary:
    elapsed_s, value_ns = series.elapsed_s, series.offset_s * 1e9
    x, y, count = elapsed_s - elapsed_s.mean(), value_ns - value_ns.mean(), len(series)
    slope = float(x @ y / (x @ x)) if x.any() else math.nan
    return Summary(
        *series.span,
        count,
        float(value_ns.mean()),
        float(np.median(value_ns)),
        math.sqrt(y @ y / (count - 1)) if count > 1 else math.nan,
        slope * 1e-9,
        math.sqrt(((y - slope * x) ** 2).sum() / (count - 2)) if count > 2 else math.nan,
    )


def _difference(a: ClockSeries, b: ClockSeries, time_ns: Ints, offset_s: Floats) -> ClockSeries:
    signal = " - ".join(filter(None, dict.fromkeys([a.signal, b.signal])))
    name, source = f"{a.name} - {b.name}", b.source if a.source == "CGGTTS" else a.source
    return ClockSeries.of(time_ns, offset_s, name=name, source=source, signal=signal, dated=a.dated)


def _satellites(series: ClockSeries) -> Ints:
    return np.unique(series.time_ns, return_counts=True)[1] * series.has_satellites


def _interval_ns(series: ClockSeries) -> float:
    return float(np.median(np.diff(series.time_ns))) if len(series) > 1 else math.inf


def _values_at(series: ClockSeries, time_ns: Ints) -> tuple[Ints, Floats]:
    # Some receivers tag their epochs a little off the second.
    return offsets_at(series, time_ns, _interval_ns(series), jump_s=_CLOCK_STEP_S, slack_s=Sampler.EARLY_S)
