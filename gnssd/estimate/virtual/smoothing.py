"""Code smoothed by the carrier, and phases whose every slip is flagged."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, median
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.estimate.arcs import Arcs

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

    def update(self, epoch: Epoch, arcs: Arcs, row: Ints, elevation_rad: Floats) -> tuple[Epoch, Floats]:
        """The epoch, and its codes' variances. `row` gives each cell's place in the arcs and elevations."""
        state = self._state
        rows, arc = state.rows(epoch.keys), arcs.arc[row]
        going = (arc > 0) & (arc == state["arc"][rows])
        state["arc"][rows] = arc

        (first_m, second_m), (first_hz, second_hz) = arcs.pairs.phase_m[row].T, arcs.pairs.frequency_hz[row].T
        dual = np.isfinite(second_m)
        delay_m_hz2 = np.where(dual, (first_m - second_m) / (second_hz**-2 - first_hz**-2), 0)
        range_m, delay_m = first_m + delay_m_hz2 / first_hz**2, delay_m_hz2 / epoch.frequency_hz**2

        leads = epoch.signal == arcs.pairs.phase_signal[row, 0]
        phase_cycles, slipped = self._check_phase(epoch, rows, range_m - delay_m, going, leads)
        weight = np.maximum(np.sin(elevation_rad[row]), 0.05) ** 2
        offset_m = epoch.code_m - range_m - delay_m
        memory_s = np.where(dual, _MEMORY_S, _ONE_FREQUENCY_MEMORY_S)
        believed = self._average(epoch.time.seconds, rows, offset_m, weight, memory_s, going)

        smoothed = np.isfinite(offset_m)
        code_m = np.where(smoothed, range_m + delay_m + state["offset_m"][rows], epoch.code_m)
        # A step may be the satellite's, and then the rover has it too: to bridge it would mislead.
        code_m[smoothed & ~believed] = np.nan
        variance_m2 = _CODE_NOISE_M**2 / np.maximum(weight, smoothed * state["weight"][rows])
        lli = epoch.lli | slipped * LLI_LOST_LOCK
        return replace(epoch, code_m=code_m, phase_cycles=phase_cycles, lli=lli), variance_m2

    def _check_phase(
        self, epoch: Epoch, rows: Ints, expected_m: Floats, going: Bools, leads: Bools
    ) -> tuple[Floats, Bools]:
        """The phases, with the millisecond steps that only the code took, and which of them slipped.

        A repair in the arcs counts as a slip: a wrong one would cost a rover far more than a restart.
        """
        wavelength_m = LIGHT_M_S / epoch.frequency_hz
        miss_m = epoch.phase_cycles * wavelength_m - expected_m
        leading_m = miss_m[leads & np.isfinite(miss_m)]
        step_m = LIGHT_MILLISECOND_M * round(median(leading_m) / LIGHT_MILLISECOND_M) if len(leading_m) else 0
        miss_m -= step_m
        steady = np.abs(miss_m - self._state["phase_m"][rows]) < _SLIP_CYCLES * wavelength_m
        self._state["phase_m"][rows] = miss_m
        return epoch.phase_cycles - step_m / wavelength_m, ~(going & steady)

    def _average(
        self, now_s: float, rows: Ints, offset_m: Floats, weight: Floats, memory_s: Floats, going: Bools
    ) -> Bools:
        """Returns which offsets were taken in."""
        state = self._state
        miss_m = np.where(going, offset_m - state["offset_m"][rows], np.nan)
        # Some receivers' codes drift against their phases, all alike. Old and new arcs must both follow.
        if (known := np.isfinite(miss_m)).sum() >= _FEWEST_COMMON:
            state["offset_m"][:] += (common_m := median(miss_m[known]))
            miss_m -= common_m
        good = miss_m**2 * weight < (_OUTLIER_SIGMAS * _CODE_NOISE_M) ** 2
        # An outlier that outlasts what came before it is the truth.
        good_s = state["good_s"][rows]
        outlasted = now_s - good_s > np.minimum(good_s - state["began_s"][rows], _LONGEST_OUTLIER_S)
        fresh = ~going | (np.isfinite(offset_m) & ~good & (outlasted | ~known))

        step_s = np.abs(now_s - state["seen_s"][rows])
        gained = weight * np.minimum(step_s / _CORRELATION_S, 1) * good
        total = state["weight"][rows] * np.exp(-step_s / memory_s) + gained
        state["offset_m"][rows[good]] += (gained * miss_m)[good] / total[good]
        state["weight"][rows], state["seen_s"][rows] = total, now_s
        state["good_s"][rows[good | fresh]] = now_s
        begun = rows[fresh]
        state["offset_m"][begun], state["began_s"][begun] = offset_m[fresh], now_s
        interval_s = step_s.min(initial=_CORRELATION_S)
        state["weight"][begun] = weight[fresh] * interval_s / _CORRELATION_S
        return np.asarray(good | fresh)
