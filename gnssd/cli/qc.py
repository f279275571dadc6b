"""`gnssd qc`: quality control of observation files."""

from __future__ import annotations

from typing import Annotated

import typer

from gnssd.cli.options import Start, parse_start
from gnssd.cli.report import JsonFlag, PlotFile, data_time_progress
from gnssd.core.errors import ConfigError


def qc(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="[NAME=]FILE...", help="RINEX observations or captures, and any navigation or SP3 files."
        ),
    ],
    mask: Annotated[float, typer.Option(metavar="DEGREES", help="What is lower is not counted.")] = 10,
    interference: Annotated[
        float, typer.Option(metavar="DB", help="The fall in strength that is flagged.")
    ] = 4,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
    start: Start = None,
) -> None:
    """Report the quality of observations: completeness, gaps, slips, multipath, strength and interference."""
    from gnssd.cli.qc_report import report_quality
    from gnssd.config.root import QualityConfig
    from gnssd.export.plots import check_plot
    from gnssd.export.report_plots import plot_quality
    from gnssd.tools.quality_check import Drawing, check_quality

    check_plot(plot)
    if not 0 <= mask <= 60:
        raise ConfigError(f"--mask: {mask:g} is not between 0 and 60 degrees")
    if not 1 <= interference <= 60:
        raise ConfigError(f"--interference: {interference:g} is not between 1 and 60 dB")
    config, drawing = QualityConfig(mask_deg=mask, interference_db=interference), Drawing() if plot else None
    with data_time_progress("Checking") as show:
        stations = check_quality(inputs, config, None if start is None else parse_start(start), drawing, show)
    report_quality(stations, mask, as_json)
    if plot and drawing:
        [(name, figures)] = stations.items()
        plot_quality(plot, name, figures, drawing.parts, drawing.sky)
