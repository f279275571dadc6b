"""Serves a granted NTRIP request: a stream going out, or an upload coming in."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Protocol

from gnssd.caster.access import User
from gnssd.caster.client import Client, Rover
from gnssd.caster.connection import Connection
from gnssd.caster.limits import Limits, RefusalError
from gnssd.caster.mountpoint import Mountpoint
from gnssd.formats.ntrip.chunks import Dechunker
from gnssd.formats.ntrip.messages import Request, format_stream_reply, format_upload_reply

log = logging.getLogger(__name__)

# Enough for a rover that sends all its NMEA at 20 Hz. One that sends more just waits.
_HEARD_BYTES_PER_S = 1 << 16
_PAUSE_S = 0.5  # after which a sentence counts as ended
_ASKING_S = 2.0  # a later close means that the client has left
_PROBE_S = 0.1
_LONGEST_GAP_S = 120.0  # in the stream to a client that has closed its half


class Inlet(Protocol):
    @property
    def takes_upload(self) -> bool:
        """Whether it can take an upload: false while it has one."""

    async def take_upload(self, read: Callable[[], Awaitable[bytes]], peer: str) -> None:
        """Returns when the upload is over. `read` gives no bytes at its end."""


class Session:
    def __init__(self, connection: Connection, request: Request, user: User | None, limits: Limits) -> None:
        self.connection, self.request, self.user = connection, request, user
        self.client: Client | None = None
        self.may_have_left = False  # it has closed its half of the connection, or all of it
        self._limits = limits
        self._began_s = time.monotonic()

    def rover(self) -> Rover | None:
        if (client := self.client) is None:
            return None
        return Rover(
            mountpoint=self.request.mountpoint,
            host=self.connection.host,
            user=self.user.name if self.user else None,
            agent=self.request.agent,
            version=self.request.version,
            tls=self.connection.tls is not None,
            connected_s=time.monotonic() - self._began_s,
            bytes_sent=client.bytes_sent,
            fix=client.fix,
            base=client.base,
        )

    async def stream(self, mountpoint: Mountpoint, rest: bytes) -> str | None:
        """Streams until the client has gone. Returns the kind of cause if the client was dropped."""
        connection, request = self.connection, self.request
        client = Client(connection, self._limits.backlog_bytes, chunked=request.takes_chunks)
        client.receive(request.sentences)
        client.receive(rest)
        if client.fix:
            mountpoint.check(client.fix)
        connection.write(format_stream_reply(request))
        log.debug("caster: %s (%s) takes %s", connection.host, request.agent, mountpoint.name)
        self.client = client
        patience = asyncio.get_running_loop().call_later(self._limits.position_s, _insist, mountpoint, client)
        try:
            mountpoint.join(client)
            await self._hear(mountpoint, client)
            await self._outlast_half_close(client)
        finally:
            patience.cancel()
            mountpoint.leave(client)
        if client.dropped:
            return client.dropped[0]
        return "too_slow" if connection.stalled else None

    async def _hear(self, mountpoint: Mountpoint, client: Client) -> None:
        """Reads what the client sends, until it sends no more."""
        data: bytes | None = None
        paused = False
        while data != b"":
            data = None
            with suppress(TimeoutError):
                async with asyncio.timeout(_PAUSE_S if client.is_in_sentence and not paused else None):
                    data = await self.connection.read()
            paused = not data
            if (client.receive(data) if data else client.receive_pause()) and client.fix:
                mountpoint.move(client, client.fix)
            await asyncio.sleep(len(data or b"") / _HEARD_BYTES_PER_S)

    async def _outlast_half_close(self, client: Client) -> None:
        """Some clients close their half once they have asked. Only sending tells them from those who left."""
        if time.monotonic() - self._began_s > _ASKING_S:
            return
        self.may_have_left, sent = True, client.bytes_sent
        until_s = time.monotonic() + self._limits.half_closed_s
        while time.monotonic() < until_s and await self.connection.lasts(_PROBE_S):
            if client.bytes_sent != sent:
                sent, until_s = client.bytes_sent, time.monotonic() + _LONGEST_GAP_S

    async def upload(self, inlet: Inlet, rest: bytes) -> None:
        if not inlet.takes_upload:
            raise RefusalError("mountpoint_taken", HTTPStatus.CONFLICT, "This station is uploading already")
        self.connection.write(format_upload_reply(self.request.version))
        chunked = "chunked" in self.request.headers.get("transfer-encoding", "").lower()
        body = _Body(self.connection, rest, chunked)
        await inlet.take_upload(body.read, self.connection.host)


def _insist(mountpoint: Mountpoint, client: Client) -> None:
    if mountpoint.entry.needs_gga and client.fix is None:
        client.dismiss("no_position", f"{mountpoint.name} needs the rover's position: send a GGA with a fix")


class _Body:
    def __init__(self, connection: Connection, first: bytes, chunked: bool) -> None:
        self._connection, self._first = connection, first
        self._dechunker = Dechunker() if chunked else None

    async def read(self) -> bytes:
        dechunker = self._dechunker
        while not (dechunker and dechunker.ended):
            data, self._first = self._first or await self._connection.read(), b""
            if not (data and dechunker):
                return data
            if payload := dechunker.feed(data):
                return payload
        return b""
