"""The blocks of navigation data that the receiver has decoded. Their time is when it was received."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.time import MINUTE_S, WEEK_S, GpsTime
from gnssd.formats.receiver import broadcast
from gnssd.formats.receiver.fields import Fields, Values
from gnssd.formats.receiver.reader import Broadcast
from gnssd.formats.rtcm.dating import ERA_S
from gnssd.formats.rtcm.ephemeris_fields import KeplerMessage
from gnssd.formats.sbf.numbering import CHANNEL_OFFSET, SAT

_CLOCK_AND_ORBIT = """
    toc_s:I af2,af1,af0,crs,delta_n:f m0:d cuc:f e:d cus:f sqrt_a:d toe_s:I
    cic:f omega0:d cis:f i0:d crc:f omega:d omega_dot,idot:f :2x toe_week:H
"""
_LNAV = Fields(
    "svid:B :3x l2_codes,accuracy_index,health,l2p_flag:B iodc:H iode,iode3,fit_flag:B :x tgd1_s:f"
    + _CLOCK_AND_ORBIT
)
_BEIDOU = Fields("svid:B :3x accuracy_index,health,iodc,iode:B :2x tgd1_s,tgd2_s:f" + _CLOCK_AND_ORBIT)
_GALILEO = Fields(
    """
    svid,source:B sqrt_a,m0,e,i0,omega,omega0:d omega_dot,idot,delta_n,cuc,cus,crc,crs,cic,cis:f
    toe_s,toc_s:I af2,af1:f af0:d toe_week:H :2x iode,flags:H :x sisa_e5a,sisa_e5b:B :x tgd1_s,tgd2_s:f
    """
)
_GLONASS = Fields(
    """
    svid,channel:B x_km,y_km,z_km:d x_km_s,y_km_s,z_km_s,x_km_s2,y_km_s2,z_km_s2,gamma,tau_s,delta_tau_s:f
    toe_s:I toe_week:H :2x age_days,bn:B tb_minutes:H
    """
)
_IONOSPHERE = Fields(":2x a0,a1,a2,a3,b0,b1,b2,b3:f")
_UTC = Fields(":19x present_s:b week,weekday:B later_s:b")

_DO_NOT_USE = -2e10
_SEMICIRCLES = "m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "idot"
_GALILEO_SOURCES = {2: (broadcast.INAV, "sisa_e5b"), 16: (broadcast.FNAV, "sisa_e5a")}
_GALILEO_FLAG_SHIFTS = {"e1": 0, "e5b": 4, "e5a": 8}


def decoders(leaps: LeapSeconds) -> dict[int, Callable[[bytes, GpsTime], list[Broadcast]]]:
    """By block number."""
    return {
        4002: _galileo,
        4004: partial(_glonass, leaps),
        4031: _utc,
        4081: lambda body, now: _kepler(broadcast.BEIDOU, _BEIDOU.read(body), now),
        4095: partial(_lnav, broadcast.QZSS),
        4120: partial(_ionosphere, System.BEIDOU),
        5891: partial(_lnav, broadcast.GPS),
        5893: partial(_ionosphere, System.GPS),
        5894: _utc,
    }


def _kepler(kind: KeplerMessage, values: Values, now: GpsTime) -> list[Broadcast]:
    values |= {name: math.pi * values[name] for name in _SEMICIRCLES}
    values |= {name: 0.0 for name in ("tgd1_s", "tgd2_s") if values.get(name) == _DO_NOT_USE}
    return [broadcast.kepler(kind, int(SAT[values["svid"]]), values, now)]


def _lnav(kind: KeplerMessage, body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _LNAV.read(body)
    is_one_issue = values["iode"] == values["iode3"] == values["iodc"] % 256
    return _kepler(kind, values, now) if is_one_issue else []


def _galileo(body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _GALILEO.read(body)
    if values["source"] not in _GALILEO_SOURCES:
        raise FormatError(f"source {values['source']} is neither I/NAV nor F/NAV")
    kind, accuracy = _GALILEO_SOURCES[values["source"]]
    for signal, shift in _GALILEO_FLAG_SHIFTS.items():
        if (flags := values["flags"] >> shift) & 1:  # the next three bits are known
            values |= {f"{signal}_invalid": flags >> 1 & 1, f"{signal}_health": flags >> 2 & 3}
    return _kepler(kind, values | {"accuracy_index": values[accuracy]}, now)


def _glonass(leaps: LeapSeconds, body: bytes, now: GpsTime) -> list[Broadcast]:
    values = _GLONASS.read(body)
    if not (sat := int(SAT[values["svid"]])):  # its slot is not known yet
        return []
    values |= {name.replace("_km", "_m"): 1000 * value for name, value in values.items() if "_km" in name}
    values |= {"tb_s": MINUTE_S * values["tb_minutes"], "health": values["bn"] >> 2}
    toe = now.nearest(values["toe_week"] * WEEK_S + values["toe_s"], ERA_S)
    return [broadcast.glonass(sat, values["channel"] - CHANNEL_OFFSET, values, toe, now, leaps)]


def _ionosphere(system: System, body: bytes, now: GpsTime) -> list[Broadcast]:
    return [broadcast.klobuchar(system, list(_IONOSPHERE.read(body).values()), now)]


def _utc(body: bytes, _now: GpsTime) -> list[Broadcast]:
    return [broadcast.leap_statement(_UTC.read(body))]
