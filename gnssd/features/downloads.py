"""Fills the products folder from the configured web servers."""

from __future__ import annotations

import asyncio
import time as host
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from gnssd.config.settings import login_password
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Feature
from gnssd.features.downloader import Downloader
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.supervisor import supervised

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine


class Downloads(Feature):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        products = engine.config.products
        if products.directory:
            with suppress(OSError):  # the first download reports it
                products.directory.mkdir(parents=True, exist_ok=True)
        self.downloaders = [
            Downloader(name, config, login_password(config), products.directory, engine.journal)
            for name, config in products.downloads.items()
            if products.directory
        ]

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for each in self.downloaders:
                job = partial(each.run, self._now)
                group.create_task(supervised(self.engine.journal, each.name, "the download", job))

    def _now(self) -> GpsTime:
        """That of the data, or the host's while no station delivers."""
        times = self.engine.live_times()
        return times[len(times) // 2] if times else self.engine.products.leaps.from_unix(host.time())

    def add_metrics(self, page: Page) -> None:
        for downloader in self.downloaders:
            own = page.labelled(download=downloader.name)
            for result, count in downloader.results.items():
                own.add("downloads_total", "Requests for product files, by result.", count, result=result)
            age_s = host.monotonic() - downloader.confirmed_s
            own.add("download_age_seconds", "Time since a file was stored or found unchanged.", age_s)
