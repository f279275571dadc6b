"""The uncertainty budget of a calibration. Its terms are independent standard uncertainties."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnssd.analysis.deviations import Point

DAY_LIMIT = 3  # standard uncertainties

_WIDEST_INTERVAL = 2.0  # high over low: a longer averaging time's deviation may be small by chance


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
