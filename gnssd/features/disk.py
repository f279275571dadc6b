"""Watches the output folder: its room, its lock, the inventory of its files, and the records lost."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.engine.feature import Feature
from gnssd.export.files import write_atomically
from gnssd.export.inventory import Inventory
from gnssd.runtime.disk_gate import SUBJECT
from gnssd.runtime.metrics_page import Page

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine

ROUND_S = 1.0


class DiskWatch(Feature):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._gate, self._writer = engine.workers.disk, engine.workers.writer
        output = engine.config.output
        self._inventory = Inventory(output.directory)
        self._path = output.directory / "state" / "files.json" if "state" in output.folders else None
        try:
            if self._path:
                self._inventory.load(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (FormatError, OSError) as error:
            engine.journal.note(SUBJECT, Notice("bad_state", f"state/files.json is not used: {error}"))
        self._saved = self._inventory.text()
        self._gate.guard(output.directory, engine.journal)
        self._gate.account(self._inventory, engine.journal)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(ROUND_S)
            await asyncio.to_thread(self._gate.keep_lock)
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

    def flush(self) -> None:
        if not (self._gate.paused or self._writer.is_dropping):
            self.outputs.keep_up(self._save_inventory)

    def _save_inventory(self) -> None:
        if self._path and (text := self._inventory.text()) != self._saved:
            write_atomically(self._path, text)
            self._saved = text

    def close(self) -> None:
        self.engine.flush_network()
        self.outputs.keep_up(self._save_inventory)
        self.look_for_room()
        self._writer.submit(SUBJECT, self._gate.close)
