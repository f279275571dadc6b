"""The simulated stations: their positions, and their receiver clocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats, as_vector
from gnssd.core.errors import ConfigError
from gnssd.core.geodesy import Geodetic, to_ecef
from gnssd.core.station import StationInfo

MAX_SITES = 1000

_STEP_S = 1e-3  # a receiver's clock jump


@dataclass(frozen=True, slots=True)
class Clock:
    """An oscillator. Sites whose clocks are equal, name included, share one."""

    name: str
    offset_s: float = 0.0  # from GPS time, at the start
    drift: float = 0.0  # s/s
    stability: float = 1e-11  # Allan deviation at 1 s, as white frequency noise
    steering_s: float | None = None  # the time constant with which it is pulled back to its offset
    steps: bool = False  # whether the receiver steps it by 1 ms, to stay within 0.5 ms of GPS time


@dataclass(frozen=True, slots=True)
class SimulatedSite:
    """A station whose marker, antenna reference point and phase centre are one point."""

    name: str
    town: str
    lat_deg: float
    lon_deg: float
    height_m: float
    clock: Clock

    @property
    def place(self) -> Geodetic:
        return Geodetic.from_degrees(self.lat_deg, self.lon_deg, self.height_m)

    @property
    def position_m(self) -> Floats:
        """ECEF, at the 0.1 mm to which RTCM states it."""
        return to_ecef(self.place).round(4)

    @property
    def info(self) -> StationInfo:
        return StationInfo(
            marker_name=self.name,
            marker_m=as_vector(self.position_m),
            antenna_enu_m=(0.0, 0.0, 0.0),
            antenna_type="SIMULATED",
            antenna_radome="NONE",
            antenna_serial=self.name,
            receiver_type="GNSSD SIMULATED",
            receiver_firmware="1",
            receiver_serial=self.name,
            glonass_biases_m=(("C1C", 0.0), ("C1P", 0.0), ("C2C", 0.0), ("C2P", 0.0)),
        )


def _steered(name: str, offset_s: float) -> Clock:
    return Clock(name, offset_s, stability=2e-10, steering_s=300)


def _quartz(name: str, offset_s: float, drift: float) -> Clock:
    return Clock(name, offset_s, drift, stability=3e-10, steps=True)


_MASER = Clock("maser", 120e-9, 2e-14, stability=2e-13)

THAILAND = (
    SimulatedSite("BKOK", "Bangkok", 13.736, 100.534, 45.0, _MASER),
    SimulatedSite("CHMI", "Chiang Mai", 18.795, 98.953, 295.0, Clock("caesium", -340e-9, 1e-13, 5e-12)),
    SimulatedSite("NKAI", "Nong Khai", 17.806, 102.747, 145.0, _quartz("NKAI", 0.35e-3, 8e-8)),
    SimulatedSite("CHPN", "Chumphon", 10.725, 99.374, 5.0, _steered("CHPN", 15e-9)),
    SimulatedSite("SKLA", "Songkhla", 7.007, 100.498, 20.0, Clock("rubidium", 2.4e-6, 3e-12, 2e-11)),
    SimulatedSite("PTUM", "Pathum Thani", 14.043, 100.714, -10.0, _MASER),
    SimulatedSite("UBON", "Ubon Ratchathani", 15.245, 104.847, 105.0, _steered("UBON", -22e-9)),
    SimulatedSite("PLOK", "Phitsanulok", 16.821, 100.265, 20.0, _steered("PLOK", 8e-9)),
    SimulatedSite("NKRM", "Nakhon Ratchasima", 14.980, 102.098, 165.0, _quartz("NKRM", -0.1e-3, -1.2e-7)),
    SimulatedSite("PHKT", "Phuket", 7.895, 98.352, 10.0, _steered("PHKT", 31e-9)),
    SimulatedSite("CHTB", "Chanthaburi", 12.610, 102.104, 0.0, _steered("CHTB", -5e-9)),
    SimulatedSite("KNBR", "Kanchanaburi", 14.023, 99.533, 5.0, _steered("KNBR", 44e-9)),
)


def thai_sites(count: int) -> tuple[SimulatedSite, ...]:
    """The first of THAILAND, and then sites S013, S014, ... scattered between neighbouring ones."""
    if not 1 <= count < MAX_SITES:
        raise ConfigError(f"a simulated network has 1 to {MAX_SITES - 1} stations, not {count}")
    towns = np.array([(site.lat_deg, site.lon_deg, site.height_m) for site in THAILAND])
    random = np.random.default_rng(0)
    sites = list(THAILAND[:count])
    for number in range(len(THAILAND) + 1, count + 1):
        home = number % len(towns)
        nearest = np.argsort(np.hypot(*(towns - towns[home])[:, :2].T))[:3]
        lat_deg, lon_deg, height_m = (random.dirichlet([0.7] * 3) @ towns[nearest]).round(3).tolist()
        name = f"S{number:03d}"
        clock = _steered(name, random.normal(0, 30e-9))
        sites.append(SimulatedSite(name, f"near {THAILAND[home].town}", lat_deg, lon_deg, height_m, clock))
    return tuple(sites)


class RunningClocks:
    """Runs the receiver clocks: a value per site, with one history for sites that share a clock."""

    def __init__(self, clocks: Sequence[Clock], random: np.random.Generator) -> None:
        distinct = list(dict.fromkeys(clocks))
        self._of_site = np.array([distinct.index(clock) for clock in clocks])
        self._random = random
        self._trend_s = np.array([clock.offset_s for clock in distinct], float)
        self._drift = np.array([clock.drift for clock in distinct], float)
        self._stability = np.array([clock.stability for clock in distinct])
        # A free clock is one that is steered too slowly to notice.
        self._steering_s = np.array([clock.steering_s or 1e15 for clock in distinct])
        self._steps = np.array([clock.steps for clock in distinct])
        self._wander_s = np.zeros(len(distinct))

    @property
    def drift(self) -> Floats:
        return np.asarray(self._drift[self._of_site])

    def advance(self, span_s: float) -> Floats:
        """Receiver time minus GPS time, `span_s` later. The wander is a Gauss-Markov process."""
        decay = -span_s / self._steering_s
        sigma_s = self._stability * np.sqrt(-np.expm1(2 * decay) * self._steering_s / 2)
        self._wander_s = self._wander_s * np.exp(decay) + self._random.normal(0, sigma_s)
        self._trend_s += self._drift * span_s
        self._trend_s -= self._steps * np.round(self._trend_s / _STEP_S) * _STEP_S
        return np.asarray((self._trend_s + self._wander_s)[self._of_site])
