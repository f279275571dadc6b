"""Integer least squares by the LAMBDA method (Teunissen, 1995): decorrelate, then search."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats

_MOST_STEPS = 20_000  # a search this long means floats that are near no integers


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    best: Floats
    second: Floats
    ratio: float  # of their squared distances from the floats, second over best


class Decorrelated:
    """Integer combinations z = Z a whose covariance, L diag(variance) L', is nearly diagonal."""

    def __init__(self, covariance: Floats) -> None:
        count, root = len(covariance), np.linalg.cholesky(covariance)
        self._variance: list[float] = (np.diag(root) ** 2).tolist()
        self._rows = np.hstack([root / np.diag(root), np.eye(count)])  # L beside Z: both take each row step
        k = 1
        while k < count:
            self._reduce(k, k - 1)
            if self._swap_if_better(k):
                k = max(k - 1, 1)
            else:
                for j in range(k - 2, -1, -1):
                    self._reduce(k, j)
                k += 1

    @property
    def success_rate(self) -> float:
        """The success rate of integer bootstrapping, a lower bound for the search's (Teunissen, 1998)."""
        return math.prod(math.erf(1 / math.sqrt(8 * variance)) for variance in self._variance)

    def nearest(self, floats: Floats) -> Candidates | None:
        """The two nearest integer vectors, or None if the search is given up."""
        lower, transform = np.hsplit(self._rows, 2)
        whole = np.rint(floats)
        found = _search((transform @ (floats - whole)).tolist(), lower.tolist(), self._variance)
        if not found:
            return None
        best, second = (whole + np.rint(np.linalg.solve(transform, z)) for _, z in found)
        return Candidates(best, second, found[1][0] / max(found[0][0], 1e-12))

    def _reduce(self, k: int, j: int) -> None:
        if multiple := round(self._rows.item(k, j)):
            self._rows[k] -= multiple * self._rows[j]

    def _swap_if_better(self, k: int) -> bool:
        rows, (first, second) = self._rows, self._variance[k - 1 : k + 1]
        link = rows.item(k, k - 1)
        swapped = second + link**2 * first
        if swapped > 0.99 * first:
            return False
        self._variance[k - 1 : k + 1] = swapped, first * second / swapped
        rows[k - 1 : k + 1] = rows[k - 1 : k + 1][::-1].copy()
        mixing = np.array([[link * first / swapped, 1], [second / swapped, -link]])
        rows[k - 1 :, k - 1 : k + 1] = rows[k - 1 :, k - 1 : k + 1] @ mixing
        return True


def _search(
    floats: list[float], lower: list[list[float]], variance: list[float]
) -> list[tuple[float, list[int]]]:
    """Finds the two best integer vectors: depth first, in an ellipsoid that shrinks to the second best."""
    found: list[tuple[float, list[int]]] = []
    steps = 0

    def descend(chosen: list[int], residuals: list[float], distance: float) -> None:
        nonlocal found, steps
        level = len(chosen)
        if level == len(floats):
            found = sorted([*found, (distance, chosen)])[:2]
            return
        center = floats[level] - sum(
            link * residual for link, residual in zip(lower[level], residuals, strict=False)
        )
        value = round(center)
        step = 1 if center > value else -1
        while (steps := steps + 1) < _MOST_STEPS:
            further = distance + (center - value) ** 2 / variance[level]
            if len(found) == 2 and further >= found[1][0]:
                return
            descend([*chosen, value], [*residuals, center - value], further)
            value, step = value + step, -step - (1 if step > 0 else -1)

    descend([], [], 0.0)
    return found if steps < _MOST_STEPS else []
