"""The internal delay of receiver i, from a calibrated receiver j on the same clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.deviations import Point, deviations, octaves
from gnssd.analysis.interpolation import offsets_at
from gnssd.analysis.phase_grid import on_grid, usual_interval_s
from gnssd.analysis.uncertainty import Budget, Term, make_budget
from gnssd.core.arrays import Floats
from gnssd.core.time import NS_PER_S

_FEWEST_SHARE = 0.25  # of the fullest day's differences, for a day to count in the scatter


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
    """`difference` is raw i less raw j."""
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
    """First less second, and the method: by satellite where both have the same ones, else by epoch."""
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
