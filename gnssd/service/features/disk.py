"""Looks for room while the writers are paused, and counts what a full disk has cost."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

from gnssd.service.disk_gate import SUBJECT
from gnssd.service.features.base import Feature
from gnssd.service.metrics_page import Page

if TYPE_CHECKING:
    from gnssd.service.engine import Engine

ROUND_S = 1.0


class DiskWatch(Feature):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._gate, self._writer = engine.workers.disk, engine.workers.writer
        self._gate.guard(engine.config.output.directory, engine.journal)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(ROUND_S)
            if self._gate.paused:
                await asyncio.to_thread(self.look_for_room)

    def look_for_room(self) -> None:
        self._writer.submit(SUBJECT, lambda: self._gate.resume(self._writer.attempt))

    def add_metrics(self, page: Page) -> None:
        gate = self._gate
        page.add("writers_paused", "1 while the disk is full.", gate.paused)
        page.add("writer_pauses_total", "Times that the disk was found full.", gate.pauses)
        page.add("held_writes", "Writes that wait in memory for room.", len(gate.held))
        lost = dict.copy(gate.lost)
        for subject in self.engine.stations.keys() | lost.keys():
            text = "Records that could not be written."
            page.add("lost_records_total", text, lost.get(subject, 0), station=subject)

    def close(self) -> None:
        self.look_for_room()
        self._writer.submit(SUBJECT, self._gate.close)
