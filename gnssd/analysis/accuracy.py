"""How far a series of positions lies from the truth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Rows
from gnssd.core.time import DAY_S, GpsTime, to_ns

AXES = ("east", "north", "up")
DIMENSIONS = {"horizontal": slice(0, 2), "vertical": slice(2, 3), "3d": slice(0, 3)}


def time_at(time_s: float) -> GpsTime:
    """To the millisecond, since seconds in a float have lost the last digits."""
    return GpsTime(to_ns(float(time_s))).round(1e-3)


class Accuracy(NamedTuple):
    rms_m: float
    p95_m: float  # the error that 95 % of the positions keep within


@dataclass(frozen=True, slots=True, eq=False)
class ErrorSeries(Rows):
    """Positions less the truth, in the order of time."""

    time_s: Floats  # from the start of GPS time
    enu_m: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def length_m(self, dimension: str) -> Floats:
        return np.asarray(np.linalg.norm(self.enu_m[:, DIMENSIONS[dimension]], axis=1))

    def accuracy(self) -> dict[str, Accuracy]:
        """By dimension. An empty series has none."""
        lengths_m = {dimension: self.length_m(dimension) for dimension in DIMENSIONS if len(self)}
        return {
            dimension: Accuracy(float(np.sqrt(np.mean(length_m**2))), float(np.percentile(length_m, 95)))
            for dimension, length_m in lengths_m.items()
        }

    def daily_means(self) -> ErrorSeries:
        """The error of each GPS day's mean position, at the day's start."""
        days, firsts, counts = np.unique(self.time_s // DAY_S, return_index=True, return_counts=True)
        return ErrorSeries(days * DAY_S, np.add.reduceat(self.enu_m, firsts) / counts[:, None])

    def common(self, other: ErrorSeries) -> tuple[ErrorSeries, ErrorSeries]:
        """Both, at the times that they share."""
        _, own, others = np.intersect1d(self.time_s, other.time_s, return_indices=True)
        return self[own], other[others]
