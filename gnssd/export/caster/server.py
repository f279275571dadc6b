"""The listening socket: admits connections, reads their requests, and hands them to mountpoints."""

from __future__ import annotations

import asyncio
import logging
import socket
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from email.utils import formatdate
from http import HTTPStatus

from gnssd.core.errors import FormatError
from gnssd.export.caster.client import LINGER_S, Client, hang_up
from gnssd.export.caster.mountpoint import Mountpoint
from gnssd.formats.ntrip import reply
from gnssd.formats.ntrip.head import HeadTooLongError, Version
from gnssd.formats.ntrip.request import Request, split_request
from gnssd.formats.ntrip.sourcetable import format_sourcetable

log = logging.getLogger(__name__)

_READ_BYTES = 4096
# Left alone, the kernel would queue megabytes, or an hour of corrections, for a client that has stalled.
_SOCKET_BUFFER_BYTES = 1 << 16
# So many connections beyond the limit are told why they are refused; any more are just closed.
_OVERFLOW_CONNECTIONS = 64
_LISTEN_BACKLOG = 1024


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    request_s: float = 10.0
    connections: int = 4096
    connections_per_host: int = 512
    backlog_bytes: int = 1 << 18  # unsent to one client


class _RefusedError(Exception):
    def __init__(self, kind: str, answer: bytes) -> None:
        self.kind, self.answer = kind, answer


def _refusal(kind: str, status: HTTPStatus, reason: str, version: Version = 1) -> _RefusedError:
    return _RefusedError(kind, reply.format_refusal(version, _date(), status, reason))


def _date() -> str:
    return formatdate(usegmt=True)


class Caster:
    def __init__(self, limits: Limits | None = None) -> None:
        self.limits = limits or Limits()
        self.mountpoints: dict[str, Mountpoint] = {}
        self.turned_away: Counter[str] = Counter()  # connections refused or dropped, by cause
        self._server: asyncio.Server | None = None
        self._connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._per_host: Counter[str] = Counter()

    def add(self, mountpoint: Mountpoint) -> None:
        if mountpoint.name in self.mountpoints:
            raise ValueError(f'there is a mountpoint "{mountpoint.name}" already')
        self.mountpoints[mountpoint.name] = mountpoint

    def remove(self, name: str) -> None:
        """Withdraws a mountpoint, and ends its clients' streams."""
        for client in self.mountpoints.pop(name).clients:
            client.close()

    async def start(self, host: str, port: int) -> int:
        """Listens, and returns the port. Raises OSError if the address cannot be had."""
        self._server = await asyncio.start_server(
            self._accept, host, port, limit=_READ_BYTES, backlog=_LISTEN_BACKLOG
        )
        return int(self._server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        """Stops listening, and gives the clients a moment to take what has been published."""
        if self._server:
            self._server.close()
            self._server = None
        for mountpoint in self.mountpoints.values():
            for client in mountpoint.clients:
                client.close()
        for writer in self._connections.values():
            writer.close()
        if self._connections:
            await asyncio.wait(self._connections, timeout=LINGER_S)
        for writer in self._connections.values():
            hang_up(writer)
        await asyncio.gather(*self._connections)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")
        if self._server is None or peer is None:
            writer.close()
        elif len(self._connections) >= self.limits.connections + _OVERFLOW_CONNECTIONS:
            self._count("too_many_connections", peer[0])
            writer.close()
        else:
            task = asyncio.create_task(self._serve(reader, writer, peer[0]))
            self._connections[task] = writer
            task.add_done_callback(self._connections.pop)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str) -> None:
        try:
            with suppress(OSError, asyncio.IncompleteReadError):  # the peer has gone
                try:
                    await self._admit(reader, writer, host)
                except _RefusedError as refusal:
                    self._count(refusal.kind, host)
                    await _say_and_end(reader, writer, refusal.answer, LINGER_S)
        except Exception:
            log.exception("caster: serving %s failed", host)
        finally:
            hang_up(writer)

    async def _admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str) -> None:
        limits = self.limits
        if self._per_host.total() >= limits.connections:
            raise _refusal("too_many_connections", HTTPStatus.SERVICE_UNAVAILABLE, "The caster is full")
        if self._per_host[host] >= limits.connections_per_host:
            reason = f"At most {limits.connections_per_host} connections from one address"
            raise _refusal("too_many_from_host", HTTPStatus.TOO_MANY_REQUESTS, reason)
        self._per_host[host] += 1
        try:
            request, rest = await self._read_request(reader)
            if mountpoint := self._route(request):
                client = Client(writer, host, request, limits.backlog_bytes)
                client.receive(rest)
                await self._stream(reader, writer, mountpoint, client)
            else:
                await _say_and_end(reader, writer, self._table_reply(request), limits.request_s)
        finally:
            self._per_host[host] -= 1
            if not self._per_host[host]:
                del self._per_host[host]

    async def _read_request(self, reader: asyncio.StreamReader) -> tuple[Request, bytes]:
        received = b""
        try:
            async with asyncio.timeout(self.limits.request_s):
                while (parts := split_request(received)) is None:
                    if not (data := await reader.read(_READ_BYTES)):
                        raise asyncio.IncompleteReadError(received, None)
                    received += data
        except TimeoutError:
            reason = f"No complete request within {self.limits.request_s:g} s"
            raise _refusal("slow_request", HTTPStatus.REQUEST_TIMEOUT, reason) from None
        except HeadTooLongError as error:
            raise _refusal("long_request", HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, error.cause) from None
        except FormatError as error:
            raise _refusal("bad_request", HTTPStatus.BAD_REQUEST, error.cause) from None
        return parts

    def _route(self, request: Request) -> Mountpoint | None:
        """The mountpoint that the request may take, or None if it asks for the source table."""
        if request.method == "SOURCE":
            raise _RefusedError("bad_method", reply.format_source_refusal("This caster takes no uploads"))
        if request.method != "GET":
            raise _refusal("bad_method", HTTPStatus.NOT_IMPLEMENTED, "Only GET is served", request.version)
        if not request.mountpoint or request.mountpoint in self.mountpoints:
            return self.mountpoints.get(request.mountpoint)
        if request.version == 1 and request.is_from_ntrip_program:
            raise _RefusedError("unknown_mountpoint", self._table_reply(request))
        raise _refusal("unknown_mountpoint", HTTPStatus.NOT_FOUND, "No such mountpoint", request.version)

    def _table_reply(self, request: Request) -> bytes:
        table = format_sourcetable(mountpoint.entry for mountpoint in self.mountpoints.values())
        plain_http = not request.is_from_ntrip_program
        return reply.format_table_reply(request.version, _date(), table, plain_http=plain_http)

    async def _stream(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        mountpoint: Mountpoint,
        client: Client,
    ) -> None:
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER_BYTES)
        # Without this, a client that vanishes from a quiet mountpoint would keep its place for ever.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        writer.write(reply.format_stream_reply(client.request.version, _date()))
        mountpoint.join(client)
        log.debug("caster: %s (%s) takes %s", client.host, client.request.agent, mountpoint.name)
        try:
            while data := await reader.read(_READ_BYTES):
                client.receive(data)
        finally:
            mountpoint.leave(client)
            if client.too_slow:
                self._count("too_slow", client.host)

    def _count(self, kind: str, host: str) -> None:
        # Anybody can cause these, so only the first of a kind reaches the journal.
        level = logging.DEBUG if self.turned_away[kind] else logging.INFO
        log.log(level, "caster: turned %s away: %s", host, kind.replace("_", " "))
        self.turned_away[kind] += 1


async def _say_and_end(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, answer: bytes, timeout_s: float
) -> None:
    """Closing with input unread would reset the connection, and the peer might lose the answer."""
    if writer.is_closing():
        return
    writer.write(answer)
    writer.write_eof()
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while await reader.read(_READ_BYTES):
                pass
            writer.close()
            await writer.wait_closed()
