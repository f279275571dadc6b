"""Code residuals for SPP and the clock: without the ionosphere and the satellite's bias, with their noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.groups import Groups
from gnssd.core.signals import L1_HZ, SIGNAL_LIMIT, sat_system, signal_band
from gnssd.estimate.pairs import Pairs
from gnssd.models.sky import Sky, View

# The delay on L1 along a view's rays, and its standard deviation, in metres.
Ionosphere = Callable[[View], tuple[Floats, Floats]]

MASK_DEG = 10.0
_CODE_NOISE_M = 0.25  # at the zenith; this and all below are tuned
_IONOSPHERE_FREE_NOISE = 2.8
_UNKNOWN_BIAS_M = 1.0
_FEWEST_DUAL = 3


@dataclass(frozen=True, slots=True, eq=False)
class Residuals(Rows):
    """Observed minus modelled code: the receiver's clock, and the error of the site's position."""

    sat: Ints
    code_pair: Ints  # the same for all satellites of a system
    direction: Floats
    value_m: Floats
    sigma_m: Floats


def code_noise_m(elevation_rad: Floats) -> Floats:
    return np.asarray(_CODE_NOISE_M / np.sqrt(np.fmax(np.sin(elevation_rad), 0.05)))


def code_residuals(
    pairs: Pairs, view: View, sky: Sky, ionosphere: Ionosphere, mask_deg: float = MASK_DEG
) -> Residuals:
    """The residuals of the satellites that share their system's commonest signals.

    A receiver delays each signal differently, so a mixture would make its clock follow the sky.
    """
    return joined_residuals([pairs], [view], sky, ionosphere, mask_deg)[0]


def joined_residuals(
    each_pairs: Sequence[Pairs],
    views: Sequence[View],
    sky: Sky,
    ionosphere: Ionosphere,
    mask_deg: float = MASK_DEG,
) -> tuple[Residuals, Ints]:
    """The residuals of several stations at one time, and the station of each row."""
    groups, pairs, view = Groups.of(each_pairs), Pairs.join(each_pairs), View.join(views)
    bands = signal_band(pairs.code_signal)
    code_m = pairs.code_m - sky.group_delay_m[pairs.sat[:, None], bands]
    stated, clocked = sky.group_delay_known[pairs.sat[:, None], bands], bands == sky.clock_bands[pairs.sat]
    known = (stated[:, 0] & stated[:, 1]) | (clocked[:, 0] & clocked[:, 1])
    visible = view.above(mask_deg)
    code_pair = pairs.code_pair
    first_only = code_pair - pairs.code_signal[:, 1]
    commonest = np.array([_commonest(code_pair[own][visible[own]].tobytes()) for own in groups.slices])
    wanted = commonest[groups.index, sat_system(pairs.sat)]
    single = visible & (first_only == wanted)
    used = single | (visible & (code_pair == wanted))

    noise_m = code_noise_m(view.elevation_rad)
    value_m = pairs.ionosphere_free(code_m)
    variance = _IONOSPHERE_FREE_NOISE**2 * (noise_m**2 + ~known * _UNKNOWN_BIAS_M**2)
    if single.any():
        delay_m, sigma_m = np.zeros((2, len(pairs)))
        for n in np.flatnonzero(groups.sum(single)).tolist():
            delay_m[groups.slices[n]], sigma_m[groups.slices[n]] = ionosphere(views[n])
        scale = (L1_HZ / pairs.frequency_hz[:, 0]) ** 2
        value_m = np.where(single, code_m[:, 0] - scale * delay_m, value_m)
        variance = np.where(single, noise_m**2 + sigma_m**2, variance)
    value_m -= view.modelled_m
    residuals = Residuals(pairs.sat, wanted, view.direction, value_m, np.sqrt(variance + view.sigma_m**2))
    rows = np.flatnonzero(used & np.isfinite(value_m))
    return residuals[rows], groups.index[rows]


@lru_cache(maxsize=2048)
def _commonest(code_pairs: bytes) -> Ints:
    """By system: its commonest two codes if enough satellites have them, else its commonest first."""
    counts: dict[int, int] = {}
    for pair in np.frombuffer(code_pairs, np.int64).tolist():
        for candidate in {pair, pair - pair % SIGNAL_LIMIT}:
            counts[candidate] = counts.get(candidate, 0) + 1

    def merit(pair: int) -> tuple[bool, int, int]:
        first = pair - pair % SIGNAL_LIMIT
        enough = counts[pair] >= min(_FEWEST_DUAL, counts[first] / 2)
        return pair != first and enough, counts[pair], pair

    wanted = np.full(8, -1)
    for pair in sorted(counts, key=merit):
        wanted[pair // SIGNAL_LIMIT**2] = pair
    return wanted
