"""`gnssd link`: time transfer between two clocks, from CGGTTS or PPP."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import typer

from gnssd.cli.clock_options import Decimal, TimeUnit, Unit, table_options
from gnssd.cli.options import check_mask
from gnssd.cli.report import JsonFlag, PlotFile, write_file
from gnssd.core.errors import ConfigError

_SIDE = "CGGTTS, clock RINEX or a table of phase: a file, a folder, a quoted pattern, or several with commas."


def link(
    a: Annotated[str, typer.Argument(metavar="A", help=_SIDE)],
    b: Annotated[str, typer.Argument(metavar="B", help="The clock that is subtracted, in the same way.")],
    method: Annotated[
        Literal["common-view", "all-in-view", "ppp"] | None,
        typer.Option(case_sensitive=False, help="By default the first that the files allow."),
    ] = None,
    signal: Annotated[
        str | None,
        typer.Option(metavar="CODE[,CODE]", help="Such as \"GAL L3E\", L1C or BDS; or A's and B's."),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help="A's and B's, in clock RINEX that holds several.")
    ] = None,
    mask: Annotated[float, typer.Option(metavar="DEGREES", help="Leaves out lower tracks.")] = 0,
    same_ephemeris: Annotated[
        bool, typer.Option("--same-ephemeris", help="In common view, only pairs with the same IOE.")
    ] = False,
    column: Annotated[
        str | None, typer.Option(metavar="NAME[,NAME]", help="Of a table that has several; or A's and B's.")
    ] = None,
    unit: Unit = None,
    interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Of a table without times.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write every epoch.")] = None,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
) -> None:
    """Compare two clocks, A minus B, by common view, all-in-view or PPP."""
    from gnssd.cli.link_report import report_link
    from gnssd.export.links import link_csv, plot_link
    from gnssd.export.plots import check_plot
    from gnssd.tools.clocks.files import Selection
    from gnssd.tools.clocks.linking import link_warnings, make_link, matching_signals
    from gnssd.tools.clocks.loading import clock_files, load_signals

    check_plot(plot)
    check_mask(mask)
    files = clock_files(a), clock_files(b)
    if csv and csv.resolve() in {path.resolve() for paths in files for path in paths}:
        raise ConfigError(f"--csv: {csv} is one of the inputs")
    choices = _per_side("--station", station), _per_side("--signal", signal), _per_side("--column", column)
    sides = matching_signals(
        *(
            load_signals(
                paths,
                Selection(
                    name,
                    code,
                    table_options(
                        "phase", unit, interval, column=heading, time_unit=time_unit, decimal=decimal
                    ),
                ),
            )
            for paths, name, code, heading in zip(files, *choices, strict=True)
        )
    )
    found = make_link(*sides, method, mask, same_ephemeris)
    report_link(*sides, found, list(link_warnings(*sides, found, same_ephemeris)), as_json)
    if csv:
        write_file("--csv", csv, link_csv(found).encode())
    if plot:
        plot_link(plot, found)


def _per_side(option: str, text: str | None) -> tuple[str | None, str | None]:
    values = [value.strip() or None for value in (text or "").split(",")]
    if len(values) > 2:
        raise ConfigError(f"{option}: give one value, or A's and B's with a comma between")
    return values[0], values[-1]
