"""The whole cluster as one node sees it, for the status page and the metrics. All of it blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from gnssd.estimate.tec import TecSample
from gnssd.pipeline.status import STALE_S
from gnssd.runtime.findings import Finding
from gnssd.runtime.metrics_page import Page
from gnssd.service.api.status_station import bare_details
from gnssd.service.api.values import Json
from gnssd.service.cluster.context import CLUSTER
from gnssd.service.cluster.messages import Row
from gnssd.service.cluster.node import Node
from gnssd.service.cluster.ownership import NETWORK_KEY
from gnssd.service.cluster.peers import Reported


class Overview:
    def __init__(self, node: Node) -> None:
        self._node, self._context, self._engine = node, node.context, node.context.engine

    def stations(self, own: list[Json]) -> list[Json]:
        rows = [{**row, "node": self._context.name} for row in own]
        for name in self._engine.config.stations.keys() - {row["name"] for row in own}:
            if found := self._current(name):
                (node, row, _), age_s = found
                later = {} if row.age_s is None else {"age_s": round(row.age_s + age_s, 1)}
                rows.append({**row.model_dump(), **later, "node": node})
            else:
                state = "no_worker" if self._is_settled else "waiting" if self._node.broker else "unknown"
                row = Row(name=name, state=state, healthy=not self._is_settled)
                rows.append({**row.model_dump(), "node": None})
        return sorted(rows, key=lambda row: str(row["name"]))

    def findings(self) -> Iterator[Finding]:
        yield from (own := list(self.own_findings()))
        yield from self.reported_findings(own)

    def own_findings(self) -> Iterator[Finding]:
        if not (leases := self._node.ownership.leases):
            yield Finding(CLUSTER, "broker_down", "this node has no connection to the broker: see the log")
            return
        members = leases.members
        if not self._is_settled:
            return
        for name in sorted(self._context.config.nodes.keys() - members.keys()):
            yield Finding(name, "node_down", "the node has no lease")
        if not leases.owner(NETWORK_KEY):
            yield Finding(CLUSTER, "no_network_node", "no network node is active, so no map is made")
        if len({lease.work for lease in members.values() if lease.role == "worker"}) > 1:
            yield Finding(CLUSTER, "other_stations", "the workers are configured with different stations")
        for name in filter(self._context.is_elsewhere, self._engine.config.stations):
            if not self._current(name):
                yield Finding(name, "no_worker", "no worker reports it")

    def reported_findings(self, own: list[Finding]) -> Iterator[Finding]:
        """The other nodes' findings, without those that this node has as well."""
        leases, peers = self._node.ownership.leases, self._node.peers
        known, stations = {finding.key for finding in own}, self._engine.config.stations
        for node in leases.members if leases else ():
            run = peers.stations_of(node)
            for finding in peers.findings(node):
                if finding.key in known:
                    continue
                if finding.subject not in stations and finding.subject not in run:
                    yield finding._replace(subject=f"{finding.subject} on {node}")
                elif finding.subject not in run or self._worker_of(finding.subject) == node:
                    known.add(finding.key)
                    yield finding

    def has_moved(self, station: str) -> bool:
        """Whether another worker now judges it."""
        return self._context.config.role == "worker" and self._worker_of(station) is not None

    def _worker_of(self, station: str) -> str | None:
        return found[0].node if (found := self._current(station)) else None

    def summary(self) -> Json:
        context, connected = self._context, bool(self._node.ownership.leases)
        return {
            "name": context.config.name,
            "node": context.name,
            "connected": connected,
            "nodes": self._nodes(),
        }

    def _nodes(self) -> list[dict[str, Any]]:
        leases, counts = self._node.ownership.leases, self._counts()
        config, members = self._context.config, leases.members if leases else {}
        active = leases.owner(NETWORK_KEY) if leases else None
        nodes = []
        for name in sorted({self._context.name, *config.nodes, *members}):
            lease, is_own = members.get(name), name == self._context.name
            role = lease.role if lease else config.role if is_own else config.role_of(name)
            state = "up" if role != "network" else "active" if name == active else "standby"
            if not lease:
                state = "alone" if is_own else "down" if leases else "unknown"
            release = lease.release if lease else None
            nodes.append(
                {
                    "name": name,
                    "role": role,
                    "state": state,
                    "stations": counts.get(name, 0),
                    "release": release,
                }
            )
        return nodes

    def details(self, name: str) -> Json | None:
        if not self._context.is_elsewhere(name):
            return None
        found = self._current(name)
        answer = self._node.ask(found[0].node, name) if found else None
        return answer or bare_details(name) | {"withheld": {"details": "no_worker"}}

    def samples(self) -> dict[str, TecSample]:
        now, network = self._engine.context.network_time(), self._node.network
        if not (now and network):
            return {}
        return {name: sample for name, sample in network.samples.items() if abs(sample.time - now) < STALE_S}

    def add_metrics(self, page: Page) -> None:
        node, context = self._node, self._context
        labels = {"cluster": context.config.name, "node": context.name, "role": context.config.role}
        page.add("cluster_info", "This node.", 1, **labels)
        page.add("cluster_connected", "1 while the node has its lease.", bool(node.ownership.leases))
        page.add("cluster_connections_total", "Connections made to the broker.", node.connections)
        page.add("cluster_own_stations", "Stations that this node runs.", node.count_stations())
        for direction, count in node.moves.items():
            page.add("cluster_station_moves_total", "Stations taken or given up.", count, direction=direction)
        page.add("cluster_unsent_messages", "Messages that wait for the broker.", len(node.outbox))
        page.add("cluster_unsent_bytes", "Their size.", node.outbox.size_bytes)
        page.add("cluster_sent_messages_total", "Messages that the broker has stored.", node.outbox.sent)
        for reason, count in context.losses.items():
            page.add("cluster_lost_messages_total", "Messages that were not used.", count, reason=reason)
        for each in self._nodes():
            own = page.labelled(node=each["name"], role=each["role"])
            own.add("cluster_node_up", "1 while the node has a lease.", each["release"] is not None)
            own.add("cluster_node_stations", "Stations that the node reports.", each["stations"])
        if relays := node.relays:
            for direction, names, size in (
                ("in", relays.taken, relays.received_bytes),
                ("out", relays.given, relays.sent_bytes),
            ):
                own = page.labelled(direction=direction)
                own.add("cluster_relayed_stations", "Stations whose bytes pass the broker.", len(names))
                own.add("cluster_relayed_bytes_total", "Their bytes.", size)
        if network := node.network:
            page.add("cluster_active", "1 on the network node that publishes.", node.is_active())
            page.add("cluster_backlog_messages", "Stored messages that are yet to be taken.", network.backlog)
            page.add("cluster_received_messages_total", "Stored messages taken.", network.received)
            page.add("cluster_published_maps_total", "Maps sent to the workers.", network.published)
            for name in self._engine.config.stations:
                self._add_station(page.labelled(station=name), name)

    def _add_station(self, page: Page, name: str) -> None:
        found, latest = self._current(name), self._engine.latest_map
        page.add(
            "cluster_station_healthy",
            "1 if a worker reports it without a fault.",
            bool(found and found[0].row.healthy),
        )
        if latest:
            page.add("cluster_station_in_map", "1 if the map rests on it.", name in latest.field.stations)
        if found:
            (node, row, _), age_s = found
            page.add("cluster_station_info", "Its worker.", 1, node=node)
            page.add(
                "cluster_station_data_age_seconds", "Time since its last epoch.", _number(row.age_s) + age_s
            )
            page.add("cluster_station_satellites", "Satellites in that epoch.", _number(row.satellites))
            page.add("cluster_station_vertical_tec_tecu", "Vertical TEC over it.", _number(row.vtec_tecu))

    @property
    def _is_settled(self) -> bool:
        return bool((leases := self._node.ownership.leases) and not leases.is_young)

    def _current(self, name: str) -> tuple[Reported, float] | None:
        found = self._node.peers.reported(name)
        fresh = found and found[1] < 2 * self._context.config.lease_s
        return found if fresh and self._node.broker and self._context.is_elsewhere(name) else None

    def _counts(self) -> dict[str, int]:
        counts = {self._context.name: self._node.count_stations()}
        for name in self._engine.config.stations:
            if found := self._current(name):
                counts[found[0].node] = counts.get(found[0].node, 0) + 1
        return counts


def _number(value: float | None) -> float:
    return math.nan if value is None else value
