"""Encodes epochs as Multiple Signal Messages (MSM) of RTCM 10403.3."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Bools, Floats, Ints, Ledger
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import BAND_HZ, SIGNAL_LIMIT, System, sat_id, sat_number, sat_system, signal_band
from gnssd.core.time import DAY_S, MOSCOW_AHEAD_OF_UTC_S, GpsTime
from gnssd.formats.rtcm import msm_tables as msm
from gnssd.formats.rtcm.alignment import PhaseAlignment, TimeGrid
from gnssd.formats.rtcm.bits import BitWriter, Field, Layout
from gnssd.formats.rtcm.framer import frame
from gnssd.models.orbits import own_time

_Bits = NDArray[np.uint8]

_MSM_ID = np.array(
    [[msm.MSM_ID_BY_SIGNAL[s].get(signal, 0) for signal in range(SIGNAL_LIMIT)] for s in System]
)
_FIRST_SAT_NUMBER = np.array([msm.FIRST_SAT_NUMBER.get(system, 1) for system in System])
_STEERING_CODES: dict[bool | None, int] = {None: 2} | {v: code for code, v in msm.CLOCK_STEERED.items()}
_HEADER_BITS = sum(field.bits for field in msm.HEADER)
_LONG_SMOOTHING = {"divergence_free": 1, "smoothing_interval": 6}  # over more than 8 minutes
_STATION_BITS = slice(12, 24)

_ROUGH_STEPS_PER_MS = 1024  # DF398
_PHASE_REACH_MS = 0.999 * 2**-8  # just within the range of DF401 and DF406
_CARRIER_IN_CHANNEL_STEPS = 2848  # on both of GLONASS's FDMA bands
_UNKNOWN_CHANNEL = 15


class Variants(NamedTuple):
    """Streams that differ from an epoch only in their ranges: a row for each, and a column per cell."""

    station: Ints
    code_m: Floats
    phase_cycles: Floats
    age_s: Floats  # no lock time in a stream is longer

    def cells(self, columns: Ints) -> Variants:
        return self._replace(code_m=self.code_m[:, columns], phase_cycles=self.phase_cycles[:, columns])


class MsmEncoder:
    """Encodes one station's stream. It keeps each signal's lock time and phase shift between epochs.

    A phase too far from its code for the field is shifted by whole cycles, which restarts its lock time.
    A stream `for_rovers` has the time tags of a `TimeGrid`, and the phases of each band aligned.
    `left_out` counts what MSM cannot carry: "signal" rows that have no number in it, "range" rows whose
    satellite has no usable range, and single "code", "phase" and "doppler" values.
    """

    def __init__(
        self,
        station: int = 0,
        level: int = 7,
        leap: LeapSeconds | None = None,
        *,
        smoothed: bool = False,
        for_rovers: bool = False,
    ) -> None:
        if level not in msm.CELL_FIELDS:
            raise ValueError(f"MSM{level} is not supported (use 4, 5, 6 or 7)")
        self.station, self.level = station, level
        self.left_out: Counter[str] = Counter()
        self._leap = leap or LeapSeconds()
        self._smoothing = _LONG_SMOOTHING if smoothed else {}
        self._locks = Ledger(since_ms=-1, shift_cycles=0.0)
        self._grid = TimeGrid() if for_rovers else None
        self._alignment = PhaseAlignment() if for_rovers else None
        self._code_steps_ms = 0  # of the receiver's clock, which its phases did not take

    def tag(self, time: GpsTime) -> GpsTime:
        """What the epoch in hand is sent as. MSM has no finer tag than a millisecond."""
        return self._grid.tag(time) if self._grid else time.round(0.001)

    def encode(self, epoch: Epoch) -> bytes:
        """All the epoch's frames. The last one says that no more follow."""
        own = Variants(
            np.array([self.station]), epoch.code_m[None], epoch.phase_cycles[None], np.array([np.inf])
        )
        return self.encode_variants(epoch, own)[0]

    def encode_variants(self, epoch: Epoch, variants: Variants) -> list[bytes]:
        """Each variant's frames, for little more than the cost of one. They share the phase shifts."""
        if self._alignment:
            epoch, variants = _aligned(self._alignment, epoch, variants)
        epoch, variants = self._encodable(*_moved_to(self.tag(epoch.time), epoch, variants))
        count = len(variants.station)
        if not len(epoch):
            return [b""] * count
        sat_place = sat_number(epoch.sat) - _FIRST_SAT_NUMBER[sat_system(epoch.sat)]
        signal_place = _MSM_ID[sat_system(epoch.sat), epoch.signal] - 1
        sats, starts, sat_row = np.unique(epoch.sat, return_index=True, return_inverse=True)
        sat_bits, cell_bits = self._fields(epoch, variants, starts, sat_row)

        bounds = np.append(starts, len(epoch))
        station_bits = variants.station[:, None] >> np.arange(12)[::-1] & 1
        frames = []
        for system, first, last in _messages(sats, bounds, signal_place):
            cells = slice(bounds[first], bounds[last])
            grid = np.zeros((msm.SAT_MASK_BITS, msm.SIGNAL_MASK_BITS), np.uint8)
            grid[sat_place[cells], signal_place[cells]] = 1
            sat_mask, signal_mask = grid.any(axis=1), grid.any(axis=0)
            header = self._header(system, epoch, more_follow=last < len(sats))
            head = np.concatenate([header, sat_mask, signal_mask, grid[sat_mask][:, signal_mask]], axis=None)
            parts = [
                head[None].repeat(count, axis=0),
                *(bits[:, first:last].reshape(count, -1) for bits in sat_bits),
                *(bits[:, cells].reshape(count, -1) for bits in cell_bits),
            ]
            parts[0][:, _STATION_BITS] = station_bits
            frames.append([frame(row.tobytes()) for row in np.packbits(np.hstack(parts), axis=1)])
        return list(map(b"".join, zip(*frames, strict=True)))

    def _encodable(self, epoch: Epoch, variants: Variants) -> tuple[Epoch, Variants]:
        """The cells that MSM can carry, in its order."""
        system = sat_system(epoch.sat)
        msm_id, sat_place = _MSM_ID[system, epoch.signal], sat_number(epoch.sat) - _FIRST_SAT_NUMBER[system]
        named = (msm_id > 0) & (sat_place >= 0) & (sat_place < msm.SAT_MASK_BITS)
        has_range = np.isfinite(_range_ms(epoch, variants)).any(axis=(0, 1))
        ranged = np.isin(epoch.sat, epoch.sat[named & has_range])
        self._count("signal", ~named)
        self._count("range", named & ~ranged)
        order = np.lexsort((msm_id, epoch.sat))
        kept = order[(named & ranged)[order]]
        return epoch.take(kept), variants.cells(kept)

    def _fields(
        self, epoch: Epoch, variants: Variants, starts: Ints, sat_row: Ints
    ) -> tuple[list[_Bits], list[_Bits]]:
        """The bits of each satellite field and of each cell field."""
        by_code_ms, by_phase_ms = _first_finite(_range_ms(epoch, variants), starts)
        rough_steps = np.round(np.where(np.isnan(by_code_ms), by_phase_ms, by_code_ms) * _ROUGH_STEPS_PER_MS)
        rough_ms = rough_steps / _ROUGH_STEPS_PER_MS
        rate_m_s = -epoch.doppler_hz * LIGHT_M_S / epoch.frequency_hz
        rough_rate_m_s = np.round(_first_finite(np.where(abs(rate_m_s) < 8191, rate_m_s, np.nan), starts))
        phase_ms, lock_s = self._follow_phase(epoch, variants.phase_cycles, rough_ms[:, sat_row])

        sat_values = {
            "whole_ms": np.fmin(np.floor(rough_ms), msm.NO_WHOLE_MS),
            "info": _channel_field(epoch, starts),
            "rough_ms": rough_ms % 1,
            "rough_rate_m_s": rough_rate_m_s,
        }
        cell_values = {
            "code_ms": variants.code_m / LIGHT_MILLISECOND_M - rough_ms[:, sat_row],
            "phase_ms": phase_ms,
            "lock": np.minimum(
                *(msm.lock_indicator(s, self.level) for s in (lock_s, variants.age_s[:, None]))
            ),
            "half_cycle": epoch.lli & LLI_HALF_CYCLE > 0,
            "snr_dbhz": np.where(np.isnan(rough_ms[:, sat_row]), np.nan, epoch.snr_dbhz),
            "rate_m_s": rate_m_s - rough_rate_m_s[sat_row],
        }
        sat_fields = _integers(msm.SAT_FIELDS[self.level], sat_values)
        cell_fields = _integers(msm.CELL_FIELDS[self.level], cell_values)
        given = {
            "code_ms": ("code", variants.code_m),
            "phase_ms": ("phase", variants.phase_cycles),
            "rate_m_s": ("doppler", epoch.doppler_hz),
        }
        for field, integers in cell_fields.items():
            if field.name in given:
                kind, values = given[field.name]
                self._count(kind, np.isfinite(values) & (integers == field.limits[0]))
        return _bits(sat_fields, rough_ms.shape), _bits(cell_fields, phase_ms.shape)

    def _follow_phase(self, epoch: Epoch, phase_cycles: Floats, rough_ms: Floats) -> tuple[Floats, Floats]:
        """Each phase's distance from the rough range, and the time for which it has been continuous."""
        rows = self._locks.rows(epoch.keys)
        since_ms, shift_cycles = self._locks["since_ms"], self._locks["shift_cycles"]
        now_ms, cycles_per_ms = epoch.time.ns // 1_000_000, epoch.frequency_hz / 1000
        unknown = (since_ms[rows] < 0) | (since_ms[rows] > now_ms)
        begins = unknown | (epoch.lli & LLI_LOST_LOCK > 0)
        apart_ms = (phase_cycles - shift_cycles[rows]) / cycles_per_ms - rough_ms
        self._follow_code_steps(apart_ms[0, ~begins])
        beyond_cycles = phase_cycles + (self._code_steps_ms - rough_ms) * cycles_per_ms
        strayed = (abs(apart_ms + self._code_steps_ms) > _PHASE_REACH_MS).any(axis=0)
        shift_cycles[rows[strayed]] = np.round(np.fmax.reduce(beyond_cycles[:, strayed]))
        since_ms[rows[strayed | begins]] = now_ms
        return (beyond_cycles - shift_cycles[rows]) / cycles_per_ms, (now_ms - since_ms[rows]) / 1000

    def _follow_code_steps(self, apart_ms: Floats) -> None:
        """Where most codes have left their phases by the same milliseconds, the phases follow unbroken."""
        apart_ms = apart_ms[np.isfinite(apart_ms)]
        if 2 * np.count_nonzero(abs(apart_ms + self._code_steps_ms) > _PHASE_REACH_MS) > len(apart_ms):
            steps_ms = -round(float(np.median(apart_ms)))
            if 2 * np.count_nonzero(abs(apart_ms + steps_ms) <= _PHASE_REACH_MS) > len(apart_ms):
                self._code_steps_ms = steps_ms

    def _header(self, system: System, epoch: Epoch, more_follow: bool) -> _Bits:
        writer = BitWriter()
        values = {
            "number": msm.MSM_BASE[system] + self.level,
            "time": self._time_field(system, epoch.time),
            "more_follow": more_follow,
            "clock_steering": _STEERING_CODES[epoch.clock_steered],
        }
        writer.write_fields(msm.HEADER, values | self._smoothing)
        return np.unpackbits(np.frombuffer(writer.to_bytes(), np.uint8), count=_HEADER_BITS)

    def _time_field(self, system: System, time: GpsTime) -> int:
        if system != System.GLONASS:
            return round(1000 * own_time(sat_id(system, 1), time).week_s)
        moscow = self._leap.to_utc(time) + MOSCOW_AHEAD_OF_UTC_S
        return int(moscow.week_s // DAY_S) << msm.GLONASS_DAY_MS_BITS | round(1000 * moscow.day_s)

    def _count(self, kind: str, lost: Bools) -> None:
        if count := int(np.count_nonzero(lost)):
            self.left_out[kind] += count


def _aligned(alignment: PhaseAlignment, epoch: Epoch, variants: Variants) -> tuple[Epoch, Variants]:
    sure_cycles = np.where(epoch.lli & LLI_HALF_CYCLE, np.nan, epoch.phase_cycles)
    changed = alignment.learn(epoch.sat, epoch.signal, sure_cycles)
    phase_cycles = variants.phase_cycles + alignment.shift_cycles(epoch.sat, epoch.signal)
    return replace(epoch, lli=epoch.lli | changed * LLI_LOST_LOCK), variants._replace(
        phase_cycles=phase_cycles
    )


def _moved_to(tag: GpsTime, epoch: Epoch, variants: Variants) -> tuple[Epoch, Variants]:
    """Moving the tag and all ranges alike is only a change of receiver clock."""
    if not (step_s := tag - epoch.time):
        return epoch, variants
    return replace(epoch, time=tag), variants._replace(
        code_m=variants.code_m + LIGHT_M_S * step_s,
        phase_cycles=variants.phase_cycles + epoch.frequency_hz * step_s,
    )


def _range_ms(epoch: Epoch, variants: Variants) -> Floats:
    """The codes, and then the phases, as ranges; NaN where the rough range could not hold one."""
    range_ms = np.array(
        [variants.code_m / LIGHT_MILLISECOND_M, 1000 * variants.phase_cycles / epoch.frequency_hz]
    )
    return np.where((range_ms > 1) & (range_ms < msm.NO_WHOLE_MS - 1), range_ms, np.nan)


def _first_finite(values: Floats, starts: Ints) -> Floats:
    """Of each run along the last axis; NaN for a run that has none."""
    last = values.shape[-1] - 1
    first = np.minimum.reduceat(np.where(np.isfinite(values), np.arange(last + 1), last + 1), starts, axis=-1)
    return np.where(first > last, np.nan, np.take_along_axis(values, np.minimum(first, last), axis=-1))


def _channel_field(epoch: Epoch, starts: Ints) -> Floats:
    system = sat_system(epoch.sat)
    ratio = _first_finite(epoch.frequency_hz / BAND_HZ[system, signal_band(epoch.signal)], starts)
    field = np.round((ratio - 1) * _CARRIER_IN_CHANNEL_STEPS) + msm.GLONASS_CHANNEL_OFFSET
    return np.where(system[starts] == System.GLONASS, np.where(field <= 13, field, _UNKNOWN_CHANNEL), 0)


def _messages(sats: Ints, bounds: Ints, signal_place: Ints) -> Iterator[tuple[System, int, int]]:
    """Each message's system and span of satellites, such that no cell mask is too long."""
    edges = np.searchsorted(sat_system(sats), np.arange(len(System) + 1)).tolist()
    for system, (first, last) in zip(System, pairwise(edges), strict=True):
        if first < last:
            room = msm.MAX_CELLS // len(set(signal_place[bounds[first] : bounds[last]].tolist()))
            yield from ((system, start, min(start + room, last)) for start in range(first, last, room))


def _integers(layout: Layout, values: Mapping[str, NDArray[Any]]) -> dict[Field, Ints]:
    """A value that is missing or too large becomes its field's least, which means "not observed"."""
    integers = {}
    for field in layout:
        least, greatest = field.limits
        steps = np.rint(values[field.name] / field.scale)
        integers[field] = np.where((steps >= least) & (steps <= greatest), steps, least).astype(np.int64)
    return integers


def _bits(fields: Mapping[Field, Ints], shape: tuple[int, ...]) -> list[_Bits]:
    """For each field, its bits by variant and value."""
    words = np.empty((len(fields), *shape), ">i4")
    for row, integers in zip(words, fields.values(), strict=True):
        row[:] = integers
    bits = np.unpackbits(words.view(np.uint8)).reshape(*words.shape, 32)
    return [rows[..., -field.bits :] for field, rows in zip(fields, bits, strict=True)]
