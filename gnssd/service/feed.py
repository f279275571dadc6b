"""One live input: its source on the event loop, and its decoder on the engine's thread."""

from __future__ import annotations

import asyncio
import math
import threading
import time as host
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from gnssd.core.arrays import Vector
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.engine.intake import Arrival
from gnssd.engine.outputs import Outputs
from gnssd.export.raw import RawArchive
from gnssd.formats import raw
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.formats.stream.foreign import foreign_format
from gnssd.ingest.source import Source, SourceSettings
from gnssd.runtime.workers import ThreadWorker

# These limits are our choice.
_EPOCH_TIMEOUT_S = 2.0
_TRACK_GRACE_S = 10.0
_UNDATED_S = 120.0
_LONGEST_TICK_S = 3.0
_JOB_BYTES = _BEGINNING_BYTES = 1 << 14
_WAITING_JOBS = 16  # minutes of a station's data, for which the relay goes on while the engine does not


@dataclass(slots=True)
class _Piece:
    data: bytes
    unix_s: float  # when the last of it came
    after_gap: bool
    arrival: Arrival


class Feed:
    def __init__(self, name: str, settings: SourceSettings, engine: Engine, worker: ThreadWorker) -> None:
        self.name, self.settings = name, settings
        self.source = Source(
            name, settings, on_data=self._on_data, on_disconnect=self._on_gap, position=self._position
        )
        self.decoder = StreamDecoder(*engine.products.tables(name))
        self.listeners: list[Callable[[bytes], None]] = []  # get each read at once, on the event loop
        self.epoch_listeners: list[Callable[[Epoch], None]] = []  # on the engine's thread, after it
        self._engine, self._worker = engine, worker
        self.outputs = Outputs(name, engine.config, engine.workers)
        self._raw = self.outputs.open("raw", lambda folder: RawArchive(folder, name))
        self._after = raw.Break.START
        self._beginning: bytes | None = b""
        self._waiting: deque[_Piece] = deque()
        self._room: Future[None] | None = None  # for which the source waits
        self._lock = threading.Lock()  # of the pieces, and of whether a job for them is queued
        self._heard_s = self._first_heard_s = self._ticked_s = math.inf
        self._interrupted = self._queued = False

    async def run(self) -> None:
        await self.source.run()

    async def _on_data(self, data: bytes) -> None:
        waiting, now_s = self._waiting, host.monotonic()
        with self._lock:
            if (
                waiting
                and not self._interrupted
                and len((last := waiting[-1]).data) + len(data) <= _JOB_BYTES
            ):
                last.data, last.unix_s = last.data + data, host.time()
                last.arrival = Arrival(last.arrival.first_s, now_s)
            else:
                waiting.append(_Piece(data, host.time(), self._interrupted, Arrival(now_s, now_s)))
            was_queued, self._interrupted, self._queued = self._queued, False, True
            room = self._room = Future() if len(waiting) > _WAITING_JOBS else None
            if room:
                room.set_running_or_notify_cancel()
        if not was_queued:
            self._worker.submit(self.name, self._take_turn)
        for listener in self.listeners:
            listener(data)
        if room:  # any further backlog stays in the peer's buffers
            await asyncio.wrap_future(room)

    def _take_turn(self) -> None:
        """One piece at a time, so that the inputs take turns."""
        self._decode_next()
        with self._lock:
            self._queued = more = bool(self._waiting)
        if more:
            self._worker.submit(self.name, self._take_turn)

    def _decode_next(self) -> bool:
        with self._lock:
            if not self._waiting:
                return False
            piece, room, self._room = self._waiting.popleft(), self._room, None
        if room:
            room.set_result(None)
        self._worker.attempt(self.name, partial(self._decode, piece))
        return True

    def _on_gap(self) -> None:
        self._interrupted = True

    def _position(self) -> Vector | None:
        station = self._engine.stations.get(self.name)
        return station.status.info.marker_m if station else None

    def _decode(self, piece: _Piece) -> None:
        if piece.after_gap:
            self._close_epoch(piece.unix_s)
        if self._raw:
            stored = raw.Piece(piece.data, int(piece.unix_s * 1e9), self._after)
            self.outputs.write(partial(self._raw.add, stored), partial(self._raw.note_loss, stored))
        self._after = raw.Break.NONE
        self._name_format(piece.data)
        try:
            now = self._engine.products.leaps.from_unix(piece.unix_s)
            self._deliver(self.decoder.feed(piece.data, now), piece.arrival)
        finally:
            self._heard_s = host.monotonic()
            self._first_heard_s = min(self._first_heard_s, self._heard_s)

    def _name_format(self, data: bytes) -> None:
        """Says what a stream is, if its beginning gives no epoch."""
        if self._beginning is not None:
            self._beginning += data
            if len(self._beginning) >= _BEGINNING_BYTES:
                if self.decoder.epoch_format is None and (text := foreign_format(self._beginning)):
                    self._engine.journal.note(self.name, Notice("foreign_format", f"it sends {text}"))
                self._beginning = None

    def tick(self, network_time: GpsTime | None) -> None:
        """Does the work that is due by time, whether or not bytes have come."""
        now_s = host.monotonic()
        if (paused_s := now_s - self._ticked_s - _LONGEST_TICK_S) > 0:
            # The daemon was held up, and what the station has sent meanwhile may not be read yet.
            self._heard_s += min(paused_s + _LONGEST_TICK_S, max(now_s - self._heard_s, 0))
        self._ticked_s = now_s
        for kind, text in self.source.faults().items():
            self._engine.journal.judge(self.name, kind, text)
        if self.decoder.time is None and (self.decoder.held_epochs or self.decoder.holds_corrections):
            if network_time:
                self.decoder.suggest_time(network_time)
            if now_s - self._first_heard_s > _UNDATED_S:
                text = "epochs are held: they disagree with the host's clock, and nothing has told their week"
                self._engine.journal.note(self.name, Notice("undated", text))
        # Data that waits its turn is no silence: closing the epoch now would cut it in two.
        if not self._queued and (silent_s := now_s - self._heard_s) > _EPOCH_TIMEOUT_S:
            self._close_epoch(host.time())
            self._engine.pause(self.name, silent_s - _TRACK_GRACE_S)

    def take_waiting(self) -> bool:
        """Decodes the next waiting piece, if there is one. For when `run` has ended."""
        return self._decode_next()

    def finish(self) -> None:
        """Takes all that the decoder still holds, once the input has ended."""
        self._take_rest(self.decoder.finish())

    def _close_epoch(self, unix_s: float) -> None:
        """Takes an epoch whose last message has not come."""
        self._take_rest(
            self.decoder.flush() + self.decoder.wait(self._engine.products.leaps.from_unix(unix_s))
        )

    def _take_rest(self, records: list[Record]) -> None:
        self._after |= raw.Break.GAP
        self._deliver(records, None)
        self._engine.intake.drain()

    def _deliver(self, records: list[Record], arrival: Arrival | None) -> None:
        self._engine.intake.add(self.name, records, self.decoder.time, arrival, self.epoch_listeners)
