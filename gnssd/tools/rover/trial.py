"""Tries every ionosphere correction on one station of known position."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnssd.analysis.accuracy import ErrorSeries
from gnssd.core.arrays import Vector
from gnssd.core.errors import ConfigError
from gnssd.core.geodesy import Site, is_on_earth
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime, Sampler
from gnssd.pipeline.rover import Rover, RoverSettings
from gnssd.tools.rover.recorded import Recorded


@dataclass(frozen=True, slots=True)
class Trial:
    station: str
    marker_m: Vector
    first: GpsTime
    last: GpsTime
    epochs: int
    errors: dict[str, ErrorSeries]  # by correction
    unsolved: dict[str, Counter[str]]  # by correction and reason


def try_corrections(
    recorded: Recorded,
    settings: RoverSettings,
    given: StationInfo,
    skip_s: float,
    interval_s: float,
    on_epoch: Callable[[GpsTime], None],
) -> Trial:
    """Solves each epoch with each correction.

    The given marker overrules the observations', and their antenna offset the given one.
    """
    receiver, sampler = recorded.receiver, Sampler(interval_s)
    rover = Rover(receiver.products, receiver.corrections, settings)
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    unsolved: dict[str, Counter[str]] = defaultdict(Counter)
    begin = first = last = truth_m = None
    epochs = unplaced = 0
    for epoch in recorded.epochs():
        on_epoch(epoch.time)
        begin = begin or epoch.time
        if epoch.time - begin < skip_s - Sampler.EARLY_S or not sampler.accepts(epoch.time):
            continue
        offset_m = None if any(receiver.info.antenna_enu_m or ()) else given.antenna_enu_m
        info = receiver.info.updated(StationInfo(marker_m=given.marker_m, antenna_enu_m=offset_m))
        # A stream states its position only every so often.
        if (antenna_m := info.antenna_m()) is None or not is_on_earth(antenna_m):
            unplaced += 1
            continue
        first, last, truth_m, epochs = first or epoch.time, epoch.time, info.marker_m, epochs + 1
        for name, error_m in rover.errors(epoch, Site(antenna_m), receiver.corrections.names()).items():
            if isinstance(error_m, str):
                unsolved[name][error_m] += 1
            else:
                rows[name].extend((epoch.time.seconds, *error_m))
    if unplaced and not epochs:
        raise ConfigError("the observations state no position: give the marker's with --position X,Y,Z")
    if not (first and last and truth_m):
        raise ConfigError("--skip and --interval leave no epoch")
    tables = {name: np.array(rows[name]).reshape(-1, 4) for name in receiver.corrections.names()}
    errors = {name: ErrorSeries(table[:, 0], table[:, 1:]) for name, table in tables.items()}
    return Trial(
        receiver.name, truth_m, first, last, epochs, errors, {name: unsolved[name] for name in errors}
    )
