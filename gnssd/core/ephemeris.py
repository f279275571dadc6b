"""What the satellites broadcast: orbits, clocks and the Klobuchar set.

All instants are GPS time, whatever the system. Angles are radians, as in RINEX.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from gnssd.core.arrays import Vector
from gnssd.core.signals import System
from gnssd.core.time import GpsTime

Message = Literal["LNAV", "INAV", "FNAV", "D1", "D2", "FDMA"]


@dataclass(frozen=True, slots=True, kw_only=True)
class KeplerEphemeris:
    """GPS, Galileo, BeiDou and QZSS, under the names of IS-GPS-200."""

    sat: int
    message: Message
    toc: GpsTime
    toe: GpsTime
    iode: int  # Galileo's IODnav; BeiDou's AODE
    iodc: int  # Galileo's IODnav; BeiDou's AODC
    af0: float
    af1: float
    af2: float
    sqrt_a: float
    e: float
    m0: float
    delta_n: float
    omega: float
    omega0: float
    omega_dot: float
    i0: float
    idot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    health: int = 0  # the RINEX bits; Galileo has three flags for each of three signals
    accuracy_m: float = 2.0  # URA or SISA; negative where none is predicted
    tgd1_s: float = 0.0  # TGD; Galileo's BGD(E1, E5a); BeiDou's TGD1 (B1I - B3I)
    tgd2_s: float = 0.0  # Galileo's BGD(E1, E5b); BeiDou's TGD2 (B2I - B3I)
    fit_interval_h: float = 0.0  # 0 where not stated
    l2_codes: int = 0
    l2p_flag: int = 0
    transmitted: GpsTime | None = field(default=None, compare=False)  # or first received


@dataclass(frozen=True, slots=True, kw_only=True)
class GlonassEphemeris:
    """A state vector in PZ-90, with the lunisolar acceleration."""

    sat: int
    toe: GpsTime
    channel: int
    clock_s: float  # -tau_n
    clock_rate: float  # +gamma_n
    position_m: Vector
    velocity_m_s: Vector
    acceleration_m_s2: Vector
    health: int = 0
    age_days: int = 0
    l2_delay_s: float | None = None  # delta tau_n, L2 - L1
    message: Message = "FDMA"
    transmitted: GpsTime | None = field(default=None, compare=False)  # the frame time tk


Ephemeris = KeplerEphemeris | GlonassEphemeris


@dataclass(frozen=True, slots=True)
class KlobucharSet:
    """alpha0 to alpha3 and beta0 to beta3, in seconds and semicircles."""

    coefficients: tuple[float, ...]
    system: System = System.GPS
    time: GpsTime | None = None  # from when it was broadcast; for a file header, the file's day
