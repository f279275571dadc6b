"""Monitor stations: each positions itself with every correction that the daemon serves."""

from __future__ import annotations

import time as host

from gnssd.analysis.accuracy import AXES, ErrorSeries
from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.records import Record
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.engine.feature import Feature, without
from gnssd.features.broadcasts import Broadcasts
from gnssd.formats.refit_sets import RefitSet
from gnssd.formats.rtcm.framer import Framer
from gnssd.formats.rtcm.vtec import read_vtec
from gnssd.pipeline.corrections import Corrections
from gnssd.pipeline.rover import Monitor
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page, add_withheld


class Monitors(Feature):
    needs = (Broadcasts,)

    def setup(self) -> None:
        self._monitors: dict[str, Monitor] = {}
        self._corrections = Corrections()
        self._vtec_frames = b""

    def add_station(self, name: str) -> None:
        if self.context.stations[name].pipeline.settings.monitor:
            self._monitors = self._monitors | {name: Monitor(self.context.products, self._corrections)}

    def take_record(self, name: str, record: Record) -> None:
        if isinstance(record, KlobucharSet):
            self._corrections.add(record, self.context.products.leaps.from_unix(host.time()))

    def remove_station(self, name: str) -> None:
        self._monitors = without(self._monitors, name)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        if monitor := self._monitors.get(name):
            self._receive(epoch.time)
            locator = self.context.stations[name].pipeline.locator
            # A survey comes from the very codes whose errors are wanted.
            monitor.update(epoch, None if locator.origin == "survey" else locator.site)

    def add_metrics(self, page: Page) -> None:
        for station, monitor in self._monitors.items():
            own = page.labelled(station=station)
            if self.context.stations[station].status.is_stale(host.monotonic()):
                add_withheld(own, "monitor", "stale" if monitor.latest else "no_data")
                continue
            _add_latest(own, monitor)
            for name, rows in monitor.history.items():
                _add_day(own.labelled(correction=name), ErrorSeries(rows[:, 0], rows[:, 1:]))

    def _receive(self, now: GpsTime) -> None:
        """Takes what a rover would have by now. VTEC is decoded from the bytes that are served."""
        context, corrections = self.context, self._corrections
        if issued := context.products.refit:
            corrections.add(RefitSet(issued.time, issued.coefficients, *issued.extended), now)
        if (latest := context.latest_map) and latest.tec_map:
            corrections.map_adder()(latest.tec_map)
        if (frames := context.feature(Broadcasts).vtec_frames()) != self._vtec_frames:
            self._vtec_frames, framer = frames, Framer()
            for payload in (framer.feed(frames) + framer.flush())[:1]:
                corrections.add(read_vtec(payload), now)
        corrections.forget_before(now - HOUR_S)


def _add_latest(page: Page, monitor: Monitor) -> None:
    for name, error_m in monitor.latest.items():
        if isinstance(error_m, str):
            add_withheld(page, f"monitor_{name}", error_m)
            continue
        for axis, value_m in zip(AXES, error_m, strict=True):
            own = page.labelled(correction=name, axis=axis)
            own.add("monitor_error_meters", "The last position minus the true one.", value_m)


def _add_day(page: Page, errors: ErrorSeries) -> None:
    page.add("monitor_positions", "Positions of the last 24 hours.", len(errors))
    if not errors:
        return
    for axis, mean_m in zip(AXES, errors.enu_m.mean(axis=0), strict=True):
        page.add("monitor_mean_error_meters", "The error of their mean.", mean_m, axis=axis)
    for dimension, accuracy in errors.accuracy().items():
        own = page.labelled(dimension=dimension)
        own.add("monitor_rms_error_meters", "Their RMS error.", accuracy.rms_m)
        own.add("monitor_p95_error_meters", "The error that 95 % of them keep within.", accuracy.p95_m)
