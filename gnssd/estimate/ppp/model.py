"""Everything about a ray that can be computed, taken out of its ionosphere-free code and phase."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import Site
from gnssd.core.products import Antenna
from gnssd.core.signals import SAT_LIMIT, System, sat_system, signal_band
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.pairs import Pairs
from gnssd.models.antennas import AntennaStore, combined, variation_m
from gnssd.models.attitude import body_axes, is_off_nominal, wind_up_cycles
from gnssd.models.biases import BiasStore
from gnssd.models.bodies import sun_and_moon_m
from gnssd.models.sky import Sky, View
from gnssd.models.troposphere import NiellMapping, zenith_delays_m

_GM_M3_S2 = 3.986004418e14
_SLOW_S = 600  # tides and the Sun's direction are interpolated over this
_SHADOW_RECOVERY_S = 1800  # a Block IIA satellite leaves the shadow facing any way


@dataclass(frozen=True, slots=True, eq=False)
class Observations(Rows):
    """A row per satellite: observed less modelled, at a marker that stands at the site."""

    time: GpsTime
    sat: Ints
    code_pair: Ints
    arc: Ints
    issue: Ints
    code_m: Floats  # NaN where it is at fault
    phase_m: Floats
    bias_sigma_m: Floats  # of the satellite's code bias
    noise_gain: Floats  # of the combination, over that of GPS L1 with L2
    direction: Floats
    sin_elevation: Floats
    troposphere: Floats  # partials by the wet zenith delay and its north and east gradients
    antenna: Floats  # partials by the satellite antenna's x and z offsets; zero where they are known
    off_nominal: Bools  # its attitude

    def __len__(self) -> int:
        return len(self.sat)


@dataclass(frozen=True, slots=True, eq=False)
class _Hardware:
    """What stays the same while the same signals are tracked."""

    sender_offset_m: Floats
    sender_variation_m: Floats
    receiver_offset_m: Floats
    receiver_variation_m: Floats
    calibrated: Bools
    slow_to_recover: Bools
    bias_m: Floats
    bias_sigma_m: Floats
    noise_gain: Floats
    narrow_lane_m: Floats


class RangeModel:
    """For one site. `shift_m` gives its antenna's reference point from the marker, tides included."""

    def __init__(
        self, antennas: AntennaStore, biases: BiasStore, shift_m: Callable[[Site, GpsTime], Floats]
    ) -> None:
        self.zenith_m = 0.0, 0.0  # hydrostatic and wet, in a standard atmosphere
        self.uncalibrated = 0  # satellites in view without an antenna model
        self._antennas, self._biases, self._shift_m = antennas, biases, shift_m
        self._slow: tuple[GpsTime, Site, Floats, Floats, NiellMapping] | None = None
        self._hardware: tuple[object, _Hardware] | None = None
        self._patterns: dict[tuple[Antenna | None, int, int, int], tuple[Floats, Floats]] = {}
        self._wind_up = np.zeros(SAT_LIMIT)
        self._recovered_s = np.zeros(SAT_LIMIT)

    def observe(self, arcs: Arcs, view: View, sky: Sky, antenna: Antenna | None) -> Observations:
        """Takes the rows that have two frequencies, an orbit and a clock."""
        pairs, site, direction = arcs.pairs, view.site, view.direction
        shift_m, sun_m, mapping = self._slow_terms(site, view.time)
        hardware = self._hardware_of(pairs, sky, antenna)
        x, y, _ = axes = np.array(body_axes(view.position_m, sun_m))
        along = np.einsum("asi,si->sa", axes, direction)
        at_center = sky.at_phase_center[view.sat]

        hydrostatic, wet, gradient = mapping(view.elevation_rad)
        modelled_m = (
            view.range_m
            - view.clock_m
            + _path_delay_m(view)
            + self.zenith_m[0] * hydrostatic
            + self.zenith_m[1] * wet
            + ~at_center * np.einsum("sa,sa->s", hardware.sender_offset_m, along)
            - np.einsum("si,si->s", (hardware.receiver_offset_m + shift_m) @ site.axes, direction)
            + variation_m(hardware.receiver_variation_m, view.azimuth_rad, np.pi / 2 - view.elevation_rad)
            + variation_m(hardware.sender_variation_m, 0 * wet, np.arccos(np.minimum(-along[:, 2], 1)))
        )
        wind_up = wind_up_cycles(x, y, direction, site.axes)
        self._wind_up[view.sat] = wind_up = wind_up + np.round(self._wind_up[view.sat] - wind_up)
        code_m = pairs.ionosphere_free(pairs.code_m) - hardware.bias_m - modelled_m
        estimated = ~(hardware.calibrated | at_center)
        self.uncalibrated = int(estimated.sum())
        return Observations(
            time=view.time,
            sat=view.sat,
            code_pair=pairs.code_pair,
            arc=arcs.arc,
            issue=view.issue,
            code_m=np.where(arcs.code_fault, np.nan, code_m),
            phase_m=pairs.ionosphere_free(pairs.phase_m) - hardware.narrow_lane_m * wind_up - modelled_m,
            bias_sigma_m=hardware.bias_sigma_m,
            noise_gain=hardware.noise_gain,
            direction=direction,
            sin_elevation=np.sin(view.elevation_rad),
            troposphere=np.array(
                [wet, gradient * np.cos(view.azimuth_rad), gradient * np.sin(view.azimuth_rad)]
            ).T,
            # The constant part of the z offset is the clock's and the ambiguity's.
            antenna=(along[:, ::2] + (0, 1)) * estimated[:, None],
            off_nominal=self._off_nominal(view, sky, sun_m, hardware),
        )

    def _off_nominal(self, view: View, sky: Sky, sun_m: Floats, hardware: _Hardware) -> Bools:
        turning, now_s = is_off_nominal(view.position_m, sky.velocity_m_s(view.sat), sun_m), view.time.seconds
        if turning.any():
            lasting_s = np.where(hardware.slow_to_recover, _SHADOW_RECOVERY_S, _SHADOW_RECOVERY_S / 3)
            self._recovered_s[view.sat[turning]] = now_s + lasting_s[turning]
        return self._recovered_s[view.sat] > now_s

    def _slow_terms(self, site: Site, time: GpsTime) -> tuple[Floats, Floats, NiellMapping]:
        mark = time.floor(_SLOW_S)
        if self._slow is None or self._slow[0] != mark or self._slow[1] is not site:
            start, end = (
                np.array([self._shift_m(site, t), sun_and_moon_m(t)[0]]) for t in (mark, mark + _SLOW_S)
            )
            self._slow = mark, site, start, (end - start) / _SLOW_S, NiellMapping(site.place, mark)
            self.zenith_m = zenith_delays_m(site.place)
        *_, start, rate, mapping = self._slow
        shift_m, sun_m = start + rate * (time - mark)
        return shift_m, sun_m, mapping

    def _hardware_of(self, pairs: Pairs, sky: Sky, antenna: Antenna | None) -> _Hardware:
        hour = pairs.time.floor(HOUR_S)
        key = (
            pairs.sat.tobytes(),
            pairs.code_signal.tobytes(),
            hour,
            antenna,
            self._antennas.revision,
            self._biases.revision,
        )
        if self._hardware is None or self._hardware[0] != key:
            senders = [self._antennas.of_satellite(sat, pairs.time) for sat in pairs.sat.tolist()]
            first_hz, second_hz = pairs.frequency_hz.T
            share = first_hz**2 / (first_hz**2 - second_hz**2)
            bias_m, bias_sigma_m = self._biases.against_clock(sky, pairs.sat, pairs.code_signal, share)
            self._hardware = (
                key,
                _Hardware(
                    *self._combined(senders, pairs, share),
                    *self._combined([antenna] * len(pairs), pairs, share),
                    calibrated=np.array([sender is not None for sender in senders]),
                    slow_to_recover=np.array(
                        [sender is None or sender.model == "BLOCK IIA" for sender in senders]
                    ),
                    bias_m=bias_m,
                    bias_sigma_m=bias_sigma_m,
                    noise_gain=np.hypot(share, share - 1) / math.hypot(2.546, 1.546),
                    narrow_lane_m=LIGHT_M_S / (first_hz + second_hz),
                ),
            )
        return self._hardware[1]

    def _combined(self, antennas: list[Antenna | None], pairs: Pairs, share: Floats) -> tuple[Floats, Floats]:
        if len(self._patterns) > 2 * SAT_LIMIT:
            self._patterns.clear()
        found = []
        columns = sat_system(pairs.sat).tolist(), signal_band(pairs.code_signal).tolist(), share.tolist()
        for antenna, system, bands, weight in zip(antennas, *columns, strict=True):
            if (key := (antenna, system, bands[0], bands[1])) not in self._patterns:
                pattern = combined(antenna, System(system), bands, (weight, 1 - weight))
                self._patterns[key] = pattern.offset_m, pattern.variation_m
            found.append(self._patterns[key])
        return np.array([offset_m for offset_m, _ in found]), np.array([table_m for _, table_m in found])


def _path_delay_m(view: View) -> Floats:
    """Of the signal in the Earth's gravity (Shapiro)."""
    radii_m = np.sqrt(np.einsum("si,si->s", view.position_m, view.position_m)) + math.hypot(*view.site.ecef_m)
    return np.asarray(
        2 * _GM_M3_S2 / LIGHT_M_S**2 * np.log((radii_m + view.range_m) / (radii_m - view.range_m))
    )
