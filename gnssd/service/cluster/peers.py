"""What a node tells the others of its stations, and what it has heard of theirs."""

from __future__ import annotations

import asyncio
import time as host
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from nats.aio.msg import Msg

from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.engine.feature import Feature
from gnssd.features.vrs import VirtualBases
from gnssd.pipeline.position.hold import save_equipment
from gnssd.pipeline.status import STALE_S
from gnssd.pipeline.vrs.master_selection import Standing
from gnssd.runtime.findings import Finding
from gnssd.service.api.query import RefusedError
from gnssd.service.api.status import Status
from gnssd.service.api.values import Json
from gnssd.service.api.watch import CLUSTER_KINDS
from gnssd.service.casting.service import Casting
from gnssd.service.cluster.broker import Broker
from gnssd.service.cluster.context import Context
from gnssd.service.cluster.messages import Description, Details, Health, Report, Row, Stations

_REPORT_ROUNDS = 5
_SILENT_S = 4.0  # after which no rover is given a node's stations

_LATEST_S = 120.0  # an older report is from before this node took the station


class Reported(NamedTuple):
    node: str
    row: Row
    description: Description | None


class Peers:
    """The other nodes' reports. Its tables are replaced and never changed, so any thread may read them."""

    def __init__(self, context: Context, status: Status, casting: Casting | None) -> None:
        self._context, self._engine, self._status, self._casting = context, context.engine, status, casting
        self._bases = context.engine.feature(VirtualBases)
        self._times: dict[str, tuple[GpsTime, float]] = {}
        self._standings: dict[str, tuple[Standing, float]] = {}
        self._reports: dict[str, tuple[Report, float]] = {}  # by node
        self._reported: dict[str, tuple[Reported, float]] = {}  # by station
        self.on_description: Callable[[str, Description], None] = lambda *_: None
        self.report_soon = False

    def times(self) -> list[GpsTime]:
        since_s, elsewhere = host.monotonic() - STALE_S, self._context.is_elsewhere
        return [
            time for name, (time, heard_s) in self._times.items() if heard_s > since_s and elsewhere(name)
        ]

    def standings(self) -> dict[str, Standing]:
        since_s = host.monotonic() - _SILENT_S
        return {
            name: standing if heard_s > since_s else standing._replace(fault="silent")
            for name, (standing, heard_s) in self._standings.items()
            if self._context.is_elsewhere(name)
        }

    def standing(self, name: str) -> Standing | None:
        """The last known state of a station, however old."""
        return self._standings[name][0] if name in self._standings else None

    def reported(self, name: str) -> tuple[Reported, float] | None:
        """The last report of a station, with its age in seconds."""
        found = self._reported.get(name)
        return (found[0], host.monotonic() - found[1]) if found else None

    def findings(self, node: str) -> Iterable[Finding]:
        return (Finding(*each) for each in self._reports[node][0].findings) if node in self._reports else ()

    def last_findings(self, station: str) -> list[Finding]:
        """A station's findings from the node that ran it, unless that is long ago."""
        found = self.reported(station)
        if not found or found[1] > self._context.config.lease_s + STALE_S:
            return []
        return [finding for finding in self.findings(found[0].node) if finding.subject == station]

    def stations_of(self, node: str) -> set[str]:
        """The stations that a node ran at its last report."""
        return {row.name for row in self._reports[node][0].rows} if node in self._reports else set()

    async def details(self, broker: Broker, node: str, name: str) -> Json | None:
        data = await broker.ask(subject := f"ask.{node}", Stations(names=[name]).encode())
        answer = self._context.read(subject, Details.decode, data)
        return answer.stations.get(name) if answer else None

    async def serve(self, broker: Broker) -> None:
        await broker.listen("health.*", self._take_health)
        await broker.listen("report.*", self._take_report)
        await broker.listen(f"ask.{self._context.name}", self._answer)
        while True:
            await self._publish(broker, "health", self._health)
            await asyncio.sleep(self._context.round_s)

    async def report(self, broker: Broker) -> None:
        while True:
            self.report_soon = False
            await self._publish(broker, "report", self._report)
            for _ in range(_REPORT_ROUNDS):
                await asyncio.sleep(self._context.round_s)
                if self.report_soon:
                    break

    async def _publish(self, broker: Broker, kind: str, make: Callable[[], bytes]) -> None:
        data = None
        with self._context.reporting_bugs(), suppress(RefusedError):
            data = await asyncio.to_thread(make)
        if data:
            await broker.send(f"{kind}.{self._context.name}", data)

    def _health(self) -> bytes:
        now_s, statuses = (
            host.monotonic(),
            {name: each.status for name, each in self._engine.stations.items()},
        )
        return Health(
            times_ns={
                name: s.epoch.time.ns for name, s in statuses.items() if s.epoch and not s.is_stale(now_s)
            },
            standings={name: (each.time.ns, *each[1:]) for name, each in self._bases.standings().items()},
        ).encode()

    def _report(self) -> bytes:
        rows, standing = self._status.own_stations()
        findings = [each[:4] for each in standing if each.kind not in CLUSTER_KINDS]
        descriptions = {}
        for name, station in self._engine.stations.items():
            if self._casting and (relay := self._casting.relays.get(name)):
                texts = {
                    key: text
                    for key, text in save_equipment(station.status.info).items()
                    if isinstance(text, str)
                }
                descriptions[name] = Description(
                    entry=relay.entry,
                    frames=relay.descriptions.hex(),
                    equipment=texts,
                    hold=station.pipeline.locator.hold.save() if station.status.epoch else None,
                    shift=station.pipeline.drift_watch.hand_over(),
                )
        return Report.model_validate(
            {"rows": rows, "findings": findings, "descriptions": descriptions}
        ).encode()

    async def _take_health(self, message: Msg) -> None:
        if self._sender(message) and (
            health := self._context.read(message.subject, Health.decode, message.data)
        ):
            now_s = host.monotonic()
            self._times = self._times | {name: (GpsTime(ns), now_s) for name, ns in health.times_ns.items()}
            self._standings = self._standings | {
                name: (Standing(GpsTime(each[0]), *each[1:]), now_s)
                for name, each in health.standings.items()
            }

    async def _take_report(self, message: Msg) -> None:
        if not (node := self._sender(message)):
            return
        if report := await asyncio.to_thread(
            self._context.read, message.subject, Report.decode, message.data
        ):
            now_s, before = host.monotonic(), self._reported
            self._reports = self._reports | {node: (report, now_s)}
            self._reported = before | {
                row.name: (Reported(node, row, report.descriptions.get(row.name)), now_s)
                for row in report.rows
            }
            for name, description in report.descriptions.items():
                if self._context.is_elsewhere(name):
                    self.on_description(name, description)

    async def _answer(self, message: Msg) -> None:
        if asked := self._context.read(message.subject, Stations.decode, message.data):
            await message.respond(await asyncio.to_thread(self._details, asked.names))

    def _details(self, names: list[str]) -> bytes:
        found = {}
        with suppress(RefusedError):
            found = {name: dict(details) for name in names if (details := self._status.own_details(name))}
        return Details(stations=found).encode()

    def _sender(self, message: Msg) -> str | None:
        node = message.subject.rpartition(".")[2]
        return None if node == self._context.name else node


class HeldPositions(Feature):
    """Gives a station that comes from another node the position which that node held, and its drift."""

    def __init__(self, engine: Engine, peers: Peers) -> None:
        super().__init__(engine.context)
        self._peers = peers

    def begin_station(self, name: str, time: GpsTime) -> None:
        found, station = self._peers.reported(name), self.context.stations[name]
        age_s = self.context.config.cluster.lease_s + _LATEST_S
        if found and found[1] < age_s and (told := found[0].description) and told.hold:
            station.pipeline.locator.hold.restore(told.hold)
            station.description.take_input(station.description.given)
            if told.shift:
                station.pipeline.drift_watch.take_over(told.shift)
