"""What a CGGTTS file holds, and its columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from gnssd.core.arrays import Vector
from gnssd.core.time import GpsTime

DelayKind = Literal["INT", "SYS", "TOT"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    """Internal plus cable less reference delay has been subtracted from the tracks.

    A SYS header has the cable's delay in `internal_delays_ns`, and a TOT header the reference's too.
    Their own fields are then zero, so that the sum holds for every kind.
    """

    receiver: str
    channels: int
    lab: str
    position_m: Vector  # the antenna's phase centre
    frame: str
    comments: tuple[str, ...]
    internal_delays_ns: tuple[tuple[str, float], ...]  # such as ("GPS P1", 30.0); version 01 has no label
    delay_kind: DelayKind = "INT"
    calibration_id: str
    cable_delay_ns: float
    reference_delay_ns: float
    reference: str
    measures_ionosphere: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Track:
    """One line. Values are at mid-track, in seconds and degrees; NaN is for no value."""

    sat: int
    start: GpsTime  # a UTC label
    length_s: float
    elevation_deg: float
    azimuth_deg: float
    refsv_s: float  # the local clock less the satellite's
    refsv_rate: float
    refsys_s: float  # the local clock less the system's time
    refsys_rate: float
    scatter_s: float
    ephemeris_id: float
    troposphere_s: float
    troposphere_rate: float
    model_ionosphere_s: float
    model_ionosphere_rate: float
    ionosphere_s: float
    ionosphere_rate: float
    ionosphere_scatter_s: float
    channel: float = 0
    code: str  # FRC, such as "L3P"


class Column(NamedTuple):
    field: str
    width: int
    unit: float
    signed: bool = False


_TIME, _RATE = 1e-10, 1e-13
COMMON_COLUMNS = (
    Column("length_s", 4, 1),
    Column("elevation_deg", 3, 0.1),
    Column("azimuth_deg", 4, 0.1),
    Column("refsv_s", 11, _TIME, signed=True),
    Column("refsv_rate", 6, _RATE, signed=True),
    Column("refsys_s", 11, _TIME, signed=True),
    Column("refsys_rate", 6, _RATE, signed=True),
    Column("scatter_s", 4, _TIME),
    Column("ephemeris_id", 3, 1),
    Column("troposphere_s", 4, _TIME),
    Column("troposphere_rate", 4, _RATE, signed=True),
    Column("model_ionosphere_s", 4, _TIME),
    Column("model_ionosphere_rate", 4, _RATE, signed=True),
)
IONOSPHERE_COLUMNS = (
    Column("ionosphere_s", 4, _TIME),
    Column("ionosphere_rate", 4, _RATE, signed=True),
    Column("ionosphere_scatter_s", 3, _TIME),
)


def checksum(text: str) -> str:
    return f"{sum(text.encode('latin-1', errors='replace')) % 256:02X}"
