"""Compares series of position errors with F and t tests that allow for autocorrelation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from gnssd.analysis.accuracy import DIMENSIONS, Accuracy, ErrorSeries
from gnssd.core.arrays import Floats

_FEWEST_VALUES = 3


class Significance(NamedTuple):
    """The results of an F test and a paired t test. The probabilities are two-sided."""

    f: float  # the ratio of the mean squares
    f_probability: float
    t: float  # of the mean difference, pair by pair
    t_probability: float
    effective_size: float  # of the differences


def effective_size(values: Floats) -> float:
    """How many independent values would give as good a mean. The values must vary.

    The autocorrelations are summed in pairs while these are positive: Geyer's initial positive sequence.
    """
    count = len(values)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(values - values.mean(), 2 * count)) ** 2)
    pairs = covariance[: count - count % 2].reshape(-1, 2).sum(axis=1) / covariance[0]
    span = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return float(np.clip(count / max(span, 1), 2, count))


def significance(errors: Floats, reference: Floats) -> Significance | None:
    """Tests lengths of errors at the same times. None if they are too few, or do not vary."""
    difference = errors - reference
    if len(errors) < _FEWEST_VALUES or not all(np.ptp(values) for values in (errors, reference, difference)):
        return None
    f = float(np.mean(errors**2) / np.mean(reference**2))
    freedoms = _freedom(errors**2), _freedom(reference**2)
    f_tail = min(special.fdtr(*freedoms, f), special.fdtrc(*freedoms, f))
    size = effective_size(difference)
    t = float(difference.mean() / difference.std(ddof=1) * np.sqrt(size))
    return Significance(f, float(2 * f_tail), t, float(2 * special.stdtr(size - 1, -abs(t))), size)


def _freedom(squares: Floats) -> float:
    """The degrees of freedom of the mean of these squares (Satterthwaite, 1946)."""
    return float(2 * squares.mean() ** 2 / squares.var(ddof=1) * effective_size(squares))


@dataclass(frozen=True, slots=True)
class Score:
    count: int
    accuracy: dict[str, Accuracy]  # by dimension
    tests: dict[str, Significance]  # by dimension, on the times shared with the reference


def score(series: Mapping[str, ErrorSeries], reference: str) -> dict[str, Score]:
    return {
        name: Score(len(errors), errors.accuracy(), _tests(errors, series.get(reference, errors)))
        for name, errors in series.items()
    }


def _tests(errors: ErrorSeries, reference: ErrorSeries) -> dict[str, Significance]:
    errors, reference = errors.common(reference)
    tests = {name: significance(errors.length_m(name), reference.length_m(name)) for name in DIMENSIONS}
    return {dimension: test for dimension, test in tests.items() if test}
