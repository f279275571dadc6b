"""A network of simulated receivers: what each observes, and the truth behind it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.constants import IONOSPHERE_M_HZ2_PER_TECU, LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.geodesy import enu_axes
from gnssd.core.signals import BAND_HZ, BAND_LIMIT, SIGNAL_LIMIT, System, sat_system, signal_band, signal_id
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.models.troposphere import zenith_delays_m
from gnssd.simulate.constellation import Constellation
from gnssd.simulate.ionosphere import Ionosphere
from gnssd.simulate.sites import RunningClocks, SimulatedSite

SYSTEMS = (System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU, System.QZSS)

_SLIP_CYCLES = np.array([-9, -5, -2, -1, 1, 2, 5, 9])
_PHASE_MULTIPATH = 0.01  # of the code's
_DOPPLER_NOISE_HZ = 0.02  # our choice, as are the slips and the multipath


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """The error sources. Noise and multipath are for the zenith, and about triple at 10 degrees."""

    systems: tuple[System, ...] = SYSTEMS
    mask_deg: float = 5.0
    code_noise_m: float = 0.12
    phase_noise_m: float = 0.001
    multipath_m: float = 0.12
    receiver_bias_s: float = 3e-9  # the spread between bands and systems
    slips_per_hour: float = 4.0  # at each site
    flagged_slips: float = 0.5  # the share that the receiver notices
    ionosphere: float = 1.0  # scales the electron density
    bubbles: bool = True


@dataclass(frozen=True, slots=True, eq=False)
class Truth(Rows):
    """What lies behind one site's epoch, with the same rows. Biases add to the code."""

    clock_s: float  # receiver minus GPS time, as the ionosphere-free GPS 1W and 2W codes show it
    zenith_delay_m: float
    vertical_tecu: float  # straight above the site
    azimuth_rad: Floats
    elevation_rad: Floats
    slant_tecu: Floats
    satellite_bias_m: Floats
    receiver_bias_m: Floats
    ambiguity_cycles: Ints
    slip_cycles: Ints  # since the step before, flagged or not


@dataclass(frozen=True, slots=True)
class Step:
    """One time of all sites: epochs and truths by site name, and the ephemerides being broadcast."""

    time: GpsTime
    epochs: dict[str, Epoch]
    truths: dict[str, Truth]
    ephemerides: tuple[Ephemeris, ...]


class Network:
    """Simulates observations. The same arguments and steps give the same data."""

    def __init__(
        self, sites: Sequence[SimulatedSite], start: GpsTime, seed: int = 0, options: Options | None = None
    ) -> None:
        self.sites, self.start, self.seed, self.options = tuple(sites), start, seed, options or Options()
        sky, hardware, clocks, self._random = np.random.default_rng(seed).spawn(4)
        self.constellation = Constellation(self.options.systems, start, seed)
        self.ionosphere = Ionosphere(sky, self.options.ionosphere, self.options.bubbles)
        self._clocks = RunningClocks([site.clock for site in sites], clocks)
        self._time = start

        self._positions_m = np.array([site.position_m for site in sites])
        self._axes = np.array([enu_axes(position_m) for position_m in self._positions_m])
        self._standard_zenith_m = np.array([zenith_delays_m(site.place) for site in sites]).T

        system, signal = sat_system(self.constellation.cell_sat), self.constellation.cell_signal
        shape = len(sites), len(signal)
        self.receiver_bias_m = _receiver_biases_m(len(sites), self.options, hardware)[:, system, signal]
        # A fraction for the satellite and one for the receiver, so that only double differences are whole.
        self._phase_bias_cycles = (
            hardware.random(len(signal))
            + hardware.random((len(sites), len(System), SIGNAL_LIMIT))[:, system, signal]
        )
        self._reflector_m = hardware.uniform(1.0, 2.5, len(sites))
        self._reflection_rad = hardware.uniform(0, 2 * np.pi, shape)
        self._weather_rad = hardware.uniform(0, 2 * np.pi, len(sites))
        self._ambiguity_cycles = np.zeros(shape, np.int64)
        self._tracked = np.zeros(shape, bool)

    def step(self, time: GpsTime) -> Step:
        """The epochs that the receivers tag with `time`, which may be any span after the last."""
        if time < self._time:
            raise ValueError(f"the simulation cannot go back from {self._time} to {time}")
        span_s, self._time = time - self._time, time
        sky = self.constellation
        clock_s = self._clocks.advance(span_s)
        paths = sky.paths(time, self._positions_m, clock_s)
        east, north, up = np.moveaxis(paths.directions @ self._axes.transpose(0, 2, 1), -1, 0)
        visible = up > np.sin(np.radians(self.options.mask_deg))
        slant_tecu = np.zeros(visible.shape)
        slant_tecu[visible] = self.ionosphere.slant_tecu(
            time, self._positions_m[np.nonzero(visible)[0]], paths.directions[visible]
        )

        tracked = visible[:, sky.cell_index]
        site, cell = np.nonzero(tracked)
        ray = site, sky.cell_index[cell]
        slip_cycles, lost_lock = self._track(tracked, span_s)
        elevation_rad, frequency_hz = np.arcsin(up[ray]), sky.cell_frequency_hz[cell]
        wavelength_m = LIGHT_M_S / frequency_hz
        zenith_m = self._zenith_delays_m(time)
        troposphere_m = _chao_delay_m(zenith_m[:, site], elevation_rad)
        range_m = paths.range_m[ray] + LIGHT_M_S * clock_s[site] + troposphere_m
        ionosphere_m = IONOSPHERE_M_HZ2_PER_TECU * slant_tecu[ray] / frequency_hz**2
        bias_m = sky.cell_bias_m[cell] + self.receiver_bias_m[tracked]
        offset_cycles = self._ambiguity_cycles[tracked] + self._phase_bias_cycles[tracked]

        # One reflection from the ground, whose extra path changes as the satellite climbs.
        echo_rad = (
            4 * np.pi * self._reflector_m[site] * up[ray] / wavelength_m + self._reflection_rad[tracked]
        )
        weakness = 1 + 4 * np.exp(-elevation_rad / np.radians(15))
        noise = self._random.normal(size=(4, len(cell)))
        options = self.options
        code_error_m = weakness * (options.code_noise_m * noise[0] + options.multipath_m * np.cos(echo_rad))
        phase_error_m = weakness * (
            options.phase_noise_m * noise[1] + _PHASE_MULTIPATH * options.multipath_m * np.sin(echo_rad)
        )
        rate_m_s = paths.rate_m_s[ray] + LIGHT_M_S * self._clocks.drift[site]

        observed = {
            "sat": sky.cell_sat[cell],
            "signal": sky.cell_signal[cell],
            "frequency_hz": frequency_hz,
            "code_m": range_m + ionosphere_m + bias_m + code_error_m,
            "phase_cycles": (range_m - ionosphere_m + phase_error_m) / wavelength_m + offset_cycles,
            "doppler_hz": -rate_m_s / wavelength_m + _DOPPLER_NOISE_HZ * weakness * noise[2],
            "snr_dbhz": 50 - 25 * np.log10(weakness) + 0.4 * weakness * np.cos(echo_rad) + 0.2 * noise[3],
            "lli": LLI_LOST_LOCK * lost_lock,
        }
        hidden = {
            "azimuth_rad": np.arctan2(east[ray], north[ray]) % (2 * np.pi),
            "elevation_rad": elevation_rad,
            "slant_tecu": slant_tecu[ray],
            "satellite_bias_m": sky.cell_bias_m[cell],
            "receiver_bias_m": self.receiver_bias_m[tracked],
            "ambiguity_cycles": self._ambiguity_cycles[tracked],
            "slip_cycles": slip_cycles,
        }
        zeniths = self._positions_m / np.linalg.norm(self._positions_m, axis=1, keepdims=True)
        vertical_tecu = self.ionosphere.slant_tecu(time, self._positions_m, zeniths)
        overall = np.column_stack([clock_s, zenith_m.sum(axis=0), vertical_tecu]).tolist()
        return self._by_site(site, observed, overall, hidden)

    def _by_site(
        self,
        site: Ints,
        observed: dict[str, Any],
        overall: list[tuple[float, float, float]],
        hidden: dict[str, Any],
    ) -> Step:
        step = Step(self._time, {}, {}, self.constellation.ephemerides)
        bounds = np.searchsorted(site, np.arange(len(self.sites) + 1))
        for index, station in enumerate(self.sites):
            rows = slice(bounds[index], bounds[index + 1])
            step.epochs[station.name] = Epoch(
                self._time,
                clock_steered=station.clock.steering_s is not None,
                **{name: column[rows] for name, column in observed.items()},
            )
            step.truths[station.name] = Truth(
                *overall[index], **{name: column[rows] for name, column in hidden.items()}
            )
        return step

    def _track(self, tracked: Bools, span_s: float) -> tuple[Ints, Bools]:
        """Starts and breaks arcs. Gives each tracked cell's slip, and whether its receiver flags it."""
        risen = ~self._tracked[tracked]
        count, random = len(risen), self._random
        chance = self.options.slips_per_hour * span_s / HOUR_S * len(self.sites) / max(count, 1)
        slipped = (random.random(count) < chance) & ~risen
        slip_cycles = slipped * random.choice(_SLIP_CYCLES, count)
        self._ambiguity_cycles[tracked] = np.where(
            risen, random.integers(-200, 200, count), self._ambiguity_cycles[tracked] + slip_cycles
        )
        self._tracked = tracked
        return slip_cycles, risen | slipped & (random.random(count) < self.options.flagged_slips)

    def _zenith_delays_m(self, time: GpsTime) -> Floats:
        """The ZTD's hydrostatic and wet parts, by site. The wet part is above standard, and varies."""
        hydrostatic_m, wet_m = self._standard_zenith_m
        weather = np.sin(2 * np.pi * time.seconds / (0.7 * DAY_S) + self._weather_rad)
        return np.array([hydrostatic_m, wet_m * (1.6 + 0.3 * weather)])


def _chao_delay_m(zenith_m: Floats, elevation_rad: Floats) -> Floats:
    """The slant delay from both parts of the ZTD, with Chao's (1972) mapping functions."""
    a, b = np.array([[0.00143], [0.00035]]), np.array([[0.0445], [0.017]])
    return np.asarray((zenith_m / (np.sin(elevation_rad) + a / (np.tan(elevation_rad) + b))).sum(axis=0))


def _receiver_biases_m(sites: int, options: Options, random: np.random.Generator) -> Floats:
    """By site, system and signal. Signals of one band differ far less than the bands do."""
    sigma_m = LIGHT_M_S * options.receiver_bias_s
    by_band_m = random.normal(0, sigma_m, (sites, len(System), BAND_LIMIT))
    bias_m = by_band_m[..., signal_band(np.arange(SIGNAL_LIMIT))]
    bias_m += random.normal(0, sigma_m / 10, bias_m.shape)
    # What is common to all signals cannot be told from the clock, so the clock is defined to hold it.
    gamma = (BAND_HZ[System.GPS, 1] / BAND_HZ[System.GPS, 2]) ** 2
    first_m, second_m = (bias_m[:, System.GPS, signal_id(name)] for name in ("1W", "2W"))
    return np.asarray(bias_m - ((gamma * first_m - second_m) / (gamma - 1))[:, None, None])
