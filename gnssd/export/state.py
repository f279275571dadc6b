"""The files of `state/`."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from gnssd.core.saved import Saved
from gnssd.export.files import replacing
from gnssd.formats.state import Snapshot, read_state


class StateFile:
    """One thread offers snapshots, and another writes them. Only the latest waits for a slow disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._waiting: list[Snapshot] = []

    def read(self) -> Saved | None:
        """Blocks. None if there is no file."""
        with suppress(FileNotFoundError, NotADirectoryError), self.path.open("rb") as file:
            return read_state(file)
        return None

    def offer(self, saved: Saved) -> None:
        self._waiting[:] = [Snapshot(saved)]

    def write(self) -> None:
        """Blocks. If it fails, the old file stays."""
        if self._waiting:
            snapshot = self._waiting[0]
            with replacing(self.path) as file:
                snapshot.write(file)
            with suppress(ValueError):  # a later one has been offered meanwhile
                self._waiting.remove(snapshot)

    def set_aside(self) -> None:
        """Blocks. It takes the place of the last that was set aside."""
        self.path.replace(self.path.with_suffix(".unused"))
