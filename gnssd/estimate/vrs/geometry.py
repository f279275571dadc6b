"""How range and troposphere differ between a station and other sites, at the same instant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import EARTH_ROTATION_RAD_S, LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.time import GpsTime
from gnssd.models.shell import Rays
from gnssd.models.sky import View
from gnssd.models.troposphere import standard_delay_m, zenith_delays_m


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
        """From some sites to satellites, site by site. A ray below the horizon is raised to it."""
        line_m = position_m - self.ecef_m[rows, None]
        east, north, up = np.einsum("pij,psj->ips", self._axes[rows], line_m).reshape(3, -1)
        lat_rad, lon_rad = (values[rows].repeat(len(position_m)) for values in (self._lat_rad, self._lon_rad))
        elevation_rad = np.arctan2(np.maximum(up, 0), np.hypot(east, north))
        return Rays(lat_rad, lon_rad, np.arctan2(east, north), elevation_rad, np.full(len(up), time.day_s))
