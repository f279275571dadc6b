"""The report of `gnssd compare` on series of positions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

from gnssd.analysis.accuracy import AXES, SeriesScore, score_series
from gnssd.analysis.comparison import score
from gnssd.cli.compare_tables import JSON_VERSION, coordinates, print_tests
from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.core.arrays import Vector, as_vector
from gnssd.core.errors import ConfigError
from gnssd.core.time import Sampler
from gnssd.export.report_plots import plot_runs
from gnssd.tools.rover.runs import Run


def report_runs(
    runs: Mapping[str, Run], marker_m: Vector | None, skip_s: float, as_json: bool, plot: Path | None
) -> None:
    runs = {name: _warm(run, runs.values(), skip_s) for name, run in runs.items()}
    if emptied := [name for name, run in runs.items() if not len(run.time_s)]:
        raise ConfigError(f"--skip leaves no position of {emptied[0]}")
    truths_m = {name: marker_m or as_vector(run.ecef_m.mean(axis=0)) for name, run in runs.items()}
    errors = {name: run.errors(truths_m[name]) for name, run in runs.items()}
    scores = {name: score_series(errors[name], run.clock_s) for name, run in runs.items()}
    first = next(iter(runs))
    tests, station = score(errors, first), runs[first].station
    about = coordinates(marker_m) if marker_m else "each run's own mean, so they show precision, not accuracy"
    if as_json:
        reports = {
            name: {
                "first": run.span[0],
                "last": run.span[1],
                "epochs": len(run.time_s),
                "marker_m": truths_m[name],
                **asdict(scores[name]),
                "tests": tests[name].tests,
            }
            for name, run in runs.items()
        }
        origin = "given" if marker_m else "mean"
        print_json({"station": station, "marker_origin": origin, "runs": reports}, JSON_VERSION)
    else:
        columns = [dict(_cells(runs[name], scores[name])) for name in runs]
        rows = ((label, *(column[label] for column in columns)) for label in columns[0])
        print_table(f"{station}: errors about {about}", ["", *runs], rows)
        print_tests(f"Errors against {first}", "Run", tests)
        if not all(each.nssda_circular for each in scores.values()):
            print_lines(["* NSSDA takes east and north RMSE to be alike, and one is under 0.6 of the other."])
    if plot:
        plot_runs(
            plot, f"{station}: errors about {about}", errors, {n: run.clock_s for n, run in runs.items()}
        )


def _warm(run: Run, runs: Iterable[Run], skip_s: float) -> Run:
    """Runs on the same data converge at different times, so all count from the earliest start."""
    start_s = min(other.time_s[0] for other in runs if other.time_s[-1] >= run.time_s[0])
    return run[run.time_s - start_s >= skip_s - Sampler.EARLY_S]


def _cells(run: Run, scored: SeriesScore) -> Iterator[tuple[str, str]]:
    yield from zip(("First", "Last", "Epochs"), map(str, (*run.span, len(run.time_s))), strict=True)
    yield from ((f"Mean {axis}, m", f"{scored.mean_m[axis]:+z.4f}") for axis in AXES)
    yield from ((f"RMSE {axis}, m", f"{scored.rmse_m[axis]:.4f}") for axis in AXES)
    yield "RMSE horizontal, m", f"{scored.horizontal_rmse_m:.4f}"
    yield (
        "NSSDA 95 % horizontal, m",
        f"{'' if scored.nssda_circular else '* '}{scored.nssda_horizontal_m:.4f}",
    )
    yield "NSSDA 95 % vertical, m", f"{scored.nssda_vertical_m:.4f}"
    for axis, value in scored.clock_correlation.items():
        yield f"Correlation of {axis} with the clock", number(value, "+z.2f")
    for axis, value in scored.clock_change_correlation.items():
        yield f"Correlation of changes, {axis}", number(value, "+z.2f")
