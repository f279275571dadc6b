"""Antenna calibrations from ANTEX: phase centre offsets and variations (PCO, PCV)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.products import Antenna, Pattern
from gnssd.core.signals import BAND_HZ, SAT_LIMIT, System, sat_system, signal_band
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, GpsTime
from gnssd.models.biases import CLOCK_CODES
from gnssd.models.sky import Sky

_AZIMUTHS_DEG, _ANGLES_DEG = np.arange(0, 366, 5.0), np.arange(92.0)  # a node beyond each end
_SIGMA_M = 0.15  # tuned: of a precise orbit and clock, without the offsets across the antenna's axis


class AntennaStore:
    """The calibrations of satellites and receivers. Of two for one antenna, the later added holds."""

    def __init__(self) -> None:
        self.revision = 0
        self._satellites: dict[int, dict[GpsTime | None, Antenna]] = {}
        self._receivers: dict[tuple[str, str, str], Antenna] = {}

    def add(self, antenna: Antenna) -> None:
        self.revision += 1
        if antenna.sat:
            self._satellites.setdefault(antenna.sat, {})[antenna.start] = antenna
        else:
            self._receivers[antenna.model, antenna.radome, antenna.serial] = antenna

    def of_satellite(self, sat: int, time: GpsTime) -> Antenna | None:
        valid = [
            a for a in self._satellites.get(sat, {}).values() if (a.start or time) <= time <= (a.end or time)
        ]
        return max(valid, key=lambda antenna: antenna.start or GpsTime(0), default=None)

    def of_station(self, info: StationInfo) -> Antenna | None:
        """A station's own calibration, else its type's, else that without the radome, as the IGS does."""
        model, radome = (info.antenna_type or "").upper(), (info.antenna_radome or "NONE").upper()
        keys = (model, radome, (info.antenna_serial or "").upper()), (model, radome, ""), (model, "NONE", "")
        return next((self._receivers[key] for key in keys if key in self._receivers), None)


@lru_cache(maxsize=1024)
def on_band(antenna: Antenna | None, system: int, band: int) -> Pattern:
    """The pattern on a grid of 5 degrees of azimuth by 1 of angle. Zero for no antenna.

    A satellite's has one azimuth.
    """
    azimuths_deg = _AZIMUTHS_DEG[: 1 if antenna and antenna.sat else None]
    if not (antenna and antenna.patterns):
        return Pattern(np.zeros(3), np.zeros((len(azimuths_deg), len(_ANGLES_DEG))))
    pattern = _nearest(antenna, System(system), band)
    rows, columns = pattern.variation_m.shape
    by_angle = _resampling(_ANGLES_DEG, np.arange(columns, dtype=np.float64) * antenna.step_deg)
    by_azimuth = _resampling(azimuths_deg, np.linspace(0, 360, rows))
    return Pattern(pattern.offset_m, by_azimuth @ pattern.variation_m @ by_angle.T)


@lru_cache(maxsize=1024)
def combined(antenna: Antenna | None, system: int, first_band: int, second_band: int) -> Pattern:
    """The ionosphere-free pattern, on the grid of `on_band`."""
    first, second = on_band(antenna, system, first_band), on_band(antenna, system, second_band)
    if not (antenna and antenna.patterns):
        return first
    share = 1 / (1 - (BAND_HZ[system, second_band] / BAND_HZ[system, first_band]) ** 2)
    return Pattern(
        share * first.offset_m + (1 - share) * second.offset_m,
        share * first.variation_m + (1 - share) * second.variation_m,
    )


def variation_m(tables: Floats, table: Ints, azimuth_rad: Floats | float, angle_rad: Floats) -> Floats:
    """Looks up each ray's PCV in its table: at the nearest azimuth, and linear in the angle."""
    part, column = np.modf(np.degrees(angle_rad))
    row, below = np.rint(np.degrees(azimuth_rad) / 5).astype(int), column.astype(int)
    return np.asarray(tables[table, row, below] * (1 - part) + tables[table, row, below + 1] * part)


def _nearest(antenna: Antenna, system: System, band: int) -> Pattern:
    """The pattern of the nearest frequency: many receiver antennas are calibrated for GPS alone."""
    apart_hz = {
        key: np.nan_to_num(abs(BAND_HZ[key] - BAND_HZ[system, band]), nan=np.inf) for key in antenna.patterns
    }
    return antenna.patterns[min(apart_hz, key=lambda key: (key != (system, band), apart_hz[key]))]


def _resampling(wanted: Floats, given: Floats) -> Floats:
    return np.array([np.interp(wanted, given, unit) for unit in np.eye(len(given))]).T


class AntennaDepths:
    """Each satellite's z offset from its centre of mass, which is all of its PCO that code can see."""

    def __init__(self, antennas: AntennaStore) -> None:
        self._antennas = antennas
        self._made_for: tuple[int, GpsTime] | None = None
        self._depth_m = np.full(SAT_LIMIT, np.nan)

    def lower(self, sky: Sky, sat: Ints) -> None:
        """Moves those satellites to their antennas that have a calibration."""
        depth_m = self._of_day(sky.time.floor(DAY_S))[sat]
        known = np.isfinite(depth_m)
        sky.lower(sat[known], depth_m[known])
        sky.sigma_m[sat[known]] = _SIGMA_M

    def _of_day(self, day: GpsTime) -> Floats:
        if self._made_for != (self._antennas.revision, day):
            self._made_for = self._antennas.revision, day
            self._depth_m[:] = np.nan
            for sat in range(100 * len(CLOCK_CODES)):
                if antenna := self._antennas.of_satellite(sat, day + DAY_S / 2):
                    system = System(sat_system(sat))
                    bands = signal_band(CLOCK_CODES[system]).tolist()
                    self._depth_m[sat] = combined(antenna, system, *bands).offset_m[2]
        return self._depth_m
