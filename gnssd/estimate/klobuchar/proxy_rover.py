"""A station as a proxy rover: it scores Klobuchar sets, and gives the targets of the next fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.saved import Saved, fill, ns_of, time_of
from gnssd.core.signals import SAT_LIMIT, System, sat_system
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.klobuchar.fit import Parameters
from gnssd.estimate.tec import TecSample
from gnssd.models.klobuchar import KlobucharRays
from gnssd.models.shell import L1_M_PER_TECU, Rays, lat_lon_rad, unit_vectors

# Tuned.
_MASK_RAD = np.radians(14)
_FEWEST_RAYS = 5
_MOST_RAYS = 12
_LONGEST_GAP_S = 900.0
_AHEAD_S = (0.0, 450.0)  # up to the middle of the 15 minutes for which a rover holds a set
_PEAK_POWER = 8  # of the elevation, in an arc's usual error
_RISING_WEIGHT = 0.5  # the highest point of such an arc is yet to come
_POSITION_DAMPING = 0.02  # keeps a poor geometry from ruling a score
# Of the mean squares along arcs and of the delay itself, beside that of the position.
_ARC_WEIGHT = 7.0
_DELAY_WEIGHT = 0.25
_MEMORY_S = HOUR_S
_FEWEST_STEPS = 2.5  # three, after their fading
_LEAST_ERROR_M = np.array([0.3, 0.05])  # in position and along arcs: below these, no set is better


@dataclass(frozen=True, slots=True, eq=False)
class PredictedRays(Rows):
    """A station's rays at one instant in the future."""

    rays: Rays
    row: Ints  # in the station's sample


@dataclass(slots=True)
class _Record:
    """How one series of sets has done. Along each satellite's arc it has a usual error, model minus phase."""

    usual_m: Floats = field(default_factory=lambda: np.zeros(SAT_LIMIT))
    weight: Floats = field(default_factory=lambda: np.zeros(SAT_LIMIT))
    squares_m2: Floats = field(default_factory=lambda: np.zeros(2))
    steps: float = 0.0


def rover_rays(sample: TecSample) -> TecSample | None:
    """The rays that a rover would use: those of GPS if they suffice, else the highest of all systems."""
    usable = sample[np.isfinite(sample.slant_tecu) & (sample.elevation_rad >= _MASK_RAD)]
    gps = sat_system(usable.sat) == System.GPS
    usable = usable[gps] if gps.sum() >= _FEWEST_RAYS else usable
    return usable[np.argsort(-usable.elevation_rad)[:_MOST_RAYS]] if len(usable) >= _FEWEST_RAYS else None


def klobuchar_rays(rays: Rays) -> KlobucharRays:
    return KlobucharRays.of(rays.lat_rad, rays.lon_rad, rays.azimuth_rad, rays.elevation_rad, rays.day_s)


class ProxyRover:
    """Scores sets by the errors that a rover at this station would have. Arrays are by satellite."""

    sample: TecSample  # the last that it has observed

    def __init__(self) -> None:
        self._time: GpsTime | None = None
        self._arc = np.full(SAT_LIMIT, -1)
        self._seen_s = np.full(SAT_LIMIT, -np.inf)
        self._direction, self._turn_per_s = np.zeros((2, SAT_LIMIT, 3))
        self._records: dict[str, _Record] = {}

    def save(self) -> Saved:
        """Saves the scores, but nothing by arc: a restart may give the arcs' numbers to others."""
        records = {name: [*each.squares_m2, each.steps] for name, each in self._records.items()}
        return {
            "time_ns": ns_of(self._time),
            "seen_s": self._seen_s,
            "direction": self._direction,
            "records": records,
        }

    def restore(self, saved: Saved) -> None:
        self._time = time_of(saved["time_ns"])
        fill(self._seen_s, saved["seen_s"])
        fill(self._direction, saved["direction"])
        for name, (position_m2, drift_m2, steps) in saved["records"].items():
            self._records[name] = _Record(squares_m2=np.array([position_m2, drift_m2], float), steps=steps)

    def observe(self, sample: TecSample) -> None:
        fading = np.exp(-abs(sample.time - (self._time or sample.time)) / _MEMORY_S)
        self.sample, self._time, sat = sample, sample.time, sample.sat
        gap_s = sample.time.seconds - self._seen_s[sat]
        recent = (gap_s > 0) & (gap_s <= _LONGEST_GAP_S)
        direction = unit_vectors(sample.elevation_rad, sample.azimuth_rad)
        self._turn_per_s[sat] = (direction - self._direction[sat]) / np.where(recent, gap_s, np.inf)[:, None]
        for record in self._records.values():
            record.weight[sat] *= recent & (self._arc[sat] == sample.arc)
            record.squares_m2 *= fading
            record.steps *= fading
        self._arc[sat], self._seen_s[sat], self._direction[sat] = sample.arc, sample.time.seconds, direction

    def score(self, held: Mapping[str, Sequence[Parameters]]) -> None:
        """Tries each series' earlier sets on the latest sample. A series that has none is forgotten."""
        sample, sat = self.sample, self.sample.sat
        rays, to_position = klobuchar_rays(sample.rays), _to_position(sample.rays)
        gain = sample.elevation_rad**_PEAK_POWER
        self._records = {name: self._records.get(name) or _Record() for name in held}
        for name, record in self._records.items():
            delay_m = np.array([rays.delay_m(*parameters) for parameters in held[name]])
            position_m = (delay_m - sample.slant_tecu * L1_M_PER_TECU) @ to_position.T
            drift_m = delay_m - sample.phase_tecu * L1_M_PER_TECU - record.usual_m[sat]
            record.squares_m2 += 3 * np.mean(position_m**2), np.mean(drift_m**2 * (record.weight[sat] > 0))
            record.steps += 1
            record.weight[sat] += gain
            record.usual_m[sat] += gain / record.weight[sat] * drift_m.mean(axis=0)

    def errors_m(self, name: str) -> Floats:
        """Recent RMS in position and along arcs. NaN for a series that has not been scored."""
        record = self._records.get(name)
        return np.sqrt(record.squares_m2 / record.steps) if record else np.full(2, np.nan)

    def ratio(self, name: str, rival: str) -> float:
        """One series' errors over another's, as the mean of both kinds. NaN until both have a record."""
        if any(n not in self._records or self._records[n].steps < _FEWEST_STEPS for n in (name, rival)):
            return np.nan
        own_m, rival_m = (np.hypot(self.errors_m(series), _LEAST_ERROR_M) for series in (name, rival))
        return float(np.mean(own_m / rival_m))

    def predicted_rays(self) -> list[PredictedRays]:
        """The rays of the next minutes, if the satellites move on as they have since the last step."""
        sample, predicted_rays = self.sample, []
        for ahead_s in _AHEAD_S:
            moved = self._direction[sample.sat] + ahead_s * self._turn_per_s[sample.sat]
            elevation_rad, azimuth_rad = lat_lon_rad(moved)
            rays = Rays.of(sample.place, sample.time + ahead_s, azimuth_rad, elevation_rad)
            predicted_rays.append(PredictedRays(rays, np.arange(len(sample)))[elevation_rad >= _MASK_RAD])
        return predicted_rays

    def fit_targets(self, name: str, outlook: PredictedRays) -> tuple[Floats, Floats]:
        """The errors that a rover would mind least, and the quadratic form of its cost about them."""
        seen, record = self.sample[outlook.row], self._records.get(name) or _Record()
        known, rising = record.weight[seen.sat] > 0, self._turn_per_s[seen.sat, 2] > 0
        usual_m = record.usual_m[seen.sat] + (seen.phase_tecu - seen.slant_tecu) * L1_M_PER_TECU
        steady = _ARC_WEIGHT * known * np.where(rising, _RISING_WEIGHT, 1) / len(self.sample)
        to_position = _to_position(outlook.rays)
        form = to_position.T @ to_position + np.diag(steady + _DELAY_WEIGHT / len(self.sample))
        return np.linalg.solve(form, steady * usual_m), form


def _to_position(rays: Rays) -> Floats:
    """The matrix from range errors to a rover's position. Its clock takes up their common part."""
    design = np.column_stack([unit_vectors(rays.elevation_rad, rays.azimuth_rad), np.ones(len(rays))])
    weighted = design.T * (1 + np.sin(rays.elevation_rad)) / 2
    return np.linalg.solve(weighted @ design + np.diag([_POSITION_DAMPING] * 3 + [1e-9]), weighted)[:3]
