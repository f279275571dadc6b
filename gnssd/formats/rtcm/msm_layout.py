"""Where the fields of MSM4 to MSM7 lie.

The masks fix that, and they change only when a signal is gained or lost. So the places are worked out once
per set of masks, for all the messages of an epoch together.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.epoch import read_only
from gnssd.core.signals import System, cell_key, sat_id, sat_system
from gnssd.formats.rtcm import msm_tables as tables
from gnssd.formats.rtcm.bits import BitGather, Field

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
