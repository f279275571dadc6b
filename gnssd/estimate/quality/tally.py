"""The sums behind the quality figures. Those of two spans add up to those of the whole."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from gnssd.core.arrays import Floats, Ints
from gnssd.core.time import GpsTime
from gnssd.estimate.quality.completeness import missing_epochs
from gnssd.estimate.quality.interference import Interference

BIN_DEG = 5
BINS = 90 // BIN_DEG
LISTED = 100  # gaps and interference events; the counts go on


class Sum(IntEnum):
    """The columns of the sums. Those before `EXPECTED` are also kept by elevation."""

    STRENGTHS = 0
    STRENGTH_DBHZ = 1
    MULTIPATHS = 2
    MULTIPATH_M2 = 3
    EXPECTED = 4
    RECEIVED = 5
    UNMASKED = 6  # received while its system had no orbits
    PHASES = 7
    SLIPS = 8
    MAIN = 9


@dataclass(frozen=True, slots=True, eq=False)
class SignalSums:
    """A row per system and signal."""

    kinds: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    totals: Floats = field(default_factory=lambda: np.empty((0, len(Sum))))
    by_elevation: Floats = field(default_factory=lambda: np.empty((0, BINS, Sum.EXPECTED)))

    def __add__(self, other: SignalSums) -> SignalSums:
        if np.array_equal(self.kinds, other.kinds):
            return SignalSums(self.kinds, self.totals + other.totals, self.by_elevation + other.by_elevation)
        kinds = np.union1d(self.kinds, other.kinds)
        totals, by_elevation = np.zeros((len(kinds), len(Sum))), np.zeros((len(kinds), BINS, Sum.EXPECTED))
        for part in self, other:
            rows = np.searchsorted(kinds, part.kinds)
            totals[rows] += part.totals
            by_elevation[rows] += part.by_elevation
        return SignalSums(kinds, totals, by_elevation)


@dataclass(frozen=True, slots=True)
class Gap:
    after: GpsTime
    missing_s: float


@dataclass(slots=True)
class Tally:
    """The sums of one span. Fields are replaced, never changed in place, so a shallow copy is a snapshot."""

    first: GpsTime
    last: GpsTime
    interval_s: float = 0.0
    epochs: int = 0
    missing_epochs: int = 0
    gaps: int = 0
    longest_gaps: tuple[Gap, ...] = ()
    latencies: int = 0
    latency_sum_s: float = 0.0
    highest_latency_s: float | None = None
    interferences: int = 0
    interference: tuple[Interference, ...] = ()
    signals: SignalSums = field(default_factory=SignalSums)

    def add_gap(self, missing: int) -> None:
        """Counts a gap after the last epoch."""
        self.gaps, self.missing_epochs = self.gaps + 1, self.missing_epochs + missing
        self.longest_gaps = _longest([*self.longest_gaps, Gap(self.last, missing * self.interval_s)])

    def add_latency(self, latency_s: float) -> None:
        self.latencies, self.latency_sum_s = self.latencies + 1, self.latency_sum_s + latency_s
        if self.highest_latency_s is None or latency_s > self.highest_latency_s:
            self.highest_latency_s = latency_s

    def add_interference(self, events: Iterable[Interference]) -> None:
        """Lists these events. One that is listed already is brought up to date."""
        listed = {(event.start, event.band): event for event in (*self.interference, *events)}
        self.interferences += len(listed) - len(self.interference)
        self.interference = tuple(listed.values())[-LISTED:]

    def __add__(self, later: Tally) -> Tally:
        """Joins two spans. The time between them is a gap."""
        whole = replace(self, interval_s=later.interval_s or self.interval_s)
        # Where the rate has risen, the last slow step is no gap.
        is_gap = missing_epochs(later.first - self.last, max(self.interval_s, later.interval_s))
        if is_gap:
            whole.add_gap(missing_epochs(later.first - self.last, whole.interval_s))
        whole.add_interference(later.interference)
        highest_s = [part.highest_latency_s for part in (self, later) if part.highest_latency_s is not None]
        return replace(
            whole,
            last=later.last,
            epochs=whole.epochs + later.epochs,
            missing_epochs=whole.missing_epochs + later.missing_epochs,
            gaps=whole.gaps + later.gaps,
            longest_gaps=_longest([*whole.longest_gaps, *later.longest_gaps]),
            latencies=whole.latencies + later.latencies,
            latency_sum_s=whole.latency_sum_s + later.latency_sum_s,
            highest_latency_s=max(highest_s, default=None),
            interferences=whole.interferences + later.interferences - len(later.interference),
            signals=whole.signals + later.signals,
        )


def _longest(gaps: list[Gap]) -> tuple[Gap, ...]:
    return tuple(sorted(gaps, key=lambda gap: -gap.missing_s)[:LISTED])
