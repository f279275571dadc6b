"""What both reports of `gnssd compare` print."""

from __future__ import annotations

from collections.abc import Mapping

from gnssd.analysis.comparison import Score
from gnssd.cli.report import print_table
from gnssd.core.arrays import Vector

JSON_VERSION = 1
DIMENSION_TITLES = {"horizontal": "Horizontal", "vertical": "Vertical", "3d": "3D"}
_SMALLEST_PROBABILITY = 0.001


def coordinates(ecef_m: Vector) -> str:
    return ", ".join(f"{value_m:.4f}" for value_m in ecef_m)


def print_tests(title: str, subject: str, scores: Mapping[str, Score]) -> None:
    rows = [
        (
            name if dimension == next(iter(score.tests)) else "",
            DIMENSION_TITLES[dimension],
            f"{test.f:.2f}",
            _probability(test.f_probability),
            f"{test.t:+.2f}",
            _probability(test.t_probability),
            f"{test.effective_size:.0f}",
        )
        for name, score in scores.items()
        for dimension, test in score.tests.items()
    ]
    if rows:
        print_table(title, [subject, "Error", "F", "p", "t", "p", "Effective n"], rows, labels=2)


def _probability(value: float) -> str:
    return f"{value:.3f}" if value >= _SMALLEST_PROBABILITY else f"<{_SMALLEST_PROBABILITY}"
