"""The options of the commands that read clocks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnssd.core.errors import ConfigError

if TYPE_CHECKING:
    from gnssd.formats.clock_table import TableOptions

_DECIMAL_MARKS = {None: "", "point": ".", "comma": ","}


def _for_tables(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Plain tables")


Signal = Annotated[
    str | None, typer.Option("--signal", metavar="CODE", help='Such as L3P, GAL or "GPS L1C".')
]
Data = Annotated[str | None, _for_tables("--data", "phase|frequency", "What the values are.")]
Unit = Annotated[str | None, _for_tables("--unit", "UNIT", "Of the values, such as s, ns or ppb.")]
TimeUnit = Annotated[str | None, _for_tables("--time-unit", "UNIT", "Such as s, h, mjd or unix.")]
Decimal = Annotated[str | None, _for_tables("--decimal", "point|comma", "The other mark is for thousands.")]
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
    time_unit: str | None = None,
    decimal: str | None = None,
) -> TableOptions:
    from gnssd.formats.clock_table import PHASE_UNITS_S, QUANTITY_OF_UNIT, Quantity, TableOptions
    from gnssd.formats.table_times import DAY_COUNTS
    from gnssd.formats.table_units import unit_named

    quantities: dict[str | None, Quantity | None] = {None: None, "phase": "phase", "frequency": "frequency"}
    if data not in quantities:
        raise ConfigError(f'--data: "{data}" is neither phase nor frequency')
    of_unit = QUANTITY_OF_UNIT.get(named.kind) if (named := unit_named(unit or "")) else None
    if unit is not None and not of_unit:
        raise ConfigError(
            f'--unit: "{unit}" is unknown (use {", ".join(PHASE_UNITS_S)}, Hz, ppb or fraction)'
        )
    time_unit = time_unit and time_unit.lower()
    if time_unit not in (None, *DAY_COUNTS) and not (
        (named := unit_named(time_unit or "")) and named.kind == "time"
    ):
        raise ConfigError(
            f'--time-unit: "{time_unit}" is unknown (use ms, s, min, h, d, {", ".join(DAY_COUNTS)})'
        )
    if decimal not in _DECIMAL_MARKS:
        raise ConfigError(f'--decimal: "{decimal}" is neither point nor comma')
    if interval_s is not None and not 1e-6 <= interval_s < 1e7:
        raise ConfigError(f"--interval: {interval_s:g} is not a usable number of seconds")
    if nominal_hz is not None and not 0 < nominal_hz < 1e18:
        raise ConfigError(f"--nominal: {nominal_hz:g} is not a frequency")
    if len({data, of_unit, nominal_hz and "frequency"} - {None}) > 1:
        raise ConfigError("--unit with a unit of time is for phase, and --nominal for frequency")
    return TableOptions(
        quantities[data], unit, interval_s, nominal_hz, column, time_unit, _DECIMAL_MARKS[decimal]
    )
