"""Reads and writes the files of `state/`, from which estimators go on after a restart."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from gnssd.core.saved import Saved
from gnssd.export.files import replacing
from gnssd.formats.state import Snapshot, read_state


class StateFile:
    """A state file. One thread offers snapshots, and another writes them; only the latest waits."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._waiting: list[Snapshot] = []

    def read(self) -> Saved | None:
        """Reads the file, or gives None if there is none. Blocks."""
        with suppress(FileNotFoundError, NotADirectoryError), self.path.open("rb") as file:
            return read_state(file)
        return None

    def offer(self, saved: Saved) -> None:
        self._waiting[:] = [Snapshot(saved)]

    def write(self) -> None:
        """Writes the latest snapshot. Blocks. If it fails, the old file stays."""
        if self._waiting:
            snapshot = self._waiting[0]
            with replacing(self.path) as file:
                snapshot.write(file)
            with suppress(ValueError):  # a later one has been offered meanwhile
                self._waiting.remove(snapshot)

    def set_aside(self) -> None:
        """Moves the file away, in place of the last that was set aside. Blocks."""
        self.path.replace(self.path.with_suffix(".unused"))
