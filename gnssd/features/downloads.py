"""Fills the products folder from the configured web servers."""

from __future__ import annotations

import asyncio
import math
import time as host
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from gnssd.config import Config
from gnssd.config.settings import login_password
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.engine.feature import Delivery, Feature
from gnssd.features.downloader import Downloader
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.supervisor import supervised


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
