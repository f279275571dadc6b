"""The Sun and the Moon in the Earth's frame, from ERFA, good to a minute of arc."""

from __future__ import annotations

from functools import lru_cache

import erfa

from gnssd.core.arrays import Floats
from gnssd.core.time import DAY_S, GpsTime

_TT_MINUS_GPS_S = 51.184  # 32.184 s from TAI to TT, and 19 s from GPS time to TAI
# UT1 is within 20 s of GPS time; this middle value leaves at most 0.04 degrees since 2000.
_GPS_MINUS_UT1_S = 17.0


@lru_cache(maxsize=8)
def sun_and_moon_m(time: GpsTime) -> tuple[Floats, Floats]:
    day = erfa.DJM0 + time.mjd
    tt, ut1 = (time.day_s + _TT_MINUS_GPS_S) / DAY_S, (time.day_s - _GPS_MINUS_UT1_S) / DAY_S
    to_earth = erfa.c2t00b(day, tt, day, ut1, 0, 0) * erfa.DAU
    return to_earth @ -erfa.epv00(day, tt)[0]["p"], to_earth @ erfa.moon98(day, tt)["p"]


def sidereal_angle_rad(time: GpsTime) -> float:
    return float(erfa.gmst82(erfa.DJM0 + time.mjd, (time.day_s - _GPS_MINUS_UT1_S) / DAY_S))
