"""Screens a station's codes for outliers at each epoch, and finds the satellites that stay wrong."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import Epoch
from gnssd.core.groups import Groups
from gnssd.core.saved import Saved
from gnssd.core.signals import SAT_LIMIT, SIGNAL_LIMIT, System, sat_system, signal_band
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.code_clock import CodeClock, outliers
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.ranges import MASK_DEG, Residuals, code_noise_m
from gnssd.models.shell import slant_factor
from gnssd.models.sky import View

# Tuned standard deviations of sound codes. The ionosphere is not modelled, so no map can sway a verdict.
_IONOSPHERE_M = 5.0  # at the zenith
_SAME_BAND_M = 0.5  # the satellites' code biases that no ephemeris gives
_GLONASS_CHANNEL_M = 1.5
_ABSURD_M = 1000.0  # beyond any ionosphere and any receiver's delays
_FEWEST_PEERS = 3

_GROSS_M = 100.0  # no broadcast orbit that is in use is so far off
# Tuned, so that the multipath and the broadcast orbits of real days stay below them.
_LARGE_M = 8.0
_CERTAIN_S, _SUSPECT_S = 90.0, 300.0
_SCATTER_RATIO = 4.0


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """The satellites and codes that all of a station's products leave out of one epoch."""

    sats: tuple[int, ...] = ()  # whose range is wrong: they give nothing
    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # of all the codes that are wrong
    errors_m: dict[int, float] = field(default_factory=dict)  # the errors of those of `sats` above the mask
    # Above the mask, those with a code on the pair's bands that no error of an orbit explains.
    at_odds: tuple[int, ...] = ()

    def sound(self, epoch: Epoch) -> Epoch:
        """The epoch without the wrong codes."""
        if not len(self.keys):
            return epoch
        return replace(epoch, code_m=np.where(np.isin(epoch.keys, self.keys), np.nan, epoch.code_m))


NO_FAULT = Verdict()


def screen(
    epochs: Sequence[Epoch],
    arcs: Sequence[Arcs],
    views: Sequence[View],
    residuals: tuple[Residuals, Ints],
    clocks: Sequence[list[CodeClock]],
) -> list[Verdict]:
    """Gives a verdict for each of several stations at one time. `residuals` gave the `clocks`."""
    epoch, pairs, view = Epoch.join(epochs), Pairs.join([each.pairs for each in arcs]), View.join(views)
    station, cell_station = Groups.of(each.pairs for each in arcs).index, Groups.of(epochs).index
    rows = np.full((len(epochs), SAT_LIMIT), -1)
    rows[station, pairs.sat] = np.arange(len(pairs))
    row = rows[cell_station, epoch.sat]
    cells = np.flatnonzero((row >= 0) & (epoch.code_m > 0))
    epoch, row, owner = epoch[cells], row[cells], cell_station[cells]

    in_pair = epoch.signal[:, None] == pairs.code_signal[row]
    error_m = _cell_errors_m(epoch, owner, in_pair, pairs[row], view, row)
    paired = in_pair.any(axis=1)
    range_error_m = np.zeros(len(pairs))
    np.maximum.at(range_error_m, row[paired], error_m[paired])
    for n, sat, clock_error_m in _clock_rejections(*residuals, clocks):
        range_error_m[rows[n, sat]] = clock_error_m
    left = paired & _left_the_phase(arcs, station, pairs)[row]
    wrong = (error_m > 0) | left | (range_error_m[row] > 0)

    verdicts = [NO_FAULT] * len(epochs)
    if not wrong.any():
        return verdicts
    high = view.above(MASK_DEG)
    on_bands = (signal_band(epoch.signal)[:, None] == signal_band(pairs.code_signal[row])).any(axis=1)
    at_odds = (left | (on_bands & ~paired & (error_m > 0)) | (range_error_m[row] > _GROSS_M)) & high[row]
    for n in np.unique(owner[wrong]).tolist():
        own, own_sats = owner == n, (range_error_m > 0) & (station == n)
        verdicts[n] = Verdict(
            tuple(pairs.sat[own_sats].tolist()),
            epoch.keys[own & wrong],
            dict(
                zip(pairs.sat[own_sats & high].tolist(), range_error_m[own_sats & high].tolist(), strict=True)
            ),
            tuple(np.unique(epoch.sat[own & at_odds]).tolist()),
        )
    return verdicts


def _clock_rejections(
    residuals: Residuals, station: Ints, clocks: Sequence[list[CodeClock]]
) -> list[tuple[int, int, float]]:
    """The station, the satellite and the error of each range that a clock rejects.

    Where a system's satellites disagree so much that it has no clock, none of them can be believed.
    """
    rejections = []
    for n, own_clocks in enumerate(clocks):
        if sum(clock.satellites for clock in own_clocks) == (own := station == n).sum():
            continue
        by_system = {clock.system.value: clock for clock in own_clocks}
        for sat, value_m in zip(residuals.sat[own].tolist(), residuals.value_m[own].tolist(), strict=True):
            if (clock := by_system.get(sat_system(sat))) is None:
                rejections.append((n, sat, math.inf))
            elif sat in clock.rejected:
                rejections.append((n, sat, abs(value_m - LIGHT_M_S * clock.offset_s)))
    return rejections


def _left_the_phase(arcs: Sequence[Arcs], station: Ints, pairs: Pairs) -> Bools:
    """The slip tests' code faults. One that most satellites share is a change of the receiver's delays."""
    fault = np.concatenate([each.code_fault for each in arcs])
    if not fault.any():
        return fault
    group = station * len(System) + sat_system(pairs.sat)
    shared = np.bincount(group, fault) > np.maximum(np.bincount(group) / 2, 1)
    return np.asarray(fault & ~shared[group])


def _cell_errors_m(
    epoch: Epoch, station: Ints, in_pair: Bools, pairs: Pairs, view: View, row: Ints
) -> Floats:
    """How far each code stands out from those of its kind; zero for one that does not.

    The first of a pair is compared with the model, and any other code with the pair's on its own band, or
    else with the first. So this also covers the satellites and signals that the clock does not use.
    """
    first, band, system = in_pair[:, 0], signal_band(epoch.signal), sat_system(epoch.sat)
    same_band = (band[:, None] == signal_band(pairs.code_signal)) & ~in_pair
    value_m = epoch.code_m - np.where(same_band[:, 1], pairs.code_m[:, 1], pairs.code_m[:, 0])
    value_m[first] = (epoch.code_m - view.modelled_m[row])[first]

    elevation_rad = np.fmax(view.elevation_rad, 0)
    bias_m = np.where(same_band.any(axis=1), _SAME_BAND_M, _IONOSPHERE_M * slant_factor(elevation_rad)[row])
    bias_m += _GLONASS_CHANNEL_M * (system == System.GLONASS)
    sigma_m = np.hypot(bias_m, 2 * code_noise_m(elevation_rad)[row])

    kind = np.where(first, system * SIGNAL_LIMIT**3, pairs.code_pair * SIGNAL_LIMIT + epoch.signal)
    label = station * len(System) * SIGNAL_LIMIT**3 + kind
    known = np.flatnonzero(np.isfinite(value_m))
    order = known[label[known].argsort(kind="stable")]
    groups, error_m = Groups.by(label[order]), np.zeros(len(epoch))
    apart_m, out = outliers(groups, value_m[order], sigma_m[order])
    error_m[order] = np.abs(apart_m) * out
    # A code with too few of its kind beside it is still compared with the station's clock.
    firsts = np.where(first, value_m, np.nan)
    by_station = Groups(np.bincount(station).tolist())
    absurd_m = np.abs(value_m - first * by_station.spread(by_station.median(firsts)))[order]
    absurd = (absurd_m > _ABSURD_M) & ((groups.spread(groups.counts) < _FEWEST_PEERS) | ~first[order])
    error_m[order[absurd]] = absurd_m[absurd]
    return error_m


class BadCodes:
    """Lists the satellites whose codes stay wrong for longer than multipath lasts."""

    def __init__(self) -> None:
        self.certain: frozenset[int] = frozenset()  # the station's own data shows that the fault is its own
        self.suspected: frozenset[int] = frozenset()  # also those whose fault may be the satellite's
        self.scattered: frozenset[int] = frozenset()  # at this epoch, all of a system that disagrees within
        self._since: dict[tuple[int, bool], GpsTime] = {}  # by satellite, and whether it is certain
        self._last: dict[tuple[int, bool], GpsTime] = {}
        self._scatters: dict[int, tuple[float, GpsTime]] = {}  # the usual one, by pair of codes

    def save(self) -> Saved:
        return {
            "since": [[sat, certain, time.ns] for (sat, certain), time in self._since.items()],
            "last": [[sat, certain, time.ns] for (sat, certain), time in self._last.items()],
            "scatters": [
                [int(pair), float(usual), time.ns] for pair, (usual, time) in self._scatters.items()
            ],
        }

    def restore(self, saved: Saved) -> None:
        self._since = {(sat, certain): GpsTime(ns) for sat, certain, ns in saved["since"]}
        self._last = {(sat, certain): GpsTime(ns) for sat, certain, ns in saved["last"]}
        self._scatters = {pair: (usual, GpsTime(ns)) for pair, usual, ns in saved["scatters"]}

    def update(self, time: GpsTime, verdict: Verdict, clocks: list[CodeClock], sats: Ints) -> None:
        systems = {clock.system for clock in clocks if self._is_scattered(clock)}
        scattered = [sat for sat in sats.tolist() if sat_system(sat) in systems] if systems else []
        wrong = [(sat, False) for sat, error_m in verdict.errors_m.items() if error_m > _LARGE_M]
        wrong += [(sat, True) for sat in (*verdict.at_odds, *scattered)]
        self._since = {key: self._since.get(key, time) for key in wrong}
        self._last = {key: last for key, last in self._last.items() if abs(time - last) < _SUSPECT_S}
        for (sat, certain), since in self._since.items():
            if time - since >= (_CERTAIN_S if certain else _SUSPECT_S):
                self._last[sat, certain] = time
        self.certain = frozenset(sat for sat, certain in self._last if certain)
        self.suspected = frozenset(sat for sat, _ in self._last)
        self.scattered = frozenset(scattered)

    def forget_scatter(self) -> None:
        """Drops the usual scatter, for when the site's coordinates change."""
        self._scatters.clear()

    def _is_scattered(self, clock: CodeClock) -> bool:
        """Whether most of a system's codes are wrong at once: then none stands out to be rejected."""
        usual, last = self._scatters.get(clock.code_pair, (clock.scatter, clock.time))
        if not (scattered := clock.scatter > _SCATTER_RATIO * max(usual, 1)):
            usual += (clock.scatter - usual) * min(abs(clock.time - last) / HOUR_S, 1)
        self._scatters[clock.code_pair] = usual, clock.time
        return scattered
