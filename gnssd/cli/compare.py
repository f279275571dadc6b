"""`gnssd compare`: position errors by ionosphere correction, or by run."""

from __future__ import annotations

from typing import Annotated

import typer

from gnssd.cli.options import Mask, Start, Systems, parse_start, rover_settings
from gnssd.cli.report import JsonFlag, PlotFile, data_time_progress
from gnssd.core.errors import ConfigError


def compare(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="[NAME=]PATH...",
            help="A station's observations with navigation data and corrections; or runs of positions.",
        ),
    ],
    position: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z|PATH", help="The marker: ECEF metres, SINEX, or a static run."),
    ] = None,
    skip: Annotated[float, typer.Option(metavar="SECONDS", help="Leaves out a cold start.")] = 0,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
    station: Annotated[str | None, typer.Option(metavar="NAME", help="Where runs hold several.")] = None,
    interval: Annotated[float, typer.Option(metavar="SECONDS", help="Thins the observations.")] = 0,
    systems: Systems = None,
    mask: Mask = 15,
    start: Start = None,
) -> None:
    """Report what each ionosphere correction does for a rover, or how accurate a series of positions is."""
    from gnssd.cli.compare_report import report_corrections, report_runs
    from gnssd.export.plots import check_plot
    from gnssd.tools.rover.runs import are_runs, read_runs
    from gnssd.tools.rover.truth import is_sinex, parse_truth

    check_plot(plot)
    for option, seconds in ("--skip", skip), ("--interval", interval):
        if not (seconds == 0 or 1e-3 <= seconds < 1e9):
            raise ConfigError(f"{option}: {seconds:g} is not a usable number of seconds")
    if published := [argument for argument in inputs if is_sinex(argument)]:
        if position or len(published) > 1:
            raise ConfigError("give one true position: either one SINEX file, or --position")
        position, inputs = published[0], [argument for argument in inputs if argument not in published]
    truth = parse_truth(position)
    if are_runs(inputs):
        if interval or systems or start or mask != 15:
            raise ConfigError(
                "--interval, --systems, --mask and --start are for observations, not for positions"
            )
        runs = read_runs(inputs, station)
        first = next(iter(runs.values()))
        report_runs(runs, truth(first.station, first.span[0]).marker_m, skip, as_json, plot)
        return

    from gnssd.tools.rover.recorded import Recorded
    from gnssd.tools.rover.trial import try_corrections

    settings = rover_settings(systems, mask)
    recorded = Recorded(inputs, None if start is None else parse_start(start))
    given = truth(station or recorded.receiver.name, recorded.first)
    with data_time_progress("Positioning") as show:
        trial = try_corrections(recorded, settings, given, skip, interval, show)
    report_corrections(trial, settings, "given" if position else "stated", as_json, plot)
