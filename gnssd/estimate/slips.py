"""Decides whether a jump in a satellite's phases is a cycle slip, and of which size.

Three combinations are watched. The geometry-free one is the most precise, but a plasma bubble moves
it as a slip would. The Melbourne-Wübbena one is spoilt by bad code. The ionosphere-free one, minus
the modelled range, suffers from neither. So each is given heavy tails, and a slip must explain them
together better than an outlier in one of them does.
"""

from __future__ import annotations

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.constants import LIGHT_M_S

# All are tuned. Costs are -2 ln(probability), with Student's t distribution for each combination.
_UNANNOUNCED_COST = 12.0
_CERTAIN_MARGIN = 12.0
_GOOD_FIT = 12.0
_DEGREES_OF_FREEDOM = np.array([3.0, 3.0, 30.0])
_LARGEST_IONOSPHERIC_M = 2.0
# A slip that moves the geometry-free phase by less than the one moves the range by more than the other.
_LEAST_SLIP_M, _LEAST_HIDDEN_SLIP_M = 0.02, 0.7
_QUIET_WIDE_LANE = 0.28  # cycles: the usual noise at 30° of elevation
_REACH = np.arange(-4.0, 5.0)


def slip_effects(frequency_hz: Floats) -> Floats:
    """What one cycle on each frequency (rows) does to the three combinations (columns)."""
    first_m, second_m = LIGHT_M_S / frequency_hz
    share = 1 / (1 - (frequency_hz[1] / frequency_hz[0]) ** 2)
    return np.array([[first_m, 1, share * first_m], [-second_m, -1, (1 - share) * second_m]])


def resolve_slip(jump: Floats, sigma: Floats, frequency_hz: Floats, announced: bool) -> Floats | None:
    """Whole cycles on the two frequencies, zero if there was no slip, or None if that is uncertain.

    `jump` is geometry-free in metres, Melbourne-Wübbena in cycles and ionosphere-free in metres; the
    last is NaN where the range cannot be modelled. `announced` is for a loss of lock or a gap.
    """
    seen = np.isfinite(jump)
    effects = slip_effects(frequency_hz)[:, seen] / sigma[seen]
    misfit = jump[seen] / sigma[seen]
    candidates = _candidates(effects, misfit)
    freedom = _DEGREES_OF_FREEDOM[seen]
    fit = ((freedom + 1) * np.log1p((misfit - candidates @ effects) ** 2 / freedom)).sum(axis=1)
    cost = fit + (0 if announced else _UNANNOUNCED_COST) * candidates.any(axis=1)
    best, second = np.argsort(cost)[:2]
    cycles: Floats = candidates[best]

    if not (announced or cycles.any()):
        geometry_agrees = abs(misfit[2]) < 6 if seen[2] else abs(misfit[0]) < 8
        return (
            cycles if geometry_agrees and abs(jump[0]) < max(_LARGEST_IONOSPHERIC_M, 5 * sigma[0]) else None
        )
    certain = seen[2] and fit[best] < _GOOD_FIT and cost[second] - cost[best] > _CERTAIN_MARGIN
    return cycles if certain else None


def is_range_jump(jump: Floats, sigma: Floats, frequency_hz: Floats) -> bool:
    """Whether codes and phases have jumped alike, as with a satellite's clock, and no slip fits as well."""
    if abs(jump[0]) < _LEAST_SLIP_M and abs(jump[2]) < _LEAST_HIDDEN_SLIP_M:
        return True
    effects, misfit = slip_effects(frequency_hz) / sigma, jump / sigma
    range_fit = (misfit[:2] ** 2).sum()
    slip_fit = ((misfit - _candidates(effects, misfit)[1:] @ effects) ** 2).sum(axis=1).min()
    # A noisy code has heavy tails, and may hide a slip's wide lane.
    margin = _CERTAIN_MARGIN * max(sigma[1] / _QUIET_WIDE_LANE, 1) ** 2
    return bool(range_fit < _GOOD_FIT and slip_fit - range_fit > margin)


def _candidates(effects: Floats, misfit: Floats) -> Floats:
    """No slip, and the best first-frequency cycles for each wide lane near the least-squares one."""
    first, second = np.linalg.lstsq(effects.T, misfit)[0]
    wide = np.round(first - second) + _REACH
    both = effects.sum(axis=0)
    first = np.round((misfit + wide[:, None] * effects[1]) @ both / (both @ both))[:, None] + _REACH[2:-2]
    cycles = np.stack([first, first - wide[:, None]], axis=-1).reshape(-1, 2)
    return np.vstack([np.zeros(2), cycles[cycles.any(axis=1)]])
