"""Tests the ephemerides against each station's ranges, before the estimators use them."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import GlonassEphemeris
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.signals import BAND_LIMIT, System, is_geostationary, sat_system, signal_band
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import PairChooser, Pairs
from gnssd.models.agreement import Orbits
from gnssd.models.group_delay import group_delays_m
from gnssd.models.sky import line_of_sight_m
from gnssd.models.troposphere import slant_delay_m, zenith_delays_m
from gnssd.pipeline.navigation.consensus import EphemerisConsensus
from gnssd.pipeline.navigation.copies import CHECK_S, Check, Copy, Verdict

# The limits are tuned.
_LIMIT_M, _GLONASS_LIMIT_M = 40.0, 80.0  # real data reaches 0.6 of these; GLONASS has channel biases
_LOW_RAD, _LOWEST_RAD, _LOW_M = math.radians(10), math.radians(2), 50.0
_ZENITH_IONOSPHERE_M = 25.0
_SIGNAL_BIAS_M, _SYSTEM_BIAS_M = 100.0, 1000.0  # that a receiver may have between signals, and systems
_SCATTERS = 10  # a wrong position or time spreads all residuals, and none of them this far
_LEAST_REDUNDANCY = 4
_WORSE_M, _GOOD_M = 10.0, 5.0
_MILLISECOND_M, _FAR_M = LIGHT_M_S / 1000, 1e7
_IONOSPHERE_FREE_GAIN = 3
_AGAIN_S = 30
_CHECKS, _CHECKS_IN_DOUBT = 3, 8  # stations for each copy and round
_MOST_ROUNDS = 50


class _Candidates:
    """Copies of one kind of orbit, prepared for all stations."""

    def __init__(self, copies: list[Copy]) -> None:
        records = [copy.record for copy in copies]
        self.copies, self.orbits = copies, Orbits(records)
        self.sat = np.array([record.sat for record in records], np.int64)
        self.clock_s = np.array([e.clock_s if isinstance(e, GlonassEphemeris) else e.af0 for e in records])
        self.delay_m = np.array([group_delays_m(record)[0] for record in records]).reshape(-1, BAND_LIMIT)


@dataclass(slots=True)
class _Witness:
    chooser: PairChooser = field(default_factory=PairChooser)
    again: GpsTime | None = None  # when it looks at a doubt of its own once more
    asked: tuple[int, bytes] | None = None  # what there was to check, and what it tracked
    warned: set[Copy] = field(default_factory=set)


@dataclass(slots=True)
class _Call:
    """A request for checks of one copy. Only a few stations answer it, so a large network does not stall."""

    doubted_s: float
    wanted: int
    tried: set[str] = field(default_factory=set)


class RangeCheck:
    def __init__(self, navigation: EphemerisConsensus) -> None:
        self._navigation = navigation
        self._witnesses: dict[str, _Witness] = defaultdict(_Witness)
        self._revision, self._edition = -1, 0
        self._mark: GpsTime | None = None
        self._kinds = [_Candidates([]), _Candidates([])]
        self._calls: dict[Copy, _Call] = {}
        self._open: dict[int, list[_Call]] = {}  # by satellite

    def forget(self, station: str) -> None:
        self._witnesses.pop(station, None)

    def take(self, station: str, epoch: Epoch, site: Site, *, alone: bool) -> None:
        """Checks now and then, and at once if the station tracks a copy that is new or in doubt."""
        witness, time = self._witnesses[station], epoch.time
        warned = witness.warned
        for _ in range(_MOST_ROUNDS):  # when one issue falls, the one before it comes into use
            self._prepare(time)
            if not self._is_due(station, epoch):
                return
            checks = self._check(witness.chooser.choose(epoch), site, alone)
            failed = {copy for copy, check in checks.items() if not check.fits}
            # A single wild range must not cost an ephemeris that has served this station well.
            witness.warned = {c for c in failed - warned if station in c.checks and c.checks[station].fits}
            self._navigation.take_checks(station, {c: checks[c] for c in checks if c not in witness.warned})
            began_s = max((copy.checks[station].time_s for copy in failed - witness.warned), default=0)
            witness.again = (
                time + _AGAIN_S if witness.warned or time.seconds - began_s < CHECK_S / 2 else None
            )
            self._answer(station, set(epoch.sat.tolist()), checks)

    def _prepare(self, time: GpsTime) -> None:
        # Stations are some seconds apart, so only a large step back begins another round.
        is_new_round = not (self._mark and -CHECK_S <= time - self._mark < CHECK_S)
        if not self._mark or is_new_round:
            self._mark, self._calls = time.floor(CHECK_S), {}
        elif self._revision == self._navigation.revision:
            return
        self._revision = self._navigation.revision
        copies = [
            copy for own in self._navigation.to_check(self._mark + CHECK_S / 2).values() for copy in own
        ]
        self._calls = {copy: self._call_for(copy) for copy in copies}
        self._list_open_calls()
        self._edition += 1
        for n, kind in enumerate(self._kinds):
            if (own := [c for c in copies if isinstance(c.record, GlonassEphemeris) == n]) != kind.copies:
                self._kinds[n] = _Candidates(own)

    def _call_for(self, copy: Copy) -> _Call:
        call, doubted_s = self._calls.get(copy), copy.doubted_s
        is_settled = sum(not check.fits for check in copy.checks.values()) > _CHECKS and copy.is_contradicted
        if call and (call.doubted_s == doubted_s or is_settled):
            return call
        doubters = {name for name, check in copy.checks.items() if call and not check.fits}
        return _Call(doubted_s, _CHECKS if doubted_s < 0 else _CHECKS_IN_DOUBT, doubters)

    def _list_open_calls(self) -> None:
        self._open = defaultdict(list)
        for copy, call in self._calls.items():
            if call.wanted > 0:
                self._open[copy.record.sat].append(call)

    def _is_due(self, station: str, epoch: Epoch) -> bool:
        witness = self._witnesses[station]
        asked, witness.asked = witness.asked, (self._edition, epoch.sat.tobytes())
        if witness.again and epoch.time >= witness.again:
            return True
        sats = self._open.keys() & epoch.sat.tolist() if asked != witness.asked else ()
        return any(station not in call.tried for sat in sats for call in self._open[sat])

    def _answer(self, station: str, tracked: set[int], checks: dict[Copy, Check]) -> None:
        for copy, call in self._calls.items():
            if copy.record.sat in tracked and station not in call.tried:
                call.tried.add(station)
                call.wanted -= copy in checks or len(call.tried) > _CHECKS_IN_DOUBT
        self._list_open_calls()

    def _check(self, pairs: Pairs, site: Site, alone: bool) -> dict[Copy, Check]:
        parts = [_residuals(kind, pairs, site) for kind in self._kinds if kind.copies and len(pairs)]
        if not (copies := [copy for own, *_ in parts for copy in own]):
            return {}
        row, residual_m, limit_m = (np.concatenate([part[n] for part in parts]) for n in (1, 2, 3))
        # Each satellite speaks once for the receiver's clock, with a copy that is in use if it has one.
        order = np.argsort([copy.verdict is not Verdict.USED for copy in copies], kind="stable")
        speaks = np.zeros(len(copies), bool)
        speaks[order[np.unique(row[order], return_index=True)[1]]] = True
        centred = _without_clocks(pairs.sat[row], pairs.code_pair[row], residual_m, limit_m, speaks)
        if centred is None:
            return {}
        residual_m, limit_m, bias_m = centred
        size_m = np.abs(residual_m)
        # Whole milliseconds are a receiver's fault, and so is an error in one code of two.
        allowed_m = limit_m + bias_m + _one_code_error_m(pairs)[row]
        past_whole_m = np.abs(size_m - _MILLISECOND_M * np.round(size_m / _MILLISECOND_M))
        is_wrong = np.where(size_m < _FAR_M, past_whole_m, size_m) > allowed_m
        sizes_m = dict(zip(copies, size_m.tolist(), strict=True))
        checks = {}
        for n in np.flatnonzero((size_m <= limit_m) | is_wrong).tolist():
            copy = copies[n]
            is_sharp = limit_m[n] + bias_m[n] <= _LIMIT_M
            better_m = self._best_other_m(copy, sizes_m) if size_m[n] > _WORSE_M else math.inf
            is_worse = is_sharp and better_m < min(_GOOD_M, size_m[n] - _WORSE_M)
            fits, decisive = not (is_wrong[n] or is_worse), alone or bool(better_m <= limit_m[n])
            checks[copy] = Check(fits, pairs.time.seconds, round(float(residual_m[n]), 2), decisive)
        return checks

    def _best_other_m(self, copy: Copy, sizes_m: dict[Copy, float]) -> float:
        """The least residual of its rivals and, for a newcomer, of the confirmed issues before it."""
        others = [other for other in copy.rivals if other is not copy]
        if len(copy.voices) < 2:
            near = self._navigation.neighbours(copy)
            others += (other for other in near if other.record.toe <= copy.record.toe and other.is_confirmed)
        return min((sizes_m.get(other, math.inf) for other in others), default=math.inf)


def _residuals(kind: _Candidates, pairs: Pairs, site: Site) -> tuple[list[Copy], Ints, Floats, Floats]:
    """The tracked copies, their rows of the pairs, observed minus modelled code, and how large it may be."""
    row = np.minimum(np.searchsorted(pairs.sat, kind.sat), len(pairs) - 1)
    seen = np.flatnonzero(pairs.sat[row] == kind.sat)
    position_m, clock_m = kind.orbits.at(pairs.time, -pairs.code_m[row, 0] / LIGHT_M_S - kind.clock_s)
    own = pairs[row := row[seen]]
    with np.errstate(all="ignore"):
        line_m = line_of_sight_m(site.ecef_m, position_m[seen])
        elevation_rad = np.fmax(site.look_angles(line_m)[1], _LOWEST_RAD)
        code_m = own.code_m - kind.delay_m[seen[:, None], signal_band(own.code_signal)]
        is_dual = np.isfinite(code_m[:, 1])
        observed_m = np.where(is_dual, own.ionosphere_free(code_m), code_m[:, 0])
        troposphere_m = slant_delay_m(sum(zenith_delays_m(site.place)), elevation_rad)
        residual_m = observed_m - np.linalg.norm(line_m, axis=1) + clock_m[seen] - troposphere_m
    ionosphere_m = ~is_dual * _ZENITH_IONOSPHERE_M / np.fmax(np.sin(elevation_rad), 1 / 3)
    limit_m = np.where(sat_system(own.sat) == System.GLONASS, _GLONASS_LIMIT_M, _LIMIT_M) + ionosphere_m
    limit_m += (elevation_rad < _LOW_RAD) * _LOW_M
    return (
        [kind.copies[n] for n in seen],
        row,
        np.clip(np.nan_to_num(residual_m, nan=1e9), -1e9, 1e9),
        limit_m,
    )


def _one_code_error_m(pairs: Pairs) -> Floats:
    """The most that the ionosphere-free code is off if one code alone is wrong, as their difference shows."""
    apart_m, code_pair = np.nan_to_num(pairs.code_m[:, 0] - pairs.code_m[:, 1]), pairs.code_pair
    for pair in np.unique(code_pair):
        if (rows := code_pair == pair).sum() > 2:
            apart_m[rows] -= np.median(apart_m[rows])
    return np.asarray(_IONOSPHERE_FREE_GAIN * np.maximum(np.abs(apart_m) - _GOOD_M, 0))


def _without_clocks(
    sat: Ints, code_pair: Ints, residual_m: Floats, limit_m: Floats, speaks: Bools
) -> tuple[Floats, Floats, Floats] | None:
    """Residuals minus the receiver's clock, their limits, and the allowance where that clock is borrowed.

    None if too few ranges agree with each other: then the station itself may be at fault.
    """
    clock_m, redundancy = np.full(len(sat), np.nan), 0
    for pair in np.unique(code_pair):
        voters = (rows := code_pair == pair) & speaks
        middle_m = np.median(residual_m[voters])
        agree = voters & (np.abs(residual_m - middle_m) < limit_m)
        if agree.sum() > max(voters.sum() / 2, 2):
            clock_m[rows] = middle_m
            # A geostationary satellite hides an error of time.
            redundancy += max((agree & ~is_geostationary(sat)).sum() - 1, 0)
    if redundancy < _LEAST_REDUNDANCY:
        return None
    sound = np.isfinite(clock_m) & speaks
    scatter_m = np.median(np.abs(residual_m - clock_m)[sound])
    bias_m, system = np.zeros(len(sat)), sat_system(sat)
    for each in np.unique(system[borrowed := np.isnan(clock_m)]):
        rows, lenders = borrowed & (system == each), sound & (system == each)
        bias_m[rows] = _SIGNAL_BIAS_M if lenders.any() else _SYSTEM_BIAS_M
        clock_m[rows] = np.median(clock_m[lenders if lenders.any() else sound])
    return residual_m - clock_m, np.maximum(limit_m, _SCATTERS * scatter_m), bias_m
