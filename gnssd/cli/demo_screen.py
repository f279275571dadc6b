"""The demo's table: live on a terminal, and printed now and then anywhere else."""

from __future__ import annotations

import math
import time as host
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from gnssd.cli.demo_network import Demo
from gnssd.models.klobuchar import to_bytes

_PRINT_EVERY_S = 30
_COLUMNS = "Stream", "Sats", "Clock ns", "true", "VTEC", "true", "ROTI", "Slips", "Tracks"


class DemoScreen:
    def __init__(self) -> None:
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._printed_s: float | None = None

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, demo: Demo) -> None:
        if self._printed_s is None:
            self._printed_s = host.monotonic()
            self._say(f"All data is simulated.\nFiles:   {demo.directory}\nMetrics: {demo.metrics_url}")
            self._say(f"Caster:  {demo.caster_url}\nStatus:  {demo.page_url}")
        if self._console.is_terminal:
            self._live.update(_table(demo), refresh=True)
        elif host.monotonic() - self._printed_s >= _PRINT_EVERY_S:
            self._printed_s = host.monotonic()
            self._console.print(_table(demo))

    def finish(self, demo: Demo) -> None:
        self._live.stop()
        self._console.print(_table(demo))
        self._say(f"The demo has ended. Its files are in {demo.directory}")

    def _say(self, text: str) -> None:
        self._console.print(text, markup=False, soft_wrap=True)


def _table(demo: Demo) -> RenderableType:
    pace = "in real time" if demo.warm_up >= 1 else f"warming up, {demo.warm_up:.0%}"
    title = f"{demo.steps[-1].time} GPS time, {pace}" if demo.steps else "Connecting"
    table = Table("Station", title=title, box=None, header_style="bold")
    for column in _COLUMNS:
        table.add_column(column, justify="right", style="dim" if column == "true" else "")
    engine = demo.daemon.engine
    for name, station in engine.stations.items():
        status, clock, tec = station.status, station.status.main_clock, station.status.tec
        truth = next((step.truths[name] for step in demo.steps if clock and step.time == clock.time), None)
        values = (
            (clock.offset_s * 1e9 if clock else math.nan, 1),
            (truth.clock_s * 1e9 if truth else math.nan, 1),
            (tec.overhead_tecu() if tec else math.nan, 1),
            (truth.vertical_tecu if truth else math.nan, 1),
            (tec.highest_roti() if tec else math.nan, 2),
        )
        table.add_row(
            name,
            demo.daemon.feeds[name].source.state,
            str(sum(status.satellites().values())),
            *(f"{value:.{digits}f}" if math.isfinite(value) else "-" for value, digits in values),
            str(status.slips),
            str(status.tracks),
        )
    refit = engine.products.refit
    coefficients = " ".join(map(str, to_bytes(refit.coefficients))) if refit else "none yet"
    return Group(table, Text(f" TEC in TECU, ROTI in TECU/min. Klobuchar bytes: {coefficients}"))
