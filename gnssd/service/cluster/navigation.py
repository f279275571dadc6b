"""Shares ephemerides and broadcast Klobuchar sets among all nodes."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from nats.aio.msg import Msg

from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.records import Record
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Feature
from gnssd.pipeline.cluster.messages import (
    NavigationMessage,
    decode_navigation,
    encode_navigation,
    navigation_key,
)
from gnssd.pipeline.navigation.copies import Copy
from gnssd.pipeline.saved import Evidence
from gnssd.service.cluster.broker import INPUTS, Broker
from gnssd.service.cluster.context import CLUSTER, Context
from gnssd.service.cluster.outbox import Outbox
from gnssd.service.feed import Feed

SUBJECT = f"{INPUTS}.navigation"
_MOST_KNOWN = 20_000  # more than a day of all systems
_ENOUGH_SENDERS = 2  # of a copy that nothing disputes


class Navigation(Feature):
    """Each node judges for itself, from the same evidence. All of it travels only in a dispute."""

    def __init__(self, context: Context, outbox: Outbox, feeds: Mapping[str, Feed]) -> None:
        super().__init__(context.engine.context)
        self._cluster, self._outbox, self._feeds = context, outbox, feeds
        self._shared: dict[Copy, set[object]] = defaultdict(set)  # what all nodes have; the oldest first
        self.context.products.navigation.listeners.append(self._share)

    def take_record(self, name: str, record: Record) -> None:
        if isinstance(record, KlobucharSet) and (time := self._time(name)):
            self._send(time, Evidence(record, {name: 0}, {}))

    async def serve(self, broker: Broker) -> None:
        await broker.follow(SUBJECT, self._receive)

    async def _receive(self, message: Msg) -> None:
        await self._cluster.worker.run(CLUSTER, partial(self._take, message.subject, message.data))

    def _take(self, subject: str, data: bytes) -> None:
        if message := self._cluster.read(subject, decode_navigation, data):
            if message.evidence:
                message.evidence.give_to(self.context.products)
            else:
                self.context.products.add(message.record, live=True)

    def _time(self, name: str) -> GpsTime | None:
        return self._feeds[name].decoder.time if name in self._feeds else None

    def _share(self, copy: Copy) -> None:
        """What this node's own inputs have said of it, and the others do not know yet."""
        shared, doubted_s = self._shared[copy], copy.doubted_s
        if len(self._shared) > _MOST_KNOWN:
            del self._shared[next(iter(self._shared))]
        is_disputed = doubted_s > 0 or self.context.products.navigation.is_disputed(copy)
        senders = {
            name: sent_s
            for place, (name, sent_s) in enumerate(copy.senders.items())
            if self._time(name) and (is_disputed or place < _ENOUGH_SENDERS) and (name, sent_s) not in shared
        }
        checks = {
            name: check
            for name, check in copy.checks.items()
            if self._time(name) and is_disputed and (name, check.fits, doubted_s) not in shared
        }
        shared.update(senders.items(), ((name, check.fits, doubted_s) for name, check in checks.items()))
        if time := next(map(self._time, [*senders, *checks]), None):
            self._send(time, Evidence(copy.record, senders, checks))

    def _send(self, time: GpsTime, evidence: Evidence) -> None:
        record, said = evidence.record, repr((evidence.senders, evidence.checks)).encode()
        key = navigation_key(record) + hashlib.blake2b(said, digest_size=8).hexdigest()
        self._outbox.put(SUBJECT, encode_navigation(NavigationMessage(time, record, evidence)), key)
