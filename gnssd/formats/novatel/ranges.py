"""RANGE, and RANGECMP, which packs the same channels into 24 bytes each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_HALF_CYCLE, Epoch
from gnssd.core.records import Notice
from gnssd.core.signals import BAND_HZ, GlonassChannels, System, sat_system, signal_band
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.novatel.numbering import (
    CHANNEL_OFFSET,
    PHASE_SHIFT_CYCLES,
    SAT,
    SIGNAL,
    phase_shift_records,
)
from gnssd.formats.receiver.fields import read_rows
from gnssd.formats.receiver.tracking import Locks, learn_channels, unknown_satellites

_RANGE = np.dtype(
    [
        ("prn", "<u2"),
        ("channel", "<u2"),
        ("code_m", "<f8"),
        ("code_deviation", "V4"),
        ("adr_cycles", "<f8"),
        ("adr_deviation", "V4"),
        ("doppler_hz", "<f4"),
        ("snr_dbhz", "<f4"),
        ("lock_s", "<f4"),
        ("status", "<u4"),
    ]
)
_RANGECMP = np.dtype(
    [("status", "<u4"), ("doppler_code", "<u8"), ("adr", "<i4"), ("rest", "<u8")],
)
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED, _HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
_ROLL_CYCLES = 2**23
_LONGEST_LOCK_S = 65_535
_LARGEST_VALUE = 1e9  # a RINEX field holds no more with a minus sign


class Channels(NamedTuple):
    """A row per tracking channel. The accumulated Doppler range is minus RINEX's phase."""

    status: Ints
    prn: Ints
    channel: Ints | None
    code_m: Floats
    adr_cycles: Floats
    doppler_hz: Floats
    snr_dbhz: Floats
    lock_s: Floats


def read_range(body: bytes) -> Channels:
    rows = _rows(body, _RANGE)
    status, prn, channel = (rows[name].astype(np.int64) for name in Channels._fields[:3])
    with np.errstate(invalid="ignore"):  # the bytes may be a signalling NaN
        values = np.array([rows[name] for name in Channels._fields[3:]], np.float64)
        values[~(np.abs(values) < _LARGEST_VALUE)] = np.nan
    return Channels(status, prn, channel - CHANNEL_OFFSET, *values)


def read_rangecmp(body: bytes) -> Channels:
    rows = _rows(body, _RANGECMP)
    status, packed, rest = (rows[name].astype(np.int64) for name in ("status", "doppler_code", "rest"))
    prn, channel = rest >> 8 & 0xFF, rest >> 42 & 0x3F
    code_m = (packed >> 28 & 2**36 - 1) / 128
    # The code tells how often the phase has rolled over. That needs no GLONASS channel: the band's centre
    # is off by a twentieth of a roll at most.
    sat, signal = _cells(status, prn)
    adr_cycles = rows["adr"] / 256
    code_cycles = code_m * BAND_HZ[sat_system(sat), signal_band(signal)] / LIGHT_M_S
    adr_cycles -= _ROLL_CYCLES * np.round((code_cycles + adr_cycles) / _ROLL_CYCLES)
    return Channels(
        status=status,
        prn=prn,
        # Older receivers leave the field at zero, which would be channel -7.
        channel=channel - CHANNEL_OFFSET if channel[sat_system(sat) == System.GLONASS].any() else None,
        code_m=code_m,
        adr_cycles=np.where(code_m > 0, adr_cycles, np.nan),
        doppler_hz=(packed << 36 >> 36) / 256,
        snr_dbhz=(rest >> 37 & 0x1F) + 20.0,
        lock_s=(rest >> 16 & 2**21 - 1) / 32,
    )


class RangeDecoder:
    def __init__(self, channels: GlonassChannels) -> None:
        self._channels = channels
        self._locks = Locks(step_s=0.05, longest_s=_LONGEST_LOCK_S)
        self._signals: set[tuple[int, int]] = set()

    def phase_shifts(self, epoch: Epoch) -> list[StationInfo]:
        """What has been added to the phases, if this epoch brings a new signal."""
        has_phase = np.isfinite(epoch.phase_cycles)
        signals = set(
            zip(sat_system(epoch.sat[has_phase]).tolist(), epoch.signal[has_phase].tolist(), strict=True)
        )
        if signals <= self._signals:
            return []
        self._signals |= signals
        records = phase_shift_records(self._signals)
        return [StationInfo(phase_shifts=records)] if records else []

    def epoch(self, rows: Channels, time: GpsTime, *, steered: bool) -> Epoch | None:
        status = rows.status
        sat, signal = _cells(status, rows.prn)
        unsure = status & _PARITY_KNOWN == 0
        # Until its message is read, a GLONASS satellite is only known by its channel, which two share.
        sat[unsure & (sat_system(sat) == System.GLONASS)] = 0
        if rows.channel is not None:
            fdma = (sat_system(sat) == System.GLONASS) & np.isin(signal_band(signal), (1, 2))
            learn_channels(self._channels, sat[fdma], rows.channel[fdma])
        has_phase = (status & _PHASE_LOCKED > 0) & (rows.adr_cycles != 0)
        observed = Epoch(
            time=time,
            sat=sat,
            signal=signal,
            frequency_hz=self._channels.frequency_hz(sat, signal),
            code_m=np.where((status & _CODE_LOCKED > 0) & (rows.code_m > 0), rows.code_m, np.nan),
            phase_cycles=np.where(
                has_phase, PHASE_SHIFT_CYCLES[sat_system(sat), signal] - rows.adr_cycles, np.nan
            ),
            doppler_hz=np.where(has_phase, rows.doppler_hz, np.nan),
            snr_dbhz=rows.snr_dbhz,
            lli=unsure * LLI_HALF_CYCLE,
            clock_steered=steered,
        )
        return self._locks.epoch(observed, np.nan_to_num(rows.lock_s), status & _HALF_CYCLE_ADDED > 0)


def unknown_signals(rows: Channels) -> list[Notice]:
    sat, signal = _cells(rows.status, rows.prn)
    status = rows.status[(sat > 0) & (signal == 0)]
    systems = _system_and_type(rows.status)[0]
    # A GLONASS satellite has no slot at first, and the last system field is for L-band beams.
    strange = (sat == 0) & (rows.prn > np.where(systems == 1, 37, 0)) & (systems < 7)
    names = map("{} of system {}".format, rows.prn[strange], systems[strange])
    return unknown_satellites("the range log", names) + [
        Notice(
            "unknown_signal",
            f"the ranges have the unknown signal {kind} of system {system}, which is left out",
        )
        for system, kind in sorted(set(zip(*_system_and_type(status), strict=True)))
    ]


def _system_and_type(status: Ints) -> tuple[Ints, Ints]:
    return status >> 16 & 0x7, status >> 21 & 0x1F


def _cells(status: Ints, prn: Ints) -> tuple[Ints, Ints]:
    prn = np.where(prn < SAT.shape[1], prn, 0)
    system, kind = _system_and_type(status)
    return SAT[system, prn], SIGNAL[system, kind]


def _rows(body: bytes, row: np.dtype[np.void]) -> NDArray[np.void]:
    return read_rows(body, row, int.from_bytes(body[:4], "little"), start=4)
