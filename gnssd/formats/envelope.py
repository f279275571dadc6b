"""Packs a cluster's messages: a mark and a version, and then bytes or a tree of values."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Callable
from typing import TypeVar

from gnssd.core.errors import FormatError
from gnssd.core.saved import MISFITS, Saved
from gnssd.formats.state import Snapshot, read_state

VERSION = 1

_MARK = b"GNS"
_HEAD = _MARK + bytes([VERSION])
_PLACE = struct.Struct(">III")  # the checksum of the whole, a piece's index, and their count
_T = TypeVar("_T")


def wrap(data: bytes) -> bytes:
    return _HEAD + data


def unwrap(message: bytes) -> bytes:
    if len(message) < len(_HEAD) or not message.startswith(_MARK):
        raise FormatError("it is no message of gnssd")
    if (version := message[len(_MARK)]) != VERSION:
        raise FormatError(f"it has message version {version}, and this release reads version {VERSION}")
    return message[len(_HEAD) :]


def pack(tree: Saved) -> bytes:
    Snapshot(tree).write(file := io.BytesIO())
    return wrap(file.getvalue())


def unpack(message: bytes, build: Callable[[Saved], _T]) -> _T:
    """Unpacks a message. Raises FormatError, also if `build` finds that the tree is not its own."""
    tree = read_state(io.BytesIO(unwrap(message)))
    try:
        return build(tree)
    except (*MISFITS, OverflowError) as error:
        raise FormatError(f"its content does not fit: {error!r}") from None


def split(message: bytes, largest_bytes: int) -> list[bytes]:
    """Splits a message that is larger than the broker takes."""
    crc, starts = (
        zlib.crc32(message),
        range(0, len(message), size := largest_bytes - len(_HEAD) - _PLACE.size),
    )
    return [wrap(_PLACE.pack(crc, n, len(starts)) + message[at : at + size]) for n, at in enumerate(starts)]


class Joiner:
    """Takes pieces in their order. A message that lacks one is left out."""

    def __init__(self) -> None:
        self._crc = 0
        self._parts: list[bytes] = []

    def add(self, piece: bytes) -> bytes | None:
        """The message, if this piece completes it."""
        if len(data := unwrap(piece)) < _PLACE.size:
            raise FormatError("it is cut short")
        crc, index, count = _PLACE.unpack_from(data)
        if index == 0:
            self._crc, self._parts = crc, []
        if (crc, index) != (self._crc, len(self._parts)):
            return None
        self._parts.append(data[_PLACE.size :])
        if len(self._parts) < count:
            return None
        parts, self._parts = self._parts, []
        return b"".join(parts)
