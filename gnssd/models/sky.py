"""All satellites at one instant, and how a station sees them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.constants import EARTH_ROTATION_RAD_S, LIGHT_M_S
from gnssd.core.geodesy import Site, local_angles
from gnssd.core.groups import Groups
from gnssd.core.signals import BAND_LIMIT, BEIDOU_RENUMBERED, SAT_LIMIT, System, is_beidou_2, sat_system
from gnssd.core.time import GpsTime
from gnssd.models.troposphere import slant_delay_m, zenith_delays_m

# Where a source evaluates its satellites, about the sky's time, to give rates and accelerations.
STENCIL_S = np.array([[-1.0], [0.0], [1.0]])
EVERY_SAT = np.arange(SAT_LIMIT)
_ONCE_BEIDOU_2 = is_beidou_2(EVERY_SAT)


@dataclass(frozen=True, slots=True, eq=False)
class View(Rows):
    """A row per satellite, as seen from one site. NaN where the orbit is unknown."""

    site: Site
    time: GpsTime
    sat: Ints
    position_m: Floats  # at transmission, in the Earth's frame at reception
    direction: Floats
    range_m: Floats
    clock_m: Floats  # the satellite's, with relativity; NaN if the orbit comes without a clock
    troposphere_m: Floats
    azimuth_rad: Floats
    elevation_rad: Floats
    sigma_m: Floats  # of orbit and clock together
    issue: Ints  # changes when range or clock may jump, as with a new ephemeris

    @property
    def modelled_m(self) -> Floats:
        """What a receiver with a perfect clock would measure without an ionosphere."""
        return self.range_m - self.clock_m + self.troposphere_m

    def above(self, mask_deg: float) -> Bools:
        return self.elevation_rad >= math.radians(mask_deg)


class Sky:
    """Each satellite's motion as a parabola about one instant, good to 0.1 mm for a second either side.

    One sky serves every station of a network epoch. Arrays are indexed by satellite.
    """

    def __init__(self, time: GpsTime) -> None:
        self.time = time
        self.orbits: dict[System, Literal["broadcast", "precise"]] = {}  # of the systems that have any
        self.producers: dict[System, str] = {}  # of precise orbits and clocks
        self.predicted = False  # of precise orbits and clocks from a file
        self.sigma_m = np.full(SAT_LIMIT, np.nan)
        self.issue = np.zeros(SAT_LIMIT, np.int64)
        # A clock is exact at its product's epochs, and wanders between them.
        self.clock_walk_m2_per_s = np.zeros(SAT_LIMIT)
        self.clock_since_s = np.zeros(SAT_LIMIT)
        self.clock_until_s = np.full(SAT_LIMIT, np.inf)
        self.drift_m2_per_s = np.zeros(SAT_LIMIT)  # how fast an extrapolated or predicted range strays
        self.at_phase_center = np.zeros(SAT_LIMIT, bool)  # else a precise orbit is of the centre of mass
        # By band: what the code has in addition to the range that this clock gives.
        self.group_delay_m = np.zeros((SAT_LIMIT, BAND_LIMIT))
        self.group_delay_known = np.zeros((SAT_LIMIT, BAND_LIMIT), bool)
        # Those whose ionosphere-free code needs no group delay, since a precise clock refers to it.
        self.clock_bands = np.zeros((SAT_LIMIT, 2), np.int64)
        self.beidou_2 = _ONCE_BEIDOU_2 & (time < BEIDOU_RENUMBERED)  # later, see `mark_beidou_2`
        self._series = np.full((3, SAT_LIMIT, 4), np.nan)

    def place(self, sat: Ints, position_m: Floats, clock_s: Floats) -> None:
        """Takes states at the instants of `STENCIL_S`."""
        before, now, after = np.concatenate([position_m, LIGHT_M_S * clock_s[..., None]], axis=-1)
        self._series[:, sat] = now, (after - before) / 2, (after + before) / 2 - now

    def adopt(self, other: Sky, system: System) -> None:
        """Takes the orbits and clocks of a whole system from another sky of the same instant."""
        rows = sat_system(EVERY_SAT) == system
        self._series[:, rows] = other._series[:, rows]
        self.sigma_m[rows], self.issue[rows] = other.sigma_m[rows], other.issue[rows]
        self.orbits[system] = other.orbits[system]

    def mark_beidou_2(self, group_delay_known: Bools) -> None:
        """Marks BeiDou-2 after the renumbering: the satellites whose ephemeris states a delay for B2I."""
        self.beidou_2 |= _ONCE_BEIDOU_2 & group_delay_known[:, 7]

    def lower(self, sat: Ints, depth_m: Floats) -> None:
        """Moves satellites toward the Earth, as from the centre of mass to the antenna."""
        position_m = self._series[0, sat, :3]
        self._series[0, sat, :3] -= position_m * (depth_m / np.linalg.norm(position_m, axis=1))[:, None]

    def locates(self, sat: Ints) -> Bools:
        """Whether each satellite's orbit is known, which is all that the ionosphere needs."""
        return np.asarray(np.isfinite(self._series[0, sat, 0]))

    def knows(self, sat: Ints) -> Bools:
        """Whether each satellite's orbit and clock are known."""
        return np.asarray(np.isfinite(self._series[0, sat, 3]))

    def velocity_m_s(self, sat: Ints) -> Floats:
        return self._series[1, sat, :3]

    def transmitters(self, tag: GpsTime, sat: Ints, code_m: Floats) -> tuple[Floats, Floats]:
        """Positions and clocks, in metres, at the moments when these pseudoranges left the satellites."""
        value, rate, curve = self._series.take(sat, axis=1)
        clock_m = np.where(np.isnan(value[:, 3]), 0, value[:, 3])  # without it, metres along the orbit
        offset_s = (tag - self.time - (code_m + clock_m) / LIGHT_M_S)[:, None]
        state = value + (rate + curve * offset_s) * offset_s
        return state[:, :3], state[:, 3]

    def view(self, site: Site, tag: GpsTime, sat: Ints, code_m: Floats) -> View:
        return self._view([site], Groups([len(sat)]), tag, sat, code_m)

    def views(
        self, sites: Sequence[Site], tag: GpsTime, sat: Sequence[Ints], code_m: Sequence[Floats]
    ) -> list[View]:
        groups = Groups.of(sat)
        view = self._view(sites, groups, tag, np.concatenate(sat), np.concatenate(code_m))
        return view.split(groups.slices, site=sites) if len(sites) > 1 else [view]

    def _view(self, sites: Sequence[Site], groups: Groups, tag: GpsTime, sat: Ints, code_m: Floats) -> View:
        site_m, axes = groups.spread([s.ecef_m for s in sites]), groups.spread([s.axes for s in sites])
        zenith_m = groups.spread([sum(zenith_delays_m(site.place)) for site in sites])
        position_m, clock_m = self.transmitters(tag, sat, code_m)
        line_m = line_of_sight_m(site_m, position_m)
        range_m = np.sqrt(np.einsum("ij,ij->i", line_m, line_m))
        azimuth_rad, elevation_rad = local_angles(*np.einsum("nij,nj->in", axes, line_m))
        return View(
            site=sites[-1],
            time=tag,
            sat=sat,
            position_m=site_m + line_m,
            direction=line_m / range_m[:, None],
            range_m=range_m,
            clock_m=clock_m,
            troposphere_m=slant_delay_m(zenith_m, elevation_rad),
            azimuth_rad=azimuth_rad,
            elevation_rad=elevation_rad,
            sigma_m=self.sigma_m[sat],
            issue=self.issue[sat],
        )


def line_of_sight_m(receiver_m: Floats, transmitter_m: Floats) -> Floats:
    """Vectors from a receiver to satellites, with the Earth's rotation during the flight (Sagnac effect)."""
    line_m = transmitter_m - receiver_m
    turn = EARTH_ROTATION_RAD_S / LIGHT_M_S * np.sqrt(np.einsum("...i,...i->...", line_m, line_m))
    x, y = transmitter_m[..., 0], transmitter_m[..., 1]
    line_m[..., 0] += turn * (y - turn / 2 * x)
    line_m[..., 1] -= turn * (x + turn / 2 * y)
    return line_m
