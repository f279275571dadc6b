"""Loop closures: the sum of the vectors round a triangle, which should be zero."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.time import GpsTime
from gnssd.estimate.baseline.solution import Solution, window_of

Pair = tuple[str, str]


@dataclass(frozen=True, slots=True, eq=False)
class Closure:
    stations: tuple[str, str, str]  # in the order of the way round
    period_s: int
    time: GpsTime
    enu_m: Floats
    perimeter_m: float
    fixed: bool  # all three sides

    @property
    def name(self) -> str:
        return "-".join(self.stations)

    @property
    def length_m(self) -> float:
        return float(np.linalg.norm(self.enu_m))


class Loops:
    def __init__(self, pairs: Iterable[Pair]) -> None:
        neighbours: dict[str, set[str]] = {}
        for one, other in pairs:
            neighbours.setdefault(one, set()).add(other)
            neighbours.setdefault(other, set()).add(one)
        self.triangles = [
            (a, b, c)
            for a in sorted(neighbours)
            for b, c in combinations(sorted(neighbours[a]), 2)
            if a < b and c in neighbours[b]
        ]
        self._latest: dict[tuple[str, str, int], tuple[Solution, int]] = {}  # with its direction

    def add(self, pair: Pair, solution: Solution) -> Iterator[Closure]:
        """The triangles that this solution completes."""
        (base, rover), period_s = pair, solution.period_s
        self._latest[base, rover, period_s], self._latest[rover, base, period_s] = (
            (solution, 1),
            (solution, -1),
        )
        window = window_of(solution.time, period_s)
        for a, b, c in (triangle for triangle in self.triangles if base in triangle and rover in triangle):
            found = (self._latest.get((*side, period_s)) for side in ((a, b), (b, c), (c, a)))
            sides = [side for side in found if side and window_of(side[0].time, period_s) == window]
            if len(sides) == 3:
                yield Closure(
                    (a, b, c),
                    period_s,
                    max(side.time for side, _ in sides),
                    sides[0][0].axes @ np.sum([sign * side.vector_m for side, sign in sides], axis=0),
                    sum(side.length_m for side, _ in sides),
                    all(side.fixed for side, _ in sides),
                )
