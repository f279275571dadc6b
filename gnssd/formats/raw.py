"""Reads and writes the raw archive: an input as it was received. docs/reference/outputs.md has the layout."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from enum import IntFlag
from itertools import chain
from typing import NamedTuple

from gnssd.core.errors import FormatError

VERSION = 1
MAGIC = b"GNSSD RAW "
LONGEST_BYTES = 1 << 18
_HEADER = re.compile(re.escape(MAGIC) + rb"(\d+) ([\w-]{1,32})\n")
_SYNC = b"\xa7R"
_HEAD, _CHECK = struct.Struct("<2sBIq"), struct.Struct("<I")


class Break(IntFlag):
    """What came before a piece."""

    NONE = 0
    GAP = 1  # a disconnection or a silence, which closed the open epoch
    START = 2  # the input was started, so nothing earlier is known of it


class Piece(NamedTuple):
    data: bytes
    unix_ns: int  # by the host's clock, when the last of it came
    after: Break = Break.NONE


class Damage(NamedTuple):
    offset: int
    length: int


def format_header(name: str) -> bytes:
    return MAGIC + f"{VERSION} {name}\n".encode()


def read_name(head: bytes) -> str:
    if not (found := _HEADER.match(head)):
        raise FormatError("the raw file's first line is damaged")
    if int(found[1]) != VERSION:
        raise FormatError(f"raw format {int(found[1])} needs a later gnssd: this one reads {VERSION}")
    return found[2].decode()


def format_piece(piece: Piece) -> bytes:
    body = _HEAD.pack(_SYNC, piece.after, len(piece.data), piece.unix_ns) + piece.data
    return body + _CHECK.pack(zlib.crc32(body))


def whole_pieces(tail: bytes) -> int:
    """How much of a file's end to keep: up to its last good piece."""
    at = len(tail)
    while (at := tail.rfind(_SYNC, 0, at)) >= 0:
        if end := _end_of_piece(tail, at):
            return end
    return 0


def find_pieces(data: bytes) -> Iterator[tuple[int, int]]:
    """The start and the end of each good piece."""
    at = 0
    while (at := data.find(_SYNC, at)) >= 0:
        if end := _end_of_piece(data, at):
            yield at, end
        at = end or at + 1


def after_gap(stored: bytes) -> bytes:
    """A good piece, made to tell that something is missing before it."""
    _, after, _, unix_ns = _HEAD.unpack_from(stored)
    return format_piece(Piece(stored[_HEAD.size : -_CHECK.size], unix_ns, Break(after) | Break.GAP))


def read_pieces(chunks: Iterable[bytes]) -> Iterator[Piece | Damage]:
    """The good pieces after a damaged one are found again."""
    buffer, offset, good_until = b"", 0, -1
    for chunk in chain(chunks, [None]):
        buffer += chunk or b""
        ahead = 0 if chunk is None else _HEAD.size + LONGEST_BYTES + _CHECK.size
        if len(buffer) < 2 * ahead:
            continue
        at = 0
        if good_until < 0:
            at = good_until = len(format_header(read_name(buffer)))
        while at < len(buffer) - ahead:
            if end := _end_of_piece(buffer, at):
                if offset + at > good_until:
                    yield Damage(good_until, offset + at - good_until)
                _, after, _, unix_ns = _HEAD.unpack_from(buffer, at)
                yield Piece(buffer[at + _HEAD.size : end - _CHECK.size], unix_ns, Break(after))
                at, good_until = end, offset + end
            elif (at := buffer.find(_SYNC, at + 1)) < 0:
                at = len(buffer) - bool(ahead)  # the last byte may begin a sync
        buffer, offset = buffer[at:], offset + at
    if offset > good_until:
        yield Damage(good_until, offset - good_until)


def _end_of_piece(data: bytes, at: int) -> int:
    """Zero unless a whole, good piece begins here."""
    if at + _HEAD.size > len(data):
        return 0
    sync, _, length, _ = _HEAD.unpack_from(data, at)
    end: int = at + _HEAD.size + length
    if sync != _SYNC or length > LONGEST_BYTES or end + _CHECK.size > len(data):
        return 0
    return end + _CHECK.size if _CHECK.unpack_from(data, end)[0] == zlib.crc32(data[at:end]) else 0
