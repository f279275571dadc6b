"""Decodes MSM4 to MSM7: each message's header as it comes, and then all the cells of an epoch at once.

The masks fix where the fields lie, and change only when a signal is gained or lost. So the places are worked
out once per set of masks, for all the messages of an epoch together.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.constants import LIGHT_M_S, LIGHT_MILLISECOND_M
from gnssd.core.epoch import read_only
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System, cell_key, sat_id, sat_system
from gnssd.formats.rtcm import msm_tables as tables
from gnssd.formats.rtcm.bits import BitGather, Field
from gnssd.formats.rtcm.observations import GLONASS, Cells, Part, TimeTag

HEADER_BITS = sum(field.bits for field in tables.HEADER)
CELL_MASK_START = HEADER_BITS + tables.SAT_MASK_BITS + tables.SIGNAL_MASK_BITS

# The fields of all levels, in the order in which a plan reads them: first those with a physical unit.
MEASURED = ("code_ms", "phase_ms", "rate_m_s", "snr_dbhz", "whole_ms", "rough_ms", "rough_rate_m_s")
_COLUMNS = (*MEASURED, "info", "lock", "half_cycle")
INFO, LOCK, HALF_CYCLE = range(len(MEASURED), len(_COLUMNS))
_NEVER = 1 << 32  # no field holds this

Shape = tuple[tuple[int, bytes, int], ...]  # the number, the masks and the length of each message


class _Columns(NamedTuple):
    """How one level sends each of _COLUMNS. One that it lacks has no bits, and reads as missing."""

    bits: Ints
    signed: Bools
    missing: Ints
    scale: Floats
    sat_bits_before: Ints  # of each satellite, in the fields that are sent earlier
    cell_bits_before: Ints


def _columns(level: int) -> _Columns:
    sent: dict[str, tuple[Field, int, int]] = {}
    sat_bits = cell_bits = 0
    for field in tables.SAT_FIELDS[level]:
        sent[field.name] = field, sat_bits, 0
        sat_bits += field.bits
    for field in tables.CELL_FIELDS[level]:
        sent[field.name] = field, sat_bits, cell_bits
        cell_bits += field.bits
    markers = {"whole_ms": tables.NO_WHOLE_MS, "snr_dbhz": 0}
    rows = []
    for (name, bits, kind, scale), *before in (sent.get(name, (Field(name, 0), 0, 0)) for name in _COLUMNS):
        missing = -(1 << bits - 1) if kind == "int" else markers.get(name, bits and _NEVER)
        rows.append((bits, kind == "int", missing, scale, *before))
    return _Columns(*(np.array(column) for column in zip(*rows, strict=True)))


_LEVELS = sorted(tables.CELL_FIELDS)
# Each with a row per column and a column per level.
_BY_LEVEL = _Columns(*(np.stack(values, axis=1) for values in zip(*map(_columns, _LEVELS), strict=True)))
_IS_SAT_COLUMN = np.array([[any(f.name == name for f in tables.SAT_FIELDS[7])] for name in _COLUMNS])
_SIGNALS = {
    system: np.array([signals.get(bit + 1, 0) for bit in range(tables.SIGNAL_MASK_BITS)])
    for system, signals in tables.SIGNAL_BY_MSM_ID.items()
}


class MessageLayout(NamedTuple):
    """The cells of one message, without those of unknown signals."""

    sat: Ints
    signal: Ints
    positions: Ints  # in bits, a row per column
    level_index: int
    unknown_ids: tuple[int, ...]


@lru_cache(maxsize=2048)
def message_layout(number: int, masks: bytes) -> MessageLayout:
    system, level = tables.MSM_NUMBERS[number]
    flags = np.unpackbits(np.frombuffer(masks, np.uint8))[HEADER_BITS % 8 :]
    cell_mask_start = tables.SAT_MASK_BITS + tables.SIGNAL_MASK_BITS
    sat_bits = flags[: tables.SAT_MASK_BITS].nonzero()[0]
    signal_bits = flags[tables.SAT_MASK_BITS : cell_mask_start].nonzero()[0]
    sat_index, signal_index = np.divmod(flags[cell_mask_start:].nonzero()[0], max(len(signal_bits), 1))
    sats, cells = len(sat_bits), len(sat_index)

    level_index = _LEVELS.index(level)
    sent = _columns_of(bytes([level_index]))
    starts = sent.sat_bits_before * sats + sent.cell_bits_before * cells
    index = np.where(_IS_SAT_COLUMN, sat_index, np.arange(cells))
    positions = (CELL_MASK_START + sats * len(signal_bits) + starts) + sent.bits * index

    sat = sat_id(system, sat_bits[sat_index] + tables.FIRST_SAT_NUMBER.get(system, 1))
    signal = _SIGNALS[system][signal_bits[signal_index]]
    if np.count_nonzero(signal) == cells:
        return MessageLayout(sat, signal, positions, level_index, ())
    known = signal > 0
    unknown_ids = tuple(sorted(set((signal_bits[signal_index[~known]] + 1).tolist())))
    return MessageLayout(sat[known], signal[known], positions[:, known], level_index, unknown_ids)


@lru_cache(maxsize=256)
def _columns_of(level_indices: bytes) -> _Columns:
    """With a column per cell. Streams share these, as they depend on little but the number of cells."""
    levels = np.frombuffer(level_indices, np.uint8)
    return _Columns._make(values.take(levels, axis=1) for values in _BY_LEVEL)


@lru_cache(maxsize=256)
def _gather_of(level_indices: bytes) -> BitGather:
    sent = _columns_of(level_indices)
    return BitGather(np.zeros(1, np.int64), sent.bits, sent.signed)


class Plan:
    """Where the cells of an epoch lie in its messages laid end to end, in the order of an Epoch.

    Of two messages with the same signal, the first counts.
    """

    def __init__(self, shape: Shape) -> None:
        layouts = [message_layout(number, masks) for number, masks, _ in shape]
        sat = np.concatenate([layout.sat for layout in layouts])
        signal = np.concatenate([layout.signal for layout in layouts])
        rows = np.unique(cell_key(sat, signal), return_index=True)[1]
        starts = accumulate((8 * size for _, _, size in shape[:-1]), initial=0)
        positions = np.concatenate(
            [layout.positions + start for layout, start in zip(layouts, starts, strict=True)], axis=1
        )
        as_sent = b"".join(bytes([layout.level_index]) * len(layout.sat) for layout in layouts)
        levels = np.frombuffer(as_sent, np.uint8).take(rows).tobytes()
        sent = _columns_of(levels)

        self.sat, self.signal = read_only(sat[rows]), read_only(signal[rows])
        self.gather = _gather_of(levels).moved(positions.take(rows, axis=1))
        self.missing, self.scale = sent.missing[: len(MEASURED)], sent.scale[: len(MEASURED)]
        self.lock_bits = sent.bits[LOCK]
        self.channel_rows = ((sat_system(self.sat) == System.GLONASS) & (sent.bits[INFO] > 0)).nonzero()[0]


_KEPT_PLANS = 8  # of each stream: a weak signal comes and goes many times
_MASKS_FIRST_BYTE = HEADER_BITS // 8
_HEAD_BYTES = CELL_MASK_START // 8 + 1
_SAT_MASK = (1 << tables.SAT_MASK_BITS) - 1
_SIGNAL_MASK = (1 << tables.SIGNAL_MASK_BITS) - 1
_NUMBER = attrgetter("number")
_SUMMED_ROWS = itemgetter(*(row for row, name in enumerate(MEASURED) if name != "snr_dbhz"))

# Both kinds of lock indicator in one table, the 4-bit one first. Reserved values count as the longest.
_EXTENDED_LOCK_START = len(tables.LOCK_MS[4])
_LOCK_LEAST_S = np.concatenate([tables.LOCK_MS[4], tables.LOCK_MS[7]]) / 1000
_LOCK_BELOW_S = np.concatenate([tables.LOCK_MS[4][1:], [np.inf], tables.LOCK_MS[7][1:], [np.inf]]) / 1000


class _Kind(NamedTuple):
    """What a message's number tells."""

    system: System
    sat_bits: int
    cell_bits: int
    known_signals: int  # as a signal mask


_KINDS = {
    number: _Kind(
        system,
        sum(field.bits for field in tables.SAT_FIELDS[level]),
        sum(field.bits for field in tables.CELL_FIELDS[level]),
        sum(1 << tables.SIGNAL_MASK_BITS - msm_id for msm_id in tables.SIGNAL_BY_MSM_ID[system]),
    )
    for number, (system, level) in tables.MSM_NUMBERS.items()
    if level in tables.CELL_FIELDS
}


def read_part(payload: bytes) -> Part:
    """Reads a message's header. Raises FormatError if it is shorter than its masks require."""
    length_bits = 8 * len(payload)
    if length_bits < CELL_MASK_START:
        raise FormatError("the message ends within its header")
    head = int.from_bytes(payload[:7])
    number, time = head >> 44, head >> 2 & (1 << 30) - 1
    system, sat_bits, cell_bits, known_signals = _KINDS[number]
    if system is GLONASS:
        weekday, day_ms = divmod(time, 1 << tables.GLONASS_DAY_MS_BITS)
        tag = TimeTag.of_moscow_day(day_ms, weekday)
    else:
        tag = TimeTag.of_week(system, time)

    both = int.from_bytes(payload[_MASKS_FIRST_BYTE:_HEAD_BYTES]) >> -CELL_MASK_START % 8
    sats, signal_mask = (both >> tables.SIGNAL_MASK_BITS & _SAT_MASK).bit_count(), both & _SIGNAL_MASK
    places = sats * signal_mask.bit_count()
    end = CELL_MASK_START + places
    if length_bits < end:
        raise FormatError("the message ends within its cell mask")
    spare = -end % 8
    around = payload[_MASKS_FIRST_BYTE : (end + spare) // 8]
    all_three = int.from_bytes(around) >> spare & (1 << end - HEADER_BITS) - 1
    cells = (all_three & (1 << places) - 1).bit_count()
    if length_bits < end + sats * sat_bits + cells * cell_bits:
        raise FormatError("the message is shorter than its masks require")

    masks = (all_three << spare).to_bytes(len(around))
    unknown_ids: tuple[int, ...] = ()
    if signal_mask & ~known_signals:
        layout = message_layout(number, masks)
        cells, unknown_ids = len(layout.sat), layout.unknown_ids
    return Part(number, head >> 32 & 0xFFF, tag, head & 2 != 0, not cells, masks, payload, unknown_ids)


def is_clock_steered(part: Part) -> bool | None:
    return tables.CLOCK_STEERED.get(part.payload[8] >> 5 & 3)


def unknown_signals(part: Part) -> list[Notice]:
    return [
        Notice(
            "unknown_signal", f"message {part.number} has the unknown signal ID {msm_id}, which is left out"
        )
        for msm_id in part.unknown_ids
    ]


class MsmDecoder:
    def __init__(self, channels: GlonassChannels) -> None:
        self._reader = lru_cache(_KEPT_PLANS)(lambda shape: _CellReader(shape, channels))

    def decode(self, parts: Sequence[Part]) -> Cells:
        """Decodes an epoch's cells, sorted and unique. Of two with the same signal, the higher MSM counts."""
        parts = sorted(parts, key=_NUMBER, reverse=True)
        reader = self._reader(tuple([(part.number, part.masks, len(part.payload)) for part in parts]))
        return reader.read(b"".join([part.payload for part in parts]))


class _CellReader:
    """For the epochs of one shape. They share their satellites, signals and frequencies."""

    _frequency_hz: Floats
    _units: Floats  # from the four observables as they are sent to those of an Epoch

    def __init__(self, shape: Shape, channels: GlonassChannels) -> None:
        self._plan, self._channels = Plan(shape), channels
        self._lock_start = np.where(self._plan.lock_bits > 4, _EXTENDED_LOCK_START, 0)
        self._stated_channels = b""
        self._own_channels: dict[int, int] = {}
        self._channel_changes = -1

    def read(self, messages: bytes) -> Cells:
        plan = self._plan
        integers = plan.gather.read(messages)
        if len(plan.channel_rows):
            self._learn_channels(integers[INFO].take(plan.channel_rows))
        if self._channel_changes != self._channels.changes:
            self._set_frequencies()

        measured = integers[:INFO]
        values = measured.astype(np.float64)
        values *= plan.scale
        values[measured == plan.missing] = np.nan
        code_ms, phase_ms, rate_m_s, range_ms, rough_ms, rough_rate_m_s = _SUMMED_ROWS(values)
        range_ms += rough_ms  # these are rows of `values`, whose first four become the whole observables
        code_ms += range_ms
        phase_ms += range_ms
        rate_m_s += rough_rate_m_s
        observables = values[:4] * self._units
        lock = integers[LOCK] + self._lock_start
        return Cells(
            sat=plan.sat,
            signal=plan.signal,
            frequency_hz=self._frequency_hz,
            code_m=observables[0],
            phase_cycles=observables[1],
            doppler_hz=observables[2],
            snr_dbhz=observables[3],
            half_cycle=integers[HALF_CYCLE],
            lock_least_s=_LOCK_LEAST_S.take(lock, mode="clip"),
            lock_below_s=_LOCK_BELOW_S.take(lock, mode="clip"),
        )

    def _learn_channels(self, stated: Ints) -> None:
        if stated.tobytes() != self._stated_channels:
            self._stated_channels = stated.tobytes()
            sats = self._plan.sat[self._plan.channel_rows]
            self._own_channels = {
                sat: value - tables.GLONASS_CHANNEL_OFFSET
                for sat, value in zip(sats.tolist(), stated.tolist(), strict=True)
                if value <= tables.MAX_CHANNEL_INFO
            }
            for sat, channel in self._own_channels.items():
                self._channels.set(sat, channel)
            self._channel_changes = -1

    def _set_frequencies(self) -> None:
        self._channel_changes = self._channels.changes
        # All streams share the table, and a wrong channel from one must not rescale the others' phases.
        channels = self._channels.overruled(self._own_channels)
        self._frequency_hz = hz = read_only(channels.frequency_hz(self._plan.sat, self._plan.signal))
        self._units = np.ones((4, len(hz)))
        self._units[0], self._units[1], self._units[2] = LIGHT_MILLISECOND_M, hz / 1000, hz / -LIGHT_M_S
