"""Array types, and a table of per-key state for estimators that work on whole epochs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gnssd.core.saved import Saved

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Vector = tuple[float, float, float]


def as_vector(values: Floats | Sequence[float]) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])


def median(values: Floats) -> float:
    """The median of a few dozen values, ten times as fast as numpy's."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """Base of the records whose array fields all have one row per item."""

    def take(self, rows: Ints | Bools) -> Self:
        columns = ((name, getattr(self, name)) for name in self.__dataclass_fields__)
        return type(self)(**{n: v[rows] if isinstance(v, _TAKEN) else v for n, v in columns})

    def __getitem__(self, rows: Ints | Bools) -> Self:
        return self.take(rows)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All parts' rows, with the other fields of the last part."""
        last = parts[-1]
        if len(parts) == 1:
            return last
        arrays = (name for name in last.__dataclass_fields__ if isinstance(getattr(last, name), np.ndarray))
        return replace(last, **{name: np.concatenate(list(map(attrgetter(name), parts))) for name in arrays})

    def split(self, slices: Sequence[slice], **own: Sequence[object]) -> list[Self]:
        """Splits into parts that share these arrays. `own` has the fields that differ from part to part."""
        if len(slices) == 1 and not own:
            return [self]

        def values(name: str) -> Sequence[object]:
            whole = getattr(self, name)
            return (
                [whole[rows] for rows in slices] if isinstance(whole, np.ndarray) else [whole] * len(slices)
            )

        return list(map(type(self), *(own.get(name) or values(name) for name in self.__dataclass_fields__)))


_TAKEN = np.ndarray, Rows


class Ledger:
    """Named columns of state with a row per integer key. A new key starts from the defaults."""

    def __init__(self, **defaults: float | int | bool) -> None:
        self._types = {name: np.asarray(value).dtype for name, value in defaults.items()}
        self.keys: Ints = np.empty(0, np.int64)
        # Eight bytes for each column and key, whatever the column's type, so that rows are copied at once.
        self.cells = np.empty((len(defaults), 0), np.uint64)
        self._columns = self.columns_of(self.cells)
        self._blank = np.zeros((len(defaults), 1), np.uint64)
        for name, column in self.columns_of(self._blank).items():
            column[:] = defaults[name]
        self._asked = b"", self.keys

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's columns must be views of its own cells."""
        self.__dict__.update(state)
        self._columns = self.columns_of(self.cells)

    def columns_of(self, cells: NDArray[np.uint64]) -> dict[str, NDArray[Any]]:
        return {
            name: column.view(kind)[:: 8 // kind.itemsize]
            for (name, kind), column in zip(self._types.items(), cells, strict=True)
        }

    def rows(self, keys: Ints) -> Ints:
        """The rows of these keys, read-only. A call that adds keys outdates earlier rows and columns."""
        if (asked := keys.tobytes()) != self._asked[0]:
            rows = self.keys.searchsorted(keys)
            if len(keys) and not (len(self.keys) and (self.keys.take(rows, mode="clip") == keys).all()):
                self._add(np.array(sorted(set(keys.tolist()).difference(self.keys.tolist())), np.int64))
                rows = self.keys.searchsorted(keys)
            rows.flags.writeable = False
            self._asked = asked, rows
        return self._asked[1]

    def _add(self, keys: Ints) -> None:
        places = self.keys.searchsorted(keys)
        self.keys = np.insert(self.keys, places, keys)
        self.cells = np.ascontiguousarray(np.insert(self.cells, places, self._blank, axis=1))
        self._columns = self.columns_of(self.cells)

    def save(self) -> Saved:
        """The columns' names are the stored ones."""
        return {"keys": self.keys, **self._columns}

    def restore(self, saved: Saved) -> None:
        """A column that was not saved keeps its default."""
        rows = self.rows(saved["keys"])
        for name in self._columns.keys() & saved.keys():
            self._columns[name][rows] = saved[name]

    def reset(self, rows: Ints) -> None:
        self.cells[:, rows] = self._blank
