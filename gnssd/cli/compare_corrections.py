"""The report of `gnssd compare` on corrections."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gnssd.analysis.accuracy import AXES, ErrorSeries, time_at
from gnssd.analysis.comparison import Score, score
from gnssd.cli.compare_tables import DIMENSION_TITLES, JSON_VERSION, coordinates, print_tests
from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.cli.rover import NEEDS
from gnssd.core.errors import GnssdError
from gnssd.export.report_plots import plot_corrections
from gnssd.pipeline.corrections import IONOSPHERE_FREE
from gnssd.pipeline.rover import REASONS, RoverSettings
from gnssd.tools.rover.trial import Trial

log = logging.getLogger(__name__)

_ORIGINS = {"given": "as given", "stated": "as its observations state it"}
_SUSPECT_M = 10.0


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
