"""MeasEpoch: a type-1 sub-block for each satellite, and after it the other signals as differences from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_HALF_CYCLE, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, sat_system, signal_id
from gnssd.core.time import GpsTime
from gnssd.formats.receiver.fields import Fields
from gnssd.formats.receiver.tracking import Locks, learn_channels, unknown_satellites
from gnssd.formats.sbf.numbering import CHANNEL_OFFSET, SAT, SIGNAL

_HEADER = Fields("count,size1,size2,flags:B :2x")
_TYPE1 = np.dtype(
    [
        ("receiver_channel", "u1"),
        ("type", "u1"),
        ("svid", "u1"),
        ("code_high", "u1"),
        ("code_low", "<u4"),
        ("doppler", "<i4"),
        ("carrier_low", "<u2"),
        ("carrier_high", "i1"),
        ("cn0", "u1"),
        ("lock_s", "<u2"),
        ("info", "u1"),
        ("followers", "u1"),
    ]
)
_TYPE2 = np.dtype(
    [
        ("type", "u1"),
        ("lock_s", "u1"),
        ("cn0", "u1"),
        ("offsets_high", "i1"),
        ("carrier_high", "i1"),
        ("info", "u1"),
        ("code_low", "<u2"),
        ("carrier_low", "<u2"),
        ("doppler_low", "<u2"),
    ]
)
_STEERED, _E6B, _SCRAMBLED = 0x08, 0x40, 0x80
_HALF_CYCLE = 0x04
_NAMELESS_SVIDS = {0, 62, *range(107, 120)}  # none, GLONASS before its slot is known, and L-band beams
_EXTENDED = 31  # the signal's number is then in the info byte, from 32
_GPS_P_SIGNALS, _FDMA_SIGNALS, _E6_SIGNAL = (1, 2), (8, 9, 10, 11), 19
_SCRAMBLED_NOTICE = Notice(
    "unread_observations", "MeasEpoch is scrambled: the receiver lacks the permission for raw measurements"
)


class Measurements(NamedTuple):
    epoch: Epoch | None
    notices: list[Notice]


class MeasurementDecoder:
    def __init__(self, channels: GlonassChannels) -> None:
        self._channels = channels
        self._locks = Locks(step_s=1, longest_s=254)  # a signal may move from type 1 to type 2

    def read(self, body: bytes, time: GpsTime) -> Measurements:
        header = _HEADER.read(body)
        if header["flags"] & _SCRAMBLED:
            return Measurements(None, [_SCRAMBLED_NOTICE])
        first, second = _sub_blocks(body, header["count"], header["size1"], header["size2"])
        # The rows are all of type 1 and then all of type 2, each with the type-1 row that it builds on.
        count = len(first["svid"])
        base = np.concatenate([np.arange(count), np.repeat(np.arange(count), first["followers"])])
        both = {name: np.concatenate([first[name], second[name]]) for name in first.keys() & second.keys()}

        sat, number = SAT[first["svid"]][base], both["type"] & 0x1F
        number = np.where(number == _EXTENDED, 32 + (both["info"] >> 3), number)
        signal = SIGNAL[sat_system(sat), number]
        if header["flags"] & _E6B:
            signal[(number == _E6_SIGNAL) & (signal > 0)] = signal_id("6B")
        fdma = np.isin(number[:count], _FDMA_SIGNALS)
        learn_channels(self._channels, sat[:count][fdma], (first["info"][fdma] >> 3) - CHANNEL_OFFSET)
        frequency_hz = self._channels.frequency_hz(sat, signal)

        code_m, doppler_hz = _code_and_doppler(first, second, base, frequency_hz)
        carrier_cycles = _joined(both["carrier_high"], both["carrier_low"], absent=-128) / 1000
        carrier_cycles[np.concatenate([first["lock_s"] == 0xFFFF, second["lock_s"] == 0xFF])] = np.nan
        snr_dbhz = both["cn0"] / 4 + np.where(np.isin(number, _GPS_P_SIGNALS), 0, 10)
        rows = Epoch(
            time=time,
            sat=np.where(both["type"] >> 5 == 0, sat, 0),  # of the main antenna
            signal=signal,
            frequency_hz=frequency_hz,
            code_m=code_m,
            phase_cycles=code_m * frequency_hz / LIGHT_M_S + carrier_cycles,
            doppler_hz=doppler_hz,
            snr_dbhz=np.where(both["cn0"] == 0xFF, np.nan, snr_dbhz),
            lli=(both["info"] & _HALF_CYCLE > 0) * LLI_HALF_CYCLE,
            clock_steered=bool(header["flags"] & _STEERED),
        )
        notices = [
            Notice("unknown_signal", f"MeasEpoch has the unknown signal {unknown}, which is left out")
            for unknown in np.unique(number[(sat > 0) & (signal == 0)])
        ]
        strange = first["svid"][sat[:count] == 0].tolist()
        notices += unknown_satellites("MeasEpoch", set(strange) - _NAMELESS_SVIDS)
        return Measurements(self._locks.epoch(rows, both["lock_s"].astype(float)), notices)


def _sub_blocks(body: bytes, count: int, size1: int, size2: int) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """The columns of the type-1 and of the type-2 sub-blocks."""
    place, first, second = _HEADER.size, [], []
    for _ in range(count):
        if size1 < _TYPE1.itemsize or place + size1 > len(body):
            raise FormatError(f"it does not hold the {count} satellites that it announces")
        first.append(body[place : place + _TYPE1.itemsize])
        followers, start = first[-1][-1], place + size1
        place = start + followers * size2
        if (followers and size2 < _TYPE2.itemsize) or place > len(body):
            raise FormatError(f"it does not hold the {followers + 1} signals that a satellite announces")
        second += [body[start + n * size2 : start + n * size2 + _TYPE2.itemsize] for n in range(followers)]
    return _columns(first, _TYPE1), _columns(second, _TYPE2)


def _columns(sub_blocks: list[bytes], row: np.dtype[np.void]) -> dict[str, Ints]:
    rows = np.frombuffer(b"".join(sub_blocks), row)
    return {name: rows[name].astype(np.int64) for name in row.names or ()}


def _code_and_doppler(
    first: dict[str, Ints], second: dict[str, Ints], base: Ints, frequency_hz: Floats
) -> tuple[Floats, Floats]:
    code_mm = (first["code_high"] & 0xF) << 32 | first["code_low"]
    code_m = np.where(code_mm > 0, code_mm / 1000, np.nan)[base]
    doppler_hz = np.where(first["doppler"] > -(2**31), first["doppler"] / 10_000, np.nan)[base]
    others, high = slice(len(code_mm), None), second["offsets_high"]
    code_m[others] += _joined((high & 3) - (high & 4), second["code_low"], absent=-4) / 1000
    doppler_hz[others] *= frequency_hz[others] / frequency_hz[base[others]]
    doppler_hz[others] += _joined(high >> 3, second["doppler_low"], absent=-16) / 10_000
    return code_m, doppler_hz


def _joined(high: Ints, low: Ints, absent: int) -> Floats:
    """A signed high part and 16 low bits. The least value means "do not use"."""
    return np.where((high == absent) & (low == 0), np.nan, high * 65_536 + low)
