"""One accepted socket, plain or under TLS."""

from __future__ import annotations

import asyncio
import errno
import ipaddress
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import cast

LINGER_S = 1.0  # how long a peer has to take our last bytes

_READ_BYTES = 4096
# Left alone, the kernel would queue megabytes, or an hour of corrections, for a peer that has stalled.
_SOCKET_BUFFER_BYTES = 1 << 16
_IPV6_SUBSCRIBER_BITS = 64


def bound_socket(transport: asyncio.BaseTransport, stall_s: float) -> None:
    """Keeps the kernel's buffers small, and has it end the connection if the peer stalls or vanishes."""
    options = (
        (socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER_BYTES),
        (socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES),
        (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(stall_s * 1000)),
        (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
        (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60),
        (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 10),
    )
    if connection := transport.get_extra_info("socket"):
        with suppress(OSError):  # the peer has gone already
            for option in options:
                connection.setsockopt(*option)


def subscriber(host: str) -> str:
    """The address that the limits count by. With IPv6, one subscriber has a whole network."""
    if ":" not in host:
        return host
    return str(ipaddress.ip_network((host.partition("%")[0], _IPV6_SUBSCRIBER_BITS), strict=False))


class Connection(asyncio.Protocol):
    """A socket that, unlike asyncio's streams, still delivers what had arrived before a reset."""

    _socket: asyncio.Transport
    _transport: asyncio.Transport  # the socket, or TLS over it

    def __init__(
        self, on_made: Callable[[Connection], None], tls: ssl.SSLContext | None, stall_s: float
    ) -> None:
        self.host, self.tls = "", tls
        self.stalled = False  # the kernel gave up on the peer
        self._on_made, self._stall_s = on_made, stall_s
        self._reader = asyncio.StreamReader(_READ_BYTES)
        self._ending = False
        self._gone = asyncio.Event()

    @property
    def unsent_bytes(self) -> int:
        return 0 if self._socket.is_closing() else self._transport.get_write_buffer_size()

    async def shake_hands(self, tls: ssl.SSLContext, delay_s: float, timeout_s: float) -> None:
        """Makes the TLS handshake, or raises OSError. Call it before anything else is awaited."""
        self._socket.pause_reading()
        await asyncio.sleep(delay_s)
        if self._ending or self._socket.is_closing():
            raise ConnectionAbortedError
        secured = await asyncio.get_running_loop().start_tls(
            self._socket, self, tls, server_side=True, ssl_handshake_timeout=timeout_s
        )
        self._transport = secured or self._socket

    async def read(self) -> bytes:
        """Returns the next bytes, or none once the peer has finished."""
        return await self._reader.read(_READ_BYTES)

    async def lasts(self, wait_s: float) -> bool:
        """Waits, and tells whether it is still open. Once it has stopped reading, asyncio misses a reset."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._gone.wait(), wait_s)
        if self._ending or self._socket.is_closing() or self._gone.is_set():
            return False
        return not self._socket.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def write(self, data: bytes) -> None:
        if not (self._ending or self._socket.is_closing()):
            self._transport.write(data)

    def end(self, linger_s: float = LINGER_S) -> None:
        """Ends after what has been written. A plain close, with input unread, might destroy that."""
        if self._ending or self._gone.is_set():
            return
        self._ending = True
        asyncio.get_running_loop().call_later(linger_s, self.close)
        if self._transport is self._socket:
            with suppress(OSError):
                self._socket.write_eof()
        elif not self._transport.is_closing():
            self._transport.close()

    async def say_and_end(self, answer: bytes, linger_s: float = LINGER_S) -> None:
        self.write(answer)
        self.end(linger_s)
        while await self.read():
            pass
        self._socket.close()
        await self._gone.wait()

    def close(self) -> None:
        """Closes at once, whatever is unsent."""
        if self._socket.get_write_buffer_size() or not self._socket.is_closing():
            self._socket.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = self._transport = cast(asyncio.Transport, transport)
        self._reader.set_transport(transport)
        if peer := transport.get_extra_info("peername"):
            self.host = peer[0]
            bound_socket(transport, self._stall_s)
            self._on_made(self)
        else:
            self.close()

    def data_received(self, data: bytes) -> None:
        self._reader.feed_data(data)

    def eof_received(self) -> bool:
        self._reader.feed_eof()
        return not self.tls  # a peer that has finished asking may still read the answer

    def connection_lost(self, exc: Exception | None) -> None:
        self.stalled = isinstance(exc, OSError) and exc.errno == errno.ETIMEDOUT
        self._reader.feed_eof()
        self._gone.set()
