"""A clock's stability and frequency offset, overall and by day."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.deviations import ONE_SIGMA, USUAL_STATISTICS, Curves, deviations, octaves
from gnssd.analysis.phase_grid import PhaseGrid, line_fit, on_grid, usual_interval_s, without_receiver_steps
from gnssd.core.time import DAY_S

_WHOLE_DAY = 0.9


@dataclass(frozen=True, slots=True)
class StabilitySettings:
    statistics: Sequence[str] = USUAL_STATISTICS
    taus_s: Sequence[float] | Literal["octave", "decade"] = "octave"
    confidence: float = ONE_SIGMA
    interval_s: float | None = None


@dataclass(frozen=True, slots=True)
class Figures:
    epochs: int
    span_s: float
    missing: int  # slots without an epoch
    frequency_offset: float
    daily_range: float  # the phase's range over 86,400 s; overall, the mean of the whole days'
    deviations: Curves


@dataclass(frozen=True, slots=True)
class Stability:
    series: ClockSeries  # a row an epoch, without the receiver's steps
    interval_s: float
    receiver_steps: int
    unused_epochs: int  # those that share a slot with a nearer one
    overall: Figures
    days: dict[int, Figures]
    long_gaps: int = 0  # which count as breaks


def assess(series: ClockSeries, settings: StabilitySettings) -> Stability:
    series, steps = without_receiver_steps(series.averaged())
    settings = replace(settings, interval_s=(interval_s := settings.interval_s or usual_interval_s(series)))
    overall = _figures(series, settings)
    labels, firsts = np.unique(series.day, return_index=True)
    days = {
        int(label): _figures(series[rows], settings) if len(labels) > 1 else overall
        for label, rows in zip(labels, np.split(np.arange(len(series)), firsts[1:]), strict=True)
    }
    ranges = [day.daily_range for day in days.values() if math.isfinite(day.daily_range)]
    overall = replace(overall, daily_range=float(np.mean(ranges)) if ranges else math.nan)
    used = math.floor(overall.span_s / interval_s + 0.5) + 1 - overall.missing
    long_gaps = on_grid(series, interval_s).closed_gaps
    return Stability(series, interval_s, steps, len(series) - used, overall, days, long_gaps)


def _figures(series: ClockSeries, settings: StabilitySettings) -> Figures:
    grid, span_s = on_grid(series, settings.interval_s), float(series.elapsed_s[-1])
    is_whole = span_s >= _WHOLE_DAY * DAY_S and series.run[0] == series.run[-1]
    return Figures(
        epochs=len(series),
        span_s=span_s,
        missing=math.floor(span_s / grid.interval_s + 0.5) + 1 - int(np.isfinite(grid.phase_s).sum()),
        frequency_offset=line_fit(series)[0],
        daily_range=float(np.ptp(series.offset_s)) / DAY_S if is_whole else math.nan,
        deviations=deviations(
            grid, _factors(grid, settings.taus_s), settings.statistics, settings.confidence
        ),
    )


def _factors(grid: PhaseGrid, taus_s: Sequence[float] | str) -> list[int]:
    if not isinstance(taus_s, str):
        return sorted({max(1, round(tau_s / grid.interval_s)) for tau_s in taus_s})
    if taus_s == "octave":
        return octaves(grid)
    factors = (step * 10**power for power in range(8) for step in (1, 2, 4))
    return [factor for factor in factors if factor <= max(len(grid) // 3, 1)]
