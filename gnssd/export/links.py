"""Writes time links as CSV, for the daemon or `gnssd link`, and draws their figure."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.link import Link
from gnssd.core.time import GPS_EPOCH, NS_PER_S, GpsTime
from gnssd.export.plots import add_legend, plotting
from gnssd.export.tables import Table

_COLUMNS = "difference_ns", "satellites_a", "satellites_b"
_MOST_DOTS = 500


class LinkTable(Table):
    """A folder for each method and signal, so that it holds one series."""

    def __init__(self, folder: Path, pair: str, method: str, signal: str) -> None:
        series = f"{method}_{signal.replace(' ', '')}"
        super().__init__(folder / pair / series, f"{pair}_{series}", _COLUMNS)

    def add(self, link: Link) -> None:
        for time_ns, cells in _rows(link):
            self.write_rows(GpsTime(time_ns), [cells])


def link_csv(link: Link) -> str:
    dated = link.epochs.dated
    rows = (f"{GpsTime(ns) if dated else ns / NS_PER_S},{cells}" for ns, cells in _rows(link))
    return "\n".join([",".join(["gps_time" if dated else "time_s", *_COLUMNS]), *rows, ""])


def plot_link(path: Path, link: Link) -> None:
    epochs, counted = link.epochs, bool(link.satellites.any())
    with plotting(path, f"{epochs.name}: {link.method} {epochs.signal}", 2) as figure:
        heights = [3, 1] if counted else [1]
        axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        if link.pairs:
            each_ns = link.pairs.offset_s * 1e9
            axes[0].plot(_times(link.pairs), each_ns, ".", color="0.75", markersize=3, label="each satellite")
        size = 5 if len(epochs) <= _MOST_DOTS else 1.5
        axes[0].plot(_times(epochs), epochs.offset_s * 1e9, ".", markersize=size, label="each epoch")
        axes[0].set_title("A minus B, ns")
        if counted:
            axes[1].plot(_times(epochs), link.satellites.min(axis=1), drawstyle="steps-mid")
            axes[1].set(title="Satellites, at the side with fewer", ylim=(0, None))
        axes[-1].set_xlabel("GPS time" if epochs.dated else "Seconds")
        add_legend(figure, axes[0])


def _rows(link: Link) -> Iterator[tuple[int, str]]:
    columns = link.epochs.time_ns.tolist(), link.epochs.offset_s.tolist(), link.satellites.tolist()
    for time_ns, offset_s, (at_a, at_b) in zip(*columns, strict=True):
        yield time_ns, f"{offset_s * 1e9:z.4f},{at_a or ''},{at_b or ''}"


def _times(series: ClockSeries) -> np.typing.NDArray[np.generic]:
    if not series.dated:
        return series.elapsed_s
    return np.asarray(np.datetime64(GPS_EPOCH, "ns") + series.time_ns.astype("timedelta64[ns]"))
