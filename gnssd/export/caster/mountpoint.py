"""A stream, and the clients that take it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from gnssd.export.caster.client import Client
from gnssd.formats.ntrip.chunks import format_chunk
from gnssd.formats.ntrip.sourcetable import StreamEntry, check_mountpoint


class Mountpoint:
    """Use it from the event loop's thread only.

    `greeting` gives the bytes that each new client gets first, such as the latest station and ephemeris
    messages. `entry` may be replaced, under the same name, as more becomes known about the stream.
    """

    def __init__(self, entry: StreamEntry, greeting: Callable[[], bytes] | None = None) -> None:
        check_mountpoint(entry.mountpoint)
        self.name = entry.mountpoint
        self.entry = entry
        self.greeting = greeting
        self.clients: set[Client] = set()
        self._joined = asyncio.Event()

    def publish(self, data: bytes) -> None:
        """Sends to every client, and waits for none."""
        if data and self.clients:
            chunk = format_chunk(data)
            for client in self.clients:
                client.send(data, chunk)

    async def drain(self) -> None:
        """Waits for the slowest client: for an owner that publishes faster than real time."""
        for client in list(self.clients):
            await client.drain()

    async def wait_for_clients(self, count: int = 1) -> None:
        while len(self.clients) < count:
            self._joined.clear()
            await self._joined.wait()

    def join(self, client: Client) -> None:
        if self.greeting and (data := self.greeting()):
            client.send(data, format_chunk(data))
        self.clients.add(client)
        self._joined.set()

    def leave(self, client: Client) -> None:
        self.clients.discard(client)
