"""Decodes the strings of GLONASS's L1 and L2 open signals (GLONASS ICD 5.1, 4.3 to 4.7)."""

from __future__ import annotations

from gnssd.core.ephemeris import GlonassEphemeris
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import sat_number
from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime
from gnssd.formats.rtcm.bits import Field
from gnssd.formats.rtcm.ephemerides import check_glonass, glonass_ephemeris
from gnssd.formats.rtcm.ephemeris_fields import GLONASS_LAYOUT
from gnssd.formats.rtcm.observations import TimeTag
from gnssd.formats.subframes.pages import Bits, Issue, layout

STRING_BITS = 85
_CHECK_BITS = 8
_EPHEMERIS = layout(
    """
    9 tk_hours tk_minutes tk_seconds x_m_s x_m_s2 x_m 8
    5 health 3 tb_s 5 y_m_s y_m_s2 y_m 8
    6 gamma 4 z_m_s z_m_s2 z_m 8
    5 tau_s delta_tau_s age_days 33 sat_number
    """,
    *GLONASS_LAYOUT,
    Field("sat_number", 5),
)
_LATEST_S = 15 * MINUTE_S
_FRAME_S = 30
_FRAME_MARGIN_S = 10  # the four strings take the frame's first 8 s, so this centres them

# A Hamming code: the data bits take the places that are not powers of two.
_PLACES = [place for place in range(1, STRING_BITS) if place.bit_count() > 1]
_CHECK_MASKS = [
    1 << check | sum(1 << _CHECK_BITS + bit for bit, place in enumerate(_PLACES) if place >> check & 1)
    for check in range(_CHECK_BITS - 1)
]


class Strings:
    def __init__(self, sat: int, leaps: LeapSeconds) -> None:
        self._sat, self._leaps = sat, leaps
        self._issue = Issue(range(1, 5))

    def add(self, string: Bits, channel: int, frame: int | None, now: GpsTime) -> list[GlonassEphemeris]:
        """Takes a string. Strings have no issue number; `frame` is the receiver's count, if it gives one."""
        _check(string)
        key = frame or (self._leaps.to_utc(now) + _FRAME_MARGIN_S).floor(_FRAME_S)
        if not (strings := self._issue.add(string.at(1, 4), string, key, now)):
            return []
        values = Bits.joined(*strings).read(_EPHEMERIS)
        check_glonass(values)
        if values["sat_number"] != sat_number(self._sat):
            raise FormatError(f"the ephemeris is that of satellite {values['sat_number']}")
        sent_s = HOUR_S * values["tk_hours"] + MINUTE_S * values["tk_minutes"] + values["tk_seconds"]
        sent, toe = (
            TimeTag.of_moscow_day(1000 * int(day_s)).near(now, self._leaps)
            for day_s in (sent_s, values["tb_s"])
        )
        if abs(sent - now) > _LATEST_S:  # then `now` may not give the right day
            raise FormatError(f"the ephemeris is dated {sent}, and the receiver's time is {now}")
        return [glonass_ephemeris(self._sat, channel, values, toe, sent)]


def _check(string: Bits) -> None:
    failed = sum((string.value & mask).bit_count() % 2 for mask in _CHECK_MASKS)
    # One failed sum with an odd total is an error in a check bit, which leaves the data good.
    if (failed, string.value.bit_count() % 2) not in ((0, 0), (1, 1)):
        raise FormatError("the string fails its Hamming code")
