"""The least-squares adjustment of one period. Finished ambiguities and ZTDs leave it, to bound its size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.signals import System, sat_system
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.baseline.ambiguities import Arc, Estimate, references, resolve
from gnssd.estimate.baseline.equations import EpochEquations, ResidualSums
from gnssd.estimate.baseline.normals import Normals
from gnssd.estimate.baseline.slips import Tracked
from gnssd.estimate.baseline.solution import LONG_M, Solution

# Keys: the vector's three, four for each step of the troposphere, and the arcs.
_VECTOR, _FIRST_STEP, _FIRST_ARC = np.arange(3), 4, 1 << 40
_STEP_S = 600  # this and all below are tuned
_MEMORY_S = 180  # multipath lasts: data of this span counts as one observation
_MOST_EPOCHS, _MOST_ARCS = 120, 400  # that are held before the session settles
_LEAST_SCALE = 0.25  # of the variances, however well the data fits
_FIXED_SHARE, _FEWEST_SATELLITES = 0.5, 5
# Half of any floats lie near integers, so those that clearly do not must be few.
_CLEAR_CYCLES, _CLEAR_SIGMAS, _CONTRARY_SHARE = 0.2, 4, 0.25


@dataclass(frozen=True, slots=True, eq=False)
class Setup:
    """What the model of a baseline takes as given."""

    vector_m: Floats
    axes: Floats
    calibrated: bool
    least_ratio: float

    @property
    def length_m(self) -> float:
        return math.hypot(*self.vector_m)

    def troposphere_sigma_m(self) -> Floats:
        """The priors of the ZTDs and gradients. Weather differs with the root of the distance."""
        weather = math.sqrt(self.length_m / LONG_M) * min(self.length_m / LONG_M, 1) ** 0.5
        zenith_m = math.hypot(0.008 * weather, 5e-5 * (self.axes[2] @ self.vector_m), 1e-4)
        gradient_m = 1e-4 * weather + 1e-6
        return np.array([zenith_m, 0.1, gradient_m, gradient_m])


@dataclass(frozen=True, slots=True, eq=False)
class _Adjusted:
    floats: Estimate
    held: Estimate
    integers: dict[int, float]  # by key, against the references, which are among them
    contrary: list[int]  # keys of those that are well known, and no integers
    ratio: float
    redundancy: int


class Session:
    def __init__(self, period_s: int, start: GpsTime, setup: Setup) -> None:
        self.period_s, self.start, self.time, self.epochs = period_s, start, start, 0
        self._setup, self._normals, self._residuals = setup, Normals(), ResidualSums()
        self._arcs: dict[int, Arc] = {}
        self._recent: list[tuple[Ints, EpochEquations]] = []
        self._step: Ints | None = None
        self._redundancy, self._shares, self._slips, self._repaired = -3, 0.0, 0, 0
        # Of the arcs that have left.
        self._left = self._left_fixed = self._phases = self._fixed_phases = 0
        self._fixed_sats: set[int] = set()
        self._ratio = math.nan

    def add(self, tracked: Tracked, equations: EpochEquations, normals: Floats, spacing_s: float) -> None:
        seen, share = tracked.seen, min(spacing_s / _MEMORY_S, 1)
        arc_keys, now_s = _FIRST_ARC + tracked.arc, seen.time.seconds
        keys = np.concatenate([_VECTOR, self._troposphere_keys(seen.time), arc_keys])
        self._normals.add(keys, share * normals)
        self._recent.append((keys, equations))
        columns = arc_keys, seen.sat, tracked.chain, seen.wavelength_m, seen.sin_elevation
        for key, sat, chain, wavelength_m, sine in zip(*(c.tolist() for c in columns), strict=True):
            if (arc := self._arcs.get(key)) is None:
                whole = sat_system(sat) != System.GLONASS
                arc = self._arcs[key] = Arc(sat, chain, wavelength_m, whole, now_s, now_s)
            arc.last_s, arc.count, arc.strength = now_s, arc.count + 1, arc.strength + sine
        self.time, self.epochs = seen.time, self.epochs + 1
        self._redundancy += equations.redundancy
        self._shares += share
        self._slips += int(tracked.slipped.sum())
        self._repaired += int(tracked.repaired.sum())

    @property
    def is_full(self) -> bool:
        return len(self._recent) >= _MOST_EPOCHS or (len(self._arcs) > _MOST_ARCS and len(self._recent) > 4)

    def settle(self, open_arcs: Ints) -> None:
        """Eliminates the arcs that have ended: at their integers where those are known, else as floats."""
        adjusted, normals = self._adjust(), self._normals
        trusted = self._is_fixed(adjusted, with_past=False)
        self._take_residuals(adjusted.held if trusted else adjusted.floats)
        integers = adjusted.integers if trusted else {}
        self._ratio = adjusted.ratio if trusted else self._ratio
        over = self._arcs.keys() - set((_FIRST_ARC + open_arcs).tolist())
        heirs = {
            self._arcs[key].chain: key
            for key in sorted(integers, key=lambda key: (key not in over, self._arcs[key].strength))
        }
        chains = {arc.chain for arc in self._arcs.values() if arc.whole}
        self._redundancy -= len(over)
        for key in over:
            arc = self._arcs.pop(key)
            self._left, self._phases = self._left + arc.whole, self._phases + arc.whole * arc.count
            if key in integers:
                self._fixed_phases += arc.count
                self._fixed_sats.add(arc.sat)
                if (heir := heirs[arc.chain]) != key:
                    normals.tie(key, heir, integers[key] - integers[heir])
                    self._left_fixed, self._redundancy = self._left_fixed + 1, self._redundancy + 1
        ended = len(chains - {arc.chain for arc in self._arcs.values()})  # each had a reference
        self._left, self._redundancy = self._left - ended, self._redundancy + ended
        assert self._step is not None
        normals.eliminate(~np.isin(normals.keys, [*_VECTOR, *self._step, *self._arcs]))

    def solve(self, *, final: bool) -> Solution | None:
        """Solves the period so far. None with too little data. Only a final solution has all residuals."""
        adjusted = self._adjust()
        if adjusted.redundancy < 1:
            return None
        fixed = self._is_fixed(adjusted, with_past=True)
        estimate = adjusted.held if fixed else adjusted.floats
        if final:
            self._take_residuals(estimate)
        whole = [arc for arc in self._arcs.values() if arc.whole]
        held = len(adjusted.integers) - len({self._arcs[key].chain for key in adjusted.integers})
        return Solution(
            period_s=self.period_s,
            start=self.start,
            time=self.time,
            epochs=self.epochs,
            vector_m=self._setup.vector_m + estimate.mean[:3],
            covariance_m2=estimate.covariance[:3, :3].copy(),
            axes=self._setup.axes,
            fixed=fixed,
            ratio=(self._ratio if math.isnan(adjusted.ratio) else adjusted.ratio) if fixed else math.nan,
            ambiguities=self._left + len(whole) - len({arc.chain for arc in whole}),
            fixed_ambiguities=self._left_fixed + held * fixed,
            unit_variance=self._unit_variance(
                self._normals.squares(estimate.mean), adjusted.redundancy + held * fixed
            ),
            slips=self._slips,
            repaired_slips=self._repaired,
            calibrated=self._setup.calibrated,
            by_signal=self._residuals.by_signal(),
            by_satellite=self._residuals.by_satellite(),
        )

    def _troposphere_keys(self, time: GpsTime) -> Ints:
        """The keys of this step's troposphere, tied to the last by a random walk of half a sigma an hour."""
        keys, before = _FIRST_STEP + 4 * int(time.seconds // _STEP_S) + np.arange(4), self._step
        if before is None:
            self._normals.add(keys, np.diag([*self._setup.troposphere_sigma_m() ** -2, 0]))
        elif keys[0] != before[0]:
            hours = abs(keys[0] - before[0]) / 4 * _STEP_S / HOUR_S
            steps = np.eye(4, 9) - np.eye(4, 9, 4)
            weight = (self._setup.troposphere_sigma_m() / 2) ** -2 / hours
            self._normals.add(np.concatenate([before, keys]), steps.T * weight @ steps)
        self._step = keys
        return keys

    def _unit_variance(self, squares: float, redundancy: int) -> float:
        return max(squares, 0) * self.epochs / self._shares / max(redundancy, 1)

    def _adjust(self) -> _Adjusted:
        keys, arcs, pivots = self._normals.keys, self._arcs, references(self._arcs)
        free = ~np.isin(keys, list(pivots.values()))
        floats, squares = self._normals.solve(free)
        redundancy = self._redundancy - len(arcs) + len(pivots)
        floats.covariance *= max(self._unit_variance(squares, redundancy), _LEAST_SCALE)
        wanted = {
            place: arcs[key]
            for place, key in enumerate(keys.tolist())
            if key in arcs and arcs[key].whole and free[place]
        }
        long = self._setup.length_m > LONG_M
        held, fixed, ratio = resolve(floats, wanted, self._setup.least_ratio, wide_lanes=long)
        integers = dict(zip(keys[fixed].tolist(), np.rint(held.mean[fixed]).tolist(), strict=True))
        integers |= {pivots[arcs[key].chain]: 0.0 for key in integers}
        places = np.array(list(wanted), np.int64)
        off_cycles = np.abs(held.mean - np.rint(held.mean))[places]
        clear = off_cycles**2 > np.maximum(
            _CLEAR_CYCLES**2, _CLEAR_SIGMAS**2 * held.covariance[places, places]
        )
        return _Adjusted(floats, held, integers, keys[places[clear]].tolist(), ratio, redundancy)

    def _is_fixed(self, adjusted: _Adjusted, *, with_past: bool) -> bool:
        """Whether most phases that can be fixed are, of enough satellites."""
        fixed = [self._arcs[key] for key in adjusted.integers]
        fixed_phases = sum(arc.count for arc in fixed) + with_past * self._fixed_phases
        phases = sum(arc.count for arc in self._arcs.values() if arc.whole) + with_past * self._phases
        sats = {arc.sat for arc in fixed} | (self._fixed_sats if with_past else set())
        contrary_phases = sum(self._arcs[key].count for key in adjusted.contrary)
        return (
            fixed_phases > _FIXED_SHARE * phases
            and contrary_phases < _CONTRARY_SHARE * fixed_phases
            and len(sats) >= _FEWEST_SATELLITES
        )

    def _take_residuals(self, estimate: Estimate) -> None:
        recent, self._recent = self._recent, []
        self._residuals.add((each, estimate.mean[self._normals.places(keys)]) for keys, each in recent)
