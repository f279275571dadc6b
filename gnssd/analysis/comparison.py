"""Several series of position errors side by side, each tested against one of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from gnssd.analysis.accuracy import DIMENSIONS, Accuracy, ErrorSeries
from gnssd.analysis.significance import Significance, significance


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
