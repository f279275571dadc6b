"""Identifies a clock's power-law noise, and gives a deviation's confidence interval (NIST SP 1065).

A kind is the exponent alpha of frequency's spectrum, from 2 (white phase) to -2 (random-walk frequency).
"""

from __future__ import annotations

import math

import numpy as np

from gnssd.analysis.phase_grid import PhaseGrid
from gnssd.core.arrays import Floats

NOISE_NAMES = {2: "white PM", 1: "flicker PM", 0: "white FM", -1: "flicker FM", -2: "random-walk FM"}

_FEWEST_POINTS = 30  # that the lag-1 method needs
_FINEST_STRIDE = 200  # beyond it the sum over lags has reached its integral


def noise_exponent(grid: PhaseGrid, factor: int) -> int:
    """Finds alpha from the lag-1 autocorrelation (Riley and Greenhall, 2004).

    With too few points it is that of the longest averaging time that has enough, or else white FM.
    """
    factor = min(factor, len(grid) // _FEWEST_POINTS)
    while factor:
        phase_s, run = grid.phase_s[::factor], grid.run[::factor]
        phase_s = np.where(np.diff(run, prepend=run[0]) > 0, np.nan, phase_s)
        if np.isfinite(np.diff(phase_s, 2)).sum() >= _FEWEST_POINTS - 2:
            return _exponent(phase_s)
        factor //= 2
    return 0


def _exponent(phase_s: Floats) -> int:
    place, known = np.linspace(-1, 1, len(phase_s)), np.isfinite(phase_s)
    values = phase_s - np.polynomial.Polynomial.fit(place[known], phase_s[known], 2)(place)
    for differences in range(3):
        values = values - np.nanmean(values)
        products, power = values[1:] * values[:-1], np.nanmean(values**2)
        if not power or np.isnan(products).all():
            return 0
        correlation = max(np.nanmean(products) / power * (1 - 1 / len(values)), -0.99)
        delta = correlation / (1 + correlation)
        if delta < 0.25 or differences == 2:
            break
        values = np.diff(values)
    return int(np.clip(2 - round(2 * delta) - 2 * differences, -2, 2))


def degrees_of_freedom(
    alpha: int, order: int, factor: int, terms: int, *, modified: bool, overlapping: bool
) -> float:
    """The degrees of freedom of a variance whose terms have this order (Greenhall and Riley, 2003)."""
    stride, count = (factor if overlapping else 1), float(terms)
    if stride > _FINEST_STRIDE and (modified or alpha <= 0):
        stride, count = _FINEST_STRIDE, max(1.0, count * _FINEST_STRIDE / stride)
    lags = np.arange(min(math.ceil(count), (order + 1) * stride))
    averaging = 1 if modified else math.inf if alpha <= 0 and factor * (order + 1) > 100 else factor
    covariance = sum(
        (-1) ** abs(k)
        * math.comb(2 * order, order + k)
        * _phase_covariance(lags / stride + k, averaging, alpha)
        for k in range(-order, order + 1)
    )
    squares = np.square(covariance) * (1 - lags / count)
    return float(count * squares[0] / (2 * squares.sum() - squares[0]))


def _phase_covariance(lag: Floats, averaging: float, alpha: int) -> Floats:
    """The generalised autocovariance, up to a factor, of phase averaged over 1 / `averaging` of tau."""
    if math.isinf(averaging):
        return _power_law(lag, alpha + 2)
    before, now, after = (_power_law(lag + shift / averaging, alpha) for shift in (-1, 0, 1))
    return 2 * now - before - after


def _power_law(lag: Floats, alpha: int) -> Floats:
    size = np.abs(lag)
    return np.asarray(size ** (3 - alpha) * (np.log(np.where(size, size, 1)) if alpha % 2 else 1))


def confidence_interval(deviation: float, freedom: float, confidence: float) -> tuple[float, float]:
    from scipy.special import chdtri

    low, high = deviation * np.sqrt(freedom / chdtri(freedom, [(1 - confidence) / 2, (1 + confidence) / 2]))
    return float(low), float(high)
