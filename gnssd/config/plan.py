"""Describes what a configuration will run, and warns of what is allowed but is probably a mistake."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gnssd.config import Config
from gnssd.config.caster_settings import caster_warnings, describe_caster
from gnssd.config.cluster_settings import NodeChoice, as_node, cluster_warnings, describe_cluster, has_cluster
from gnssd.config.output import known_folders
from gnssd.config.settings import ionosphere_model
from gnssd.config.stations import StationConfig
from gnssd.core.address import SerialAddress, Upload, format_endpoint
from gnssd.core.geodesy import enu_axes
from gnssd.core.station import StationInfo
from gnssd.formats.rinex.names import station_id
from gnssd.formats.rtcm.station import HIGHEST_ANTENNA_M
from gnssd.pipeline.position.locator import PHASE_CENTER_M

_LOWEST_ANTENNA_M = -0.5  # an antenna may hang a little below its marker


def describe_plan(config: Config, choice: NodeChoice | None = None) -> list[str]:
    folders = ", ".join(f"{folder}/" for folder in known_folders() if folder in config.output.folders)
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
    yield from (f"Time link: {a} minus {b}" for a, b in config.links)
    yield from (f"Baseline: {base} to {rover}" for base, rover in config.baselines)
    for name, stream in config.products.streams.items():
        point = "phase centre" if stream.ssr_settings(name).at_phase_center else "centre of mass"
        yield f"Product stream {name}: {stream.source}\n  SSR orbits, if any: of the {point}"
    for name, download in config.products.downloads.items():
        yield f"Download {name}: from {download.url}, checked every {download.check_interval_s:g} s"
    if config.products.directory:
        yield f"Products from {config.products.directory}"


def station_warnings(config: Config) -> Iterator[str]:
    for _, names in _sharing(config, _source):
        yield f"stations: {names} have the same source, so one receiver counts as several"
    if "rinex" in config.output.folders:
        for shared, names in _sharing(
            config, lambda name, each: station_id(name, StationInfo(country=each.country))
        ):
            yield (
                f"stations: {names} have the same RINEX name, {shared}: "
                "let their first four characters differ, or use long names such as BASE00THA and BASE10THA"
            )
    for name, station in config.stations.items():
        for text in *_check_offset(station), *_check_phase_center(station):
            yield f"stations.{name}.{text}"


def _sharing(config: Config, key: Callable[[str, StationConfig], object]) -> list[tuple[object, str]]:
    names: dict[object, list[str]] = defaultdict(list)
    for name, station in config.stations.items():
        names[key(name, station)].append(name)
    return [(shared, " and ".join(each)) for shared, each in names.items() if len(each) > 1]


def _source(name: str, station: StationConfig) -> str:
    """Without what does not tell receivers apart: the login, the host's letter case, a port's speed."""
    source = station.source
    if source is None or isinstance(source, Upload):
        return name
    if isinstance(source, SerialAddress):
        return os.path.realpath(source.path)
    return str(replace(source, host=source.host.lower()))


def _check_offset(station: StationConfig) -> Iterator[str]:
    east_m, north_m, up_m = station.antenna.offset_enu_m or (0, 0, 0)
    advice = "it is [east, north, up] in metres"
    if not _LOWEST_ANTENNA_M <= up_m <= HIGHEST_ANTENNA_M:
        yield f"antenna.offset_enu_m: an antenna height of {up_m:g} m is unlikely: {advice}"
    aside_m = math.hypot(east_m, north_m)
    # RINEX has the height first, and a header's line is easily copied as it stands.
    if aside_m > HIGHEST_ANTENNA_M or (east_m and not north_m and not up_m):
        yield f"antenna.offset_enu_m: an antenna {aside_m:g} m beside its marker is unlikely: {advice}"


def _check_phase_center(station: StationConfig) -> Iterator[str]:
    center_m, offset_m = station.timing.phase_center, station.antenna.offset_enu_m
    antenna_m = StationInfo(marker_m=station.position, antenna_enu_m=offset_m).antenna_m()
    if center_m is None or antenna_m is None:
        return
    enu_m = enu_axes(antenna_m) @ (center_m - antenna_m)
    if offset_m is None:  # the stream may yet state a height
        enu_m[2] -= np.clip(enu_m[2], 0, HIGHEST_ANTENNA_M)
    if np.linalg.norm(enu_m) > PHASE_CENTER_M:
        yield (
            f"timing.phase_center: it is {math.dist(center_m, antenna_m):.1f} m from the antenna that "
            "position and antenna.offset_enu_m give"
        )
