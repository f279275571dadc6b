"""One epoch's PPP observation equations, which can be tested and changed before they are applied."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from gnssd.core.arrays import Bools, Floats
from gnssd.estimate.ppp.states import CLOCK, States

_BROKEN = "the filter is numerically broken"


class Equations:
    """The measurement update, with the phase rows first and then the code rows.

    A free clock's variance is ten orders above a phase's, which an inverse of their sum would not
    survive. So the update goes through a Cholesky factor, and raises LinAlgError if even that fails.
    """

    def __init__(self, states: States, design: Floats, misfit_m: Floats, noise_m2: Floats) -> None:
        """A misfit of NaN leaves its row out."""
        self._states, self._design, self._misfit_m, self.noise_m2 = states, design, misfit_m, noise_m2
        self.used: Bools = np.isfinite(misfit_m)
        self.phases, self.codes = slice(len(design) // 2), slice(len(design) // 2, None)
        self.leave_out(~self.used)

    def leave_out(self, rows: Bools | int) -> None:
        self.used[rows], self._design[rows], self._misfit_m[rows] = False, 0, 0

    def misfits_m(self, rows: slice) -> Floats:
        return self._misfit_m[rows][self.used[rows]]

    def shift_clock(self, shift_m: float) -> None:
        self._states.mean[CLOCK] += shift_m
        self._misfit_m -= shift_m * self.used

    def weigh(self) -> None:
        """Whitens the innovations and tests them. Call it after any change of the rows or the covariance."""
        self._reach = self._design @ self._states.covariance
        predicted = self._reach @ self._design.T
        predicted.flat[:: len(predicted) + 1] += self.noise_m2
        self._factor, failure = lapack.dpotrf(predicted, lower=1)
        if failure:
            raise np.linalg.LinAlgError(_BROKEN)
        self._whitener: Floats = lapack.dtrtri(self._factor, lower=1)[0]
        self._whitened = self._whitener @ self._misfit_m
        weighted = self._whitened @ self._whitener
        self.residual_m = weighted * self.noise_m2
        self.chi2 = float(self._whitened @ self._whitened)
        # Each row's misfit to what all the others imply, in sigmas: the w-test (Baarda, 1968).
        self.w_tests: Floats = weighted / np.sqrt(np.einsum("ij,ij->j", self._whitener, self._whitener))

    def jump(self, states: slice) -> tuple[Floats, float]:
        """The jump of these states that would best explain the misfits, and its share of `chi2`."""
        columns = self._whitener @ self._design[:, states]
        weighted = self._whitened @ columns
        jump = np.linalg.solve(columns.T @ columns + 1e-9 * np.eye(len(weighted)), weighted)
        return np.asarray(jump), float(jump @ weighted)

    def apply(self) -> float:
        """Updates the states. Returns how far the codes moved the clock from where the phases had put it."""
        gain = blas.dtrsm(1.0, self._factor, self._reach, lower=1)
        self._states.mean += self._whitened @ gain
        self._states.covariance -= gain.T @ gain
        if not (self._states.covariance.diagonal().min() >= 0 and np.isfinite(self._states.mean).all()):
            raise np.linalg.LinAlgError(_BROKEN)
        return float(self._whitened[self.codes] @ gain[self.codes, CLOCK])
