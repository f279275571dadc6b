"""The figures of `gnssd compare`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gnssd.analysis.accuracy import AXES, DIMENSIONS, ErrorSeries, clock_wander_s
from gnssd.core.arrays import Floats
from gnssd.core.time import DAY_S, GPS_EPOCH
from gnssd.export.plots import add_legend, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WINDOWS = 48
_SHARES = np.linspace(0, 99, 199)
_GAP_INTERVALS = 5


def plot_corrections(path: Path, title: str, series: Mapping[str, ErrorSeries]) -> None:
    series = {name: errors for name, errors in series.items() if errors}
    times_s = np.concatenate([errors.time_s for errors in series.values()])
    edges_s = np.histogram_bin_edges(times_s, min(_WINDOWS, max(map(len, series.values()))))
    layout = [["bars", "shares"], ["horizontal"] * 2, ["vertical"] * 2]
    layout += [["days"] * 2] * bool(np.ptp(times_s // DAY_S))
    with plotting(path, title, len(layout)) as figure:
        axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
        _draw_bars(axes["bars"], series)
        axes["shares"].set(title="Positions within a 3D error", xlabel="m", ylabel="%")
        for name, errors in series.items():
            axes["shares"].plot(np.percentile(errors.length_m("3d"), _SHARES), _SHARES, label=name)
            for dimension in "horizontal", "vertical":
                rms_m = _windowed_rms(errors.time_s, errors.length_m(dimension), edges_s)
                axes[dimension].plot(_dates((edges_s[1:] + edges_s[:-1]) / 2), rms_m, marker=".")
                axes[dimension].set(title=f"RMS {dimension} error by GPS time", ylabel="m")
            if "days" in axes:
                means = errors.daily_means()
                axes["days"].plot(_dates(means.time_s + DAY_S / 2), means.length_m("3d"), marker="o")
                axes["days"].set(title="3D error of the daily mean", ylabel="m")
        for each in axes.values():
            each.set_ylim(bottom=0)
        add_legend(figure, axes["shares"])


def plot_runs(
    path: Path, title: str, series: Mapping[str, ErrorSeries], clocks_s: Mapping[str, Floats]
) -> None:
    labels = [*(f"{axis}, m" for axis in AXES), "clock less a line, ns"]
    with plotting(path, title, 3) as figure:
        rows = figure.subplots(len(labels), sharex=True)
        for name, errors in series.items():
            values = np.column_stack([errors.enu_m, 1e9 * clock_wander_s(errors.time_s, clocks_s[name])])
            intervals_s = np.diff(errors.time_s)
            gaps = np.flatnonzero(intervals_s > _GAP_INTERVALS * intervals_s.min(initial=np.inf)) + 1
            dates = _dates(np.insert(errors.time_s, gaps, errors.time_s[gaps]))
            for axes, label, column in zip(
                rows, labels, np.insert(values, gaps, np.nan, axis=0).T, strict=True
            ):
                axes.plot(dates, column, label=name, alpha=0.8)
                axes.set_ylabel(label)
        rows[-1].set_xlabel("GPS time")
        add_legend(figure, rows[0])


def _draw_bars(axes: Axes, series: Mapping[str, ErrorSeries]) -> None:
    width, groups = 0.8 / len(series), np.arange(len(DIMENSIONS))
    for place, errors in enumerate(series.values()):
        rms_m, p95_m = np.array(list(errors.accuracy().values())).T
        middles = groups + width * (place + 0.5) - 0.4
        axes.bar(middles, rms_m, width, color=f"C{place}")
        axes.plot(middles, p95_m, "_", color=f"C{place}", markeredgewidth=2)
    axes.set_xticks(groups, ["horizontal", "vertical", "3D"])
    axes.set(title="RMS error (bars) and 95 % error (dashes)", ylabel="m")


def _windowed_rms(time_s: Floats, length_m: Floats, edges_s: Floats) -> Floats:
    counts = np.histogram(time_s, edges_s)[0]
    squares_m2 = np.histogram(time_s, edges_s, weights=length_m**2)[0]
    return np.asarray(np.sqrt(squares_m2 / np.where(counts, counts, np.nan)))


def _dates(time_s: Floats) -> NDArray[np.datetime64]:
    return np.asarray(np.datetime64(GPS_EPOCH) + np.round(time_s * 1e3).astype("timedelta64[ms]"))
