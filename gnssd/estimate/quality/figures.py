"""The quality figures of a span, from its sums. None stands for what is unknown."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.signals import SIGNAL_LIMIT, System
from gnssd.core.time import GpsTime
from gnssd.estimate.quality.completeness import kind_name
from gnssd.estimate.quality.interference import Interference
from gnssd.estimate.quality.tally import Gap, SignalSums, Sum, Tally

Profile = list[float | None]  # by bins of elevation, from the horizon up


@dataclass(frozen=True, slots=True)
class SignalFigures:
    system: str
    signal: str
    main: bool  # one of the two of its system that the estimators mostly use
    masked: bool  # orbits told which satellites were above the mask, for most of the span
    expected: int
    received: int
    received_ratio: float | None
    phases: int
    slips: int
    slips_per_thousand: float | None
    multipath_m: float | None
    strength_dbhz: float | None
    strength_by_elevation_dbhz: Profile
    multipath_by_elevation_m: Profile


@dataclass(frozen=True, slots=True)
class Figures:
    first: GpsTime
    last: GpsTime
    interval_s: float | None
    epochs: int
    expected_epochs: int
    gaps: int
    longest_gaps: tuple[Gap, ...]
    mean_latency_s: float | None
    highest_latency_s: float | None
    interferences: int
    interference: tuple[Interference, ...]
    signals: list[SignalFigures]


def figures_of(tally: Tally, *, profiles: bool = True) -> Figures:
    sums, expected_epochs = tally.signals, tally.epochs + tally.missing_epochs
    main = _main_rows(sums)
    # A gap is taken to have had as many satellites in view as the rest of the span.
    stretch = expected_epochs / max(tally.epochs, 1)
    signals = [
        _signal(kind, row in main, totals, stretch, sums.by_elevation[row, : None if profiles else 0])
        for row, (kind, totals) in enumerate(zip(sums.kinds.tolist(), sums.totals.tolist(), strict=True))
        if totals[Sum.EXPECTED] or totals[Sum.PHASES]
    ]
    return Figures(
        first=tally.first,
        last=tally.last,
        interval_s=tally.interval_s or None,
        epochs=tally.epochs,
        expected_epochs=expected_epochs,
        gaps=tally.gaps,
        longest_gaps=tally.longest_gaps,
        mean_latency_s=_ratio(tally.latency_sum_s, tally.latencies),
        highest_latency_s=tally.highest_latency_s,
        interferences=tally.interferences,
        interference=tally.interference,
        signals=signals,
    )


def _signal(
    kind: int, main: bool, totals: list[float], stretch: float, by_elevation: Floats
) -> SignalFigures:
    system, signal = kind_name(kind).split()
    expected, bins = totals[Sum.EXPECTED] * stretch, by_elevation.tolist()
    return SignalFigures(
        system=system,
        signal=signal,
        main=main,
        masked=2 * totals[Sum.UNMASKED] <= totals[Sum.RECEIVED],
        expected=round(expected),
        received=round(totals[Sum.RECEIVED]),
        received_ratio=_ratio(totals[Sum.RECEIVED], expected),
        phases=round(totals[Sum.PHASES]),
        slips=round(totals[Sum.SLIPS]),
        slips_per_thousand=_ratio(1000 * totals[Sum.SLIPS], totals[Sum.PHASES]),
        multipath_m=_multipath_m(totals),
        strength_dbhz=_strength_dbhz(totals),
        strength_by_elevation_dbhz=list(map(_strength_dbhz, bins)),
        multipath_by_elevation_m=list(map(_multipath_m, bins)),
    )


def _main_rows(sums: SignalSums) -> set[int]:
    """The rows of each system's two most used signals; for a system that is lost, the first two."""
    system = sums.kinds // SIGNAL_LIMIT
    order = np.lexsort((-sums.totals[:, Sum.MAIN], system))
    rank = np.arange(len(order)) - np.searchsorted(system, system)
    return set(order[(rank < 2) & (system < System.SBAS)].tolist())


def _strength_dbhz(sums: list[float]) -> float | None:
    return _ratio(sums[Sum.STRENGTH_DBHZ], sums[Sum.STRENGTHS])


def _multipath_m(sums: list[float]) -> float | None:
    count = sums[Sum.MULTIPATHS]
    return round(math.sqrt(sums[Sum.MULTIPATH_M2] / count), 4) if count else None


def _ratio(total: float, count: float) -> float | None:
    return round(total / count, 4) if count else None
