"""Draws the figures of `gnssd stability`, `calibrate`, `compare` and `qc`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gnssd.analysis.accuracy import AXES, DIMENSIONS, ErrorSeries, clock_wander_s
from gnssd.analysis.calibration import Calibration
from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.deviations import STATISTICS, Point
from gnssd.analysis.phase_grid import line_fit, usual_interval_s
from gnssd.analysis.stability import Stability
from gnssd.core.arrays import Floats
from gnssd.core.time import DAY_S, GPS_EPOCH, GPS_EPOCH_MJD, NS_PER_S, GpsTime
from gnssd.estimate.quality.figures import Figures
from gnssd.estimate.quality.sky_map import SkyMap
from gnssd.estimate.quality.tally import BIN_DEG, BINS
from gnssd.export.plots import add_legend, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GAP_INTERVALS = 5
_WINDOWS = 48
_SHARES = np.linspace(0, 99, 199)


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
        axes["phase"].set_title("Phase minus its line")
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
        axes["difference"].set_title("Raw difference minus RAWDIF")
        label = "MJD" if results[0].difference.dated else "day"
        axes["days"].set(title="Daily value minus the overall one", xlabel=label, ylabel="ns")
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
    labels = [*(f"{axis}, m" for axis in AXES), "clock minus a line, ns"]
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


def plot_quality(path: Path, station: str, figures: Figures, parts: list[Figures], sky: SkyMap) -> None:
    """Draws `gnssd qc`; without orbits, only the panels over time. `parts` are the quarters of an hour."""
    has_sky = any(signal.masked for signal in figures.signals)
    rows = 3 if has_sky else 1
    with plotting(path, f"{station}, {figures.first} to {figures.last}", rows + 1) as figure:
        grid = figure.add_gridspec(rows + 1, 6, height_ratios=[1.5, 1, 0.7, 0.7] if has_sky else None)
        if has_sky:
            _draw_skies(figure, [figure.add_subplot(grid[0, n : n + 2], polar=True) for n in (0, 2, 4)], sky)
            _draw_profiles(figure.add_subplot(grid[1, :3]), figure.add_subplot(grid[1, 3:]), figures)
        received = figure.add_subplot(grid[-2, :])
        _draw_history(received, figure.add_subplot(grid[-1, :], sharex=received), figures, parts)
        add_legend(figure, received)


def _draw_skies(figure: Figure, panels: list[Any], sky: SkyMap) -> None:
    for axes in panels:
        axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 90))
        axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
        axes.set_yticks([30, 60], ["60°", "30°"])

    def place(name: str) -> tuple[Any, Any, Any]:
        azimuth_deg, elevation_deg, values = sky.cells(name)
        return np.radians(azimuth_deg), 90 - elevation_deg, values

    dots = {"s": 3, "linewidths": 0, "rasterized": True}
    for axes, name, unit in (panels[0], "strength", "dB-Hz"), (panels[1], "multipath", "m"):
        angle, radius, values = place(name)
        values = np.sqrt(values) if name == "multipath" else values
        low, high = np.percentile(values, [1, 99]) if len(values) else (0, 1)
        drawn = axes.scatter(angle, radius, c=values, vmin=low, vmax=high, **dots)
        figure.colorbar(
            drawn, ax=axes, location="bottom", shrink=0.8, label=f"First signal's {name} ({unit})"
        )
    panels[2].scatter(*place("strength")[:2], color="0.85", **dots)
    panels[2].scatter(*place("missing")[:2], color="tab:orange", label="missing", **dots)
    panels[2].scatter(*place("slips")[:2], color="tab:red", s=10, marker="x", linewidths=0.6, label="slip")
    panels[2].legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, markerscale=2)


def _draw_profiles(strength: Axes, multipath: Axes, figures: Figures) -> None:
    middles_deg = (np.arange(BINS) + 0.5) * BIN_DEG
    for signal in (signal for signal in figures.signals if signal.main):
        strength.plot(middles_deg, np.array(signal.strength_by_elevation_dbhz, float), ".-")
        multipath.plot(middles_deg, np.array(signal.multipath_by_elevation_m, float), ".-")
    strength.set(title="Strength (dB-Hz)", xlabel="Elevation (°)", xlim=(0, 90))
    multipath.set(title="Code multipath, RMS (m)", xlabel="Elevation (°)", xlim=(0, 90), ylim=(0, None))


def _draw_history(received: Axes, strength: Axes, figures: Figures, parts: list[Figures]) -> None:
    times: Any = [(part.first + (part.last - part.first) / 2).calendar() for part in parts]
    by_name = [{(signal.system, signal.signal): signal for signal in part.signals} for part in parts]
    for name in ((signal.system, signal.signal) for signal in figures.signals if signal.main):
        found = [signals.get(name) for signals in by_name]
        ratios = np.array([signal and signal.received_ratio for signal in found], float)
        received.plot(times, 100 * ratios, ".-", ms=3, label=" ".join(name))
        strength.plot(
            times, np.array([signal and signal.strength_dbhz for signal in found], float), ".-", ms=3
        )
    for gap in figures.longest_gaps:
        _shade(received, gap.after, gap.after + gap.missing_s, "0.6")
    for event in figures.interference:
        _shade(strength, event.start, event.end, "tab:red")
    received.set_title("Received (% of expected), with gaps in grey")
    strength.set_title("Mean strength (dB-Hz), with likely interference in red")
    strength.set_xlabel("GPS time")


def _shade(axes: Any, start: GpsTime, end: GpsTime, color: str) -> None:
    axes.axvspan(start.calendar(), end.calendar(), color=color, alpha=0.4)
