"""Adapts the map's process noise around each station, from the Kalman filter's innovations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime
from gnssd.estimate.ionosphere.model import Layer, Model
from gnssd.estimate.kalman import split_keys
from gnssd.models.shell import lat_lon_rad, unit_vectors
from gnssd.models.tec_basis import Splines, sun_fixed

# Tuned.
_ORDINARY_TECU = 12.0  # a layer's sigma is at least in proportion to TEC over this
_LIMITS = 0.2, 100.0
_ROUGHNESS_TECU, _ROUGHNESS_LIMITS_TECU = 0.15, (0.03, 5.0)
_NEAR_RAD = np.radians(8)
_RATE, _INERTIA = 0.3, 3.0


def nearness(points: Floats, stations: Floats, width_rad: float = _NEAR_RAD) -> Floats:
    """For each point, weights of the stations that sum to one. All are unit vectors."""
    closeness = points @ stations.T
    weights = np.exp((closeness - closeness.max(axis=1, keepdims=True)) / width_rad**2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True, slots=True, eq=False)
class Activity:
    """The factors on the map's process noise, and the unmodelled roughness, at each station."""

    model: Model
    time: GpsTime
    names: tuple[str, ...]
    places: Floats  # unit vectors
    factors: Floats  # on the variance, by station and layer
    roughness_tecu: Floats  # by station: what no layer explains, as if vertical

    @classmethod
    def following(
        cls, before: Activity | None, model: Model, time: GpsTime, places: dict[str, Floats]
    ) -> Activity:
        """The activity for a new step's stations. A new station takes after its neighbours."""
        points = np.array(list(places.values()))
        factors, roughness_tecu = (
            np.ones((len(places), len(model.layers))),
            np.full(len(places), _ROUGHNESS_TECU),
        )
        if before:
            factors = np.exp(nearness(points, before.places) @ np.log(before.factors))
            for n, name in enumerate(places):
                if name in before.names:
                    row = before.names.index(name)
                    factors[n], roughness_tecu[n] = before.factors[row], before.roughness_tecu[row]
        return cls(model, time, tuple(places), points, factors, roughness_tecu)

    def save(self) -> Saved:
        return {
            "time_ns": self.time.ns,
            "stations": self.names,
            "places": self.places,
            "factors": self.factors,
            "roughness_tecu": self.roughness_tecu,
        }

    @classmethod
    def restored(cls, model: Model, saved: Saved) -> Activity:
        names = tuple(saved["stations"])
        places = saved["places"].reshape(len(names), 3)
        factors = saved["factors"].reshape(len(names), len(model.layers))
        return cls(model, GpsTime(saved["time_ns"]), names, places, factors, saved["roughness_tecu"])

    def variance(self, keys: Ints) -> Floats:
        """The prior variance of each coefficient; zero for other states."""
        kind, _, number = split_keys(keys)
        variance = np.zeros(len(keys))
        for index, layer in enumerate(self.model.layers):
            own = number[kind == index]
            factor = np.exp(self._shares(layer, own) @ np.log(self.factors[:, index]))
            variance[kind == index] = factor * (layer.sigma_tecu * layer.basis.amplitude(own)) ** 2
        return variance

    def with_layers_learnt(self, keys: Ints, evidence: Floats, level_tecu: Floats) -> Activity:
        """Updates the layers' factors. `evidence` has the seen and the expected wander, by state."""
        kind, _, number = split_keys(keys)
        factors = self.factors.copy()
        for index, layer in enumerate(self.model.layers):
            shares = self._shares(layer, number[kind == index])
            # Stations under one sky all hear the same evidence.
            factors[:, index] *= _step(
                *evidence[:, kind == index] @ (shares / shares.max(axis=1, keepdims=True))
            )
        least = (level_tecu[:, None] / _ORDINARY_TECU) ** 2
        return replace(self, factors=np.clip(np.maximum(factors, least), *_LIMITS))

    def with_roughness_learnt(self, station: Ints, evidence: Floats) -> Activity:
        """Updates each station's roughness. `evidence` is by ray."""
        factor = _step(*evidence @ (station[:, None] == np.arange(len(self.names))))
        return replace(
            self, roughness_tecu=np.clip(self.roughness_tecu * np.sqrt(factor), *_ROUGHNESS_LIMITS_TECU)
        )

    def _shares(self, layer: Layer, numbers: Ints) -> Floats:
        """How much each station's factor counts for each of a layer's coefficients."""
        if not isinstance(layer.basis, Splines):
            return np.full((len(numbers), len(self.names)), 1 / len(self.names))
        places = self.places
        if layer.sun_fixed:
            places = unit_vectors(*sun_fixed(*lat_lon_rad(places), self.time.day_s))
        width_rad = max(_NEAR_RAD, np.radians(layer.basis.spacing_deg))
        return nearness(unit_vectors(*layer.basis.centres(numbers)), places, width_rad)


def _step(seen: Floats, expected: Floats) -> Floats:
    """A damped step of a variance toward the most likely one."""
    return np.asarray(((seen + _INERTIA) / (expected + _INERTIA)) ** _RATE)
