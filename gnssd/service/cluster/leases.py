"""Who is alive and who does what, as two key-value buckets say it.

A node renews a lease that the broker lets expire. A claim names the node that does a piece of work, counts
while that node's lease does, and changes only by compare-and-set. So a large network costs no more renewals
than a small one.
"""

from __future__ import annotations

import asyncio
import time as host
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from gnssd.service.cluster.broker import Broker, BrokerError
from gnssd.service.cluster.context import Context
from gnssd.service.cluster.messages import Claim, Lease

_RENEWALS = 5  # in the life of a lease
_UNKNOWN = Lease(role="unknown", home="", work="", release="")  # alive, but not understood


class NameTakenError(BrokerError):
    pass


class _Claimed(NamedTuple):
    node: str | None
    revision: int


class Leases:
    """The leases and claims, as one connection sees them. Sets `changed` when they change."""

    def __init__(self, context: Context, own: Callable[[], Lease], changed: asyncio.Event) -> None:
        self.members: dict[str, Lease] = {}  # replaced, never changed
        self.left: set[str] = set()  # those that have said goodbye
        self._context, self._own, self._changed = context, own, changed
        self._heard_s: dict[str, float] = {}
        self._claims: dict[str, _Claimed] = {}
        self._revision = 0
        self._began_s = host.monotonic()

    @property
    def owners(self) -> dict[str, str]:
        """The node that claims each piece of work, whether it is alive or not."""
        return {key: claim.node for key, claim in self._claims.items() if claim.node}

    def owner(self, key: str) -> str | None:
        """The node that claims a piece of work, if it is alive. For any thread."""
        claim = self._claims.get(key)
        return claim.node if claim and claim.node in self.members else None

    @property
    def is_young(self) -> bool:
        """Whether the connection is so new that other nodes may not have had time to return."""
        return host.monotonic() - self._began_s < self._context.config.lease_s

    async def open(self, broker: Broker) -> None:
        self._nodes = await broker.bucket("nodes", self._context.config.lease_s)
        self._work = await broker.bucket("work")
        await self._enter()

    async def read(self, broker: Broker) -> None:
        """Returns when it knows what the buckets hold."""
        self._watches = [
            (await broker.watch_keys(self._nodes), self._take_lease),
            (await broker.watch_keys(self._work), self._take_claim),
        ]
        for watcher, take in self._watches:
            while entry := await asyncio.wait_for(anext(watcher), broker.timeout_s):
                take(entry)
        self._began_s = host.monotonic()

    async def renew(self) -> None:
        """Keeps renewing the lease. Raises if it has run out."""
        while True:
            await asyncio.sleep(self._context.config.lease_s / _RENEWALS)
            try:
                self._revision = await self._nodes.update(
                    self._context.name, self._own().encode(), self._revision
                )
            except KeyWrongLastSequenceError:
                raise BrokerError("this node's lease ran out") from None

    async def follow_nodes(self) -> None:
        await self._follow(*self._watches[0])

    async def follow_claims(self) -> None:
        await self._follow(*self._watches[1])

    async def check(self) -> None:
        """Asks after nodes that are quiet or unknown, since an expiry is not announced."""
        since_s = host.monotonic() - 2 * self._context.config.lease_s / _RENEWALS
        quiet = {name for name in self.members if self._heard_s[name] < since_s}
        for name in quiet | (set(self.owners.values()) - self.members.keys()):
            try:
                entry = await self._nodes.get(name, validate_keys=False)
            except KeyNotFoundError:
                if self._heard_s.get(name, 0) < since_s:
                    self.members = {other: lease for other, lease in self.members.items() if other != name}
            else:
                if name not in self.members:
                    self._take_lease(entry)

    async def assign(self, key: str, node: str) -> bool:
        """Gives a piece of work to a node. False if another node has changed the claim first."""
        value, known = Claim(node=node).encode(), self._claims.get(key)
        try:
            revision = await self._work.update(key, value, known.revision if known else 0)
        except KeyWrongLastSequenceError:
            return False
        self._note_claim(key, _Claimed(node, revision))
        return True

    async def give_up(self, key: str) -> None:
        with suppress(KeyWrongLastSequenceError):
            await self._work.delete(key, self._claims[key].revision)

    async def leave(self) -> None:
        """Gives up the lease. The claims stay, for this node's return if nobody takes them."""
        await self._nodes.delete(self._context.name)

    async def _enter(self) -> None:
        name, own = self._context.name, self._own()
        try:
            entry = await self._nodes.get(name)
        except KeyNotFoundError:
            self._revision = await self._nodes.create(name, own.encode())
            return
        # The lock on the output folder shows that a lease from this home is of a process that has ended.
        if self._lease_in(entry).home != own.home:
            raise NameTakenError(f"another process is the node {name}: give each node a name of its own")
        self._revision = await self._nodes.update(name, own.encode(), entry.revision)

    async def _follow(self, watcher: KeyValue.KeyWatcher, take: Callable[[KeyValue.Entry], None]) -> None:
        async for entry in watcher:
            if entry:
                take(entry)

    def _lease_in(self, entry: KeyValue.Entry) -> Lease:
        return self._context.read(f"the lease of {entry.key}", Lease.decode, entry.value or b"") or _UNKNOWN

    def _take_lease(self, entry: KeyValue.Entry) -> None:
        name, members = entry.key, dict(self.members)
        if entry.operation:
            members.pop(name, None)
            self.left.add(name)
        else:
            members[name], self._heard_s[name] = self._lease_in(entry), host.monotonic()
            self.left.discard(name)
        if members != self.members:
            self.members = members
            self._changed.set()

    def _take_claim(self, entry: KeyValue.Entry) -> None:
        claim = None
        if not entry.operation:
            claim = self._context.read(f"the claim on {entry.key}", Claim.decode, entry.value or b"")
        self._note_claim(entry.key, _Claimed(claim.node if claim else None, entry.revision or 0))
        self._changed.set()

    def _note_claim(self, key: str, claim: _Claimed) -> None:
        if key not in self._claims or claim.revision > self._claims[key].revision:
            self._claims[key] = claim
