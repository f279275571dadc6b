"""Joins a station's feed to its mountpoint."""

from __future__ import annotations

import asyncio
from contextlib import suppress

from gnssd.caster.relay import Relay
from gnssd.core.epoch import Epoch
from gnssd.engine.engine import Engine
from gnssd.formats.rtcm.framer import RTCM
from gnssd.pipeline.conversion import Conversion
from gnssd.service.feed import Feed


class Converter:
    """RTCM is relayed as it comes. Epochs in a maker's format are encoded on the engine's thread."""

    def __init__(self, feed: Feed, relay: Relay, engine: Engine) -> None:
        self.feed, self._relay, self._engine = feed, relay, engine
        self._conversion: Conversion | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        feed.listeners.append(self._take_bytes)
        feed.epoch_listeners.append(self._take_epoch)

    def _take_bytes(self, data: bytes) -> None:
        self._loop = asyncio.get_running_loop()
        self._relay.take(data, self.feed.decoder.epoch_format)

    def _take_epoch(self, epoch: Epoch) -> None:
        station = self._engine.stations.get(self.feed.name)
        if self.feed.decoder.epoch_format == RTCM.name:
            self._conversion = None
        # The engine leaves out an epoch that it has had.
        elif self._loop and station and station.status.epoch is epoch:
            station_id = self._relay.station_id or 0
            if not self._conversion or self._conversion.station_id != station_id:
                self._conversion = Conversion(self._engine.products, station_id)
            frames = self._conversion.convert(epoch, station.pipeline)
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._relay.take_converted, frames, self._conversion.greeting)
