"""Messages on their way to the stream. They wait here while the broker is away."""

from __future__ import annotations

import asyncio
import threading
from collections import deque
from typing import NamedTuple

from gnssd.service.cluster.broker import Broker
from gnssd.service.cluster.context import Context

_BATCH = 100
_POLL_S = 0.05


class _Message(NamedTuple):
    subject: str
    data: bytes
    key: str  # by which the broker knows one that is sent again


class Outbox:
    """Queues messages for the broker, and drops the oldest when full. `put` is for any thread."""

    def __init__(self, context: Context) -> None:
        self.size_bytes = self.sent = 0
        self._context = context
        self._waiting: deque[_Message] = deque()
        self._unconfirmed: list[_Message] = []
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._unconfirmed)

    def put(self, subject: str, data: bytes, key: str) -> None:
        with self._lock:
            self._waiting.append(_Message(subject, data, key))
            self.size_bytes += len(data)
            while self.size_bytes > self._context.config.buffer_mb * 1e6:
                self.size_bytes -= len(self._waiting.popleft().data)
                self._context.lose("buffer_full")
                self._context.note(
                    "buffer_full", "the oldest unsent messages are dropped: the map will lack them"
                )

    async def send(self, broker: Broker) -> None:
        while True:
            with self._lock:
                while self._waiting and len(self._unconfirmed) < _BATCH:
                    self._unconfirmed.append(message := self._waiting.popleft())
                    self.size_bytes -= len(message.data)
            if self._unconfirmed:
                await asyncio.gather(*(broker.store(*message) for message in self._unconfirmed))
                self.sent, self._unconfirmed = self.sent + len(self._unconfirmed), []
            else:
                await asyncio.sleep(_POLL_S)

    async def drain(self) -> None:
        while len(self):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
