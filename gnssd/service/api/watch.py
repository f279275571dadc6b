"""The daemon's watch on its own health: gathers all findings, whether or not anybody asks."""

from __future__ import annotations

import asyncio
import math
import time as host
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from typing import Protocol

from gnssd.config import Config
from gnssd.config.caster_settings import NEAR, VRS, has_caster
from gnssd.core.records import Notice
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.engine.engine import Engine
from gnssd.engine.feature import Feature
from gnssd.export.files import write_atomically
from gnssd.runtime.findings import Finding, Ledger, Review
from gnssd.runtime.journal import DAEMON
from gnssd.runtime.metrics_page import Page
from gnssd.service.api.delivery import Deliveries, push_subject
from gnssd.service.api.health import findings_of_station, seen_to_be_over, service_findings
from gnssd.service.api.query import RefusedError
from gnssd.service.feed import Feed

ROUND_S = 1.0
_REST = 50  # times as long as a review took, so that hundreds of stations leave the estimators their time
_RESAVE_S = MINUTE_S  # for a change in the texts alone
# Each node finds these for itself.
CLUSTER_KINDS = {"broker_down", "node_down", "no_network_node", "other_stations", "no_worker"}
# A restart ends these, or they are found again at once.
_UNSAVED_KINDS = {"stuck", "task_failed", "reload_failed", "overloaded", *CLUSTER_KINDS}
_STUCK = Finding(DAEMON, "stuck", "the pipeline is stuck")


class ClusterView(Protocol):
    def own_findings(self) -> Iterator[Finding]:
        """What this node finds wrong with the cluster."""

    def has_moved(self, station: str) -> bool: ...


class HealthWatch(Feature):
    priority = 5

    def __init__(
        self,
        engine: Engine,
        feeds: Mapping[str, Feed],
        is_working: Callable[[], bool],
        uptime_s: Callable[[], float],
    ) -> None:
        super().__init__(engine.context)
        self._engine = engine
        self.ledger, self.deliveries = Ledger(), Deliveries(engine, feeds)
        self.cluster: ClusterView | None = None
        self._feeds, self._is_working, self._uptime_s = feeds, is_working, uptime_s
        self._path = engine.config.output.directory / "state" / "findings.json"
        self._keeps_file = False
        self._saved, self._saved_s = self.ledger.save(()), -math.inf
        self._saved_keys: set[tuple[str, str]] = set()

    def attach(self) -> None:
        """Joins the engine, with the faults that stood when the daemon last ran. Blocks."""
        engine = self._engine
        self._keeps_file = "state" in engine.config.output.folders
        try:
            if self._keeps_file:
                with suppress(FileNotFoundError, NotADirectoryError):
                    self.ledger.restore(content := self._path.read_bytes())
                    self._saved = content.decode()
        except (OSError, ValueError) as error:
            engine.journal.note(DAEMON, Notice("bad_state", f"{self._path} is not used: {error}"))
            self._saved = ""
        self.ledger.follow(_subjects(engine.config))
        engine.journal.on_fault = self.ledger.begin
        engine.add_feature(self)

    def review(self) -> list[Finding]:
        """Returns all findings that stand. For a thread that holds the engine's `changing`."""
        engine = self._engine
        time_of = partial(self._time_of, self.context.network_time())
        self.ledger.follow(_subjects(engine.config))
        self.ledger.review(partial(self._look, time_of), time_of)
        return self.ledger.standing()

    async def run(self) -> None:
        rest_s = 0.0
        while True:
            await asyncio.sleep(max(ROUND_S, rest_s))
            rest_s = _REST * await asyncio.to_thread(self._round)

    def adopt(self, findings: Iterable[Finding]) -> None:
        """Takes the findings of stations from another node, so that a rolling restart clears none."""
        for finding in findings:
            if finding.fault and finding.kind not in _UNSAVED_KINDS:
                self.ledger.adopt(finding)

    def remove_station(self, name: str) -> None:
        self._engine.journal.withdraw(name)
        self.deliveries.forget(name)
        self.ledger.inherit(name)

    def add_metrics(self, page: Page) -> None:
        standing, text = self.ledger.standing(), "1 while a finding stands."
        page.add("faults", "Findings that are faults.", sum(finding.fault for finding in standing))
        for each in standing:
            page.add("finding", text, 1, subject=each.subject, kind=each.kind, fault=str(each.fault).lower())

    def close(self) -> None:
        self._save(at_once=True)

    def _round(self) -> float:
        """The processor's time that it took."""
        began_s = host.thread_time()
        try:
            with one_set_of_stations(self._engine, ROUND_S):
                self.review()
        except RefusedError:
            if not self._is_working():
                self.ledger.begin(_STUCK)
        self._save(at_once=False)
        return host.thread_time() - began_s

    def _look(self, time_of: Callable[[str], GpsTime | None]) -> Review:
        engine, journal = self._engine, self._engine.journal
        review = Review([] if self._is_working() else [_STUCK], cleared=journal.cleared())
        guarding = partial(journal.guarding, what="the check of the health")
        for name in engine.stations:
            with guarding(name):
                review.found.extend(findings_of_station(engine, name))
        self.deliveries.judge(review, time_of)
        with guarding(DAEMON):
            review.over.update(seen_to_be_over(engine, self._feeds))
        if cluster := self.cluster:
            with guarding(DAEMON):
                review.found.extend(cluster.own_findings())
                review.over.update(f.key for f in self.ledger.standing() if cluster.has_moved(f.subject))
        with guarding(DAEMON):  # the last, since it tells of the others' bugs
            review.found.extend(service_findings(engine, self._feeds, self._uptime_s()))
        return review

    def _time_of(self, network_time: GpsTime | None, subject: str) -> GpsTime | None:
        if (station := self._engine.stations.get(subject)) is None:
            return network_time
        epoch = station.status.epoch
        return None if epoch is None or station.status.is_stale(host.monotonic()) else epoch.time

    def _save(self, *, at_once: bool) -> None:
        keys = {finding.key for finding in self.ledger.standing()}
        is_due = at_once or keys != self._saved_keys or host.monotonic() - self._saved_s >= _RESAVE_S
        if self._keeps_file and is_due:
            self._saved_keys, self._saved_s = keys, host.monotonic()
            self.outputs.keep_up(partial(self._write, self.ledger.save(_UNSAVED_KINDS)))

    def _write(self, text: str) -> None:
        if text != self._saved:
            write_atomically(self._path, text)
            self._saved = text


@contextmanager
def one_set_of_stations(engine: Engine, patience_s: float) -> Iterator[None]:
    """Holds off reloads, but refuses if one hangs: it must not stop the routes and the watch."""
    if not engine.changing.acquire(timeout=patience_s):
        raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "reloading", "a reload is holding things up")
    try:
        yield
    finally:
        engine.changing.release()


def _subjects(config: Config) -> set[str]:
    return {
        *config.stations,
        *config.products.streams,
        *config.products.downloads,
        *map("-".join, (*config.links, *config.baselines)),
        *map(push_subject, config.caster.push),
        *((NEAR, VRS) if has_caster(config) else ()),
    }
