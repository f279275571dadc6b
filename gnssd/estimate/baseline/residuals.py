"""Sums of squared residuals, by signal and by satellite."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.signals import SAT_LIMIT, sat_name
from gnssd.estimate.baseline.equations import EpochEquations
from gnssd.estimate.baseline.model import group_name
from gnssd.estimate.baseline.solution import Residuals


class ResidualSums:
    def __init__(self) -> None:
        self._sums: dict[int, Floats] = {}  # by group and satellite: phases, their squares, and so for codes

    def add(self, epochs: Iterable[tuple[EpochEquations, Floats]]) -> None:
        """Each epoch with the values of its parameters."""
        cells: list[Ints] = []
        terms: list[Floats] = []
        for equations, parameters in epochs:
            phase_m, code_m = equations.residuals_m(parameters)
            term = np.zeros((len(phase_m), 4))
            term[:, 0], term[:, 1], term[:, 2] = 1, phase_m**2, equations.coded
            term[equations.coded, 3] = code_m**2
            cells.append(equations.seen.group * SAT_LIMIT + equations.seen.sat)
            terms.append(term)
        if cells:
            every, stacked = np.concatenate(cells), np.vstack(terms)
            for cell in np.unique(every).tolist():
                self._sums[cell] = self._sums.get(cell, 0) + stacked[every == cell].sum(axis=0)

    def by_signal(self) -> tuple[Residuals, ...]:
        return self._by(lambda cell: group_name(cell // SAT_LIMIT))

    def by_satellite(self) -> tuple[Residuals, ...]:
        return self._by(lambda cell: sat_name(cell % SAT_LIMIT))

    def _by(self, name_of: Callable[[int], str]) -> tuple[Residuals, ...]:
        named: dict[str, Floats] = {}
        for cell, sums in self._sums.items():
            named[name_of(cell)] = named.get(name_of(cell), 0) + sums
        return tuple(
            Residuals(
                name, int(n), math.sqrt(phase_m2 / n), math.sqrt(code_m2 / codes) if codes else math.nan
            )
            for name, (n, phase_m2, codes, code_m2) in sorted(named.items())
        )
