"""The lock on the output folder: two processes that append to the same files would ruin them."""

from __future__ import annotations

import fcntl
import os
from pathlib import Path
from typing import IO

from gnssd.core.errors import ConfigError


class OutputLock:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._file = self._take()

    def renew(self) -> None:
        """Takes the lock again if its file was deleted."""
        if not os.fstat(self._file.fileno()).st_nlink:
            old, self._file = self._file, self._take()
            old.close()

    def close(self) -> None:
        self._file.close()

    def _take(self) -> IO[bytes]:
        directory = self._directory
        try:
            directory.mkdir(parents=True, exist_ok=True)
            file = (directory / ".lock").open("ab")
        except OSError as error:
            raise ConfigError(f"output.directory: cannot write to {directory}: {error.strerror}") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise ConfigError(f"output.directory: another gnssd is writing to {directory}") from None
        return file
