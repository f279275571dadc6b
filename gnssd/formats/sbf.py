"""Decodes Septentrio Binary Format (SBF): MeasEpoch, navigation data, raw pages and ReceiverSetup.

Block numbers, layouts and flags are those of the SBF chapter in the receivers' Reference Guides.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_HALF_CYCLE, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import GlonassChannels, System, sat_id, sat_system, signal_id
from gnssd.core.station import StationInfo
from gnssd.core.time import MINUTE_S, WEEK_S, GpsTime
from gnssd.formats.receiver.reader import (
    BEIDOU,
    CHANNELS,
    FNAV,
    GPS,
    INAV,
    QZSS,
    Broadcast,
    Fields,
    Locks,
    ReceiverReader,
    Values,
    kepler,
    klobuchar,
    leap_statement,
    learn_channels,
    stated_time,
    text,
    unknown_satellites,
)
from gnssd.formats.receiver.reader import glonass as glonass_ephemeris
from gnssd.formats.rtcm.dating import ERA_S
from gnssd.formats.rtcm.ephemeris_fields import KeplerMessage
from gnssd.formats.subframes import beidou, galileo, glonass, gps
from gnssd.formats.subframes.pages import Bits

CHANNEL_OFFSET = 8  # FreqNr minus the GLONASS channel

# The first and the last SVID of a run, and the RINEX number of the first.
_SVIDS = (
    (System.GPS, 1, 37, 1),
    (System.GLONASS, 38, 61, 1),
    (System.GLONASS, 63, 68, 25),
    (System.GALILEO, 71, 106, 1),
    (System.SBAS, 120, 140, 20),
    (System.BEIDOU, 141, 180, 1),
    (System.QZSS, 181, 190, 1),
    (System.NAVIC, 191, 197, 1),
    (System.SBAS, 198, 215, 41),
    (System.NAVIC, 216, 222, 8),
    (System.BEIDOU, 223, 245, 41),
)
_SIGNALS = {
    System.GPS: {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    System.GLONASS: {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    System.GALILEO: {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    System.BEIDOU: {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    System.QZSS: {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
    System.SBAS: {24: "1C", 25: "5I"},
    System.NAVIC: {15: "5A", 36: "9A", 37: "1P"},
}


def _tables() -> tuple[Ints, Ints]:
    sats, signals = np.zeros(256, np.int64), np.zeros((len(System), 64), np.int64)
    for system, first, last, number in _SVIDS:
        sats[first : last + 1] = sat_id(system, number + np.arange(last + 1 - first))
    for system, names in _SIGNALS.items():
        signals[system, list(names)] = [signal_id(name) for name in names.values()]
    return sats, signals


SAT, SIGNAL = _tables()  # by SVID, and by system and signal number


_MEAS_EPOCH_HEADER = Fields("count,size1,size2,flags:B :2x")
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
        header = _MEAS_EPOCH_HEADER.read(body)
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
    place, first, second = _MEAS_EPOCH_HEADER.size, [], []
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


_CLOCK_AND_ORBIT = """
    toc_s:I af2,af1,af0,crs,delta_n:f m0:d cuc:f e:d cus:f sqrt_a:d toe_s:I
    cic:f omega0:d cis:f i0:d crc:f omega:d omega_dot,idot:f :2x toe_week:H
"""
_LNAV = Fields(
    "svid:B :3x l2_codes,accuracy_index,health,l2p_flag:B iodc:H iode,iode3,fit_flag:B :x tgd1_s:f"
    + _CLOCK_AND_ORBIT
)
_BEIDOU = Fields("svid:B :3x accuracy_index,health,iodc,iode:B :2x tgd1_s,tgd2_s:f" + _CLOCK_AND_ORBIT)
_GALILEO = Fields(
    """
    svid,source:B sqrt_a,m0,e,i0,omega,omega0:d omega_dot,idot,delta_n,cuc,cus,crc,crs,cic,cis:f
    toe_s,toc_s:I af2,af1:f af0:d toe_week:H :2x iode,flags:H :x sisa_e5a,sisa_e5b:B :x tgd1_s,tgd2_s:f
    """
)
_GLONASS = Fields(
    """
    svid,channel:B x_km,y_km,z_km:d x_km_s,y_km_s,z_km_s,x_km_s2,y_km_s2,z_km_s2,gamma,tau_s,delta_tau_s:f
    toe_s:I toe_week:H :2x age_days,bn:B tb_minutes:H
    """
)
_IONOSPHERE = Fields(":2x a0,a1,a2,a3,b0,b1,b2,b3:f")
_UTC = Fields(":19x present_s:b week,weekday:B later_s:b")

_DO_NOT_USE = -2e10
_SEMICIRCLES = "m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "idot"
_GALILEO_SOURCES = {2: (INAV, "sisa_e5b"), 16: (FNAV, "sisa_e5a")}
_GALILEO_FLAG_SHIFTS = {"e1": 0, "e5b": 4, "e5a": 8}


def decoders(leaps: LeapSeconds) -> dict[int, Callable[[bytes, GpsTime], list[Broadcast]]]:
    """The decoders of navigation blocks, by block number."""
    return {
        4002: _galileo,
        4004: partial(_glonass, leaps),
        4031: _utc,
        4081: lambda body, now: _kepler(BEIDOU, _BEIDOU.read(body), now),
        4095: partial(_lnav, QZSS),
        4120: partial(_ionosphere, System.BEIDOU),
        5891: partial(_lnav, GPS),
        5893: partial(_ionosphere, System.GPS),
        5894: _utc,
    }


def _kepler(kind: KeplerMessage, values: Values, now: GpsTime) -> list[Broadcast]:
    values |= {name: math.pi * values[name] for name in _SEMICIRCLES}
    values |= {name: 0.0 for name in ("tgd1_s", "tgd2_s") if values.get(name) == _DO_NOT_USE}
    return [kepler(kind, int(SAT[values["svid"]]), values, now)]


def _lnav(kind: KeplerMessage, body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _LNAV.read(body)
    is_one_issue = values["iode"] == values["iode3"] == values["iodc"] % 256
    return _kepler(kind, values, now) if is_one_issue else []


def _galileo(body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _GALILEO.read(body)
    if values["source"] not in _GALILEO_SOURCES:
        raise FormatError(f"source {values['source']} is neither I/NAV nor F/NAV")
    kind, accuracy = _GALILEO_SOURCES[values["source"]]
    for signal, shift in _GALILEO_FLAG_SHIFTS.items():
        if (flags := values["flags"] >> shift) & 1:  # the next three bits are known
            values |= {f"{signal}_invalid": flags >> 1 & 1, f"{signal}_health": flags >> 2 & 3}
    return _kepler(kind, values | {"accuracy_index": values[accuracy]}, now)


def _glonass(leaps: LeapSeconds, body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _GLONASS.read(body)
    if not (sat := int(SAT[values["svid"]])):  # its slot is not known yet
        return []
    values |= {name.replace("_km", "_m"): 1000 * value for name, value in values.items() if "_km" in name}
    values |= {"tb_s": MINUTE_S * values["tb_minutes"], "health": values["bn"] >> 2}
    toe = now.nearest(values["toe_week"] * WEEK_S + values["toe_s"], ERA_S)
    return [glonass_ephemeris(sat, values["channel"] - CHANNEL_OFFSET, values, toe, now, leaps)]


def _ionosphere(system: System, body: bytes, now: GpsTime) -> list[Broadcast]:
    return [klobuchar(system, list(_IONOSPHERE.read(body).values()), now)]


def _utc(body: bytes, _now: GpsTime) -> list[Broadcast]:
    return [leap_statement(_UTC.read(body))]


_FNAV = 4022
# By block number: the system, and the 32-bit words of a page.
_BLOCKS = {
    4017: (System.GPS, 10),
    _FNAV: (System.GALILEO, 8),
    4023: (System.GALILEO, 8),
    4026: (System.GLONASS, 3),
    4047: (System.BEIDOU, 10),
    4066: (System.QZSS, 10),
}
PAGE_BLOCKS = {
    number: Fields(f"svid,passed:B :2x channel:B :x page:{4 * words}s")
    for number, (_, words) in _BLOCKS.items()
}


class PageDecoder:
    def __init__(self, leaps: LeapSeconds) -> None:
        self._lnav, self._inav, self._fnav = cache(gps.Lnav), cache(galileo.Inav), cache(galileo.Fnav)
        self._beidou = cache(beidou.collector)
        self._strings = cache(lambda sat: glonass.Strings(sat, leaps))

    def read(self, number: int, body: bytes, now: GpsTime) -> Sequence[Broadcast]:
        values, (system, count) = PAGE_BLOCKS[number].read(body), _BLOCKS[number]
        sat = int(SAT[values["svid"]])
        # The receiver also sends the pages that fail its check, as those of any low satellite do.
        if not values["passed"] or not sat or sat_system(sat) != system:
            return []
        words = struct.unpack(f"<{count}I", values["page"])
        if system in (System.GPS, System.QZSS):
            return self._lnav(sat).add(gps.subframe([word >> 6 for word in words]), now)
        bits = Bits.joined(*(Bits(word, 32) for word in words))
        if system is System.BEIDOU:
            page = beidou.checked_subframe([bits.at(30 * n, 30) for n in range(10)])
            return self._beidou(sat).add(page, now)
        if number == _FNAV:
            return self._fnav(sat).add(bits, now)
        if system is System.GALILEO:
            return self._inav(sat).add(bits.cut(0, 114), bits.cut(114, 120), now)
        if (channel := values["channel"] - CHANNEL_OFFSET) not in CHANNELS:
            raise FormatError(f"{channel} is not a frequency channel")
        return self._strings(sat).add(bits.cut(0, glonass.STRING_BITS), channel, None, now)


_SETUP = Fields(
    """
    :2x marker_name:60s marker_number,observer:20s agency:40s
    receiver_serial,receiver_type,receiver_firmware,antenna_serial,antenna:20s up,east,north:f
    """
)
# Later revisions add these. The position between them is left out: by default it is the receiver's own fix.
_ADDED = Fields(":60x product:40s :32x country:3s")
_FACTORY_TEXTS = "", "Unknown", "SEPT"
_RADOME_COLUMN = 16
_LONGEST_OFFSET_M = 1000


def read_setup(body: bytes) -> StationInfo:
    values = _SETUP.read(body)
    enu_m = east, north, up = [round(values.pop(axis), 4) for axis in ("east", "north", "up")]
    if not all(abs(offset_m) <= _LONGEST_OFFSET_M for offset_m in enu_m):
        raise FormatError("the antenna's offset from the marker is impossible")
    values |= _ADDED.read(body[_SETUP.size :].ljust(_ADDED.size, b"\0"))
    texts = {name: stated for name, field in values.items() if (stated := text(field)) not in _FACTORY_TEXTS}
    antenna, product, country = (texts.get(name, "") for name in ("antenna", "product", "country"))
    return StationInfo(
        marker_name=texts.get("marker_name"),
        marker_number=texts.get("marker_number"),
        country=country.upper() if len(country) == 3 and country.isalpha() else None,
        observer=texts.get("observer"),
        agency=texts.get("agency"),
        antenna_enu_m=(east, north, up) if any(enu_m) else None,
        antenna_type=antenna[:_RADOME_COLUMN].strip() or None,
        antenna_radome=antenna[_RADOME_COLUMN:].strip() or None,
        antenna_serial=texts.get("antenna_serial"),
        # The IGS's name follows the product. The other field may only name the board.
        receiver_type=f"SEPT {product.upper()}"[:20] if product else texts.get("receiver_type"),
        receiver_firmware=texts.get("receiver_firmware"),
        receiver_serial=texts.get("receiver_serial"),
    )


_HEADER = Fields(":4x id:H :2x week_ms:I week:H")
_MEAS_EPOCH, _MEAS3_RANGES, _RECEIVER_SETUP = 4027, 4109, 5902
# With PVTCartesian, PVTGeodetic and ReceiverTime. The time of a navigation block may be hours old.
_CURRENT = {_MEAS_EPOCH, _MEAS3_RANGES, 4006, 4007, 5914}
_ADVICE = (
    "the receiver sends Meas3, which gnssd does not read: enable MeasEpoch, "
    'for example with "setSBFOutput, Stream1, COM1, +MeasEpoch, sec1"'
)


class SbfReader(ReceiverReader):
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels) -> None:
        super().__init__(leaps, channels, _ADVICE)
        self._measurements = MeasurementDecoder(channels)
        self._decoders = decoders(leaps)
        self._pages = PageDecoder(leaps)

    def read(self, frame: bytes) -> list[Record]:
        """A whole block with a good checksum. Raises FormatError if its content is impossible."""
        header, body = _HEADER.read(frame), frame[_HEADER.size :]
        number = header["id"] & 0x1FFF  # without the revision
        if number == _RECEIVER_SETUP:
            return [read_setup(body)]
        self._has_plain |= number == _MEAS_EPOCH
        if header["week"] == 0xFFFF or header["week_ms"] == 0xFFFFFFFF:  # not known yet
            return []
        time = stated_time(header["week"], header["week_ms"])
        records = self._read_dated(number, body, time)
        if number in _CURRENT:
            self.time = time
        return records

    def _read_dated(self, number: int, body: bytes, time: GpsTime) -> list[Record]:
        if number == _MEAS_EPOCH:
            epoch, notices = self._measurements.read(body, time)
            return self._once(*notices) + ([epoch] if epoch else [])
        if number == _MEAS3_RANGES:
            return self._on_packed()
        if number in self._decoders:
            return self._on_broadcast(self._decoders[number](body, time), time)
        if number in PAGE_BLOCKS:
            try:
                return self._on_broadcast(self._pages.read(number, body, time), time)
            except FormatError as error:
                return [Notice("bad_subframe", f"navigation message in SBF block {number}: {error}")]
        return []
