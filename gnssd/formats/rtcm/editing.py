"""Changes single fields of a station's messages, and leaves every other bit as the receiver sent it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import BAND_HZ, GlonassChannels, System, signal_band
from gnssd.core.time import BEIDOU_LAG_S, DAY_S, MOSCOW_AHEAD_OF_UTC_S, GpsTime
from gnssd.formats.rtcm import legacy, station
from gnssd.formats.rtcm import msm_tables as msm
from gnssd.formats.rtcm.alignment import PhaseAlignment
from gnssd.formats.rtcm.bits import Layout
from gnssd.formats.rtcm.framer import message_number
from gnssd.formats.rtcm.msm import (
    CELL_MASK_START,
    HALF_CYCLE,
    HEADER_BITS,
    INFO,
    LOCK,
    MEASURED,
    message_layout,
)
from gnssd.formats.rtcm.observations import UNKNOWN_DAY

OBSERVATIONS = frozenset((*msm.MSM_NUMBERS, *legacy.MESSAGES))
MOVABLE = frozenset(number for number, (_, level) in msm.MSM_NUMBERS.items() if level in msm.SAT_FIELDS)
DAY_MS = 1000 * DAY_S

_WITH_STATION_ID = OBSERVATIONS.union(station.MESSAGES, (1013, 1029, 1032))
_TIME_START, _TIME_BITS = 24, 30
# The latest known. It only orders messages and dates no observation, so a second's error does no harm.
_GPS_MINUS_UTC_S = LeapSeconds().gps_minus_utc(GpsTime.from_calendar(2100, 1, 1))
# For the levels that are not decoded: the bits of a satellite, and those of a cell before its lock time.
_SHORT_MSM_BITS = {2: (10, 22), 3: (10, 37)}


class _Bits:
    """A payload that is too short reads as zeros, and takes no change beyond its end."""

    def __init__(self, payload: bytes) -> None:
        self._value, self._size = int.from_bytes(payload), 8 * len(payload)

    def read(self, start: int, bits: int) -> int:
        after = self._size - start - bits
        return self._value >> after & (1 << bits) - 1 if after >= 0 else 0

    def write(self, start: int, bits: int, value: int) -> None:
        if (after := self._size - start - bits) >= 0:
            self._value ^= (self.read(start, bits) ^ value) << after

    def to_bytes(self) -> bytes:
        return self._value.to_bytes(self._size // 8)


def with_station_id(payload: bytes, station_id: int) -> bytes:
    """Sets the station ID of any message. One that names no station stays as it is."""
    number = message_number(payload)
    if number not in _WITH_STATION_ID or len(payload) < 3:
        return payload
    return (number << 12 | station_id).to_bytes(3) + payload[3:]


def gps_day_ms(payload: bytes) -> int:
    """The time of one of `OBSERVATIONS`, within the GPS day."""
    number, bits = message_number(payload), _Bits(payload[:7])
    if number in legacy.MESSAGES:
        family = legacy.MESSAGES[number][0]
        system, time_ms = family.system, bits.read(_TIME_START, family.time_bits)
    else:
        system, time_ms = msm.MSM_NUMBERS[number][0], bits.read(_TIME_START, _TIME_BITS)
    if system == System.GLONASS:
        time_ms = time_ms % (1 << msm.GLONASS_DAY_MS_BITS) + 1000 * (_GPS_MINUS_UTC_S - MOSCOW_AHEAD_OF_UTC_S)
    elif system == System.BEIDOU:
        time_ms += 1000 * BEIDOU_LAG_S
    return time_ms % DAY_MS


def with_clock_moved(payload: bytes, step_ms: int) -> bytes:
    """Gives one of `MOVABLE` a later tag, and ranges that are longer by as much."""
    bits = _Bits(payload)
    time = bits.read(_TIME_START, _TIME_BITS)
    if msm.MSM_NUMBERS[message_number(payload)][0] == System.GLONASS:
        day, day_ms = divmod(time, 1 << msm.GLONASS_DAY_MS_BITS)
        days, day_ms = divmod(day_ms + step_ms, DAY_MS)
        time = (day if day == UNKNOWN_DAY else (day + days) % 7) << msm.GLONASS_DAY_MS_BITS | day_ms
    else:
        time = (time + step_ms) % (7 * DAY_MS)
    bits.write(_TIME_START, _TIME_BITS, time)
    sats, _, data_start = _msm_counts(bits)
    for start in range(data_start, data_start + 8 * sats, 8):
        if (whole_ms := bits.read(start, 8)) != msm.NO_WHOLE_MS:
            moved_ms = whole_ms + step_ms
            bits.write(start, 8, moved_ms if 0 <= moved_ms < msm.NO_WHOLE_MS else msm.NO_WHOLE_MS)
    return bits.to_bytes()


def with_phases_aligned(payload: bytes, alignment: PhaseAlignment) -> bytes:
    """Aligns the phases of one of `MOVABLE`, and teaches `alignment`. A changed shift loses the lock."""
    number, bits = message_number(payload), _Bits(payload)
    (system, level), (_, cells, data_start) = msm.MSM_NUMBERS[number], _msm_counts(bits)
    if not 0 < cells <= msm.MAX_CELLS:
        return payload
    masks = bits.read(HEADER_BITS, data_start - HEADER_BITS) << -data_start % 8
    layout = message_layout(number, masks.to_bytes((data_start + 7) // 8 - HEADER_BITS // 8))
    sat, signal, starts = layout.sat, layout.signal, layout.positions.tolist()
    _, phase, lock, *_ = msm.CELL_FIELDS[level]
    phase_starts, (missing, greatest) = starts[MEASURED.index(phase.name)], phase.limits

    channels = GlonassChannels()
    if system == System.GLONASS and any(field.name == "info" for field in msm.SAT_FIELDS[level]):
        for one, start in zip(sat.tolist(), starts[INFO], strict=True):
            if (info := bits.read(start, 4)) <= msm.MAX_CHANNEL_INFO:
                channels.set(one, info - msm.GLONASS_CHANNEL_OFFSET)
    steps = np.array(
        [(bits.read(start, phase.bits) ^ -missing) + missing for start in phase_starts], np.int64
    )
    unsure = (steps == missing) | np.array([bits.read(start, 1) for start in starts[HALF_CYCLE]], bool)
    cycles = np.where(unsure, np.nan, steps * phase.scale / 1000 * channels.frequency_hz(sat, signal))
    changed = alignment.learn(sat, signal, cycles)

    shift_ms = 1000 * alignment.shift_cycles(sat, signal) / BAND_HZ[system, signal_band(signal)]
    shifted = steps + np.round(shift_ms / phase.scale).astype(np.int64)
    shifted[(steps == missing) | (abs(shifted) > greatest)] = missing
    for cell in np.flatnonzero(shifted != steps).tolist():
        bits.write(phase_starts[cell], phase.bits, int(shifted[cell]) % (1 << phase.bits))
    for cell in np.flatnonzero(changed).tolist():
        bits.write(starts[LOCK][cell], lock.bits, 0)
    return bits.to_bytes()


def with_locks_at_most(payload: bytes, lock_s: float) -> bytes:
    """Limits the lock times in one of `OBSERVATIONS`."""
    number, bits = message_number(payload), _Bits(payload)
    fields = _legacy_locks if number in legacy.MESSAGES else _msm_locks
    for start, size, most in fields(number, bits, lock_s):
        if bits.read(start, size) > most:
            bits.write(start, size, most)
    return bits.to_bytes()


def _msm_counts(bits: _Bits) -> tuple[int, int, int]:
    """The satellites, the cells, and where the masks end."""
    sats = bits.read(HEADER_BITS, msm.SAT_MASK_BITS).bit_count()
    mask_bits = sats * bits.read(HEADER_BITS + msm.SAT_MASK_BITS, msm.SIGNAL_MASK_BITS).bit_count()
    return sats, bits.read(CELL_MASK_START, mask_bits).bit_count(), CELL_MASK_START + mask_bits


def _msm_locks(number: int, bits: _Bits, lock_s: float) -> Iterator[tuple[int, int, int]]:
    """Where each lock time begins, its size, and the indicator of `lock_s`."""
    level = msm.MSM_NUMBERS[number][1]
    if level in _SHORT_MSM_BITS:
        (sat_bits, cell_bits), level = _SHORT_MSM_BITS[level], 4
    elif level in msm.CELL_FIELDS:
        sat_bits = sum(field.bits for field in msm.SAT_FIELDS[level])
        cell_bits = _start_of("lock", msm.CELL_FIELDS[level])
    else:
        return
    sats, cells, data_start = _msm_counts(bits)
    size = next(field.bits for field in msm.CELL_FIELDS[level] if field.name == "lock")
    first, most = (
        data_start + sats * sat_bits + cells * cell_bits,
        msm.lock_indicator(np.array(lock_s), level),
    )
    yield from ((first + cell * size, size, int(most)) for cell in range(cells))


def _legacy_locks(number: int, bits: _Bits, lock_s: float) -> Iterator[tuple[int, int, int]]:
    family, layout = legacy.MESSAGES[number]
    sats, sat_bits = bits.read(_TIME_START + family.time_bits + 1, 5), sum(field.bits for field in layout)
    most = legacy.lock_indicator(lock_s)
    for field in layout:
        if field.name.startswith("lock"):
            first = family.header_bits + _start_of(field.name, layout)
            yield from ((first + sat * sat_bits, field.bits, most) for sat in range(sats))


def _start_of(name: str, layout: Layout) -> int:
    return sum(field.bits for field in layout[: [field.name for field in layout].index(name)])
