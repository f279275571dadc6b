"""The logs of ephemerides, Klobuchar sets and leap seconds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, MINUTE_S, GpsTime
from gnssd.formats.novatel.numbering import CHANNEL_OFFSET, sat_of
from gnssd.formats.receiver import broadcast
from gnssd.formats.receiver.fields import Fields, Values
from gnssd.formats.receiver.reader import Broadcast
from gnssd.formats.rtcm.ephemeris_fields import KeplerMessage
from gnssd.formats.rtcm.observations import TimeTag
from gnssd.formats.subframes import gps
from gnssd.formats.subframes.pages import Bits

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
    """By message id."""
    subframes = partial(_subframes, cache(gps.Lnav))
    return {
        7: partial(_lnav, broadcast.GPS, _GPS),
        8: partial(_ionosphere_and_utc, System.GPS),
        25: partial(subframes, System.GPS, _RAW_GPS_SUBFRAME),
        41: partial(subframes, System.GPS, _RAW_EPHEMERIS),
        723: partial(_glonass, leaps),
        1122: _galileo_both,
        1309: lambda body, now: _kepler(broadcast.INAV, _INAV.read(body), now),
        1310: lambda body, now: _kepler(broadcast.FNAV, _FNAV.read(body), now),
        1330: partial(subframes, System.QZSS, _RAW_QZSS_SUBFRAME),
        1331: partial(subframes, System.QZSS, _RAW_EPHEMERIS),
        1336: partial(_lnav, broadcast.QZSS, _QZSS),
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
    return [broadcast.kepler(kind, sat_of(kind.system, values["prn"]), values, now)]


def _lnav(kind: KeplerMessage, fields: Fields, body: bytes, now: GpsTime) -> list[Broadcast]:
    values = fields.read(body)
    if not values["iode"] == values["iode3"] == values["iodc"] % 256:
        return []
    values["sqrt_a"] = math.sqrt(max(values["a_m"], 0))
    values["accuracy_index"] = broadcast.accuracy_index(kind, math.sqrt(abs(values["variance_m2"])))
    return _kepler(kind, values, now)


def _beidou(body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _BEIDOU.read(body)
    values["accuracy_index"] = broadcast.accuracy_index(broadcast.BEIDOU, values["accuracy_m"])
    return _kepler(broadcast.BEIDOU, values, now)


def _galileo_both(body: bytes, now: GpsTime) -> list[Broadcast]:
    """GALEPHEMERIS has one orbit, and a clock for each message that was received."""
    values = _GALILEO_BOTH.read(body)
    return [
        ephemeris
        for kind in (broadcast.INAV, broadcast.FNAV)
        if values[f"has_{kind.message}"]
        for ephemeris in _kepler(kind, values | _GALILEO_CLOCK.read(values[kind.message]), now)
    ]


def _glonass(leaps: LeapSeconds, body: bytes, _now: GpsTime) -> list[Broadcast]:
    values = _GLONASS.read(body)
    if not (sat := sat_of(System.GLONASS, values["prn"])):  # its slot is not known yet
        return []
    values |= {"tb_s": 15 * MINUTE_S * values["tb"], "health": values["flags"] >= _LEAST_BAD_FLAGS}
    toe = broadcast.stated_time(values["toe_week"], values["toe_ms"])
    sent = TimeTag.of_moscow_day(1000 * (values["tk_s"] % DAY_S)).near(toe, leaps)
    return [broadcast.glonass(sat, values["channel"] - CHANNEL_OFFSET, values, toe, sent, leaps)]


def _ionosphere(system: System, fields: Fields, body: bytes, now: GpsTime) -> list[Broadcast]:
    return [broadcast.klobuchar(system, list(fields.read(body).values()), now)]


def _ionosphere_and_utc(system: System, body: bytes, now: GpsTime) -> list[Broadcast]:
    leap = broadcast.leap_statement(_UTC.read(body))
    # Days count from 1, so a zero means that no satellite has sent the page yet.
    return _ionosphere(system, _IONOSPHERE, body, now) + ([leap] if leap.weekday else [])
