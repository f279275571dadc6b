"""Normal equations whose parameters come and go, each under an integer key."""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.estimate.baseline.ambiguities import Estimate

_RIDGE = 1e-6  # a weight that matters only for what the data says nothing about


class Normals:
    """Holds [A l]' W [A l], whose last row has the right-hand side and the sum of squares."""

    def __init__(self) -> None:
        self.keys: Ints = np.empty(0, np.int64)  # in order
        self.matrix: Floats = np.zeros((1, 1))

    def places(self, keys: Ints) -> Ints:
        return np.searchsorted(self.keys, keys)

    def add(self, keys: Ints, matrix: Floats) -> None:
        places = self.places(keys)
        if not len(self.keys) or (self.keys.take(places, mode="clip") != keys).any():
            before, old = self.keys, self.matrix
            self.keys = np.union1d(before, keys)
            self.matrix = np.zeros((len(self.keys) + 1,) * 2)
            self.matrix[self._block(self.places(before))] = old
            places = self.places(keys)
        self.matrix[self._block(places)] += matrix

    def solve(self, free: Bools) -> tuple[Estimate, float]:
        """Solves for the free parameters, with the others at zero. Also gives the weighted sum of squares."""
        places, count = np.flatnonzero(free), len(free)
        block, right = np.ix_(places, places), self.matrix[-1, :-1]
        root = np.linalg.inv(np.linalg.cholesky(self.matrix[block] + _RIDGE * np.eye(len(places))))
        mean, covariance = np.zeros(count), np.zeros((count, count))
        mean[places], covariance[block] = root.T @ (root @ right[places]), root.T @ root
        return Estimate(mean, covariance), self.squares(mean)

    def squares(self, parameters: Floats) -> float:
        extended = np.append(-parameters, 1)
        return float(extended @ self.matrix @ extended)

    def tie(self, key: int, other: int, difference: float) -> None:
        """Replaces a parameter by another plus a known difference."""
        place, kept = self.places(np.array([key, other]))
        for matrix in self.matrix, self.matrix.T:
            matrix[kept] += matrix[place]
            matrix[-1] -= difference * matrix[place]
        self._keep(self.keys != key)

    def eliminate(self, gone: Bools) -> None:
        """Eliminates parameters, and keeps what their observations say about the others."""
        places = np.flatnonzero(gone)
        rows = self.matrix[places]
        self.matrix = self.matrix - rows.T @ np.linalg.solve(
            rows[:, places] + _RIDGE * np.eye(len(places)), rows
        )
        self._keep(~gone)

    def _keep(self, kept: Bools) -> None:
        self.matrix = self.matrix[self._block(np.flatnonzero(kept))]
        self.keys = self.keys[kept]

    def _block(self, places: Ints) -> tuple[Ints, ...]:
        with_right = np.append(places, len(self.matrix) - 1)
        return with_right[:, None], with_right
