"""A Kalman filter whose states come and go, each under an integer key."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.saved import Saved


@dataclass(frozen=True, slots=True, eq=False)
class Terms(Rows):
    """The non-zero entries of a design matrix, with keys for its columns."""

    row: Ints
    key: Ints
    value: Floats


def make_keys(kind: int, owner: Ints | int, number: Ints) -> Ints:
    """Keys from a kind of state, a station or satellite below 2**20, and a number below 2**32."""
    return np.asarray((kind << 52) + (owner << 32) + number, np.int64)


def split_keys(keys: Ints) -> tuple[Ints, Ints, Ints]:
    return keys >> 52, (keys >> 32) & 0xFFFFF, keys & 0xFFFFFFFF


class KeyedFilter:
    """A mean and a covariance, with the states in the order of their keys."""

    def __init__(self) -> None:
        self.keys: Ints = np.empty(0, np.int64)
        self.mean: Floats = np.empty(0)
        self.covariance: Floats = np.empty((0, 0))

    def save(self) -> Saved:
        return {"keys": self.keys, "mean": self.mean, "covariance": self.covariance}

    def restore(self, saved: Saved) -> None:
        count = len(saved["keys"])
        self.keys, self.mean = saved["keys"], saved["mean"].reshape(count)
        self.covariance = saved["covariance"].reshape(count, count)
        if not (np.isfinite(self.mean).all() and np.isfinite(self.covariance).all()):
            raise ValueError("a filter's state is not finite")

    def find(self, keys: Ints) -> tuple[Ints, Bools]:
        """Each key's place, which means something only where the key is present."""
        places = np.minimum(np.searchsorted(self.keys, keys), max(len(self.keys) - 1, 0))
        return places, self.keys[places] == keys if len(self.keys) else np.zeros(len(keys), bool)

    def change(self, kept: Bools, keys: Ints, mean: Floats, variance: Floats) -> None:
        """Drops the states not kept, and adds new ones that are independent of the rest."""
        if kept.all() and not len(keys):
            return
        every = np.concatenate([self.keys[kept], keys])
        order = np.argsort(every)
        # New states take their zeros from a row and a column added for the purpose.
        source = np.concatenate([np.flatnonzero(kept), np.full(len(keys), len(kept))])[order]
        self.covariance = np.pad(self.covariance, (0, 1)).take(source, axis=0).take(source, axis=1)
        self.keys, self.mean = every[order], np.concatenate([self.mean[kept], mean])[order]
        new = self.find(keys)[0]
        self.covariance[new, new] = variance

    def part(self, kept: Bools) -> KeyedFilter:
        """A copy of some states."""
        part = KeyedFilter()
        part.keys, part.mean, part.covariance = (
            self.keys[kept],
            self.mean[kept],
            self.covariance[np.ix_(kept, kept)],
        )
        return part

    def relax(self, memory: Floats, added_variance: Floats) -> None:
        """The time update for first-order Gauss-Markov states, which decay toward zero and wander."""
        self.mean = self.mean * memory
        self.covariance *= memory
        self.covariance *= memory[:, None]
        self.covariance.flat[:: len(memory) + 1] += added_variance

    def design(self, terms: Terms, rows: int) -> sparse.csr_array:
        """The sparse design matrix. Terms of absent states are left out."""
        places, present = self.find(terms.key)
        entries = terms.value[present], (terms.row[present], places[present])
        return sparse.csr_array(entries, shape=(rows, len(self.keys)))


class Update:
    """A measurement update that can be tested, and weighted again, before it is applied."""

    def __init__(self, state: KeyedFilter, design: sparse.csr_array, observed: Floats) -> None:
        self._state, self._design = state, design
        self._gain_terms: Floats = design @ state.covariance
        self._predicted: Floats = design @ self._gain_terms.T
        self.innovation: Floats = observed - design @ state.mean
        self._whitener: Floats = np.empty((0, 0))

    def weigh(self, noise_variance: Floats) -> tuple[Floats, Floats]:
        """For each observation, its misfit to what all the others imply, and that misfit's variance."""
        factor = linalg.cholesky(self._predicted + np.diag(noise_variance), lower=True, check_finite=False)
        self._whitener = linalg.lapack.dtrtri(factor, lower=1)[0]
        variance = 1 / np.einsum("ij,ij->j", self._whitener, self._whitener)
        return self._whitener.T @ (self._whitener @ self.innovation) * variance, variance

    def shift_scores(self, patterns: Floats, excuses: Floats) -> tuple[Floats, Floats]:
        """For each column, how many sigmas of it the observations hold in excess of the prediction.

        First of the pattern, beyond what any amount of its excuse would explain; then of the excuse.
        """
        excused = _unit_columns(self._whitener @ excuses)
        whitened = self._whitener @ patterns
        beyond = _unit_columns(whitened - excused * np.einsum("ij,ij->j", excused, whitened))
        innovation = self._whitener @ self.innovation
        return innovation @ beyond, innovation @ excused

    def evidence(self) -> tuple[Floats, Floats]:
        """For each state, how much the observations would move it, squared, and how much was expected.

        Their ratio over a group of states says by which factor the group's wander is understated.
        """
        reach = self._design.T @ self._whitener.T
        return (reach @ (self._whitener @ self.innovation)) ** 2, np.einsum("ij,ij->i", reach, reach)

    def apply(self) -> None:
        """Updates the state, with the noise that was last given to `weigh`."""
        spread = self._whitener @ self._gain_terms
        self._state.mean = self._state.mean + spread.T @ (self._whitener @ self.innovation)
        self._state.covariance -= spread.T @ spread


def _unit_columns(matrix: Floats) -> Floats:
    return np.asarray(matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-12))
