"""A station's PPP in words and metrics."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from gnssd.core.records import Notice
from gnssd.estimate.clock_events import Event, EventKind
from gnssd.estimate.ppp.solution import PppSolution
from gnssd.runtime.metrics_page import Page, add_withheld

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


def event_notice(event: Event) -> Notice:
    if event.kind == "clock_jump":
        text = f"the receiver's clock jumped by {event.size[0] * 1e9:+.2f} ns"
    elif event.kind == "frequency_step":
        text = f"the frequency of the receiver's clock changed by {event.size[0]:+.2e}"
    else:
        shift = ", ".join(f"{size_m:+z.2f} m {axis}" for axis, size_m in zip(_AXES, event.size, strict=True))
        text = f"the antenna is {shift} of where it was held, and its position is estimated anew"
    return Notice(event.kind, f"at {event.time} {text}")


def cause(reason: str) -> str:
    """Why a daemon's PPP is withheld, in words."""
    return "it has not converged" if reason == "converging" else _REASONS.get(reason, "there is no data")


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
            "ppp_clock_offset_seconds", "The receiver's clock less the products' time.", solution.clock_s
        )
        page.add("ppp_zenith_delay_meters", "The troposphere's whole zenith delay.", solution.zenith_delay_m)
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
