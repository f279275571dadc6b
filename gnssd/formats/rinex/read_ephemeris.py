"""The numbers of one RINEX navigation record to an ephemeris."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gnssd.core.arrays import Vector
from gnssd.core.constants import WGS84_RADIUS_M
from gnssd.core.ephemeris import GlonassEphemeris, KeplerEphemeris, Message
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, is_geostationary, sat_system
from gnssd.core.time import DAY_S, HOUR_S, WEEK_S, GpsTime
from gnssd.formats.rinex import layout

_ORBIT = (
    *("af0", "af1", "af2", "sqrt_a", "e", "m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "idot"),
    *("cuc", "cus", "crc", "crs", "cic", "cis"),
)
# Fields without which an ephemeris is as good.
UNNEEDED = frozenset(
    {"spare", "week", "l2_codes", "l2p_flag", "accuracy_m", "transmitted_s", "fit"}
    | {"frame_s", "age_days", "status", "l2_delay_s", "urai", "health_flags"}
)
_STATE = ("{}_km", "v{}_km_s", "a{}_km_s2")
_SHORTEST_GPS_FIT_H = 4
_HIGHEST_ORBIT_M = 1e8


class _Fields(dict[str, float]):
    """A record's numbers by name, without those left blank."""

    def __init__(self, names: Sequence[str], numbers: Sequence[float | None]) -> None:
        super().__init__((n, value) for n, value in zip(names, numbers, strict=False) if value is not None)

    def __missing__(self, name: str) -> float:
        raise FormatError(f"the field {name} is blank")

    def whole(self, name: str) -> int:
        value = self.get(name, 0)
        if abs(value) >= 2**31:
            if name in UNNEEDED:
                return 0
            raise FormatError(f"{value:g} is out of range for {name}")
        return round(value)

    def known(self, name: str) -> float | None:
        """Writers give the mark for an unknown value with more or fewer nines."""
        value = self.get(name)
        return value if value is not None and abs(value) < 0.9 * layout.UNKNOWN else None


def kepler_ephemeris(
    sat: int, label: GpsTime, numbers: Sequence[float | None], message: Message | None
) -> KeplerEphemeris:
    """`message` is that of a RINEX 4 record; earlier versions leave it to be worked out."""
    system = System(sat_system(sat))
    fields = _Fields(layout.KEPLER_FIELDS[system], numbers)
    orbit: dict[str, Any] = {name: fields[name] for name in _ORBIT}
    if not (WGS84_RADIUS_M**0.5 < fields["sqrt_a"] < _HIGHEST_ORBIT_M**0.5 and 0 <= fields["e"] < 1):
        raise FormatError("its size and eccentricity are not those of an orbit")
    if abs(fields["toe_s"]) > WEEK_S:
        raise FormatError(f"its toe of {fields['toe_s']:g} s is not a time of week")
    lag_s = layout.LAG_S[system]
    # The week field is not used: writers give it modulo 1024, in another system's count, or for the
    # time of transmission. The record's date is never ambiguous.
    toe = label.nearest(fields["toe_s"], WEEK_S)
    transmitted = _transmitted(toe, fields.known("transmitted_s"))
    return KeplerEphemeris(
        sat=sat,
        message=message or _message(sat, fields),
        toc=label + lag_s,
        toe=toe + lag_s,
        iode=fields.whole("iode"),
        iodc=fields.whole("iode" if system == System.GALILEO else "iodc"),
        health=fields.whole("health"),
        accuracy_m=fields.get("accuracy_m", -1.0),
        tgd1_s=fields.known("tgd1_s") or 0.0,
        tgd2_s=fields.known("tgd2_s") or 0.0,
        fit_interval_h=_fit_interval_h(system, fields.known("fit")),
        l2_codes=fields.whole("l2_codes"),
        l2p_flag=fields.whole("l2p_flag"),
        transmitted=transmitted and transmitted + lag_s,
        **orbit,
    )


def _message(sat: int, fields: _Fields) -> Message:
    if sat_system(sat) == System.GALILEO:
        return "FNAV" if fields.whole("sources") & layout.GALILEO_SOURCES["FNAV"] else "INAV"
    if sat_system(sat) == System.BEIDOU:
        return "D2" if is_geostationary(np.array(sat)) else "D1"
    return "LNAV"


def _transmitted(toe: GpsTime, week_s: float | None) -> GpsTime | None:
    if week_s is None:
        return None
    time = toe.nearest(week_s, WEEK_S)
    # Zero is both the start of the week and some writers' mark for an unknown time.
    return time if abs(time - toe) <= (DAY_S if week_s else 2 * HOUR_S) else None


def _fit_interval_h(system: System, fit: float | None) -> float:
    if fit is None:
        return 0.0
    if system == System.QZSS and fit in (0, 1):
        return layout.QZSS_FIT_INTERVAL_H[int(fit)]
    # Some writers put GPS's one-bit flag where the hours belong.
    return fit if system == System.QZSS or fit >= _SHORTEST_GPS_FIT_H else 0.0


def glonass_ephemeris(
    sat: int, label: GpsTime, numbers: Sequence[float | None], leaps: LeapSeconds
) -> GlonassEphemeris:
    fields = _Fields(layout.GLONASS_FIELDS, numbers)
    position_m, velocity_m_s, acceleration_m_s2 = (_metres(fields, name) for name in _STATE)
    if not WGS84_RADIUS_M < math.hypot(*position_m) < _HIGHEST_ORBIT_M:
        raise FormatError("its position is not in orbit")
    # Some writers give a negative channel as an unsigned byte.
    channel = round(fields["channel"] - 256 if fields["channel"] > 128 else fields["channel"])
    if not -7 <= channel <= 13:
        raise FormatError(f"{fields['channel']:g} is not a frequency channel")
    # Taken within the day, the frame time reads the same in every version.
    frame_s = fields.known("frame_s")
    frame = None if frame_s is None else label.nearest(frame_s, DAY_S)
    return GlonassEphemeris(
        sat=sat,
        toe=leaps.from_utc(label),
        channel=channel,
        clock_s=fields["clock_s"],
        clock_rate=fields["clock_rate"],
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=acceleration_m_s2,
        health=fields.whole("health"),
        age_days=fields.whole("age_days"),
        l2_delay_s=fields.known("l2_delay_s"),
        transmitted=leaps.from_utc(frame) if frame and abs(frame - label) <= HOUR_S else None,
    )


def _metres(fields: _Fields, name: str) -> Vector:
    x, y, z = (1000 * fields[name.format(axis)] for axis in "xyz")
    return x, y, z
