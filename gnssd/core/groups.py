"""Statistics by station, on arrays that hold the rows of several stations end to end.

An epoch has so few rows that a call of numpy costs more than its arithmetic. So the estimators that run at
every epoch take any number of stations at once. No station's result depends on the others.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Sized
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnssd.core.arrays import Floats, Ints, Ledger, median


class Groups:
    """Consecutive runs of rows. The statistics have a value for each."""

    def __init__(self, counts: Sequence[int]) -> None:
        self.counts = counts
        self.bounds = list(accumulate(counts, initial=0))
        self.index: Ints = np.arange(len(counts)).repeat(counts)  # of each row's group

    @classmethod
    def of(cls, parts: Iterable[Sized]) -> Self:
        return cls([len(part) for part in parts])

    @classmethod
    def by(cls, labels: Ints) -> Self:
        """A group for each run of equal labels."""
        bounds = [0, *((labels[1:] != labels[:-1]).nonzero()[0] + 1).tolist(), len(labels)]
        return cls([end - start for start, end in pairwise(bounds) if end > start])

    @cached_property
    def slices(self) -> list[slice]:
        return list(starmap(slice, pairwise(self.bounds)))

    @cached_property
    def starts(self) -> Ints:
        """For each row, the first of its group."""
        return self.spread(self.bounds)

    def spread(self, values: ArrayLike) -> NDArray[Any]:
        """Each group's value, for each of its rows."""
        return np.asarray(values).take(self.index, axis=0)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.bincount(self.index, values, len(self.counts))

    def median(self, values: Floats, fewest: int = 1) -> Floats:
        """Each group's median of the values that are not NaN; NaN if they are too few."""
        if len(self.counts) == 1:
            known = values[~np.isnan(values)]
            return np.array([median(known) if len(known) >= fewest else np.nan])
        table, count = self._sorted(values), self.sum(~np.isnan(values)).astype(np.int64)
        count[count < fewest] = 0
        groups = np.arange(len(table))
        return np.asarray(table[groups, count // 2] + table[groups, (count - 1) // 2]) / 2

    def least(self, values: Floats) -> Floats:
        """Each group's minimum; NaN for an empty group."""
        return self._sorted(values)[:, 0]

    def _sorted(self, values: Floats) -> Floats:
        """A row per group, which ends in at least one NaN."""
        table = np.full((len(self.counts), max(self.counts, default=0) + 1), np.nan)
        table[self.index, np.arange(len(values)) - self.starts] = values
        table.sort()
        return table


class Excerpt:
    """Some rows of several ledgers that have the same columns. It is a copy, until it is stored."""

    def __init__(self, ledgers: Sequence[Ledger], groups: Groups, keys: Ints) -> None:
        self._parts = [
            (each, each.rows(keys[own]), own) for each, own in zip(ledgers, groups.slices, strict=True)
        ]
        self._cells = np.concatenate([each.cells.take(rows, axis=1) for each, rows, _ in self._parts], axis=1)
        self._columns = ledgers[0].columns_of(self._cells)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self._columns[name][:] = values

    def store(self) -> None:
        for ledger, rows, own in self._parts:
            ledger.cells[:, rows] = self._cells[:, own]
