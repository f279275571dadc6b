"""Prints the reports of `gnssd compare`: on corrections, and on series of positions."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gnssd.analysis.accuracy import AXES, ErrorSeries, SeriesScore, score_series, time_at
from gnssd.analysis.comparison import Score, score
from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.cli.rover import NEEDS
from gnssd.core.arrays import Vector, as_vector
from gnssd.core.errors import ConfigError, GnssdError
from gnssd.core.time import Sampler
from gnssd.export.report_plots import plot_corrections, plot_runs
from gnssd.pipeline.corrections import IONOSPHERE_FREE
from gnssd.pipeline.rover import REASONS, RoverSettings
from gnssd.tools.rover.runs import Run
from gnssd.tools.rover.trial import Trial

log = logging.getLogger(__name__)

_ORIGINS = {"given": "as given", "stated": "as its observations state it"}
_SUSPECT_M = 10.0  # our choice: a larger mean error suggests a wrong marker

JSON_VERSION = 1
DIMENSION_TITLES = {"horizontal": "Horizontal", "vertical": "Vertical", "3d": "3D"}
_SMALLEST_PROBABILITY = 0.001


def report_corrections(
    trial: Trial, settings: RoverSettings, origin: str, as_json: bool, plot: Path | None
) -> None:
    _check(trial)
    means = {name: errors.daily_means() for name, errors in trial.errors.items()}
    by_epoch, by_day = score(trial.errors, IONOSPHERE_FREE), score(means, IONOSPHERE_FREE)
    systems = [system.abbreviation for system in settings.systems]
    title = f"{trial.station}, {trial.first} to {trial.last}"
    if as_json:
        corrections = {
            name: {
                "per_epoch": by_epoch[name],
                "daily_means": by_day[name],
                "days": _days(means[name]),
                "unsolved": trial.unsolved[name],
            }
            for name in trial.errors
        }
        facts = {name: getattr(trial, name) for name in ("station", "first", "last", "epochs", "marker_m")}
        facts |= {"marker_origin": origin, "systems": systems, "mask_deg": settings.mask_deg}
        print_json({**facts, "corrections": corrections}, JSON_VERSION)
    else:
        how = f"{trial.epochs} epochs, {' '.join(systems)} above {settings.mask_deg:g} degrees"
        print_lines([f"{title}: {how}", f"Marker {coordinates(trial.marker_m)}, {_ORIGINS[origin]}", ""])
        for what, unit, scores in ("each epoch", "Epochs", by_epoch), ("the daily means", "Days", by_day):
            _print_accuracy(f"Errors of {what}, in metres", unit, scores)
            print_tests(f"Errors of {what} against {IONOSPHERE_FREE}", "Correction", scores)
        print_lines(_omissions(trial))
    if plot:
        plot_corrections(plot, title, trial.errors)


def _check(trial: Trial) -> None:
    if not any(trial.errors.values()):
        raise GnssdError(f"no epoch has a position: {REASONS[trial.unsolved['none'].most_common(1)[0][0]]}")
    offset_m = min(np.linalg.norm(errors.enu_m.mean(axis=0)) for errors in trial.errors.values() if errors)
    if offset_m > _SUSPECT_M:
        log.warning("every mean position is at least %.0f m from the marker's: check --position", offset_m)


def _days(means: ErrorSeries) -> dict[str, dict[str, float]]:
    return {
        f"{time_at(time_s).calendar():%Y-%m-%d}": {
            f"{axis}_m": value_m for axis, value_m in zip(AXES, enu_m, strict=True)
        }
        for time_s, enu_m in zip(means.time_s, means.enu_m, strict=True)
    }


def _print_accuracy(title: str, unit: str, scores: Mapping[str, Score]) -> None:
    columns = [heading for name in DIMENSION_TITLES.values() for heading in (f"{name}\nRMS", "95 %")]
    rows = (
        (name, str(each.count), *(number(value_m) for pair in each.accuracy.values() for value_m in pair))
        for name, each in scores.items()
    )
    print_table(title, ["Correction", unit, *columns], rows)


def _omissions(trial: Trial) -> Iterator[str]:
    for name, reasons in trial.unsolved.items():
        for reason, count in reasons.most_common():
            yield f"{name} has no position at {count} epoch(s): {REASONS[reason]}"
    for name, need in NEEDS.items():
        if not any(tried.startswith(name) for tried in trial.errors):
            yield f"{name} is not tried: it needs {need}"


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


def coordinates(ecef_m: Vector) -> str:
    return ", ".join(f"{value_m:.4f}" for value_m in ecef_m)


def print_tests(title: str, subject: str, scores: Mapping[str, Score]) -> None:
    rows = [
        (
            name if dimension == next(iter(score.tests)) else "",
            DIMENSION_TITLES[dimension],
            f"{test.f:.2f}",
            _probability(test.f_probability),
            f"{test.t:+.2f}",
            _probability(test.t_probability),
            f"{test.effective_size:.0f}",
        )
        for name, score in scores.items()
        for dimension, test in score.tests.items()
    ]
    if rows:
        print_table(title, [subject, "Error", "F", "p", "t", "p", "Effective n"], rows, labels=2)


def _probability(value: float) -> str:
    return f"{value:.3f}" if value >= _SMALLEST_PROBABILITY else f"<{_SMALLEST_PROBABILITY}"
