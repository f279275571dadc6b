"""PPP (precise point positioning) of each station: its clock, position and ZTD, and events in them."""

from __future__ import annotations

import time as host
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

from gnssd.config.output import FOLDERS
from gnssd.config.stations import StationConfig
from gnssd.core.arrays import as_vector
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.saved import Saved
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, MINUTE_S, GpsTime, Sampler
from gnssd.engine.feature import Context, Delivery, Feature, SavedState, without
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.clock_events import Event, EventKind
from gnssd.estimate.ppp.solution import PppSolution
from gnssd.export.clock import ClockArchive
from gnssd.export.positions import PositionTable
from gnssd.features.ssr import SsrWatch
from gnssd.pipeline.station import StationResult
from gnssd.runtime.findings import Finding
from gnssd.runtime.metrics_page import Page, add_withheld

if TYPE_CHECKING:
    from gnssd.pipeline.ppp import Ppp

Subscriber = Callable[[str, PppSolution], None]

_PATIENCE_S = HOUR_S, 30 * MINUTE_S  # at the start, and later; by judgement
_EVENT_STANDS_S = {"clock_jump": HOUR_S, "frequency_step": HOUR_S, "antenna_moved": 6 * HOUR_S}
_AXES = "east", "north", "up"
_KINDS: tuple[EventKind, ...] = "clock_jump", "frequency_step", "antenna_moved"
_REASONS = {
    "no_products": "no precise orbits cover the data (add SP3 files, or an SSR stream)",
    "stale_products": "the precise orbits and clocks ended",
    "one_frequency": "no satellite has two frequencies",
    "too_few_satellites": "fewer than four satellites have two phases and a precise orbit and clock",
    "no_position": "the codes give no position to start from",
    "no_solution": "the satellites disagree",
    "antenna_moving": "the antenna moves (set ppp.position to kinematic)",
    "converging": "the data is too short to converge (ppp.write_unconverged writes it all the same)",
}


@dataclass(slots=True)
class PppStatus:
    """Fields are replaced, never changed in place, so a reader needs no lock."""

    latest: PppSolution | None = None
    withheld: str = "no_data"
    last_converged: PppSolution | None = None
    solutions: int = 0  # converged ones
    rejected: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    events: dict[str, Event] = field(default_factory=dict)  # the last of each kind

    def show(self, solution: PppSolution | None, withheld: str) -> None:
        self.latest, self.withheld = solution, withheld
        self.rejected += solution.rejected if solution else 0
        if solution and solution.converged:
            self.last_converged, self.solutions = solution, self.solutions + 1

    def count(self, event: Event) -> None:
        self.counts, self.events = self.counts + Counter([event.kind]), self.events | {event.kind: event}


class StationPpp:
    def __init__(self, name: str, engine: Context) -> None:
        self.name, self.config = name, engine.config.stations.get(name, StationConfig()).ppp
        self.sampler, self.status = Sampler(self.config.interval_s), PppStatus()
        self.ppp: Ppp | None = None
        self.outputs = outputs = engine.stations[name].outputs
        self._clocks = outputs.open("clock/ppp", lambda to: ClockArchive(to, name, engine.products.leaps))
        self._positions = outputs.open("position", lambda to: PositionTable(to, name))
        self._context = engine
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
        """Restores the filter. Its ambiguities count only if the arcs were restored to the same instant."""
        from gnssd.pipeline.ppp import Ppp, PppState

        settings = self.config.settings()
        state = PppState.restored(saved, settings, same_arcs=saved["arcs_mark"] == arcs_mark)
        self.ppp = Ppp(self.name, settings, self._context.products, state)

    def update(self, time: GpsTime, arcs: Arcs | None) -> PppSolution | None:
        products, station = self._context.products, self._context.stations[self.name]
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
            self._context.journal.note(self.name, notice)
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
            self._context.journal.note(self.name, Notice("clock_epoch_skipped", text))


class PppSolutions(Feature):
    folders = "clock/ppp", "position"
    estimators = ("arcs",)
    needs = (SsrWatch,)
    priority, work = 60, "ppp"

    def setup(self) -> None:
        self.stations: dict[str, StationPpp] = {}
        self._subscribers: list[Subscriber] = []

    def subscribe(self, subscriber: Subscriber) -> None:
        """Has a function called with a station's name and each converged solution, on the engine's thread."""
        self._subscribers.append(subscriber)

    def add_station(self, name: str) -> None:
        if self.context.config.stations.get(name, StationConfig()).ppp.enabled:
            self.stations = self.stations | {name: StationPpp(name, self.context)}

    def remove_station(self, name: str) -> None:
        self.stations = without(self.stations, name)

    def saved_state(self, name: str) -> SavedState | None:
        if (station := self.stations.get(name)) is None:
            return None
        pipeline = self.context.stations[name].pipeline
        return SavedState(
            "ppp",
            station.setup,
            lambda: station.save(pipeline.arcs_mark),
            lambda saved: station.restore(saved, pipeline.arcs_mark),
        )

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        station = self.stations.get(name)
        if station and station.sampler.accepts(epoch.time):
            self.context.deferred.add(
                self.work, name, partial(self._solve, station, epoch.time, result.arcs), epoch.time
            )

    def _solve(self, station: StationPpp, time: GpsTime, arcs: Arcs | None) -> None:
        if (solution := station.update(time, arcs)) and solution.converged:
            for subscriber in self._subscribers:
                self.context.attempt(station.name, partial(subscriber, station.name, solution))

    def add_metrics(self, page: Page) -> None:
        for name, station in self.stations.items():
            stale = self.context.stations[name].status.is_stale(host.monotonic())
            add_ppp(page.labelled(station=name), station.status, stale)

    def station_findings(self, name: str) -> Iterator[Finding]:
        if (station := self.stations.get(name)) and (epoch := self.context.stations[name].status.epoch):
            for event in station.status.events.values():
                if (left_s := _EVENT_STANDS_S[event.kind] - abs(epoch.time - event.time)) > 0:
                    yield Finding(name, event.kind, event_notice(event).text, lasts_s=left_s)

    def station_deliveries(self, name: str) -> Iterator[Delivery]:
        """PPP is on by default, so it is expected where it is configured or has had precise orbits."""
        if station := self.stations.get(name):
            config, reason = self.context.config.stations.get(name), station.status.withheld
            is_asked_for = bool(config and "ppp" in config.model_fields_set)
            is_possible = station.ppp is not None and reason != "one_frequency"
            cause = (
                "it has not converged" if reason == "converging" else _REASONS.get(reason, "there is no data")
            )
            lack = reason and f"PPP gives no result: {cause}"
            yield Delivery(name, "no_ppp", lack, _PATIENCE_S, optional=not (is_asked_for or is_possible))

    def summary(self) -> Iterator[str]:
        asked_for = not set(FOLDERS).issubset(self.context.config.output.folders)
        return (
            summary_line(name, each.status) for name, each in self.stations.items() if each.ppp or asked_for
        )


def event_notice(event: Event) -> Notice:
    if event.kind == "clock_jump":
        text = f"the receiver's clock jumped by {event.size[0] * 1e9:+.2f} ns"
    elif event.kind == "frequency_step":
        text = f"the frequency of the receiver's clock changed by {event.size[0]:+.2e}"
    else:
        shift = ", ".join(f"{size_m:+z.2f} m {axis}" for axis, size_m in zip(_AXES, event.size, strict=True))
        text = f"the antenna is {shift} of where it was held, and its position is estimated anew"
    return Notice(event.kind, f"at {event.time} {text}")


def summary_line(name: str, status: PppStatus) -> str:
    if not (last := status.last_converged):
        return f"{name}: no PPP: {_REASONS.get(status.withheld, 'there is no data')}"
    marker = ", ".join(f"{value_m:.4f}" for value_m in last.marker_m)
    stopped = f"; then {_REASONS[status.withheld]}" if status.withheld not in ("", "converging") else ""
    return (
        f"{name}: {status.solutions} PPP solutions in {last.arc} arc(s); the last at {last.time}: "
        f"{last.mode} [{marker}], clock of {last.signals} against {last.products}{stopped}"
    )


def add_ppp(page: Page, status: PppStatus, stale: bool) -> None:
    solution = None if stale else status.latest
    if reason := "stale" if stale and status.withheld != "no_data" else status.withheld:
        add_withheld(page, "ppp", reason)
    if status.withheld in ("no_data", "no_products"):
        return
    page.add("ppp_converged", "1 while PPP's results are published.", bool(solution and solution.converged))
    page.add("ppp_solutions_total", "Converged solutions.", status.solutions)
    page.add("ppp_outliers_total", "Codes and phases that PPP left out.", status.rejected)
    _add_events(page, status)
    if solution:
        _add_quality(page, solution)
    if solution and solution.converged:
        page.add(
            "ppp_clock_offset_seconds", "The receiver's clock minus the products' time.", solution.clock_s
        )
        page.add(
            "ppp_zenith_delay_meters", "ZTD: the troposphere's whole zenith delay.", solution.zenith_delay_m
        )
        for axis, value_m in zip("xyz", solution.marker_m, strict=True):
            page.add("ppp_position_meters", "The marker, ECEF.", value_m, axis=axis)


def _add_quality(page: Page, solution: PppSolution) -> None:
    about = page.labelled(
        mode=solution.mode, signals=solution.signals, biases=solution.biases, products=solution.products
    )
    about.add("ppp_info", "How the solution is made, and what its clock refers to.", 1)
    page.add("ppp_arcs_total", "Starts of the clock's level from the codes.", solution.arc)
    page.add("ppp_satellites", "Satellites in the solution.", solution.satellites)
    page.add("ppp_phase_rms_meters", "RMS of their phase residuals.", solution.phase_rms_m)
    page.add("ppp_clock_sigma_seconds", "Standard deviation of the clock.", solution.clock_sigma_s)
    for axis, sigma_m in zip(_AXES, solution.sigma_enu_m, strict=True):
        page.add("ppp_position_sigma_meters", "Standard deviation of the position.", sigma_m, axis=axis)


def _add_events(page: Page, status: PppStatus) -> None:
    events = status.events
    for kind in _KINDS:
        page.add("ppp_events_total", "Events, by kind.", status.counts[kind], kind=kind)
        if kind in events:
            page.add("ppp_event_gps_seconds", "The last such event.", events[kind].time.seconds, kind=kind)
    if jump := events.get("clock_jump"):
        page.add("ppp_clock_jump_seconds", "The last jump of the clock.", *jump.size)
    if step := events.get("frequency_step"):
        page.add("ppp_frequency_step_ratio", "The last step of its fractional frequency.", *step.size)
    if move := events.get("antenna_moved"):
        for axis, size_m in zip(_AXES, move.size, strict=True):
            page.add("ppp_antenna_move_meters", "The last move of the antenna.", size_m, axis=axis)
