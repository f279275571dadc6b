"""Station facts to messages 1005 to 1008, 1013, 1029, 1033 and 1230, as frames."""

from __future__ import annotations

import math
from collections.abc import Collection

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import BitReader, BitWriter, Field
from gnssd.formats.rtcm.framer import frame
from gnssd.formats.rtcm.station import (
    BODY_START,
    DATE,
    GLONASS_BIASES,
    HEIGHT,
    POSITION,
    POSITIONS,
    read_station,
)

_MAX_TEXT = 31
_SAME_M = 0.0005
_NO_ANTENNA = "ADVNULLANTENNA"  # the IGS name of an antenna without offsets
HIGHEST_ANTENNA_M = HEIGHT.limits[1] * HEIGHT.scale  # that 1006 can state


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
    """1013, which gives a stream its week."""
    utc = leap.to_utc(time)
    values = {"mjd": utc.mjd % 2**16, "day_s": int(utc.day_s), "leap_s": leap.gps_minus_utc(time)}
    writer = _begin(1013, station)
    writer.write_fields(DATE, values)
    return frame(writer.to_bytes())


def encode_text(station: int, time: GpsTime, leap: LeapSeconds, text: str) -> bytes:
    """1029, cut to the 127 characters that it holds."""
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
    """1033, or as much of it as 1007 or 1008 holds."""
    writer = _begin(number, station)
    writer.write_text(info.antenna_name[:_MAX_TEXT] if info.antenna_type else _NO_ANTENNA)
    writer.write(0, 8)  # the antenna's setup: the IGS model
    texts = info.antenna_serial, info.receiver_type, info.receiver_firmware, info.receiver_serial
    for text in texts[: {1007: 0, 1008: 1}.get(number)]:
        writer.write_text((text or "")[:_MAX_TEXT])
    return frame(writer.to_bytes())


def encode_glonass_biases(station: int, info: StationInfo) -> bytes:
    """1230."""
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
