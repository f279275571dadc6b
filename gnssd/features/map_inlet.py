"""The daemon's way from the stations' TEC to the map."""

from __future__ import annotations

import asyncio
import math
import time as host
from functools import partial
from typing import TYPE_CHECKING

from gnssd.engine.feature import Feature
from gnssd.engine.outputs import NETWORK
from gnssd.estimate.tec import TecSample
from gnssd.pipeline.sample_order import SampleOrder

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine

PATIENCE_S = 5.0
_ROUND_S = 0.5


class MapInlet(Feature):
    """It must come first among the features, so as to close before the map is saved.

    `expect_all`, `offer` and `forget` are for the network's thread.
    """

    def __init__(self, engine: Engine, patience_s: float = PATIENCE_S) -> None:
        super().__init__(engine)
        engine.feeds_map = False
        self._order = SampleOrder(patience_s)
        self.expect_all()
        # The order goes by the clock of the arrivals, so that a backlog uses up nobody's patience.
        self._clock_offset_s = 0.0

    def take_tec(self, name: str, sample: TecSample) -> None:
        self.engine.workers.network.submit(NETWORK, partial(self.offer, name, sample, host.monotonic()))

    def remove_station(self, name: str) -> None:
        self.engine.workers.network.submit(NETWORK, partial(self.forget, name))

    def expect_all(self) -> None:
        self._order.expect(
            name for name, each in self.engine.config.stations.items() if each.role == "reference"
        )

    def offer(self, name: str, sample: TecSample, arrived_s: float) -> None:
        self._order.add(name, sample, arrived_s)
        self._release(arrived_s)
        self._clock_offset_s = arrived_s - host.monotonic()

    def forget(self, name: str) -> None:
        self._order.forget(name)

    async def run(self) -> None:
        network = self.engine.workers.network
        while True:
            await asyncio.sleep(_ROUND_S)
            if len(self._order) and not network.backlog:
                network.submit(NETWORK, lambda: self._release(host.monotonic() + self._clock_offset_s))

    def close(self) -> None:
        """The network's thread has ended by now."""
        self._release(math.inf)

    def _release(self, now_s: float) -> None:
        for name, sample in self._order.due(now_s):
            self.engine.workers.network.attempt(NETWORK, partial(self.engine.take_tec, name, sample))
