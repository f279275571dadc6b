"""Mountpoints: each sends one stream to its clients."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable

from gnssd.caster.client import Client
from gnssd.formats.nmea import Gga
from gnssd.formats.ntrip.sourcetable import StreamEntry, check_mountpoint

_DRAIN_POLL_S = 0.005

REPEAT_S = 5  # RTKLIB and pygnssutils take 10 s of silence for a dead connection


class Mountpoint:
    """Sends the same bytes to every client. One that depends on the position overrides the hooks.

    `greeting` gives the bytes that each new client gets first, such as the latest station and ephemeris
    messages. `entry` may be replaced, under the same name, as more becomes known about the stream.
    """

    def __init__(self, entry: StreamEntry, greeting: Callable[[], bytes] | None = None) -> None:
        check_mountpoint(entry.mountpoint)
        self.name = entry.mountpoint
        self.entry = entry
        self.greeting = greeting
        self.clients: set[Client] = set()
        self.joins = self.bytes_sent = 0
        self._joined = asyncio.Event()

    def publish(self, data: bytes) -> None:
        """Sends to every client, and waits for none."""
        for client in self.clients:
            self.send(client, data)

    def send(self, client: Client, data: bytes) -> None:
        before = client.bytes_sent
        client.send(data)
        self.bytes_sent += client.bytes_sent - before

    async def drain(self) -> None:
        """Waits for the slowest client: for an owner that publishes faster than real time."""
        while any(client.is_behind for client in self.clients):  # noqa: ASYNC110
            await asyncio.sleep(_DRAIN_POLL_S)

    async def wait_for_clients(self, count: int = 1) -> None:
        while len(self.clients) < count:
            self._joined.clear()
            await self._joined.wait()

    def check(self, fix: Gga) -> None:
        """Raises a RefusalError if a client at this position cannot be served."""

    def join(self, client: Client) -> None:
        self.clients.add(client)
        self.joins += 1
        self._joined.set()
        if self.greeting:
            self.send(client, self.greeting())
        if client.fix:
            self.move(client, client.fix)

    def move(self, client: Client, fix: Gga) -> None:
        """The client has reported a position."""

    def leave(self, client: Client) -> None:
        self.clients.discard(client)


class PeriodicMountpoint(Mountpoint):
    """Repeats something that seldom changes, such as a map. `current` gives no bytes while it is withheld."""

    def __init__(self, entry: StreamEntry, current: Callable[[], bytes]) -> None:
        super().__init__(entry, greeting=current)
        self.latest = b""
        self._current = current
        self._sent_s = -math.inf

    def refresh(self) -> None:
        """Sends the frames if they are new or due again. Call it about once a second."""
        data, now_s = self._current(), time.monotonic()
        if data != self.latest or now_s - self._sent_s > REPEAT_S - 0.5:
            self.latest, self._sent_s = data, now_s
            self.publish(data)
