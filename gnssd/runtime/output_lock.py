"""The lock on the output folder: two processes that append to the same files would ruin them."""

from __future__ import annotations

import fcntl
import os
from pathlib import Path
from typing import IO

from gnssd.core.errors import ConfigError


class LockedError(ConfigError):
    """Another process has the lock."""


class OutputLock:
    """Locks an output folder. `setting` is how the user has named the folder."""

    def __init__(self, directory: Path, setting: str = "output.directory") -> None:
        self._directory, self._setting = directory, setting
        self._file = self._take()

    def renew(self) -> None:
        """Takes the lock again if its file was deleted, moved or replaced."""
        try:
            is_held = os.path.samestat(os.fstat(self._file.fileno()), (self._directory / ".lock").stat())
        except OSError:
            is_held = False
        if not is_held:
            old, self._file = self._file, self._take()
            old.close()

    def close(self) -> None:
        self._file.close()

    def remove(self) -> None:
        """Closes it, and leaves no file behind."""
        (self._directory / ".lock").unlink(missing_ok=True)
        self.close()

    def _take(self) -> IO[bytes]:
        directory = self._directory
        try:
            directory.mkdir(parents=True, exist_ok=True)
            file = (directory / ".lock").open("ab")
        except OSError as error:
            raise ConfigError(f"{self._setting}: cannot write to {directory}: {error.strerror}") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise LockedError(f"{self._setting}: another gnssd is writing to {directory}") from None
        return file
