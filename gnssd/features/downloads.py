"""Downloads product files from the configured web servers, and keeps them up to date."""

from __future__ import annotations

import asyncio
import base64
import json
import logging
import math
import time as host
import zlib
from collections import Counter
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import aiohttp

from gnssd.config import Config
from gnssd.config.products import DownloadConfig
from gnssd.config.settings import login_password
from gnssd.core.backoff import Backoff, BackoffLimits
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.engine.feature import Delivery, Feature
from gnssd.export.files import draft_of, replacing, write_atomically
from gnssd.formats.kinds import Kind
from gnssd.ingest.download import DownloadError, Version, fetch, open_session
from gnssd.ingest.files import PARSERS, identify, read_bytes
from gnssd.ingest.link import LinkError, describe, load_tls_context
from gnssd.runtime.journal import Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.supervisor import supervised

log = logging.getLogger(__name__)

RESULTS = "stored", "unchanged", "missing", "failed", "refused", "unusable"
_LIST_VERSION = 1


class _Entry(NamedTuple):
    etag: str
    modified: str
    crc: int
    stored_unix_s: float


class DownloadFolder:
    """The files of one download, and the list of them that lets a restart go on. Its methods block."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._list = folder, folder / ".downloads.json"
        self._entries: dict[str, _Entry] = {}
        # Without the list, the files are only fetched once more.
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            saved = json.loads(self._list.read_bytes())
            if saved["version"] == _LIST_VERSION:
                self._entries = {
                    name: _Entry(str(etag), str(modified), int(crc), float(stored_s))
                    for name, (etag, modified, crc, stored_s) in saved["files"].items()
                    if name == Path(name).name
                }

    def version(self, name: str) -> Version:
        entry = self._present(name)
        return Version(entry.etag, entry.modified) if entry else Version()

    def store(self, name: str, body: bytearray, version: Version) -> bool:
        """Stores a file. False if it is there already, as from a server that ignores conditions."""
        path, crc, old = self._folder / name, zlib.crc32(body), self._present(name)
        if fresh := not (old and old.crc == crc):
            with replacing(path) as file:
                file.write(body)
                file.flush()
                _check(draft_of(path))
        self._entries[name] = _Entry(version.etag, version.modified, crc, host.time())
        self._save()
        return fresh

    def prune(self, wanted: Container[str], keep_s: float) -> None:
        """Removes only what was downloaded, and is no longer asked for."""
        oldest_s = host.time() - keep_s
        old = [name for name, e in self._entries.items() if name not in wanted and e.stored_unix_s < oldest_s]
        for name in old:
            (self._folder / name).unlink(missing_ok=True)
            del self._entries[name]
        if old:
            self._save()

    def _present(self, name: str) -> _Entry | None:
        return self._entries.get(name) if (self._folder / name).is_file() else None

    def _save(self) -> None:
        write_atomically(self._list, json.dumps({"version": _LIST_VERSION, "files": self._entries}))


def _check(draft: Path) -> None:
    """Refuses what is no whole product, such as a login page or an archive that is still being written."""
    try:
        kind = identify(draft)
        if kind not in PARSERS or kind is Kind.RINEX_OBSERVATION:
            raise FormatError(f"this is {kind.value}, which is no product")
        for _ in read_bytes(draft):
            pass
    except FormatError as error:
        raise DownloadError("unusable", error.cause) from None


@dataclass(frozen=True, slots=True)
class Pace:
    tick_s: float = 2.0
    backoff: BackoffLimits = field(
        default_factory=lambda: BackoffLimits(
            first_s=5, longest_s=HOUR_S, refused_first_s=300, refused_longest_s=6 * HOUR_S
        )
    )


class Downloader:
    """Keeps one series of files up to date, with one request at a time.

    A server's failure holds back all requests, and a file's only its own.
    """

    def __init__(
        self,
        name: str,
        config: DownloadConfig,
        password: str | None,
        directory: Path,
        journal: Journal,
        pace: Pace | None = None,
    ) -> None:
        self.name, self.results = name, Counter(dict.fromkeys(RESULTS, 0))
        self.began_s = host.monotonic()
        self.confirmed_s = math.nan  # when a file was last found to be up to date, on the monotonic clock
        self._config, self._path, self._journal = config, directory / name, journal
        self._pace = pace or Pace()
        self._backoff = Backoff(self._pace.backoff)
        self._authorization = _authorization(
            config.username or config.url.username, password or config.url.password
        )
        self._due_s: dict[str, float] = {}
        self._missing: set[str] = set()

    async def run(self, now: Callable[[], GpsTime]) -> None:
        while True:
            try:
                folder = await asyncio.to_thread(DownloadFolder, self._path)
                async with open_session(await load_tls_context(self._config.ca_file)) as session:
                    while True:
                        wait_s = await self._step(session, folder, self._wanted(now()))
                        await asyncio.sleep(wait_s)
            except LinkError as error:
                self._warn(str(error))
            except OSError as error:
                self._warn(f"cannot write to {self._path}: {describe(error)}")
            self.results["failed"] += 1
            await asyncio.sleep(self._backoff.after_failure())

    def _wanted(self, now: GpsTime) -> dict[str, str]:
        """Addresses by file name, newest first."""
        url, step_s = self._config.url, self._config.step_s
        newest, oldest = now.floor(step_s), (now - self._config.look_back_days * DAY_S).floor(step_s)
        times = (newest - n * step_s for n in range(round((newest - oldest) / step_s) + 1))
        return {url.file_name(time): url.at(time) for time in times}

    async def _step(
        self, session: aiohttp.ClientSession, folder: DownloadFolder, wanted: dict[str, str]
    ) -> float:
        """Makes the request that is due longest, if any. Returns the time to wait."""
        if wanted.keys() != self._due_s.keys():
            self._due_s = {name: self._due_s.get(name, -math.inf) for name in wanted}
            self._missing &= wanted.keys()
        name = min(self._due_s, key=self._due_s.__getitem__)
        if self._due_s[name] > host.monotonic():
            return self._pace.tick_s
        wait_s, self._due_s[name] = 0.0, host.monotonic()  # if it raises, the others have their turn first
        try:
            result = await self._update(session, folder, name, wanted[name])
        except DownloadError as error:
            result = error.fault
            self._warn(f"{name} from {self._config.url}: {error}")
            if result != "unusable":
                after = self._backoff.after_refusal if result == "refused" else self._backoff.after_failure
                wait_s = max(after(), error.wait_s)
        self.results[result] += 1
        self._due_s[name] = host.monotonic() + (wait_s or self._config.check_interval_s)
        self._missing = self._missing | {name} if result == "missing" else self._missing - {name}
        if result == "missing" and len(self._missing) == len(wanted):
            self._warn(
                f"{self._config.url} has none of the files, such as {name}: check url and look_back_days"
            )
        if result in ("stored", "unchanged"):
            self.confirmed_s, self._backoff = host.monotonic(), Backoff(self._pace.backoff)
            await asyncio.to_thread(folder.prune, wanted, self._config.keep_days * DAY_S)
        return wait_s

    async def _update(
        self, session: aiohttp.ClientSession, folder: DownloadFolder, name: str, url: str
    ) -> str:
        have = await asyncio.to_thread(folder.version, name)
        most_bytes = round(self._config.max_size_mb * 1e6)
        answer = await fetch(session, url, self._authorization, have, most_bytes, self._config.login_at)
        if isinstance(answer, str):
            return answer
        if not await asyncio.to_thread(folder.store, name, *answer):
            return "unchanged"
        log.info("%s: downloaded %s", self.name, name)
        return "stored"

    def _warn(self, text: str) -> None:
        self._journal.note(self.name, Notice("download_failed", text))


def _authorization(username: str | None, password: str | None) -> str | None:
    """The Authorization header. A password without a user is a token."""
    if username:
        return "Basic " + base64.b64encode(f"{username}:{password or ''}".encode()).decode()
    return f"Bearer {password}" if password else None


class Downloads(Feature):
    @classmethod
    def is_wanted(cls, config: Config, *, live: bool) -> bool:
        return live and bool(config.products.downloads)

    def setup(self) -> None:
        products = self.context.config.products
        if products.directory:
            with suppress(OSError):  # the first download reports it
                products.directory.mkdir(parents=True, exist_ok=True)
        self.downloaders = [
            Downloader(name, config, login_password(config), products.directory, self.context.journal)
            for name, config in products.downloads.items()
            if products.directory
        ]

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for each in self.downloaders:
                job = partial(each.run, self._now)
                group.create_task(supervised(self.context.journal, each.name, "the download", job))

    def _now(self) -> GpsTime:
        """That of the data, or the host's while no station delivers."""
        return self.context.network_time() or self.context.products.leaps.from_unix(host.time())

    def network_deliveries(self) -> Iterator[Delivery]:
        for each in self.downloaders:
            # Requests follow the host's clock, so the data's must not count.
            limit_s = HOUR_S + self.context.config.products.downloads[each.name].check_interval_s
            is_new = math.isnan(each.confirmed_s)
            is_overdue = host.monotonic() - (each.began_s if is_new else each.confirmed_s) > limit_s
            lack = "no file is being downloaded: see the log" if is_overdue else None if is_new else ""
            yield Delivery(each.name, "no_download", lack)

    def add_metrics(self, page: Page) -> None:
        for downloader in self.downloaders:
            own = page.labelled(download=downloader.name)
            for result, count in downloader.results.items():
                own.add("downloads_total", "Requests for product files, by result.", count, result=result)
            age_s = host.monotonic() - downloader.confirmed_s
            own.add("download_age_seconds", "Time since a file was stored or found unchanged.", age_s)
