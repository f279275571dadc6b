"""Parses the satellites' lines of a RINEX observation file to arrays, many epochs at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.epoch import LLI_HALF_CYCLE, LLI_LOST_LOCK
from gnssd.core.signals import SAT_LIMIT, System, parse_sat, sat_system
from gnssd.formats.columns import Characters
from gnssd.formats.rinex.layout import OBSERVABLES, OBSERVATION_WIDTH, VALUE_WIDTH
from gnssd.formats.rinex.read_header import split_type

NAME_WIDTH = 3

_POINT = VALUE_WIDTH - 4
_THOUSANDTHS = np.array([10.0**power for power in range(VALUE_WIDTH - 2, 2, -1)] + [0, 100, 10, 1])
_PHASE = list(OBSERVABLES).index("L")
_BLANK, _MINUS, _DOT, _ZERO, _STAR = b" -.0*"
_EIGHT_BLANKS = int.from_bytes(b" " * 8)


@dataclass(frozen=True, slots=True, eq=False)
class Cells(Rows):
    """A row per epoch, satellite and signal, sorted by all three."""

    epoch: Ints
    sat: Ints
    signal: Ints
    values: Floats  # a column for each of OBSERVABLES
    lli: Ints


@dataclass(frozen=True, slots=True)
class Parsed:
    cells: Cells
    faults: dict[int, str]  # why a line is left out, by its index
    unread_types: set[str]  # those with values that an epoch has no place for
    lost_values: list[int] = field(default_factory=list)  # lines that are kept without a malformed value
    overfull: frozenset[int] = frozenset()  # the systems of lines with more values than types


class ValueParser:
    """Reads lines that hold a satellite's name and then all of its observations."""

    def __init__(self, types: dict[System, list[tuple[str, float]]]) -> None:
        self._types = types
        self.columns = max(1, *map(len, types.values()))
        # Column `self.columns` is always empty, and stands in for the types that a signal lacks.
        shape = len(System), self.columns
        self._counts = np.array([len(types.get(system, ())) for system in System])
        self._factors = np.ones(shape)
        self._is_read = np.zeros(shape, bool)
        self._is_needed = np.zeros(shape, bool)  # codes and phases
        self._twins: list[tuple[System, int, int]] = []  # a column, and a later one of the same observation
        self._signals = np.zeros(shape, np.int64)
        self._sources = np.full((*shape, len(OBSERVABLES)), self.columns)
        for system, columns in types.items():
            self._place(system, columns)
        slots = np.count_nonzero(self._signals, axis=1).max()
        self._sources = self._sources[:, :slots]

    def _place(self, system: System, columns: list[tuple[str, float]]) -> None:
        places = [split_type(name) for name, _ in columns]
        signals = sorted({place[0] for place in places if place})
        self._signals[system, : len(signals)] = signals
        self._factors[system, : len(columns)] = [factor for _, factor in columns]
        for column, place in enumerate(places):
            if not place:
                continue
            self._is_needed[system, column] = place[1] <= _PHASE
            if places.index(place) < column:
                self._twins.append((system, places.index(place), column))
            else:
                self._sources[system, signals.index(place[0]), place[1]] = column
                self._is_read[system, column] = True

    def parse(self, lines: list[str], epoch: Ints) -> Parsed:
        """Parses lines of observations. `epoch` numbers the epoch of each line."""
        width = self.columns * OBSERVATION_WIDTH
        text = "".join([line[NAME_WIDTH : NAME_WIDTH + width].ljust(width) for line in lines])
        fields = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
        values, lli, malformed = _parse_fields(fields.reshape(len(lines), self.columns, OBSERVATION_WIDTH))
        sat = np.array([_sat(line[:NAME_WIDTH]) for line in lines], np.int64)
        system = sat_system(np.maximum(sat, 0))

        is_spoilt = has_malformed = np.asarray(malformed.any(axis=1))
        if has_malformed.any():
            values[malformed] = np.nan
            is_mostly = malformed.sum(axis=1) > np.isfinite(values).sum(axis=1)
            is_spoilt = is_mostly | (malformed & self._is_needed[system]).any(axis=1)
        surplus = np.isfinite(values) & (np.arange(self.columns) >= self._counts[system, None])
        too_long = np.array([bool(line[NAME_WIDTH + width :].strip()) for line in lines], bool)
        overfull = surplus.any(axis=1) | too_long
        checks = {
            "has more values than the header has types": overfull,
            "has a value that is malformed or out of its columns": is_spoilt,
            "is not a satellite": sat < 0,
        }
        sound = np.flatnonzero(~np.any(list(checks.values()), axis=0))
        rows = sound[np.unique(epoch[sound] * SAT_LIMIT + sat[sound], return_index=True)[1]]
        checks["is in the epoch twice"] = np.isin(np.arange(len(lines)), np.setdiff1d(sound, rows))
        faults = {
            int(row): f"{lines[row][:NAME_WIDTH]!r} {cause}"
            for cause, failed in checks.items()
            for row in np.flatnonzero(failed)
        }
        values, lli = values[rows] / self._factors[system[rows]], lli[rows]
        self._join_twins(system[rows], values, lli)
        return Parsed(
            self._cells(epoch[rows], sat[rows], values, lli),
            faults,
            self._unread_types(system[rows], values),
            rows[has_malformed[rows]].tolist(),
            frozenset(system[overfull & (sat >= 0)].tolist()),
        )

    def _join_twins(self, system: Ints, values: Floats, lli: Ints) -> None:
        """RINEX 2 has one list for all systems, so P1 and C1 are one code to Galileo. Either may be blank."""
        for owner, first, twin in self._twins:
            rows = np.flatnonzero((system == owner) & np.isnan(values[:, first]))
            values[rows, first], lli[rows, first] = values[rows, twin], lli[rows, twin]
            values[values[:, twin] == np.where(system == owner, values[:, first], np.nan), twin] = np.nan

    def _cells(self, epoch: Ints, sat: Ints, values: Floats, lli: Ints) -> Cells:
        system, empty_column = sat_system(sat), ((0, 0), (0, 1))
        sources = self._sources[system]
        by_signal = np.pad(values, empty_column, constant_values=np.nan)[
            np.arange(len(sat))[:, None, None], sources
        ]
        row, slot = np.nonzero(np.isfinite(by_signal).any(axis=2))
        phase_lli = np.pad(lli, empty_column)[row, sources[row, slot, _PHASE]]
        return Cells(epoch[row], sat[row], self._signals[system[row], slot], by_signal[row, slot], phase_lli)

    def _unread_types(self, system: Ints, values: Floats) -> set[str]:
        row, column = np.nonzero(np.isfinite(values) & ~self._is_read[system])
        places = set(zip(system[row].tolist(), column.tolist(), strict=True))
        return {f"{System(s).letter} {self._types[System(s)][column][0]}" for s, column in places}


def ends_inside_value(line: str) -> bool:
    """Whether a satellite's line stops where no whole line can."""
    length = len(line.rstrip()) - NAME_WIDTH
    return length < 0 or 0 < length % OBSERVATION_WIDTH < VALUE_WIDTH


def value_count(line: str) -> int:
    """Counts a satellite's values, up to the last that is not blank."""
    return len(range(NAME_WIDTH, len(line.rstrip()), OBSERVATION_WIDTH))


@lru_cache(maxsize=1024)
def _sat(name: str) -> int:
    try:
        return parse_sat(name)
    except ValueError:
        return -1


def _parse_fields(fields: Characters) -> tuple[Floats, Ints, Bools]:
    """Each field's value or NaN, its loss-of-lock bits, and whether it is malformed."""
    values = np.full(fields.shape[:2], np.nan)
    lli = np.zeros(values.shape, np.int64)
    malformed = np.zeros(values.shape, bool)
    halves = fields.view(np.uint64)
    filled = (halves[..., 0] != _EIGHT_BLANKS) | (halves[..., 1] != _EIGHT_BLANKS)
    # A row per character makes every step below a pass over contiguous memory.
    text = np.ascontiguousarray(fields[filled].T)
    is_digit, is_blank, is_minus = text - _ZERO < 10, text == _BLANK, text == _MINUS
    digits = (text - _ZERO) * is_digit

    # Only F14.3 passes, so that a line that lost or gained a character is never misread.
    leads = is_blank[:_POINT] | is_minus[:_POINT]
    is_number = (
        (is_digit[:_POINT] | leads).all(axis=0)
        & ~(leads[1:] & ~is_blank[: _POINT - 1]).any(axis=0)
        & (text[_POINT] == _DOT)
        & is_digit[_POINT + 1 : VALUE_WIDTH].all(axis=0)
    )
    # Fortran fills a field with stars when the value does not fit.
    is_missing = (is_blank | (text == _ZERO) | (text == _DOT) | (text == _STAR))[:VALUE_WIDTH].all(axis=0)
    # The signal-strength digit is not read, but what begins a number there has spilt from the next field.
    has_flags = (is_digit | is_blank)[VALUE_WIDTH] & ~is_minus[-1] & (text[-1] != _DOT)

    size = np.einsum("c,cf->f", _THOUSANDTHS, digits[:VALUE_WIDTH]) / 1000
    values[filled] = np.where(size == 0, np.nan, np.where(is_minus.any(axis=0), -size, size))
    lli[filled] = digits[VALUE_WIDTH] & (LLI_LOST_LOCK | LLI_HALF_CYCLE)
    malformed[filled] = ~((is_number | is_missing) & has_flags)
    return values, lli, malformed
