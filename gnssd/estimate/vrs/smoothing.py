"""Smooths code with the carrier (Hatch, 1982), and flags every slip of the phases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.groups import Excerpt, Groups
from gnssd.estimate.pairs import Pairs

# Tuned.
_CODE_NOISE_M = 0.5  # with multipath, at the zenith
_CORRELATION_S = 30.0
_MEMORY_S = 1800.0
_ONE_FREQUENCY_MEMORY_S = 100.0  # the ionosphere drives code and phase apart
_OUTLIER_SIGMAS = 5.0
_LONGEST_OUTLIER_S = 60.0
_FEWEST_COMMON = 4
_SLIP_CYCLES = 0.35


class Smoother:
    """A Hatch filter for each signal, weighted by elevation.

    Two phases give the range and the ionosphere, and from them the course of every code of the
    satellite. So the filter does not diverge, and can average over much of a pass.
    """

    def __init__(self) -> None:
        self._state = Ledger(
            arc=-1, began_s=0.0, seen_s=0.0, good_s=0.0, weight=0.0, offset_m=np.nan, phase_m=np.nan
        )


def smooth(
    smoothers: Sequence[Smoother],
    cells: Groups,
    epoch: Epoch,
    pairs: Pairs,
    arc: Ints,
    row: Ints,
    elevation_rad: Floats,
) -> tuple[Epoch, Floats]:
    """Smooths joined epochs, and gives the codes' variances. `row` is each cell's place in the pairs."""
    ledgers = [smoother._state for smoother in smoothers]
    state, arc = Excerpt(ledgers, cells, epoch.keys), arc[row]
    going = (arc > 0) & (arc == state["arc"])
    state["arc"] = arc

    (first_m, second_m), (first_hz, second_hz) = pairs.phase_m.T, pairs.frequency_hz.T
    dual = np.isfinite(second_m)
    delay_m_hz2 = np.where(dual, (first_m - second_m) / (second_hz**-2 - first_hz**-2), 0)
    range_m, delay_m = (first_m + delay_m_hz2 / first_hz**2)[row], delay_m_hz2[row] / epoch.frequency_hz**2

    leads = epoch.signal == pairs.phase_signal[row, 0]
    phase_cycles, steady = _check_phase(state, cells, epoch, range_m - delay_m, leads)
    weight = (np.maximum(np.sin(elevation_rad), 0.05) ** 2)[row]
    offset_m = epoch.code_m - range_m - delay_m
    memory_s = np.where(dual, _MEMORY_S, _ONE_FREQUENCY_MEMORY_S)[row]
    miss_m = _follow_drift(state, cells, ledgers, np.where(going, offset_m - state["offset_m"], np.nan))
    believed = _average(state, cells, epoch.time.seconds, offset_m, miss_m, weight, memory_s, going)
    state.store()

    smoothed = np.isfinite(offset_m)
    code_m = np.where(smoothed, range_m + delay_m + state["offset_m"], epoch.code_m)
    # A step may be the satellite's, and then the rover has it too: to bridge it would mislead.
    code_m[smoothed & ~believed] = np.nan
    variance_m2 = _CODE_NOISE_M**2 / np.maximum(weight, smoothed * state["weight"])
    lli = epoch.lli | ~(going & steady) * LLI_LOST_LOCK
    return replace(epoch, code_m=code_m, phase_cycles=phase_cycles, lli=lli), variance_m2


def _check_phase(
    state: Excerpt, cells: Groups, epoch: Epoch, expected_m: Floats, leads: Bools
) -> tuple[Floats, Bools]:
    """The phases, with the millisecond steps that only the code took, and which of them kept steady.

    A repair in the arcs counts as a slip: a wrong one would cost a rover far more than a restart.
    """
    wavelength_m = LIGHT_M_S / epoch.frequency_hz
    miss_m = epoch.phase_cycles * wavelength_m - expected_m
    steps = np.round(cells.median(np.where(leads, miss_m, np.nan)) / LIGHT_MILLISECOND_M)
    step_m = cells.spread(np.where(np.isnan(steps), 0, LIGHT_MILLISECOND_M * steps))
    miss_m -= step_m
    steady = np.abs(miss_m - state["phase_m"]) < _SLIP_CYCLES * wavelength_m
    state["phase_m"] = miss_m
    return epoch.phase_cycles - step_m / wavelength_m, steady


def _follow_drift(state: Excerpt, cells: Groups, ledgers: list[Ledger], miss_m: Floats) -> Floats:
    """Removes a drift of all codes against their phases, which some receivers have, from every arc."""
    common_m = cells.median(miss_m, _FEWEST_COMMON)
    common_m[np.isnan(common_m)] = 0
    for ledger, drift_m in zip(ledgers, common_m.tolist(), strict=True):
        ledger["offset_m"][:] += drift_m
    state["offset_m"] += cells.spread(common_m)
    return np.asarray(miss_m - cells.spread(common_m))


def _average(
    state: Excerpt,
    cells: Groups,
    now_s: float,
    offset_m: Floats,
    miss_m: Floats,
    weight: Floats,
    memory_s: Floats,
    going: Bools,
) -> Bools:
    """Updates each signal's mean of code minus phase. Returns which offsets were taken in."""
    good = miss_m**2 * weight < (_OUTLIER_SIGMAS * _CODE_NOISE_M) ** 2
    # An outlier that outlasts what came before it is the truth.
    good_s = state["good_s"]
    outlasted = now_s - good_s > np.minimum(good_s - state["began_s"], _LONGEST_OUTLIER_S)
    fresh = ~going | (np.isfinite(offset_m) & ~good & (outlasted | np.isnan(miss_m)))

    step_s = np.abs(now_s - state["seen_s"])
    gained = weight * np.minimum(step_s / _CORRELATION_S, 1) * good
    total = state["weight"] * np.exp(-step_s / memory_s) + gained
    state["offset_m"] += np.divide(gained * miss_m, total, out=np.zeros_like(total), where=good)
    state["weight"], state["seen_s"] = total, now_s
    state["good_s"][good | fresh] = now_s
    if len(begun := np.flatnonzero(fresh)):
        state["offset_m"][begun], state["began_s"][begun] = offset_m[begun], now_s
        interval_s = np.minimum(cells.least(step_s), _CORRELATION_S)[cells.index[begun]]
        state["weight"][begun] = weight[begun] * interval_s / _CORRELATION_S
    return np.asarray(good | fresh)
