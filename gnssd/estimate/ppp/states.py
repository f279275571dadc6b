"""The filter's states, and how each of them changes with time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import SAT_LIMIT, System, is_geostationary, sat_system
from gnssd.core.time import HOUR_S
from gnssd.estimate.kalman import KeyedFilter, make_keys, split_keys
from gnssd.estimate.ppp.model import Observations
from gnssd.estimate.ppp.solution import Oscillator, PositionMode
from gnssd.models.sky import Sky

# The states that are always there, first in the vector. All are in metres, or metres a second.
POSITION, CLOCK, RATE, TROPOSPHERE = slice(0, 3), 3, 4, slice(5, 8)
_FIXED_SIGMAS = 30, 30, 30, 100, 1, 0.15, 0.002, 0.002
# The kinds of state. The last five belong to a satellite.
_BASIC, PAIR_BIAS, CODE_BIAS, AMBIGUITY, SAT_CLOCK, ANTENNA_X, ANTENNA_Z = range(7)
_SIGMAS_M = {PAIR_BIAS: 100.0, AMBIGUITY: 10.0, ANTENNA_X: 0.3, ANTENNA_Z: 1.5}
_IDLE_S = {
    CODE_BIAS: 30 * HOUR_S,
    AMBIGUITY: 600,
    SAT_CLOCK: 600,
    ANTENNA_X: 30 * HOUR_S,
    ANTENNA_Z: 30 * HOUR_S,
}

# Random walks, in square metres a second.
_KINEMATIC_WALK = 10.0
_TROPOSPHERE_WALK = np.array([0.005, 0.0004, 0.0004]) ** 2 / HOUR_S
_PAIR_WALK = 0.01**2 / HOUR_S
_ORBIT_WALK = np.array([0.002, 0.005, 0.002, 0.006, 0.01]) ** 2 / HOUR_S  # by system, in the ambiguity
_GEOSTATIONARY_WALK = 0.1**2 / HOUR_S
_YAW_WALK = 0.02**2 / 30
_NEW_PRODUCT_M = 0.1  # by which a satellite's range may jump
_CODE_BIAS_M = 0.1  # receivers see each satellite's code a little differently
_GLONASS_CHANNEL_M = 3.0

# Allan deviations at 1 s of white and of random-walk frequency noise, as seen through a receiver.
_OSCILLATORS = {"rubidium": (2e-11, 1e-14), "caesium": (1.2e-11, 1e-17), "maser": (4e-13, 3e-17)}


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    """Where the states of an epoch's rows are. Kinds that a row lacks point at the basic state RATE."""

    columns: dict[int, Ints]
    constant: Floats  # the part of the design matrix that does not change: code rows, then phase rows


class States(KeyedFilter):
    def __init__(self, position: PositionMode, oscillator: Oscillator) -> None:
        super().__init__()
        self.position_mode, self.oscillator = position, oscillator
        self.reference_pair: int | None = None  # whose bias is the clock's
        variance = np.square(_FIXED_SIGMAS, dtype=float)
        variance[POSITION] *= position != "fixed"
        self.change(np.zeros(0, bool), make_keys(_BASIC, 0, np.arange(8)), np.zeros(8), variance)
        self._seen_s = np.zeros(SAT_LIMIT)
        self._arc, self._issue = np.zeros((2, SAT_LIMIT), np.int64)
        self._layout: tuple[bytes, Layout] | None = None

    def restart(self, index: Ints | int, mean: Floats | float, variance: Floats | float) -> None:
        self.covariance[index, :] = self.covariance[:, index] = 0
        self.mean[index], self.covariance[index, index] = mean, variance

    def end_arc(self, sat: Ints) -> None:
        self._arc[sat] = 0

    def advance(self, span_s: float, seen: Observations, sky: Sky) -> Layout:
        layout = self._lay_out(seen)
        kind, sat, _ = split_keys(self.keys)
        memory, added = np.ones(len(kind)), np.where(kind == PAIR_BIAS, _PAIR_WALK * span_s, 0)
        added[POSITION] = _KINEMATIC_WALK * span_s * (self.position_mode == "kinematic")
        added[TROPOSPHERE] = _TROPOSPHERE_WALK * span_s
        clocks = kind == SAT_CLOCK
        memory[clocks], added[clocks] = _bridge(sky, sat[clocks], span_s)
        ambiguity = layout.columns[AMBIGUITY]
        walk = _ORBIT_WALK[sat_system(seen.sat)] + _GEOSTATIONARY_WALK * is_geostationary(seen.sat)
        added[ambiguity] = (walk + _YAW_WALK * seen.off_nominal) * span_s
        added[ambiguity] += _NEW_PRODUCT_M**2 * (self._issue[seen.sat] != seen.issue)
        self.relax(memory, added)
        self._advance_clock(span_s)

        if (new := self._arc[seen.sat] != seen.arc).any():
            guess_m = np.nan_to_num(seen.phase_m - seen.code_m)
            new &= np.isfinite(seen.code_m + seen.phase_m)
            self.restart(ambiguity[new], guess_m[new], _SIGMAS_M[AMBIGUITY] ** 2)
            self._arc[seen.sat[new]] = seen.arc[new]
        self._issue[seen.sat], self._seen_s[seen.sat] = seen.issue, seen.time.seconds
        return layout

    def has_ambiguity(self, seen: Observations) -> np.typing.NDArray[np.bool_]:
        return np.asarray(self._arc[seen.sat] == seen.arc)

    def _advance_clock(self, span_s: float) -> None:
        if self.oscillator in _OSCILLATORS:
            white, walk = (LIGHT_M_S * deviation for deviation in _OSCILLATORS[self.oscillator])
            self.mean[CLOCK] += span_s * self.mean[RATE]
            self.covariance[CLOCK] += span_s * self.covariance[RATE]
            self.covariance[:, CLOCK] += span_s * self.covariance[:, RATE]
            wander = 3 * walk**2 * np.array([[span_s**3 / 3, span_s**2 / 2], [span_s**2 / 2, span_s]])
            self.covariance[CLOCK : RATE + 1, CLOCK : RATE + 1] += wander
            self.covariance[CLOCK, CLOCK] += white**2 * span_s

    def _lay_out(self, seen: Observations) -> Layout:
        estimated = seen.antenna.any(axis=1)
        identity = seen.sat.tobytes() + seen.code_pair.tobytes() + estimated.tobytes()
        if self._layout and self._layout[0] == identity:
            return self._layout[1]
        every, count = np.ones(len(seen), bool), len(seen)
        wanted = {
            PAIR_BIAS: (make_keys(PAIR_BIAS, 0, seen.code_pair), seen.code_pair != self.reference_pair),
            CODE_BIAS: (make_keys(CODE_BIAS, seen.sat, seen.code_pair), every),
            **{kind: (make_keys(kind, seen.sat, 0 * seen.sat), every) for kind in (AMBIGUITY, SAT_CLOCK)},
            **{kind: (make_keys(kind, seen.sat, 0 * seen.sat), estimated) for kind in (ANTENNA_X, ANTENNA_Z)},
        }
        self._renew(seen, wanted)
        columns = {kind: np.where(used, self.find(keys)[0], RATE) for kind, (keys, used) in wanted.items()}
        constant = np.zeros((2, count, len(self.keys)))
        constant[..., CLOCK] = 1
        for kind, rows in (PAIR_BIAS, slice(2)), (SAT_CLOCK, slice(2)), (CODE_BIAS, 0), (AMBIGUITY, 1):
            constant[rows, np.arange(count), columns[kind]] = 1
        self._layout = identity, Layout(columns, constant)
        return self._layout[1]

    def _renew(self, seen: Observations, wanted: dict[int, tuple[Ints, np.typing.NDArray[np.bool_]]]) -> None:
        channel_m = np.where(sat_system(seen.sat) == System.GLONASS, _GLONASS_CHANNEL_M, _CODE_BIAS_M)
        sigmas_m: dict[int, Floats | float] = {
            **_SIGMAS_M,
            CODE_BIAS: np.hypot(seen.bias_sigma_m, channel_m),
            SAT_CLOCK: 0.05,
        }
        keys = np.concatenate([keys[used] for keys, used in wanted.values()])
        sigma_m = np.concatenate([(sigmas_m[kind] * used)[used] for kind, (_, used) in wanted.items()])
        keys, first = np.unique(keys, return_index=True)
        new = ~self.find(keys)[1]
        kind, sat, _ = split_keys(self.keys)
        patience_s = np.array([_IDLE_S.get(kind, np.inf) for kind in range(ANTENNA_Z + 1)])[kind]
        kept = (np.abs(seen.time.seconds - self._seen_s[sat]) < patience_s) | np.isin(self.keys, keys)
        self.end_arc(sat[~kept & (kind == AMBIGUITY)])
        self.change(kept, keys[new], np.zeros(new.sum()), sigma_m[first][new] ** 2)


def _bridge(sky: Sky, sat: Ints, span_s: float) -> tuple[Floats, Floats]:
    """Memory and new variance of the error of interpolated clocks, which is zero at their epochs."""
    walked_s = np.minimum(sky.clock_since_s[sat], span_s)
    kept = 1 / (1 + walked_s / sky.clock_until_s[sat])
    return kept * (sky.clock_since_s[sat] > span_s), sky.clock_walk_m2_per_s[sat] * walked_s * kept + 1e-8
