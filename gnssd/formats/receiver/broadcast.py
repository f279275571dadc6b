"""Navigation data that a receiver has decoded to floating point.

Each value is put back on the satellite's own steps. That removes the receiver's rounding, so that an issue
equals itself from any source, and refuses what no satellite can send and RTCM could not pass on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gnssd.core.ephemeris import GlonassEphemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, sat_name, sat_number, sat_system
from gnssd.core.time import DAY_S, HOUR_S, WEEK_S, GpsTime
from gnssd.formats.rtcm.bits import Field, Layout
from gnssd.formats.rtcm.dating import ERA_S
from gnssd.formats.rtcm.ephemerides import check_glonass, check_kepler, glonass_ephemeris, kepler_ephemeris
from gnssd.formats.rtcm.ephemeris_fields import GLONASS_LAYOUT, KEPLER_MESSAGES, KeplerMessage
from gnssd.formats.rtcm.ephemeris_fields import accuracy_index as accuracy_index
from gnssd.formats.rtcm.observations import TimeTag
from gnssd.formats.subframes.pages import LEAP_FIELDS, LeapStatement
from gnssd.models.klobuchar import RESOLUTION

GPS, BEIDOU, QZSS, FNAV, INAV = (KEPLER_MESSAGES[number] for number in (1019, 1042, 1044, 1045, 1046))
CHANNELS = range(-7, 7)
_TURN_S = 4 * HOUR_S
_WEEK_LIMIT = 8192
_KLOBUCHAR = tuple(Field(f"coefficient {n}", 8, "int", step) for n, step in enumerate(RESOLUTION.tolist()))


def stated_time(week: int, week_ms: int) -> GpsTime:
    if week >= _WEEK_LIMIT or week_ms > 1000 * WEEK_S:
        raise FormatError(f"second {week_ms / 1000:g} of week {week} is not a time")
    return GpsTime.from_week(week, week_ms / 1000)


def kepler(kind: KeplerMessage, sat: int, stated: Mapping[str, float], now: GpsTime) -> KeplerEphemeris:
    """From fields under the names of `ephemeris_fields`, and `toe_week` if the receiver gives it."""
    _check_system(sat, kind.system)
    values = _on_steps(kind.layout, stated)
    check_kepler(values)
    values["l2p_flag"] = int(bool(stated.get("l2p_flag")))  # RTCM's table for QZSS lacks it
    toe = now.nearest(values["toe_s"] + kind.lag_s, WEEK_S)
    # A stored ephemeris must not pass for this week's. At the turn, the week may be that of the broadcast.
    if "toe_week" in stated and _TURN_S < toe.week_s < WEEK_S - _TURN_S:
        toe = toe.nearest((kind.first_week + stated["toe_week"]) * WEEK_S + toe.week_s, ERA_S)
    return kepler_ephemeris(kind, sat, values, toe, now)


def glonass(
    sat: int, channel: int, stated: Mapping[str, float], toe: GpsTime, sent: GpsTime, leaps: LeapSeconds
) -> GlonassEphemeris:
    """The receiver's `toe` only gives the day, so that its leap seconds do not matter."""
    _check_system(sat, System.GLONASS)
    values = _on_steps(GLONASS_LAYOUT, {**stated, "sat_number": sat_number(sat)})
    check_glonass(values)
    if channel not in CHANNELS or values["tb_s"] > DAY_S:
        raise FormatError("the ephemeris has no frequency channel or no time of day")
    toe = TimeTag.of_moscow_day(1000 * int(values["tb_s"])).near(toe, leaps)
    return glonass_ephemeris(sat, channel, values, toe, sent)


def klobuchar(system: System, coefficients: Sequence[float], now: GpsTime) -> KlobucharSet:
    return KlobucharSet(tuple(map(_on_step, _KLOBUCHAR, coefficients)), system, now)


def leap_statement(stated: Mapping[str, float]) -> LeapStatement:
    return LeapStatement.of(_on_steps(LEAP_FIELDS, {**stated, "week": stated["week"] % 256}))


def _check_system(sat: int, system: System) -> None:
    if not sat or sat_system(sat) != system:
        raise FormatError(f"it is for {sat_name(sat) if sat else 'an unknown satellite'}, not {system.name}")


def _on_steps(layout: Layout, stated: Mapping[str, float]) -> dict[str, float]:
    return {field.name: _on_step(field, stated[field.name]) for field in layout if field.name in stated}


def _on_step(field: Field, value: float) -> float:
    least, greatest = field.limits
    if not least - 0.5 < value / field.scale < greatest + 0.5:
        raise FormatError(f"no satellite can send {value:g} as {field.name}")
    return round(value / field.scale) * field.scale
