"""Reads and writes NMEA 0183: GGA, which tells a caster where a rover is, and RMC, which has the date."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from operator import xor

from gnssd.core.errors import FormatError
from gnssd.core.geodesy import Geodetic
from gnssd.core.time import DAY_S, HOUR_S, MINUTE_S, GpsTime

_START = re.compile(r" *+\$?[A-Z]{2}GGA,", re.IGNORECASE)
_SENTENCE = re.compile(
    r"\$?(?P<body>[A-Z]{2}GGA,[ -)+-~]*)(?:\*(?P<checksum> ?[0-9A-F]{1,2})?)?", re.IGNORECASE
)
_BOUNDARY = re.compile(r"[\r\n\0]|(?=\$)|(?<=\*[0-9A-Fa-f]{2})")
_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+)")
_LEAST_FIELDS, _FIELDS = 7, 12  # up to the quality, and up to the geoid's separation
_LONGEST, _LONGEST_FIELD = 256, 20  # our limits: the standard's 82 characters are often exceeded
_MOST_TRIED = 4  # of one read, which bounds the work that a flood of sentences causes
_MINUTE_STEPS = 10**7


@dataclass(frozen=True, slots=True)
class Gga:
    place: Geodetic  # with the height above the ellipsoid
    utc_day_s: float | None
    quality: int = 1  # 1 autonomous, 2 differential, 4 RTK fixed, 5 RTK float
    satellites: int | None = None
    hdop: float | None = None


def format_gga(fix: Gga) -> str:
    """The sentence without its line ending. The geoid's separation is 0, so the altitude is ellipsoidal."""
    fields = (
        "GPGGA",
        "" if fix.utc_day_s is None else _format_time(fix.utc_day_s),
        _format_place(fix.place),
        str(fix.quality),
        "" if fix.satellites is None else f"{fix.satellites:02d}",
        "" if fix.hdop is None else f"{fix.hdop:.1f}",
        f"{fix.place.height_m:.3f},M,0.0,M,,",
    )
    return _sentence(*fields)


def format_gga_without_fix(utc_day_s: float) -> str:
    return _sentence("GPGGA", _format_time(utc_day_s), ",,,,0,00,,,M,,M,,")


def format_rmc(utc: GpsTime, place: Geodetic | None) -> str:
    """An RMC sentence without speed and course. No place stands for no fix."""
    utc = utc.round(0.01)
    where = f"A,{_format_place(place)}" if place else "V,,,,"
    date = f"{utc.calendar():%d%m%y}"
    return _sentence("GPRMC", _format_time(utc.day_s), where, "", "", date, "", "", "A" if place else "N")


def parse_gga(line: str) -> Gga | None:
    """Reads any talker's GGA. None stands for a sentence without a fix.

    Only a fault in the position or the quality is an error. A missing height is zero.
    """
    sentence = _SENTENCE.fullmatch(line.strip())
    if sentence is None:
        raise FormatError("not a GGA sentence")
    if sentence["checksum"] and int(sentence["checksum"], 16) != _checksum(sentence["body"]):
        raise FormatError("GGA sentence with a wrong checksum")
    fields = [field.strip() for field in sentence["body"].split(",")]
    if len(fields) < _FIELDS and not sentence["checksum"]:
        fields.pop()  # it may have been cut
    if len(fields) < _LEAST_FIELDS:
        raise FormatError("GGA sentence with too few fields")
    fields += [""] * _FIELDS
    _, time, lat, north, lon, east, quality, satellites, hdop, altitude, unit, separation = fields[:_FIELDS]
    if not (lat and lon and quality and _number(quality)):
        return None
    if len(lat.partition(".")[0]) < 3 and len(lon.partition(".")[0]) < 4:
        raise FormatError(f'GGA sentence with "{lat}" and "{lon}", which look like degrees without minutes')
    if unit.upper() not in ("", "M"):
        raise FormatError(f'GGA sentence with "{unit}" for the unit of height')
    height_m = _number(altitude or "0") + _number(separation or "0")
    return Gga(
        Geodetic(_parse_angle(lat, north, "NS", 90), _parse_angle(lon, east, "EW", 180), height_m),
        _parse_time(time) if _is_stated(time) else None,
        int(_number(quality)),
        int(_number(satellites)) if _is_stated(satellites) else None,
        _number(hdop) if _is_stated(hdop) else None,
    )


class GgaReader:
    """Finds a client's position in whatever it sends. A sentence ends at its checksum, at a line's end or
    where the next begins.
    """

    def __init__(self) -> None:
        self.bad_sentences = 0
        self._unfinished = ""

    @property
    def is_waiting(self) -> bool:
        """Whether it waits for the end of a GGA that has its whole position already."""
        return bool(_START.match(self._unfinished)) and self._unfinished.count(",") >= _FIELDS

    def feed(self, data: bytes) -> Gga | None:
        """The newest fix among the sentences that are now complete."""
        *sentences, unfinished = _BOUNDARY.split(self._unfinished + data.decode("latin-1"))
        self._unfinished = unfinished[-_LONGEST:]
        newest = islice(filter(_START.match, reversed(sentences)), _MOST_TRIED)
        return next(filter(None, map(self._parse, newest)), None)

    def pause(self) -> Gga | None:
        """The client has fallen silent, and may be one that never ends its sentences."""
        return self._parse(self._unfinished) if self.is_waiting else None

    def _parse(self, sentence: str) -> Gga | None:
        try:
            fix = parse_gga(sentence)
        except FormatError:
            self.bad_sentences += 1
            return None
        return fix if fix and any(fix.place) else None  # zeros are a position that was never set


def _sentence(*fields: str) -> str:
    body = ",".join(fields)
    return f"${body}*{_checksum(body):02X}"


def _format_place(place: Geodetic) -> str:
    lon_rad = math.remainder(place.lon_rad, math.tau)
    return f"{_format_angle(place.lat_rad, 2, 'NS')},{_format_angle(lon_rad, 3, 'EW')}"


def _checksum(body: str) -> int:
    return reduce(xor, body.encode())


def _format_time(day_s: float) -> str:
    # Rounding before splitting keeps 59.999 from being written as 60.
    minutes, hundredths = divmod(round(day_s * 100) % (DAY_S * 100), MINUTE_S * 100)
    return f"{minutes // 60:02d}{minutes % 60:02d}{hundredths / 100:05.2f}"


def _format_angle(angle_rad: float, digits: int, hemispheres: str) -> str:
    degrees, steps = divmod(round(abs(math.degrees(angle_rad)) * 60 * _MINUTE_STEPS), 60 * _MINUTE_STEPS)
    return f"{degrees:0{digits}d}{steps / _MINUTE_STEPS:010.7f},{hemispheres[1 if angle_rad < 0 else 0]}"


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise FormatError(f'GGA sentence with "{text}" for a number')
    return float(text)


def _is_stated(text: str) -> bool:
    """Of a field that is not needed. A word such as "nan" is passed over, but an endless one is damage."""
    return bool(_NUMBER.fullmatch(text)) or len(text) > _LONGEST_FIELD


def _parse_time(text: str) -> float:
    hours_and_minutes, seconds = divmod(_number(text), 100)
    hours, minutes = divmod(hours_and_minutes, 100)
    return hours * HOUR_S + minutes * MINUTE_S + seconds


def _parse_angle(text: str, hemisphere: str, hemispheres: str, limit_deg: float) -> float:
    degrees, minutes = divmod(_number(text), 100)
    angle_deg = degrees + minutes / 60
    if hemisphere.upper() not in tuple(hemispheres) or minutes > 60 or not 0 <= angle_deg <= limit_deg:
        raise FormatError(f'GGA sentence with "{text},{hemisphere}" for an angle')
    return math.radians(angle_deg if hemisphere.upper() == hemispheres[0] else -angle_deg)
