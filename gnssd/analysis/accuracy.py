"""The accuracy of a series of positions: RMS, 95 %, NSSDA, and correlation with the receiver's clock."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssd.analysis.phase_grid import RECEIVER_STEP_S
from gnssd.core.arrays import Floats, Rows
from gnssd.core.time import DAY_S, GpsTime, to_ns

AXES = ("east", "north", "up")
DIMENSIONS = {"horizontal": slice(0, 2), "vertical": slice(2, 3), "3d": slice(0, 3)}
# FGDC-STD-007.3-1998, appendix 3-A. The horizontal factor takes east and north to be alike.
_NSSDA_HORIZONTAL, _NSSDA_VERTICAL = 1.7308, 1.96
_ROUND_ENOUGH = 0.6  # the least ratio of the two, by the same standard
_FEWEST_CLOCKS = 4
_STILL_M, _STILL_S = 1e-6, 1e-14  # what varies less does so by rounding


def time_at(time_s: float) -> GpsTime:
    """The time of so many GPS seconds, to the millisecond: a float has lost the last digits."""
    return GpsTime(to_ns(float(time_s))).round(1e-3)


class Accuracy(NamedTuple):
    rms_m: float
    p95_m: float  # the error that 95 % of the positions keep within


@dataclass(frozen=True, slots=True, eq=False)
class ErrorSeries(Rows):
    """Positions minus the truth, in the order of time."""

    time_s: Floats  # from the start of GPS time
    enu_m: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def length_m(self, dimension: str) -> Floats:
        return np.asarray(np.linalg.norm(self.enu_m[:, DIMENSIONS[dimension]], axis=1))

    def accuracy(self) -> dict[str, Accuracy]:
        """The RMS and 95 % errors by dimension. An empty series has none."""
        lengths_m = {dimension: self.length_m(dimension) for dimension in DIMENSIONS if len(self)}
        return {
            dimension: Accuracy(float(np.sqrt(np.mean(length_m**2))), float(np.percentile(length_m, 95)))
            for dimension, length_m in lengths_m.items()
        }

    def daily_means(self) -> ErrorSeries:
        """The error of each GPS day's mean position, at the day's start."""
        days, firsts, counts = np.unique(self.time_s // DAY_S, return_index=True, return_counts=True)
        return ErrorSeries(days * DAY_S, np.add.reduceat(self.enu_m, firsts) / counts[:, None])

    def common(self, other: ErrorSeries) -> tuple[ErrorSeries, ErrorSeries]:
        """Both, at the times that they share."""
        _, own, others = np.intersect1d(self.time_s, other.time_s, return_indices=True)
        return self[own], other[others]


@dataclass(frozen=True, slots=True)
class SeriesScore:
    """Survey figures by axis. A correlation is NaN without a clock, or where nothing varies."""

    mean_m: dict[str, float]
    rmse_m: dict[str, float]
    horizontal_rmse_m: float
    nssda_horizontal_m: float
    nssda_vertical_m: float
    nssda_circular: bool
    clock_correlation: dict[str, float]
    clock_change_correlation: dict[str, float]


def score_series(errors: ErrorSeries, clock_s: Floats) -> SeriesScore:
    east_m, north_m, up_m = rmse_m = np.sqrt(np.mean(errors.enu_m**2, axis=0)).tolist()
    wander_s = clock_wander_s(errors.time_s, clock_s)
    enu_m, wander_s = errors.enu_m[known := np.isfinite(wander_s)], wander_s[known]
    return SeriesScore(
        mean_m=dict(zip(AXES, errors.enu_m.mean(axis=0).tolist(), strict=True)),
        rmse_m=dict(zip(AXES, rmse_m, strict=True)),
        horizontal_rmse_m=math.hypot(east_m, north_m),
        nssda_horizontal_m=_NSSDA_HORIZONTAL * math.hypot(east_m, north_m),
        nssda_vertical_m=_NSSDA_VERTICAL * up_m,
        nssda_circular=min(east_m, north_m) >= _ROUND_ENOUGH * max(east_m, north_m),
        clock_correlation=_correlations(enu_m, wander_s),
        clock_change_correlation=_correlations(np.diff(enu_m, axis=0), np.diff(wander_s)),
    )


def clock_wander_s(time_s: Floats, clock_s: Floats) -> Floats:
    """The clock minus its millisecond steps and a straight line, which would drown all else."""
    wander_s, known = np.full(len(clock_s), np.nan), np.isfinite(clock_s)
    if known.sum() >= _FEWEST_CLOCKS:
        time_s, change_s = time_s[known] - time_s[known].mean(), np.diff(clock_s[known])
        change_s -= np.median(change_s / np.diff(time_s)) * np.diff(time_s)
        smooth_s = np.append(0, np.cumsum(change_s - RECEIVER_STEP_S * np.round(change_s / RECEIVER_STEP_S)))
        wander_s[known] = smooth_s - np.polyval(np.polyfit(time_s, smooth_s, 1), time_s)
    return wander_s


def _correlations(enu_m: Floats, clock_s: Floats) -> dict[str, float]:
    varies = len(clock_s) > 0 and np.ptp(clock_s) > _STILL_S
    return {
        axis: float(np.corrcoef(error_m, clock_s)[0, 1])
        if varies and np.ptp(error_m) > _STILL_M
        else math.nan
        for axis, error_m in zip(AXES, enu_m.T, strict=True)
    }
