"""The figures of `gnssd stability` and `gnssd calibrate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnssd.analysis.calibration import Calibration
from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.deviations import STATISTICS, Point
from gnssd.analysis.phase_grid import line_fit, usual_interval_s
from gnssd.analysis.stability import Stability
from gnssd.core.arrays import Floats
from gnssd.core.time import DAY_S, GPS_EPOCH_MJD, NS_PER_S
from gnssd.export.plots import add_legend, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP_INTERVALS = 5


def plot_stability(path: Path, clocks: Mapping[str, Stability]) -> None:
    panels = [*next(iter(clocks.values())).overall.deviations, "days"]
    panels += panels[-1:] * (len(panels) % 2)
    layout = [["phase"] * 2, *(panels[row : row + 2] for row in range(0, len(panels), 2))]
    # Clocks of different dates are set side by side, each from its own start.
    starts, ends = zip(*(clock.series.span for clock in clocks.values()), strict=True)
    dated = all(clock.series.dated for clock in clocks.values()) and max(starts) <= min(ends)
    with plotting(path, "Clock stability", len(layout)) as figure:
        axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
        for place, (name, clock) in enumerate(clocks.items()):
            series, colour = clock.series, f"C{place}"
            _draw_phase(axes["phase"], series, line_fit(series)[1], dated, name, colour)
            for statistic, points in clock.overall.deviations.items():
                _draw_curve(axes[statistic], statistic, points, colour)
            days = np.array(list(clock.days)) - (0 if dated else min(clock.days) - 1)
            axes["days"].plot(days, [day.frequency_offset for day in clock.days.values()], "o-", color=colour)
        axes["phase"].set_title("Phase less its line")
        axes["days"].set(title="Frequency offset by day", xlabel="MJD" if dated else "day")
        axes["days"].locator_params("x", integer=True, min_n_ticks=1)
        add_legend(figure, axes["phase"])


def plot_calibration(path: Path, title: str, results: Sequence[Calibration]) -> None:
    with plotting(path, title, 2) as figure:
        axes = figure.subplot_mosaic([["difference"] * 2, ["days", "tdev"]])
        for place, result in enumerate(results):
            series, colour = result.difference, f"C{place}"
            about_s = series.offset_s - result.overall.raw_difference_ns / 1e9
            _draw_phase(axes["difference"], series, about_s, series.dated, result.code, colour)
            days_ns = [day.internal_ns - result.overall.internal_ns for day in result.days.values()]
            axes["days"].plot(list(result.days), days_ns, "o-", color=colour)
            _draw_curve(axes["tdev"], "tdev", result.time_deviation, colour)
        axes["difference"].set_title("Raw difference less RAWDIF")
        label = "MJD" if results[0].difference.dated else "day"
        axes["days"].set(title="Daily value less the overall one", xlabel=label, ylabel="ns")
        axes["days"].locator_params("x", integer=True, min_n_ticks=1)
        add_legend(figure, axes["difference"])


def _draw_phase(
    axes: Axes, series: ClockSeries, phase_s: Floats, dated: bool, name: str, colour: str
) -> None:
    days = GPS_EPOCH_MJD + series.time_ns / NS_PER_S / DAY_S if dated else series.elapsed_s / DAY_S
    is_gap = np.diff(series.elapsed_s) > _GAP_INTERVALS * usual_interval_s(series)
    gaps = np.flatnonzero(is_gap | (np.diff(series.run) > 0)) + 1
    axes.plot(np.insert(days, gaps, np.nan), np.insert(1e9 * phase_s, gaps, np.nan), label=name, color=colour)
    axes.set(xlabel="MJD" if dated else "days from the start", ylabel="ns")


def _draw_curve(axes: Axes, statistic: str, points: Sequence[Point], colour: str) -> None:
    kind = STATISTICS[statistic]
    axes.set(title=kind.title, xlabel="averaging time, s", ylabel="ns" if kind.in_seconds else "")
    if rows := [(point.tau_s, point.value, point.low, point.high) for point in points if point.value > 0]:
        tau_s, value, low, high = (np.array(rows) * [1, *[1e9 if kind.in_seconds else 1] * 3]).T
        axes.loglog(tau_s, value, ".-", color=colour)
        axes.vlines(tau_s, low, high, color=colour)
