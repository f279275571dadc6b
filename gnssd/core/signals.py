"""Systems, satellites and signals as small integers, so that an epoch can be arrays.

A satellite is 100 * system + its RINEX number: G05 is 5, R07 is 107, J01 is 401, S20 is 520.
A signal is 32 * its RINEX band + its attribute letter, counted from A = 1: "1C" is 35.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import TypeVar

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.time import GpsTime

_Id = TypeVar("_Id", int, Ints)
_LETTERS = "GRECJSI"


class System(IntEnum):
    """A satellite system. SBAS and NavIC are archived, but no estimator uses them."""

    GPS = 0
    GLONASS = 1
    GALILEO = 2
    BEIDOU = 3
    QZSS = 4
    SBAS = 5
    NAVIC = 6

    @property
    def letter(self) -> str:
        return _LETTERS[self]

    @property
    def abbreviation(self) -> str:
        return ("GPS", "GLO", "GAL", "BDS", "QZS", "SBS", "IRN")[self]

    @classmethod
    def from_letter(cls, letter: str) -> System:
        if len(letter) != 1 or letter.upper() not in _LETTERS:
            raise ValueError(f'unknown satellite system "{letter}"')
        return cls(_LETTERS.index(letter.upper()))


SAT_LIMIT = 100 * len(System)
LAST_BEIDOU_2 = 18
# In this month BeiDou-3 satellites began to take the numbers of retired BeiDou-2 ones.
BEIDOU_RENUMBERED = GpsTime.from_calendar(2026, 4, 1)
BAND_LIMIT = 10
SIGNAL_LIMIT = 32 * BAND_LIMIT


def sat_id(system: System, number: _Id) -> _Id:
    return 100 * int(system) + number


def sat_system(sat: _Id) -> _Id:
    return sat // 100


def sat_number(sat: _Id) -> _Id:
    return sat % 100


def sat_name(sat: int) -> str:
    return f"{_LETTERS[sat // 100]}{sat % 100:02d}"


def parse_sat(name: str) -> int:
    """Reads "G05" or "G 5"; raises ValueError for anything else."""
    number = name[1:].strip()
    if not (number.isascii() and number.isdigit() and 0 < int(number) < 100):
        raise ValueError(f'"{name}" is not a satellite')
    return sat_id(System.from_letter(name[0]), int(number))


def is_geostationary(sat: Ints) -> np.typing.NDArray[np.bool_]:
    """BeiDou's geostationary satellites, whose ephemerides use a frame of their own."""
    number = sat_number(sat)
    return np.asarray((sat_system(sat) == System.BEIDOU) & ((number <= 5) | (number >= 59)))


def is_beidou_2(sat: Ints) -> np.typing.NDArray[np.bool_]:
    """Which satellites are BDS-2, by the numbers until `BEIDOU_RENUMBERED`. `Sky.beidou_2` suits any date."""
    return np.asarray((sat_system(sat) == System.BEIDOU) & (sat_number(sat) <= LAST_BEIDOU_2))


def signal_id(name: str) -> int:
    """Reads "1C"; raises ValueError for anything else."""
    if len(name) != 2 or name[0] not in "123456789" or not "A" <= name[1].upper() <= "Z":
        raise ValueError(f'"{name}" is not a signal')
    return 32 * int(name[0]) + ord(name[1].upper()) - 64


def signal_name(signal: int) -> str:
    return f"{signal // 32}{chr(signal % 32 + 64)}"


def signal_band(signal: _Id) -> _Id:
    return signal // 32


def cell_key(sat: _Id, signal: _Id) -> _Id:
    """One number per satellite and signal, in the order of an epoch's rows."""
    return sat * SIGNAL_LIMIT + signal


L1_HZ = 1575.42e6  # IS-GPS-200

# RINEX 3.05, tables 14 to 20.
_BAND_MHZ = {
    System.GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    System.GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    System.GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    System.BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    System.QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    System.SBAS: {1: 1575.42, 5: 1176.45},
    System.NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
BAND_HZ = np.array(
    [[round(_BAND_MHZ[s].get(band, np.nan) * 1e6, 0) for band in range(BAND_LIMIT)] for s in System]
)
_CHANNEL_STEP_HZ = np.zeros(BAND_LIMIT)
_CHANNEL_STEP_HZ[[1, 2]] = 562_500, 437_500


def is_channel(sat: int, channel: int) -> bool:
    return sat_system(sat) == System.GLONASS and -7 <= channel <= 13


class GlonassChannels:
    """The frequency channel of each GLONASS slot, as far as some input has stated it."""

    def __init__(self) -> None:
        self._channel = np.full(SAT_LIMIT, np.nan)
        self.changes = 0  # frequencies worked out earlier hold while this stays the same

    def set(self, sat: int, channel: int) -> None:
        if is_channel(sat, channel):
            self._put(sat, channel)

    def suggest(self, sat: int, channel: int) -> None:
        """Takes a channel from an ephemeris, which is weaker evidence than the observations' statement."""
        self.set(sat, channel)

    def _put(self, sat: int, channel: int | None) -> None:
        if self.get(sat) != channel:
            self._channel[sat] = np.nan if channel is None else channel
            self.changes += 1

    def get(self, sat: int) -> int | None:
        return None if math.isnan(channel := self._channel[sat]) else int(channel)

    def overruled(self, channels: Mapping[int, int]) -> GlonassChannels:
        """A copy with these channels by satellite, or this same table if it has them."""
        if all(self._channel[sat] == channel for sat, channel in channels.items()):
            return self
        other = GlonassChannels()
        other._channel[:] = self._channel
        for sat, channel in channels.items():
            other.set(sat, channel)
        return other

    def known(self) -> dict[int, int]:
        """Channels by satellite."""
        sats = np.flatnonzero(np.isfinite(self._channel))
        return dict(zip(sats.tolist(), self._channel[sats].astype(np.int64).tolist(), strict=True))

    def frequency_hz(self, sat: Ints, signal: Ints) -> Floats:
        """The carrier of any system's signals; NaN for an unknown band or channel."""
        system, band = sat_system(sat), signal_band(signal)
        step_hz = _CHANNEL_STEP_HZ[band]
        fdma = (system == System.GLONASS) & (step_hz > 0)
        return np.asarray(BAND_HZ[system, band] + np.where(fdma, self._channel[sat] * step_hz, 0))
