"""Tests whether an antenna has moved between two SPP fixes, from the change of each satellite's range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.spp import Fix
from gnssd.models.sky import Sky

_PHASE_NOISE_M = 0.02  # this and all below are tuned
# How fast a phase leaves its model: by broadcast orbits and clocks, and on one frequency by the ionosphere.
_DUAL_DRIFT_M_S, _SINGLE_DRIFT_M_S = 0.0005, 0.003
_FEWEST_SATELLITES, _KEPT_SHARE = 5, 0.75
_FIT_SIGMAS, _SURE_SIGMAS = 3.0, 5.0


@dataclass(frozen=True, slots=True, eq=False)
class Ranges(Rows):
    """Observed minus modelled code and phase of one fix, for an antenna at `point_m`."""

    time: GpsTime
    point_m: tuple[float, ...]
    sat: Ints
    issue: Ints  # of its ephemeris
    direction: Floats
    code_m: Floats
    code_sigma_m: Floats
    phase_m: Floats
    drift_m_s: Floats

    @classmethod
    def of(cls, fix: Fix, pairs: Pairs, sky: Sky) -> Ranges:
        assert fix.start_m is not None
        used = fix.residuals
        pairs = pairs[(used.sat[:, None] == pairs.sat).argmax(axis=1)]
        divergence_m, single = pairs.phase_m - pairs.code_m, fix.on_one_frequency
        return cls(
            fix.time,
            tuple(fix.start_m),
            used.sat,
            sky.issue[used.sat],
            used.direction,
            used.value_m,
            used.sigma_m,
            used.value_m + np.where(single, divergence_m[:, 0], pairs.ionosphere_free(divergence_m)),
            np.where(single, _SINGLE_DRIFT_M_S, _DUAL_DRIFT_M_S),
        )


def has_moved(before: Ranges, after: Ranges, shift_m: Floats) -> bool | None:
    """Whether the ranges have changed as this shift (ECEF) would change them. None if they cannot tell.

    Unbroken phases show centimetres. After a loss of lock the codes show metres.
    """
    _, earlier, later = np.intersect1d(before.sat, after.sat, return_indices=True)
    same = before.issue[earlier] == after.issue[later]
    before, after = before[earlier[same]], after[later[same]]
    rebased_m = after.direction @ np.subtract(before.point_m, after.point_m)
    expected_m = -after.direction @ shift_m
    phase_sigma_m = _PHASE_NOISE_M + after.drift_m_s * abs(after.time - before.time)
    for change_m, sigma_m in (
        (after.phase_m - before.phase_m, phase_sigma_m),
        (after.code_m - before.code_m, np.hypot(before.code_sigma_m, after.code_sigma_m)),
    ):
        share, sigma = _fit_share(change_m + rebased_m, expected_m, sigma_m) or (0.0, np.inf)
        if _SURE_SIGMAS * sigma < 1:
            if share > _SURE_SIGMAS * sigma and abs(share - 1) < _FIT_SIGMAS * sigma:
                return True
            return False if abs(share) < _FIT_SIGMAS * sigma else None
    return None


def _fit_share(change_m: Floats, expected_m: Floats, sigma_m: Floats) -> tuple[float, float] | None:
    """How much of the expected change there is beside the clock's, and the standard deviation of that.

    A few satellites may have slipped. None if the rest do not fit either.
    """
    rows = np.flatnonzero(np.isfinite(change_m))
    fewest = max(_FEWEST_SATELLITES, _KEPT_SHARE * len(rows))
    while len(rows) >= fewest:
        weight = sigma_m[rows] ** -2
        y_m, x_m = (each[rows] - np.average(each[rows], weights=weight) for each in (change_m, expected_m))
        if not (information := weight @ x_m**2):
            break
        share = weight @ (x_m * y_m) / information
        sigmas = np.abs(y_m - share * x_m) / sigma_m[rows]
        if sigmas.max() < _FIT_SIGMAS:
            return float(share), float(information**-0.5)
        rows = np.delete(rows, sigmas.argmax())
    return None
