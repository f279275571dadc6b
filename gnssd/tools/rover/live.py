"""Feeds a live rover: observations from a stream, and corrections from streams, files and HTTP."""

from __future__ import annotations

import asyncio
import math
import ssl
import time as host
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from urllib.parse import urlsplit

import aiohttp

from gnssd.core.arrays import Vector
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError, FormatError, GnssdError
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime
from gnssd.formats.refit_sets import RefitScanner, RefitSet
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.ingest.link import LinkError, load_tls_context
from gnssd.ingest.source import Source, SourceSettings
from gnssd.tools.recordings import Recording
from gnssd.tools.rover.paths import correction_files, holds_refits, read_refits
from gnssd.tools.rover.receiver import Receiver

# These limits are our choice.
_TICK_S = 1.0
_EPOCH_TIMEOUT_S = 2.0
_UNHEARD_S = 60.0
_REFRESH_S = 30.0

_TIMEOUT_S = 25.0
_LARGEST_BYTES = 64 << 20


class Live:
    """Runs a rover on live sources.

    The first source is the receiver. One thread decodes, solves and prints, so the loop never waits.
    """

    def __init__(
        self,
        sources: Sequence[SourceSettings],
        urls: Sequence[str],
        paths: Sequence[Path],
        start: GpsTime | None,
    ) -> None:
        self.receiver = Receiver(live=True)
        self._sources, self._paths, self._start = sources, paths, start
        self._pages = [Page(url) for url in urls]
        self._stamps: dict[Path, tuple[int, int]] = {}
        self._thread = ThreadPoolExecutor(1)
        for path in self._changed():
            self._take(self._read(path))

    async def run(self, on_epoch: Callable[[Epoch], None], position: Callable[[], Vector | None]) -> None:
        """Reads the sources until it is cancelled, or `on_epoch` raises an error."""

        def take_own(record: Record) -> None:
            if (epoch := self.receiver.take_own(record)) is not None:
                on_epoch(epoch)

        jobs = [self._follow_files(), *map(self._follow_page, self._pages)]
        for place, settings in enumerate(self._sources):
            stream = _Stream(self.receiver, self._start, self.receiver.take if place else take_own)
            source = Source(
                self.receiver.name,
                settings,
                on_data=partial(self._in_turn, stream.feed),
                on_disconnect=stream.interrupt,
                position=position,
            )
            jobs += source.run(), self._tick(stream, own=not place)
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.to_thread(self._thread.shutdown)

    async def _in_turn(self, job: Callable[..., None], *arguments: object) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, job, *arguments)

    async def _tick(self, stream: _Stream, own: bool) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            await self._in_turn(stream.tick, own)

    async def _follow_files(self) -> None:
        while True:
            await asyncio.sleep(_REFRESH_S)
            await self._in_turn(self._take, await asyncio.to_thread(list, self._read_changed()))

    async def _follow_page(self, page: Page) -> None:
        while True:
            try:
                content = await page.fetch_if_changed(await load_tls_context(self._sources[0].ca_file))
                records = await asyncio.to_thread(self._read_page, page, content) if content else []
            except (GnssdError, LinkError, OSError) as error:
                records = [Notice("bad_download", str(error))]
            await self._in_turn(self._take, records)
            await asyncio.sleep(_REFRESH_S)

    def _read_page(self, page: Page, content: bytes) -> list[Record | RefitSet]:
        with NamedTemporaryFile() as file:
            file.write(content)
            file.flush()
            try:
                return list(self._read(Path(file.name)))
            except GnssdError as error:
                raise GnssdError(str(error).replace(file.name, page.name)) from None

    def _read_changed(self) -> Iterator[Record | RefitSet]:
        for path in self._changed():
            try:
                yield from self._read(path)
            except GnssdError as error:  # caught half written, it is read again when it has grown
                yield Notice("bad_product", str(error))

    def _changed(self) -> list[Path]:
        """Of a daemon's output, which goes back for months, only the newest file of each kind counts."""
        stamps = {}
        for path in self._paths:
            for files in correction_files(path) if path.is_dir() else [[path]]:
                newest = max(files, key=_stamp)
                stamps[newest] = _stamp(newest)
        before, self._stamps = self._stamps, stamps
        return [path for path, stamp in stamps.items() if before.get(path) != stamp]

    def _read(self, path: Path) -> Iterator[Record | RefitSet]:
        if holds_refits(path):
            yield from read_refits(path)
            return
        recording = Recording.from_argument(str(path), self._start)
        if not recording.readable:
            raise FormatError(f"this is {recording.kind.value}, which a rover cannot use", file=str(path))
        for record, _ in recording.records(self.receiver.products, self.receiver.today):
            if isinstance(record, Epoch):
                raise ConfigError(
                    f"{path} holds observations: give either such files or a receiver's address"
                )
            yield record

    def _take(self, records: Iterable[Record | RefitSet]) -> None:
        for record in records:
            self.receiver.take(record)


class _Stream:
    def __init__(self, receiver: Receiver, start: GpsTime | None, take: Callable[[Record], None]) -> None:
        self._receiver, self._take = receiver, take
        self._decoder = StreamDecoder(receiver.products.leaps, receiver.products.channels, start=start)
        self._refits = RefitScanner()
        self._began_s, self._heard_s = host.monotonic(), math.inf
        self._interrupted = False

    def interrupt(self) -> None:
        self._interrupted = True

    def feed(self, data: bytes) -> None:
        for issued in self._refits.feed(data):
            self._receiver.take(issued)
        records = self._decoder.flush() if self._interrupted else []
        self._interrupted = False
        for record in records + self._decoder.feed(data, self._receiver.today):
            self._take(record)
        self._heard_s = host.monotonic()

    def tick(self, own: bool) -> None:
        """Closes an epoch whose last message has not come, and says why there is none at all."""
        now_s, decoder, receiver = host.monotonic(), self._decoder, self._receiver
        if receiver.time and decoder.time is None:
            decoder.suggest_time(receiver.time)
        if now_s - self._heard_s > _EPOCH_TIMEOUT_S:
            for record in decoder.flush():
                self._take(record)
        if own and not receiver.time and self._heard_s < math.inf and now_s - self._began_s > _UNHEARD_S:
            undated = "its epochs disagree with the host's clock, and nothing tells their week: give --start"
            text = undated if decoder.held_epochs else "it sends no observations in a format that gnssd reads"
            receiver.take(Notice("no_epochs", f"the first address gives no epoch: {text}"))


def _stamp(path: Path) -> tuple[int, int]:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return 0, 0


class Page:
    """A correction that is polled over HTTP."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            # A login or a query may be secret.
            self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
        except ValueError:
            raise ConfigError("an address among the inputs is not a usable http:// or https:// URL") from None
        self._url, self._content = url.strip(), b""

    async def fetch_if_changed(self, tls: ssl.SSLContext) -> bytes:
        """Fetches the content. Returns no bytes if it has not changed."""
        content, timeout = bytearray(), aiohttp.ClientTimeout(_TIMEOUT_S)
        try:
            async with (
                aiohttp.ClientSession(timeout=timeout) as session,
                session.get(self._url, ssl=tls) as reply,
            ):
                if reply.status != 200:
                    raise GnssdError(f"{self.name}: the server answers {reply.status}")
                async for chunk in reply.content.iter_any():
                    content += chunk
                    if len(content) > _LARGEST_BYTES:
                        raise GnssdError(f"{self.name}: it is larger than {_LARGEST_BYTES >> 20} MiB")
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = error.strerror if isinstance(error, OSError) else None
            raise GnssdError(f"{self.name}: cannot be fetched: {cause or type(error).__name__}") from None
        before, self._content = self._content, bytes(content)
        return b"" if before == self._content else self._content
