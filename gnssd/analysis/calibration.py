"""Calibrates the internal delay of receiver i against receiver j on the same clock, with its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gnssd.analysis.clock_series import ClockSeries, offsets_at
from gnssd.analysis.deviations import Point, deviations, octaves
from gnssd.analysis.phase_grid import on_grid, usual_interval_s
from gnssd.core.arrays import Floats
from gnssd.core.time import NS_PER_S

# These three limits are tuned.
DAY_LIMIT = 3  # standard uncertainties

_WIDEST_INTERVAL = 2.0  # high over low: a longer averaging time's deviation may be small by chance
_FEWEST_SHARE = 0.25  # of the fullest day's differences, for a day to count in the scatter


@dataclass(frozen=True, slots=True)
class Term:
    name: str
    type: Literal["A", "B"]
    uncertainty_ns: float


@dataclass(frozen=True, slots=True)
class Budget:
    terms: list[Term]
    combined_ns: float
    without_days_ns: float  # the days' scatter is judged against this: it must not excuse itself
    days_disagree: bool


def make_budget(time_deviation: Sequence[Point], daily_ns: Sequence[float], type_b: Sequence[Term]) -> Budget:
    type_a = []
    if time_deviation:
        sure = [point for point in time_deviation if point.high <= _WIDEST_INTERVAL * point.low]
        floor = min(sure or time_deviation[:1], key=lambda point: point.value)
        type_a.append(Term(f"Floor of the time deviation, at {floor.tau_s:g} s", "A", 1e9 * floor.value))
    without_days_ns = _root_sum_square([*type_a, *type_b])
    farthest_ns = float(np.abs(np.subtract(daily_ns, np.median(daily_ns))).max())
    if (count := len(daily_ns)) > 1:
        of_mean_ns = float(np.std(daily_ns, ddof=1)) / math.sqrt(count)
        type_a.append(Term(f"Scatter between {count} days, over √{count}", "A", of_mean_ns))
    terms = [*type_a, *type_b]
    # The picosecond keeps rounding from being called a disagreement.
    return Budget(
        terms, _root_sum_square(terms), without_days_ns, farthest_ns > DAY_LIMIT * without_days_ns + 1e-3
    )


def _root_sum_square(terms: Sequence[Term]) -> float:
    return math.hypot(*(term.uncertainty_ns for term in terms)) if terms else math.nan


@dataclass(frozen=True, slots=True)
class KnownDelays:
    cable_i_ns: float
    reference_i_ns: float
    cable_j_ns: float
    reference_j_ns: float
    internal_j_ns: float


@dataclass(frozen=True, slots=True)
class Delay:
    differences: int
    scatter_ns: float  # their standard deviation
    raw_difference_ns: float  # RAWDIF
    system_difference_ns: float  # ΔSYS
    internal_difference_ns: float  # ΔINT
    internal_ns: float  # of receiver i


@dataclass(frozen=True, slots=True)
class Calibration:
    code: str  # the label of one code's delay, or the signal of a combination
    method: str
    known: KnownDelays
    overall: Delay
    days: dict[int, Delay]
    difference: ClockSeries  # raw, a row an epoch
    time_deviation: list[Point]
    budget: Budget


def calibrate(
    code: str, method: str, difference: ClockSeries, known: KnownDelays, type_b: Sequence[Term]
) -> Calibration:
    """Computes RAWDIF, ΔSYS and ΔINT as the BIPM does. `difference` is raw i minus raw j."""
    day, difference_ns = difference.day, 1e9 * difference.offset_s
    days = {int(each): _delay(difference_ns[day == each], known) for each in np.unique(day)}
    fullest = max(each.differences for each in days.values())
    daily_ns = [each.internal_ns for each in days.values() if each.differences >= _FEWEST_SHARE * fullest]
    epochs = difference.averaged()
    grid = on_grid(epochs)
    curve = deviations(grid, octaves(grid), ["tdev"])["tdev"]
    budget = make_budget(curve, daily_ns, type_b)
    return Calibration(code, method, known, _delay(difference_ns, known), days, epochs, curve, budget)


def _delay(difference_ns: Floats, known: KnownDelays) -> Delay:
    raw_ns = float(np.median(difference_ns))
    system_ns = raw_ns + known.reference_i_ns - known.reference_j_ns
    internal_ns = system_ns - known.cable_i_ns + known.cable_j_ns
    scatter_ns = float(np.std(difference_ns, ddof=1)) if len(difference_ns) > 1 else np.nan
    return Delay(
        len(difference_ns), scatter_ns, raw_ns, system_ns, internal_ns, internal_ns + known.internal_j_ns
    )


def matched_difference(first: ClockSeries, second: ClockSeries) -> tuple[ClockSeries, str]:
    """First minus second, and the method: by satellite where both have the same ones, else by epoch."""
    if first.has_satellites and second.has_satellites:
        # Tracks begin on whole seconds, which leaves the nanoseconds free for the satellite.
        keys = first.time_ns + first.sat, second.time_ns + second.sat
        _, ours, theirs = np.intersect1d(*keys, assume_unique=True, return_indices=True)
        if len(ours):
            return replace(
                first[ours], offset_s=first.offset_s[ours] - second.offset_s[theirs]
            ), "common view"
    first, second = first.averaged(), second.averaged()
    if usual_interval_s(first) >= usual_interval_s(second):
        difference = replace(first, offset_s=first.offset_s - _interpolated(second, first))
    else:
        difference = replace(second, offset_s=_interpolated(first, second) - second.offset_s)
    return difference[np.isfinite(difference.offset_s)], "by epoch"


def _interpolated(dense: ClockSeries, at: ClockSeries) -> Floats:
    return offsets_at(dense, at.time_ns, usual_interval_s(dense) * NS_PER_S)[1]
