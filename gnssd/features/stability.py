"""Each station's clock stability and frequency offset, from the code clock and from PPP."""

from __future__ import annotations

import time as host
from functools import partial

from gnssd.analysis.deviations import STATISTICS
from gnssd.analysis.live_stability import LiveFigures, LiveStability
from gnssd.core.epoch import Epoch
from gnssd.engine.feature import Feature
from gnssd.estimate.ppp.solution import PppSolution
from gnssd.features.ppp import PppSolutions
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page, add_withheld

_STALE_S = 900
_METRICS = {
    "oadev": "clock_allan_deviation_ratio",
    "mdev": "clock_modified_allan_deviation_ratio",
    "ohdev": "clock_hadamard_deviation_ratio",
    "tdev": "clock_time_deviation_seconds",
    "mtie": "clock_mtie_seconds",
}


class ClockStability(Feature):
    needs = (PppSolutions,)
    estimators = ("clock",)
    priority, work = 70, "stability"

    def setup(self) -> None:
        self._clocks: dict[tuple[str, str], LiveStability] = {}  # replaced, since other threads read it
        self.context.feature(PppSolutions).subscribe(self._take_ppp)

    def remove_station(self, name: str) -> None:
        self._clocks = {key: clock for key, clock in self._clocks.items() if key[0] != name}

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        if clock := result.main_clock:
            job = partial(self._clock(name, "code").add, clock.time, clock.offset_s, clock.method)
            self.context.deferred.add(self.work, name, job, clock.time)

    def _take_ppp(self, name: str, solution: PppSolution) -> None:
        method = f"PPP {solution.signals} against {solution.products}"
        self._clock(name, "ppp").add(solution.time, solution.clock_s, method)

    def _clock(self, name: str, source: str) -> LiveStability:
        if (name, source) not in self._clocks:
            self._clocks = self._clocks | {(name, source): LiveStability()}
        return self._clocks[name, source]

    def snapshot(self) -> dict[tuple[str, str], LiveFigures | str]:
        """The figures by station and source ("code" or "ppp"), or why they are withheld. For any thread."""
        return {key: self._current(key[0], clock.figures) for key, clock in self._clocks.items()}

    def _current(self, name: str, figures: LiveFigures | None) -> LiveFigures | str:
        if figures is None or not (figures.frequency_offsets or figures.deviations["oadev"]):
            return "too_short"
        status = self.context.stations[name].status
        is_old = status.epoch is None or status.epoch.time - figures.time > _STALE_S
        return "stale" if is_old or status.is_stale(host.monotonic()) else figures

    def add_metrics(self, page: Page) -> None:
        for (name, source), figures in self.snapshot().items():
            if isinstance(figures, str):
                add_withheld(page.labelled(station=name), f"stability_{source}", figures)
            else:
                _add_figures(page.labelled(station=name, source=source), figures)


def _add_figures(page: Page, figures: LiveFigures) -> None:
    page.add("clock_phase_breaks_total", "Times that the clock's phase was lost.", figures.breaks)
    for window_s, offset in figures.frequency_offsets.items():
        text = "Fractional frequency offset, by a line through the phase of the window's seconds."
        page.add("clock_frequency_offset_ratio", text, offset, window=str(window_s))
    for statistic, points in figures.deviations.items():
        for point in points:
            text = f"{STATISTICS[statistic].title}, at an averaging time of tau seconds."
            page.add(_METRICS[statistic], text, point.value, tau=f"{point.tau_s:g}")
