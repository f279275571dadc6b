"""Decodes, dates and encodes the ephemeris messages, such as 1019, 1020, 1042, 1044, 1045 and 1046."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gnssd.core.arrays import Vector
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import (
    SAT_LIMIT,
    GlonassChannels,
    System,
    is_geostationary,
    sat_id,
    sat_name,
    sat_number,
    sat_system,
)
from gnssd.core.time import DAY_S, HOUR_S, MINUTE_S, MOSCOW_AHEAD_OF_UTC_S, WEEK_S, GpsTime
from gnssd.formats.framing import Scanner
from gnssd.formats.rtcm.bits import BitReader, BitWriter
from gnssd.formats.rtcm.dating import ERA_S, NEARBY_S, Calendar, Witness
from gnssd.formats.rtcm.ephemeris_fields import (
    GALILEO_HEALTH_SHIFTS,
    GLONASS_LAYOUT,
    GLONASS_NUMBER,
    KEPLER_MESSAGES,
    KeplerMessage,
    accuracy_index,
)
from gnssd.formats.rtcm.framer import RTCM, frame, message_number, payload_of
from gnssd.formats.rtcm.msm_tables import GLONASS_CHANNEL_OFFSET
from gnssd.formats.rtcm.observations import TimeTag

EPHEMERIS_NUMBERS = frozenset({*KEPLER_MESSAGES, GLONASS_NUMBER})
_SHARED_MESSAGES = 512  # the streams of a network all send the same ones, which are read once
_KEPLER_NAMES = {field.name for field in fields(KeplerEphemeris)}
# How long before its toe an ephemeris goes on the air. Galileo's and BeiDou's follow their toe.
_LEAD_S = {System.GPS: 2 * HOUR_S, System.QZSS: HOUR_S, System.GLONASS: 15 * MINUTE_S}
_IS_GEOSTATIONARY = is_geostationary(np.arange(SAT_LIMIT))
_LEAST_ORBIT_RADIUS_M = 1e7
_NO_ORBIT = "the ephemeris has no satellite or no orbit"
_FIRST_GALILEO_LAUNCH = GpsTime.from_calendar(2011, 10, 21)
_GLONASS_CYCLE_DAYS = 1461
_GLONASS_FIRST_DAY = GpsTime.from_calendar(1996, 1, 1)
# With the number 1020 as part of the preamble, other messages are passed over at the speed of a search.
_GLONASS_FRAMES = replace(RTCM, preamble=rb"[\x00-\x03](?s:.\x3f[\xc0-\xcf]|.{0,2}\Z)|\Z")


def check_kepler(values: dict[str, float]) -> None:
    if values["sqrt_a"] ** 2 < _LEAST_ORBIT_RADIUS_M:
        raise FormatError(_NO_ORBIT)
    if max(values["toe_s"], values["toc_s"]) >= WEEK_S:
        raise FormatError("the ephemeris has a time beyond the week")


def check_glonass(values: dict[str, float]) -> None:
    if not values["sat_number"] or math.hypot(*_vector(values, "m")) < _LEAST_ORBIT_RADIUS_M:
        raise FormatError(_NO_ORBIT)


def kepler_ephemeris(
    kind: KeplerMessage, sat: int, values: dict[str, float], toe: GpsTime, transmitted: GpsTime
) -> KeplerEphemeris:
    """Builds a Keplerian ephemeris from fields under the names of `ephemeris_fields`."""
    direct: dict[str, Any] = {name: value for name, value in values.items() if name in _KEPLER_NAMES}
    if kind.system is System.GALILEO:
        flags = (int(values.get(name, 0)) << shift for name, shift in GALILEO_HEALTH_SHIFTS.items())
        direct |= {"iodc": values["iode"], "health": sum(flags)}
    index = int(values["accuracy_index"])
    return KeplerEphemeris(
        sat=sat,
        message="D2" if _IS_GEOSTATIONARY[sat] else kind.message,
        toe=toe,
        toc=toe.nearest(values["toc_s"] + kind.lag_s, WEEK_S),
        accuracy_m=kind.accuracies_m[index] if index < len(kind.accuracies_m) else -1.0,
        fit_interval_h=kind.fit_intervals_h[int(values.get("fit_flag", 0))],
        transmitted=transmitted,
        **direct,
    )


def glonass_ephemeris(
    sat: int, channel: int, values: dict[str, float], toe: GpsTime, transmitted: GpsTime
) -> GlonassEphemeris:
    """Builds a GLONASS ephemeris from fields under the names of `ephemeris_fields`."""
    return GlonassEphemeris(
        sat=sat,
        toe=toe,
        channel=channel,
        clock_s=-values["tau_s"],
        clock_rate=values["gamma"],
        position_m=_vector(values, "m"),
        velocity_m_s=_vector(values, "m_s"),
        acceleration_m_s2=_vector(values, "m_s2"),
        health=int(values["health"]),
        age_days=int(values["age_days"]),
        l2_delay_s=values["delta_tau_s"],
        transmitted=transmitted,
    )


class KeplerReading:
    """A message 1019, 1042, 1044, 1045 or 1046, which may have to wait for the date."""

    def __init__(self, payload: bytes, calendar: Calendar) -> None:
        self._payload = payload
        self.sat, kind, values = _kepler_fields(payload)
        self.issue: tuple[float, ...] = message_number(payload), self.sat, values["toe_s"], values["iode"]

        toe = GpsTime.from_week(kind.first_week + int(values["week"]), values["toe_s"] + kind.lag_s)
        sure_of_era = kind.week_modulus > 1024
        in_era = calendar.in_era(toe)
        # Some senders put the GPS week in Galileo's field, which makes it one era too late.
        has_gps_week = kind.system is System.GALILEO and _FIRST_GALILEO_LAUNCH < in_era == toe - ERA_S
        self._stated_toe = toe = toe if sure_of_era and not has_gps_week else in_era

        lead_s = _LEAD_S.get(kind.system, 0)
        if values["toe_s"] >= lead_s - MINUTE_S:
            self.witness = Witness(self.sat, toe, 1, sure_of_era)
            calendar.note_issue(toe - lead_s, sure=True)
        else:
            # By the standard the week is that of the broadcast, which for the first toe of a week is the
            # week before. Some senders give that of the toe.
            self.witness = Witness(self.sat, toe + WEEK_S, 0, sure_of_era, same_week_only=False)
            confirmed = calendar.confirmed(lambda hint: self._toe(hint, calendar, WEEK_S / 2))
            calendar.note_issue((confirmed or toe + WEEK_S) - lead_s, sure=bool(confirmed))

    def dated(self, calendar: Calendar) -> KeplerEphemeris | None:
        now = calendar.time
        if now is None:
            return None
        return _dated_kepler(self._payload, self._toe(now, calendar, DAY_S), now)

    def _toe(self, now: GpsTime, calendar: Calendar, within_s: float) -> GpsTime:
        """The stated week stands, except around the turn of a week, where it may be off by one."""
        toe = self._stated_toe if self.witness.sure_of_era else calendar.in_era(self._stated_toe)
        if NEARBY_S < toe.week_s < WEEK_S - NEARBY_S:
            return toe
        current = now.nearest(toe.week_s, WEEK_S)
        # The week before for a toe just after the turn, the week after for one just before it.
        slip_s = WEEK_S if toe.week_s < WEEK_S / 2 else -WEEK_S
        return current if current - toe == slip_s and abs(current - now) <= within_s else toe


class GlonassReading:
    """A message 1020. Its times are of the Moscow day, and not all senders say which day."""

    def __init__(self, payload: bytes, calendar: Calendar, leaps: LeapSeconds) -> None:
        self._leaps = leaps
        self.sat, self.channel, values = _glonass_fields(payload)
        self._values = values
        self.issue: tuple[float, ...] = GLONASS_NUMBER, self.sat, values["tb_s"]
        self._tb = TimeTag.of_moscow_day(1000 * int(values["tb_s"]))
        self._tk_s = HOUR_S * values["tk_hours"] + MINUTE_S * values["tk_minutes"] + values["tk_seconds"]

        self.witness = None
        # Some senders garble the number of the four-year cycle.
        if values["has_additional_data"] and values["n4"] and values["nt"]:
            self.witness = Witness(self.sat, self._frame_time(int(values["n4"]) - 1), 0, same_week_only=False)
        if values["nt"] and (toe := calendar.confirmed(self._toe)):
            calendar.note_issue(toe - _LEAD_S[System.GLONASS], sure=True)
        elif toe := self.witness.time if self.witness else calendar.confirmed(self._toe):
            calendar.note_issue(toe - _LEAD_S[System.GLONASS], sure=False)

    def dated(self, calendar: Calendar) -> GlonassEphemeris | None:
        now = calendar.time
        if now is None:
            return None
        return glonass_ephemeris(self.sat, self.channel, self._values, self._toe(now), now)

    def _frame_time(self, cycle: int) -> GpsTime:
        days = _GLONASS_CYCLE_DAYS * cycle + self._values["nt"] - 1
        return self._leaps.from_utc(_GLONASS_FIRST_DAY + (DAY_S * days + self._tk_s - MOSCOW_AHEAD_OF_UTC_S))

    def _toe(self, now: GpsTime) -> GpsTime:
        """On the stated day, if there is one: a stale ephemeris must not pass for today's."""
        nearest = self._tb.near(now, self._leaps)
        if not self._values["nt"]:
            return nearest
        cycle = round((now - self._frame_time(0)) / (_GLONASS_CYCLE_DAYS * DAY_S))
        return self._tb.near(self._frame_time(cycle), self._leaps)


class _KnownDate(Calendar):
    @property
    def time(self) -> GpsTime | None:
        return self.observed


def read_ephemeris(payload: bytes, now: GpsTime, leaps: LeapSeconds) -> Ephemeris:
    """Decodes one ephemeris message outside its stream."""
    calendar = _KnownDate(leaps, now, None, lambda _: None)
    calendar.observed = now
    is_glonass = message_number(payload) == GLONASS_NUMBER
    reading = GlonassReading(payload, calendar, leaps) if is_glonass else KeplerReading(payload, calendar)
    ephemeris = reading.dated(calendar)
    assert ephemeris
    return ephemeris


def stated_channel(payload: bytes) -> tuple[int, int]:
    """The satellite of a message 1020, and its channel."""
    return _glonass_fields(payload)[:2]


def learn_channels(chunks: Iterable[bytes], channels: GlonassChannels) -> None:
    """Looks through a recording for its GLONASS channels, without which MSM4 and MSM6 give no phase."""
    scanner = Scanner(_GLONASS_FRAMES)
    for chunk in chunks:
        for found in scanner.feed(chunk):
            if found.message == GLONASS_NUMBER:
                with suppress(FormatError):  # the decoder reports it
                    channels.suggest(*stated_channel(payload_of(found.data)))


@lru_cache(_SHARED_MESSAGES)
def _kepler_fields(payload: bytes) -> tuple[int, KeplerMessage, dict[str, float]]:
    """The satellite, the kind of message and all the fields, which callers share and must not change."""
    kind = KEPLER_MESSAGES[message_number(payload)]
    values = BitReader(payload, 12).read_fields(kind.layout)
    if not values["sat_number"]:
        raise FormatError(_NO_ORBIT)
    check_kepler(values)
    return sat_id(kind.system, int(values["sat_number"])), kind, values


@lru_cache(_SHARED_MESSAGES)
def _dated_kepler(payload: bytes, toe: GpsTime, transmitted: GpsTime) -> KeplerEphemeris:
    sat, kind, values = _kepler_fields(payload)
    return kepler_ephemeris(kind, sat, values, toe, transmitted)


@lru_cache(_SHARED_MESSAGES)
def _glonass_fields(payload: bytes) -> tuple[int, int, dict[str, float]]:
    """The satellite, its channel and all the fields, which callers share and must not change."""
    values = BitReader(payload, 12).read_fields(GLONASS_LAYOUT)
    check_glonass(values)
    sat = sat_id(System.GLONASS, int(values["sat_number"]))
    return sat, int(values["channel_plus_7"]) - GLONASS_CHANNEL_OFFSET, values


def _vector(values: dict[str, float], unit: str) -> Vector:
    return values[f"x_{unit}"], values[f"y_{unit}"], values[f"z_{unit}"]


Reading = KeplerReading | GlonassReading


_NUMBERS = {(message.system, message.message): number for number, message in KEPLER_MESSAGES.items()}
_NUMBERS[System.BEIDOU, "D2"] = _NUMBERS[System.BEIDOU, "D1"]
_GLONASS_FIRST_YEAR = 1996  # of the four-year intervals N4 (GLONASS ICD 5.1)


def encode_ephemeris(ephemeris: Ephemeris, leap: LeapSeconds) -> bytes:
    """Encodes one frame. Raises ValueError for an ephemeris that its message cannot hold."""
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
