"""A daemon's part in a cluster: keeps it connected, and runs the other parts on each connection."""

from __future__ import annotations

import asyncio
import logging
import time as host
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from gnssd.core.backoff import Backoff, BackoffLimits
from gnssd.engine.engine import Engine
from gnssd.features.broadcasts import Broadcasts
from gnssd.features.ionosphere_map import IonosphereMap
from gnssd.pipeline.network_time import median_time
from gnssd.runtime.supervisor import running, until_one_fails
from gnssd.runtime.workers import ThreadWorker
from gnssd.service.api.status import Status
from gnssd.service.api.values import Json
from gnssd.service.casting.service import Casting
from gnssd.service.changes import Changes
from gnssd.service.cluster.broker import FAILURES, Broker, cause_of
from gnssd.service.cluster.context import CLUSTER, Context
from gnssd.service.cluster.leases import Leases, NameTakenError
from gnssd.service.cluster.navigation import Navigation
from gnssd.service.cluster.network_role import NetworkRole
from gnssd.service.cluster.outbox import Outbox
from gnssd.service.cluster.ownership import NETWORK_KEY, Ownership
from gnssd.service.cluster.peers import HeldPositions, Peers
from gnssd.service.cluster.relays import Relays
from gnssd.service.cluster.remote_stations import RemoteStations
from gnssd.service.cluster.worker_role import WorkerRole
from gnssd.service.feed import Feed

log = logging.getLogger(__name__)

_LEAVING_S = 2.0
_MOST_NAMED = 12


class StationRunner(Protocol):
    """What a node needs of the daemon that it runs in."""

    engine: Engine
    worker: ThreadWorker
    feeds: dict[str, Feed]
    casting: Casting | None

    async def hold(self, stations: set[str]) -> tuple[list[str], list[str]]: ...


class Node:
    """Joins a daemon to its cluster. Making one blocks."""

    def __init__(self, daemon: StationRunner, status: Status) -> None:
        self._daemon, self._watch, engine = daemon, status.watch, daemon.engine
        self.context = context = Context(engine, daemon.worker)
        self.broker: Broker | None = None  # while it is connected
        self.connections = 0
        self.moves = {"in": 0, "out": 0}
        self.outbox, self.ownership = Outbox(context), Ownership(context, self._hold)
        self.peers = Peers(context, status, daemon.casting)
        self._remote = RemoteStations(engine, self.peers)
        self._navigation = Navigation(context, self.outbox, daemon.feeds)
        self.relays = daemon.casting and Relays(
            context, daemon.casting, self.peers, self._remote, self.ownership
        )
        self.network: NetworkRole | None = None
        if context.config.role == "network":
            self.network = NetworkRole(context, engine.feature(IonosphereMap), self.is_active)
        self._role = self.network or WorkerRole(context, self.outbox)
        for feature in self._navigation, self._role, HeldPositions(engine, self.peers):
            engine.add_feature(feature)
        # Their files are completed from raw/ after a crash, even if the stations have moved meanwhile.
        for name in self.ownership.last_stations():
            engine.add_station(name, from_stream=True)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._cause: str | None = None  # of the last failure

    def is_active(self) -> bool:
        return NETWORK_KEY in self.ownership.running

    def count_stations(self) -> int:
        """Counts its stations, without those that it has only opened to complete their files."""
        return sum(name in self._daemon.feeds for name in self.context.engine.stations)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Stays connected. Stop the inputs before leaving, since other nodes then take them at once."""
        self._loop = asyncio.get_running_loop()
        async with running(
            self.context.supervised("the connection to the broker", self._stay_connected),
            self.context.supervised("following the other nodes", self._keep_up),
        ):
            try:
                yield
            finally:
                await self._leave()

    @asynccontextmanager
    async def owning(self) -> AsyncIterator[None]:
        async with running(self.context.supervised("sharing the stations", self.ownership.run)):
            yield

    async def follow(self, changes: Changes) -> None:
        """Applies a reloaded configuration."""
        self.ownership.follow(changes.config)
        if self.network:
            await self.network.forget(set(changes.ended_stations) - set(changes.begun_stations))

    def ask(self, node: str, station: str) -> Json | None:
        """A station's details from its worker. Blocks, and is not for the loop's thread."""
        if self._loop and (broker := self.broker):
            with suppress(*FAILURES):
                asking = asyncio.run_coroutine_threadsafe(
                    self.peers.details(broker, node, station), self._loop
                )
                return asking.result(broker.timeout_s)
        return None

    async def _hold(self, stations: set[str]) -> None:
        ended, begun = await self._daemon.hold(stations)
        self._watch.adopt(finding for name in begun for finding in self.peers.last_findings(name))
        for direction, verb, names in ("out", "gives up", ended), ("in", "takes", begun):
            if names:
                self.moves[direction] += len(names)
                self.peers.report_soon = True
                more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
                log.info("cluster: this node %s %s%s", verb, ", ".join(names[:_MOST_NAMED]), more)

    async def _stay_connected(self) -> None:
        # All nodes must be back well within a lease of the broker's return.
        round_s = self.context.round_s
        backoff = Backoff(BackoffLimits(first_s=round_s / 4, longest_s=2 * round_s))
        while True:
            began_s = host.monotonic()
            try:
                await self._session()
            except FAILURES as error:
                self.ownership.may_go_alone = not isinstance(error, NameTakenError)
                self._report(cause_of(error))
            except Exception:
                self.ownership.may_go_alone = True
                raise
            finally:
                self.ownership.changed.set()
            await asyncio.sleep(backoff.after_failure(host.monotonic() - began_s))

    async def _session(self) -> None:
        context, ownership = self.context, self.ownership
        broker = Broker(context)
        async with broker.connected():
            leases = Leases(context, lambda: ownership.lease, ownership.changed)
            await leases.open(broker)
            await until_one_fails(broker.watch(), leases.renew(), self._take_part(broker, leases))

    async def _take_part(self, broker: Broker, leases: Leases) -> None:
        await leases.read(broker)
        self.broker, self.ownership.leases, self._cause = broker, leases, None
        self.connections += 1
        self.ownership.changed.set()
        log.info("cluster: %s is connected to %s", self.context.name, broker.address)
        try:
            await until_one_fails(
                leases.follow_nodes(),
                leases.follow_claims(),
                self._navigation.serve(broker),
                self._role.serve(broker),
                self.outbox.send(broker),
                self.peers.serve(broker),
                self.peers.report(broker),
                *((self.relays.give(broker), self.relays.take(broker)) if self.relays else ()),
            )
        finally:
            self.broker = self.ownership.leases = None

    def _report(self, cause: str) -> None:
        if cause != self._cause:
            log.warning("cluster: no connection to %s: %s", ", ".join(self.context.config.servers), cause)
        self._cause = cause

    async def _keep_up(self) -> None:
        while True:
            await asyncio.sleep(self.context.round_s)
            await self.context.worker.run(CLUSTER, self._update_engine)

    def _update_engine(self) -> None:
        """What its own stations' epochs would do in a single process."""
        engine = self.context.engine
        engine.context.times_elsewhere = times = sorted(self.peers.times())
        if (time := median_time(times)) and not (self.network and self.network.is_catching_up):
            engine.expire_products(CLUSTER, time)
            engine.feature(Broadcasts).choose_ephemerides(time)
        self._remote.review()

    async def _leave(self) -> None:
        for step in self.outbox.drain, self.ownership.leases and self.ownership.leases.leave:
            if step and self.broker:
                with suppress(*FAILURES):
                    await asyncio.wait_for(step(), _LEAVING_S)
