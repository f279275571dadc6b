"""RXM-RAWX, and the RXM-RAW of receivers before the M8."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.signals import GlonassChannels, System, cell_key, is_geostationary, sat_system, signal_id
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.formats.receiver.fields import read_rows
from gnssd.formats.receiver.tracking import Locks
from gnssd.formats.ubx.numbering import CHANNEL_OFFSET, SAT, SAT_BY_PRN, SIGNAL

_RAWX_HEADER = struct.Struct("<dHbBBB2x")
_RAWX_ROW = np.dtype(
    [
        ("code_m", "<f8"),
        ("phase_cycles", "<f8"),
        ("doppler_hz", "<f4"),
        ("gnss", "u1"),
        ("sv", "u1"),
        ("signal", "u1"),
        ("channel", "u1"),
        ("lock_ms", "<u2"),
        ("snr_dbhz", "u1"),
        ("deviations", "V3"),
        ("tracking", "u1"),
        ("reserved", "V1"),
    ]
)
_RAW_HEADER = struct.Struct("<ihBx")
_RAW_ROW = np.dtype(
    [
        ("phase_cycles", "<f8"),
        ("code_m", "<f8"),
        ("doppler_hz", "<f4"),
        ("prn", "u1"),
        ("quality", "i1"),
        ("snr_dbhz", "i1"),
        ("lli", "u1"),
    ]
)
_LEAP_SECONDS_KNOWN = 1
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_VALID, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_LEAST_QUALITY = 4  # of RXM-RAW: below it, the code is not locked
_LOCK_SLACK_S = 0.05  # the lock time moves in steps, and the time tag jumps with the clock
_LARGEST_VALUE = 1e10  # no RINEX field holds more
_WEEK_LIMIT = 8192
_BDS_OPEN_SIGNALS = [signal_id(name) for name in ("2I", "7I", "6I")]


class Measurements(NamedTuple):
    epoch: Epoch | None  # None until the receiver tracks something and knows the week
    gps_minus_utc_s: int | None = None
    unknown_signals: frozenset[tuple[int, int]] = frozenset()  # gnssId and sigId
    unknown_satellites: frozenset[tuple[int, int]] = frozenset()  # gnssId and svId


def receiver_time(week: int, week_s: float) -> GpsTime | None:
    """None after a cold start, when the receiver counts from week 0."""
    # A tag just off the turn of the week may stay in the week on the other side.
    if not (-1 < week_s < WEEK_S + 1 and 0 <= week < _WEEK_LIMIT):
        raise FormatError(f"second {week_s:g} of week {week} is not a time")
    return GpsTime.from_week(week, week_s) if week else None


class MeasurementDecoder:
    def __init__(self, channels: GlonassChannels) -> None:
        self._channels = channels
        self._stated_channels = np.full(SAT.max() + 1, -1)
        self._locks = Locks(step_s=_LOCK_SLACK_S, longest_s=np.inf, tag_error_s=0)

    def read_rawx(self, payload: bytes) -> Measurements:
        week_s, week, leap_s, count, status, version = unpack_header(_RAWX_HEADER, payload)
        rows = read_rows(payload[_RAWX_HEADER.size :], _RAWX_ROW, count)
        if not count or not (time := receiver_time(week, week_s)):
            return Measurements(None)
        signal_number = rows["signal"] if version else np.zeros(count, np.uint8)
        sat, signal = SAT[rows["gnss"], rows["sv"]], SIGNAL[rows["gnss"], signal_number]
        unknown = signal == 0
        unknown_signals = zip(rows["gnss"][unknown].tolist(), signal_number[unknown].tolist(), strict=True)
        # A GLONASS satellite has no number until its almanac has come.
        strange = (sat == 0) & ~unknown & (rows["sv"] != 255)
        order = _order(
            sat, signal, (sat > 0) & ~unknown & (rows["tracking"] & (_CODE_VALID | _PHASE_VALID) > 0)
        )
        return Measurements(
            self._epoch(time, sat[order], signal[order], rows[order]) if len(order) else None,
            leap_s if status & _LEAP_SECONDS_KNOWN else None,
            frozenset(unknown_signals),
            frozenset(zip(rows["gnss"][strange].tolist(), rows["sv"][strange].tolist(), strict=True)),
        )

    def read_raw(self, payload: bytes) -> Measurements:
        week_ms, week, count = unpack_header(_RAW_HEADER, payload)
        rows = read_rows(payload[_RAW_HEADER.size :], _RAW_ROW, count)
        sat, signal = SAT_BY_PRN[rows["prn"]], np.full(count, signal_id("1C"))
        order = _order(sat, signal, (sat > 0) & (rows["quality"] >= _LEAST_QUALITY))
        if not len(order) or not (time := receiver_time(week, week_ms / 1000)):
            return Measurements(None)
        sat, signal, rows = sat[order], signal[order], rows[order]
        phase_cycles = _observed(rows["phase_cycles"])
        lli = (rows["lli"] & (LLI_LOST_LOCK | LLI_HALF_CYCLE)).astype(np.int64) * np.isfinite(phase_cycles)
        return Measurements(
            self._built(time, sat, signal, rows, _observed(rows["code_m"]), phase_cycles, lli)
        )

    def _epoch(self, time: GpsTime, sat: Ints, signal: Ints, rows: NDArray[np.void]) -> Epoch:
        self._learn_channels(sat, rows["channel"])
        tracking = rows["tracking"]
        code_m = _observed(rows["code_m"], tracking & _CODE_VALID > 0)
        phase_cycles = _observed(rows["phase_cycles"], tracking & _PHASE_VALID > 0)
        # These phases come half a cycle off those of BeiDou's other satellites. RTKLIB corrects them too.
        if (geostationary := is_geostationary(sat)).any():
            phase_cycles[geostationary & np.isin(signal, _BDS_OPEN_SIGNALS)] += 0.5
        tracked = np.isfinite(phase_cycles)
        lli = np.zeros(len(sat), np.int64)
        lli[tracked] = self._lli(time, cell_key(sat, signal)[tracked], rows[tracked])
        return self._built(time, sat, signal, rows, code_m, phase_cycles, lli)

    def _built(
        self,
        time: GpsTime,
        sat: Ints,
        signal: Ints,
        rows: NDArray[np.void],
        code_m: Floats,
        phase_cycles: Floats,
        lli: Ints,
    ) -> Epoch:
        return Epoch(
            time=time,
            sat=sat,
            signal=signal,
            frequency_hz=self._channels.frequency_hz(sat, signal),
            code_m=code_m,
            phase_cycles=phase_cycles,
            doppler_hz=_observed(rows["doppler_hz"]),
            snr_dbhz=_observed(rows["snr_dbhz"]),
            lli=lli,
            clock_steered=False,
        )

    def _learn_channels(self, sat: Ints, stated: NDArray[np.uint8]) -> None:
        for row in np.flatnonzero(
            (sat_system(sat) == System.GLONASS) & (self._stated_channels[sat] != stated)
        ):
            self._stated_channels[sat[row]] = stated[row]
            self._channels.set(int(sat[row]), int(stated[row]) - CHANNEL_OFFSET)

    def _lli(self, time: GpsTime, keys: Ints, rows: NDArray[np.void]) -> Ints:
        """The lock time stops at 64.5 s, so any longer gap counts as a loss of lock."""
        lock_s, subtracted = rows["lock_ms"] / 1000, rows["tracking"] & _HALF_CYCLE_SUBTRACTED > 0
        lost = self._locks.lost(time.seconds, keys, lock_s, subtracted) | (lock_s == 0)
        return np.asarray(lost * LLI_LOST_LOCK + (rows["tracking"] & _HALF_CYCLE_VALID == 0) * LLI_HALF_CYCLE)


def unpack_header(header: struct.Struct, payload: bytes) -> tuple[Any, ...]:
    if len(payload) < header.size:
        raise FormatError(f"it has {len(payload)} bytes, and needs at least {header.size}")
    return header.unpack_from(payload)


def _order(sat: Ints, signal: Ints, wanted: Bools) -> Ints:
    """The wanted rows as an Epoch has them: sorted, and without repeats."""
    rows = np.flatnonzero(wanted)
    return rows[np.unique(cell_key(sat, signal)[rows], return_index=True)[1]]


def _observed(values: NDArray[Any], valid: Bools | bool = True) -> Floats:
    with np.errstate(invalid="ignore"):  # the bytes may be a signalling NaN
        floats = values.astype(np.float64)
        return np.where(valid & (floats != 0) & (np.abs(floats) < _LARGEST_VALUE), floats, np.nan)
