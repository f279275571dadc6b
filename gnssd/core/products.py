"""What analysis centres publish: precise orbits and code biases."""

from __future__ import annotations

from dataclasses import dataclass

from gnssd.core.arrays import Bools, Floats, Ints
from gnssd.core.signals import System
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
