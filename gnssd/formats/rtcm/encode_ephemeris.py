"""Ephemerides to messages 1019, 1020, 1042, 1044, 1045 and 1046."""

from __future__ import annotations

import datetime as dt
import math

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, sat_name, sat_number, sat_system
from gnssd.core.time import MOSCOW_AHEAD_OF_UTC_S, GpsTime
from gnssd.formats.rtcm.bits import BitWriter
from gnssd.formats.rtcm.ephemeris_fields import (
    GALILEO_HEALTH_SHIFTS,
    GLONASS_LAYOUT,
    GLONASS_NUMBER,
    KEPLER_MESSAGES,
    KeplerMessage,
    accuracy_index,
)
from gnssd.formats.rtcm.framer import frame

_NUMBERS = {(message.system, message.message): number for number, message in KEPLER_MESSAGES.items()}
_NUMBERS[System.BEIDOU, "D2"] = _NUMBERS[System.BEIDOU, "D1"]
_GLONASS_FIRST_YEAR = 1996


def encode_ephemeris(ephemeris: Ephemeris, leap: LeapSeconds) -> bytes:
    """One frame. Raises ValueError for an ephemeris that its message cannot hold."""
    if isinstance(ephemeris, GlonassEphemeris):
        number, layout, values = GLONASS_NUMBER, GLONASS_LAYOUT, _glonass_values(ephemeris, leap)
    elif number := _NUMBERS.get((System(sat_system(ephemeris.sat)), ephemeris.message), 0):
        layout, values = KEPLER_MESSAGES[number].layout, _kepler_values(ephemeris, KEPLER_MESSAGES[number])
    else:
        raise ValueError(f"no message carries the {ephemeris.message} ephemeris of {sat_name(ephemeris.sat)}")
    writer = BitWriter()
    writer.write(number, 12)
    writer.write_fields(layout, values | {"sat_number": sat_number(ephemeris.sat)})
    return frame(writer.to_bytes())


def _sent(ephemeris: Ephemeris) -> GpsTime:
    """No later than the toe: `transmitted` may be only when a stale ephemeris was received."""
    return min(ephemeris.transmitted or ephemeris.toe, ephemeris.toe)


def _kepler_values(ephemeris: KeplerEphemeris, message: KeplerMessage) -> dict[str, float]:
    values = {name: getattr(ephemeris, name) for name, *_ in message.layout if hasattr(ephemeris, name)}
    values |= {name: (values[name] + math.pi) % math.tau - math.pi for name in ("m0", "omega0", "omega")}
    values |= {
        flag: ephemeris.health >> shift & (3 if flag.endswith("health") else 1)
        for flag, shift in GALILEO_HEALTH_SHIFTS.items()
    }
    toe = ephemeris.toe - message.lag_s
    # LNAV states the week of the broadcast, which for a week's first toe is the week before.
    week = _sent(ephemeris).week if message.message == "LNAV" else toe.week
    return values | {
        "week": (week - message.first_week) % message.week_modulus,
        "toe_s": toe.week_s,
        "toc_s": (ephemeris.toc - message.lag_s).week_s,
        "accuracy_index": _accuracy_index(ephemeris.accuracy_m, message),
        "fit_flag": ephemeris.fit_interval_h > message.fit_intervals_h[0],
    }


def _accuracy_index(accuracy_m: float, message: KeplerMessage) -> int:
    if accuracy_m < 0:
        return next(field.limits[1] for field in message.layout if field.name == "accuracy_index")
    return accuracy_index(message, accuracy_m)


def _glonass_values(ephemeris: GlonassEphemeris, leap: LeapSeconds) -> dict[str, float]:
    tb, tk = (leap.to_utc(time) + MOSCOW_AHEAD_OF_UTC_S for time in (ephemeris.toe, _sent(ephemeris)))
    sent = tk.calendar()
    cycles, years = divmod(sent.year - _GLONASS_FIRST_YEAR, 4)
    day = (sent - dt.datetime(sent.year - years, 1, 1)).days + 1
    vectors = {"m": ephemeris.position_m, "m_s": ephemeris.velocity_m_s, "m_s2": ephemeris.acceleration_m_s2}
    return {
        f"{axis}_{unit}": vector[i] for unit, vector in vectors.items() for i, axis in enumerate("xyz")
    } | {
        "channel_plus_7": ephemeris.channel + 7,
        "tk_hours": sent.hour,
        "tk_minutes": sent.minute,
        "tk_seconds": sent.second // 30 * 30,
        "health": ephemeris.health != 0,
        "tb_s": tb.day_s,
        "gamma": ephemeris.clock_rate,
        "tau_s": -ephemeris.clock_s,
        "delta_tau_s": ephemeris.l2_delay_s or 0.0,
        "age_days": ephemeris.age_days,
        "m": 1,  # GLONASS-M, which makes the date valid
        "nt": day,
        "has_additional_data": 1,
        "na": day,
        "n4": cycles + 1,
    }
