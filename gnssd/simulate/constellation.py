"""All the satellites, their signals, and the paths from them to the sites."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import EARTH_ROTATION_RAD_S, LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris
from gnssd.core.signals import BAND_HZ, GlonassChannels, System, sat_system, signal_id, signal_name
from gnssd.core.time import DAY_S, GpsTime
from gnssd.simulate.almanac import ALMANAC
from gnssd.simulate.fleets import GlonassFleet, KeplerFleet

# Every signal leaves within a few hundredths of a second of this long ago, so that one parabola through
# three states serves all the sites.
_TYPICAL_FLIGHT_S, _SPAN_S = 0.1, 0.05
_OFFSETS_S = -_TYPICAL_FLIGHT_S + _SPAN_S * np.array([[-1.0], [0.0], [1.0]])

# The spread of the biases that the legacy messages do not broadcast.
_UNSTATED_BIAS_S = {
    (System.GPS, "1C"): 0.5e-9,
    (System.GPS, "5Q"): 2e-9,
    (System.BEIDOU, "5P"): 4e-9,
    (System.QZSS, "5Q"): 2e-9,
}


class Paths(NamedTuple):
    """The signal paths, by site and satellite."""

    directions: Floats  # ECEF unit vectors, toward the satellites
    range_m: Floats  # minus the satellite's clock
    rate_m_s: Floats


class Constellation:
    """The satellites of all systems. A cell is a satellite's signal, in the order of an epoch's rows."""

    def __init__(self, systems: Collection[System], start: GpsTime, seed: int) -> None:
        slots = [slot for slot in ALMANAC if sat_system(slot.sat) in systems]
        self._fleets = [
            (GlonassFleet if system == System.GLONASS else KeplerFleet)(
                [slot for slot in slots if sat_system(slot.sat) == system],
                start.floor(DAY_S),
                np.random.default_rng([seed, system]),
            )
            for system in sorted(set(systems))
        ]
        self._issues = [fleet.issue(start) for fleet in self._fleets]

        cells = [(i, signal_id(name)) for i, slot in enumerate(slots) for name in slot.signals.split()]
        self.sat: Ints = np.array([slot.sat for slot in slots])
        self.cell_index: Ints = np.array([index for index, _ in cells])  # into `sat`
        self.cell_sat = self.sat[self.cell_index]
        self.cell_signal: Ints = np.array([signal for _, signal in cells])

        self.channels = GlonassChannels()
        by_sat = {ephemeris.sat: ephemeris for ephemeris in self.ephemerides if ephemeris.message != "FNAV"}
        for ephemeris in by_sat.values():
            if isinstance(ephemeris, GlonassEphemeris):
                self.channels.set(ephemeris.sat, ephemeris.channel)
        self.cell_frequency_hz = self.channels.frequency_hz(self.cell_sat, self.cell_signal)
        self.cell_bias_m: Floats = LIGHT_M_S * np.array(
            [_code_bias_s(by_sat[slots[index].sat], signal, seed) for index, signal in cells]
        )

    @property
    def ephemerides(self) -> tuple[Ephemeris, ...]:
        """The ephemerides being broadcast at the latest time asked for."""
        return tuple(ephemeris for issue in self._issues for ephemeris in issue.broadcast)

    def paths(self, time: GpsTime, sites_m: Floats, clocks_s: Floats) -> Paths:
        """The paths of signals that arrive when each site's clock reads `time`. Time must not go back."""
        self._issues = [
            issue if time < issue.expires else fleet.issue(time)
            for fleet, issue in zip(self._fleets, self._issues, strict=True)
        ]
        states = [issue.truth.at(time, _OFFSETS_S) for issue in self._issues]
        before, middle, after = np.concatenate([state.position_m for state in states], axis=1)
        velocity, acceleration = (after - before) / (2 * _SPAN_S), (after - 2 * middle + before) / _SPAN_S**2
        clock_s = np.concatenate([state.clock_s + state.relativity_s for state in states], axis=1)
        clock_rate = (clock_s[2] - clock_s[0]) / (2 * _SPAN_S)

        range_m = np.linalg.norm(middle - sites_m[:, None], axis=-1)
        for _ in range(2):
            flight_s = range_m / LIGHT_M_S
            late_s = (_TYPICAL_FLIGHT_S - flight_s - clocks_s[:, None])[..., None]
            x, y, z = np.moveaxis(middle + (velocity + acceleration * late_s / 2) * late_s, -1, 0)
            sin, cos = np.sin(EARTH_ROTATION_RAD_S * flight_s), np.cos(EARTH_ROTATION_RAD_S * flight_s)
            lines_m = np.stack([x * cos + y * sin, y * cos - x * sin, z], axis=-1) - sites_m[:, None]
            range_m = np.linalg.norm(lines_m, axis=-1)
        directions = lines_m / range_m[..., None]
        return Paths(
            directions,
            range_m - LIGHT_M_S * (clock_s[1] + clock_rate * late_s[..., 0]),
            (directions * (velocity + acceleration * late_s)).sum(axis=-1) - LIGHT_M_S * clock_rate,
        )


def _code_bias_s(ephemeris: Ephemeris, signal: int, seed: int) -> float:
    """A signal's delay in the satellite, against the broadcast clock, as its group delays imply."""
    system, name = System(sat_system(ephemeris.sat)), signal_name(signal)
    band = int(name[0])
    if isinstance(ephemeris, GlonassEphemeris):
        gamma = (9 / 7) ** 2
        return (ephemeris.l2_delay_s or 0) / (gamma - 1) * (gamma if band == 2 else 1)
    if system == System.BEIDOU:
        stated_s = {2: ephemeris.tgd1_s, 7: ephemeris.tgd2_s}.get(band, 0.0)
    else:
        gamma = float(BAND_HZ[system, 1] / BAND_HZ[system, band]) ** 2
        first_s = ephemeris.tgd2_s if system == System.GALILEO else ephemeris.tgd1_s
        stated_s = first_s + (gamma - 1) * (ephemeris.tgd2_s if band == 7 else ephemeris.tgd1_s)
    random = np.random.default_rng([seed, ephemeris.sat, signal])
    return stated_s + random.normal(0, _UNSTATED_BIAS_S.get((system, name), 0))
