"""The files of one download, and the list of them that lets a restart go on. Everything here blocks."""

from __future__ import annotations

import json
import time as host
import zlib
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gnssd.core.errors import FormatError
from gnssd.export.files import draft_of, replacing, write_atomically
from gnssd.formats.kinds import Kind
from gnssd.ingest.download import DownloadError, Version
from gnssd.ingest.files import PARSERS, identify, read_bytes

_LIST_VERSION = 1


class _Entry(NamedTuple):
    etag: str
    modified: str
    crc: int
    stored_unix_s: float


class DownloadFolder:
    def __init__(self, folder: Path) -> None:
        self._folder, self._list = folder, folder / ".downloads.json"
        self._entries: dict[str, _Entry] = {}
        # Without the list, the files are only fetched once more.
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            saved = json.loads(self._list.read_bytes())
            if saved["version"] == _LIST_VERSION:
                self._entries = {
                    name: _Entry(str(etag), str(modified), int(crc), float(stored_s))
                    for name, (etag, modified, crc, stored_s) in saved["files"].items()
                    if name == Path(name).name
                }

    def version(self, name: str) -> Version:
        entry = self._present(name)
        return Version(entry.etag, entry.modified) if entry else Version()

    def store(self, name: str, body: bytearray, version: Version) -> bool:
        """False if the file is there already, as from a server that ignores conditions."""
        path, crc, old = self._folder / name, zlib.crc32(body), self._present(name)
        if fresh := not (old and old.crc == crc):
            with replacing(path) as file:
                file.write(body)
                file.flush()
                _check(draft_of(path))
        self._entries[name] = _Entry(version.etag, version.modified, crc, host.time())
        self._save()
        return fresh

    def prune(self, wanted: Container[str], keep_s: float) -> None:
        """Removes only what was downloaded, and is no longer asked for."""
        oldest_s = host.time() - keep_s
        old = [name for name, e in self._entries.items() if name not in wanted and e.stored_unix_s < oldest_s]
        for name in old:
            (self._folder / name).unlink(missing_ok=True)
            del self._entries[name]
        if old:
            self._save()

    def _present(self, name: str) -> _Entry | None:
        return self._entries.get(name) if (self._folder / name).is_file() else None

    def _save(self) -> None:
        write_atomically(self._list, json.dumps({"version": _LIST_VERSION, "files": self._entries}))


def _check(draft: Path) -> None:
    """A login page, or an archive that the server is still writing, must not replace a good file."""
    try:
        kind = identify(draft)
        if kind not in PARSERS or kind is Kind.RINEX_OBSERVATION:
            raise FormatError(f"this is {kind.value}, which is no product")
        for _ in read_bytes(draft):
            pass
    except FormatError as error:
        raise DownloadError("unusable", error.cause) from None
