"""Starts and stops a node's work as the leases and claims change."""

from __future__ import annotations

import asyncio
import hashlib
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

from gnssd.config import Config
from gnssd.config.cluster_settings import pinned_groups, station_groups
from gnssd.core.errors import FormatError
from gnssd.core.saved import MISFITS
from gnssd.core.version import __version__
from gnssd.engine.outputs import Outputs
from gnssd.export.state import StateFile
from gnssd.pipeline.cluster.assignment import Facts, StationAssignment, Work
from gnssd.service.cluster.broker import FAILURES
from gnssd.service.cluster.context import CLUSTER, Context
from gnssd.service.cluster.leases import Leases
from gnssd.service.cluster.messages import Lease

log = logging.getLogger(__name__)

NETWORK_KEY = "network"
_GATHER_S = 0.05  # claims change in bursts


class Ownership:
    """Follows the station assignment: `hold` makes the daemon run this share. Making one blocks."""

    def __init__(self, context: Context, hold: Callable[[set[str]], Awaitable[None]]) -> None:
        self.leases: Leases | None = None  # while it is connected
        self.may_go_alone = False  # once the broker has been tried
        self.changed = asyncio.Event()
        self.running: set[str] = set()
        self._context, self._hold = context, hold
        config, output = context.config, context.engine.config.output
        self._home = _digest((socket.gethostname(), output.directory.resolve()))
        self._assignment = StationAssignment(
            context.name, [n for n in config.nodes if config.role_of(n) == config.role]
        )
        self._file = (
            StateFile(output.directory / "state" / "cluster.npz") if "state" in output.folders else None
        )
        self._outputs = Outputs(CLUSTER, context.engine.config, context.engine.workers)
        self._restore()
        self._saved = self._assignment.save()
        self.follow(context.engine.config)

    def follow(self, config: Config) -> None:
        if self._context.config.role == "network":
            self._work = Work({NETWORK_KEY: []})
        else:
            self._work = Work(
                {f"station.{group}": names for group, names in station_groups(config).items()},
                {f"station.{group}": node for group, node in pinned_groups(config).items()},
            )
        work = _digest((sorted(self._work.stations.items()), sorted(self._work.pinned.items())))
        self.lease = Lease(role=self._context.config.role, home=self._home, work=work, release=__version__)
        self.changed.set()

    def last_stations(self) -> list[str]:
        return sorted(
            name for key in self._assignment.last_run(self._work) for name in self._work.stations[key]
        )

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._context.round_s):
                    await self.changed.wait()
                await asyncio.sleep(_GATHER_S)
            self.changed.clear()
            # A failure of the broker ends the connection as well, and is reported there.
            with suppress(*FAILURES):
                await self._round()

    async def _round(self) -> None:
        work = self._work
        if leases := self.leases:
            await leases.check()
            await self._together(work, leases)
        elif self.may_go_alone:
            await self._run(work, await asyncio.to_thread(self._assignment.alone, work, self.running))
        if self._file and (saved := self._assignment.save()) != self._saved:
            self._saved = saved
            self._file.offer(saved | {"cluster": self._context.config.name})
            await asyncio.to_thread(self._outputs.keep_up, self._file.write)

    async def _together(self, work: Work, leases: Leases) -> None:
        name, own, members = self._context.name, self.lease, leases.members
        alike = {
            name,
            *(n for n, lease in members.items() if (lease.role, lease.work) == (own.role, own.work)),
        }
        unlike = {n for n, lease in members.items() if lease.role in (own.role, "unknown")} - alike
        facts = Facts(
            alike=alike, unlike=unlike, left=set(leases.left), owners=leases.owners, is_young=leases.is_young
        )
        steps = await asyncio.to_thread(self._assignment.together, work, self.running, facts)
        won = {key for key in steps.claim if await leases.assign(key, name)}
        # One that it runs and has failed to claim is settled when the other's claim has come.
        await self._run(work, steps.run | won | self.running.intersection(steps.claim))
        for key, node in steps.give.items():
            await leases.assign(key, node)
        for key, node in facts.owners.items():
            if node == name and (key not in work.stations or key in work.pinned):
                await leases.give_up(key)

    async def _run(self, work: Work, keys: set[str]) -> None:
        if (NETWORK_KEY in keys) != (NETWORK_KEY in self.running):
            log.info("cluster: this network node %s", "is active" if NETWORK_KEY in keys else "stands by")
        self.running = keys
        await self._hold({name for key in keys for name in work.stations[key]})

    def _restore(self) -> None:
        try:
            if self._file and (saved := self._file.read()) and saved["cluster"] == self._context.config.name:
                self._assignment.restore(saved)
        except (FormatError, OSError, *MISFITS) as error:
            self._context.note("bad_state", f"state/cluster.npz is not used: {error}")


def _digest(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=8).hexdigest()
