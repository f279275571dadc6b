"""What is allowed in the `stations` section, but is probably a mistake."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gnssd.config import Config
from gnssd.config.stations import StationConfig
from gnssd.core.address import SerialAddress, Upload
from gnssd.core.geodesy import enu_axes
from gnssd.core.station import StationInfo
from gnssd.formats.rinex.names import station_id
from gnssd.formats.rtcm.station import HIGHEST_ANTENNA_M
from gnssd.pipeline.position.locator import PHASE_CENTER_M

_LOWEST_ANTENNA_M = -0.5  # an antenna may hang a little below its marker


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
