"""Reads a clock's phase or frequency from plain columns, with or without times."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import to_ns
from gnssd.formats.plain_table import PlainTable
from gnssd.formats.table_times import TIME_WORDS, TimeColumn
from gnssd.formats.table_units import Unit, UnitKind, unit_in, unit_named, units_mentioned, words_of

Quantity = Literal["phase", "frequency"]
PHASE_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
QUANTITY_OF_UNIT: dict[str, Quantity] = {"time": "phase", "hertz": "frequency", "ratio": "frequency"}
MOST_ROWS = 3_000_000  # a month at 1 s, in about a gigabyte

_WORDS: dict[Quantity, set[str]] = {
    "frequency": {"frequency", "freq", "y", "ความถี่"},
    "phase": {"phase", "x", "tie", "refsys", "เฟส"},
}
_OFFSET_WORDS = {"error", "offset", "difference", "diff", "deviation", "delta"}
_PLAIN_WORDS = {
    *_WORDS["phase"],
    *_WORDS["frequency"],
    *_OFFSET_WORDS,
    "time",
    "interval",
    "clock",
    "value",
    "data",
}
_SURELY_UNSCALED = 1e-5  # nobody writes smaller numbers with a prefix such as n or ppm
_LARGEST = 1e30
_THEN_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+)")


@dataclass(frozen=True, slots=True)
class TableOptions:
    """What the user says of a table that does not say it itself."""

    quantity: Quantity | None = None
    unit: str | None = None
    interval_s: float | None = None
    nominal_hz: float | None = None
    column: str | None = None  # a name, or a place from 1
    time_unit: str | None = None
    decimal_mark: str = ""


class ClockTable(NamedTuple):
    quantity: Quantity
    time_ns: Ints
    value: Floats  # seconds or fractional frequency; NaN in a gap
    dated: bool
    cut_line: int | None  # of a last row that is left out
    warnings: Sequence[tuple[str, int | None]] = ()  # each with its line


def read_clock_table(lines: Iterable[str], options: TableOptions, leaps: LeapSeconds) -> ClockTable:
    table = PlainTable(lines, options.decimal_mark)
    names = table.names or [""] * len(table.first_row)
    # A column that only repeats a unit belongs to the one before it.
    units = {
        place for place, cell in enumerate(table.first_row) if place and cell.isalpha() and unit_named(cell)
    }
    timing = _time_column(names)
    column = _value_column(names, {timing, *units}, options.column, table.first_line)
    time_heading = (
        f"{names[timing]} ({table.first_row[timing + 1]})" if timing + 1 in units else names[timing]
    )
    times = TimeColumn(table, time_heading, options.time_unit) if timing not in (column, -1) else None
    values = _Values(table, names[column], options)
    for line, cells in table.rows():
        values.add(f"{cells[column]} {cells[column + 1]}" if column + 1 in units else cells[column], line)
        if times:
            times.add(cells[timing], line)
        if len(values.numbers) > MOST_ROWS:
            raise FormatError(f"it has more than {MOST_ROWS:,} rows: thin it, or take a part", line)
    own = unit_in(names[column])
    for line, later in table.later_names():
        if own and (unit := unit_in(later[column])) and unit.kind == own.kind and not unit.equals(own):
            raise FormatError(
                f"the unit changes from {own.text} to {unit.text}: give each part as a file", line
            )
    quantity, value = values.finish()
    if times:
        time_ns, dated = times.finish(options.interval_s, leaps)
    elif options.interval_s is None:
        raise FormatError("it has no column of times: give the seconds between its rows with --interval")
    elif len(value) * options.interval_s > 4e9:
        raise FormatError("with this --interval its rows span more than a century")
    else:
        time_ns, dated = np.arange(len(value)) * to_ns(options.interval_s), False
    return ClockTable(quantity, time_ns, value, dated, table.cut_line, table.warnings)


def _time_column(names: list[str]) -> int:
    """-1 if there is none. Of two columns, "time" may also head the readings of a counter."""
    words = [set(words_of(name)) for name in names]
    is_named = bool(words[0] & {"phase", "frequency", "freq"})
    places = (
        p
        for p, each in enumerate(words)
        if each & TIME_WORDS and not each & {*_OFFSET_WORDS, "interval", "phase"}
    )
    if is_named:
        return next(places, -1)
    return next(places, 0) if len(names) > 2 and not unit_in(names[0]) else 0


def _value_column(names: list[str], taken: set[int], wanted: str | None, line: int) -> int:
    others = [place for place in range(len(names)) if place not in taken] or [0]
    named = [
        place for place in others if _named_quantity(names[place]) or _quantity_of(unit_in(names[place]))
    ]
    if wanted is None and 1 in (len(others), len(named)):
        return (named or others)[0]
    choices = [name or str(place) for place, name in enumerate(names, 1)]
    for place, name in enumerate(choices):
        if wanted and (wanted == str(place + 1) or words_of(wanted) == words_of(name)):
            return place
    raise FormatError(f"its columns are {', '.join(choices)}: choose the clock's with --column", line)


def _named_quantity(name: str) -> Quantity | None:
    words = words_of(name)
    words = words[:1] + [word for word in words[1:] if word != "x"]  # which there means "times"
    return next((quantity for quantity, known in _WORDS.items() if known.intersection(words)), None)


def _quantity_of(unit: Unit | None) -> Quantity | None:
    is_long = unit and unit.kind == "time" and unit.factor > 1  # "days" describes a record, not its phase
    return QUANTITY_OF_UNIT.get(unit.kind) if unit and not is_long else None


class _Values:
    """The clock's column. Its unit comes from its cells, its heading or the user, and these must agree."""

    def __init__(self, table: PlainTable, heading: str, options: TableOptions) -> None:
        self.numbers = array("d")
        self._table, self._heading, self._options = table, heading, options
        self._cell_kinds: set[UnitKind | None] = set()

    def add(self, cell: str, line: int) -> None:
        found = None if cell[-1:].isdigit() else _THEN_UNIT.fullmatch(cell)
        unit = unit_in(found[2]) if found else None
        number = self._table.number(found[1] if found and unit else cell.strip(), line)
        if abs(number) > _LARGEST:
            raise FormatError(
                f'"{cell}" is no reading: a counter writes this for an overflow. Write NaN', line
            )
        if not math.isnan(number):
            self._cell_kinds.add(unit.kind if unit else None)
        if len(self._cell_kinds) > 1:
            raise FormatError(f'"{cell}" and the rows before it differ in their unit', line)
        self.numbers.append(number * unit.factor if unit else number)

    def finish(self) -> tuple[Quantity, Floats]:
        value, options = np.array(self.numbers), self._options
        if np.isnan(value).all():
            raise FormatError("its column holds no values")
        own, given = unit_in(self._heading), unit_named(options.unit or "")
        if own and given and not own.equals(given):
            raise FormatError(f"its header says {own.text}, and --unit says {options.unit}")
        unit = own or given
        if kind := next(iter(self._cell_kinds)):
            unit = Unit(kind, 1, "what follows each number")
        quantity = self._quantity(unit)
        if unit:
            value *= unit.factor
        elif not options.nominal_hz:
            self._check_unstated(quantity, float(np.nanmax(np.abs(value))))
        if quantity == "phase" or (unit and unit.kind == "ratio"):
            return quantity, value
        is_offset = bool(unit and unit.factor <= 1 and _OFFSET_WORDS.intersection(words_of(self._heading)))
        return quantity, _fractional(value, options.nominal_hz, unit is not None, is_offset)

    def _quantity(self, unit: Unit | None) -> Quantity:
        named, by_unit = _named_quantity(self._heading), _quantity_of(unit)
        given = self._options.quantity or ("frequency" if self._options.nominal_hz else None)
        if named and (other := given or _quantity_of(unit_named(self._options.unit or ""))) not in (
            None,
            named,
        ):
            raise FormatError(f"its header says {named}, and the options say {other}")
        if unit and (by_unit is None or (named or given or by_unit) != by_unit):
            usable = "phase in a unit of time, or frequency in hertz or as a fraction"
            raise FormatError(
                f'"{unit.text}" is no clear unit of {named or given or "a clock"}: give {usable}'
            )
        if (quantity := named or given or by_unit) is None:
            raise FormatError("nothing says what its values are: give --data phase or --data frequency")
        return quantity

    def _check_unstated(self, quantity: Quantity, largest: float) -> None:
        """Bare numbers are seconds or a fraction by convention. Whatever speaks against that refuses them."""
        usual = "s" if quantity == "phase" else "fraction"
        advice = f"give --unit, such as {usual} or {'ns' if quantity == 'phase' else 'ppb'}"
        heading = self._heading if self._table.has_header else ""
        is_unknown = not _PLAIN_WORDS.issuperset(words_of(heading))
        if largest < _SURELY_UNSCALED and not (is_unknown and heading.rstrip().endswith((")", "]"))):
            return
        if is_unknown or (heading and quantity == "phase" and largest > 1):
            raise FormatError(f'"{self._heading}" names no unit that is known: {advice}')
        for line, text in self._table.notes:
            for unit in units_mentioned(text):
                if _quantity_of(unit) == quantity and unit.factor < 1:
                    raise FormatError(f'"{unit.text}" may be the unit of the values: {advice}', line)
        self._table.warn(f'its values have no unit, and are read as with "--unit {usual}": {advice}')


def _fractional(value: Floats, nominal_hz: float | None, in_hertz: bool, is_offset: bool) -> Floats:
    middle = float(np.nanmedian(value))
    if nominal_hz is None:
        if in_hertz or (middle > 2 and np.nanmedian(np.abs(value - middle)) < 1e-3 * middle):
            raise FormatError(
                f"its values, near {middle:g}, are in hertz: give the nominal one with --nominal"
            )
        return value
    if is_offset and abs(middle / nominal_hz) < 0.01:
        return value / nominal_hz
    if abs(middle / nominal_hz - 1) > 0.01:
        raise FormatError(f"its values, near {middle:g}, are not frequencies near --nominal {nominal_hz:g}")
    return (value - nominal_hz) / nominal_hz
