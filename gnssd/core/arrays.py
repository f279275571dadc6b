"""Array types, and a table of per-key state for estimators that work on whole epochs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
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
    """For a few dozen values, ten times as fast as numpy's."""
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
        columns = {field.name: [getattr(part, field.name) for part in parts] for field in fields(cls)}
        arrays = {n: np.concatenate(v) for n, v in columns.items() if isinstance(v[0], np.ndarray)}
        return replace(parts[-1], **arrays)


_TAKEN = np.ndarray, Rows


class Ledger:
    """Named columns of state with a row per integer key. A new key starts from the defaults."""

    def __init__(self, **defaults: float | int | bool) -> None:
        self._defaults = defaults
        self.keys: Ints = np.empty(0, np.int64)
        self._columns = {name: np.full(0, value) for name, value in defaults.items()}

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def rows(self, keys: Ints) -> Ints:
        """The rows of these keys. A call that adds keys outdates earlier rows and columns."""
        rows = self.keys.searchsorted(keys)
        if len(keys) and not (len(self.keys) and (self.keys.take(rows, mode="clip") == keys).all()):
            new = np.setdiff1d(keys, self.keys)
            places = np.searchsorted(self.keys, new)
            self.keys = np.insert(self.keys, places, new)
            for name, value in self._defaults.items():
                self._columns[name] = np.insert(self._columns[name], places, value)
            rows = np.searchsorted(self.keys, keys)
        return rows

    def save(self) -> Saved:
        """The columns' names are the stored ones."""
        return {"keys": self.keys, **self._columns}

    def restore(self, saved: Saved) -> None:
        """A column that was not saved keeps its default."""
        rows = self.rows(saved["keys"])
        for name in self._columns.keys() & saved.keys():
            self._columns[name][rows] = saved[name]

    def reset(self, rows: Ints) -> None:
        if len(rows):
            for name, value in self._defaults.items():
                self._columns[name][rows] = value
