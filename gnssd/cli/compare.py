"""gnssd compare."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.cli.options import parse_start
from gnssd.cli.report import JsonFlag, PlotFile
from gnssd.cli.rover import Mask, Start, Systems, rover_settings
from gnssd.core.errors import ConfigError

if TYPE_CHECKING:
    from gnssd.core.arrays import Vector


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
        typer.Option(metavar="X,Y,Z|PATH", help="The marker: ECEF metres, or a static run's last position."),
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
    from gnssd.export.plots import check_plot
    from gnssd.service.rover.runs import are_runs, read_runs

    check_plot(plot)
    for option, seconds in ("--skip", skip), ("--interval", interval):
        if not (seconds == 0 or 1e-3 <= seconds < 1e9):
            raise ConfigError(f"{option}: {seconds:g} is not a usable number of seconds")
    truth = _truth(position)
    if are_runs(inputs):
        from gnssd.cli.compare_runs import report_runs

        if interval or systems or start or mask != 15:
            raise ConfigError(
                "--interval, --systems, --mask and --start are for observations, not for positions"
            )
        runs = read_runs(inputs, station)
        report_runs(runs, truth(next(iter(runs.values())).station), skip, as_json, plot)
        return

    from gnssd.cli.compare_corrections import report_corrections
    from gnssd.cli.progress import data_time_progress
    from gnssd.service.rover.recorded import Recorded
    from gnssd.service.rover.trial import try_corrections

    settings = rover_settings(systems, mask)
    recorded = Recorded(inputs, None if start is None else parse_start(start))
    marker_m = truth(station or recorded.receiver.name)
    with data_time_progress("Positioning") as show:
        trial = try_corrections(recorded, settings, marker_m, skip, interval, show)
    report_corrections(trial, settings, "given" if marker_m else "stated", as_json, plot)


def _truth(text: str | None) -> Callable[[str], Vector | None]:
    """By the station's name."""
    import numpy as np

    from gnssd.core.arrays import as_vector
    from gnssd.core.geodesy import is_on_earth
    from gnssd.service.rover.runs import read_runs

    if text is None:
        return lambda _: None
    if text and os.path.exists(text):  # noqa: PTH110 (a name that is too long is no error here)
        return lambda station: as_vector(read_runs([f"truth={text}"], station)["truth"].ecef_m[-1])
    try:
        x_m, y_m, z_m = map(float, re.split(r"\s*[,;]\s*|\s+", text.strip(" []()")))
    except ValueError:
        raise ConfigError(
            f'--position: "{text}" is neither a file nor three numbers with decimal points, such as '
            "3582104.765,532590.175,5232755.143"
        ) from None
    if not is_on_earth(np.array([x_m, y_m, z_m])):
        raise ConfigError(f"--position: {text} is not on the Earth's surface: give ECEF X, Y and Z in metres")
    return lambda _: (x_m, y_m, z_m)
