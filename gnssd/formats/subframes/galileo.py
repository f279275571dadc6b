"""Decodes Galileo's I/NAV and F/NAV messages (OS SIS ICD, 4.2 and 4.3)."""

from __future__ import annotations

import anycrc

from gnssd.core.ephemeris import KeplerEphemeris
from gnssd.core.errors import FormatError
from gnssd.core.signals import sat_number
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import Field
from gnssd.formats.rtcm.ephemeris_fields import KEPLER_MESSAGES, KeplerMessage
from gnssd.formats.subframes.pages import LEAP_FIELDS, Bits, Issue, LeapStatement, dated_ephemeris, layout

_CRC_24Q = anycrc.Model("CRC24-LTE-A")
_INAV, _FNAV = KEPLER_MESSAGES[1046], KEPLER_MESSAGES[1045]
_SENT = Field("sent_s", 20)
_INAV_EPHEMERIS = layout(
    """
    6 iode toe_s m0 e sqrt_a 2
    16 omega0 i0 omega idot 2
    16 omega_dot delta_n cuc cus crc crs accuracy_index
    16 sat_number cic cis toc_s af0 af1 af2 2
    47 tgd1_s tgd2_s e5b_health e1_health e5b_invalid e1_invalid week sent_s
    """,
    *_INAV.layout,
    _SENT,
)
_FNAV_EPHEMERIS = layout(
    """
    6 sat_number iode toc_s af0 af1 af2 accuracy_index 41 tgd1_s e5a_health week sent_s e5a_invalid 26
    16 m0 omega_dot e sqrt_a omega0 idot 32
    16 i0 omega delta_n cuc cus crc crs toe_s 40
    16 cic cis
    """,
    *_FNAV.layout,
    _SENT,
)
_HEALTH_WORD, _UTC_WORD = 5, 6
_LEAP = layout("62 present_s 16 week weekday later_s", *LEAP_FIELDS, Field("weekday", 3))


class Inav:
    """Collects I/NAV words. E1 and E5b carry the same ones, in different order, so both may feed it."""

    def __init__(self, sat: int) -> None:
        self._sat = sat
        self._issue = Issue(range(1, 6))

    def add(self, even: Bits, odd: Bits, now: GpsTime) -> list[KeplerEphemeris | LeapStatement]:
        """The two halves of a page."""
        if even.at(1, 1) or odd.at(1, 1):  # an alert page
            return []
        _check(Bits.joined(even.cut(0, 114), odd.cut(0, 106)))
        word = Bits.joined(even.cut(2, 112), odd.cut(2, 16))
        number = word.at(0, 6)
        if number == _UTC_WORD:
            return [LeapStatement.of(word.read(_LEAP))]
        words = self._issue.add(number, word, None if number == _HEALTH_WORD else word.at(6, 10), now)
        return [_ephemeris(_INAV, self._sat, Bits.joined(*words).read(_INAV_EPHEMERIS), now)] if words else []


class Fnav:
    def __init__(self, sat: int) -> None:
        self._sat = sat
        self._issue = Issue(range(1, 5))

    def add(self, page: Bits, now: GpsTime) -> list[KeplerEphemeris]:
        _check(page.cut(0, 238))
        number = page.at(0, 6)
        pages = self._issue.add(number, page.cut(0, 214), page.at(12 if number == 1 else 6, 10), now)
        return [_ephemeris(_FNAV, self._sat, Bits.joined(*pages).read(_FNAV_EPHEMERIS), now)] if pages else []


def _check(bits: Bits) -> None:
    """They end with their CRC."""
    if _CRC_24Q.calc(bits.value.to_bytes((bits.length + 7) // 8)):
        raise FormatError("the page fails its CRC")


def _ephemeris(kind: KeplerMessage, sat: int, values: dict[str, float], now: GpsTime) -> KeplerEphemeris:
    if values["sat_number"] != sat_number(sat):
        raise FormatError(f"the ephemeris is that of satellite {values['sat_number']}")
    return dated_ephemeris(kind, sat, values, now)
