"""Files that survive a crash or a full disk: they hold whole records, and are never overwritten.

One that another program deletes, moves or damages is reported, and goes on with its header and the records
that are still sound. Everything here blocks. An OSError passes to the caller, and leaves the object fit for
another try.
"""

from __future__ import annotations

import os
import re
import time as host
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gnssd.core.time import HOUR_S, NS_PER_S, GpsTime
from gnssd.export import inventory
from gnssd.export.inventory import Contents, stamp_of

_TAIL_BYTES = 1 << 20  # far longer than any record
_OPENING_BYTES = 256  # of the body: enough to tell one file from another
_TEXT = re.compile(rb"[ -~\n]*\n")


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


class RecordForm(NamedTuple):
    """How a format's sound records are found among other bytes."""

    find: Callable[[bytes], Iterable[tuple[int, int]]]  # the start and the end of each
    after_gap: Callable[[bytes], bytes] = bytes  # makes a record tell that some are missing before it

    @classmethod
    def matching(cls, pattern: re.Pattern[bytes]) -> RecordForm:
        return cls(lambda data: (match.span() for match in pattern.finditer(data)))

    def read(self, file: BinaryIO, offset: int) -> Iterator[tuple[int, bytes]]:
        """Yields the records from this offset on, each with its own offset."""
        buffer = b""
        file.seek(offset)
        while chunk := file.read(_TAIL_BYTES):
            buffer += chunk
            done = max(len(buffer) - _TAIL_BYTES, 0)
            for start, end in self.find(buffer):
                yield offset + start, buffer[start:end]
                done = max(done, end)
            buffer, offset = buffer[done:], offset + done


def _extended(contents: Contents, data: bytes) -> Contents:
    opening = data[: max(_OPENING_BYTES - contents.body_bytes, 0)]
    return Contents(
        contents.stamp,
        contents.header_crc,
        zlib.crc32(opening, contents.opening_crc),
        zlib.crc32(data, contents.body_crc),
        contents.body_bytes + len(data),
    )


def _is_in_use(contents: Contents) -> bool:
    """A silent station's last file is soon a finished one, which retention or the operator may take away."""
    return host.time() - contents.stamp.written_ns / NS_PER_S < HOUR_S


def _read_into(contents: Contents, file: BinaryIO, length: int) -> Contents:
    while length > 0 and (chunk := file.read(min(length, _TAIL_BYTES))):
        contents, length = _extended(contents, chunk), length - len(chunk)
    return contents


class AppendFile:
    """A file that comes into being with its first record, and grows by whole records.

    `header` begins a new file. Given the end of an existing file, `whole_length` says how much to keep.
    Without a `form`, all of the rest counts as sound.
    A record is safe from a kill once `write` returns, and from a power cut once `flush` does.
    """

    def __init__(
        self,
        path: Path,
        header: bytes | str = b"",
        whole_length: Callable[[bytes], int] = whole_lines,
        form: RecordForm | None = None,
    ) -> None:
        self.path = path
        self.header = header
        self.mended = False  # set when records may have gone, for an owner that must know to clear
        self._whole_length, self._form = whole_length, form
        self._file: BinaryIO | None = None
        self._written: Contents | None = None
        self._unsynced = False

    def check(self) -> bool:
        """Mends the file unless it is as it was left. False if there is none."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            status = None
        known = self._written or inventory.recall(self.path)
        if status and known and stamp_of(status) == known.stamp:
            self._written = known
            return True
        self._let_go()
        if status and status.st_size:
            before_sync.get()()  # reading it all can take as long as a sync
            self._inspect(known, status.st_size)
        elif status or known:
            if status:
                self.path.unlink()
            inventory.report_lost(self.path, "emptied" if status else "deleted or moved")
            self._written, self.mended = None, True
        return self._written is not None

    def repair(self) -> bytes:
        """Checks the file, and returns the end of what is left: nothing if no file is."""
        return self._tail() if self.check() else b""

    def _tail(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            return file.read()

    def _inspect(self, known: Contents | None, size: int) -> None:
        """What a crash leaves is no damage: more records than were known, and a torn one after them."""
        header = _as_bytes(self.header)
        if not self._form:
            while (kept := self._whole_length(tail := self._tail())) < len(tail):
                os.truncate(self.path, size := size - len(tail) + kept)
        with self.path.open("rb") as file:
            sound = file.read(len(header)) == header
            found = _read_into(
                Contents(header_crc=zlib.crc32(header)), file, known.body_bytes if known else 0
            )
            end = file.tell()
            if known:
                sound &= (found.body_bytes, found.body_crc) == (known.body_bytes, known.body_crc)
                # The header may have changed with records that came after the inventory was saved.
                sound &= found.header_crc == known.header_crc or end < size
            for offset, record in self._records(file, end) if sound else ():
                if not (sound := offset == end):
                    break
                found, end = _extended(found, record), end + len(record)
            file.seek(end)
            is_torn = not (self._written or self._whole_length(file.read(_TAIL_BYTES)))
        if not sound or (end < size and not is_torn):
            self._mend(known)
            return
        if end < size:
            os.truncate(self.path, end)
        if self._written and found.body_bytes > self._written.body_bytes:
            inventory.report_damage(self.path, "another program has added records, which stay")
        self._written = found
        self.note_own_change()

    def _records(self, file: BinaryIO, offset: int) -> Iterator[tuple[int, bytes]]:
        return (self._form or RecordForm(lambda data: [(0, len(data))])).read(file, offset)

    def _mend(self, known: Contents | None) -> None:
        header = _as_bytes(self.header)
        kept = Contents(header_crc=zlib.crc32(header))
        with self.path.open("rb") as old:
            start, _ = next(self._records(old, 0 if self._form else len(header)), (None, b""))
            if start is None or (known and self._is_another_file(old, start, known)):
                inventory.set_aside(self.path, "it begins anew")
                self._written, self.mended = None, True
                return
            with replacing(self.path) as new:
                new.write(header)
                end = start
                for offset, record in self._records(old, start):
                    data = self._form.after_gap(record) if self._form and offset > end else record
                    new.write(data)
                    kept, end = _extended(kept, data), offset + len(record)
                new.flush()
                sync(new.fileno())
                inventory.set_aside(self.path, "it goes on with its readable records")
        self._written, self.mended = kept, True
        self.note_own_change()

    def _is_another_file(self, file: BinaryIO, body_start: int, known: Contents) -> bool:
        """One with a whole header and first records of its own, which must not come under our header."""
        file.seek(0)
        header = file.read(min(body_start, _TAIL_BYTES))
        opening = file.read(min(known.body_bytes, _OPENING_BYTES))
        lines, own_lines = header.splitlines(), _as_bytes(self.header).splitlines()
        is_whole = _TEXT.fullmatch(header) and (lines[-1:] == own_lines[-1:] or len(lines) == len(own_lines))
        is_ours = zlib.crc32(header) == known.header_crc or zlib.crc32(opening) == known.opening_crc
        return bool(is_whole) and not is_ours

    def note_own_change(self) -> None:
        """Notes that we changed the file's header or name, so that this is not taken for damage."""
        if self._written:
            stamp, header_crc = stamp_of(self.path.stat()), zlib.crc32(_as_bytes(self.header))
            self._written = self._written._replace(stamp=stamp, header_crc=header_crc)
            if not self._unsynced:
                inventory.record(self.path, self._written)

    def write(self, record: bytes | str) -> None:
        self.check()
        self.append(record)

    def append(self, record: bytes | str) -> None:
        """Writes a record without a check, for an owner that has just called `check`."""
        data = _as_bytes(record)
        if self._written is None:
            self.write_anew(data)
            return
        file = self._file = self._file or self.path.open("ab", buffering=0)
        self._unsynced = True
        written = 0
        try:
            while written < len(data):
                written += file.write(data[written:])
        except OSError:
            self._take_back(file, written)
            raise
        self._written = _extended(self._written, data)._replace(stamp=stamp_of(os.fstat(file.fileno())))

    def write_anew(self, body: bytes) -> None:
        """The file then holds its header and these records alone."""
        self._let_go()
        write_atomically(self.path, _as_bytes(self.header) + body)
        self._written = _extended(Contents(), body)
        self.note_own_change()

    def _take_back(self, file: BinaryIO, length: int) -> None:
        try:
            file.truncate(file.seek(0, os.SEEK_END) - length)
        except OSError:
            self._written = None  # the next write takes the file up as after a crash
            self._let_go()
        else:
            self.note_own_change()

    def flush(self) -> None:
        if self._written and _is_in_use(self._written):
            self.check()
        self._sync()

    def _sync(self) -> None:
        if self._file is not None and self._unsynced:
            sync(self._file.fileno())
            self._unsynced = False
            inventory.record(self.path, self._written)

    def _let_go(self) -> None:
        try:
            self._sync()
        finally:
            file, self._file, self._unsynced = self._file, None, False
            if file is not None:
                file.close()

    def close(self) -> None:
        """A later write opens the file again."""
        try:
            self.flush()
        finally:
            self._let_go()


class WholeFile:
    """A file that is replaced whole, from what its owner keeps in memory."""

    def __init__(self, path: Path) -> None:
        """Make it before reading what an earlier run has left."""
        self.path = path
        self._written: Contents | None = None
        if self._remove_if_empty():
            return
        if path.exists():
            self._note_written()
        elif inventory.recall(path):
            inventory.report_lost(path)

    def has_changed(self) -> bool:
        """True, once, if another program has deleted or changed it."""
        if not (known := self._written):
            return False
        try:
            if stamp_of(self.path.stat()) == known.stamp:
                return False
            if zlib.crc32(self.path.read_bytes()) == known.body_crc:
                self._note_written()
                return False
            if not self._remove_if_empty():
                inventory.set_aside(self.path, "it is written again")
        except FileNotFoundError:
            if not _is_in_use(known):
                return False
            inventory.report_lost(self.path)
        self._written = None
        return True

    def set_aside(self) -> None:
        """Moves away a file that an earlier run has left, and that cannot be read in full."""
        inventory.set_aside(self.path, "it goes on with its readable records")
        self._written = None

    def write(self, parts: Iterable[bytes]) -> None:
        self.has_changed()
        with replacing(self.path) as file:
            file.writelines(parts)
        self._note_written()

    def _remove_if_empty(self) -> bool:
        if is_empty := self.path.exists() and not self.path.stat().st_size:
            self.path.unlink()
            inventory.report_lost(self.path, "emptied")
        return is_empty

    def _note_written(self) -> None:
        self._written = Contents(stamp_of(self.path.stat()), body_crc=zlib.crc32(self.path.read_bytes()))
        inventory.record(self.path, self._written)


class DailyFile:
    """Lines of text in a file per day, which a restart continues without repeating any.

    `time_of_line` gives None for a line that is not data, such as one of the header.
    """

    def __init__(
        self,
        path_for: Callable[[GpsTime], Path],
        header_for: Callable[[GpsTime], str],
        time_of_line: Callable[[str], GpsTime | None],
        form: RecordForm | None = None,
    ) -> None:
        self._form = form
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
        file = AppendFile(self._path_for(time), self._header_for(time), form=self._form)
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
