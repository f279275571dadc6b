"""ADEV, MDEV, TDEV, HDEV and MTIE (NIST SP 1065), from the terms that no gap touches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gnssd.analysis.clock_noise import confidence_interval, degrees_of_freedom, noise_exponent
from gnssd.analysis.phase_grid import PhaseGrid
from gnssd.core.arrays import Floats

ONE_SIGMA = 0.683

_FULLEST_SHARE = 0.75  # tuned: the share of its second differences that a window of MDEV must have


class Statistic(NamedTuple):
    title: str
    order: int = 2  # of its differences of phase
    overlapping: bool = True
    modified: bool = False
    in_seconds: bool = False


STATISTICS = {
    "oadev": Statistic("Overlapping Allan deviation"),
    "mdev": Statistic("Modified Allan deviation", modified=True),
    "tdev": Statistic("Time deviation", modified=True, in_seconds=True),
    "ohdev": Statistic("Overlapping Hadamard deviation", order=3),
    "mtie": Statistic("Maximum time interval error", in_seconds=True),
    "adev": Statistic("Allan deviation", overlapping=False),
    "hdev": Statistic("Hadamard deviation", order=3, overlapping=False),
}
USUAL_STATISTICS = "oadev", "mdev", "tdev", "ohdev", "mtie"


@dataclass(frozen=True, slots=True)
class Point:
    tau_s: float
    value: float
    terms: int
    low: float = math.nan
    high: float = math.nan
    alpha: int | None = None  # the kind of noise that the interval assumes


Curves = dict[str, list[Point]]


def octaves(grid: PhaseGrid) -> list[int]:
    """Averaging factors up to a third of the record."""
    return [2**power for power in range(max(len(grid) // 3, 1).bit_length())]


def deviations(
    grid: PhaseGrid, factors: Iterable[int], names: Sequence[str], confidence: float | None = ONE_SIGMA
) -> Curves:
    """Computes the named curves. A tau that has no term is left out. MTIE has no confidence interval."""
    curves: Curves = {name: [] for name in names}
    for factor in factors:
        alpha = cache(partial(noise_exponent, grid, factor))
        for name in names:
            kind = STATISTICS[name]
            point = _mtie(grid, factor) if name == "mtie" else _deviation(grid, factor, kind, alpha)
            if point and confidence and name != "mtie":
                freedom = degrees_of_freedom(
                    alpha(),
                    kind.order,
                    factor,
                    point.terms,
                    modified=kind.modified,
                    overlapping=kind.overlapping,
                )
                low, high = confidence_interval(point.value, freedom, confidence)
                point = replace(point, low=low, high=high, alpha=alpha())
            if point:
                curves[name].append(point)
    return curves


def _deviation(grid: PhaseGrid, factor: int, kind: Statistic, alpha: Callable[[], int]) -> Point | None:
    reach = kind.order * factor
    if reach >= len(grid):
        return None
    terms_s = grid.phase_s
    for _ in range(kind.order):
        terms_s = terms_s[factor:] - terms_s[:-factor]
    terms_s = np.where(grid.run[reach:] == grid.run[:-reach], terms_s, np.nan)
    terms_s = _window_means(terms_s, factor, alpha) if kind.modified else terms_s
    terms_s = terms_s[:: 1 if kind.overlapping else factor]
    terms_s = terms_s[np.isfinite(terms_s)]
    if not len(terms_s):
        return None
    tau_s = factor * grid.interval_s
    variance_s2 = float(np.mean(terms_s**2)) / math.comb(2 * kind.order - 2, kind.order - 1)
    return Point(tau_s, math.sqrt(variance_s2) / (math.sqrt(3) if kind.in_seconds else tau_s), len(terms_s))


def _window_means(terms_s: Floats, width: int, alpha: Callable[[], int]) -> Floats:
    """Moving means that allow gaps: else CGGTTS's daily gap would end the curve at eight hours."""
    known = np.isfinite(terms_s)
    sums_s, counts = (np.append(0, np.cumsum(v)) for v in (np.where(known, terms_s, 0), known))
    sum_s, count = sums_s[width:] - sums_s[:-width], counts[width:] - counts[:-width]
    usable = count >= _FULLEST_SHARE * width
    sum_s, count = sum_s[usable], count[usable]
    # Only white phase noise averages down with the number of samples rather than with their span.
    if (count < width).any() and alpha() == 2:
        return np.asarray(sum_s / np.sqrt(count * width))
    return np.asarray(sum_s / count)


def _mtie(grid: PhaseGrid, factor: int) -> Point | None:
    if factor >= len(grid):
        return None
    high_s = low_s = grid.phase_s
    reach = 0
    while reach < factor:  # each pass doubles the windows
        shift = min(reach + 1, factor - reach)
        high_s, low_s = np.fmax(high_s[shift:], high_s[:-shift]), np.fmin(low_s[shift:], low_s[:-shift])
        reach += shift
    counts = np.append(0, np.cumsum(np.isfinite(grid.phase_s)))
    usable = (counts[factor + 1 :] - counts[: -factor - 1] > 1) & (grid.run[factor:] == grid.run[:-factor])
    if not usable.any():
        return None
    return Point(factor * grid.interval_s, float((high_s - low_s)[usable].max()), int(usable.sum()))
