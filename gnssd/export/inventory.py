"""Records what the newest output files held when last written, and sets damaged ones aside."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.time import HOUR_S

VERSION = 1
_DAMAGED_FOLDER = "damaged"
# A RINEX file is renamed when its country and its interval become known.
_LONG_NAME = re.compile(r"\w{9}_[RS]_(\d{11}_\w{3})(?:_\w{3})?(_M[ON]\.rnx)")


class Stamp(NamedTuple):
    """A file's identity on the disk. Any write changes it, and so does another file under the same name."""

    inode: int = 0
    size_bytes: int = 0
    written_ns: int = 0
    changed_ns: int = 0


def stamp_of(status: os.stat_result) -> Stamp:
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class Contents(NamedTuple):
    """Checksums that tell whether a file still holds what was written. The body follows the header."""

    stamp: Stamp = Stamp()
    header_crc: int = 0
    opening_crc: int = 0  # of the body's first bytes
    body_crc: int = 0
    body_bytes: int = 0


class Inventory:
    """Knows one file of each series, such as a station's hourly RINEX. For any thread."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._files: dict[str, tuple[str, Contents]] = {}  # by series

    def recall(self, path: Path) -> Contents | None:
        series, name = self._keys(path)
        known_name, contents = self._files.get(series, ("", None))
        return contents if known_name == name else None

    def record(self, path: Path, contents: Contents | None) -> None:
        """Records contents, which must be on the disk, so that a power cut is not taken for damage."""
        series, name = self._keys(path)
        if contents:
            self._files[series] = name, contents
        elif self.recall(path):
            del self._files[series]

    def within(self, path: Path) -> Path:
        return Path(os.path.relpath(path, self.directory))

    def _keys(self, path: Path) -> tuple[str, str]:
        name = _LONG_NAME.sub(r"\1\2", path.name)
        return f"{self.within(path.parent)}/{re.sub('[0-9]', '', name)}", name

    def text(self) -> str:
        return json.dumps({"version": VERSION, "files": self._files.copy()}) + "\n"

    def load(self, text: bytes) -> None:
        try:
            saved = json.loads(text)
            if saved["version"] != VERSION:
                raise FormatError(f"it has version {saved['version']}, and this release reads {VERSION}")
            self._files = {
                series: (str(name), Contents(Stamp(*map(int, stamp)), *map(int, numbers)))
                for series, (name, (stamp, *numbers)) in saved["files"].items()
            }
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            raise FormatError("it is damaged") from None


_in_force: ContextVar[tuple[Inventory, Callable[[Notice], None]] | None] = ContextVar(
    "in_force", default=None
)


@contextmanager
def accounting(inventory: Inventory, note: Callable[[Notice], None]) -> Iterator[None]:
    """The files that this thread handles meanwhile use this inventory, and tell `note` of their faults."""
    token = _in_force.set((inventory, note))
    try:
        yield
    finally:
        _in_force.reset(token)


def recall(path: Path) -> Contents | None:
    return account[0].recall(path) if (account := _in_force.get()) else None


def record(path: Path, contents: Contents | None) -> None:
    if account := _in_force.get():
        account[0].record(path, contents)


def report_lost(path: Path, how: str = "deleted or moved") -> None:
    record(path, None)
    _report("file_lost", path, f"was {how}: it begins anew")


def report_damage(path: Path, outcome: str) -> None:
    _report("file_damaged", path, f"was damaged, cut or replaced: {outcome}")


def _report(kind: str, path: Path, text: str) -> None:
    if account := _in_force.get():
        inventory, note = account
        note(Notice(kind, f"{inventory.within(path)} {text}", HOUR_S))


def set_aside(path: Path, outcome: str) -> None:
    """Moves a damaged file to where nothing overwrites it, and no reader takes it for a product."""
    if account := _in_force.get():
        top = account[0].directory
        wanted = top / _DAMAGED_FOLDER / account[0].within(path)
    else:
        top, wanted = path.parent, path.parent / _DAMAGED_FOLDER / path.name
    wanted.parent.mkdir(parents=True, exist_ok=True)
    names = chain([wanted], (wanted.with_name(f"{wanted.name}.{n}") for n in count(2)))
    shutil.move(path, aside := next(name for name in names if not name.exists()))
    record(path, None)
    report_damage(path, f"{outcome}, and the original is {aside.relative_to(top)}")
