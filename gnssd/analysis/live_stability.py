"""The stability (ADEV, TDEV and others) of a running clock, in bounded memory."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from gnssd.analysis.clock_series import ClockSeries
from gnssd.analysis.deviations import USUAL_STATISTICS, Curves, deviations
from gnssd.analysis.phase_grid import RECEIVER_STEP_S, line_fit, on_grid
from gnssd.core.time import DAY_S, HOUR_S, GpsTime, Sampler, to_ns

# The seconds between samples, the window's length, and the averaging times that it serves.
_WINDOWS = (1, HOUR_S, (1, 10)), (30, DAY_S, (30, 300, HOUR_S)), (900, 30 * DAY_S, (6 * HOUR_S, DAY_S))
_REFRESH_S = 60
_FEWEST_TERMS = 10
_SHARE_FOR_FREQUENCY = 1 / 12  # of a window, before its line means much
# Tuned: no oscillator leaves its own line by more than this; a receiver that restarts does.
_LARGEST_JUMP_S, _LARGEST_RATE_CHANGE = 1e-6, 1e-8


@dataclass(frozen=True, slots=True)
class LiveFigures:
    time: GpsTime
    method: str
    frequency_offsets: dict[int, float]  # by the window's length in seconds
    deviations: Curves
    breaks: int


class _Window:
    def __init__(self, interval_s: int, length_s: int, taus_s: tuple[int, ...]) -> None:
        self.length_s, self._factors = length_s, [tau_s // interval_s for tau_s in taus_s]
        self._sampler = Sampler(interval_s)
        self._time_ns, self._phase_s, self._run = array("q"), array("d"), array("q")
        self._changed = False
        self.frequency_offset = np.nan
        self.curves: Curves = {}

    def add(self, time: GpsTime, phase_s: float, run: int) -> None:
        if self._sampler.accepts(time):
            self._time_ns.append(time.ns)
            self._phase_s.append(phase_s)
            self._run.append(run)
            self._changed = True

    def refresh(self, now: GpsTime) -> None:
        old = bisect_right(self._time_ns, now.ns - to_ns(self.length_s))
        del self._time_ns[:old], self._phase_s[:old], self._run[:old]
        if not self._time_ns:
            self.frequency_offset, self.curves = np.nan, {}
        elif self._changed:
            columns = np.array(self._time_ns), np.array(self._phase_s)
            series = ClockSeries.of(*columns, name="", source="clock RINEX", run=np.array(self._run))
            is_long = series.elapsed_s[-1] >= _SHARE_FOR_FREQUENCY * self.length_s
            self.frequency_offset = line_fit(series)[0] if is_long else np.nan
            grid = on_grid(series, self._sampler.interval_s)
            self.curves = deviations(grid, self._factors, USUAL_STATISTICS, confidence=None)
        self._changed = False


class LiveStability:
    """Keeps `figures` up to date. It is replaced, never changed, so any thread may read it."""

    def __init__(self) -> None:
        self.figures: LiveFigures | None = None
        self._windows = [_Window(*window) for window in _WINDOWS]
        self._last: tuple[GpsTime, float, str] | None = None
        self._rate: float | None = None
        self._phase_s = 0.0
        self._breaks = 0

    def add(self, time: GpsTime, offset_s: float, method: str) -> None:
        """Takes one offset. `method` names the signals and the time scale: a change breaks the phase."""
        if self._last and time <= self._last[0]:  # the receiver's date was wrong
            self._windows, self._last, self.figures = [_Window(*window) for window in _WINDOWS], None, None
        if self._last:
            self._follow(time - self._last[0], offset_s - self._last[1], method == self._last[2])
        self._last = time, offset_s, method
        for window in self._windows:
            window.add(time, self._phase_s, self._breaks)
        if self.figures is None or time - self.figures.time >= _REFRESH_S:
            self.figures = self._refreshed(time, method)

    def _follow(self, span_s: float, change_s: float, same_method: bool) -> None:
        expected_s = (self._rate or 0) * span_s
        change_s -= round((change_s - expected_s) / RECEIVER_STEP_S) * RECEIVER_STEP_S
        allowed_s = _LARGEST_JUMP_S + _LARGEST_RATE_CHANGE * span_s
        # After an hour's silence the receiver may have restarted, however well its phase seems to fit.
        if same_method and span_s < HOUR_S and (self._rate is None or abs(change_s - expected_s) < allowed_s):
            self._phase_s, self._rate = self._phase_s + change_s, change_s / span_s
        else:
            self._phase_s, self._rate, self._breaks = 0.0, None, self._breaks + 1

    def _refreshed(self, time: GpsTime, method: str) -> LiveFigures:
        curves: Curves = {name: [] for name in USUAL_STATISTICS}
        for window in self._windows:
            window.refresh(time)
            for name, points in window.curves.items():
                curves[name] += [point for point in points if point.terms >= _FEWEST_TERMS]
        offsets = {w.length_s: w.frequency_offset for w in self._windows if np.isfinite(w.frequency_offset)}
        return LiveFigures(time, method, offsets, curves, self._breaks)
