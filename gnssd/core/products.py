"""What analysis centres publish: precise orbits and clocks, code biases, antennas, stations, Earth models."""

from __future__ import annotations

from dataclasses import dataclass

from gnssd.core.arrays import Bools, Floats, Ints, Vector
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime

CLOCK_SIGNAL = 0  # as a first signal: the bias is against the producer's clock, not against another code


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class PreciseOrbits:
    """A table of evenly spaced epochs by satellites. What is bad or absent is NaN."""

    producer: str
    start: GpsTime
    interval_s: float
    sat: Ints
    position_m: Floats  # of the centre of mass, ECEF
    clock_s: Floats  # without the relativistic term
    manoeuvre: Bools  # since the epoch before
    clock_jump: Bools  # since the epoch before
    predicted: Bools

    @property
    def end(self) -> GpsTime:
        """The last epoch."""
        return self.start + (len(self.clock_s) - 1) * self.interval_s


@dataclass(frozen=True, slots=True)
class EstimatedBias:
    """A satellite's or a receiver's delay of one code against another."""

    sat: int | None
    station: str | None
    system: System
    first_signal: int
    second_signal: int
    delay_s: float  # second minus first: the opposite of the sign in DCB, IONEX and Bias-SINEX files
    sigma_s: float
    span: tuple[GpsTime, GpsTime] | None = None  # when it holds, if not for all of its product's time


@dataclass(frozen=True, slots=True, kw_only=True)
class BiasProduct:
    """The code biases of one file."""

    producer: str
    start: GpsTime
    end: GpsTime
    satellites: tuple[EstimatedBias, ...]
    receivers: tuple[EstimatedBias, ...] = ()  # for comparisons: never an estimator's input


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class PreciseClocks:
    """Satellite clocks by evenly spaced epochs, without the relativistic term. NaN where absent."""

    producer: str
    start: GpsTime
    interval_s: float
    sat: Ints
    clock_s: Floats

    @property
    def end(self) -> GpsTime:
        return self.start + (len(self.clock_s) - 1) * self.interval_s


@dataclass(frozen=True, slots=True, eq=False)
class Pattern:
    """An antenna at one frequency."""

    offset_m: Floats  # east, north and up; for a satellite, its body's x, y and z
    variation_m: Floats  # by azimuth from 0 to 360 degrees, and by zenith or nadir angle from 0


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Antenna:
    model: str  # a satellite's block, or a receiver antenna's type
    radome: str = "NONE"
    serial: str = ""  # of a receiver antenna that was calibrated individually
    sat: int | None = None
    start: GpsTime | None = None
    end: GpsTime | None = None
    step_deg: float
    patterns: dict[tuple[System, int], Pattern]  # by system and band


@dataclass(frozen=True, slots=True, eq=False)
class OceanLoading:
    """Ocean loading. Rows are up, west and south; columns the tides M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa."""

    station: str
    amplitude_m: Floats
    lag_rad: Floats


@dataclass(frozen=True, slots=True)
class Pole:
    time: GpsTime
    x_arcsec: float
    y_arcsec: float


@dataclass(frozen=True, slots=True)
class Equipment:
    installed: GpsTime | None
    info: StationInfo


@dataclass(frozen=True, slots=True, kw_only=True)
class Coordinates:
    """One solution for a station's marker, from the data between `start` and `end`."""

    station: str
    start: GpsTime
    end: GpsTime
    epoch: GpsTime
    marker_m: Vector
    velocity_m_per_year: Vector | None = None
    equipment: tuple[Equipment, ...] = ()
