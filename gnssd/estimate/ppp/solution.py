"""The settings and the solution of PPP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from gnssd.core.arrays import Floats
from gnssd.core.signals import System
from gnssd.core.time import GpsTime
from gnssd.estimate.pairs import pair_name, split_pair

PositionMode = Literal["fixed", "static", "kinematic"]
Oscillator = Literal["quartz", "rubidium", "caesium", "maser"]
# Of the satellites' code biases: none for the codes that the products' clocks refer to.
BiasState = Literal["none", "applied", "estimated"]

# The first that has enough satellites gives the clock its codes.
SYSTEMS = System.GPS, System.GALILEO, System.BEIDOU, System.QZSS, System.GLONASS


@dataclass(frozen=True, slots=True, kw_only=True)
class PppSettings:
    position: PositionMode = "static"
    clock: Oscillator = "quartz"
    systems: frozenset[System] = frozenset(SYSTEMS)
    interval_s: float = 30
    mask_deg: float = 7


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class PppSolution:
    time: GpsTime
    mode: PositionMode
    marker_m: Floats
    sigma_enu_m: Floats
    clock_s: float  # the receiver's minus the products' time, as its reference pair of codes shows it
    clock_sigma_s: float
    arc: int  # changes when the clock's level starts again from the codes
    reference_pair: int
    biases: BiasState
    products: str  # their producer
    zenith_delay_m: float  # ZTD, the zenith total delay: hydrostatic and wet
    zenith_sigma_m: float
    gradients_m: tuple[float, float]  # north and east
    satellites: int
    rejected: int  # codes and phases
    phase_rms_m: float
    converged: bool

    @property
    def system(self) -> System:
        return split_pair(self.reference_pair)[0]

    @property
    def signals(self) -> str:
        return f"{self.system.abbreviation} {pair_name(self.reference_pair)}"
