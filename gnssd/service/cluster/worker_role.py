"""A worker: its stations' TEC goes out, and the network's map comes back."""

from __future__ import annotations

import asyncio
import time as host
from functools import partial

from nats.aio.msg import Msg

from gnssd.config.settings import ionosphere_model
from gnssd.core.time import Sampler
from gnssd.engine.feature import Feature
from gnssd.engine.outputs import NETWORK
from gnssd.estimate.tec import TecSample
from gnssd.formats.envelope import Joiner
from gnssd.pipeline.cluster.messages import MapMessage, TecMessage, decode_map, encode_tec
from gnssd.service.cluster.broker import MAPS, Broker
from gnssd.service.cluster.context import CLUSTER, Context
from gnssd.service.cluster.network_role import SAME_RUN_S, TEC_SUBJECT
from gnssd.service.cluster.outbox import Outbox

_SAMPLE_S = 30  # the map uses no more


class WorkerRole(Feature):
    def __init__(self, context: Context, outbox: Outbox) -> None:
        super().__init__(context.engine.context)
        self._cluster, self._outbox = context, outbox
        self._terms: dict[str, tuple[int, Sampler]] = {}
        self._decode = partial(decode_map, model=ionosphere_model(self.context.config.ionosphere))

    def add_station(self, name: str) -> None:
        self._terms[name] = host.time_ns(), Sampler(_SAMPLE_S)
        products = self.context.products
        products.calibrations = {
            other: each for other, each in products.calibrations.items() if other != name
        }

    def remove_station(self, name: str) -> None:
        del self._terms[name]

    def take_tec(self, name: str, sample: TecSample) -> None:
        term, sampler = self._terms[name]
        if len(sample) and (
            self.context.config.output.tec_interval_s == _SAMPLE_S or sampler.accepts(sample.time)
        ):
            data = encode_tec(TecMessage(name, term, sample))
            self._outbox.put(TEC_SUBJECT, data, f"{name} {term} {sample.time.ns}")

    async def serve(self, broker: Broker) -> None:
        await broker.follow(f"{MAPS}.*", partial(self._receive, Joiner()))

    async def _receive(self, joiner: Joiner, piece: Msg) -> None:
        read = partial(self._cluster.read, piece.subject)
        if data := self._cluster.read(piece.subject, joiner.add, piece.data):
            message = await asyncio.to_thread(lambda: read(self._decode, data))
            if message:
                await self._cluster.worker.run(CLUSTER, partial(self._adopt, message))

    def _adopt(self, message: MapMessage) -> None:
        products, result = self.context.products, message.result
        # A network node that catches up makes maps which have been here already.
        if products.field and 0 <= products.field.time - result.field.time < SAME_RUN_S:
            return
        products.field, products.refit = result.field, result.klobuchar or products.refit
        products.calibrations = {
            name: message.calibrations[name]
            for name, (term, _) in self._terms.items()
            if name in message.calibrations and message.terms.get(name) == term
        }
        self.context.workers.network.submit(NETWORK, partial(self.context.publish_map, result))
