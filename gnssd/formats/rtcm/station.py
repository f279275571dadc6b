"""Decodes and encodes the station messages 1005 to 1008, 1013, 1029, 1033 and 1230, and picks station IDs.

An ID (DF003) follows from a name or a position, so it is the same after a restart and on every node.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Collection, Container, Mapping
from typing import NamedTuple

import numpy as np

from gnssd.core.geodesy import is_on_earth
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.station import NOWHERE, StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import BitReader, BitWriter, Field, Layout
from gnssd.formats.rtcm.framer import frame

POSITIONS, DESCRIPTORS = (1005, 1006), (1007, 1008, 1033)
BODY_START = 24  # after the message number and the station's
POSITION = (
    Field("itrf_year", 6),
    Field("gps", 1),
    Field("glonass", 1),
    Field("galileo", 1),
    Field("computed", 1),
    Field("x_m", 38, "int", 1e-4),
    Field("single_oscillator", 1),
    Field("reserved", 1),
    Field("y_m", 38, "int", 1e-4),
    Field("quarter_cycle", 2),
    Field("z_m", 38, "int", 1e-4),
)
HEIGHT = Field("height_m", 16, "uint", 1e-4)
DATE = (Field("mjd", 16), Field("day_s", 17), Field("announcements", 5), Field("leap_s", 8))
GLONASS_BIASES = tuple(Field(code, 16, "int", 0.02) for code in ("C1C", "C1P", "C2C", "C2P"))
_NO_BIAS = -(1 << 15)
_NO_LEAP_SECONDS = 255

_MAX_TEXT = 31
_SAME_M = 0.0005
_NO_ANTENNA = "ADVNULLANTENNA"  # the IGS name of an antenna without offsets
HIGHEST_ANTENNA_M = HEIGHT.limits[1] * HEIGHT.scale  # that 1006 can state

LARGEST_ID = 4095  # DF003 has 12 bits
_OF_STATIONS = range(1, 2048)
_OF_VIRTUAL_BASES = range(2048, LARGEST_ID, 2)  # each has the odd one after it as well


def _position(reader: BitReader, layout: Layout) -> StationInfo:
    """The messages give the antenna's reference point, and 1006 its height above the marker."""
    values = reader.read_fields(layout)
    antenna_m = np.array([values["x_m"], values["y_m"], values["z_m"]])
    if not is_on_earth(antenna_m):
        return StationInfo(placed_by=NOWHERE)
    height_m, number = round(values.get("height_m", 0.0), 4), "1006" if HEIGHT in layout else "1005"
    return StationInfo(antenna_enu_m=(0.0, 0.0, height_m), placed_by=number).with_antenna_at(antenna_m)


def _text(reader: BitReader) -> str | None:
    """Senders pad with blanks or zero bytes."""
    return "".join(c if c.isprintable() else " " for c in reader.read_text()).strip() or None


def split_radome(descriptor: str) -> tuple[str, str | None]:
    """The IGS form has the radome in columns 17 to 20, but some senders put one blank before it, or none."""
    model, _, radome = descriptor.rpartition(" ")
    if model and len(radome) == 4:
        return model.strip(), radome
    if len(descriptor) == 20 and descriptor.endswith("NONE"):
        return descriptor[:16], "NONE"
    return descriptor, None


def _equipment(reader: BitReader, *names: str) -> StationInfo:
    descriptor = _text(reader)
    reader.read(8)  # the setup ID
    texts = {name: _text(reader) for name in names}
    model, radome = split_radome(descriptor) if descriptor else (None, None)
    return StationInfo(
        antenna_type=model,
        antenna_radome=radome,
        antenna_serial=texts.get("antenna_serial"),
        receiver_type=texts.get("receiver_type"),
        receiver_firmware=texts.get("firmware"),
        receiver_serial=texts.get("receiver_serial"),
    )


def _glonass_biases(reader: BitReader) -> StationInfo:
    aligned = bool(reader.read(1))
    reader.read(3)
    present = [field for field in GLONASS_BIASES if reader.read(1)]
    biases = [(field, reader.read(field.bits, field.kind)) for field in present]
    known = tuple((field.name, round(field.scale * bias, 2)) for field, bias in biases if bias != _NO_BIAS)
    return StationInfo(glonass_biases_m=known or None, glonass_aligned=aligned if aligned or known else None)


MESSAGES: dict[int, Callable[[BitReader], StationInfo]] = {
    1005: lambda reader: _position(reader, POSITION),
    1006: lambda reader: _position(reader, (*POSITION, HEIGHT)),
    1007: _equipment,
    1008: lambda reader: _equipment(reader, "antenna_serial"),
    1033: lambda reader: _equipment(reader, "antenna_serial", "receiver_type", "firmware", "receiver_serial"),
    1230: _glonass_biases,
}


def read_station(number: int, payload: bytes) -> StationInfo:
    """What one of `MESSAGES` says. Raises FormatError if it is cut short."""
    return MESSAGES[number](BitReader(payload, BODY_START))


class StationTracker:
    """Adds up what the messages say."""

    def __init__(self) -> None:
        self._info = StationInfo()
        self._latest: dict[int, bytes] = {}

    def read(self, number: int, payload: bytes) -> StationInfo | None:
        """All that is known, if this message changes any of it."""
        if self._latest.get(number) == payload:
            return None
        stated, known = read_station(number, payload), self._info
        if number in POSITIONS:  # either of the two may put right what the other has said
            self._latest = {other: last for other, last in self._latest.items() if other not in POSITIONS}
        self._latest[number] = payload
        if stated.placed_by == NOWHERE and not known.marker_m:
            return None
        if number == 1005 and self._has_antenna_at(stated):
            if known.placed_by != NOWHERE:
                return None
            stated = StationInfo(placed_by="1005")
        self._info = info = known.updated(stated)
        same = info == known and (info.placed_by, info.glonass_aligned) == (
            known.placed_by,
            known.glonass_aligned,
        )
        return None if same else info

    def _has_antenna_at(self, stated: StationInfo) -> bool:
        """Then a 1005 must not undo the height that a 1006 gave."""
        known_m, stated_m = self._info.antenna_m(), stated.antenna_m()
        return known_m is not None and stated_m is not None and np.allclose(known_m, stated_m, 0, 1e-3)


class SystemParameters(NamedTuple):
    utc: GpsTime  # a label whose calendar fields read as UTC
    gps_minus_utc_s: int | None


def read_system_parameters(payload: bytes) -> SystemParameters:
    """Decodes message 1013."""
    reader = BitReader(payload, BODY_START)
    mjd, day_s, _, leap_s = (reader.read(field.bits) for field in DATE)
    return SystemParameters(GpsTime.from_mjd(mjd, day_s), None if leap_s == _NO_LEAP_SECONDS else leap_s)


def encode_position(
    station: int, info: StationInfo, systems: Collection[System] = tuple(System), computed: bool = False
) -> bytes:
    """The antenna's reference point: 1006 if it has a height that fits, else 1005.

    `computed` marks a station that does not physically exist. Raises ValueError without a position.
    """
    flags = {system.name.lower(): 1.0 for system in systems} | {"computed": computed, "single_oscillator": 1}
    return _encode_position(1006, station, info, flags)


def _encode_position(number: int, station: int, info: StationInfo, flags: dict[str, float]) -> bytes:
    antenna_m = info.antenna_m()
    if antenna_m is None:
        raise ValueError("the station has no position")
    height_m = info.antenna_enu_m[2] if info.antenna_enu_m else -1
    has_height = number == 1006 and 0 <= height_m <= HIGHEST_ANTENNA_M
    values = (
        flags | dict(zip(("x_m", "y_m", "z_m"), antenna_m.tolist(), strict=True)) | {"height_m": height_m}
    )
    writer = _begin(1006 if has_height else 1005, station)
    writer.write_fields((*POSITION, HEIGHT) if has_height else POSITION, values)
    return frame(writer.to_bytes())


def restate(payload: bytes, info: StationInfo) -> bytes:
    """A position or descriptor message with these facts in place of its own, or as it is if it has them.

    Raises FormatError if it is cut short, and ValueError for a position message if `info` has none.
    """
    number, station = divmod(int.from_bytes(payload[:3]), 1 << 12)
    stated = read_station(number, payload)
    if number in POSITIONS:
        ours = _encode_position(number, station, info, BitReader(payload, BODY_START).read_fields(POSITION))
        return frame(payload) if _has_place(stated, info) else ours
    wanted = encode_descriptors(station, stated.updated(info), number)
    is_right = stated.antenna_type and wanted == encode_descriptors(station, stated, number)
    return frame(payload) if is_right else wanted


def _has_place(stated: StationInfo, info: StationInfo) -> bool:
    stated_m, antenna_m = stated.antenna_m(), info.antenna_m()
    if stated_m is None or antenna_m is None or math.dist(stated_m, antenna_m) > _SAME_M:
        return False
    stated_height_m, height_m = ((each.antenna_enu_m or (0, 0, 0))[2] for each in (stated, info))
    return stated.placed_by == "1005" or abs(stated_height_m - height_m) < _SAME_M


def encode_date(station: int, time: GpsTime, leap: LeapSeconds) -> bytes:
    """Encodes message 1013, which gives a stream its week."""
    utc = leap.to_utc(time)
    values = {"mjd": utc.mjd % 2**16, "day_s": int(utc.day_s), "leap_s": leap.gps_minus_utc(time)}
    writer = _begin(1013, station)
    writer.write_fields(DATE, values)
    return frame(writer.to_bytes())


def encode_text(station: int, time: GpsTime, leap: LeapSeconds, text: str) -> bytes:
    """Encodes message 1029, cut to the 127 characters that it holds."""
    utc, shown = leap.to_utc(time), text[:127].encode("ascii", "replace").decode()
    writer = _begin(1029, station)
    writer.write_fields(DATE[:2], {"mjd": utc.mjd % 2**16, "day_s": int(utc.day_s)})
    writer.write(len(shown), 7)
    writer.write_text(shown)
    return frame(writer.to_bytes())


def encode_equipment(station: int, info: StationInfo) -> bytes:
    """What rovers need beside the position: 1008, 1033, and 1230 if its content is known.

    Some rovers read the antenna only from 1008. Some look up the GLONASS biases by the receiver in 1033,
    but only while no 1230 comes.
    """
    frames = encode_descriptors(station, info, 1008) + encode_descriptors(station, info)
    return frames if _is_aligned(info) is None else frames + encode_glonass_biases(station, info)


def encode_descriptors(station: int, info: StationInfo, number: int = 1033) -> bytes:
    """Encodes message 1033, or as much of it as 1007 or 1008 holds."""
    writer = _begin(number, station)
    writer.write_text(info.antenna_name[:_MAX_TEXT] if info.antenna_type else _NO_ANTENNA)
    writer.write(0, 8)  # the antenna's setup: the IGS model
    texts = info.antenna_serial, info.receiver_type, info.receiver_firmware, info.receiver_serial
    for text in texts[: {1007: 0, 1008: 1}.get(number)]:
        writer.write_text((text or "")[:_MAX_TEXT])
    return frame(writer.to_bytes())


def encode_glonass_biases(station: int, info: StationInfo) -> bytes:
    """Encodes message 1230."""
    biases_m = dict(info.glonass_biases_m or ())
    writer = _begin(1230, station)
    writer.write(bool(_is_aligned(info)), 1)
    writer.write(0, 3)
    for field in GLONASS_BIASES:
        writer.write(field.name in biases_m, 1)
    writer.write_fields([field for field in GLONASS_BIASES if field.name in biases_m], biases_m)
    return frame(writer.to_bytes())


def _is_aligned(info: StationInfo) -> bool | None:
    """A RINEX header does not say whether its biases have been applied, which for zeros is all the same."""
    if info.glonass_aligned is None and info.glonass_biases_m:
        return None if any(bias_m for _, bias_m in info.glonass_biases_m) else True
    return info.glonass_aligned


def _begin(number: int, station: int) -> BitWriter:
    writer = BitWriter()
    writer.write_fields((Field("number", 12), Field("station", 12)), {"number": number, "station": station})
    return writer


def station_ids(configured: Mapping[str, int | None]) -> dict[str, int]:
    """Each station's ID by name: the configured one, or one that no other station has."""
    ids = {name: number for name, number in configured.items() if number is not None}
    taken = set(ids.values())
    for name in sorted(configured.keys() - ids.keys()):
        ids[name] = _free(_OF_STATIONS, name, taken)
        taken.add(ids[name])
    return {name: ids[name] for name in configured}


def virtual_base_id(key: str, taken: Container[int]) -> int:
    """Picks the ID of a virtual reference station (VRS). Neither it nor its `other_id` is taken."""
    return _free(_OF_VIRTUAL_BASES, key, taken)


def other_id(number: int) -> int:
    """A virtual base goes back and forth between two IDs, with each change of source."""
    return number ^ 1


def _free(ids: range, key: str, taken: Container[int]) -> int:
    """Once all are taken, one is shared."""
    first = zlib.crc32(key.encode()) % len(ids)
    in_turn = (ids[(first + n) % len(ids)] for n in range(len(ids)))
    return next((n for n in in_turn if n not in taken and n + ids.step - 1 not in taken), ids[first])
