"""Corrects the master station's codes at each VRS with a weighted mean of its neighbours' residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Bools, Floats
from gnssd.estimate.vrs.reference import Reference, minus_medians
from gnssd.models.shell import slant_factor

# Tuned.
NEIGHBOURS = 5

_OLDEST_S = 65.0  # a smoothed residual changes by centimetres in this time, apart from the clock
_LASTING_M2 = 0.1**2  # the multipath and antenna delay that smoothing leaves, at the zenith
_GRADIENT = 0.5e-6  # of the errors of orbit and atmosphere models, at the zenith
_SAME_SKY_M = 100e3  # further off, a plasma bubble over the source would look like its fault
_OUTLIER_SIGMAS = 4.0


def code_corrections_m(
    source: Reference, others: Sequence[Reference], delay_m: Floats, places_m: Floats
) -> Floats:
    """What to add to the master's code, by VRS and cell. NaN where the others outvote it.

    `delay_m` is by other station and cell: the modelled ionosphere there minus that at the source.
    Each station is weighted by its noise and by its distance from the place.
    """
    if not others:
        return np.zeros((len(places_m), len(source.epoch)))
    difference_m, noise_m2 = np.array([_compare(source, other) for other in others]).swapaxes(0, 1)
    difference_m -= delay_m
    elevation_rad = source.view.elevation_rad[source.sat_row]
    noise_m2 = np.vstack([source.variance_m2, noise_m2]) + _LASTING_M2 / np.sin(elevation_rad)
    gradient = _GRADIENT * slant_factor(elevation_rad)
    stations_m = np.array([each.view.site.ecef_m for each in (source, *others)])
    apart_m = np.linalg.norm(stations_m[1:] - stations_m[0], axis=1, keepdims=True)
    expected_m2 = noise_m2[0] + noise_m2[1:] + (apart_m * gradient) ** 2

    compared = np.isfinite(difference_m)
    difference_m, agrees = _minus_clocks(source, difference_m, expected_m2, compared)
    # A storm, or a wrong position, shows as more disagreement than the distance explains.
    misfit = np.minimum(difference_m**2 / expected_m2, _OUTLIER_SIGMAS**2).sum(axis=1)
    trust = 1 / np.maximum(misfit / np.maximum(compared.sum(axis=1), 1), 1)

    distance_m = np.linalg.norm(places_m[:, None] - stations_m, axis=2)
    nearest = distance_m[:, 1:].argsort(axis=1).argsort(axis=1) < NEIGHBOURS
    weight = 1 / (noise_m2 + distance_m[..., None] ** 2 * gradient**2)
    weight[:, 1:] *= (nearest * trust)[..., None] * agrees
    correction_m = np.einsum("pnc,nc->pc", weight[:, 1:], difference_m) / weight.sum(axis=1)
    voting = compared & (apart_m < _SAME_SKY_M)
    correction_m[:, _outvoted(difference_m, expected_m2, voting, agrees)] = np.nan
    return np.asarray(correction_m)


def _compare(source: Reference, other: Reference) -> Floats:
    """For the source's cells: the other's residual minus the source's, and the other's variance."""
    if not len(other.epoch):
        return np.array([np.full(len(source.epoch), np.nan), source.variance_m2])
    keys, other_keys = source.epoch.keys, other.epoch.keys
    rows = np.minimum(np.searchsorted(other_keys, keys), len(other_keys) - 1)
    alike = (other_keys[rows] == keys) & (abs(other.epoch.time - source.epoch.time) < _OLDEST_S)
    alike &= other.view.issue[other.sat_row[rows]] == source.view.issue[source.sat_row]
    return np.array(
        [np.where(alike, other.residual_m[rows] - source.residual_m, np.nan), other.variance_m2[rows]]
    )


def _minus_clocks(
    source: Reference, difference_m: Floats, expected_m2: Floats, compared: Bools
) -> tuple[Floats, Bools]:
    """Removes each pair of receivers' clock and bias, and finds the inliers. Zero where not compared."""
    channel = np.unique(source.channel, return_inverse=True)[1]
    group = (np.arange(len(difference_m))[:, None] * len(channel) + channel)[compared]
    values_m = minus_medians(difference_m[compared], group)
    weight = (values_m**2 < _OUTLIER_SIGMAS**2 * expected_m2[compared]) / expected_m2[compared]
    centred_m, agrees = np.zeros_like(difference_m), np.zeros_like(compared)
    mean_m = np.bincount(group, weight * values_m) / np.maximum(np.bincount(group, weight), 1e-9)
    centred_m[compared], agrees[compared] = values_m - mean_m[group], weight > 0
    return centred_m, agrees


def _outvoted(difference_m: Floats, expected_m2: Floats, voting: Bools, agrees: Bools) -> Bools:
    """The cells in which no voter agrees with the source, while two or more agree with each other."""
    count = voting.sum(axis=0)
    spread_m = difference_m - (voting * difference_m).sum(axis=0) / np.maximum(count, 1)
    dissent = agrees | (spread_m**2 > _OUTLIER_SIGMAS * expected_m2)
    return np.asarray((count >= 2) & ~(voting & dissent).any(axis=0))
