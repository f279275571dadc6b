"""Decodes MSM4 to MSM7.

The masks fix where every field of a message lies, and they change only when a signal is gained or lost.
So the places are worked out once per set of masks, and all the messages of an epoch are read in one go.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System, cell_key, sat_id, sat_system
from gnssd.formats.rtcm import msm_tables as tables
from gnssd.formats.rtcm.bits import BitGather, Field
from gnssd.formats.rtcm.observations import Cells, Part, TimeTag

_HEADER_BITS = sum(field.bits for field in tables.HEADER)
_CELL_MASK_START = _HEADER_BITS + tables.SAT_MASK_BITS + tables.SIGNAL_MASK_BITS
_COLUMNS = [field.name for field in (*tables.SAT_FIELDS[7], *tables.CELL_FIELDS[7])]
_INFO, _LOCK, _HALF_CYCLE = (_COLUMNS.index(name) for name in ("info", "lock", "half_cycle"))
_NEVER = 1 << 32  # no field holds this

# Both kinds of lock indicator in one table, the 4-bit one first. Reserved values count as the longest.
_EXTENDED_LOCK_START = len(tables.LOCK_MS[4])
_LOCK_LEAST_S = np.concatenate([tables.LOCK_MS[4], tables.LOCK_MS[7]]) / 1000
_LOCK_BELOW_S = np.concatenate([tables.LOCK_MS[4][1:], [np.inf], tables.LOCK_MS[7][1:], [np.inf]]) / 1000


def read_part(payload: bytes) -> Part:
    """Raises FormatError if the message is shorter than its masks require."""
    if 8 * len(payload) < _CELL_MASK_START:
        raise FormatError("the message ends within its header")
    head = int.from_bytes(payload[:7])
    number, time = head >> 44, head >> 2 & (1 << 30) - 1
    system = tables.MSM_NUMBERS[number][0]
    if system is System.GLONASS:
        weekday, day_ms = divmod(time, 1 << tables.GLONASS_DAY_MS_BITS)
        tag = TimeTag.of_moscow_day(day_ms, weekday)
    else:
        tag = TimeTag.of_week(system, time)
    masks = _masks(payload)
    layout = _layout(number, masks)
    if 8 * len(payload) < layout.bits:
        raise FormatError("the message is shorter than its masks require")
    return Part(number, head >> 32 & 0xFFF, tag, bool(head & 2), not len(layout.sat), masks, payload)


def is_clock_steered(part: Part) -> bool | None:
    return tables.CLOCK_STEERED.get(part.payload[8] >> 5 & 3)


def _masks(payload: bytes) -> bytes:
    """The bytes that hold the three masks, with the bits before and after them cleared."""
    first = _HEADER_BITS // 8
    both = int.from_bytes(payload[first : _CELL_MASK_START // 8 + 1]) >> -_CELL_MASK_START % 8
    sat_mask = both >> tables.SIGNAL_MASK_BITS & (1 << tables.SAT_MASK_BITS) - 1
    signal_mask = both & (1 << tables.SIGNAL_MASK_BITS) - 1
    end = _CELL_MASK_START + sat_mask.bit_count() * signal_mask.bit_count()
    last = (end + 7) // 8
    if last > len(payload):
        raise FormatError("the message ends within its cell mask")
    masks = int.from_bytes(payload[first:last]) >> -end % 8 & (1 << end - _HEADER_BITS) - 1
    return (masks << -end % 8).to_bytes(last - first)


class _Columns(NamedTuple):
    """How one level sends each of _COLUMNS. One that it lacks has no bits, and reads as missing."""

    bits: Ints
    signed: Bools
    missing: Ints
    scale: Floats


def _columns(level: int) -> _Columns:
    sent = {field.name: field for field in (*tables.SAT_FIELDS[level], *tables.CELL_FIELDS[level])}
    fields = [sent.get(name, Field(name, 0)) for name in _COLUMNS]
    markers = {"whole_ms": tables.NO_WHOLE_MS, "snr_dbhz": 0}
    rows = [
        (
            bits,
            kind == "int",
            -(1 << bits - 1) if kind == "int" else markers.get(name, bits and _NEVER),
            scale,
        )
        for name, bits, kind, scale in fields
    ]
    return _Columns(*(np.array(column) for column in zip(*rows, strict=True)))


_LEVELS = sorted(tables.CELL_FIELDS)
# Each with a row per column and a column per level.
_BY_LEVEL = _Columns(*(np.stack(values, axis=1) for values in zip(*map(_columns, _LEVELS), strict=True)))
_IS_SAT_COLUMN = np.arange(len(_COLUMNS)) < len(tables.SAT_FIELDS[7])
_SIGNALS = {
    system: np.array([signals.get(bit + 1, 0) for bit in range(tables.SIGNAL_MASK_BITS)])
    for system, signals in tables.SIGNAL_BY_MSM_ID.items()
}


class _Layout(NamedTuple):
    """The cells of one message, without those of unknown signals."""

    sat: Ints
    signal: Ints
    positions: Ints  # in bits, a row per column
    level_index: int
    bits: int
    unknown_ids: list[int]


@lru_cache(maxsize=4096)
def _layout(number: int, masks: bytes) -> _Layout:
    system, level = tables.MSM_NUMBERS[number]
    flags = np.unpackbits(np.frombuffer(masks, np.uint8))[_HEADER_BITS % 8 :]
    cell_mask_start = tables.SAT_MASK_BITS + tables.SIGNAL_MASK_BITS
    sat_bits = flags[: tables.SAT_MASK_BITS].nonzero()[0]
    signal_bits = flags[tables.SAT_MASK_BITS : cell_mask_start].nonzero()[0]
    sat_index, signal_index = np.divmod(flags[cell_mask_start:].nonzero()[0], max(len(signal_bits), 1))

    bits = _BY_LEVEL.bits[:, _LEVELS.index(level)]
    sizes = bits * np.where(_IS_SAT_COLUMN, len(sat_bits), len(sat_index))
    ends = _CELL_MASK_START + len(sat_bits) * len(signal_bits) + sizes.cumsum()
    index = np.where(_IS_SAT_COLUMN[:, None], sat_index, np.arange(len(sat_index)))
    positions = (ends - sizes)[:, None] + bits[:, None] * index

    sat = sat_id(system, sat_bits[sat_index] + tables.FIRST_SAT_NUMBER.get(system, 1))
    signal = _SIGNALS[system][signal_bits[signal_index]]
    known = signal > 0
    unknown_ids = sorted(set((signal_bits[signal_index[~known]] + 1).tolist()))
    return _Layout(
        sat[known], signal[known], positions[:, known], _LEVELS.index(level), int(ends[-1]), unknown_ids
    )


class _Plan:
    """Where the cells of an epoch lie in its messages laid end to end, in the order of an Epoch."""

    def __init__(self, shape: Sequence[tuple[int, bytes, int]]) -> None:
        layouts = [_layout(number, masks) for number, masks, _ in shape]
        counts = [len(layout.sat) for layout in layouts]
        starts = np.cumsum([0] + [8 * size for _, _, size in shape[:-1]]).repeat(counts)
        sat = np.concatenate([layout.sat for layout in layouts])
        signal = np.concatenate([layout.signal for layout in layouts])
        rows = np.unique(cell_key(sat, signal), return_index=True)[1]
        positions = (np.concatenate([layout.positions for layout in layouts], axis=1) + starts).take(
            rows, axis=1
        )
        levels = np.array([layout.level_index for layout in layouts]).repeat(counts)[rows]
        bits, signed = _BY_LEVEL.bits.take(levels, axis=1), _BY_LEVEL.signed.take(levels, axis=1)
        self.missing, self.scale = (
            _BY_LEVEL.missing.take(levels, axis=1),
            _BY_LEVEL.scale.take(levels, axis=1),
        )

        self.sat, self.signal = sat[rows], signal[rows]
        self.gather = BitGather(positions, bits, signed)
        self.lock_start = np.where(bits[_LOCK] > 4, _EXTENDED_LOCK_START, 0)
        self.channel_rows = ((sat_system(self.sat) == System.GLONASS) & (bits[_INFO] > 0)).nonzero()[0]
        self.stated_channels = b""


class MsmDecoder:
    def __init__(self, channels: GlonassChannels) -> None:
        self._channels = channels
        self._plan = lru_cache(maxsize=16)(_Plan)

    def decode(self, parts: Sequence[Part]) -> Cells:
        """Sorted and unique. Of two messages with the same signal, the higher level counts."""
        parts = sorted(parts, key=lambda part: -part.number)
        plan = self._plan(tuple((part.number, part.masks, len(part.payload)) for part in parts))
        integers = plan.gather.read(b"".join(part.payload for part in parts))
        self._learn_channels(plan, integers[_INFO])

        values = integers * plan.scale
        values[integers == plan.missing] = np.nan
        whole_ms, _, rough_ms, rough_rate_m_s, code_ms, phase_ms, _, _, snr_dbhz, rate_m_s = values
        range_ms = whole_ms + rough_ms
        frequency_hz = self._channels.frequency_hz(plan.sat, plan.signal)
        lock = integers[_LOCK] + plan.lock_start
        return Cells(
            sat=plan.sat.copy(),
            signal=plan.signal.copy(),
            frequency_hz=frequency_hz,
            code_m=(range_ms + code_ms) * LIGHT_MILLISECOND_M,
            phase_cycles=(range_ms + phase_ms) * (frequency_hz / 1000),
            doppler_hz=(rough_rate_m_s + rate_m_s) * (frequency_hz / -LIGHT_M_S),
            snr_dbhz=snr_dbhz.copy(),
            half_cycle=integers[_HALF_CYCLE],
            lock_least_s=_LOCK_LEAST_S.take(lock, mode="clip"),
            lock_below_s=_LOCK_BELOW_S.take(lock, mode="clip"),
        )

    def _learn_channels(self, plan: _Plan, info: Ints) -> None:
        stated = info[plan.channel_rows]
        if stated.tobytes() != plan.stated_channels:
            plan.stated_channels = stated.tobytes()
            for sat, value in dict(
                zip(plan.sat[plan.channel_rows].tolist(), stated.tolist(), strict=True)
            ).items():
                if value <= tables.MAX_CHANNEL_INFO:
                    self._channels.set(sat, value - tables.GLONASS_CHANNEL_OFFSET)


def unknown_signals(part: Part) -> list[Notice]:
    return [
        Notice(
            "unknown_signal", f"message {part.number} has the unknown signal ID {msm_id}, which is left out"
        )
        for msm_id in _layout(part.number, part.masks).unknown_ids
    ]
