"""`gnssd stability`: Allan and related deviations, and MTIE, of clocks."""

from __future__ import annotations

from typing import Annotated, Literal

import typer

from gnssd.cli.clock_options import (
    Column,
    Data,
    Decimal,
    Interval,
    Nominal,
    Signal,
    TimeUnit,
    Unit,
    table_options,
)
from gnssd.cli.report import JsonFlag, PlotFile
from gnssd.core.errors import ConfigError


def stability(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="[NAME=]PATH...",
            help="CGGTTS, clock RINEX or columns of phase or frequency. Paths of one NAME are one clock.",
        ),
    ],
    station: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="In clock RINEX; may be given several times.")
    ] = None,
    signal: Signal = None,
    taus: Annotated[
        str, typer.Option(metavar="octave|decade|S,S,...", help="The averaging times.")
    ] = "octave",
    statistics: Annotated[
        str, typer.Option(metavar="NAME,...", help="There are also adev and hdev, without overlap.")
    ] = "oadev,mdev,tdev,ohdev,mtie",
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="Of the intervals.")] = 0.683,
    daily: Annotated[bool, typer.Option("--daily", help="Also print each day's deviations.")] = False,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
    data: Data = None,
    unit: Unit = None,
    interval: Interval = None,
    nominal: Nominal = None,
    column: Column = None,
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
) -> None:
    """Report the deviations, MTIE and frequency offset of one clock or several."""
    from gnssd.analysis.deviations import STATISTICS
    from gnssd.analysis.stability import StabilitySettings, assess
    from gnssd.cli.stability_report import report_stability
    from gnssd.export.plots import check_plot
    from gnssd.export.report_plots import plot_stability
    from gnssd.tools.clocks.files import Selection
    from gnssd.tools.clocks.loading import load_clocks

    check_plot(plot)
    names = list(dict.fromkeys(name.strip() for name in statistics.lower().split(",")))
    if unknown := [name for name in names if name not in STATISTICS]:
        raise ConfigError(f'--statistics: "{unknown[0]}" is unknown (use {", ".join(STATISTICS)})')
    if not 0 < confidence < 1:
        raise ConfigError(f"--confidence: {confidence:g} is not between 0 and 1, such as 0.95")
    settings = StabilitySettings(names, _parse_taus(taus), confidence, interval)
    table = table_options(data, unit, interval, nominal, column, time_unit, decimal)
    selections = [Selection(name or None, signal, table) for name in station or [""]]
    clocks = {name: assess(series, settings) for name, series in load_clocks(inputs, selections).items()}
    for name, clock in clocks.items():
        if len(clock.series) < 3:
            raise ConfigError(f"{name}: it has {len(clock.series)} epochs, and a deviation needs three")
    report_stability(clocks, confidence, daily, as_json)
    if plot:
        plot_stability(plot, clocks)


def _parse_taus(text: str) -> list[float] | Literal["octave", "decade"]:
    if text in ("octave", "decade"):
        return "octave" if text == "octave" else "decade"
    try:
        taus_s = [float(word) for word in text.split(",")]
    except ValueError:
        taus_s = []
    if not taus_s or not all(0 < tau_s < 1e10 for tau_s in taus_s):
        raise ConfigError(f'--taus: "{text}" is not octave, decade or seconds such as 1,10,100')
    return taus_s
