"""The ionosphere as the filter knew it at one time. It never changes, so any thread may use it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.time import GpsTime
from gnssd.estimate.ionosphere.activity import Activity, nearness
from gnssd.estimate.ionosphere.model import Model
from gnssd.estimate.kalman import KeyedFilter
from gnssd.models.shell import SHELL_HEIGHT_M, Rays, slant_factor, unit_vectors

_VIEWER_RAD = np.radians(8)
_LOWEST_RAD = np.radians(5)
_SIGMA_FACTOR = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    state: KeyedFilter  # the coefficients that rays have touched; the others are zero
    activity: Activity
    satellites: int

    @property
    def time(self) -> GpsTime:
        return self.activity.time

    @property
    def model(self) -> Model:
        return self.activity.model

    @property
    def stations(self) -> dict[str, Floats]:
        """Those that it rests on, as unit vectors."""
        return dict(zip(self.activity.names, self.activity.places, strict=True))

    def slant_tecu(self, rays: Rays) -> Floats:
        """Rays of a later time get the forecast: the pattern moves on with the Sun."""
        terms = self.model.terms(rays)
        places, present = self.state.find(terms.key)
        slant_tecu = np.bincount(terms.row, terms.value * self.state.mean[places] * present, len(rays))
        return np.asarray(np.maximum(slant_tecu, 0))

    def sigma_tecu(self, rays: Rays) -> Floats:
        """Of `slant_tecu`, for a receiver that has no part in the filter."""
        terms = self.model.terms(rays)
        design = self.state.design(terms, len(rays))
        known = np.asarray(design.multiply(design @ self.state.covariance).sum(axis=1))
        unseen = terms[~self.state.find(terms.key)[1]]
        unknown = np.bincount(unseen.row, unseen.value**2 * self.activity.variance(unseen.key), len(rays))
        roughness_tecu = (
            nearness(unit_vectors(*rays.pierce()), self.activity.places) @ self.activity.roughness_tecu
        )
        rough = (roughness_tecu * slant_factor(rays.elevation_rad)) ** 2
        return np.asarray(_SIGMA_FACTOR * np.sqrt(known + unknown + rough))

    def shell_rays(self, lat_rad: Floats, lon_rad: Floats) -> Rays:
        """The rays through points of the 450 km shell along which its users are likely to look.

        A single shell cannot serve all directions. So a point gets the value that is right as seen
        from the stations around it: from below inside a wide network, and aslant at its edge.
        """
        points = unit_vectors(lat_rad, lon_rad)
        viewers = nearness(points, self.activity.places, _VIEWER_RAD) @ self.activity.places
        viewers /= np.linalg.norm(viewers, axis=1, keepdims=True)
        rays = Rays.through(viewers, points, SHELL_HEIGHT_M, self.time)
        # A point that no station sees is looked at from below.
        hidden = (rays.elevation_rad < _LOWEST_RAD)[:, None]
        return Rays.through(np.where(hidden, points, viewers), points, SHELL_HEIGHT_M, self.time)

    def shell_tecu(self, lat_rad: Floats, lon_rad: Floats) -> Floats:
        """Vertical TEC of the equivalent single shell, as IONEX and VTEC messages carry it."""
        rays = self.shell_rays(lat_rad, lon_rad)
        return self.slant_tecu(rays) / slant_factor(rays.elevation_rad)

    def shell_sigma_tecu(self, lat_rad: Floats, lon_rad: Floats) -> Floats:
        rays = self.shell_rays(lat_rad, lon_rad)
        return self.sigma_tecu(rays) / slant_factor(rays.elevation_rad)
