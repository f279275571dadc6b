"""The service: sources, the caster and HTTP on the event loop, and all other work on threads."""

from __future__ import annotations

import asyncio
import ctypes
import logging
import resource
import time as host
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from gnssd.config import Config
from gnssd.config.caster_settings import has_caster
from gnssd.config.cluster_settings import has_cluster
from gnssd.config.settings import source_settings
from gnssd.config.tables import ChannelFile, LeapFile, apply_configured_tables
from gnssd.core.address import format_endpoint
from gnssd.core.errors import GnssdError
from gnssd.core.records import Notice, Record
from gnssd.engine.engine import Engine
from gnssd.engine.outputs import NETWORK, Outputs
from gnssd.features.catalog import all_features
from gnssd.ingest.product_folder import ProductFolder
from gnssd.pipeline.network_time import median_time
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import DAEMON, Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.output_lock import OutputLock
from gnssd.runtime.supervisor import supervised
from gnssd.runtime.workers import ThreadWorker, Workers
from gnssd.service.api.status import Status
from gnssd.service.casting.service import Casting
from gnssd.service.changes import Changes
from gnssd.service.cluster.context import CLUSTER
from gnssd.service.feed import Feed
from gnssd.service.http import serve_http
from gnssd.service.metrics import Metrics

if TYPE_CHECKING:
    from gnssd.service.cluster.node import Node

log = logging.getLogger(__name__)

# These limits are our choice.
FLUSH_S = 10
POLL_S = 5
TRIM_S = 60.0
_STUCK_S = 60
_LONGEST_SOLVE_S = 300
_PRODUCTS = "products"


class Daemon:
    """Makes and runs all parts of the service. Making one blocks, so do it off the event loop."""

    def __init__(self, config: Config) -> None:
        self.http_port = 0
        self.reloads = {"applied": 0, "refused": 0, "failed": 0}
        journal, products = Journal(), Products()
        apply_configured_tables(config.products, products)
        _allow_many_files()
        self._lock = OutputLock(config.output.directory)
        self._channels = ChannelFile(config.output.directory / "state", products.channels)
        for notice in self._channels.load():
            journal.note(NETWORK, notice)
        self.engine = Engine(
            config,
            products,
            Workers.threaded(journal, config.output.compress),
            journal,
            live=True,
            features=all_features(live=True),
        )
        self.engine.workers.disk.lock = self._lock
        self.sources = {name: source_settings(source) for _, name, source in config.sources()}
        # A node begins without sources, and is given its share.
        shared = config.stations if has_cluster(config) else {}
        for name in () if shared else config.stations:
            self.engine.add_station(name, from_stream=True)
        # An input has one job in the queue at most, and any other task waits for its own.
        self.worker = ThreadWorker("station", journal, capacity=0, spare=self.engine.intake.spare)
        self.feeds = {
            name: Feed(name, settings, self.engine, self.worker)
            for name, settings in self.sources.items()
            if name not in shared
        }
        self.casting = Casting(self.engine, self.feeds) if has_caster(config) else None
        rovers = self.casting.rovers if self.casting else list
        self._status = Status(self.engine, self.feeds, self.is_working, rovers)
        self._status.watch.attach()
        if self.casting:
            self._status.watch.deliveries.pushes = self.casting.own_pushes
        self.node: Node | None = None
        if has_cluster(config):
            from gnssd.service.cluster import node, overview  # they need the NATS library

            self.node = node.Node(self, self._status)
            self._status.cluster = self._status.watch.cluster = overview.Overview(self.node)
        self._applying = asyncio.Lock()
        self._half_done: set[str] = set()  # what a change has failed on
        self._feeding: dict[str, asyncio.Task[None]] = {}
        self._ticked_s = self._flushed_s = host.monotonic()

    @property
    def config(self) -> Config:
        return self.engine.config

    def is_working(self) -> bool:
        """Whether the daemon's threads are making progress.

        Silent stations and a full disk are no fault of the daemon, and a restart would not mend them.
        """
        stuck = self.engine.workers.network.busy_s > _LONGEST_SOLVE_S
        return host.monotonic() - self._ticked_s < _STUCK_S and not stuck

    def describe(self) -> str:
        sending = f"{len(self.engine.live_times())} of {len(self.config.stations)} stations send data"
        faults = sum(finding.fault for finding in self._status.watch.ledger.standing())
        return f"{sending}; {faults} fault(s): see gnssd status" if faults else sending

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Runs the daemon. On leaving, what has been received is processed, and every file is closed."""
        async with AsyncExitStack() as stack:
            stack.push_async_callback(asyncio.to_thread, self._shut_down)
            metrics = Metrics(self.engine, self.feeds, self.worker)
            metrics.parts.append(self._add_metrics)
            if self.casting:
                metrics.parts.append(self.casting.add_metrics)
            if self._status.cluster:
                metrics.parts.append(self._status.cluster.add_metrics)
            listen = self.config.http.listen
            server = serve_http(listen, metrics, self.is_working, status=self._status)
            self.http_port = await stack.enter_async_context(server)
            log.info("metrics at http://%s/metrics", format_endpoint(listen[0], self.http_port))
            tasks = [
                self._start(DAEMON, "keeping time", self._keep_time),
                self._start(DAEMON, "freeing memory", keep_trimmed),
            ]
            stack.push_async_callback(_cancel, tasks)
            watched = self._watched()
            await self._read_products(watched)
            tasks.append(self._start(_PRODUCTS, "watching the files", partial(self._watch, watched)))
            if self.node:
                await stack.enter_async_context(self.node.connected())
            self._start_feeds()
            stack.push_async_callback(_cancel, self._feeding.values())
            # They stop before the inputs do, so that the stop is not taken for a fault.
            features = [
                self._start(type(each).__name__, "its task", each.run) for each in self.engine.features
            ]
            stack.push_async_callback(_cancel, features)
            if self.casting:
                await stack.enter_async_context(self.casting.running())
            if self.node:
                await stack.enter_async_context(self.node.owning())
            yield

    async def apply(self, changes: Changes) -> None:
        """Applies a reload. Inputs and stations that have not changed go on undisturbed.

        Raises GnssdError if a part fails. The rest is done, and the next call tries that part again.
        """
        async with self._applying:
            ended = changes.ended_sources
            self.sources = {name: each for name, each in self.sources.items() if name not in ended}
            self.sources |= changes.begun_sources
            own, self._half_done = changes.retrying(self._half_done, self.sources), set()
            if self.node:
                await self._apply(own.for_node(self.config, self.engine.stations, self.feeds))
                with self._step(CLUSTER):
                    await self.node.follow(changes)
            else:
                await self._apply(own)
            if self._half_done:
                raise GnssdError(f"{', '.join(sorted(self._half_done))} could not be changed")

    async def hold(self, stations: set[str]) -> tuple[list[str], list[str]]:
        """For a node: runs these stations and no others. Gives those that it has ended, and begun."""
        async with self._applying:
            known, wanted = self.engine.stations.keys(), stations & self.config.stations.keys()
            fed = known & self.feeds.keys()
            ended, begun = sorted(fed - wanted), sorted(wanted - fed)
            if begun or known != wanted:
                sources = {name: self.sources[name] for name in begun}
                dropped, added = sorted(known - wanted), sorted(wanted - known)
                await self._apply(Changes(self.config, ended, sources, dropped, added, []))
            return ended, begun

    async def _apply(self, changes: Changes) -> None:
        await _cancel([self._feeding.pop(name) for name in changes.ended_sources if name in self._feeding])
        await self.worker.run(NETWORK, partial(self._change, changes))
        self._start_feeds()
        if self.casting:
            with self._step("caster"):
                self.casting.follow(changes.config)

    def _change(self, changes: Changes) -> None:
        engine, config = self.engine, changes.config
        with self._step(NETWORK):
            self._drain([self.feeds[name] for name in changes.ended_sources if name in self.feeds])
        with engine.changing:
            for name in changes.ended_sources:
                self.feeds.pop(name, None)
                if name not in engine.stations:
                    engine.journal.withdraw(name)
            for name, settings in changes.begun_sources.items():
                with self._step(name):
                    self.feeds[name] = Feed(name, settings, engine, self.worker)
            for name in changes.ended_stations:
                if name in engine.stations and name not in changes.begun_stations:
                    with self._step(name):
                        engine.reconfigure(engine.config, [name], [])
            for name in changes.begun_stations:
                with self._step(name):
                    engine.reconfigure(config, [name] if name in engine.stations else [], [name])
            with self._step(NETWORK):
                engine.reconfigure(config, [], [])

    @contextmanager
    def _step(self, subject: str) -> Iterator[None]:
        """One of a change. If it fails, the others are still done."""
        try:
            yield
        except Exception as error:
            self._half_done.add(subject)
            notice = Notice("reload_failed", f"it could not be changed: {error}")
            self.engine.journal.note(subject, notice, error)
            text = "a change of the stations is half done: see the log, and reload again"
            self.engine.journal.judge(DAEMON, "reload_failed", text)

    def _start(self, subject: str, what: str, job: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        return asyncio.create_task(supervised(self.engine.journal, subject, what, job))

    def _start_feeds(self) -> None:
        for name, feed in self.feeds.items():
            if name not in self._feeding:
                self._feeding[name] = self._start(name, "reading the stream", feed.run)

    def _drain(self, feeds: list[Feed]) -> None:
        """Processes what inputs that have stopped had received."""
        waiting = feeds
        while waiting:
            waiting = [feed for feed in waiting if feed.take_waiting()]
        for feed in feeds:
            self.worker.attempt(feed.name, feed.finish)
            feed.outputs.close()

    def _add_metrics(self, page: Page) -> None:
        for result, count in self.reloads.items():
            page.add("reloads_total", "New configurations, by their outcome.", count, result=result)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self.worker.run(NETWORK, self._tick)

    def _tick(self) -> None:
        self._ticked_s = host.monotonic()
        time = median_time(feed.decoder.time for feed in self.feeds.values())
        for feed in self.feeds.values():
            self.worker.attempt(feed.name, partial(feed.tick, time))
        if self._ticked_s - self._flushed_s >= FLUSH_S:
            self._flushed_s = self._ticked_s
            for name, feed in self.feeds.items():
                self.engine.deferred.add("files", name, feed.outputs.flush)
            self.engine.flush()
            self._save_state()

    def _save_state(self) -> None:
        if "state" in self.config.output.folders:
            Outputs(NETWORK, self.config, self.engine.workers).keep_up(self._channels.save)

    def _watched(self) -> list[ProductFolder | LeapFile]:
        config, products = self.config.products, self.engine.products
        watched: list[ProductFolder | LeapFile] = []
        if config.leap_seconds_file:
            watched.append(LeapFile(config.leap_seconds_file, products.leaps))
        if config.directory:
            watched.append(ProductFolder(config.directory, products))
        return watched

    async def _watch(self, watched: list[ProductFolder | LeapFile]) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            await self._read_products(watched)

    async def _read_products(self, watched: list[ProductFolder | LeapFile]) -> None:
        for files in (each.read_changes() for each in watched):
            with self.engine.journal.guarding(_PRODUCTS, "a reader"):
                while (records := await asyncio.to_thread(_next_file, files)) is not None:
                    await self.worker.run(_PRODUCTS, partial(self.engine.take_products, _PRODUCTS, records))

    def _shut_down(self) -> None:
        self.worker.close()
        self._drain(list(self.feeds.values()))
        self._save_state()
        self.engine.close()
        self._lock.close()


def _next_file(files: Iterator[list[Record]]) -> list[Record] | None:
    return next(files, None)


def _allow_many_files() -> None:
    """A station has about six open, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


async def _cancel(tasks: Iterable[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def keep_trimmed() -> None:
    """Gives freed memory back. glibc would keep each thread's peak, so the process would grow for weeks."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        while True:
            await asyncio.sleep(TRIM_S)
            await asyncio.to_thread(trim, ctypes.c_size_t(0))
