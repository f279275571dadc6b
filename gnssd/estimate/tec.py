"""Slant and vertical TEC (STEC, VTEC) at one station, from the carrier phase levelled to the code."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Ledger, Rows, median
from gnssd.core.geodesy import Geodetic
from gnssd.core.saved import Saved
from gnssd.core.signals import SAT_LIMIT
from gnssd.core.time import GpsTime, Sampler
from gnssd.estimate import roti
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.receiver_bias import ReceiverBiases
from gnssd.models.biases import BiasStore
from gnssd.models.shell import Rays, slant_factor, unit_vectors
from gnssd.models.sky import Sky, View

MASK_DEG = 10.0
_CODE_NOISE_M = 0.3  # of the difference of two codes, at the zenith; this and all below are tuned
_MULTIPATH_S = 120.0  # code errors last about this long
_LEVEL_FLOOR_TECU = 0.7
_YOUNG_SIGMA_TECU = 2.5
_LARGEST_SIGMA_TECU = 20.0
# For a change of the receiver's bias. Tuned, so that the multipath of real days stays below it.
_BIAS_CHANGE_TECU, _BIAS_MEMORY_S, _FEWEST_ARCS = 12.0, 300.0, 4


class Estimate(NamedTuple):
    tecu: float
    sigma_tecu: float


@dataclass(frozen=True, slots=True)
class Calibration:
    """What the network knows of one station."""

    arc_offsets: dict[int, Estimate] = field(default_factory=dict)  # phase minus slant TEC, by arc
    receiver_biases: dict[int, Estimate] = field(default_factory=dict)  # by pair of codes


@dataclass(frozen=True, slots=True, eq=False)
class TecSample(Rows):
    """A row per satellite: the station's message to the network. Biases add to the code's TEC."""

    time: GpsTime
    place: Geodetic
    sat: Ints
    code_pair: Ints
    arc: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    phase_tecu: Floats  # with an unknown offset per arc
    level_tecu: Floats  # the arc's mean of code minus phase, with both biases in it
    level_sigma_tecu: Floats
    satellite_bias_tecu: Floats  # NaN where none is given
    satellite_sigma_tecu: Floats
    bias_source: Ints  # an index into models.biases.SOURCES
    roti_tecu_per_min: Floats
    slant_tecu: Floats  # calibrated; NaN until its uncertainty has come down
    sigma_tecu: Floats
    receiver_bias_tecu: Floats
    by_network: Bools  # else calibrated by the station alone

    def __len__(self) -> int:
        return len(self.sat)

    @property
    def vertical_tecu(self) -> Floats:
        return self.slant_tecu / slant_factor(self.elevation_rad)

    @property
    def rays(self) -> Rays:
        return Rays.of(self.place, self.time, self.azimuth_rad, self.elevation_rad)

    @property
    def unit_vector(self) -> Floats:
        return unit_vectors(np.array(self.place.lat_rad), np.array(self.place.lon_rad))

    def overhead_tecu(self) -> float:
        """The mean of vertical TEC, in which high and well-known rays count most."""
        good = self[np.isfinite(self.slant_tecu)]
        weight = np.sin(good.elevation_rad) ** 4 / (good.sigma_tecu**2 + 4)
        return float(weight @ good.vertical_tecu / weight.sum()) if len(good) else np.nan

    def highest_roti(self) -> float:
        high = self.elevation_rad >= roti.MASK_RAD
        return float(np.fmax.reduce(self.roti_tecu_per_min[high], initial=np.nan))


class TecEstimator:
    """Levels each arc to its code, and removes the satellite's and the receiver's DCB."""

    def __init__(self, biases: BiasStore) -> None:
        self._satellite_biases = biases
        self._levels = Ledger(arc=0, weight=0.0, level_tecu=0.0, seen_s=0.0)
        self._receiver_biases = ReceiverBiases()
        self._roti = roti.Roti()
        self._slow = Sampler(roti.INTERVAL_S)
        self._departures: dict[int, tuple[float, GpsTime]] = {}  # code minus level, by pair of codes

    def changed_biases(self, time: GpsTime) -> list[int]:
        """The pairs of codes whose difference has left the phases', on all satellites alike."""
        return [
            pair
            for pair, (apart_tecu, seen) in self._departures.items()
            if abs(apart_tecu) > _BIAS_CHANGE_TECU and abs(time - seen) < _BIAS_MEMORY_S
        ]

    def save(self) -> Saved:
        departures = [
            [pair, float(apart_tecu), seen.ns] for pair, (apart_tecu, seen) in self._departures.items()
        ]
        return {
            "levels": self._levels.save(),
            "receiver_biases": self._receiver_biases.save(),
            "misses": departures,
        }

    def restore(self, saved: Saved) -> None:
        """Restores the levels and biases. They are valid only together with the restored arcs."""
        self._levels.restore(saved["levels"])
        self._receiver_biases.restore(saved["receiver_biases"])
        self._departures = {
            pair: (apart_tecu, GpsTime(ns)) for pair, apart_tecu, ns in saved.get("misses", ())
        }

    def update(self, arcs: Arcs, view: View, sky: Sky, network: Calibration | None) -> TecSample | None:
        rows = view.above(MASK_DEG) & np.isfinite(arcs.pairs.phase_m).all(axis=1)
        if not rows.any():
            return None
        arcs, view = arcs[rows], view[rows]
        pairs, per_tecu_m = arcs.pairs, arcs.pairs.metres_per_tecu
        phase_tecu = -np.diff(pairs.phase_m)[:, 0] / per_tecu_m
        level_tecu, level_sigma_tecu = self._level(arcs, view, phase_tecu)
        given = self._satellite_biases.differential(sky, pairs.sat, pairs.code_signal)
        known = np.isfinite(given.bias_m)
        biased_tecu = phase_tecu + level_tecu - np.where(known, given.bias_m, 0) / per_tecu_m
        biased_sigma_tecu = np.hypot(level_sigma_tecu, np.where(known, given.sigma_m, 0) / per_tecu_m)

        # Each source has its own datum, and a satellite without a bias shares an unknown with the receiver.
        keys = pairs.code_pair * 2 * SAT_LIMIT + np.where(known, SAT_LIMIT + given.source, pairs.sat)
        if self._slow.accepts(pairs.time):
            angles = view.azimuth_rad, view.elevation_rad
            self._receiver_biases.add(pairs.time, keys, biased_tecu, biased_sigma_tecu, *angles)
            self._roti.update(pairs.time, pairs.sat, arcs.arc, phase_tecu)
        receiver = np.array(self._receiver_biases.of(keys))
        offset, solved = _look_up(network.arc_offsets if network else {}, arcs.arc)
        from_network, calibrated = _look_up(network.receiver_biases if network else {}, pairs.code_pair)
        receiver = np.where(calibrated & (known | solved), from_network, receiver)
        slant_tecu = np.where(solved, phase_tecu - offset[0], biased_tecu - receiver[0])
        sigma_tecu = np.where(solved, offset[1], np.hypot(biased_sigma_tecu, receiver[1]))
        wild = _is_wild(slant_tecu / slant_factor(view.elevation_rad), level_sigma_tecu)
        ready = (sigma_tecu < _LARGEST_SIGMA_TECU) & (solved | ~wild)
        return TecSample(
            time=pairs.time,
            place=view.site.place,
            sat=pairs.sat,
            code_pair=pairs.code_pair,
            arc=arcs.arc,
            azimuth_rad=view.azimuth_rad,
            elevation_rad=view.elevation_rad,
            phase_tecu=phase_tecu,
            level_tecu=level_tecu,
            level_sigma_tecu=level_sigma_tecu,
            satellite_bias_tecu=given.bias_m / per_tecu_m,
            satellite_sigma_tecu=given.sigma_m / per_tecu_m,
            bias_source=given.source,
            roti_tecu_per_min=self._roti.tecu_per_min[pairs.sat],
            slant_tecu=np.where(ready, slant_tecu, np.nan),
            sigma_tecu=sigma_tecu,
            receiver_bias_tecu=np.where(ready, receiver[0], np.nan),
            by_network=solved | (calibrated & known),
        )

    def _level(self, arcs: Arcs, view: View, phase_tecu: Floats) -> tuple[Floats, Floats]:
        """The mean of code minus phase over each arc so far, and its standard deviation."""
        state, pairs = self._levels, arcs.pairs
        rows = state.rows(arcs.key)
        state.reset(rows[state["arc"][rows] != arcs.arc])
        code_tecu = np.diff(pairs.code_m)[:, 0] / pairs.metres_per_tecu
        independent = np.minimum((pairs.time.seconds - state["seen_s"][rows]) / _MULTIPATH_S, 1)
        weight = independent * (np.sin(view.elevation_rad) * pairs.metres_per_tecu / _CODE_NOISE_M) ** 2
        weight[arcs.code_fault] *= 1e-9
        apart_tecu = code_tecu - phase_tecu - state["level_tecu"][rows]
        settled = state["weight"][rows] > (2 * _YOUNG_SIGMA_TECU) ** -2
        self._follow_departures(pairs.time, pairs.code_pair[settled], apart_tecu[settled])
        state["weight"][rows] += weight
        state["level_tecu"][rows] += weight / state["weight"][rows] * apart_tecu
        state["arc"][rows], state["seen_s"][rows] = arcs.arc, pairs.time.seconds
        return state["level_tecu"][rows], np.sqrt(1 / state["weight"][rows] + _LEVEL_FLOOR_TECU**2)

    def _follow_departures(self, time: GpsTime, code_pair: Ints, apart_tecu: Floats) -> None:
        for pair in set(code_pair.tolist()):
            if len(own_tecu := apart_tecu[code_pair == pair]) >= _FEWEST_ARCS:
                mean_tecu, seen = self._departures.get(pair, (0.0, time))
                share = min(abs(time - seen), _BIAS_MEMORY_S / 4) / _BIAS_MEMORY_S
                self._departures[pair] = mean_tecu + share * (median(own_tecu) - mean_tecu), time


def _is_wild(vertical_tecu: Floats, level_sigma_tecu: Floats) -> Bools:
    """A young arc far from the others: the first codes after acquisition can be off by tens of metres."""
    usual_tecu = median(vertical_tecu)
    return (level_sigma_tecu > _YOUNG_SIGMA_TECU) & (
        np.abs(vertical_tecu - usual_tecu) > 15 + abs(usual_tecu) / 2
    )


def _look_up(table: dict[int, Estimate], keys: Ints) -> tuple[Floats, Bools]:
    """Values and sigmas as two rows, and where the table has a key."""
    found = np.array([table.get(key, (np.nan, np.nan)) for key in keys.tolist()]).T
    return found, np.isfinite(found[0])
