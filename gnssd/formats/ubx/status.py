"""What a receiver says of itself: its type, and the time of its solution."""

from __future__ import annotations

import struct

from gnssd.core.errors import FormatError
from gnssd.core.station import StationInfo
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.formats.receiver.fields import text
from gnssd.formats.ubx.measurements import receiver_time, unpack_header

_VERSIONS = struct.Struct("30s10s")
_EXTENSION_BYTES = 30
# For receivers that do not name their module.
_GENERATIONS = {"00040005": "5", "00040007": "6", "00070000": "7", "00080000": "M8", "00190000": "9"}

_TIMEGPS = struct.Struct("<I4xhbB")
_TIME_VALID, _LEAP_SECONDS_VALID = 0b11, 0b100
_PVT = struct.Struct("<IHBB3xB9xB")
_FULLY_RESOLVED, _FIX_OK = 0b100, 1


def read_version(payload: bytes) -> StationInfo:
    """MON-VER. The type has the IGS's form, such as UBLOX ZED-F9P."""
    software, hardware = map(text, unpack_header(_VERSIONS, payload))
    starts = range(_VERSIONS.size, len(payload), _EXTENSION_BYTES)
    extensions = (text(payload[start : start + _EXTENSION_BYTES]).partition("=") for start in starts)
    stated = {name: value for name, _, value in extensions}
    module = stated.get("MOD") or _GENERATIONS.get(hardware, "")
    return StationInfo(
        receiver_type=f"UBLOX {module}".strip(), receiver_firmware=stated.get("FWVER") or software or None
    )


def read_gps_time(payload: bytes) -> tuple[GpsTime | None, int | None]:
    """NAV-TIMEGPS: the time and GPS - UTC, as far as the receiver knows them."""
    week_ms, week, leap_s, valid = unpack_header(_TIMEGPS, payload)
    time = receiver_time(week, week_ms / 1000) if valid & _TIME_VALID == _TIME_VALID else None
    return time, leap_s if valid & _LEAP_SECONDS_VALID else None


def read_solution_time(payload: bytes) -> GpsTime | None:
    """NAV-PVT. Its UTC date only picks the week, so the receiver's leap seconds do not matter."""
    week_ms, year, month, day, valid, flags = unpack_header(_PVT, payload)
    if valid & _TIME_VALID != _TIME_VALID or not (valid & _FULLY_RESOLVED or flags & _FIX_OK):
        return None
    try:
        date = GpsTime.from_calendar(year, month, day)
    except ValueError:
        raise FormatError(f"{year}-{month}-{day} is not a date") from None
    return receiver_time(date.nearest(week_ms / 1000, WEEK_S).week, week_ms / 1000)
