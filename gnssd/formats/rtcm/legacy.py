"""Decodes the observation messages that came before MSM: 1001 to 1004 and 1009 to 1012.

Messages 1001, 1003, 1009 and 1011 leave whole light-milliseconds out of their ranges. They are restored here.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints, Ledger
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.errors import FormatError
from gnssd.core.signals import GlonassChannels, System, cell_key, sat_id, signal_id
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import BitGather, BitReader, Field, Layout
from gnssd.formats.rtcm.msm_tables import GLONASS_CHANNEL_OFFSET
from gnssd.formats.rtcm.observations import Cells, Part, TimeTag
from gnssd.models.broadcast import EphemerisStore

_TYPICAL_RANGE_M = 2.2e7
_TIDY_EVERY = 100  # ephemerides

_PHASE_1, _PHASE_2 = (Field(f"phase_{band}_m", 20, "int", 0.0005) for band in "12")  # minus the L1 code
_SNR_1, _SNR_2 = (Field(f"snr_{band}_dbhz", 8, "uint", 0.25) for band in "12")
_SAT = (Field("sat_number", 6), Field("signal_1", 1))
_GPS_L1 = (*_SAT, Field("code_m", 24, "uint", 0.02), _PHASE_1, Field("lock_1", 7))
_GLONASS_L1 = (*_SAT, Field("channel", 5), Field("code_m", 25, "uint", 0.02), _PHASE_1, Field("lock_1", 7))
_GPS_WHOLE = (Field("whole_m", 8, "uint", LIGHT_MILLISECOND_M), _SNR_1)
_GLONASS_WHOLE = (Field("whole_m", 7, "uint", 2 * LIGHT_MILLISECOND_M), _SNR_1)
_L2 = (Field("signal_2", 2), Field("code_2_m", 14, "int", 0.02), _PHASE_2, Field("lock_2", 7))


class WholeRanges:
    """Works from the ephemerides and the position that the stream has given."""

    def __init__(self) -> None:
        self._ephemerides = EphemerisStore()
        self.antenna_m: Floats | None = None

    def add(self, ephemeris: Ephemeris) -> None:
        if self._ephemerides.add(ephemeris) and len(self._ephemerides) % _TIDY_EVERY == 0:
            self._ephemerides.forget_before(ephemeris.transmitted or ephemeris.toe)

    def whole_m(self, time: GpsTime, sat: Ints, remainder_m: Floats, modulus_m: float) -> Floats:
        """Restores whole ranges; NaN without an orbit. The receiver clock must be within half the modulus."""
        if self.antenna_m is None:
            return np.full(len(sat), np.nan)
        sky = self._ephemerides.sky(time)
        position_m, clock_m = sky.transmitters(time, sat, np.full(len(sat), _TYPICAL_RANGE_M))
        whole = (np.linalg.norm(position_m - self.antenna_m, axis=1) - clock_m - remainder_m) / modulus_m
        # Taking out the receiver's clock first makes all satellites round the same way.
        clock = np.angle(np.exp(2j * np.pi * whole[np.isfinite(whole)]).sum()) / (2 * np.pi)
        return np.asarray(np.round(whole - clock) * modulus_m)


class _Family(NamedTuple):
    system: System
    time_bits: int
    signals_1: Ints  # by the code indicator
    signals_2: Ints
    modulus_m: float  # of the L1 code

    @property
    def header_bits(self) -> int:
        return 34 + self.time_bits


def _signals(names: str) -> Ints:
    return np.array([signal_id(name) for name in names.split()])


_GPS = _Family(System.GPS, 30, _signals("1C 1P"), _signals("2X 2P 2D 2W"), LIGHT_MILLISECOND_M)
_GLONASS = _Family(System.GLONASS, 27, _signals("1C 1P"), _signals("2C 2P 2P 2P"), 2 * LIGHT_MILLISECOND_M)

MESSAGES: dict[int, tuple[_Family, Layout]] = {
    1001: (_GPS, _GPS_L1),
    1002: (_GPS, (*_GPS_L1, *_GPS_WHOLE)),
    1003: (_GPS, (*_GPS_L1, *_L2)),
    1004: (_GPS, (*_GPS_L1, *_GPS_WHOLE, *_L2, _SNR_2)),
    1009: (_GLONASS, _GLONASS_L1),
    1010: (_GLONASS, (*_GLONASS_L1, *_GLONASS_WHOLE)),
    1011: (_GLONASS, (*_GLONASS_L1, *_L2)),
    1012: (_GLONASS, (*_GLONASS_L1, *_GLONASS_WHOLE, *_L2, _SNR_2)),
}
WITHOUT_WHOLE_RANGES = (1001, 1003, 1009, 1011)

_FIRST_SBAS_ID = 40  # PRN 120, which is S20
_ROLLOVER_CYCLES = 1500  # of phase minus code in DF012 (RTCM 10403.3)
_NO_GPS_CODE = 0x80000

# The least lock time of each indicator (DF013), and no limit after the last.
_LOCK_S = np.concatenate(
    [*(24 * (2**k - 1) + 2**k * np.arange(24) for k in range(5)), 744 + 32 * np.arange(7), [937, np.inf]]
)


def lock_indicator(lock_s: float) -> int:
    return int(np.searchsorted(_LOCK_S, lock_s, side="right")) - 1


def read_part(payload: bytes) -> Part:
    """Reads a message's header. Raises FormatError if it is too short for its count of satellites."""
    reader = BitReader(payload)
    number, station = reader.read(12), reader.read(12)
    family, layout = MESSAGES[number]
    time_ms, more_follow, count = reader.read(family.time_bits), reader.read(1), reader.read(5)
    if 8 * len(payload) < family.header_bits + count * sum(field.bits for field in layout):
        raise FormatError(f"the message is too short for its {count} satellites")
    tag = TimeTag.of_week(System.GPS, time_ms) if family is _GPS else TimeTag.of_moscow_day(time_ms)
    first_sat = reader.read(10) & 63 if count else 0
    return Part(number, station, tag, bool(more_follow), not count, bytes([count, first_sat]), payload)


@lru_cache(maxsize=256)
def _gather(number: int, count: int) -> BitGather:
    family, layout = MESSAGES[number]
    bits = np.array([[field.bits] for field in layout])
    positions = family.header_bits + bits.cumsum(axis=0) - bits + bits.sum() * np.arange(count)
    return BitGather(positions, bits, np.array([[field.kind == "int"] for field in layout]))


class LegacyDecoder:
    def __init__(self, channels: GlonassChannels, whole_ranges: WholeRanges) -> None:
        self._channels, self._whole_ranges = channels, whole_ranges
        self._phases = Ledger(minus_code_cycles=0.0)

    def decode(self, time: GpsTime, parts: Sequence[Part]) -> list[Cells]:
        """A group of cells for each message and band, the more complete messages first."""
        parts = sorted(parts, key=lambda part: (part.number in WITHOUT_WHOLE_RANGES, -part.number))
        return [cells for part in parts for cells in self._decode(time, part)]

    def _decode(self, time: GpsTime, part: Part) -> list[Cells]:
        family, layout = MESSAGES[part.number]
        integers = _gather(part.number, part.masks[0]).read(part.payload)
        integers = integers[:, integers[0] > 0]
        raw = {field.name: row for field, row in zip(layout, integers, strict=True)}
        value = {field.name: _scaled(field, raw[field.name]) for field in layout}

        numbers = raw["sat_number"]
        is_sbas = numbers >= _FIRST_SBAS_ID
        sat = np.where(is_sbas, sat_id(System.SBAS, numbers - 20), sat_id(family.system, numbers))
        code_m = value["code_m"]
        if family is _GLONASS:
            for slot, channel in zip(sat.tolist(), raw["channel"].tolist(), strict=True):
                self._channels.set(slot, channel - GLONASS_CHANNEL_OFFSET)
        else:
            code_m[(raw["code_m"] == _NO_GPS_CODE) & np.isnan(value["phase_1_m"])] = np.nan
        if "whole_m" in value:
            code_m += value["whole_m"]
        else:
            code_m += self._whole_ranges.whole_m(time, sat, code_m, family.modulus_m)

        absent = np.full(len(sat), np.nan)
        bands = [("1", family.signals_1, code_m)]
        if "signal_2" in raw:
            bands.append(("2", family.signals_2, np.where(is_sbas, np.nan, code_m + value["code_2_m"])))
        groups = []
        for band, signals, band_code_m in bands:
            signal, lock = signals[raw[f"signal_{band}"]], raw[f"lock_{band}"]
            frequency_hz = self._channels.frequency_hz(sat, signal)
            per_m = frequency_hz / LIGHT_M_S
            minus_code_cycles = self._unrolled(cell_key(sat, signal), value[f"phase_{band}_m"] * per_m)
            cells = Cells(
                sat=sat,
                signal=signal,
                frequency_hz=frequency_hz,
                code_m=band_code_m,
                phase_cycles=code_m * per_m + minus_code_cycles,
                doppler_hz=absent,
                snr_dbhz=value.get(f"snr_{band}_dbhz", absent),
                half_cycle=np.zeros_like(sat),
                lock_least_s=_LOCK_S[lock],
                lock_below_s=_LOCK_S[lock + 1],
            )
            groups.append(cells[np.isfinite(cells.code_m) | np.isfinite(cells.phase_cycles)])
        return groups

    def _unrolled(self, keys: Ints, minus_code_cycles: Floats) -> Floats:
        """Undoes the steps of 1500 cycles by which a sender keeps phase minus code within its field."""
        rows = self._phases.rows(keys)
        previous = self._phases["minus_code_cycles"][rows]
        steps = np.where(previous == 0, 0, np.round((previous - minus_code_cycles) / _ROLLOVER_CYCLES))
        unrolled = minus_code_cycles + _ROLLOVER_CYCLES * steps
        self._phases["minus_code_cycles"][rows] = np.where(np.isnan(unrolled), previous, unrolled)
        return np.asarray(unrolled)


def _scaled(field: Field, integers: Ints) -> Floats:
    """NaN where the field says that it has no value."""
    values = integers.astype(np.float64) * field.scale
    if field.kind == "int" or field in (_SNR_1, _SNR_2):
        values[integers == field.limits[0]] = np.nan
    return values
