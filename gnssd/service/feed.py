"""One live input: its source on the event loop, and its decoder on the engine's thread."""

from __future__ import annotations

import asyncio
import math
import time as host
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gnssd.core.arrays import Vector
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime
from gnssd.export.raw import RawArchive
from gnssd.formats import raw
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.ingest.source import Source, SourceSettings
from gnssd.service.engine import Engine
from gnssd.service.outputs import Outputs
from gnssd.service.workers import ThreadWorker

_EPOCH_TIMEOUT_S = 2.0
_TRACK_GRACE_S = 10.0
_UNDATED_S = 120.0
_RESTART_S = 5.0
_JOB_BYTES = 1 << 14
_WAITING_JOBS = 16  # minutes of a station's data, for which the relay goes on while the engine does not


@dataclass(slots=True)
class _Piece:
    data: bytes
    unix_s: float  # when the last of it came
    after_gap: bool


class Feed:
    def __init__(self, name: str, settings: SourceSettings, engine: Engine, worker: ThreadWorker) -> None:
        self.name, self.settings = name, settings
        self.source = Source(
            name, settings, on_data=self._on_data, on_disconnect=self._on_gap, position=self._position
        )
        self.decoder = StreamDecoder(engine.products.leaps, engine.products.channels)
        self.listeners: list[Callable[[bytes], None]] = []  # get each read at once, on the event loop
        self.epoch_listeners: list[Callable[[Epoch], None]] = []  # on the engine's thread, after it
        self._engine, self._worker = engine, worker
        self.outputs = Outputs(name, engine.config, engine.workers)
        self._raw = self.outputs.open("raw", lambda folder: RawArchive(folder, name))
        self._after = raw.Break.START
        self._waiting: deque[_Piece] = deque()
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._heard_s = self._first_heard_s = math.inf
        self._interrupted = self._queued = False

    async def run(self) -> None:
        await asyncio.gather(self._receive(), self._hand_over())

    async def _receive(self) -> None:
        while True:
            try:
                await self.source.run()
            except Exception as error:
                self._engine.journal.note(self.name, Notice("internal_error", "a bug in the source"), error)
                await asyncio.sleep(_RESTART_S)

    async def _on_data(self, data: bytes) -> None:
        waiting = self._waiting
        if waiting and not self._interrupted and len(waiting[-1].data) + len(data) <= _JOB_BYTES:
            waiting[-1].data += data
            waiting[-1].unix_s = host.time()
        else:
            waiting.append(_Piece(data, host.time(), self._interrupted))
        self._interrupted, self._queued = False, True
        self._arrived.set()
        for listener in self.listeners:
            listener(data)
        # Any further backlog stays in the peer's buffers.
        while len(waiting) > _WAITING_JOBS:
            self._taken.clear()
            await self._taken.wait()

    async def _hand_over(self) -> None:
        """One job at a time, so that the inputs take turns."""
        while await self._arrived.wait():
            while self._waiting:
                self._taken.set()
                await self._worker.run(self.name, partial(self._decode, self._waiting.popleft()))
            self._queued = False
            self._arrived.clear()

    def _on_gap(self) -> None:
        self._interrupted = True

    def _position(self) -> Vector | None:
        station = self._engine.stations.get(self.name)
        return station.status.info.marker_m if station else None

    def _decode(self, piece: _Piece) -> None:
        if piece.after_gap:
            self.finish()
        if self._raw:
            self.outputs.write(
                partial(self._raw.add, raw.Piece(piece.data, int(piece.unix_s * 1e9), self._after))
            )
        self._after = raw.Break.NONE
        try:
            self._deliver(self.decoder.feed(piece.data, self._engine.products.leaps.from_unix(piece.unix_s)))
        finally:
            self._heard_s = host.monotonic()
            self._first_heard_s = min(self._first_heard_s, self._heard_s)

    def tick(self, network_time: GpsTime | None) -> None:
        """Does what no byte sets off."""
        now_s = host.monotonic()
        if self.decoder.time is None and (self.decoder.held_epochs or self.decoder.holds_corrections):
            if network_time:
                self.decoder.suggest_time(network_time)
            if now_s - self._first_heard_s > _UNDATED_S:
                text = "epochs are held: they disagree with the host's clock, and nothing has told their week"
                self._engine.journal.note(self.name, Notice("undated", text))
        # Data that waits its turn is no silence: closing the epoch now would cut it in two.
        if not self._queued and (silent_s := now_s - self._heard_s) > _EPOCH_TIMEOUT_S:
            self.finish()
            self._engine.pause(self.name, silent_s - _TRACK_GRACE_S)

    def take_waiting(self) -> bool:
        """For when `run` has ended: decodes the next piece that had not had its turn, if there is one."""
        if not self._waiting:
            return False
        self._worker.attempt(self.name, partial(self._decode, self._waiting.popleft()))
        return True

    def finish(self) -> None:
        """Takes an epoch whose last message has not come."""
        self._after |= raw.Break.GAP
        self._deliver(self.decoder.flush())

    def _deliver(self, records: list[Record]) -> None:
        for record in records:
            self._worker.attempt(self.name, partial(self._engine.take, self.name, record, self.decoder.time))
            if isinstance(record, Epoch):
                for listener in self.epoch_listeners:
                    self._worker.attempt(self.name, partial(listener, record))
