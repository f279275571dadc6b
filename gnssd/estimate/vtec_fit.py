"""Fits the spherical harmonics of an SSR VTEC message to the regional map.

A region cannot tell the harmonics apart, and plain least squares gives coefficients of millions that
cancel. Damping keeps them within the message's range, and the rest of the globe tame.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import WGS84_FLATTENING
from gnssd.core.ssr import COEFFICIENT_LIMIT_TECU, COEFFICIENT_STEP_TECU, VtecLayer, harmonic_terms
from gnssd.core.time import DAY_S
from gnssd.models.klobuchar import PEAK_S
from gnssd.models.shell import EARTH_RADIUS_M, SHELL_HEIGHT_M, unit_vectors
from gnssd.models.vtec import harmonics_at

if TYPE_CHECKING:
    from gnssd.estimate.ionosphere.field import Field

_LATTICE_POINTS = 12_000  # on the globe: 1.9 degrees apart, where the fit resolves about five
# By a point's arc from the nearest station. A station's rays above 15 degrees pierce within the first.
# The margin serves low rays and distant rovers, and takes up the harmonics' turn with the Sun.
_ARCS_DEG, _WEIGHTS = (11.0, 17.0, 30.0), (1.0, 0.15, 0.05)
_DAMPING, _DAMPING_STEP = 3e-4, 2  # tuned, as are the weights above
_SIGMA_POINTS = 40  # the uncertainty is smooth, and dear to compute


class VtecFit(NamedTuple):
    """A layer with two RMS values of vertical TEC, taken where the stations' rays above 15 degrees pierce."""

    layer: VtecLayer
    misfit_tecu: float  # to the map
    sigma_tecu: float  # the map's own, and the misfit


class _Region:
    """Points that turn with the Earth, so that one set of equations serves all day."""

    def __init__(self, stations: Floats, degree: int) -> None:
        # A Fibonacci lattice covers any region evenly, with no case for a pole or the date line.
        number = np.arange(_LATTICE_POINTS) + 0.5
        lat_rad = np.arcsin(1 - 2 * number / _LATTICE_POINTS)
        lon_rad = number * np.pi * (3 - math.sqrt(5)) % (2 * np.pi) - np.pi
        closeness = (unit_vectors(lat_rad, lon_rad) @ stations.T).max(axis=1)
        arc_deg = np.degrees(np.arccos(closeness.clip(-1, 1)))
        near = arc_deg < _ARCS_DEG[-1]
        self.lat_rad, self.lon_rad = lat_rad[near], lon_rad[near]
        self.core = np.flatnonzero(arc_deg[near] < _ARCS_DEG[0])
        self.design = harmonics_at(degree, degree, _geocentric(self.lat_rad), self.lon_rad, PEAK_S)
        weights = np.interp(arc_deg[near], _ARCS_DEG, _WEIGHTS) ** 2
        self.weighted = self.design.T * weights / weights.sum()
        self.normal = self.weighted @ self.design


def fit_vtec(field: Field, degree: int) -> VtecFit | None:
    """Fits a layer in whole steps of the message. None for a map that is not finite."""
    places = tuple(sorted(map(tuple, np.round(field.activity.places, 3).tolist())))
    region = _region(places, degree)
    target_tecu = field.shell_tecu(region.lat_rad, region.lon_rad)
    if not np.isfinite(target_tecu).all():
        return None
    earth_fixed = _damped(region, target_tecu, degree)
    turn_rad = 2 * np.pi * (field.time.day_s - PEAK_S) / DAY_S
    steps = np.round(_turned(earth_fixed, degree, turn_rad) / COEFFICIENT_STEP_TECU)
    sent = COEFFICIENT_STEP_TECU * steps

    fitted_tecu = np.maximum(region.design @ _turned(sent, degree, -turn_rad), 0)
    misfit_tecu = _rms((fitted_tecu - target_tecu)[region.core])
    few = region.core[:: math.ceil(len(region.core) / _SIGMA_POINTS)]
    sigma_tecu = _rms(field.shell_sigma_tecu(region.lat_rad[few], region.lon_rad[few]))
    layer = VtecLayer(SHELL_HEIGHT_M, degree, degree, tuple(sent.tolist()))
    return VtecFit(layer, misfit_tecu, math.hypot(sigma_tecu, misfit_tecu))


@lru_cache(maxsize=1)
def _region(places: tuple[tuple[float, ...], ...], degree: int) -> _Region:
    return _Region(np.array(places), degree)


def _damped(region: _Region, target_tecu: Floats, degree: int) -> Floats:
    """Solves with the least damping that keeps each cosine and sine pair in range, however it is turned."""
    roughness = 1.0 + np.array([n for n, _ in harmonic_terms(degree, degree)])
    damping, right_side = _DAMPING, region.weighted @ target_tecu
    while True:
        coefficients = np.linalg.solve(region.normal + np.diag((damping * roughness) ** 2), right_side)
        if max(np.abs(_as_complex(coefficients, degree))) < COEFFICIENT_LIMIT_TECU:
            return np.asarray(coefficients)
        damping *= _DAMPING_STEP


def _as_complex(coefficients: Floats, degree: int) -> np.typing.NDArray[np.complex128]:
    """C + iS for each degree and order."""
    cosines, sines = np.split(coefficients, [(degree + 1) * (degree + 2) // 2])
    return np.asarray(cosines + 1j * np.pad(sines, (degree + 1, 0)), np.complex128)


def _turned(coefficients: Floats, degree: int, angle_rad: float) -> Floats:
    """The same pattern, that much further east."""
    orders = np.array([m for _, m in harmonic_terms(degree, degree) if m >= 0])
    pairs = _as_complex(coefficients, degree) * np.exp(1j * orders * angle_rad)
    return np.concatenate([pairs.real, pairs.imag[degree + 1 :]])


def _geocentric(lat_rad: Floats) -> Floats:
    """The geocentric latitudes of points on the shell, for the message. The map's are geodetic."""
    squeeze = 1 - 2 * WGS84_FLATTENING * EARTH_RADIUS_M / (EARTH_RADIUS_M + SHELL_HEIGHT_M)
    return np.arctan2(squeeze * np.sin(lat_rad), np.cos(lat_rad))


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))
