"""Decodes the messages about the station: position, antenna, receiver, biases and date."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnssd.core.geodesy import is_on_earth
from gnssd.core.station import NOWHERE, StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import BitReader, Field, Layout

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
    """Message 1013."""
    reader = BitReader(payload, BODY_START)
    mjd, day_s, _, leap_s = (reader.read(field.bits) for field in DATE)
    return SystemParameters(GpsTime.from_mjd(mjd, day_s), None if leap_s == _NO_LEAP_SECONDS else leap_s)
