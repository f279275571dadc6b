"""Watches the output folder: its room, its lock, the inventory of its files, and the records lost."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.engine.feature import Feature
from gnssd.export.files import write_atomically
from gnssd.export.inventory import Inventory
from gnssd.runtime.disk_gate import SUBJECT
from gnssd.runtime.findings import Finding
from gnssd.runtime.metrics_page import Page

ROUND_S = 1.0


class DiskWatch(Feature):
    priority = 100  # it closes after the others' last writes

    def setup(self) -> None:
        self._gate, self._writer = self.context.workers.disk, self.context.workers.writer
        output = self.context.config.output
        self._inventory = Inventory(output.directory)
        self._path = output.directory / "state" / "files.json" if "state" in output.folders else None
        try:
            if self._path:
                self._inventory.load(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (FormatError, OSError) as error:
            self.context.journal.note(SUBJECT, Notice("bad_state", f"state/files.json is not used: {error}"))
        self._saved = self._inventory.text()
        self._gate.guard(output.directory, self.context.journal)
        self._gate.account(self._inventory, self.context.journal)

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
        for subject in self.context.stations.keys() | lost.keys():
            text = "Records that could not be written."
            page.add("lost_records_total", text, lost.get(subject, 0), station=subject)

    def findings(self) -> Iterator[Finding]:
        if self._gate.paused and all(
            fault.kind != "output_locked" for fault in self.context.journal.faults()
        ):
            yield Finding("disk", "disk_full", "the writers are paused until there is room")

    def flush(self) -> None:
        if not (self._gate.paused or self._writer.is_dropping):
            self.outputs.keep_up(self._save_inventory)

    def _save_inventory(self) -> None:
        if self._path and (text := self._inventory.text()) != self._saved:
            write_atomically(self._path, text)
            self._saved = text

    def close(self) -> None:
        self.outputs.keep_up(self._save_inventory)
        self.look_for_room()
        self._writer.submit(SUBJECT, self._gate.close)
