"""A station's bytes go to the other nodes only while one of them has a use for them."""

from __future__ import annotations

import asyncio
import math
import time as host
from contextlib import suppress
from dataclasses import replace
from functools import partial

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from gnssd.config.cluster_settings import station_groups
from gnssd.core.arrays import Vector
from gnssd.formats.envelope import unwrap, wrap
from gnssd.formats.ntrip import StreamEntry
from gnssd.service.casting.service import Casting
from gnssd.service.casting.table import OFFLINE
from gnssd.service.cluster.broker import Broker
from gnssd.service.cluster.context import Context
from gnssd.service.cluster.messages import Description, Stations
from gnssd.service.cluster.ownership import NETWORK_KEY, Ownership
from gnssd.service.cluster.peers import Peers
from gnssd.service.cluster.remote_stations import RemoteStations

_POLL_S = 0.2
_WANT_S, _DEMAND_S = 1.0, 5.0  # how often a request is repeated, and how long it holds
_MOST_WAITING = 10_000  # reads
_LAPSE = 0.75  # of a lease: after so long a pause it may have run out, since it was not new at the start


class Relays:
    """Relays station streams between nodes, and answers the caster about them. For the loop's thread."""

    def __init__(
        self, context: Context, casting: Casting, peers: Peers, guests: RemoteStations, owner: Ownership
    ) -> None:
        self.sent_bytes = self.received_bytes = 0
        self.taken: frozenset[str] = frozenset()
        self.given: frozenset[str] = frozenset()
        self._context, self._casting, self._peers, self._remote = context, casting, peers, guests
        self._ownership = owner
        self._demands: dict[str, tuple[set[str], float]] = {}  # by node
        self._outgoing: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(_MOST_WAITING)
        self._learnt: dict[str, str] = {}
        self._awake_s, self._doubted_until_s = math.inf, -math.inf
        self._ceded: frozenset[str] = frozenset()  # still run here, although another node has the claim
        casting.elsewhere, peers.on_description = self, self._learn

    def entry(self, name: str) -> StreamEntry:
        found = self._peers.reported(name)
        if not (found and found[0].description):
            return StreamEntry(name, name, misc=OFFLINE)
        entry = replace(found[0].description.entry, mountpoint=name)
        return (
            entry if found[1] < self._context.config.lease_s else replace(entry, misc=OFFLINE, bits_per_s=0)
        )

    def antenna_m(self, name: str) -> Vector | None:
        standing = self._peers.standing(name)
        return standing.antenna_m if standing else None

    def pushes(self, mountpoint: str) -> bool:
        """Whether this node pushes it: a station's worker does, and the active network node all else."""
        engine = self._context.engine
        if mountpoint in engine.config.stations:
            return self._speaks_for(mountpoint)
        return NETWORK_KEY in self._ownership.running

    async def take(self, broker: Broker) -> None:
        subscriptions: dict[str, Subscription] = {}
        said_s = 0.0
        try:
            while True:
                self._review_claims()
                wanted, now_s = self._wanted(), host.monotonic()
                for name in subscriptions.keys() - wanted:
                    await subscriptions.pop(name).unsubscribe()
                for name in wanted - subscriptions.keys():
                    subscriptions[name] = await broker.listen(f"raw.{name}", partial(self._receive, name))
                if wanted != self.taken or (wanted and now_s - said_s >= _WANT_S):
                    await broker.send(f"want.{self._context.name}", Stations(names=sorted(wanted)).encode())
                    self.taken, said_s = wanted, now_s
                self._review_demands()
                await asyncio.sleep(_POLL_S)
        finally:
            self.taken, self._ceded, self._awake_s = frozenset(), frozenset(), math.inf

    async def give(self, broker: Broker) -> None:
        self._outgoing = asyncio.Queue(_MOST_WAITING)  # a rover has no use for old data
        await broker.listen("want.*", self._take_request)
        try:
            while True:
                name, data = await self._outgoing.get()
                if not self._speaks_for(name):
                    continue
                for at in range(0, len(data), broker.largest_bytes):
                    await broker.send(f"raw.{name}", wrap(data[at : at + broker.largest_bytes]))
                self.sent_bytes += len(data)
        finally:
            self._demands = {}
            self._review_demands()

    def _review_claims(self) -> None:
        self._is_in_doubt()
        self._awake_s = host.monotonic()
        if (leases := self._ownership.leases) and (stations := self._context.engine.stations):
            groups = station_groups(self._context.engine.config)
            taken = (g for g in groups if leases.owner(f"station.{g}") not in (None, self._context.name))
            self._ceded = frozenset(name for group in taken for name in groups[group] if name in stations)

    def _is_in_doubt(self) -> bool:
        """After a pause, until the broker has had time to say whether the lease still holds."""
        now_s, lease_s = host.monotonic(), self._context.config.lease_s
        if now_s - self._awake_s > _LAPSE * lease_s:
            self._awake_s, self._doubted_until_s = now_s, now_s + lease_s / 4
        return now_s < self._doubted_until_s

    def _speaks_for(self, name: str) -> bool:
        """Else another node may have relayed what this one is only now reading."""
        return name in self._context.engine.stations and name not in self._ceded and not self._is_in_doubt()

    def _wanted(self) -> frozenset[str]:
        used = (name for name, relay in self._casting.relays.items() if relay.is_wanted)
        return frozenset(filter(self._context.is_elsewhere, self._remote.names.union(used)))

    async def _receive(self, name: str, message: Msg) -> None:
        data = self._context.read(message.subject, unwrap, message.data)
        if data and self._context.is_elsewhere(name):
            self.received_bytes += len(data)
            self._casting.relays[name].take(data)
            if name in self._remote.names:
                await self._context.worker.run(name, partial(self._remote.take, name, data))

    async def _take_request(self, message: Msg) -> None:
        if request := self._context.read(message.subject, Stations.decode, message.data):
            before, _ = self._demands.get(message.subject, (set(), 0))
            self._demands[message.subject] = set(request.names), host.monotonic()
            self._review_demands()
            # Only a converted stream has a greeting, and it is of whole frames, so others are not disturbed.
            for name in self.given.intersection(request.names) - before:
                if greeting := self._casting.relays[name].greeting:
                    self._queue(name, greeting())

    def _review_demands(self) -> None:
        since_s, relays = host.monotonic() - _DEMAND_S, self._casting.relays
        self._demands = {node: demand for node, demand in self._demands.items() if demand[1] > since_s}
        requested = frozenset[str]().union(*(names for names, _ in self._demands.values()))
        given = requested.intersection(self._context.engine.stations, relays)
        for name in given ^ self.given:
            relays[name].on_data = partial(self._queue, name) if name in given else None
        self.given = given

    def _queue(self, name: str, data: bytes) -> None:
        if data and self._speaks_for(name):
            with suppress(asyncio.QueueFull):
                self._outgoing.put_nowait((name, data))
                return
            self._context.lose("overflow")

    def _learn(self, name: str, description: Description) -> None:
        if name in self._casting.relays and self._learnt.get(name) != description.frames:
            self._learnt[name] = description.frames
            self._casting.relays[name].learn(bytes.fromhex(description.frames))
