"""Decodes NovAtel binary logs: RANGE, RANGECMP, ephemerides, Klobuchar sets and leap seconds.

Message IDs, layouts and status bits are those of the OEM7 Commands and Logs Reference Manual.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Floats, Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.epoch import LLI_HALF_CYCLE, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import (
    BAND_HZ,
    SIGNAL_LIMIT,
    GlonassChannels,
    System,
    sat_id,
    sat_system,
    signal_band,
    signal_id,
    signal_name,
)
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, MINUTE_S, GpsTime
from gnssd.formats.receiver.reader import (
    BEIDOU,
    FNAV,
    GPS,
    INAV,
    QZSS,
    Broadcast,
    Fields,
    Locks,
    ReceiverReader,
    Values,
    accuracy_index,
    glonass,
    kepler,
    klobuchar,
    leap_statement,
    learn_channels,
    read_rows,
    stated_time,
    text,
    unknown_satellites,
)
from gnssd.formats.rtcm.ephemeris_fields import KeplerMessage
from gnssd.formats.rtcm.observations import TimeTag
from gnssd.formats.subframes import gps
from gnssd.formats.subframes.pages import Bits

CHANNEL_OFFSET = 7  # the frequency number minus the GLONASS channel

# In the order of the tracking status's system field: the PRNs, what they lose to become RINEX numbers,
# and the signals by their type.
_SYSTEMS = {
    System.GPS: (range(1, 33), 0, {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"}),
    System.GLONASS: (range(38, 65), 37, {0: "1C", 1: "2C", 5: "2P", 6: "3Q"}),
    System.SBAS: (range(120, 159), 100, {0: "1C", 6: "5I"}),
    System.GALILEO: (range(1, 37), 0, {2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"}),
    System.BEIDOU: (
        range(1, 64),
        0,
        {0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D"},
    ),
    System.QZSS: (
        range(193, 203),
        192,
        {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 24: "1E", 27: "6L", 28: "6S"},
    ),
    System.NAVIC: (range(1, 15), 0, {0: "5A"}),
}
# A receiver gives each signal's phase as it is broadcast. RINEX and MSM want those of one band aligned,
# by these cycles (RINEX 3.04, table A23). A signal that is alone in its band needs none.
_PHASE_SHIFTS = {
    System.GPS: {"1L": 0.25, "2S": -0.25},
    System.GLONASS: {"2P": 0.25},
    System.GALILEO: {"6C": -0.5},
    System.QZSS: {"1L": 0.25},
}
_FIELDS = {system: field for field, system in enumerate(_SYSTEMS)}
_PRN_LIMIT = 256
_L1CB_PRNS = {203: 196, 204: 197, 205: 200, 206: 201}  # QZSS sends L1C/B under a second PRN


def _tables() -> tuple[Ints, Ints]:
    sats, signals = np.zeros((8, _PRN_LIMIT), np.int64), np.zeros((8, 32), np.int64)
    for field, (system, (prns, offset, names)) in enumerate(_SYSTEMS.items()):
        sats[field, prns] = sat_id(system, np.array(prns) - offset)
        signals[field, list(names)] = [signal_id(name) for name in names.values()]
    qzss = sats[_FIELDS[System.QZSS]]
    qzss[list(_L1CB_PRNS)] = qzss[list(_L1CB_PRNS.values())]
    return sats, signals


SAT, SIGNAL = _tables()  # by the system field and the PRN, and by the system field and the signal type


def _shifts() -> Floats:
    cycles = np.zeros((len(System), SIGNAL_LIMIT))
    for system, shifts in _PHASE_SHIFTS.items():
        cycles[system, [signal_id(name) for name in shifts]] = list(shifts.values())
    return cycles


PHASE_SHIFT_CYCLES = _shifts()  # by system and signal


def phase_shift_records(signals: Iterable[tuple[int, int]]) -> tuple[str, ...]:
    """RINEX's SYS / PHASE SHIFT for these systems and signals, or none if no phase of them is shifted."""
    shifts = {f"{System(s).letter} L{signal_name(n)}": PHASE_SHIFT_CYCLES[s, n] for s, n in sorted(signals)}
    records = (f"{name} {cycles:8.5f}" if cycles else name for name, cycles in shifts.items())
    return tuple(records) if any(shifts.values()) else ()


def sat_of(system: System, prn: int) -> int:
    return int(SAT[_FIELDS[system], prn]) if prn < _PRN_LIMIT else 0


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


_RAW_EPHEMERIS = Fields("prn:I :8x pages:90s")
_RAW_GPS_SUBFRAME = Fields(":4x prn:I :4x pages:30s")
_RAW_QZSS_SUBFRAME = Fields("prn:I :4x pages:30s")
_SUBFRAME_BYTES = 30

_LNAV = """
    prn:I :8x health,iode,iode3,toe_week:I :4x toe_s,a_m,delta_n,m0,e,omega,cuc,cus,crc,crs,cic,cis:d
    i0,idot,omega0,omega_dot:d iodc:I toc_s,tgd1_s,af0,af1,af2:d :12x variance_m2:d
"""
_GPS, _QZSS = Fields(_LNAV), Fields(_LNAV + "fit_flag:B")
_BEIDOU = Fields(
    """
    prn,toe_week:I accuracy_m:d health:I tgd1_s,tgd2_s:d iodc,toc_s:I af0,af1,af2:d iode,toe_s:I
    sqrt_a,e,omega,delta_n,m0,omega0,omega_dot,i0,idot,cuc,cus,crc,crs,cic,cis:d
    """
)
_GALILEO_ORBIT = """
    iode:H accuracy_index:B :x toe_s,toc_s:I m0,delta_n,e,sqrt_a,i0,idot,omega0,omega,omega_dot:d
    cuc,cus,crc,crs,cic,cis,af0,af1,af2,tgd1_s:d
"""
_INAV = Fields(f"prn:I e5b_health,e5b_invalid:B :2x e1_health,e1_invalid:B :2x {_GALILEO_ORBIT} tgd2_s:d")
_FNAV = Fields(f"prn:I e5a_health,e5a_invalid:B :2x {_GALILEO_ORBIT}")
_GALILEO_BOTH = Fields(
    """
    prn,has_FNAV,has_INAV:I e1_health,e5a_health,e5b_health,e1_invalid,e5a_invalid,e5b_invalid:B
    accuracy_index:B :x iode,toe_s:I
    sqrt_a,delta_n,m0,e,omega,cuc,cus,crc,crs,cic,cis,i0,idot,omega0,omega_dot:d
    FNAV,INAV:28s tgd1_s,tgd2_s:d
    """
)
_GALILEO_CLOCK = Fields("toc_s:I af0,af1,af2:d")
_GLONASS = Fields(
    """
    prn,channel:H :2x toe_week:H toe_ms:I :8x tb,flags:I x_m,y_m,z_m,x_m_s,y_m_s,z_m_s:d
    x_m_s2,y_m_s2,z_m_s2,tau_s,delta_tau_s,gamma:d tk_s:I :8x age_days:I
    """
)
_LEAST_BAD_FLAGS = 4
_KLOBUCHAR = "a0,a1,a2,a3,b0,b1,b2,b3:d"
_IONOSPHERE, _BEIDOU_IONOSPHERE = Fields(_KLOBUCHAR), Fields(":4x " + _KLOBUCHAR)
_UTC = Fields(":88x week,weekday:I present_s,later_s:i")


def decoders(leaps: LeapSeconds) -> dict[int, Callable[[bytes, GpsTime], Sequence[Broadcast]]]:
    """The decoders of navigation logs, by message ID."""
    subframes = partial(_subframes, cache(gps.Lnav))
    return {
        7: partial(_lnav, GPS, _GPS),
        8: partial(_ionosphere_and_utc, System.GPS),
        25: partial(subframes, System.GPS, _RAW_GPS_SUBFRAME),
        41: partial(subframes, System.GPS, _RAW_EPHEMERIS),
        723: partial(_glonass, leaps),
        1122: _galileo_both,
        1309: lambda body, now: _kepler(INAV, _INAV.read(body), now),
        1310: lambda body, now: _kepler(FNAV, _FNAV.read(body), now),
        1330: partial(subframes, System.QZSS, _RAW_QZSS_SUBFRAME),
        1331: partial(subframes, System.QZSS, _RAW_EPHEMERIS),
        1336: partial(_lnav, QZSS, _QZSS),
        1347: partial(_ionosphere_and_utc, System.QZSS),
        1590: partial(_ionosphere, System.BEIDOU, _BEIDOU_IONOSPHERE),
        1696: _beidou,
    }


def _subframes(
    collector: Callable[[int], gps.Lnav], system: System, fields: Fields, body: bytes, now: GpsTime
) -> list[Broadcast]:
    """The receiver has checked and removed their parity."""
    values = fields.read(body)
    if not (sat := sat_of(system, values["prn"])):
        raise FormatError(f"{values['prn']} is not a satellite of {system.name}")
    bits, length = Bits(int.from_bytes(values["pages"]), 8 * len(values["pages"])), 8 * _SUBFRAME_BYTES
    pages = (bits.cut(start, length) for start in range(0, bits.length, length))
    return [item for page in pages for item in collector(sat).add(page, now)]


def _kepler(kind: KeplerMessage, values: Values, now: GpsTime) -> list[Broadcast]:
    return [kepler(kind, sat_of(kind.system, values["prn"]), values, now)]


def _lnav(kind: KeplerMessage, fields: Fields, body: bytes, now: GpsTime) -> list[Broadcast]:
    values = fields.read(body)
    if not values["iode"] == values["iode3"] == values["iodc"] % 256:
        return []
    values["sqrt_a"] = math.sqrt(max(values["a_m"], 0))
    values["accuracy_index"] = accuracy_index(kind, math.sqrt(abs(values["variance_m2"])))
    return _kepler(kind, values, now)


def _beidou(body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _BEIDOU.read(body)
    values["accuracy_index"] = accuracy_index(BEIDOU, values["accuracy_m"])
    return _kepler(BEIDOU, values, now)


def _galileo_both(body: bytes, now: GpsTime) -> list[Broadcast]:
    """GALEPHEMERIS has one orbit, and a clock for each message that was received."""
    values = _GALILEO_BOTH.read(body)
    return [
        ephemeris
        for kind in (INAV, FNAV)
        if values[f"has_{kind.message}"]
        for ephemeris in _kepler(kind, values | _GALILEO_CLOCK.read(values[kind.message]), now)
    ]


def _glonass(leaps: LeapSeconds, body: bytes, _now: GpsTime) -> list[Broadcast]:
    values = _GLONASS.read(body)
    if not (sat := sat_of(System.GLONASS, values["prn"])):  # its slot is not known yet
        return []
    values |= {"tb_s": 15 * MINUTE_S * values["tb"], "health": values["flags"] >= _LEAST_BAD_FLAGS}
    toe = stated_time(values["toe_week"], values["toe_ms"])
    sent = TimeTag.of_moscow_day(1000 * (values["tk_s"] % DAY_S)).near(toe, leaps)
    return [glonass(sat, values["channel"] - CHANNEL_OFFSET, values, toe, sent, leaps)]


def _ionosphere(system: System, fields: Fields, body: bytes, now: GpsTime) -> list[Broadcast]:
    return [klobuchar(system, list(fields.read(body).values()), now)]


def _ionosphere_and_utc(system: System, body: bytes, now: GpsTime) -> list[Broadcast]:
    leap = leap_statement(_UTC.read(body))
    # Days count from 1, so a zero means that no satellite has sent the page yet.
    return _ionosphere(system, _IONOSPHERE, body, now) + ([leap] if leap.weekday else [])


_LONG_HEADER = b"\xaa\x44\x12"  # only inertial logs have the short one
_HEADER = Fields(":3x size:B id:H type:B :6x time_status:B week:H week_ms,receiver_status:I")
_RESPONSE, _SECOND_ANTENNA = 0x80, 0x01
_COARSE, _SATELLITE_TIME = 100, 200  # before the first, the time is a guess or about to be stepped
_STEERING_OFF = 1 << 21
_VERSION = 37
_RANGES = {43: read_range, 140: read_rangecmp}
_PACKED_RANGES = 1273, 2050, 2537
_FIRST_COMPONENT = Fields(":24x serial,hardware,firmware:16s")
_ADVICE = (
    "the receiver sends RANGECMP2, RANGECMP4 or RANGECMP5, which gnssd does not read: "
    'enable RANGE, for example with "LOG RANGEB ONTIME 1"'
)


class NovatelReader(ReceiverReader):
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels) -> None:
        super().__init__(leaps, channels, _ADVICE)
        self._ranges = RangeDecoder(channels)
        self._decoders = decoders(leaps)
        self._last_epoch: GpsTime | None = None

    def read(self, frame: bytes) -> list[Record]:
        """A whole log with a good checksum. Raises FormatError if its content is impossible."""
        if not frame.startswith(_LONG_HEADER):
            return []
        header = _HEADER.read(frame)
        number, body = header["id"], frame[header["size"] : -4]
        if header["type"] & _RESPONSE or (number in _RANGES and header["type"] & _SECOND_ANTENNA):
            return []
        if number == _VERSION:
            return [_read_version(body)]
        self._has_plain |= number in _RANGES
        if header["time_status"] < _COARSE or not header["week"]:
            return []
        time = stated_time(header["week"], header["week_ms"])
        if number in self._decoders:
            return self._on_broadcast(self._decoders[number](body, time), time)
        records = self._on_packed() if number in _PACKED_RANGES else []
        # RANGE and RANGECMP may both be on.
        if number in _RANGES and time != self._last_epoch:
            rows, steered = _RANGES[number](body), not header["receiver_status"] & _STEERING_OFF
            epoch, self._last_epoch = self._ranges.epoch(rows, time, steered=steered), time
            records += self._once(*unknown_signals(rows))
            records += [*self._ranges.phase_shifts(epoch), epoch] if epoch else []
        # Logs of what a satellite sent, or of a past event, have that time.
        if header["time_status"] != _SATELLITE_TIME and (
            number in _RANGES or not self.time or time > self.time
        ):
            self.time = time
        return records


def _read_version(body: bytes) -> StationInfo:
    """The first component is the receiver's card. Its hardware version reads like OEM729-2.01."""
    serial, hardware, firmware = map(text, _FIRST_COMPONENT.read(body).values())
    return StationInfo(
        receiver_type=f"NOV {hardware.partition('-')[0]}".strip(),
        receiver_firmware=firmware or None,
        receiver_serial=serial or None,
    )
