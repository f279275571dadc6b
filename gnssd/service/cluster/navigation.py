"""Ephemerides and broadcast Klobuchar sets: what any node's streams bring, all nodes get."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from nats.aio.msg import Msg

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.records import Record
from gnssd.models.broadcast import is_plausible
from gnssd.pipeline.messages import NavigationMessage, decode_navigation, encode_navigation, navigation_key
from gnssd.service.cluster.broker import INPUTS, Broker
from gnssd.service.cluster.context import CLUSTER, Context
from gnssd.service.cluster.outbox import Outbox
from gnssd.service.features.base import Feature
from gnssd.service.feed import Feed

SUBJECT = f"{INPUTS}.navigation"
_MOST_KNOWN = 20_000  # more than a day of all systems


class Navigation(Feature):
    def __init__(self, context: Context, outbox: Outbox, feeds: Mapping[str, Feed]) -> None:
        super().__init__(context.engine)
        self._context, self._outbox, self._feeds = context, outbox, feeds
        self._known: dict[Ephemeris | KlobucharSet, None] = {}  # the oldest first

    def take_record(self, name: str, record: Record) -> None:
        if not isinstance(record, Ephemeris | KlobucharSet):
            return
        time = self._feeds[name].decoder.time if name in self._feeds else None
        if (name == CLUSTER or time) and self._is_new(record) and time:
            data = encode_navigation(NavigationMessage(time, record))
            self._outbox.put(SUBJECT, data, navigation_key(record))

    async def serve(self, broker: Broker) -> None:
        await broker.follow(SUBJECT, self._receive)

    async def _receive(self, message: Msg) -> None:
        await self._context.worker.run(CLUSTER, partial(self._take, message.subject, message.data))

    def _take(self, subject: str, data: bytes) -> None:
        if message := self._context.read(subject, decode_navigation, data):
            self.engine.take(CLUSTER, message.record, None)

    def _is_new(self, record: Ephemeris | KlobucharSet) -> bool:
        if record in self._known or not (isinstance(record, KlobucharSet) or is_plausible(record)):
            return False
        self._known[record] = None
        if len(self._known) > _MOST_KNOWN:
            del self._known[next(iter(self._known))]
        return True
