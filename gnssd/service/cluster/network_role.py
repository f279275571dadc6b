"""A network node: the workers' messages come in, and the map goes out.

Every network node makes the map, so that one which stands by can take over at once. The active one publishes.
"""

from __future__ import annotations

import asyncio
import time as host
from collections.abc import Callable, Iterable
from functools import partial

from nats.aio.msg import Msg

from gnssd.core.time import HOUR_S
from gnssd.engine.feature import Feature
from gnssd.engine.outputs import NETWORK
from gnssd.estimate.tec import TecSample
from gnssd.features.ionosphere_map import IonosphereMap
from gnssd.formats.envelope import split
from gnssd.pipeline.cluster.messages import MapMessage, TecMessage, decode_navigation, decode_tec, encode_map
from gnssd.pipeline.network import STEP_S, NetworkResult
from gnssd.runtime.workers import ThreadWorker
from gnssd.service.cluster.broker import INPUTS, MAPS, Broker
from gnssd.service.cluster.context import CLUSTER, Context

TEC_SUBJECT = f"{INPUTS}.tec"
SAME_RUN_S = 12 * HOUR_S  # data from further back is of another date, and not merely late

_CLOCK_SLACK_S = 600  # between the broker's clock and the data's
_BATCH = 500
_POLL_S = 0.1


class NetworkRole(Feature):
    """`samples` has each station's latest, for any thread."""

    def __init__(self, context: Context, inlet: IonosphereMap, is_active: Callable[[], bool]) -> None:
        super().__init__(context.engine.context)
        self.samples: dict[str, TecSample] = {}
        self.received = self.published = 0
        self._cluster, self._map, self._is_active = context, inlet, is_active
        self._pipeline, self._resumed = inlet.pipeline, inlet.state.found_time
        self._since_unix_s = None
        if self._resumed:
            now_s = host.time()
            ago_s = max(self.context.products.leaps.from_unix(now_s) - self._resumed, 0)
            self._since_unix_s = now_s - ago_s - _CLOCK_SLACK_S
        self._queue: asyncio.Queue[Msg] = asyncio.Queue(_BATCH)
        self._with_broker = 0
        self._pipeline.terms = {}
        self._latest: MapMessage | None = None

    @property
    def backlog(self) -> int:
        """Messages that it has yet to take."""
        return self._with_broker + self._queue.qsize()

    @property
    def is_catching_up(self) -> bool:
        return self.backlog > max(len(self.context.config.stations), _BATCH)

    async def forget(self, names: Iterable[str]) -> None:
        for name in names:
            await self._on_network_thread(partial(self._map.forget, name))

    async def serve(self, broker: Broker) -> None:
        await self._on_network_thread(self._map.expect_all)
        await broker.follow(f"{INPUTS}.>", self._receive, self._since_unix_s)
        sent = None
        while True:
            if self._is_active() and (latest := self._latest) and latest is not sent:
                pieces = await asyncio.to_thread(lambda m: split(encode_map(m), broker.largest_bytes), latest)
                for index, piece in enumerate(pieces):
                    await broker.store(f"{MAPS}.{index}", piece)
                sent, self.published = latest, self.published + 1
            await asyncio.sleep(_POLL_S)

    async def run(self) -> None:
        while True:
            batch = [await self._queue.get()]
            batch += [self._queue.get_nowait() for _ in range(self._queue.qsize())]
            if others := [message for message in batch if not message.subject.endswith(TEC_SUBJECT)]:
                await self._cluster.worker.run(CLUSTER, partial(self._archive, others))
            if samples := [message for message in batch if message.subject.endswith(TEC_SUBJECT)]:
                await self._on_network_thread(partial(self._take_samples, samples))
            self.received += len(batch)

    def take_map(self, result: NetworkResult) -> None:
        self._latest = MapMessage(result, self.context.products.calibrations, dict(self._terms))

    async def _receive(self, message: Msg) -> None:
        await self._queue.put(message)
        # By time and not by number, since a broker that has lost its store counts afresh.
        self._since_unix_s, self._with_broker = _stored_s(message), message.metadata.num_pending

    async def _on_network_thread(self, job: Callable[[], None]) -> None:
        worker = self.context.workers.network
        assert isinstance(worker, ThreadWorker)
        await worker.run(NETWORK, job)

    def _archive(self, messages: list[Msg]) -> None:
        for each in messages:
            if message := self._cluster.read(each.subject, decode_navigation, each.data):
                job = partial(self._cluster.engine.take_relayed, CLUSTER, message.record, message.time)
                self._cluster.worker.attempt(CLUSTER, job)

    def _take_samples(self, messages: list[Msg]) -> None:
        samples = dict(self.samples)
        for each in messages:
            if not (message := self._cluster.read(each.subject, decode_tec, each.data)):
                continue
            name, term, sample = message
            self._map.restore(sample.time, patient=True)
            if self._admits(message, samples.get(name)):
                if self._terms.get(name, term) != term:
                    self._map.forget(name)
                self._terms[name], samples[name] = term, sample
                self._map.offer(name, sample, _stored_s(each))
        self.samples = samples

    def _admits(self, message: TecMessage, last: TecSample | None) -> bool:
        time, is_newer = message.sample.time, message.term > self._terms.get(message.station, 0)
        if self._resumed and 0 <= self._resumed - time < SAME_RUN_S:
            return False  # the saved state has it
        # Sent again, or by a worker that went on alone after the station had moved.
        if last and not is_newer and 0 <= last.time - time < SAME_RUN_S:
            return False
        if self._pipeline.time and 2 * STEP_S <= self._pipeline.time - time < SAME_RUN_S:
            self._cluster.lose("late")
            return False
        return True

    @property
    def _terms(self) -> dict[str, int]:
        assert self._pipeline.terms is not None
        return self._pipeline.terms


def _stored_s(message: Msg) -> float:
    return message.metadata.timestamp.timestamp()
