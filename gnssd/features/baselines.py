"""The configured baselines: their solutions, loops, files and metrics.

Epochs are paired on the engine's thread, and solved on the network's.
"""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gnssd.analysis.accuracy import AXES
from gnssd.config import Config
from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.engine.feature import Delivery, Feature, without
from gnssd.estimate.baseline.loops import Closure, Loops
from gnssd.estimate.baseline.model import End
from gnssd.estimate.baseline.solution import Solution
from gnssd.estimate.baseline.solver import BaselineResult, BaselineSolver
from gnssd.export.baselines import BaselineTable, LoopTable
from gnssd.models.sky import Sky
from gnssd.pipeline.baselines import LONGEST_LAG_S, EndQueue
from gnssd.pipeline.station import StationResult
from gnssd.runtime.findings import Finding
from gnssd.runtime.metrics_page import Page

_STALE_S = 600
_PATIENCE_S = 30 * MINUTE_S, 15 * MINUTE_S  # at the start, and later; by judgement
REASONS = {
    "no_common_epochs": "the two stations have no epoch in common",
    "no_position": "a station has no position, and too few satellites for a survey (add a navigation file)",
    "no_ephemeris": "no ephemeris covers their satellites (give a navigation file of their date)",
    "too_few_satellites": "fewer than four satellites above the mask have an orbit, and phase at both ends",
    "converging": "the data is too short",
}


@dataclass(slots=True)
class BaselineStatus:
    solver: BaselineSolver
    stated_m: Floats | None = None  # the vector between the markers, if both are configured or published
    solutions: dict[str, int] = field(default_factory=lambda: {"fixed": 0, "float": 0})
    last: Solution | None = None

    @property
    def nominal_m(self) -> Floats | None:
        return self.solver.watch.first_m if self.stated_m is None else self.stated_m


class Baseline:
    def __init__(self, ends: tuple[str, str], solver: BaselineSolver, table: BaselineTable | None) -> None:
        self.name, self.ends = "-".join(ends), (ends[0].upper(), ends[1].upper())
        self.status, self.table = BaselineStatus(solver), table
        self.paired: GpsTime | None = None
        self.told_uncalibrated = False


class Baselines(Feature):
    """Solves the baselines. Stations go by their names in capitals, since files may spell them otherwise."""

    folders = "baseline", "loops"
    priority = 65

    @classmethod
    def is_wanted(cls, config: Config, *, live: bool) -> bool:
        return bool(config.baselines) and super().is_wanted(config, live=live)

    def setup(self) -> None:
        pairs = self.context.config.baselines
        self._settings = settings = self.context.config.baseline_solutions.settings()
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
        """Has a function called with a baseline's name and each solution, on the network's thread."""
        self._subscribers.append(subscriber)

    def add_station(self, name: str) -> None:
        if name.upper() in self._spelling:
            self._stations = self._stations | {name.upper(): (name, EndQueue(self._settings.interval_s))}

    def remove_station(self, name: str) -> None:
        self._stations = without(self._stations, name.upper())

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        context, key = self.context, name.upper()
        if key not in self._stations:
            return
        time = self._stations[key][1].add(epoch, context.stations[name].pipeline, context.products)
        if time is None:
            return
        for baseline in (each for each in self.baselines if key in each.ends):
            base, rover = (self._end(station, time) for station in baseline.ends)
            if base and rover and time != baseline.paired:
                baseline.paired = time
                given = time, base, rover, context.products.sky(time), self._stated_m(baseline, base, rover)
                context.workers.network.submit(baseline.name, partial(self._update, baseline, *given))
                self._warn_of_antennas(baseline, base, rover)
            elif baseline.paired and time - baseline.paired > LONGEST_LAG_S:
                job = partial(self._advance, baseline, time - LONGEST_LAG_S)
                context.workers.network.submit(baseline.name, job)

    def add_metrics(self, page: Page) -> None:
        for baseline in self.baselines:
            add_baseline(page.labelled(baseline=baseline.name), baseline.status, self.withheld_now(baseline))
        for closure in self.closures.values():
            add_closure(page, closure)

    def findings(self) -> Iterator[Finding]:
        for baseline in self.baselines:
            if (move_m := baseline.status.solver.watch.move_enu_m) is not None:
                yield Finding(
                    baseline.name, "baseline_moved", f"the vector has changed by {in_millimetres(move_m)}"
                )

    def network_deliveries(self) -> Iterator[Delivery]:
        for baseline in self.baselines:
            if self.context.runs_here(baseline.ends):
                reason = self.withheld_now(baseline)
                lack = reason and f"the baseline has no solution: {_cause(reason)}"
                yield Delivery(baseline.name, "no_baseline", lack, _PATIENCE_S)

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
        for baseline in self.baselines:
            self.context.attempt(baseline.name, partial(self._advance, baseline, None))
        super().close()

    def _end(self, key: str, time: GpsTime) -> End | None:
        return self._stations[key][1].ends.get(time) if key in self._stations else None

    def _stated_m(self, baseline: Baseline, base: End, rover: End) -> Floats | None:
        """The vector between trusted positions. A header's position is a guess, and a stream's may be."""
        locators = (self.context.stations[self._stations[key][0]].pipeline.locator for key in baseline.ends)
        trusted = all(
            each.origin in ("configured", "sinex") and each.site and not each.refutes(each.site.ecef_m)
            for each in locators
        )
        return np.asarray(rover.marker_m - base.marker_m) if trusted else None

    def _is_stale(self, baseline: Baseline) -> bool:
        for key in baseline.ends:
            name, queue = self._stations.get(key, ("", None))
            if queue is None or (station := self.context.stations.get(name)) is None:  # gone in a reload
                return True
            ahead_s = queue.latest - baseline.paired if queue.latest and baseline.paired else 0
            if ahead_s > _STALE_S or station.status.is_stale(host.monotonic()):
                return True
        return False

    def _warn_of_antennas(self, baseline: Baseline, base: End, rover: End) -> None:
        """Antennas of one type need no model: theirs cancel."""
        if baseline.told_uncalibrated or (base.antenna and rover.antenna):
            return
        infos = [self.context.stations[self._stations[key][0]].status.info for key in baseline.ends]
        kinds = [f"{info.antenna_type} {info.antenna_radome or 'NONE'}" for info in infos]
        if all(info.antenna_type for info in infos) and kinds[0] != kinds[1]:
            baseline.told_uncalibrated = True
            lacking = " or ".join(
                f'"{k}"' for k, end in zip(kinds, (base, rover), strict=True) if not end.antenna
            )
            text = f"no ANTEX file has {lacking}: without phase centres, the height can be centimetres off"
            self.context.journal.note(baseline.name, Notice("baseline_model_missing", text))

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
            self.context.journal.note(baseline.name, Notice("baseline_moved", text))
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


def add_baseline(page: Page, status: BaselineStatus, withheld: str) -> None:
    solver, watch = status.solver, status.solver.watch
    for state, count in status.solutions.items():
        page.add("baseline_solutions_total", "Solutions of whole periods.", count, state=state)
    for outcome, count in (
        ("repaired", solver.repaired_slips),
        ("new_arc", solver.slips - solver.repaired_slips),
    ):
        page.add("baseline_slips_total", "Slips that triple differences found.", count, outcome=outcome)
    page.add("baseline_moved", "1 while the vector is off its own recent past.", watch.move_enu_m is not None)
    page.add("baseline_moves_total", "Times that the vector has moved.", watch.moves)
    solution = solver.current
    if withheld or solution is None:
        page.add("baseline_withheld", "1 while there is no solution.", 1, reason=withheld or "converging")
        return
    page.add("baseline_fixed", "1 if the current solution has integer ambiguities.", solution.fixed)
    page.add("baseline_gps_seconds", "The last epoch of the current solution.", solution.time.seconds)
    page.add("baseline_ratio", "The outcome of the ratio test.", solution.ratio)
    page.add("baseline_unit_variance", "The residuals' variance over that assumed.", solution.unit_variance)
    nominal = "first_solutions" if status.stated_m is None else "stated"
    displacement_m = solution.displacement_enu_m(status.nominal_m if solution.fixed else None)
    for axis, along_m, sigma_m, off_m in zip(
        AXES, solution.enu_m, solution.sigma_enu_m, displacement_m, strict=True
    ):
        page.add("baseline_vector_meters", "From marker to marker.", along_m, axis=axis)
        page.add("baseline_sigma_meters", "The vector's standard deviation.", sigma_m, axis=axis)
        text = "The fixed vector minus the nominal one."
        page.add("baseline_displacement_meters", text, off_m, axis=axis, nominal=nominal)


def add_closure(page: Page, closure: Closure) -> None:
    page = page.labelled(loop=closure.name, period=str(closure.period_s))
    page.add("baseline_loop_fixed", "1 if all three sides are fixed.", closure.fixed)
    for axis, value_m in zip(AXES, closure.enu_m, strict=True):
        page.add("baseline_loop_closure_meters", "The sum of a triangle's vectors.", value_m, axis=axis)


def _cause(reason: str) -> str:
    """Why a daemon's baseline is withheld, in words."""
    live = {"stale": "a station is silent, or far behind the other", "converging": "it has not converged"}
    return (REASONS | live)[reason].partition(" (")[0]


def in_millimetres(enu_m: Floats) -> str:
    return ", ".join(f"{1e3 * value_m:+z.1f} mm {axis}" for axis, value_m in zip(AXES, enu_m, strict=True))


def summary_lines(name: str, status: BaselineStatus, withheld: str) -> Iterator[str]:
    if (last := status.last) is None:
        yield f"Baseline {name}: no solution: {REASONS[withheld or 'converging']}"
        return
    counts, solver = status.solutions, status.solver
    yield f"Baseline {name}: {counts['fixed']} fixed and {counts['float']} float solutions"
    vector = ", ".join(f"{value_m:.4f}" for value_m in last.vector_m)
    yield f"  {last.start} to {last.time}, {last.state}: [{vector}], {last.length_m:.4f} m"
    if status.stated_m is not None:
        yield f"  minus the stated vector: {in_millimetres(last.displacement_enu_m(status.stated_m))}"
    if np.isfinite(solver.first_fix_s):
        yield f"  first fixed after {solver.first_fix_s:.0f} s; {solver.watch.moves} moves"
