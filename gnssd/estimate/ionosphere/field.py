"""The ionosphere as the filter knew it at one time. It never changes, so any thread may use it."""

from __future__ import annotations

import math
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
_PROFILE_SHARE = 0.035  # of slant TEC: no few shells have the true profile's mapping
_LEAST_SPACING_RAD = np.radians(1)
_AWAY = 0.6  # of the stations' spacing: how far a user is from them
_MOST_RAYS = 1000  # at a time, as the terms of each take 4 kB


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
        if len(rays) > _MOST_RAYS:
            parts = np.array_split(np.arange(len(rays)), math.ceil(len(rays) / _MOST_RAYS))
            return np.concatenate([self.slant_tecu(rays[part]) for part in parts])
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
        return np.asarray(np.sqrt(known + unknown + rough + (_PROFILE_SHARE * self.slant_tecu(rays)) ** 2))

    def shell_rays(self, lat_rad: Floats, lon_rad: Floats) -> Rays:
        """The rays through points of the 450 km shell along which its users are likely to look.

        A single shell cannot serve all directions. So a point gets the value that is right as seen
        from the stations around it: from below inside a wide network, and aslant at its edge.
        """
        points = unit_vectors(lat_rad, lon_rad)
        return self._rays_to(points, self._viewers(points))

    def _viewers(self, points: Floats) -> Floats:
        return nearness(points, self.activity.places, _VIEWER_RAD) @ self.activity.places

    def _rays_to(self, points: Floats, viewers: Floats) -> Rays:
        viewers = viewers / np.linalg.norm(viewers, axis=1, keepdims=True)
        rays = Rays.through(viewers, points, SHELL_HEIGHT_M, self.time)
        # A point that no station sees is looked at from below.
        hidden = (rays.elevation_rad < _LOWEST_RAD)[:, None]
        return Rays.through(np.where(hidden, points, viewers), points, SHELL_HEIGHT_M, self.time)

    def shell_tecu(self, lat_rad: Floats, lon_rad: Floats) -> Floats:
        """Vertical TEC of the equivalent single shell, as IONEX and VTEC messages carry it."""
        return self._as_vertical(self.shell_rays(lat_rad, lon_rad))

    def _as_vertical(self, rays: Rays) -> Floats:
        return self.slant_tecu(rays) / slant_factor(rays.elevation_rad)

    def shell_sigma_tecu(self, lat_rad: Floats, lon_rad: Floats) -> Floats:
        """Includes what the one shell loses for a user who is between the stations."""
        points = unit_vectors(lat_rad, lon_rad)
        viewers = self._viewers(points)
        away_rad = _AWAY * nearness(points, self.activity.places, _VIEWER_RAD) @ self._spacings_rad()
        north, east = (
            unit_vectors(lat_rad + np.pi / 2, lon_rad),
            unit_vectors(0 * lat_rad, lon_rad + np.pi / 2),
        )
        others = (viewers + away_rad[:, None] * way for way in (north, -north, east, -east))
        every = self._rays_to(np.tile(points, (5, 1)), np.vstack([viewers, *others]))
        tecu = self._as_vertical(every).reshape(5, -1)
        lost = np.mean((tecu[1:] - tecu[0]) ** 2, axis=0)
        rays = every[np.arange(len(points))]
        return np.asarray(np.sqrt((self.sigma_tecu(rays) / slant_factor(rays.elevation_rad)) ** 2 + lost))

    def _spacings_rad(self) -> Floats:
        """From each station to the next."""
        places = self.activity.places
        apart_rad = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
        return np.asarray(np.clip(apart_rad[:, min(1, len(places) - 1)], _LEAST_SPACING_RAD, _VIEWER_RAD))
