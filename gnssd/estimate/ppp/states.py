"""The PPP filter's states, and their places in the vector. All are in metres, or metres a second."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.saved import Saved, fill
from gnssd.core.signals import SAT_LIMIT
from gnssd.core.time import HOUR_S
from gnssd.estimate.kalman import KeyedFilter, make_keys, split_keys
from gnssd.estimate.ppp.model import Observations

# The states that are always there, first in the vector.
POSITION, CLOCK, RATE, TROPOSPHERE = slice(0, 3), 3, 4, slice(5, 8)
_BASIC_SIGMAS = 0, 0, 0, 0, 1, 0.15, 0.002, 0.002  # tuned, as are the other priors and the idle times
# The kinds of state. The last five belong to a satellite.
_BASIC, PAIR_BIAS, CODE_BIAS, AMBIGUITY, SAT_CLOCK, ANTENNA_X, ANTENNA_Z = range(7)
_SIGMAS_M = np.array([0, 1000, 0, 0, 0.05, 0.3, 1.0])
_IDLE_S = np.array([np.inf, np.inf, 30 * HOUR_S, HOUR_S, HOUR_S, 30 * HOUR_S, 30 * HOUR_S])
_AMBIGUITY_M = 10.0


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    columns: dict[int, Ints]  # by kind, for each of an epoch's rows; RATE where a row has no such state
    constant: Floats  # the part of the design matrix that does not change, for the phases and the codes
    kind: Ints  # of each state
    sat: Ints
    code_pair: Ints


class States(KeyedFilter):
    def __init__(self) -> None:
        super().__init__()
        self.change(
            np.zeros(0, bool), make_keys(_BASIC, 0, np.arange(8)), np.zeros(8), np.square(_BASIC_SIGMAS)
        )
        self.reference_pair = 0  # of codes, whose bias is part of the clock
        # By satellite:
        self.seen_s, self.code_spread_m = np.zeros(SAT_LIMIT), np.zeros(SAT_LIMIT)
        self._arc, self._pair = np.zeros(SAT_LIMIT, np.int64), np.zeros(SAT_LIMIT, np.int64)
        self._bias_m, self._offset_m = np.zeros(SAT_LIMIT), np.zeros(SAT_LIMIT)
        self._layout: tuple[object, Layout] | None = None

    def save(self) -> Saved:
        return super().save() | {"reference_pair": self.reference_pair} | self._by_satellite()

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.reference_pair = saved["reference_pair"]
        for name, table in self._by_satellite().items():
            fill(table, saved[name])

    def _by_satellite(self) -> Saved:
        return {
            "seen_s": self.seen_s,
            "code_spread_m": self.code_spread_m,
            "arc": self._arc,
            "pair": self._pair,
            "bias_m": self._bias_m,
            "offset_m": self._offset_m,
        }

    def restart(self, index: Ints | int, mean: Floats | float, variance: Floats | float) -> None:
        self.covariance[index, :] = self.covariance[:, index] = 0
        self.mean[index], self.covariance[index, index] = mean, variance

    def loosen(self, index: Ints | int, variance: Floats | float) -> None:
        self.covariance[index, index] += variance

    def doubt_position(self, factor: float) -> None:
        """Multiplies its variance, and so that of the ambiguities as far as they depend on it."""
        if self.covariance[0, 0]:
            shared = np.linalg.solve(
                np.linalg.cholesky(self.covariance[POSITION, POSITION]), self.covariance[POSITION]
            )
            self.covariance += (factor - 1) * (shared.T @ shared)

    def end_arcs(self, sat: Ints) -> None:
        self._arc[sat] = 0

    def has_ambiguity(self, seen: Observations) -> Bools:
        return np.asarray(self._arc[seen.sat] == seen.arc)

    def begin_arcs(self, seen: Observations, layout: Layout) -> None:
        new = ~self.has_ambiguity(seen) & np.isfinite(seen.code_m)
        self.restart(layout.columns[AMBIGUITY][new], (seen.phase_m - seen.code_m)[new], _AMBIGUITY_M**2)
        self._arc[seen.sat[new]] = seen.arc[new]

    def refer_to(self, code_pair: int) -> None:
        """Moves this pair's bias into the clock, and out of every pair's own. Nothing is forgotten."""
        if self.reference_pair:
            change = np.eye(len(self.keys))
            (column,), _ = self.find(make_keys(PAIR_BIAS, 0, np.array([code_pair])))
            change[CLOCK, column] = 1
            change[split_keys(self.keys)[0] == PAIR_BIAS, column] -= 1
            self.mean, self.covariance = change @ self.mean, change @ self.covariance @ change.T
        self.reference_pair = code_pair

    def lay_out(self, seen: Observations) -> Layout:
        """Adds the states that these rows need, and drops those of satellites that are long gone."""
        if self._layout and self._layout[0] is seen.hardware:
            return self._layout[1]
        count = len(seen)
        kinds = range(PAIR_BIAS, ANTENNA_Z + 1)
        keys = np.array([make_keys(kind, seen.sat, 0 * seen.sat) for kind in kinds])
        keys[0] = make_keys(PAIR_BIAS, 0, seen.code_pair)
        wanted = np.ones(keys.shape, bool)
        wanted[-2:] = seen.hardware.uncalibrated
        self._renew(np.unique(keys[wanted]), seen.time.seconds)
        columns = dict(zip(kinds, np.where(wanted, np.searchsorted(self.keys, keys), RATE), strict=True))
        self._follow_models(seen, columns[CODE_BIAS])

        constant = np.zeros((2, count, len(self.keys)))
        constant[..., CLOCK] = 1
        for kind, rows in (PAIR_BIAS, slice(2)), (SAT_CLOCK, slice(2)), (AMBIGUITY, 0), (CODE_BIAS, 1):
            constant[rows, np.arange(count), columns[kind]] = 1
        layout = Layout(columns, constant, *split_keys(self.keys))
        self._layout = seen.hardware, layout
        return layout

    def _renew(self, keys: Ints, now_s: float) -> None:
        kind, sat, _ = split_keys(self.keys)
        kept = np.abs(now_s - self.seen_s[sat]) < _IDLE_S[kind]
        self.end_arcs(sat[~kept & (kind == AMBIGUITY)])
        self._pair[sat[~kept & (kind == CODE_BIAS)]] = 0
        new = keys[~np.isin(keys, self.keys[kept], assume_unique=True)]
        kind, _, code_pair = split_keys(new)
        sigma_m = _SIGMAS_M[kind] * ((kind != PAIR_BIAS) | (code_pair != self.reference_pair))
        self.change(kept, new, np.zeros(len(new)), sigma_m**2)
        self.covariance = (self.covariance + self.covariance.T) / 2

    def _follow_models(self, seen: Observations, code_bias: Ints) -> None:
        """Forgets what was learnt about a satellite when its bias product or antenna model changes."""
        sat, hardware = seen.sat, seen.hardware
        spread_m, offset_m = hardware.code_spread_m, hardware.sender_offset_m[:, 2]
        self.end_arcs(sat[np.abs(offset_m - self._offset_m[sat]) > 0.001])
        new = (seen.code_pair != self._pair[sat]) | (np.abs(hardware.bias_m - self._bias_m[sat]) > spread_m)
        new |= spread_m < self.code_spread_m[sat] / 2
        self.restart(code_bias[new], 0.0, spread_m[new] ** 2)
        self._pair[sat], self._bias_m[sat], self._offset_m[sat] = seen.code_pair, hardware.bias_m, offset_m
        self.code_spread_m[sat] = spread_m
