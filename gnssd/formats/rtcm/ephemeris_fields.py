"""The layouts of the ephemeris messages (RTCM 10403.3), from after the 12-bit message number.

A field that KeplerEphemeris has goes by its name and unit there. `toc_s` and `toe_s` are seconds of the
system's own week, and `week` is the system's own count.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from gnssd.core.ephemeris import Message
from gnssd.core.signals import System
from gnssd.core.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, GALILEO_FIRST_WEEK
from gnssd.formats.rtcm.bits import Field, Layout


def _signed(name: str, bits: int, exponent: int) -> Field:
    return Field(name, bits, "int", 2.0**exponent)


def _semicircles(name: str, bits: int, exponent: int) -> Field:
    return Field(name, bits, "int", math.pi * 2.0**exponent)


def _orbit(
    toe: Field, harmonic_bits: int = 16, radius_exponent: int = -5, angle_exponent: int = -29
) -> Layout:
    """The run of fields that all Keplerian messages share."""
    return (
        _signed("crs", harmonic_bits, radius_exponent),
        _semicircles("delta_n", 16, -43),
        _semicircles("m0", 32, -31),
        _signed("cuc", harmonic_bits, angle_exponent),
        Field("e", 32, "uint", 2**-33),
        _signed("cus", harmonic_bits, angle_exponent),
        Field("sqrt_a", 32, "uint", 2**-19),
        toe,
        _signed("cic", harmonic_bits, angle_exponent),
        _semicircles("omega0", 32, -31),
        _signed("cis", harmonic_bits, angle_exponent),
        _semicircles("i0", 32, -31),
        _signed("crc", harmonic_bits, radius_exponent),
        _semicircles("omega", 32, -31),
        _semicircles("omega_dot", 24, -43),
    )


_IDOT = _semicircles("idot", 14, -43)
_LNAV_CLOCK = (
    Field("toc_s", 16, "uint", 16),
    _signed("af2", 8, -55),
    _signed("af1", 16, -43),
    _signed("af0", 22, -31),
)
_LNAV_ORBIT = _orbit(Field("toe_s", 16, "uint", 16))

_GPS = (
    Field("sat_number", 6),
    Field("week", 10),
    Field("accuracy_index", 4),
    Field("l2_codes", 2),
    _IDOT,
    Field("iode", 8),
    *_LNAV_CLOCK,
    Field("iodc", 10),
    *_LNAV_ORBIT,
    _signed("tgd1_s", 8, -31),
    Field("health", 6),
    Field("l2p_flag", 1),
    Field("fit_flag", 1),
)
_QZSS = (
    Field("sat_number", 4),
    *_LNAV_CLOCK,
    Field("iode", 8),
    *_LNAV_ORBIT,
    _IDOT,
    Field("l2_codes", 2),
    Field("week", 10),
    Field("accuracy_index", 4),
    Field("health", 6),
    _signed("tgd1_s", 8, -31),
    Field("iodc", 10),
    Field("fit_flag", 1),
)
_BEIDOU = (
    Field("sat_number", 6),
    Field("week", 13),
    Field("accuracy_index", 4),
    _IDOT,
    Field("iode", 5),
    Field("toc_s", 17, "uint", 8),
    _signed("af2", 11, -66),
    _signed("af1", 22, -50),
    _signed("af0", 24, -33),
    Field("iodc", 5),
    *_orbit(Field("toe_s", 17, "uint", 8), 18, -6, -31),
    Field("tgd1_s", 10, "int", 1e-10),
    Field("tgd2_s", 10, "int", 1e-10),
    Field("health", 1),
)
_GALILEO = (
    Field("sat_number", 6),
    Field("week", 12),
    Field("iode", 10),
    Field("accuracy_index", 8),
    _IDOT,
    Field("toc_s", 14, "uint", 60),
    _signed("af2", 6, -59),
    _signed("af1", 21, -46),
    _signed("af0", 31, -34),
    *_orbit(Field("toe_s", 14, "uint", 60)),
    _signed("tgd1_s", 10, -32),
)
_FNAV = (*_GALILEO, Field("e5a_health", 2), Field("e5a_invalid", 1), Field("reserved", 7))
_INAV = (
    *_GALILEO,
    _signed("tgd2_s", 10, -32),
    Field("e5b_health", 2),
    Field("e5b_invalid", 1),
    Field("e1_health", 2),
    Field("e1_invalid", 1),
    Field("reserved", 2),
)
# Where each Galileo flag begins in the health word of RINEX.
GALILEO_HEALTH_SHIFTS = {
    "e1_invalid": 0,
    "e1_health": 1,
    "e5a_invalid": 3,
    "e5a_health": 4,
    "e5b_invalid": 6,
    "e5b_health": 7,
}

# The nominal URA by index, as RINEX 3.05 gives it, and Galileo's SISA, where 126 and up predict nothing.
URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 14)))
SISA_M = tuple(cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16)))


class KeplerMessage(NamedTuple):
    system: System
    message: Message  # BeiDou's geostationary satellites send D2 under the same number
    layout: Layout
    accuracies_m: tuple[float, ...]
    week_modulus: int
    first_week: int = 0  # the GPS week of the system's week 0
    lag_s: int = 0  # GPS time minus the system's
    fit_intervals_h: tuple[float, float] = (0.0, 0.0)  # by the fit flag


def accuracy_index(kind: KeplerMessage, accuracy_m: float) -> int:
    """That of the nearest accuracy which the message can state."""
    misses_m = [abs(nominal_m - accuracy_m) for nominal_m in kind.accuracies_m]
    return misses_m.index(min(misses_m))


KEPLER_MESSAGES = {
    1019: KeplerMessage(System.GPS, "LNAV", _GPS, URA_M, 1024, fit_intervals_h=(4.0, 6.0)),
    1042: KeplerMessage(System.BEIDOU, "D1", _BEIDOU, URA_M, 8192, BEIDOU_FIRST_WEEK, BEIDOU_LAG_S),
    1044: KeplerMessage(System.QZSS, "LNAV", _QZSS, URA_M, 1024, fit_intervals_h=(2.0, 4.0)),
    1045: KeplerMessage(System.GALILEO, "FNAV", _FNAV, SISA_M, 4096, GALILEO_FIRST_WEEK),
    1046: KeplerMessage(System.GALILEO, "INAV", _INAV, SISA_M, 4096, GALILEO_FIRST_WEEK),
}


def _glonass_axis(axis: str) -> Layout:
    return (
        Field(f"{axis}_m_s", 24, "magnitude", 1000 * 2**-20),
        Field(f"{axis}_m", 27, "magnitude", 1000 * 2**-11),
        Field(f"{axis}_m_s2", 5, "magnitude", 1000 * 2**-30),
    )


GLONASS_NUMBER = 1020
# Under the names of the GLONASS ICD. `tk` and `tb` are times of the Moscow day.
GLONASS_LAYOUT: Layout = (
    Field("sat_number", 6),
    Field("channel_plus_7", 5),
    Field("almanac_health", 1),
    Field("has_almanac_health", 1),
    Field("p1", 2),
    Field("tk_hours", 5),
    Field("tk_minutes", 6),
    Field("tk_seconds", 1, "uint", 30),
    Field("health", 1),
    Field("p2", 1),
    Field("tb_s", 7, "uint", 900),
    *_glonass_axis("x"),
    *_glonass_axis("y"),
    *_glonass_axis("z"),
    Field("p3", 1),
    Field("gamma", 11, "magnitude", 2**-40),
    Field("p", 2),
    Field("ln_third", 1),
    Field("tau_s", 22, "magnitude", 2**-30),
    Field("delta_tau_s", 5, "magnitude", 2**-30),
    Field("age_days", 5),
    Field("p4", 1),
    Field("ft", 4),
    Field("nt", 11),  # the day of the four-year cycle, from 1
    Field("m", 2),
    Field("has_additional_data", 1),
    Field("na", 11),
    Field("tau_c_s", 32, "magnitude", 2**-31),
    Field("n4", 5),  # the four-year cycle, from 1 in 1996
    Field("tau_gps_s", 22, "magnitude", 2**-30),
    Field("ln_fifth", 1),
    Field("reserved", 7),
)
