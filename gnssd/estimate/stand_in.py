"""A station standing in for the rovers around it: how Klobuchar sets have served it, and what it needs next."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.signals import SAT_LIMIT, System, sat_system
from gnssd.estimate.klobuchar_fit import Parameters
from gnssd.estimate.tec import TecSample
from gnssd.models.klobuchar import KlobucharRays
from gnssd.models.shell import L1_M_PER_TECU, Rays, lat_lon_rad, unit_vectors

_MASK_RAD = np.radians(14)
_FEWEST_RAYS = 5
_MOST_RAYS = 12
_LONGEST_GAP_S = 900.0
_AHEAD_S = (150.0, 750.0)  # a rover holds a set for 15 minutes
_PEAK_POWER = 8  # of the elevation, in an arc's usual error
_RISING_WEIGHT = 0.5  # the highest point of such an arc is yet to come
_POSITION_DAMPING = 0.02  # keeps a poor geometry from ruling a score
_POSITION_WEIGHT = 1.0
_ARC_WEIGHT = 10.0
_DELAY_WEIGHT = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Outlook(Rows):
    """A station's rays at one instant to come."""

    rays: Rays
    row: Ints  # in the station's sample


def rover_rays(sample: TecSample) -> TecSample | None:
    """The rays that a rover would use: those of GPS if they suffice, else the highest of all systems."""
    usable = sample[np.isfinite(sample.slant_tecu) & (sample.elevation_rad >= _MASK_RAD)]
    gps = sat_system(usable.sat) == System.GPS
    usable = usable[gps] if gps.sum() >= _FEWEST_RAYS else usable
    return usable[np.argsort(-usable.elevation_rad)[:_MOST_RAYS]] if len(usable) >= _FEWEST_RAYS else None


def klobuchar_rays(rays: Rays) -> KlobucharRays:
    return KlobucharRays.of(rays.lat_rad, rays.lon_rad, rays.azimuth_rad, rays.elevation_rad, rays.day_s)


class StandIn:
    """Each named series of sets has its own usual error along each arc. Arrays are by satellite."""

    def __init__(self, sample: TecSample) -> None:
        self.sample = sample
        self._arc = np.full(SAT_LIMIT, -1)
        self._seen_s = np.full(SAT_LIMIT, -np.inf)
        self._direction, self._turn_per_s = np.zeros((2, SAT_LIMIT, 3))
        self._weight: dict[str, Floats] = {}
        self._usual_m: dict[str, Floats] = {}  # model less phase

    def observe(self, sample: TecSample) -> None:
        self.sample, sat = sample, sample.sat
        gap_s = sample.time.seconds - self._seen_s[sat]
        recent = (gap_s > 0) & (gap_s <= _LONGEST_GAP_S)
        direction = unit_vectors(sample.elevation_rad, sample.azimuth_rad)
        self._turn_per_s[sat] = (direction - self._direction[sat]) / np.where(recent, gap_s, np.inf)[:, None]
        for weight in self._weight.values():
            weight[sat] *= recent & (self._arc[sat] == sample.arc)
        self._arc[sat], self._seen_s[sat], self._direction[sat] = sample.arc, sample.time.seconds, direction

    def score(self, held: Mapping[str, Sequence[Parameters]]) -> dict[str, Floats]:
        """The mean squares of the position error and of the error along arcs, of sets made earlier."""
        sample, sat = self.sample, self.sample.sat
        rays, to_position = klobuchar_rays(sample.rays), _to_position(sample.rays)
        squares = {}
        for name, sets in held.items():
            weight = self._weight.setdefault(name, np.zeros(SAT_LIMIT))
            usual_m = self._usual_m.setdefault(name, np.zeros(SAT_LIMIT))
            delay_m = np.array([rays.delay_m(*parameters) for parameters in sets])
            position_m = (delay_m - sample.slant_tecu * L1_M_PER_TECU) @ to_position.T
            drift_m = delay_m - sample.phase_tecu * L1_M_PER_TECU - usual_m[sat]
            squares[name] = np.array([3 * np.mean(position_m**2), np.mean(drift_m**2 * (weight[sat] > 0))])
            gain = sample.elevation_rad**_PEAK_POWER
            weight[sat] += gain
            usual_m[sat] += gain / weight[sat] * drift_m.mean(axis=0)
        return squares

    def outlooks(self) -> list[Outlook]:
        """The satellites move on as they have since the last step."""
        sample, outlooks = self.sample, []
        for ahead_s in _AHEAD_S:
            moved = self._direction[sample.sat] + ahead_s * self._turn_per_s[sample.sat]
            elevation_rad, azimuth_rad = lat_lon_rad(moved)
            rays = Rays.of(sample.place, sample.time + ahead_s, azimuth_rad, elevation_rad)
            outlooks.append(Outlook(rays, np.arange(len(sample)))[elevation_rad >= _MASK_RAD])
        return outlooks

    def wishes(self, name: str, outlook: Outlook) -> tuple[Floats, Floats]:
        """The errors that a rover would mind least, and the quadratic form of its cost about them."""
        seen = self.sample[outlook.row]
        sat, count = seen.sat, len(seen)
        known = self._weight[name][sat] > 0 if name in self._weight else np.zeros(count, bool)
        usual_m = self._usual_m[name][sat] if name in self._weight else np.zeros(count)
        usual_m = known * (usual_m + (seen.phase_tecu - seen.slant_tecu) * L1_M_PER_TECU)
        steady = (
            _ARC_WEIGHT * known * np.where(self._turn_per_s[sat, 2] > 0, _RISING_WEIGHT, 1) / max(count, 1)
        )
        to_position = _to_position(outlook.rays)
        form = _POSITION_WEIGHT * to_position.T @ to_position + np.diag(
            steady + _DELAY_WEIGHT / max(count, 1)
        )
        return np.linalg.solve(form, steady * usual_m), form


def _to_position(rays: Rays) -> Floats:
    """From range errors to a rover's three coordinates. Its clock takes up what they have in common."""
    design = np.column_stack([unit_vectors(rays.elevation_rad, rays.azimuth_rad), np.ones(len(rays))])
    weighted = design.T * (1 + np.sin(rays.elevation_rad)) / 2
    return np.linalg.solve(weighted @ design + np.diag([_POSITION_DAMPING] * 3 + [1e-9]), weighted)[:3]
