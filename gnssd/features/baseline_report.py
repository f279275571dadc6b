"""Baselines and loops as metrics and in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gnssd.analysis.accuracy import AXES
from gnssd.core.arrays import Floats
from gnssd.estimate.baseline.loops import Closure
from gnssd.estimate.baseline.solution import Solution
from gnssd.estimate.baseline.solver import BaselineSolver
from gnssd.runtime.metrics_page import Page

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
        text = "The fixed vector less the nominal one."
        page.add("baseline_displacement_meters", text, off_m, axis=axis, nominal=nominal)


def add_closure(page: Page, closure: Closure) -> None:
    page = page.labelled(loop=closure.name, period=str(closure.period_s))
    page.add("baseline_loop_fixed", "1 if all three sides are fixed.", closure.fixed)
    for axis, value_m in zip(AXES, closure.enu_m, strict=True):
        page.add("baseline_loop_closure_meters", "The sum of a triangle's vectors.", value_m, axis=axis)


def cause(reason: str) -> str:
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
        yield f"  less the stated vector: {in_millimetres(last.displacement_enu_m(status.stated_m))}"
    if np.isfinite(solver.first_fix_s):
        yield f"  first fixed after {solver.first_fix_s:.0f} s; {solver.watch.moves} moves"
