"""Displaces a master station's observations to VRS positions: by geometry, troposphere and ionosphere."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import EARTH_ROTATION_RAD_S, LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.signals import L1_HZ, SAT_LIMIT
from gnssd.core.time import GpsTime
from gnssd.estimate.vrs.blending import code_corrections_m
from gnssd.estimate.vrs.reference import Reference
from gnssd.models.shell import Rays
from gnssd.models.sky import View
from gnssd.models.troposphere import standard_delay_m, zenith_delays_m

DelayModel = Callable[[Rays], Floats]  # metres on L1

_AHEAD_S = 30.0  # this and the next two are tuned
_FORGOTTEN_S = 130.0  # every arc has ended after such a gap
_RAYS_AN_EPOCH = 600


class Sites:
    """Several sites as arrays. Results have a row per site and a column per satellite."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.each = tuple(sites)
        self.ecef_m = np.array([site.ecef_m for site in sites])
        self._axes = np.array([site.axes for site in sites])
        self._lat_rad, self._lon_rad, _ = np.array([site.place for site in sites]).T
        self._zenith_m = np.array([sum(zenith_delays_m(site.place)) for site in sites])

    def shift_m(self, view: View, velocity_m_s: Floats) -> tuple[Floats, Floats]:
        """What each site would measure more than the view's does, without an ionosphere; and elevations."""
        line_m = view.position_m - self.ecef_m[:, None]
        range_m = np.sqrt(np.einsum("psi,psi->ps", line_m, line_m))
        # A longer path means an earlier transmission, from an earlier point of the orbit.
        inertial_m_s = velocity_m_s + EARTH_ROTATION_RAD_S * view.position_m[:, [1, 0, 2]] * (-1, 1, 0)
        receding_m_s = np.einsum("psi,si->ps", line_m, inertial_m_s) / range_m
        longer_m = (range_m - view.range_m) / (1 + receding_m_s / LIGHT_M_S)

        sine = np.einsum("psi,pi->ps", line_m, self._axes[:, 2]) / range_m
        elevation_rad = np.arcsin(np.clip(sine, 0, 1))
        thickness = self._zenith_m[:, None] / sum(zenith_delays_m(view.site.place))
        troposphere_m = thickness * standard_delay_m(view.site.place, elevation_rad)
        return longer_m + troposphere_m - view.troposphere_m, elevation_rad

    def rays(self, rows: Ints, position_m: Floats, time: GpsTime) -> Rays:
        """The rays from some sites to satellites, site by site. A ray below the horizon is raised to it."""
        line_m = position_m - self.ecef_m[rows, None]
        east, north, up = np.einsum("pij,psj->ips", self._axes[rows], line_m).reshape(3, -1)
        lat_rad, lon_rad = (values[rows].repeat(len(position_m)) for values in (self._lat_rad, self._lon_rad))
        elevation_rad = np.arctan2(np.maximum(up, 0), np.hypot(east, north))
        return Rays(lat_rad, lon_rad, np.arctan2(east, north), elevation_rad, np.full(len(up), time.day_s))


class DelayDifferences:
    """The ionospheric delay at each site minus that at the first, kept free of jumps.

    Each moves in a straight line to where the model will be in half a minute, so a new map does not look
    like a cycle slip to a rover. The map is slow to evaluate, and is asked about few satellites at a time.
    """

    def __init__(self) -> None:
        self._sites: tuple[Site, ...] = ()
        self._delay_m = self._rate_m_s = np.empty((0, SAT_LIMIT))
        self._seen_s, self._aimed_s = np.full((2, SAT_LIMIT), -np.inf)

    def update(self, sites: Sites, view: View, velocity_m_s: Floats, model: DelayModel) -> Floats:
        """The differences on L1, by site and satellite. The first site is the view's."""
        self._adopt(sites.each)
        sat, now_s = view.sat, view.time.seconds
        step_s = now_s - self._seen_s[sat]
        risen = np.abs(step_s) > _FORGOTTEN_S
        step_s[risen] = 0
        self._delay_m[1:, sat[risen]] = np.nan
        self._delay_m[:, sat] += self._rate_m_s[:, sat] * step_s
        self._seen_s[sat] = now_s
        ahead_s = max(_AHEAD_S, step_s.max(initial=0))

        def evaluate(rows: Ints, columns: Ints, later_s: float) -> Floats:
            position_m = view.position_m[columns] + later_s * velocity_m_s[columns]
            delay_m = model(sites.rays(np.append(0, rows), position_m, view.time + later_s))
            by_site_m = delay_m.reshape(-1, len(columns))
            return np.asarray(by_site_m[1:] - by_site_m[0])

        def aim(rows: Ints, columns: Ints) -> None:
            if len(rows) and len(columns):
                cells = np.ix_(rows, sat[columns])
                if (unset := np.isnan(self._delay_m[cells])).any():
                    self._delay_m[cells] = np.where(unset, evaluate(rows, columns, 0), self._delay_m[cells])
                self._rate_m_s[cells] = (evaluate(rows, columns, ahead_s) - self._delay_m[cells]) / ahead_s

        others = np.arange(1, len(sites.each))
        aim(others, np.flatnonzero(risen))
        self._aimed_s[sat[risen]] = now_s
        new = np.isnan(self._delay_m[:, sat])
        aim(np.flatnonzero(new.any(axis=1)), np.flatnonzero(new.any(axis=0)))

        age_s = np.abs(now_s - self._aimed_s[sat])
        share = max(_RAYS_AN_EPOCH // len(sites.each), int(2 * step_s.sum() / _AHEAD_S) + 1)
        due = np.argsort(-age_s)[: min(share, (age_s > _AHEAD_S - 0.5).sum())]
        aim(others, due)
        self._aimed_s[sat[due]] = now_s
        return self._delay_m[:, sat]

    def _adopt(self, sites: tuple[Site, ...]) -> None:
        """Keeps the state of the sites that stay."""
        if sites is self._sites:
            return
        before = {site: row for row, site in enumerate(self._sites)}
        rows = np.array([before.get(site, -1) for site in sites])
        blank = np.full(SAT_LIMIT, np.nan)
        self._delay_m, self._rate_m_s = (
            np.vstack([old, blank])[rows] for old in (self._delay_m, self._rate_m_s)
        )
        self._delay_m[0] = self._rate_m_s[0] = 0
        self._sites = sites


class Displacement:
    """Makes the VRS observations. A phase gets only smooth, modelled terms, so it keeps its ambiguity."""

    def __init__(self) -> None:
        self._sites: Sites | None = None
        self._delays = DelayDifferences()

    def move(
        self,
        source: Reference,
        others: Sequence[Reference],
        places: Sequence[Site],
        velocity_m_s: Floats,
        ionosphere: DelayModel,
    ) -> tuple[Floats, Floats]:
        """Codes in metres and phases in cycles, by place and cell. NaN below a place's horizon."""
        epoch, view, sat_row = source.epoch, source.view, source.sat_row
        every = (view.site, *(other.view.site for other in others), *places)
        if self._sites is None or self._sites.each != every:
            self._sites = Sites(every)
        sites, first = self._sites, 1 + len(others)

        shift_m, elevation_rad = sites.shift_m(view, velocity_m_s)
        shift_m = np.where(elevation_rad > 0, shift_m, np.nan)[first:, sat_row]
        delay_m = self._delays.update(sites, view, velocity_m_s, ionosphere)[:, sat_row]
        delay_m *= (L1_HZ / epoch.frequency_hz) ** 2
        correction_m = code_corrections_m(source, others, delay_m[1:first], sites.ecef_m[first:])
        return (
            epoch.code_m + shift_m + delay_m[first:] + correction_m,
            epoch.phase_cycles + (shift_m - delay_m[first:]) * epoch.frequency_hz / LIGHT_M_S,
        )
