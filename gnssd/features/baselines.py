"""The configured baselines: their solutions, loops, files and metrics.

Epochs are paired on the engine's thread, and solved on the network's.
"""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Feature, without
from gnssd.estimate.baseline.loops import Closure, Loops
from gnssd.estimate.baseline.model import End
from gnssd.estimate.baseline.solution import Solution
from gnssd.estimate.baseline.solver import BaselineResult, BaselineSolver
from gnssd.export.baselines import BaselineTable, LoopTable
from gnssd.features.baseline_report import (
    BaselineStatus,
    add_baseline,
    add_closure,
    in_millimetres,
    summary_lines,
)
from gnssd.models.sky import Sky
from gnssd.pipeline.baselines import LONGEST_LAG_S, EndQueue
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine

_STALE_S = 600


class Baseline:
    def __init__(self, ends: tuple[str, str], solver: BaselineSolver, table: BaselineTable | None) -> None:
        self.name, self.ends = "-".join(ends), (ends[0].upper(), ends[1].upper())
        self.status, self.table = BaselineStatus(solver), table
        self.paired: GpsTime | None = None
        self.told_uncalibrated = False


class Baselines(Feature):
    """Stations go by their names in capitals: a replay's files need not spell them as the configuration."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        pairs = engine.config.baselines
        self._settings = settings = engine.config.baseline_solutions.settings()
        self.baselines = [
            Baseline(
                (base, rover),
                BaselineSolver(settings),
                self.outputs.open("baseline", partial(BaselineTable, base=base, rover=rover)),
            )
            for base, rover in pairs
        ]
        self._spelling = {name.upper(): name for pair in pairs for name in pair}
        self._loops = Loops((self._spelling[a.upper()], self._spelling[b.upper()]) for a, b in pairs)
        self._loop_tables = {
            stations: self.outputs.open("loops", partial(LoopTable, stations=stations))
            for stations in self._loops.triangles
        }
        self.closures: dict[tuple[str, int], Closure] = {}  # the last, by loop and period
        self._stations: dict[str, tuple[str, EndQueue]] = {}
        self._subscribers: list[Callable[[str, Solution], None]] = []

    def subscribe(self, subscriber: Callable[[str, Solution], None]) -> None:
        """It is called on the network's thread with a baseline's name and each period's solution."""
        self._subscribers.append(subscriber)

    def add_station(self, name: str) -> None:
        if name.upper() in self._spelling:
            self._stations = self._stations | {name.upper(): (name, EndQueue(self._settings.interval_s))}

    def remove_station(self, name: str) -> None:
        self._stations = without(self._stations, name.upper())

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        engine, key = self.engine, name.upper()
        if key not in self._stations:
            return
        time = self._stations[key][1].add(epoch, engine.stations[name].pipeline, engine.products)
        if time is None:
            return
        for baseline in (each for each in self.baselines if key in each.ends):
            base, rover = (self._end(station, time) for station in baseline.ends)
            if base and rover and time != baseline.paired:
                baseline.paired = time
                given = time, base, rover, engine.products.sky(time), self._stated_m(baseline, base, rover)
                engine.workers.network.submit(baseline.name, partial(self._update, baseline, *given))
                self._tell_of_antennas(baseline, base, rover)
            elif baseline.paired and time - baseline.paired > LONGEST_LAG_S:
                job = partial(self._advance, baseline, time - LONGEST_LAG_S)
                engine.workers.network.submit(baseline.name, job)

    def add_metrics(self, page: Page) -> None:
        for baseline in self.baselines:
            add_baseline(page.labelled(baseline=baseline.name), baseline.status, self.withheld_now(baseline))
        for closure in self.closures.values():
            add_closure(page, closure)

    def withheld_now(self, baseline: Baseline) -> str:
        """In the daemon, where a solution also grows stale."""
        return "stale" if baseline.paired and self._is_stale(baseline) else self.withheld(baseline)

    def withheld(self, baseline: Baseline) -> str:
        queues = [self._stations[key][1] for key in baseline.ends if key in self._stations]
        if baseline.paired is None and any(queue.latest and not queue.ends for queue in queues):
            return "no_position"
        return baseline.status.solver.withheld

    def summary(self) -> Iterator[str]:
        for baseline in self.baselines:
            if missing := [self._spelling[key] for key in baseline.ends if key not in self._stations]:
                yield f"Baseline {baseline.name}: no solution: no file is of {' or '.join(missing)}"
            else:
                yield from summary_lines(baseline.name, baseline.status, self.withheld(baseline))
        for closure in {name: closure for (name, _), closure in sorted(self.closures.items())}.values():
            state = "fixed" if closure.fixed else "float"
            yield f"Loop {closure.name} closes to {in_millimetres(closure.enu_m)} ({state})"

    def close(self) -> None:
        """The network's thread has ended by now."""
        for baseline in self.baselines:
            self.engine.workers.network.attempt(baseline.name, partial(self._advance, baseline, None))
        super().close()

    def _end(self, key: str, time: GpsTime) -> End | None:
        return self._stations[key][1].ends.get(time) if key in self._stations else None

    def _stated_m(self, baseline: Baseline, base: End, rover: End) -> Floats | None:
        """A header's position is a guess, and a stream's may be."""
        locators = (self.engine.stations[self._stations[key][0]].pipeline.locator for key in baseline.ends)
        trusted = all(
            each.origin in ("configured", "sinex") and each.site and not each.refutes(each.site.ecef_m)
            for each in locators
        )
        return np.asarray(rover.marker_m - base.marker_m) if trusted else None

    def _is_stale(self, baseline: Baseline) -> bool:
        for key in baseline.ends:
            name, queue = self._stations.get(key, ("", None))
            if queue is None or (station := self.engine.stations.get(name)) is None:  # gone in a reload
                return True
            ahead_s = queue.latest - baseline.paired if queue.latest and baseline.paired else 0
            if ahead_s > _STALE_S or station.status.is_stale(host.monotonic()):
                return True
        return False

    def _tell_of_antennas(self, baseline: Baseline, base: End, rover: End) -> None:
        """Antennas of one type need no model: theirs cancel."""
        if baseline.told_uncalibrated or (base.antenna and rover.antenna):
            return
        infos = [self.engine.stations[self._stations[key][0]].status.info for key in baseline.ends]
        kinds = [f"{info.antenna_type} {info.antenna_radome or 'NONE'}" for info in infos]
        if all(info.antenna_type for info in infos) and kinds[0] != kinds[1]:
            baseline.told_uncalibrated = True
            lacking = " or ".join(
                f'"{k}"' for k, end in zip(kinds, (base, rover), strict=True) if not end.antenna
            )
            text = f"no ANTEX file has {lacking}: without phase centres, the height can be centimetres off"
            self.engine.journal.note(baseline.name, Notice("baseline_model_missing", text))

    def _update(
        self, baseline: Baseline, time: GpsTime, base: End, rover: End, sky: Sky, stated_m: Floats | None
    ) -> None:
        baseline.status.stated_m = stated_m
        self._publish(baseline, baseline.status.solver.update(time, base, rover, sky))

    def _advance(self, baseline: Baseline, time: GpsTime | None) -> None:
        self._publish(baseline, baseline.status.solver.advance(time))

    def _publish(self, baseline: Baseline, result: BaselineResult) -> None:
        status = baseline.status
        if result.moved and (move_m := status.solver.watch.move_enu_m) is not None and status.solver.current:
            text = f"the vector has changed by {in_millimetres(move_m)}, as of {status.solver.current.time}"
            self.engine.journal.note(baseline.name, Notice("baseline_moved", text))
        base, rover = (self._spelling[key] for key in baseline.ends)
        for solution in result.solutions:
            status.last = solution
            status.solutions[solution.state] += 1
            if baseline.table:
                self.outputs.write(partial(baseline.table.add, solution, status.nominal_m))
            for closure in self._loops.add((base, rover), solution):
                self.closures = self.closures | {(closure.name, closure.period_s): closure}
                if table := self._loop_tables[closure.stations]:
                    self.outputs.write(partial(table.add, closure))
            for subscriber in self._subscribers:
                subscriber(baseline.name, solution)
