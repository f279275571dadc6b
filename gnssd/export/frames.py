"""Writes a file of RTCM 3 frames. Everything here blocks."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from gnssd.export.files import AppendFile
from gnssd.formats.rtcm.framer import Framer, frame


class FrameFile:
    """Goes on after what the file holds, and repeats none of it."""

    def __init__(self, path: Path) -> None:
        # A reader finds the frames after a torn one, so nothing needs to be cut off.
        self._file = AppendFile(path, whole_length=len)
        self._found: set[bytes] | None = None

    def add(self, frames: bytes) -> None:
        if self._found is None:
            found: set[bytes] = set()
            with suppress(FileNotFoundError):
                found.update(_payloads(self._file.path.read_bytes()))
            self._found = found
        if new := [frame(payload) for payload in _payloads(frames) if payload not in self._found]:
            self._file.write(b"".join(new))

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def _payloads(data: bytes) -> list[bytes]:
    framer = Framer()
    return framer.feed(data) + framer.flush()
