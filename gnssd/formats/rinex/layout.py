"""Facts of the RINEX format that its readers and writers share (RINEX 3.05 and 4.02)."""

from __future__ import annotations

from gnssd.core.ephemeris import Message
from gnssd.core.signals import System
from gnssd.core.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S

LABEL_COLUMN = 60  # a header line is its content, then its label

# An observation is F14.3, a loss-of-lock digit and a signal-strength digit.
VALUE_WIDTH = 14
OBSERVATION_WIDTH = 16

# The first letter of an observation type, and the column of `Epoch` that holds it.
OBSERVABLES = {"C": "code_m", "L": "phase_cycles", "D": "doppler_hz", "S": "snr_dbhz"}

# A navigation record is rows of four D19.12 fields, of which the very first is the record's time.
NAVIGATION_WIDTH = 19
UNKNOWN = 0.999999999999e9  # a transmission time or group delay that is not known


def _fields(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_ORBIT = """
               af0       af1        af2
    iode       crs       delta_n    m0
    cuc        e         cus        sqrt_a
    toe_s      cic       omega0     cis
    i0         crc       omega      omega_dot
"""
_LNAV = """
    idot           l2_codes  week    l2p_flag
    accuracy_m     health    tgd1_s  iodc
    transmitted_s  fit
"""
_GALILEO = """
    idot           sources   week    spare
    accuracy_m     health    tgd1_s  tgd2_s
    transmitted_s
"""
_BEIDOU = """
    idot           spare     week    spare
    accuracy_m     health    tgd1_s  tgd2_s
    transmitted_s  iodc
"""

# The fields after the time, named as in `KeplerEphemeris` where it holds the same number. The record's
# time, `toe_s`, `transmitted_s` and `week` are in the system's own time. `transmitted_s` counts from the
# start of `week`, so it can be negative. `fit` is hours for GPS and a flag for QZSS.
KEPLER_FIELDS = {
    System.GPS: _fields(_ORBIT + _LNAV),
    System.QZSS: _fields(_ORBIT + _LNAV),
    System.GALILEO: _fields(_ORBIT + _GALILEO),
    System.BEIDOU: _fields(_ORBIT + _BEIDOU),
}

# The record's time is UTC. `frame_s` is seconds of the UTC week (of the day in RINEX 2).
# The last row exists from version 3.05.
GLONASS_FIELDS = _fields("""
            clock_s     clock_rate  frame_s
    x_km    vx_km_s     ax_km_s2    health
    y_km    vy_km_s     ay_km_s2    channel
    z_km    vz_km_s     az_km_s2    age_days
    status  l2_delay_s  urai        health_flags
""")

# GPS time minus a system's own time, and the GPS week of its week 0. RINEX gives Galileo the GPS week.
LAG_S = dict.fromkeys(KEPLER_FIELDS, 0) | {System.BEIDOU: BEIDOU_LAG_S}
FIRST_WEEK = dict.fromkeys(KEPLER_FIELDS, 0) | {System.BEIDOU: BEIDOU_FIRST_WEEK}

# Galileo's `sources`: the signals that carried the message, and the pair that its clock is for.
GALILEO_SOURCES: dict[Message, int] = {"INAV": 1 << 0 | 1 << 2 | 1 << 9, "FNAV": 1 << 1 | 1 << 8}

# QZSS's `fit` flag 0 means two hours, and 1 means more.
QZSS_FIT_INTERVAL_H = (2.0, 4.0)

# IONOSPHERIC CORR lines are this name with "A" for the alphas and "B" for the betas.
KLOBUCHAR_NAMES = {System.GPS: "GPS", System.QZSS: "QZS", System.BEIDOU: "BDS"}

# The message of a RINEX 4 ION record that holds a Klobuchar set.
KLOBUCHAR_MESSAGES = {System.GPS: "LNAV", System.QZSS: "LNAV", System.BEIDOU: "D1D2"}
