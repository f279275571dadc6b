"""Precise point positioning of each station: its clock and position files, metrics and events."""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from gnssd.config.output import FOLDERS
from gnssd.config.stations import StationConfig
from gnssd.core.arrays import as_vector
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime, Sampler
from gnssd.engine.feature import Feature, without
from gnssd.engine.outputs import Outputs
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.ppp.solution import PppSolution
from gnssd.export.clock import ClockArchive
from gnssd.export.positions import PositionTable
from gnssd.features.ppp_report import PppStatus, add_ppp, event_notice, summary_line
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine
    from gnssd.pipeline.ppp import Ppp

Subscriber = Callable[[str, PppSolution], None]


class StationPpp:
    def __init__(self, name: str, engine: Engine) -> None:
        self.name, self.config = name, engine.config.stations.get(name, StationConfig()).ppp
        self.sampler, self.status = Sampler(self.config.interval_s), PppStatus()
        self.ppp: Ppp | None = None
        self.outputs = outputs = Outputs(name, engine.config, engine.workers)
        self._clocks = outputs.open("clock/ppp", lambda to: ClockArchive(to, name, engine.products.leaps))
        self._positions = outputs.open("position", lambda to: PositionTable(to, name))
        self._engine = engine
        self._described: GpsTime | None = None

    @property
    def setup(self) -> Saved:
        """The settings that saved state must share."""
        config = self.config
        return {
            "ppp.position": config.position,
            "ppp.clock": config.clock,
            "ppp.systems": sorted(system.letter for system in set(config.systems)),
        }

    def save(self, arcs_mark: list[float]) -> Saved | None:
        saved = self.ppp.state.save() if self.ppp else None
        return saved and saved | {"arcs_mark": arcs_mark}

    def restore(self, saved: Saved, arcs_mark: list[float]) -> None:
        """The ambiguities count only if the station's arcs were restored to the same instant."""
        from gnssd.pipeline.ppp import Ppp, PppState

        settings = self.config.settings()
        state = PppState.restored(saved, settings, same_arcs=saved["arcs_mark"] == arcs_mark)
        self.ppp = Ppp(self.name, settings, self._engine.products, state)

    def update(self, time: GpsTime, arcs: Arcs | None) -> PppSolution | None:
        products, station = self._engine.products, self._engine.stations[self.name]
        if self.ppp is None and products.precise_sky(time).orbits:
            from gnssd.pipeline.ppp import Ppp

            self.ppp = Ppp(self.name, self.config.settings(), products)
        if self.ppp is None or arcs is None:
            self.status.show(None, "too_few_satellites" if self.ppp else "no_products")
            return None
        info = station.status.info
        if station.pipeline.locator.origin == "survey":  # too rough to hold fixed
            info = replace(info, marker_m=None)
        result = self.ppp.update(arcs, info)
        self.status.show(solution := result.solution, result.withheld)
        for event in result.events:
            self.status.count(event)
        for notice in *self.ppp.take_notices(), *map(event_notice, result.events):
            self._engine.journal.note(self.name, notice)
        if solution and (solution.converged or self.config.write_unconverged):
            if self._clocks:
                self.outputs.write(partial(self._write_clock, self._clocks, solution, info))
            if self._positions:
                self.outputs.write(partial(self._positions.add, solution))
        return solution

    def _write_clock(self, archive: ClockArchive, solution: PppSolution, info: StationInfo) -> None:
        if (hour := solution.time.floor(HOUR_S)) != self._described:
            self._described = hour
            archive.describe(replace(info, marker_m=as_vector(solution.marker_m)))
        method = f"PPP of {solution.signals}, ionosphere-free; satellite code biases: {solution.biases}"
        if not archive.add(
            solution.time, solution.clock_s, solution.clock_sigma_s, method, solution.products
        ):
            text = f"the PPP clock of {solution.time} is left out: its file already reaches that time"
            self._engine.journal.note(self.name, Notice("clock_epoch_skipped", text))


class PppSolutions(Feature):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.stations: dict[str, StationPpp] = {}
        self._subscribers: list[Subscriber] = []

    def subscribe(self, subscriber: Subscriber) -> None:
        """It is called on the engine's thread with a station's name and each converged solution."""
        self._subscribers.append(subscriber)

    def add_station(self, name: str) -> None:
        if (station := StationPpp(name, self.engine)).config.enabled:
            self.stations = self.stations | {name: station}

    def remove_station(self, name: str) -> None:
        if station := self.stations.get(name):
            station.outputs.close()
            self.stations = without(self.stations, name)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        station = self.stations.get(name)
        if station and station.sampler.accepts(epoch.time):
            self.engine.chores.add(
                "ppp", name, partial(self._solve, station, epoch.time, result.arcs), epoch.time
            )

    def _solve(self, station: StationPpp, time: GpsTime, arcs: Arcs | None) -> None:
        if (solution := station.update(time, arcs)) and solution.converged:
            for subscriber in self._subscribers:
                self.engine.workers.network.attempt(station.name, partial(subscriber, station.name, solution))

    def add_metrics(self, page: Page) -> None:
        for name, station in self.stations.items():
            stale = self.engine.stations[name].status.is_stale(host.monotonic())
            add_ppp(page.labelled(station=name), station.status, stale)

    def summary(self) -> Iterator[str]:
        asked_for = len(set(self.engine.config.output.folders)) < len(FOLDERS)
        return (
            summary_line(name, each.status) for name, each in self.stations.items() if each.ppp or asked_for
        )

    def flush(self) -> None:
        for name, station in self.stations.items():
            self.engine.chores.add("files", name, station.outputs.flush)

    def close(self) -> None:
        for station in self.stations.values():
            station.outputs.close()
