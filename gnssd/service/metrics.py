"""Prometheus metrics, read from the running parts at each scrape."""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterable, Mapping

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.registry import Collector

from gnssd.core.version import __version__
from gnssd.engine.engine import Engine
from gnssd.ingest.source import SourceState
from gnssd.pipeline.status import StationStatus
from gnssd.runtime.journal import DAEMON
from gnssd.runtime.metrics_page import Page, add_withheld
from gnssd.runtime.workers import Worker
from gnssd.service.feed import Feed

_PATIENCE_S = 3.0  # Prometheus gives up after 10 s


class Metrics(Collector):
    def __init__(self, engine: Engine, feeds: Mapping[str, Feed], station_worker: Worker) -> None:
        self.engine, self.feeds, self._station_worker = engine, feeds, station_worker
        self._began_s = host.monotonic()
        self.parts: list[Callable[[Page], None]] = []  # others that have metrics
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def collect(self) -> Iterable[Metric]:
        """Gathers all metrics. With hundreds of stations that takes long, so it gives way to the epochs."""
        until_s = host.monotonic() + _PATIENCE_S

        def give_way() -> None:
            self.engine.intake.give_way(until_s - host.monotonic())

        with self.engine.changing:
            families = self._collect(Page(pause=give_way))
        for family in families:
            give_way()
            yield family

    def _collect(self, page: Page) -> Iterable[Metric]:
        """Fills the page. A bug costs only the metrics of its own part."""
        engine, now_s = self.engine, host.monotonic()
        for name, feed in self.feeds.items():
            with engine.journal.guarding(name, "its metrics"):
                _add_stream(page.labelled(station=name), feed)
        for name, station in engine.stations.items():
            own, status, stale = page.labelled(station=name), station.status, station.status.is_stale(now_s)
            with engine.journal.guarding(name, "its metrics"):
                age_s = now_s - max(status.arrived_s, self._began_s)
                own.add("data_age_seconds", "Time since the last epoch arrived, or since the start.", age_s)
                _add_totals(own, status)
                _add_results(own, status, stale)
            for feature in engine.features:
                with engine.journal.guarding(name, "its metrics"):
                    feature.add_station_metrics(own, name, stale)
        for add in *(feature.add_metrics for feature in engine.features), *self.parts, self._add_service:
            with engine.journal.guarding(DAEMON, "a part of the metrics"):
                add(page)
        return page.families.values()

    def _add_service(self, page: Page) -> None:
        engine = self.engine
        page.add("build_info", "The running release.", 1, version=__version__)
        for (subject, kind), count in engine.journal.counts().items():
            page.add(
                "notices_total", "Events that the log reports, by kind.", count, station=subject, kind=kind
            )
        queues = {
            "station": self._station_worker,
            "network": engine.workers.network,
            "writer": engine.workers.writer,
            "compressor": engine.workers.compressor or Worker(),
        }
        for name, worker in queues.items():
            page.add("queued_jobs", "Jobs that wait for a thread.", worker.backlog, queue=name)
        page.add("queued_jobs", "", engine.deferred.waiting, queue="chores")
        engine.intake.add_metrics(page)


def _add_stream(page: Page, feed: Feed) -> None:
    source, counts = feed.source, feed.decoder.counts
    page.add("stream_up", "1 while data flows.", source.state is SourceState.STREAMING)
    for state in SourceState:
        page.add(
            "stream_state", "1 for the source's present state.", source.state is state, state=state.value
        )
    page.add("stream_connections_total", "Connections made.", source.connections)
    page.add("stream_received_bytes_total", "Bytes received.", source.bytes_received)
    for number, count in dict(counts.frames).items():
        page.add("frames_total", "Good frames, by message number.", count, message=str(number))
    page.add("crc_failures_total", "Frames with a wrong checksum.", counts.crc_failures)
    page.add("junk_bytes_total", "Bytes outside any frame.", counts.junk_bytes)


def _add_totals(page: Page, status: StationStatus) -> None:
    page.add("epochs_total", "Epochs processed.", status.epochs)
    page.add("cycle_slips_total", "Cycle slips, repaired or not.", status.slips)
    if status.epoch:
        page.add(
            "epoch_gps_seconds", "The last epoch, from the start of GPS time.", status.epoch.time.seconds
        )


def _add_results(page: Page, status: StationStatus, stale: bool) -> None:
    for product, reason in status.withheld.items():
        if reason := "stale" if stale and status.epoch else reason:
            add_withheld(page, product, reason)
    if stale:
        return
    for system, count in status.satellites().items():
        page.add("satellites", "Satellites in the last epoch.", count, system=system.abbreviation)
    page.add("position_info", "Where the position comes from.", 1, origin=status.position_origin)
    page.add(
        "position_disagreement_meters", "From the stated position to the surveyed.", status.position_error_m
    )
