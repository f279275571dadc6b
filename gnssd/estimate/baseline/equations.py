"""One epoch's normal equations, with clocks and ionosphere eliminated, and the sums of their residuals.

Eliminating a clock per group from single differences gives the normal equations of double differences with
all their correlations, whichever satellite is their reference. Eliminating each satellite's ionosphere
gives the separate bands where its variance is small, and their ionosphere-free combination where it is large.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, median
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import L1_HZ, SAT_LIMIT, System, sat_name, sat_system
from gnssd.estimate.baseline.model import Differences, group_name
from gnssd.estimate.baseline.solution import LONG_M, Residuals

# Tuned. The noise of a single difference counts once as it is, and once over the sine of the elevation.
_PHASE_NOISE_M, _CODE_NOISE_M = 0.002, 0.4
_GLONASS_CODE_FACTOR = 5  # each channel has a delay of its own in each receiver
_WILD_CODE_SIGMAS = 5
# The ionosphere's difference at the zenith, over the length. The larger allows for its lasting for hours.
_SHORT_GRADIENT, _LONG_GRADIENT = 1e-6, 6e-6
_SHELL_RATIO = 0.94  # the Earth's radius over that of the ionosphere


@dataclass(frozen=True, slots=True, eq=False)
class EpochEquations:
    """One epoch's observation equations. The rows are the phases, and then the codes that are used."""

    seen: Differences
    coded: Bools
    code_m: Floats
    weight: Floats
    clock: Ints  # each row's
    ray: Ints  # each row's satellite, counted from 0
    ionosphere: Floats  # partials by its delay on L1
    ionosphere_weight: Floats  # by ray

    @classmethod
    def of(cls, seen: Differences, length_m: float, offset_m: Floats) -> EpochEquations:
        noise = np.sqrt(1 + 1 / seen.sin_elevation**2)
        code_noise_m = _CODE_NOISE_M * noise
        code_noise_m[sat_system(seen.sat) == System.GLONASS] *= _GLONASS_CODE_FACTOR
        groups, group = np.unique(seen.group, return_inverse=True)
        code_m, coded = _screened_code_m(seen, group, code_noise_m, offset_m)
        _, first, ray = np.unique(seen.sat, return_index=True, return_inverse=True)
        slant = 1 / np.sqrt(1 - _SHELL_RATIO**2 * (1 - seen.sin_elevation[first] ** 2))
        gradient = np.interp(length_m, (0, LONG_M), (_SHORT_GRADIENT, _LONG_GRADIENT))
        dispersion = (seen.wavelength_m * L1_HZ / LIGHT_M_S) ** 2
        return cls(
            seen=seen,
            coded=coded,
            code_m=code_m[coded],
            weight=np.concatenate([_PHASE_NOISE_M * noise, code_noise_m[coded]]) ** -2,
            clock=np.concatenate([group, len(groups) + np.unique(group[coded], return_inverse=True)[1]]),
            ray=np.concatenate([ray, ray[coded]]),
            ionosphere=np.concatenate([-dispersion, dispersion[coded]]),
            ionosphere_weight=(gradient * max(length_m, 1) * slant) ** -2,
        )

    @property
    def redundancy(self) -> int:
        """The number of double differences."""
        return len(self.clock) - int(self.clock.max()) - 1

    def normals(self) -> Floats:
        """[A l]' W [A l], for the vector, the troposphere and each row's ambiguity in cycles."""
        design = self._design()
        return design.T @ (self.weight[:, None] * self._reduced(design))

    def residuals_m(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The residuals of the phases, and of the codes that are used."""
        left_m = self._reduced(self._design() @ np.append(-parameters, 1)[:, None])[:, 0]
        return left_m[: len(self.coded)], left_m[len(self.coded) :]

    def _design(self) -> Floats:
        seen, count = self.seen, len(self.coded)
        shared = np.hstack([seen.by_vector, seen.by_troposphere])
        design = np.zeros((len(self.weight), shared.shape[1] + count + 1))
        design[:, : shared.shape[1]] = np.vstack([shared, shared[self.coded]])
        design[:count, shared.shape[1] : -1] = np.diag(seen.wavelength_m)
        design[:, -1] = np.concatenate([seen.phase_m, self.code_m])
        return design

    def _reduced(self, columns: Floats) -> Floats:
        """What the clocks and the ionosphere cannot explain."""
        rows, rays = np.arange(len(self.weight)), len(self.ionosphere_weight)
        nuisance = np.zeros((len(rows), rays + self.clock.max() + 1))
        nuisance[rows, self.ray], nuisance[rows, rays + self.clock] = self.ionosphere, 1
        weighted = nuisance.T * self.weight
        normal = weighted @ nuisance
        normal[rows[:rays], rows[:rays]] += self.ionosphere_weight
        return np.asarray(columns - nuisance @ np.linalg.solve(normal, weighted @ columns))


def _screened_code_m(
    seen: Differences, group: Ints, noise_m: Floats, offset_m: Floats
) -> tuple[Floats, Bools]:
    """The codes minus their groups' clocks, and which are to be believed."""
    code_m, coded = seen.code_m.copy(), np.isfinite(seen.code_m)
    if not coded.any():
        return code_m, coded
    expected_m = seen.by_vector @ offset_m
    for each in set(group[coded].tolist()):
        code_m[group == each] -= median((code_m - expected_m)[coded & (group == each)])
    sigmas = np.abs(code_m - expected_m) / noise_m
    # While the vector is still far off, all codes are.
    return code_m, sigmas < _WILD_CODE_SIGMAS * max(1, 1.5 * median(sigmas[coded]))


class ResidualSums:
    def __init__(self) -> None:
        self._sums: dict[int, Floats] = {}  # by group and satellite: phases, their squares, and so for codes

    def add(self, epochs: Iterable[tuple[EpochEquations, Floats]]) -> None:
        """Adds the residuals of epochs, each given with the values of its parameters."""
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
