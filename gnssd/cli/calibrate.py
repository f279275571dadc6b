"""`gnssd calibrate`: relative calibration of a receiver's delays on a common clock."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from gnssd.cli.clock_options import Column, Decimal, Signal, TimeUnit, Unit, table_options
from gnssd.cli.report import JsonFlag, PlotFile
from gnssd.core.errors import ConfigError


def _delay(text: str, metavar: str = "NS") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Delays, in place of the headers'")


def calibrate(
    receiver: Annotated[
        str, typer.Argument(metavar="I", help="The receiver to calibrate: a file, a folder or a pattern.")
    ],
    calibrated: Annotated[
        str, typer.Argument(metavar="J", help="The calibrated receiver, on the same clock.")
    ],
    budget: Annotated[Path | None, typer.Option(metavar="FILE", help="The type B terms, in YAML.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")] = None,
    signal: Signal = None,
    station_i: Annotated[str | None, typer.Option(metavar="NAME", help="In clock RINEX.")] = None,
    station_j: Annotated[str | None, typer.Option(metavar="NAME", help="In clock RINEX.")] = None,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
    cable_i: Annotated[float | None, _delay("CAB DLY of i.")] = None,
    reference_i: Annotated[float | None, _delay("REF DLY of i.")] = None,
    cable_j: Annotated[float | None, _delay("CAB DLY of j.")] = None,
    reference_j: Annotated[float | None, _delay("REF DLY of j.")] = None,
    internal_j: Annotated[
        list[str] | None, _delay('INT DLY of j: one for all codes, or "GPS P1=31.2" for each.', "[CODE=]NS")
    ] = None,
    unit: Unit = None,
    column: Column = None,
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
) -> None:
    """Find a receiver's internal delay from a calibrated one on the same clock, with its uncertainty."""
    from gnssd.analysis.receiver_pair import Receiver, calibrate_pair
    from gnssd.cli.calibrate_report import print_calibration, write_report
    from gnssd.export.plots import check_plot
    from gnssd.export.report_plots import plot_calibration
    from gnssd.tools.clocks.budget import read_budget
    from gnssd.tools.clocks.files import Selection
    from gnssd.tools.clocks.loading import clock_files, load_signals

    check_plot(plot)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"--report: {report} must end in .html")
    given_ns = {
        "cable-i": cable_i,
        "reference-i": reference_i,
        "cable-j": cable_j,
        "reference-j": reference_j,
    }
    for option, delay_ns in given_ns.items():
        _check_delay(option, delay_ns or 0)
    internal_ns = dict(map(_parse_internal, internal_j or ()))
    type_b = read_budget(budget) if budget else []
    table, files = (
        table_options("phase", unit, column=column, time_unit=time_unit, decimal=decimal),
        (clock_files(receiver), clock_files(calibrated)),
    )
    i = Receiver("i", load_signals(files[0], Selection(station_i, signal, table)), cable_i, reference_i)
    signals = load_signals(files[1], Selection(station_j, signal, table))
    j = Receiver("j", signals, cable_j, reference_j, internal_ns)
    pair = calibrate_pair(i, j, type_b)
    print_calibration(i, j, pair, as_json)
    if plot:
        plot_calibration(plot, f"{i.signals[0].name} minus {j.signals[0].name}", pair.results)
    if report:
        write_report(report, i, j, files, pair)


def _check_delay(option: str, delay_ns: float) -> None:
    if not abs(delay_ns) < 1e9:
        raise ConfigError(f"--{option}: {delay_ns:g} is not a delay in nanoseconds")


def _parse_internal(text: str) -> tuple[str, float]:
    from gnssd.estimate.cggtts.kinds import DELAY_LABELS

    code, _, value = text.upper().rpartition("=")
    code = " ".join(code.split())
    if code and not any(code in (label, label.partition(" ")[2]) for label in map(str.upper, DELAY_LABELS)):
        raise ConfigError(f'--internal-j: unknown code "{code}" (use {", ".join(DELAY_LABELS)})')
    try:
        _check_delay("internal-j", delay_ns := float(value))
    except ValueError:
        raise ConfigError(f'--internal-j: "{text}" is not a delay such as 31.2 or "GPS P1=31.2"') from None
    return code, delay_ns
