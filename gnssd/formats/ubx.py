"""Decodes u-blox UBX: RXM-RAWX and RXM-RAW, RXM-SFRBX and RXM-SFRB, the receiver's type and its time.

Layouts and flags are those of u-blox's Interface Descriptions. RXM-RAW and RXM-SFRB are from before the M8.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, OnceOnly, Record
from gnssd.core.signals import (
    GlonassChannels,
    System,
    cell_key,
    is_geostationary,
    sat_id,
    sat_name,
    sat_system,
    signal_id,
    signal_name,
)
from gnssd.core.station import StationInfo
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.formats.receiver.reader import CHANNELS, WEEK_LIMIT, Locks, read_rows, text, unknown_satellites
from gnssd.formats.subframes import beidou, galileo, glonass, gps
from gnssd.formats.subframes.pages import Bits, LeapStatement, RepeatFilter

CHANNEL_OFFSET = 7  # freqId minus the GLONASS channel

# By gnssId: the system, its svIds, what they lose to become RINEX numbers, and its signals by sigId.
_SYSTEMS = {
    0: (System.GPS, range(1, 33), 0, {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: (System.SBAS, range(120, 159), 100, {0: "1C"}),
    2: (
        System.GALILEO,
        range(1, 37),
        0,
        {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    ),
    3: (
        System.BEIDOU,
        range(1, 64),
        0,
        {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I"},
    ),
    5: (System.QZSS, range(1, 11), 0, {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: (System.GLONASS, range(1, 33), 0, {0: "1C", 2: "2C"}),
    7: (System.NAVIC, range(1, 15), 0, {0: "5A"}),
}


def _tables() -> tuple[Ints, Ints]:
    sats, signals = np.zeros((2, 256, 256), np.int64)
    for gnss, (system, numbers, offset, names) in _SYSTEMS.items():
        sats[gnss, numbers] = sat_id(system, np.array(numbers) - offset)
        signals[gnss, list(names)] = [signal_id(name) for name in names.values()]
    return sats, signals


SAT, SIGNAL = _tables()  # by gnssId and svId, and by gnssId and sigId
SAT_BY_PRN: Ints = SAT[0] + SAT[1]  # receivers before the M8 know only GPS and SBAS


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
_BDS_OPEN_SIGNALS = [signal_id(name) for name in ("2I", "7I", "6I")]


class Measurements(NamedTuple):
    epoch: Epoch | None  # None until the receiver tracks something and knows the week
    gps_minus_utc_s: int | None = None
    unknown_signals: frozenset[tuple[int, int]] = frozenset()  # gnssId and sigId
    unknown_satellites: frozenset[tuple[int, int]] = frozenset()  # gnssId and svId


def receiver_time(week: int, week_s: float) -> GpsTime | None:
    """The receiver's time, or None after a cold start, when it counts from week 0."""
    # A tag just off the turn of the week may stay in the week on the other side.
    if not (-1 < week_s < WEEK_S + 1 and 0 <= week < WEEK_LIMIT):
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


_SFRBX_HEADER = struct.Struct("<5B3x")
_SFRB = struct.Struct("<xB10I")
# The signals that carry each message. Early firmware calls them all by the first.
_MESSAGES = {
    System.GPS: {"1C": "LNAV"},
    System.QZSS: {"1C": "LNAV", "1E": "LNAV"},
    System.GALILEO: {"1C": "INAV", "1B": "INAV", "7I": "INAV", "5I": "FNAV"},
    System.BEIDOU: {"2I": "D1", "7I": "D1", "6I": "D1"},
    System.GLONASS: {"1C": "FDMA", "2C": "FDMA"},
}
_WORDS = {"LNAV": 10, "INAV": 8, "FNAV": 8, "D1": 10, "FDMA": 4}


class Subframe(NamedTuple):
    sat: int
    message: str
    words: Sequence[int]
    channel: int = 0
    has_parity: bool = True


def read_sfrbx(payload: bytes) -> Subframe | None:
    """Decodes RXM-SFRBX. None for a message that gnssd has no use for, such as CNAV or SBAS."""
    gnss, sv, signal, channel, count = unpack_header(_SFRBX_HEADER, payload)
    if len(payload) != _SFRBX_HEADER.size + 4 * count:
        raise FormatError(f"{len(payload)} bytes are not the {count} words that it announces")
    words = struct.unpack_from(f"<{count}I", payload, _SFRBX_HEADER.size)
    sat = int(SAT[gnss, sv])
    message = _MESSAGES.get(System(sat_system(sat)), {}).get(signal_name(int(SIGNAL[gnss, signal])))
    if not sat or not message or count < _WORDS[message]:
        return None
    if message == "LNAV" and words[0] >> 24 == gps.PREAMBLE:  # CNAV, whose words are full
        return None
    return Subframe(sat, message, words[: _WORDS[message]], channel - CHANNEL_OFFSET)


def read_sfrb(payload: bytes) -> Subframe | None:
    prn, *words = unpack_header(_SFRB, payload)
    sat = int(SAT_BY_PRN[prn])
    return Subframe(sat, "LNAV", words, has_parity=False) if sat and sat_system(sat) == System.GPS else None


class NavigationDecoder:
    def __init__(self, leaps: LeapSeconds) -> None:
        self._repeats = RepeatFilter(leaps)
        # Each satellite has a collector of its own, made when it is first heard.
        self._lnav, self._inav, self._fnav = cache(gps.Lnav), cache(galileo.Inav), cache(galileo.Fnav)
        self._beidou = cache(beidou.collector)
        self._strings = cache(lambda sat: glonass.Strings(sat, leaps))

    def read(self, subframe: Subframe, now: GpsTime) -> list[Record]:
        try:
            return [record for item in self._decode(subframe, now) for record in self._repeats.of(item, now)]
        except FormatError as error:
            return [Notice("bad_subframe", f"navigation message of {sat_name(subframe.sat)}: {error}")]

    def _decode(self, subframe: Subframe, now: GpsTime) -> Sequence[Ephemeris | KlobucharSet | LeapStatement]:
        sat, message, words, channel, has_parity = subframe
        if message == "LNAV":
            return self._lnav(sat).add(
                gps.checked_subframe(words) if has_parity else gps.subframe(words), now
            )
        if message == "D1":
            return self._beidou(sat).add(beidou.checked_subframe(words), now)
        bits = Bits.joined(*(Bits(word, 32) for word in words))
        if message == "INAV":
            return self._inav(sat).add(bits.cut(0, 120), bits.cut(128, 120), now)
        if message == "FNAV":
            return self._fnav(sat).add(bits, now)
        if channel not in CHANNELS:
            raise FormatError(f"{channel} is not a frequency channel")
        # The last word holds the numbers of the superframe and the frame.
        return self._strings(sat).add(bits.cut(0, glonass.STRING_BITS), channel, words[3] & 0xFFFF00FF, now)


_VERSIONS = struct.Struct("30s10s")
_EXTENSION_BYTES = 30
# For receivers that do not name their module.
_GENERATIONS = {"00040005": "5", "00040007": "6", "00070000": "7", "00080000": "M8", "00190000": "9"}

_TIMEGPS = struct.Struct("<I4xhbB")
_TIME_VALID, _LEAP_SECONDS_VALID = 0b11, 0b100
_PVT = struct.Struct("<IHBB3xB9xB")
_FULLY_RESOLVED, _FIX_OK = 0b100, 1


def read_version(payload: bytes) -> StationInfo:
    """Decodes MON-VER. The type has the IGS's form, such as UBLOX ZED-F9P."""
    software, hardware = map(text, unpack_header(_VERSIONS, payload))
    starts = range(_VERSIONS.size, len(payload), _EXTENSION_BYTES)
    extensions = (text(payload[start : start + _EXTENSION_BYTES]).partition("=") for start in starts)
    stated = {name: value for name, _, value in extensions}
    module = stated.get("MOD") or _GENERATIONS.get(hardware, "")
    return StationInfo(
        receiver_type=f"UBLOX {module}".strip(), receiver_firmware=stated.get("FWVER") or software or None
    )


def read_gps_time(payload: bytes) -> tuple[GpsTime | None, int | None]:
    """Decodes NAV-TIMEGPS: the time and GPS - UTC, as far as the receiver knows them."""
    week_ms, week, leap_s, valid = unpack_header(_TIMEGPS, payload)
    time = receiver_time(week, week_ms / 1000) if valid & _TIME_VALID == _TIME_VALID else None
    return time, leap_s if valid & _LEAP_SECONDS_VALID else None


def read_solution_time(payload: bytes) -> GpsTime | None:
    """Decodes NAV-PVT's time. Its UTC date only picks the week, so leap seconds do not matter."""
    week_ms, year, month, day, valid, flags = unpack_header(_PVT, payload)
    if valid & _TIME_VALID != _TIME_VALID or not (valid & _FULLY_RESOLVED or flags & _FIX_OK):
        return None
    try:
        date = GpsTime.from_calendar(year, month, day)
    except ValueError:
        raise FormatError(f"{year}-{month}-{day} is not a date") from None
    return receiver_time(date.nearest(week_ms / 1000, WEEK_S).week, week_ms / 1000)


MAX_HELD_SUBFRAMES = 1_000  # about half a minute of all systems
_SAME_EPOCH_S = 0.5
_UNDATED = Notice(
    "undated_subframes",
    "navigation messages are dropped while nothing gives the week: enable RXM-RAWX, NAV-PVT or NAV-TIMEGPS",
)


class UbxReader:
    def __init__(self, leaps: LeapSeconds, channels: GlonassChannels) -> None:
        self.time: GpsTime | None = None
        self.gps_minus_utc_s: int | None = None
        self._measurements = MeasurementDecoder(channels)
        self._navigation = NavigationDecoder(leaps)
        self._held: deque[Subframe] = deque(maxlen=MAX_HELD_SUBFRAMES)
        self._once = OnceOnly()
        self._handlers: dict[bytes, Callable[[bytes], list[Record]]] = {
            b"\x01\x07": lambda payload: self._on_solution(read_solution_time(payload)),
            b"\x01\x20": lambda payload: self._on_solution(*read_gps_time(payload)),
            b"\x02\x10": lambda payload: self._on_measurements(self._measurements.read_raw(payload)),
            b"\x02\x11": lambda payload: self._on_subframe(read_sfrb(payload)),
            b"\x02\x13": lambda payload: self._on_subframe(read_sfrbx(payload)),
            b"\x02\x15": lambda payload: self._on_measurements(self._measurements.read_rawx(payload)),
            b"\x0a\x04": lambda payload: [read_version(payload)],
        }

    def read(self, frame: bytes) -> list[Record]:
        """A whole frame with a good checksum. Raises FormatError if its content is impossible."""
        handler, payload = self._handlers.get(frame[2:4]), frame[6:-2]
        # Without a payload it is a poll, which logs of both directions have.
        return handler(payload) if handler and payload else []

    def flush(self) -> list[Record]:
        return []

    def _on_measurements(self, measurements: Measurements) -> list[Record]:
        epoch, self.gps_minus_utc_s, unknown_signals, strange = measurements
        names = (f"{number} of system {gnss}" for gnss, number in strange)
        records: list[Record] = [*self._once(*unknown_satellites("RXM-RAWX", names))]
        for gnss, signal in sorted(unknown_signals):
            text = f"RXM-RAWX has the unknown signal {signal} of system {gnss}, which is left out"
            records += self._once(Notice("unknown_signal", text))
        if epoch is None:
            return records
        self.time = epoch.time
        return [*records, *self._release(), epoch]

    def _on_solution(self, time: GpsTime | None, gps_minus_utc_s: int | None = None) -> list[Record]:
        # The measurements' tag differs from the solution's time by the clock's error, and comes first.
        if time and (self.time is None or abs(time - self.time) > _SAME_EPOCH_S):
            self.time = time
        if gps_minus_utc_s is not None:
            self.gps_minus_utc_s = gps_minus_utc_s
        return self._release()

    def _on_subframe(self, subframe: Subframe | None) -> list[Record]:
        if subframe is None:
            return []
        overflows = len(self._held) == MAX_HELD_SUBFRAMES
        self._held.append(subframe)
        return self._once(_UNDATED) if overflows else self._release()

    def _release(self) -> list[Record]:
        records: list[Record] = []
        while self.time and self._held:
            records += self._navigation.read(self._held.popleft(), self.time)
        return records
