"""The solutions of SSR correction streams: which of them serves, and the sky that it gives."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Ints
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.products import CLOCK_SIGNAL, BiasProduct, EstimatedBias
from gnssd.core.signals import System, sat_system
from gnssd.core.ssr import Ssr, SsrBiases
from gnssd.core.time import DAY_S, GpsTime
from gnssd.models.biases import BiasStore
from gnssd.models.broadcast import EphemerisStore
from gnssd.models.sky import Sky
from gnssd.models.ssr_orbits import ROW, STATES, History, SsrOrbits, Table

_MOST_SOLUTIONS = 16
_BIAS_SIGMA_S = 0.25e-9  # tuned
_BIAS_REVIEW_S = 600


@dataclass(frozen=True, slots=True, kw_only=True)
class SsrSettings:
    at_phase_center: bool = True
    max_age_s: float = 90  # beyond the update interval

    @classmethod
    def for_mountpoint(cls, name: str) -> SsrSettings:
        """Guesses the reference point, which no message tells, from the IGS's mark in the name."""
        return cls(at_phase_center=not name.upper().startswith("SSRC"))


@dataclass(frozen=True, slots=True)
class SsrStatus:
    stream: str
    system: System
    orbit_age_s: float  # of the newest
    clock_age_s: float
    satellites: Counter[str]  # by STATES


class Solution:
    """One provider's orbits, clocks and biases, which fit no other's."""

    def __init__(
        self, stream: str, producer: str, settings: SsrSettings, ephemerides: EphemerisStore
    ) -> None:
        self.stream, self.producer, self.settings = stream, producer, settings
        self.time: GpsTime | None = None
        self._histories: dict[System, History] = {}
        self._orbits = SsrOrbits(ephemerides, settings.max_age_s)
        self._biases_m: dict[tuple[int, int], float] = {}
        self._published: tuple[GpsTime, dict[tuple[int, int], float]] = GpsTime(0), {}

    def add(self, record: Ssr) -> None:
        if isinstance(record, SsrBiases):
            if record.bias_m.any():  # some streams fill the message with zeros
                keys = zip(record.sat.tolist(), record.signal.tolist(), strict=True)
                self._biases_m.update(zip(keys, record.bias_m.tolist(), strict=True))
        else:
            if record.system not in self._histories:
                self._histories[record.system] = History(record.system)
            self._histories[record.system].add(record)
            self.time = record.time

    def new_biases(self) -> BiasProduct | None:
        """A bias product if one is due: for new signals at once, for changed values only now and then."""
        time, (then, old) = self.time, self._published
        if time is None or not self._biases_m:
            return None
        age_s = abs(time - then)
        if (
            len(old) == len(self._biases_m)
            and age_s < DAY_S
            and (age_s < _BIAS_REVIEW_S or old == self._biases_m)
        ):
            return None
        self._published = time, dict(self._biases_m)
        satellites = tuple(
            EstimatedBias(
                sat, None, System(sat_system(sat)), CLOCK_SIGNAL, signal, -bias_m / LIGHT_M_S, _BIAS_SIGMA_S
            )
            for (sat, signal), bias_m in self._biases_m.items()
        )
        return BiasProduct(producer=self.producer, start=time, end=time + DAY_S, satellites=satellites)

    def rows(self, time: GpsTime) -> tuple[Table, Ints]:
        """The corrections at this time, and their indexes into STATES."""
        rows = np.concatenate([np.zeros(0, ROW), *(history.at(time) for history in self._histories.values())])
        return rows, self._orbits.states(rows, time)

    def place_in(self, sky: Sky, rows: Table, states: Ints) -> None:
        self._orbits.place_in(sky, rows, states == 0)
        sat = rows["sat"][states == 0]
        # A corrected orbit runs on smoothly from one ephemeris to the next, so only the producer counts.
        sky.issue[sat] = -(zlib.crc32(self.producer.encode()) << 24) - 1
        sky.at_phase_center[sat] = self.settings.at_phase_center
        for system in map(System, set(sat_system(sat).tolist())):
            sky.orbits[system], sky.producers[system] = "precise", self.producer


class SsrStore:
    def __init__(self, ephemerides: EphemerisStore, biases: BiasStore) -> None:
        self.settings: dict[str, SsrSettings] = {}  # by stream, best first
        self._ephemerides, self._biases = ephemerides, biases
        self._solutions: dict[tuple[str, int, int], Solution] = {}

    def __len__(self) -> int:
        return len(self._solutions)

    def add(self, stream: str, record: Ssr) -> None:
        key = stream, record.provider, record.solution
        if key not in self._solutions:
            if len(self) >= _MOST_SOLUTIONS:
                self._drop(min(self._solutions, key=lambda key: self._solutions[key].time or GpsTime(0)))
            settings = self.settings.get(stream) or SsrSettings.for_mountpoint(stream)
            producer = f"{stream} {record.provider}/{record.solution}"
            self._solutions[key] = Solution(stream, producer, settings, self._ephemerides)
        solution = self._solutions[key]
        solution.add(record)
        if product := solution.new_biases():
            self._biases.set_live(solution.producer, product)

    def sky(self, time: GpsTime) -> Sky | None:
        """The sky of the first solution in the settings with at least half as many satellites as any."""
        ranks = {stream: rank for rank, stream in enumerate(self.settings)}
        ordered = sorted(
            self._solutions.values(), key=lambda s: (ranks.get(s.stream, len(ranks)), s.producer)
        )
        offers = [(solution, *solution.rows(time)) for solution in ordered]
        counts = [int((states == 0).sum()) for *_, states in offers]
        for (solution, rows, states), count in zip(offers, counts, strict=True):
            if count and 2 * count >= max(counts):
                solution.place_in(sky := Sky(time), rows, states)
                return sky
        return None

    def status(self, time: GpsTime) -> Iterator[SsrStatus]:
        """The status of each stream's newest solution, by system."""
        by_age = sorted(self._solutions.values(), key=lambda solution: solution.time or GpsTime(0))
        for stream, solution in {solution.stream: solution for solution in by_age}.items():
            rows, states = solution.rows(time)
            for system in map(System, sorted(set(sat_system(rows["sat"]).tolist()))):
                own = sat_system(rows["sat"]) == system
                orbit_s, clock_s = (rows[column][own].max() or np.nan for column in ("orbit_s", "clock_s"))
                counts = Counter(STATES[state] for state in states[own].tolist())
                yield SsrStatus(stream, system, time.seconds - orbit_s, time.seconds - clock_s, counts)

    def _drop(self, key: tuple[str, int, int]) -> None:
        self._biases.set_live(self._solutions.pop(key).producer, None)
