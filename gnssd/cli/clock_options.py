"""The options of the commands that read clocks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnssd.core.errors import ConfigError

if TYPE_CHECKING:
    from gnssd.formats.clock_table import TableOptions


def _for_tables(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Plain tables")


Signal = Annotated[
    str | None, typer.Option("--signal", metavar="CODE", help='Such as L3P, GAL or "GPS L1C".')
]
Data = Annotated[str | None, _for_tables("--data", "phase|frequency", "What the values are.")]
Unit = Annotated[str | None, _for_tables("--unit", "s|ms|us|ns|ps", "Of phase; s by default.")]
Nominal = Annotated[float | None, _for_tables("--nominal", "HZ", "For frequencies in hertz.")]
Column = Annotated[str | None, _for_tables("--column", "NAME|NUMBER", "The one with the clock's values.")]
Interval = Annotated[
    float | None, _for_tables("--interval", "SECONDS", "Between rows that have no times; thins other data.")
]


def table_options(
    data: str | None = None,
    unit: str | None = None,
    interval_s: float | None = None,
    nominal_hz: float | None = None,
    column: str | None = None,
) -> TableOptions:
    from gnssd.formats.clock_table import PHASE_UNITS_S, Quantity, TableOptions

    quantities: dict[str | None, Quantity | None] = {None: None, "phase": "phase", "frequency": "frequency"}
    if data not in quantities:
        raise ConfigError(f'--data: "{data}" is neither phase nor frequency')
    if unit not in (None, *PHASE_UNITS_S):
        raise ConfigError(f'--unit: "{unit}" is unknown (use {", ".join(PHASE_UNITS_S)})')
    if interval_s is not None and not 1e-6 <= interval_s < 1e7:
        raise ConfigError(f"--interval: {interval_s:g} is not a usable number of seconds")
    if nominal_hz is not None and not 0 < nominal_hz < 1e18:
        raise ConfigError(f"--nominal: {nominal_hz:g} is not a frequency")
    if (unit or data == "phase") and (nominal_hz or data == "frequency"):
        raise ConfigError("--unit is for phase, and --nominal for frequency")
    return TableOptions(quantities[data], unit, interval_s, nominal_hz, column)
