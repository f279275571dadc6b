"""The true position that a user gives: as numbers, in a SINEX file, or as the end of a static run."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from gnssd.core.errors import ConfigError, FormatError
from gnssd.core.geodesy import is_on_earth
from gnssd.core.leap import LeapSeconds
from gnssd.core.products import Coordinates
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.kinds import Kind
from gnssd.ingest.files import identify, read_records
from gnssd.models.coordinates import YEAR_S, CoordinateStore, outside_s, station_at
from gnssd.tools.rover.runs import last_position_m

log = logging.getLogger(__name__)

Truth = Callable[[str, GpsTime], StationInfo]  # by the station's name and the time of its data


def is_sinex(argument: str) -> bool:
    with suppress(FormatError):
        return identify(Path(argument)) is Kind.SINEX
    return False


def parse_truth(text: str | None) -> Truth:
    if text is None:
        return lambda *_: StationInfo()
    if is_sinex(text):
        return partial(_published, Path(text))
    if os.path.lexists(text):
        return lambda station, _: StationInfo(marker_m=last_position_m(Path(text), station))
    try:
        x_m, y_m, z_m = map(float, re.split(r"\s*[,;]\s*|\s+", text.strip(" []()")))
    except ValueError:
        raise ConfigError(
            f'--position: "{text}" is neither a file nor three numbers with decimal points, such as '
            "3582104.765,532590.175,5232755.143"
        ) from None
    if not is_on_earth(np.array([x_m, y_m, z_m])):
        raise ConfigError(f"--position: {text} is not on the Earth's surface: give ECEF X, Y and Z in metres")
    return lambda *_: StationInfo(marker_m=(x_m, y_m, z_m))


def _published(path: Path, station: str, time: GpsTime) -> StationInfo:
    store = CoordinateStore()
    for record in read_records(path, LeapSeconds(), GlonassChannels()):
        if isinstance(record, Coordinates):
            store.add(record)
    if (solution := store.best(code := station[:4].upper(), time)) is None:
        raise ConfigError(f"{path}: it has no station {code}")
    if not solution.velocity_m_per_year and outside_s(solution, time) > YEAR_S / 12:
        day = solution.epoch.calendar().date()
        log.warning(
            "%s: its position is of %s and has no velocity, so the plate's motion is an error", path, day
        )
    return station_at(solution, time)
