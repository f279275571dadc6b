"""Precise point positioning of each station: its clock and position files, metrics and events."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.core.time import Sampler
from gnssd.estimate.ppp.solution import PppSolution
from gnssd.export.clock import ClockArchive
from gnssd.export.positions import PositionTable
from gnssd.pipeline.station import StationResult
from gnssd.service.config.stations import StationConfig
from gnssd.service.features.base import Feature
from gnssd.service.outputs import Outputs

if TYPE_CHECKING:
    from gnssd.pipeline.ppp import Ppp
    from gnssd.service.engine import Engine

Subscriber = Callable[[str, PppSolution], None]


class _Station:
    """Fields that a scrape reads are replaced, never changed in place."""

    def __init__(self, name: str, engine: Engine) -> None:
        self.name, self.config = name, engine.config.stations.get(name, StationConfig()).ppp
        self.sampler = Sampler(self.config.interval_s)
        self.ppp: Ppp | None = None
        self.latest: PppSolution | None = None
        self.withheld = "no_data"
        self.outputs = outputs = Outputs(name, engine.config, engine.workers)
        self._clocks = outputs.open("clock/ppp", lambda to: ClockArchive(to, name, engine.products.leaps))
        self._positions = outputs.open("position", lambda to: PositionTable(to, name))
        self._journal = engine.journal

    def write(self, solution: PppSolution, info: StationInfo) -> None:
        if self._clocks:
            self.outputs.write(partial(self._write_clock, self._clocks, solution, info))
        if self._positions:
            self.outputs.write(partial(self._positions.add, solution))

    def _write_clock(self, archive: ClockArchive, solution: PppSolution, info: StationInfo) -> None:
        archive.describe(info)
        method = f"PPP {solution.signals} ionosphere-free"
        if not archive.add(
            solution.time, solution.clock_s, solution.clock_sigma_s, method, solution.products
        ):
            text = f"the PPP clock of {solution.time} is left out: its file already reaches that time"
            self._journal.note(self.name, Notice("clock_epoch_skipped", text))


class PppSolutions(Feature):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._stations: dict[str, _Station] = {}
        self._subscribers: list[Subscriber] = []

    def subscribe(self, subscriber: Subscriber) -> None:
        """It is called on the engine's thread with a station's name and each converged solution."""
        self._subscribers.append(subscriber)

    def add_station(self, name: str) -> None:
        if (station := _Station(name, self.engine)).config.enabled:
            self._stations = self._stations | {name: station}

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        station, products = self._stations.get(name), self.engine.products
        if station is None or not station.sampler.accepts(epoch.time):
            return
        if station.ppp is None:
            if not products.precise_sky(epoch.time).orbits:
                station.withheld = "no_products"
                return
            from gnssd.pipeline.ppp import Ppp

            station.ppp = Ppp(name, station.config.settings(), products)
        if result.arcs is None or result.view is None:
            station.latest, station.withheld = None, "no_position"
            return
        info = self.engine.stations[name].status.info
        outcome = station.ppp.update(result.arcs, info, result.view.site.ecef_m)
        station.latest, station.withheld = solution, _ = outcome.solution, outcome.withheld
        for notice in outcome.notices:
            self.engine.journal.note(name, notice)
        if solution and (solution.converged or station.config.write_unconverged):
            station.write(solution, info)
        if solution and solution.converged:
            for subscriber in self._subscribers:
                self.engine.workers.network.attempt(name, partial(subscriber, name, solution))

    def flush(self) -> None:
        for station in self._stations.values():
            station.outputs.flush()

    def close(self) -> None:
        for station in self._stations.values():
            station.outputs.close()
