"""The figure of `gnssd qc`: sky plots, profiles by elevation, and the satellites over time."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssd.core.time import GpsTime
from gnssd.estimate.quality.figures import Figures
from gnssd.estimate.quality.sky_map import SkyMap
from gnssd.estimate.quality.tally import BIN_DEG, BINS
from gnssd.export.plots import add_legend, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_quality(path: Path, station: str, figures: Figures, parts: list[Figures], sky: SkyMap) -> None:
    """`parts` are the quarters of an hour. Without orbits, only the panels over time are drawn."""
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
