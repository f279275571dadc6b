"""The PPP range model: gives ionosphere-free code and phase, observed minus computed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.products import Antenna
from gnssd.core.signals import SAT_LIMIT
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.pairs import Pairs
from gnssd.estimate.ppp.hardware import Hardware, hardware_of
from gnssd.models.antennas import AntennaStore, variation_m
from gnssd.models.attitude import body_axes, is_off_nominal, wind_up_cycles
from gnssd.models.biases import BiasStore
from gnssd.models.bodies import sun_and_moon_m
from gnssd.models.sky import Sky, View
from gnssd.models.station import ReceiverPatterns, station_terms
from gnssd.models.troposphere import NiellMapping, zenith_delays_m

_GM_M3_S2 = 3.986004418e14  # IERS Conventions 2010, table 1.1
_SLOW_S = 600  # tides and the Sun's direction are interpolated over this
_RECOVERY_S, _SLOW_RECOVERY_S = 600, 1800  # a Block IIA satellite leaves the shadow facing any way
_YAW_WALK_M2_PER_S = 0.02**2 / 30  # tuned, as are the times of recovery


@dataclass(frozen=True, slots=True, eq=False)
class Observations:
    """A row per satellite: observed minus modelled, at a marker that stands at the site."""

    time: GpsTime
    site: Site
    zenith_m: float  # the model's ZTD
    sat: Ints
    code_pair: Ints
    arc: Ints
    issue: Ints
    code_m: Floats  # NaN where it is at fault
    phase_m: Floats
    hardware: Hardware
    direction: Floats
    sin_elevation: Floats
    troposphere: Floats  # partials by the wet ZTD and its north and east gradients
    antenna: Floats  # partials by the x and z offsets of the satellite's
    walk_m2_per_s: Floats  # for a yaw or an orbit that is a guess

    def __len__(self) -> int:
        return len(self.sat)


@dataclass(slots=True, eq=False)
class Turns:
    """What the model remembers of each satellite."""

    wind_up_cycles: Floats = field(default_factory=lambda: np.zeros(SAT_LIMIT))
    recovered_s: Floats = field(default_factory=lambda: np.zeros(SAT_LIMIT))  # when its yaw is nominal again


class RangeModel:
    """Models one station's ranges. `shift_m` gives its antenna from the marker, tides included."""

    def __init__(
        self, antennas: AntennaStore, biases: BiasStore, shift_m: Callable[[Site, GpsTime], Floats]
    ) -> None:
        self._antennas, self._biases, self._shift_m = antennas, biases, shift_m
        self._slow: tuple[GpsTime, Site, Floats, Floats, NiellMapping] | None = None
        self._hardware: tuple[object, Hardware] | None = None

    def observe(
        self, arcs: Arcs, view: View, sky: Sky, antenna: Antenna | None, turns: Turns
    ) -> Observations:
        """Models the rows of one epoch. They must have two frequencies, an orbit and a clock."""
        pairs, site, sat, direction = arcs.pairs, view.site, view.sat, view.direction
        shift_m, sun_m, mapping = self._slow_terms(site, view.time)
        hardware = self._hardware_of(pairs, sky, antenna)
        x, y, _ = axes = np.array(body_axes(view.position_m, sun_m))
        along = np.vecdot(axes, direction).T
        nadir_rad = np.arccos(np.minimum(-along[:, 2], 1))
        patterns = ReceiverPatterns(
            hardware.receiver_offset_m, hardware.receiver_variation_m, hardware.receiver_table
        )
        station = station_terms(view, mapping, patterns, shift_m)
        modelled_m = view.range_m - view.clock_m + _gravity_delay_m(view)
        modelled_m = modelled_m + station.hydrostatic_m + station.wet_m
        modelled_m = modelled_m + np.vecdot(hardware.sender_offset_m, along) + station.offset_m
        modelled_m += variation_m(hardware.sender_variation_m, np.arange(len(sat)), 0.0, nadir_rad)
        modelled_m += station.variation_m
        wind_up = wind_up_cycles(x, y, direction, site.axes)
        turns.wind_up_cycles[sat] = wind_up = wind_up + np.rint(turns.wind_up_cycles[sat] - wind_up)
        if (turning := is_off_nominal(view.position_m, sky.velocity_m_s(sat), sun_m)).any():
            lasting_s = np.where(hardware.slow_to_recover, _SLOW_RECOVERY_S, _RECOVERY_S)
            turns.recovered_s[sat[turning]] = view.time.seconds + lasting_s[turning]
        adrift = turns.recovered_s[sat] > view.time.seconds

        first_m, second_m = np.array([pairs.code_m, pairs.phase_m]).transpose(2, 0, 1)
        code_m, phase_m = second_m + hardware.share * (first_m - second_m) - modelled_m
        return Observations(
            time=view.time,
            site=site,
            zenith_m=sum(zenith_delays_m(site.place)),
            sat=sat,
            code_pair=pairs.code_pair,
            arc=arcs.arc,
            issue=view.issue,
            code_m=np.where(arcs.code_fault, np.nan, code_m - hardware.bias_m),
            phase_m=phase_m - hardware.narrow_lane_m * wind_up,
            hardware=hardware,
            direction=direction,
            sin_elevation=np.sin(view.elevation_rad),
            troposphere=station.by_troposphere,
            # Without the constant part of z, through which the phases would drag the clock's level.
            antenna=along[:, ::2] + (0, 1),
            walk_m2_per_s=_YAW_WALK_M2_PER_S * adrift + sky.drift_m2_per_s[sat],
        )

    def _slow_terms(self, site: Site, time: GpsTime) -> tuple[Floats, Floats, NiellMapping]:
        mark = time.floor(_SLOW_S)
        if self._slow is None or self._slow[0] != mark or self._slow[1] is not site:
            start, end = (
                np.array([self._shift_m(site, t), sun_and_moon_m(t)[0]]) for t in (mark, mark + _SLOW_S)
            )
            self._slow = mark, site, start, (end - start) / _SLOW_S, NiellMapping(site.place, mark)
        *_, start, rate, mapping = self._slow
        shift_m, sun_m = start + rate * (time - mark)
        return shift_m, sun_m, mapping

    def _hardware_of(self, pairs: Pairs, sky: Sky, antenna: Antenna | None) -> Hardware:
        signals = pairs.sat.tobytes(), pairs.code_signal.tobytes(), pairs.frequency_hz.tobytes()
        products = self._antennas.revision, self._biases.revision, *sky.producers.values()
        key = signals, products, antenna, pairs.time.floor(HOUR_S)
        if self._hardware is None or self._hardware[0] != key:
            self._hardware = key, hardware_of(pairs, sky, antenna, self._antennas, self._biases)
        return self._hardware[1]


def _gravity_delay_m(view: View) -> Floats:
    """The Shapiro delay in the Earth's field (IERS Conventions 2010, chapter 11)."""
    radii_m = np.sqrt(np.vecdot(view.position_m, view.position_m)) + math.hypot(*view.site.ecef_m)
    return np.asarray(
        2 * _GM_M3_S2 / LIGHT_M_S**2 * np.log((radii_m + view.range_m) / (radii_m - view.range_m))
    )
