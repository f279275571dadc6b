"""Archives an input's bytes with their arrival times, in a file per hour. Everything here blocks."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path

from gnssd.export.files import AppendFile, RecordForm
from gnssd.formats.raw import (
    LONGEST_BYTES,
    Break,
    Piece,
    after_gap,
    find_pieces,
    format_header,
    format_piece,
    read_pieces,
    whole_pieces,
)

_FORM = RecordForm(find_pieces, after_gap)


def _file_name(name: str, unix_hour: int) -> str:
    return f"{name}_{time.strftime('%Y-%m-%dT%H', time.gmtime(3600 * unix_hour))}.raw"


class RawArchive:
    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder / name, name
        self._file: AppendFile | None = None
        self._hour = -1
        self._lost = Break.NONE

    def add(self, piece: Piece) -> None:
        # If the host's clock steps back, the pieces stay in order in the file that is open.
        hour = piece.unix_ns // 3_600_000_000_000
        if self._file is None or hour > self._hour or hour < self._hour - 24:
            self.close()
            path = self._folder / _file_name(self._name, hour)
            self._file, self._hour = AppendFile(path, format_header(self._name), whole_pieces, _FORM), hour
        self._file.check()
        if self._file.mended:
            self._lost, self._file.mended = self._lost | Break.GAP, False
        after = piece.after | self._lost
        for at in range(0, len(piece.data), LONGEST_BYTES):
            data = piece.data[at : at + LONGEST_BYTES]
            self._file.append(format_piece(Piece(data, piece.unix_ns, Break.NONE if at else after)))
        self._lost = Break.NONE

    def note_loss(self, piece: Piece) -> None:
        """Notes that this piece will never be added, so that the next one states the gap."""
        self._lost |= piece.after | Break.GAP

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()


def file_series(folder: Path, name: str) -> list[list[Path]]:
    """An input's files in order, and again without those of the future, if there are any.

    The host's clock is wrong now or was then, so the last that was written ends one of the two.
    """
    paths, present = sorted((folder / name).glob(f"{name}_*.raw")), _file_name(name, int(time.time() // 3600))
    past = [path for path in paths if path.name <= present]
    return [paths] if past == paths else [paths, past]


def last_pieces(paths: list[Path], name: str, size_bytes: int) -> list[Piece]:
    """The good pieces in so many bytes at the end of these files."""
    header, tails = format_header(name), list[bytes]()
    for path in reversed(paths):
        with suppress(OSError), path.open("rb") as file:
            if file.read(len(header)) == header:
                file.seek(max(file.seek(0, os.SEEK_END) - size_bytes, len(header)))
                tails.insert(0, file.read())
                size_bytes -= len(tails[0])
        if size_bytes <= 0:
            break
    return [piece for piece in read_pieces([header, *tails]) if isinstance(piece, Piece)]
