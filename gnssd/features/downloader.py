"""Keeps one series of product files up to date: what to ask for, and when to ask again."""

from __future__ import annotations

import asyncio
import base64
import logging
import math
import time as host
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp

from gnssd.config.products import DownloadConfig
from gnssd.core.backoff import Backoff, BackoffLimits
from gnssd.core.records import Notice
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.features.download_folder import DownloadFolder
from gnssd.ingest.download import DownloadError, fetch, open_session
from gnssd.ingest.link import LinkError, describe, load_tls_context
from gnssd.runtime.journal import Journal

log = logging.getLogger(__name__)

RESULTS = "stored", "unchanged", "missing", "failed", "refused", "unusable"


@dataclass(frozen=True, slots=True)
class Pace:
    tick_s: float = 2.0
    backoff: BackoffLimits = field(
        default_factory=lambda: BackoffLimits(
            first_s=5, longest_s=HOUR_S, refused_first_s=300, refused_longest_s=6 * HOUR_S
        )
    )


class Downloader:
    """One request at a time. A server's failure holds back all of them, and a file's only its own."""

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
    """A password without a user is a token."""
    if username:
        return "Basic " + base64.b64encode(f"{username}:{password or ''}".encode()).decode()
    return f"Bearer {password}" if password else None
