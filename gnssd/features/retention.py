"""Keeps the output within its age and the disk's room."""

from __future__ import annotations

import asyncio
import logging
import math
import shutil
import time as host
from collections import Counter
from collections.abc import Iterator

from gnssd.core.records import Notice
from gnssd.core.time import DAY_S, HOUR_S
from gnssd.engine.feature import Feature
from gnssd.export.retention import least_age_s, remove_older
from gnssd.pipeline.network_time import median_time
from gnssd.runtime.findings import Finding, Key
from gnssd.runtime.metrics_page import Page

log = logging.getLogger(__name__)

ROUND_S = 60
_SUBJECT = "retention"


class Retention(Feature):
    def setup(self) -> None:
        self._directory, self._config = (
            self.context.config.output.directory,
            self.context.config.output.retention,
        )
        self._size_bytes = self.free_bytes = math.nan
        self._removed: Counter[str] = Counter()
        self._aged_s = -math.inf

    async def run(self) -> None:
        while True:
            await asyncio.to_thread(self.context.workers.writer.attempt, _SUBJECT, self.review)
            await asyncio.sleep(ROUND_S)

    def review(self) -> None:
        config, now_s = self._config, self._trusted_unix_s()
        if now_s and host.monotonic() - self._aged_s >= HOUR_S:
            self._aged_s = host.monotonic()
            for folder, days in config.days.items():
                self._remove("age", folder, now_s - max(days * DAY_S, least_age_s(folder)), math.inf)
        wanted_bytes = config.least_free_gb * 1e9
        for folder in config.expendable:
            if self._measure() < wanted_bytes:
                self._remove("space", folder, (now_s or host.time()) - least_age_s(folder), wanted_bytes)
        if self._measure() < wanted_bytes:
            text = f"{self.free_bytes / 1e9:.2f} GB are free in {self._directory}, and nothing more may go"
            self.context.journal.note(_SUBJECT, Notice("disk_low", text))

    def add_metrics(self, page: Page) -> None:
        page.add("disk_size_bytes", "Of the output's file system.", self._size_bytes)
        page.add("disk_free_bytes", "Room left on it.", self.free_bytes)
        for reason in "age", "space":
            page.add(
                "removed_files_total", "Files that retention removed.", self._removed[reason], reason=reason
            )

    def findings(self) -> Iterator[Finding]:
        if self.free_bytes < (wanted_gb := self._config.least_free_gb) * 1e9:
            yield Finding(
                "disk", "disk_low", f"{self.free_bytes / 1e9:.2f} GB are free, and {wanted_gb:g} are wanted"
            )

    def ruled_out(self) -> Iterator[Key]:
        if self.free_bytes >= self._config.least_free_gb * 1e9:
            yield from (("disk", "disk_low"), ("disk", "disk_full"))

    def _trusted_unix_s(self) -> float | None:
        """The host's clock, but no later than the data: a clock that leaps ahead must not age the archive."""
        if not (time := median_time(self.context.live_times(), earlier=True)):
            return None
        now_s = host.time()
        return now_s + min(time - self.context.products.leaps.from_unix(now_s), 0)

    def _measure(self) -> float:
        self._size_bytes, _, self.free_bytes = shutil.disk_usage(self._directory)
        return self.free_bytes

    def _remove(self, reason: str, folder: str, before_s: float, free_bytes: float) -> None:
        if (removed := remove_older(self._directory, folder, before_s, free_bytes)).files:
            self._removed[reason] += removed.files
            log.info(
                "retention: removed %d file(s) of %s/ for %s, %.1f MB",
                *(removed.files, folder, reason, removed.size_bytes / 1e6),
            )
