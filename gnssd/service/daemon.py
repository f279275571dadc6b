"""The service: sources, the caster and HTTP on the event loop, and all other work on threads."""

from __future__ import annotations

import asyncio
import fcntl
import logging
import resource
import signal
import time as host
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import IO

from gnssd.core.address import format_endpoint
from gnssd.core.errors import ConfigError
from gnssd.core.records import Notice, Record
from gnssd.pipeline.products import Products
from gnssd.service.casting.service import Casting
from gnssd.service.casting.settings import has_caster
from gnssd.service.config import Config
from gnssd.service.engine import Engine
from gnssd.service.feed import Feed
from gnssd.service.http import serve_http
from gnssd.service.journal import Journal
from gnssd.service.metrics import Metrics
from gnssd.service.outputs import NETWORK
from gnssd.service.plan import warnings
from gnssd.service.settings import source_settings
from gnssd.service.tables import ChannelFile, LeapFile, apply_configured_tables
from gnssd.service.watcher import ProductFolder
from gnssd.service.workers import ThreadWorker, Workers

log = logging.getLogger(__name__)

FLUSH_S = 10
POLL_S = 5
_STUCK_S = 60
_OWN_TASKS = 2  # that of the time, and that of the products
_PRODUCTS = "products"


class Daemon:
    """Making one blocks, so do it before the loop runs, or off it."""

    def __init__(self, config: Config) -> None:
        self.config, self.http_port = config, 0
        journal, products = Journal(), Products()
        apply_configured_tables(config.products, products)
        _allow_many_files()
        self._lock = _lock_output(config)
        self._channels = ChannelFile(config.output.directory / "state", products.channels)
        for notice in self._channels.load():
            journal.note(NETWORK, notice)
        self.engine = Engine(
            config, products, Workers.threaded(journal, config.output.compress), journal, live=True
        )
        for name in config.stations:
            self.engine.add_station(name, from_stream=True)
        self.worker = ThreadWorker("station", journal, len(config.sources()) + _OWN_TASKS)
        self.feeds = {
            name: Feed(name, source_settings(source), self.engine, self.worker)
            for _, name, source in config.sources()
        }
        self.casting = Casting(self.engine, self.feeds) if has_caster(config) else None
        self._ticked_s = self._flushed_s = host.monotonic()

    def is_working(self) -> bool:
        return host.monotonic() - self._ticked_s < _STUCK_S

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """On leaving, what has been received is processed, and every file is closed."""
        async with AsyncExitStack() as stack:
            stack.push_async_callback(asyncio.to_thread, self._shut_down)
            metrics = Metrics(self.engine, self.feeds, self.worker)
            if self.casting:
                metrics.parts.append(self.casting.add_metrics)
            listen = self.config.http.listen
            self.http_port = await stack.enter_async_context(serve_http(listen, metrics, self.is_working))
            log.info("metrics at http://%s/metrics", format_endpoint(listen[0], self.http_port))
            tasks = [asyncio.create_task(self._keep_time())]
            stack.push_async_callback(_cancel, tasks)
            watched = self._watched()
            await self._read_products(watched)
            tasks.append(asyncio.create_task(self._watch(watched)))
            tasks += [asyncio.create_task(feed.run()) for feed in self.feeds.values()]
            tasks += [asyncio.create_task(feature.run()) for feature in self.engine.features]
            if self.casting:
                await stack.enter_async_context(self.casting.running())
            yield

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self.worker.run(NETWORK, self._tick)

    def _tick(self) -> None:
        self._ticked_s = host.monotonic()
        times = sorted(filter(None, (feed.decoder.time for feed in self.feeds.values())))
        for feed in self.feeds.values():
            self.worker.attempt(feed.name, partial(feed.tick, times[len(times) // 2] if times else None))
        if self._ticked_s - self._flushed_s >= FLUSH_S:
            self._flushed_s = self._ticked_s
            self.engine.flush()
            self._save_state()

    def _save_state(self) -> None:
        if "state" in self.config.output.folders:
            self.engine.workers.writer.submit(NETWORK, self._channels.save)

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
        for news in (each.news() for each in watched):
            try:
                while (records := await asyncio.to_thread(_next_file, news)) is not None:
                    await self.worker.run(_PRODUCTS, partial(self.engine.take_products, _PRODUCTS, records))
            except Exception as error:
                self.engine.journal.note(_PRODUCTS, Notice("internal_error", "a bug in a reader"), error)

    def _shut_down(self) -> None:
        self.worker.close()
        feeds = list(self.feeds.values())
        while feeds:
            feeds = [feed for feed in feeds if feed.take_waiting()]
        for feed in self.feeds.values():
            self.worker.attempt(feed.name, feed.finish)
        self._save_state()
        self.engine.close()
        self._lock.close()


def stop_event() -> asyncio.Event:
    """Set by SIGTERM or Ctrl-C."""
    stop = asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(config: Config) -> None:
    stop = stop_event()
    for warning in warnings(config):
        log.warning("%s", warning)
    daemon = await asyncio.to_thread(Daemon, config)
    async with daemon.running():
        log.info("running %d station(s), writing to %s", len(config.stations), config.output.directory)
        await stop.wait()
    log.info("stopped, with all files closed")


def _next_file(news: Iterator[list[Record]]) -> list[Record] | None:
    return next(news, None)


def _allow_many_files() -> None:
    """A station has about six open, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _lock_output(config: Config) -> IO[bytes]:
    """Two daemons that append to the same files would ruin them."""
    directory = config.output.directory
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = (directory / ".lock").open("ab")
    except OSError as error:
        raise ConfigError(f"output.directory: cannot write to {directory}: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise ConfigError(f"output.directory: another gnssd is writing to {directory}") from None
    return file


async def _cancel(tasks: Iterable[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
