"""Turns the `cluster` section into one node's configuration, and checks it."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from gnssd.config import Config
from gnssd.config.caster_settings import has_caster
from gnssd.config.cluster import NodeConfig, Role
from gnssd.config.values import STATION_NAME
from gnssd.config.yaml_tree import Place
from gnssd.core.address import SerialAddress, Upload, format_endpoint
from gnssd.core.errors import ConfigError
from gnssd.pipeline.cluster.assignment import joined


@dataclass(frozen=True, slots=True)
class NodeChoice:
    """What the command line or the environment says."""

    name: str | None = None
    role: str | None = None


def has_cluster(config: Config) -> bool:
    return "cluster" in config.model_fields_set


def station_groups(config: Config) -> dict[str, list[str]]:
    return joined(config.stations, [*config.baselines, *config.links])


def pinned_groups(config: Config) -> dict[str, str]:
    groups, stations = station_groups(config), config.stations
    return {group: node for group in groups for name in groups[group] if (node := stations[name].node)}


def as_node(config: Config, choice: NodeChoice) -> Config:
    """The shared file as one node reads it, with `cluster.node` and `cluster.role` filled in."""
    if not has_cluster(config):
        if choice != NodeChoice():
            raise ConfigError("--node and --role need a `cluster` section in the configuration")
        return config
    cluster = config.cluster
    name = choice.name or cluster.node or socket.gethostname().partition(".")[0]
    if not STATION_NAME.fullmatch(name):
        raise ConfigError(f'"{name}" cannot name a node: give --node 1 to 32 letters, digits, "-" or "_"')
    if choice.role not in (None, *get_args(Role)):
        raise ConfigError("--role: must be worker or network")
    if cluster.nodes and name not in cluster.nodes and not choice.role:
        known = ", ".join(cluster.nodes)
        raise ConfigError(f'cluster.nodes has no node "{name}": give --node one of {known}, or add --role')
    own, role = cluster.nodes.get(name, NodeConfig()), choice.role or cluster.role_of(name)
    nodes = {n: each.model_copy(update={"role": cluster.role_of(n)}) for n, each in cluster.nodes.items()}
    update: dict[str, object] = {
        "cluster": cluster.model_copy(update={"node": name, "role": role, "nodes": nodes}),
        "output": config.output.model_copy(
            update={"directory": own.directory or config.output.directory / name}
        ),
        "http": config.http.model_copy(update={"listen": own.http_listen or config.http.listen}),
    }
    if has_caster(config):
        caster = config.caster
        tls = caster.tls.model_copy(update={"listen": own.caster_tls_listen or caster.tls.listen})
        update["caster"] = caster.model_copy(
            update={"listen": own.caster_listen or caster.listen, "tls": tls}
        )
    if not own.download:
        update["products"] = config.products.model_copy(update={"downloads": {}})
    if role == "network":
        update |= {"baselines": [], "links": []}
    return config.model_copy(update=update)


def cluster_faults(config: Config) -> Iterator[tuple[Place, str]]:
    cluster, pinned = config.cluster, pinned_groups(config)
    for name, node in cluster.nodes.items():
        if node.caster_listen and not has_caster(config):
            yield ("cluster", "nodes", name, "caster_listen"), "needs a `caster` section"
        if node.caster_tls_listen and not config.caster.tls.listen:
            yield ("cluster", "nodes", name, "caster_tls_listen"), "needs caster.tls"
    workers = [name for name in cluster.nodes if cluster.role_of(name) == "worker"]
    for group, names in station_groups(config).items():
        for name in names:
            station, place = config.stations[name], ("stations", name, "node")
            if station.node is None:
                if isinstance(station.source, SerialAddress | Upload) and group not in pinned:
                    yield place, "is missing: a serial port or an upload reaches only one worker, so name it"
            elif cluster.nodes and station.node not in workers:
                yield place, f"must be a worker of cluster.nodes: {', '.join(workers)}"
            elif station.node != pinned[group]:
                yield place, f"a baseline or a link joins it to a station of {pinned[group]}"


def cluster_warnings(config: Config) -> Iterator[str]:
    cluster = config.cluster
    if not has_cluster(config) and any(station.node for station in config.stations.values()):
        yield "stations: `node` has no effect without a `cluster` section"
    for role in (
        sorted(set(get_args(Role)) - set(map(cluster.role_of, cluster.nodes))) if cluster.nodes else ()
    ):
        yield f"cluster.nodes: none has the role {role}"


def describe_cluster(config: Config, choice: NodeChoice) -> Iterator[str]:
    """The chosen node, or else all that the file names."""
    cluster, groups, pinned = config.cluster, station_groups(config), pinned_groups(config)
    login = "a token" if any(value for key, value in cluster if key.startswith("token")) else "none"
    login = "a .creds file" if cluster.creds_file else "user and password" if cluster.username else login
    yield (
        f"Cluster {cluster.name} on {', '.join(cluster.servers)}\n"
        f"  login: {login}{', with a client certificate' if cluster.certificate_file else ''}\n"
        f"  a silent node's work moves after {cluster.lease_s:g} s"
    )
    for group, names in groups.items():
        if group in pinned or len(names) > 1:
            where = f"always on {pinned[group]}" if group in pinned else "on one worker"
            yield f"  {', '.join(names)}: {where}"
    listed = [NodeChoice(name) for name in cluster.nodes if choice == NodeChoice()]
    for node in (as_node(config, each) for each in listed or [choice]):
        work = "a share of the stations" if node.cluster.role == "worker" else "the map and the refit"
        yield f"Node {node.cluster.node}: {work}, in {node.output.directory}"
        listens: list[tuple[str, tuple[str, int] | None]] = [("metrics at http", node.http.listen)]
        if has_caster(node):
            listens += (
                ("caster at ntrip", node.caster.plain_listen),
                ("caster at ntrips", node.caster.tls.listen),
            )
        yield from (f"  {what}://{format_endpoint(*at)}" for what, at in listens if at)
