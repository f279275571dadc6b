"""The ionosphere map at one time: slant TEC along any ray, and a VTEC grid for IONEX."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.maps import Grid, TecMap
from gnssd.core.time import GpsTime
from gnssd.estimate.ionosphere.activity import Activity, nearness
from gnssd.estimate.ionosphere.model import Model
from gnssd.estimate.kalman import KeyedFilter
from gnssd.models.shell import SHELL_HEIGHT_M, Rays, lat_lon_rad, slant_factor, unit_vectors

# Tuned.
_VIEWER_RAD = np.radians(8)
_LOWEST_RAD = np.radians(5)
_PROFILE_SHARE = 0.035  # of slant TEC: no few shells have the true profile's mapping
_LEAST_SPACING_RAD = np.radians(1)
_AWAY = 0.6  # of the stations' spacing: how far a user is from them
_MOST_RAYS = 1000  # at a time, as the terms of each take 4 kB
# A ray at 10 degrees pierces the shell 13 degrees away, and a rover may be some way from a station.
REACH_DEG = 17.0
_SIGMA_NODES = 14  # along each axis: the uncertainty is smooth, and dear to compute


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    """The map's state. It never changes, so any thread may use it."""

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
        """The stations that the map rests on, as unit vectors."""
        return dict(zip(self.activity.names, self.activity.places, strict=True))

    def slant_tecu(self, rays: Rays) -> Floats:
        """Slant TEC along the rays. A later time gets the forecast: the pattern moves on with the Sun."""
        if len(rays) > _MOST_RAYS:
            parts = np.array_split(np.arange(len(rays)), math.ceil(len(rays) / _MOST_RAYS))
            return np.concatenate([self.slant_tecu(rays[part]) for part in parts])
        terms = self.model.terms(rays)
        places, present = self.state.find(terms.key)
        slant_tecu = np.bincount(terms.row, terms.value * self.state.mean[places] * present, len(rays))
        return np.asarray(np.maximum(slant_tecu, 0))

    def sigma_tecu(self, rays: Rays) -> Floats:
        """The standard deviation of `slant_tecu`, for a receiver that has no part in the filter."""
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
        """The RMS error of `shell_tecu`, with what one shell loses for a user between the stations."""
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
        """The angle from each station to the nearest other."""
        places = self.activity.places
        apart_rad = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
        return np.asarray(np.clip(apart_rad[:, min(1, len(places) - 1)], _LEAST_SPACING_RAD, _VIEWER_RAD))


def grid_for(field: Field, step_deg: float | None, before: Grid | None) -> Grid:
    """The IONEX grid. It does not shrink while its steps can stay, so an outage does not cut the map."""
    lat_deg, lon_deg = np.degrees(lat_lon_rad(np.array(list(field.stations.values()))))
    grid = Grid.covering(lat_deg, lon_deg, REACH_DEG, step_deg)
    if before is None:
        return grid
    both = before.union(grid)
    return both if np.prod(both.shape) <= 2 * max(np.prod(before.shape), np.prod(grid.shape)) else grid


def render(field: Field, grid: Grid) -> TecMap:
    lats_rad, lons_rad = np.radians(grid.lats_deg), np.radians(grid.lons_deg)
    nodes = np.meshgrid(lats_rad, lons_rad, indexing="ij")
    tecu = field.shell_tecu(nodes[0].ravel(), nodes[1].ravel()).reshape(grid.shape)
    axes = (np.linspace(axis[0], axis[-1], min(len(axis), _SIGMA_NODES)) for axis in (lats_rad, lons_rad))
    few = np.meshgrid(*axes, indexing="ij")
    sigma_tecu = field.shell_sigma_tecu(few[0].ravel(), few[1].ravel()).reshape(few[0].shape)
    rms_tecu = _stretched(_stretched(sigma_tecu.T, len(lats_rad)).T, len(lons_rad))
    return TecMap(field.time, grid, SHELL_HEIGHT_M, tecu, rms_tecu)


def _stretched(rows: Floats, length: int) -> Floats:
    """Resamples each row linearly to this length, with its ends in place."""
    known = np.arange(rows.shape[1])
    return np.array([np.interp(np.linspace(0, known[-1], length), known, row) for row in rows])
