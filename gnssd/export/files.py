"""Files that survive a crash or a full disk: they hold whole records, and are never overwritten.

Everything here blocks. An OSError passes to the caller, and leaves the object fit for another try.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from gnssd.core.time import GpsTime

_TAIL_BYTES = 1 << 20  # far longer than any record


# What a thread does before it waits for the disk.
before_sync: ContextVar[Callable[[], None]] = ContextVar("before_sync", default=lambda: None)


def sync(descriptor: int) -> None:
    before_sync.get()()
    os.fsync(descriptor)


def draft_of(path: Path) -> Path:
    """Where a replacement is put together. Only a crash leaves one behind."""
    return path.with_name(f".{path.name}.tmp")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_of(path)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            sync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def write_atomically(path: Path, data: bytes | str) -> None:
    """A reader, or a restart, finds either the old content or the new."""
    with replacing(path) as file:
        file.write(_as_bytes(data))


def _sync_folder(folder: Path) -> None:
    # The rename has happened by now, and some file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def _as_bytes(data: bytes | str) -> bytes:
    return data.encode(errors="replace") if isinstance(data, str) else data


def whole_lines(tail: bytes) -> int:
    """How many of these bytes are whole lines. A power cut can leave zeros where text was due."""
    return tail.partition(b"\0")[0].rfind(b"\n") + 1


def last_line(tail: bytes) -> str:
    return tail.rstrip().rpartition(b"\n")[2].decode(errors="replace")


class AppendFile:
    """A file that comes into being with its first record, and grows by whole records.

    `header` begins a new file. Given the end of an existing file, `whole_length` says how much to keep.
    A record is safe from a kill once `write` returns, and from a power cut once `flush` does.
    """

    def __init__(
        self, path: Path, header: bytes | str = b"", whole_length: Callable[[bytes], int] = whole_lines
    ) -> None:
        self.path = path
        self.header = header
        self._whole_length = whole_length
        self._file: BinaryIO | None = None
        self._unsynced = False

    def repair(self) -> bytes:
        """Trims a torn record off the file, and returns the end of what is left: nothing if no file is."""
        try:
            file = self.path.open("r+b")
        except FileNotFoundError:
            return b""
        with file:
            size = file.seek(0, os.SEEK_END)
            while True:
                start = file.seek(max(size - _TAIL_BYTES, 0))
                tail = file.read()
                kept = self._whole_length(tail)
                if kept == len(tail):
                    return tail
                size = file.truncate(start + kept)

    def write(self, record: bytes | str) -> None:
        data = _as_bytes(record)
        if self._file is None:
            if not self.repair():
                write_atomically(self.path, _as_bytes(self.header) + data)
                return
            self._file = self.path.open("ab", buffering=0)
        self._unsynced = True
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            self._take_back(self._file, written)
            raise

    def _take_back(self, file: BinaryIO, length: int) -> None:
        try:
            file.truncate(file.seek(0, os.SEEK_END) - length)
        except OSError:
            self.close()  # the next write reopens the file, and repairs it

    def flush(self) -> None:
        if self._file is not None and self._unsynced:
            sync(self._file.fileno())
            self._unsynced = False

    def close(self) -> None:
        """A later write opens the file again."""
        try:
            self.flush()
        finally:
            file, self._file = self._file, None
            if file is not None:
                file.close()


class DailyFile:
    """Lines of text in a file per day, which a restart continues without repeating any.

    `time_of_line` gives None for a line that is not data, such as one of the header.
    """

    def __init__(
        self,
        path_for: Callable[[GpsTime], Path],
        header_for: Callable[[GpsTime], str],
        time_of_line: Callable[[str], GpsTime | None],
    ) -> None:
        self._path_for = path_for
        self._header_for = header_for
        self._time_of_line = time_of_line
        self._file: AppendFile | None = None
        self._mjd = 0
        self._found_until: GpsTime | None = None

    def write(self, time: GpsTime, text: str) -> bool:
        """Appends whole lines; False if the file reached this time before it was opened."""
        file = self._file if self._file and time.mjd == self._mjd else self._open(time)
        if self._found_until is not None and time <= self._found_until:
            return False
        file.write(text)
        return True

    def _open(self, time: GpsTime) -> AppendFile:
        self.close()
        file = AppendFile(self._path_for(time), self._header_for(time))
        line = last_line(file.repair())
        self._found_until = self._time_of_line(line) if line else None
        self._file, self._mjd = file, time.mjd
        return file

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()
