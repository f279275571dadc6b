"""An open connection to a socket or a serial port, with every failure as a LinkError."""

from __future__ import annotations

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import cast

from gnssd.core.errors import GnssdError

_READ_BYTES = 1 << 14
_WRITE_POLL_S = 0.02
_NEXT_ADDRESS_AFTER_S = 0.25  # RFC 8305: a dead IPv6 route must not hide a working IPv4 one


class LinkError(GnssdError):
    """The connection could not be made, or has ended."""


class HangUpError(LinkError):
    """The peer ended the connection."""


class RefusedError(LinkError):
    """The peer is there, but asking again soon will not help."""


class Link(asyncio.Protocol):
    """A connection that, unlike asyncio's streams, still delivers what came before a reset or unplugging."""

    def __init__(self, farewell: str) -> None:
        self._farewell = farewell
        self._reader = asyncio.StreamReader()
        self.transport: asyncio.Transport | None = None  # while it is open

    async def read(self) -> bytes:
        if data := await self._reader.read(_READ_BYTES):
            return data
        raise HangUpError(self._farewell)

    def send(self, data: bytes) -> None:
        """Sends a request or a position, unless the peer has not yet taken the last one."""
        transport = self.transport
        if transport and not transport.is_closing() and not transport.get_write_buffer_size():
            transport.write(data)

    async def send_in_turn(self, data: bytes) -> None:
        """Sends what must not be lost: waits until the peer has taken what went before."""
        while self.transport and self.transport.get_write_buffer_size():  # noqa: ASYNC110
            await asyncio.sleep(_WRITE_POLL_S)
        self.send(data)

    def close(self) -> None:
        if self.transport and not self.transport.is_closing():
            self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._reader.set_transport(transport)

    def data_received(self, data: bytes) -> None:
        self._reader.feed_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.transport = None
        self._reader.feed_eof()


def describe(error: OSError) -> str:
    """The cause alone, in words that stay the same from one attempt to the next."""
    if isinstance(error, ssl.SSLError):
        return str(getattr(error, "reason", None) or error).lower().replace("_", " ")
    if isinstance(error, socket.gaierror):
        return str(error.strerror).lower()
    if error.errno:
        return os.strerror(error.errno).lower()
    return str(error) or "the peer closed the connection"


async def load_tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """Runs `client_context` off the event loop."""
    try:
        return await asyncio.to_thread(client_context, ca_file)
    except OSError as error:
        name = ca_file and ca_file.name  # the status page shows this, so it has no path of the host
        raise LinkError(f"cannot read the certificates in {name}: {describe(error)}") from error


@asynccontextmanager
async def open_socket(
    host: str, port: int, timeout_s: float, tls: ssl.SSLContext | None = None
) -> AsyncIterator[Link]:
    link = Link("the peer closed the connection")
    try:
        async with asyncio.timeout(timeout_s):
            await asyncio.get_running_loop().create_connection(
                lambda: link, host, port, ssl=tls, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER_S
            )
    except TimeoutError as error:
        raise LinkError(f"cannot connect: no answer within {timeout_s:g} s") from error
    except ssl.SSLCertVerificationError as error:
        cause = f"the caster's certificate is not trusted ({error.verify_message})"
        raise RefusedError(f"{cause}: check the host name, or name its authority in ca_file") from error
    except ssl.SSLError as error:
        raise RefusedError(f"TLS failed ({describe(error)}): check that this port speaks TLS") from error
    except OSError as error:
        raise LinkError(f"cannot connect: {describe(error)}") from error
    except UnicodeError as error:
        raise RefusedError("cannot connect: the host name is not valid") from error
    try:
        yield link
    finally:
        link.close()


def client_context(ca_file: Path | None) -> ssl.SSLContext:
    """Makes a TLS context that trusts `ca_file` alone, or else the system's authorities. Blocks."""
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:
        # Python 3.13 demands extensions, such as key usage, that `openssl req -x509` does not write.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
