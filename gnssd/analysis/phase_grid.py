"""A clock's phase at even intervals, as the deviations need it, and its frequency offset."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.core.arrays import Bools, Floats, Ints

RECEIVER_STEP_S = 1e-3

_TRACK_INTERVAL_S = 960.0  # of the CGGTTS schedule
# A grid has at most 4 slots a row, or 1,000 a row while it stays under a million.
_SLOTS_A_ROW, _SPARSE_SLOTS_A_ROW, _SMALL_GRID = 4, 1000, 1_000_000
_SLOPE_ROWS = 4  # on each side; tuned, so that the slope adds no noise to speak of


@dataclass(frozen=True, slots=True, eq=False)
class PhaseGrid:
    interval_s: float
    phase_s: Floats  # NaN in gaps
    run: Ints  # never falling; no difference is taken between two runs
    closed_gaps: int = 0  # so long that they have no slots here, and end a run instead

    def __len__(self) -> int:
        return len(self.phase_s)


def usual_interval_s(series: ClockSeries) -> float:
    if series.source == "CGGTTS":
        return _TRACK_INTERVAL_S
    steps_s = np.diff(series.time_ns) / 1e9
    if not len(steps_s):
        return 1.0
    step_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    # A computer's time stamps jitter, and their median would lose count over a long record.
    mean_s = float(steps_s.sum() / np.round(steps_s / step_s).sum())
    return float(f"{mean_s:.9g}") if series.source == "table" and abs(mean_s / step_s - 1) < 0.05 else step_s


def on_grid(series: ClockSeries, interval_s: float | None = None) -> PhaseGrid:
    """Puts a series without satellites on a grid: each slot takes the nearest epoch. No gap is filled."""
    interval_s = interval_s or usual_interval_s(series)
    time_s, phase_s = series.elapsed_s, series.offset_s - series.offset_s[0]
    slot = np.floor(time_s / interval_s + 0.5).astype(np.int64)
    early_s = slot * interval_s - time_s
    # The CGGTTS schedule slips by four minutes a day. A table's odd times are only its stamps' jitter.
    if series.source != "table" and early_s.any():
        phase_s = phase_s + early_s * _local_rate(time_s, phase_s, series.run)
    order = np.lexsort((np.abs(early_s), slot))
    rows = order[np.diff(slot[order], prepend=-1) > 0]
    steps = np.diff(slot[rows], prepend=0)
    closed = _longest_gaps(steps)
    slot = np.cumsum(np.where(closed, 1, steps))
    phases_s, run = np.full(slot[-1] + 1, np.nan), np.zeros(slot[-1] + 1, np.int64)
    phases_s[slot], run[slot] = phase_s[rows], series.run[rows] + np.cumsum(closed)
    return PhaseGrid(interval_s, phases_s, np.maximum.accumulate(run), int(closed.sum()))


def _longest_gaps(steps: Ints) -> Bools:
    """Finds the gaps to close, so that memory grows with the rows and not with their span."""
    most = max(_SLOTS_A_ROW * len(steps), min(_SPARSE_SLOTS_A_ROW * len(steps), _SMALL_GRID))
    rising = np.sort(steps)
    too_long = rising[np.cumsum(rising) > most]
    return steps >= too_long[0] if len(too_long) else np.zeros(len(steps), bool)


def _local_rate(time_s: Floats, phase_s: Floats, run: Ints) -> Floats:
    rows = np.arange(len(time_s))
    before = np.maximum(rows - _SLOPE_ROWS, np.searchsorted(run, run))
    after = np.minimum(rows + _SLOPE_ROWS, np.searchsorted(run, run, side="right") - 1)
    span_s = time_s[after] - time_s[before]
    return np.asarray((phase_s[after] - phase_s[before]) / np.where(span_s, span_s, np.inf))


def without_receiver_steps(series: ClockSeries) -> tuple[ClockSeries, int]:
    """Removes a receiver's steps of whole milliseconds, and counts them."""
    if series.source == "table" or len(series) < 3:
        return series, 0
    spans_s, changes_s = np.diff(series.elapsed_s), np.diff(series.offset_s)
    jumps = (changes_s - np.median(changes_s / spans_s) * spans_s) / RECEIVER_STEP_S
    steps = np.where(np.abs(jumps - np.round(jumps)) < 0.1, np.round(jumps), 0)
    offset_s = series.offset_s - np.append(0, np.cumsum(steps)) * RECEIVER_STEP_S
    return replace(series, offset_s=offset_s), int(np.count_nonzero(steps))


def line_fit(series: ClockSeries) -> tuple[float, Floats]:
    """The fractional frequency offset, and the phase minus its line. Each run has an intercept of its own."""
    _, run, count = np.unique(series.run, return_inverse=True, return_counts=True)
    time_s, phase_s = (v - (np.bincount(run, v) / count)[run] for v in (series.elapsed_s, series.offset_s))
    if not time_s.any():
        return math.nan, phase_s
    rate = float(time_s @ phase_s / (time_s @ time_s))
    return rate, phase_s - rate * time_s
