"""Encodes and decodes the transfer codings of NTRIP 2: HTTP/1.1 chunks, and gzip inside them."""

from __future__ import annotations

import re
import zlib

from gnssd.core.errors import FormatError

LAST_CHUNK = b"0\r\n\r\n"

_SIZE = rb"0{0,10}([0-9A-Fa-f]{1,6}) {0,8}(?:;[ -~]{0,200})?"
SIZE_LINE = re.compile(rb"(?:\r?\n)?" + _SIZE + rb"\r?\n")
_UNFINISHED_SIZE_LINE = re.compile(rb"\r?\n?(?:" + _SIZE + rb"\r?)?")
# After a loss of step only a whole line will do, lest the payload be taken for a size.
_STRICT_SIZE_LINE = re.compile(rb"\r\n" + _SIZE + rb"\r\n")
_UNFINISHED_STRICT_SIZE_LINE = re.compile(rb"(?:\r(?:\n(?:" + _SIZE + rb"\r?)?)?)?\Z")


def format_chunk(data: bytes) -> bytes:
    """One chunk. `data` must not be empty, since an empty chunk ends the stream."""
    return b"%X\r\n%b\r\n" % (len(data), data)


class Dechunker:
    """Takes the chunk sizes out of a stream, at any split of its bytes.

    Where a size is due and none comes, the bytes pass as they are up to the next size line. So a caster
    that announces chunks and sends none still works, and damage reaches the framer, which counts it.
    """

    def __init__(self) -> None:
        self.ended = False  # the latest chunk was the empty one
        self._left = 0
        self._in_step = True
        self._held = b""

    def feed(self, data: bytes) -> bytes:
        data, at, payload = self._held + data, 0, []
        while at < len(data):
            if self._left:
                payload.append(data[at : at + self._left])
                at += len(payload[-1])
                self._left -= len(payload[-1])
            elif size := (SIZE_LINE.match if self._in_step else _STRICT_SIZE_LINE.search)(data, at):
                payload.append(data[at : size.start()])
                at, self._left = size.end(), int(size[1], 16)
                self._in_step, self.ended = True, not self._left
            elif not self._in_step:
                tail = next(_UNFINISHED_STRICT_SIZE_LINE.finditer(data, at)).start()
                payload.append(data[at:tail])
                at = tail
                break
            elif _UNFINISHED_SIZE_LINE.fullmatch(data, at):
                break
            else:
                self._in_step = False
        self._held = data[at:]
        return b"".join(payload)

    def flush(self) -> bytes:
        """Returns, at the end of the input, what was held back because a size line might begin so."""
        return b"" if self._in_step else self._held


class Inflater:
    """Unpacks a series of gzip members: a caster may compress each chunk by itself.

    Feed it small pieces, since gzip can unpack to a thousand times its size.
    """

    def __init__(self) -> None:
        self._member = zlib.decompressobj(wbits=31)

    def feed(self, data: bytes) -> bytes:
        payload = bytearray()
        while data:
            try:
                payload += self._member.decompress(data)
            except zlib.error as error:
                raise FormatError(f"the stream's gzip data is damaged ({error})") from error
            data = self._member.unused_data
            if self._member.eof:
                self._member = zlib.decompressobj(wbits=31)
        return bytes(payload)
