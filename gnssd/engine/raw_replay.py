"""An input's raw files, decoded as the daemon decoded them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime
from gnssd.formats import raw
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.ingest.files import read_bytes


def name_and_start(path: Path) -> tuple[str, int]:
    """The input's name, and when its first piece arrived."""
    first = next((piece for piece in _pieces(path) if isinstance(piece, raw.Piece)), None)
    return raw.read_name(next(read_bytes(path))), first.unix_ns if first else 0


class RawRun:
    """Decodes raw files. One decoder runs on from file to file, so an epoch that spans two is whole."""

    def __init__(self, new_decoder: Callable[[], StreamDecoder], leaps: LeapSeconds) -> None:
        self._new_decoder, self._leaps = new_decoder, leaps
        self.decoder = new_decoder()

    def records(self, paths: Sequence[Path]) -> Iterator[tuple[Record, GpsTime | None]]:
        return self.decode(piece for path in paths for piece in _with_notices(path))

    def decode(self, pieces: Iterable[raw.Piece | Notice]) -> Iterator[tuple[Record, GpsTime | None]]:
        for piece in pieces:
            if isinstance(piece, Notice):
                yield piece, None
                continue
            now = self._leaps.from_unix(piece.unix_ns / 1e9)
            if raw.Break.START in piece.after:
                yield from self._timed(self.decoder.finish())
                self.decoder = self._new_decoder()
            elif piece.after:
                yield from self._timed(self.decoder.flush() + self.decoder.wait(now))
            yield from self._timed(self.decoder.feed(piece.data, now))
        yield from self._timed(self.decoder.finish())

    def _timed(self, records: list[Record]) -> list[tuple[Record, GpsTime | None]]:
        return [(record, self.decoder.time) for record in records]


def _with_notices(path: Path) -> Iterator[raw.Piece | Notice]:
    for piece in _pieces(path):
        if isinstance(piece, raw.Damage):
            text = f"{path}: {piece.length} damaged bytes from byte {piece.offset} are skipped"
            yield Notice("damaged_raw", text)
        else:
            yield piece


def _pieces(path: Path) -> Iterator[raw.Piece | raw.Damage]:
    try:
        yield from raw.read_pieces(read_bytes(path))
    except FormatError as error:
        raise error.in_file(path) from None
