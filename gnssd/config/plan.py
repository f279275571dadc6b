"""What a configuration will run, in words."""

from __future__ import annotations

from collections.abc import Iterator

from gnssd.config import Config
from gnssd.config.caster_settings import caster_warnings, describe_caster
from gnssd.config.cluster_settings import (
    NodeChoice,
    as_node,
    cluster_warnings,
    describe_cluster,
    has_cluster,
)
from gnssd.config.output import FOLDERS
from gnssd.config.settings import ionosphere_model
from gnssd.config.station_checks import station_warnings
from gnssd.core.address import format_endpoint


def describe_plan(config: Config, choice: NodeChoice | None = None) -> list[str]:
    folders = ", ".join(f"{folder}/" for folder in FOLDERS if folder in config.output.folders)
    step_deg = config.ionosphere.grid_step_deg
    grid = f"a {step_deg:g} degree grid" if step_deg else "a grid that suits the region"
    choice = choice or NodeChoice()
    if has_cluster(config):
        places = [*describe_cluster(config, choice), f"Output: {folders or 'no files'}"]
    else:
        places = [
            f"Output in {as_node(config, choice).output.directory}: {folders or 'no files'}",
            f"Metrics at http://{format_endpoint(*config.http.listen)}/metrics",
        ]
    return [
        *_inputs(config),
        f"Ionosphere map: {ionosphere_model(config.ionosphere).description}; {grid}",
        *places,
        *describe_caster(config, addresses=not has_cluster(config)),
        *(f"Warning: {warning}" for warning in warnings(config)),
    ]


def warnings(config: Config) -> Iterator[str]:
    yield from caster_warnings(config.caster)
    yield from cluster_warnings(config)
    yield from station_warnings(config)
    for name in sorted({name for pair in config.links for name in pair} - set(config.stations)):
        yield f"links: there is no station {name}, so its links stay empty"
    known = {name.upper() for name in config.stations}
    if unknown := sorted({name for pair in config.baselines for name in pair if name.upper() not in known}):
        yield f"baselines: there is no station {' or '.join(unknown)}, so some baselines stay empty"


def _inputs(config: Config) -> Iterator[str]:
    for name, station in config.stations.items():
        position = "configured" if station.position else "from SINEX or the stream, else surveyed"
        delays = ", ".join(station.timing.delays.internal_ns) or "none, so CGGTTS is uncalibrated"
        yield f"Station {name}: {station.source}\n  position: {position}\n  internal delays: {delays}"
    yield from (f"Time link: {a} less {b}" for a, b in config.links)
    yield from (f"Baseline: {base} to {rover}" for base, rover in config.baselines)
    for name, stream in config.products.streams.items():
        point = "phase centre" if stream.ssr_settings(name).at_phase_center else "centre of mass"
        yield f"Product stream {name}: {stream.source}\n  SSR orbits, if any: of the {point}"
    for name, download in config.products.downloads.items():
        yield f"Download {name}: from {download.url}, checked every {download.check_interval_s:g} s"
    if config.products.directory:
        yield f"Products from {config.products.directory}"
