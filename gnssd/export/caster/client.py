"""One client that is taking a stream."""

from __future__ import annotations

import asyncio
from contextlib import suppress

from gnssd.core.errors import FormatError
from gnssd.formats.nmea import Gga, parse_gga
from gnssd.formats.ntrip.chunks import LAST_CHUNK
from gnssd.formats.ntrip.request import Request

LINGER_S = 1.0  # how long a peer has to take our last bytes
_MAX_LINE_BYTES = 256


def hang_up(writer: asyncio.StreamWriter) -> None:
    """Closes now. A plain close would wait for ever for a peer that does not read."""
    if writer.transport.get_write_buffer_size():
        writer.transport.abort()
    else:
        writer.close()


class Client:
    def __init__(self, writer: asyncio.StreamWriter, host: str, request: Request, backlog_bytes: int) -> None:
        self.host = host
        self.request = request
        self.chunked = request.version == 2
        self.fix: Gga | None = None  # the latest position that it reported
        self.bad_sentences = 0
        self.bytes_sent = 0
        self.too_slow = False
        self._writer = writer
        self._transport = writer.transport
        self._backlog_bytes = backlog_bytes
        self._line = b""
        self._read_sentence(request.headers.get("ntrip-gga", ""))

    def send(self, data: bytes, chunk: bytes) -> None:
        """Sends the data, or the same as a chunk, without waiting. Drops a client that is too far behind."""
        transport = self._transport
        if transport.is_closing():
            return
        if transport.get_write_buffer_size() > self._backlog_bytes:
            self.too_slow = True
            transport.abort()
            return
        transport.write(chunk if self.chunked else data)
        self.bytes_sent += len(data)

    async def drain(self) -> None:
        """Waits until the client has caught up or gone."""
        with suppress(OSError):
            await self._writer.drain()

    def close(self) -> None:
        """Ends the stream after what has been sent."""
        if self._transport.is_closing():
            return
        if self.chunked:
            self._transport.write(LAST_CHUNK)
        self._transport.close()
        asyncio.get_running_loop().call_later(LINGER_S, hang_up, self._writer)

    def receive(self, data: bytes) -> None:
        """Takes what the client sends after its request."""
        *lines, unfinished = (self._line + data).replace(b"\r", b"\n").split(b"\n")
        self._line = unfinished[-_MAX_LINE_BYTES:]
        # Only the newest position counts, which also bounds the work that a flood of them causes.
        newest = next((line for line in reversed(lines) if b"GGA," in line), b"")
        self._read_sentence(newest[newest.rfind(b"$") :].decode("latin-1"))

    def _read_sentence(self, text: str) -> None:
        if text:
            try:
                self.fix = parse_gga(text) or self.fix
            except FormatError:
                self.bad_sentences += 1
