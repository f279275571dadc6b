"""The recent past that the status page draws: each station's clock, and the TEC over the network."""

from __future__ import annotations

import math
import time as host
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssd.analysis.phase_grid import RECEIVER_STEP_S
from gnssd.core.epoch import Epoch
from gnssd.core.time import DAY_S, HOUR_S, MINUTE_S, GpsTime
from gnssd.engine.feature import Feature, without
from gnssd.models.klobuchar import vertical_tecu
from gnssd.models.shell import lat_lon_rad
from gnssd.pipeline.station import StationResult

if TYPE_CHECKING:
    from gnssd.pipeline.network import NetworkResult

_CLOCK_SPAN_S = 2 * HOUR_S


class ClockPoint(NamedTuple):
    time: GpsTime
    offset_s: float  # without the receiver's millisecond steps since the first point


class TecPoint(NamedTuple):
    """Vertical TEC over the most central station."""

    time: GpsTime
    station: str
    map_tecu: float
    issued_tecu: float
    broadcast_tecu: float


class History(Feature):
    """Keeps recent clocks and TEC. All of it is replaced and never changed, so any thread may read it."""

    def setup(self) -> None:
        self.added_s: dict[str, float] = {}  # by the host's monotonic clock
        self.clocks: dict[str, tuple[ClockPoint, ...]] = {}
        self.tec: tuple[TecPoint, ...] = ()

    def add_station(self, name: str) -> None:
        self.added_s = self.added_s | {name: host.monotonic()}
        self.clocks = self.clocks | {name: ()}

    def remove_station(self, name: str) -> None:
        self.added_s, self.clocks = without(self.added_s, name), without(self.clocks, name)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        points, clock = self.clocks[name], result.main_clock
        if clock is None or (points and 0 <= clock.time - points[-1].time < MINUTE_S):
            return
        kept = [point for point in points if 0 < clock.time - point.time <= _CLOCK_SPAN_S]
        steps = round((clock.offset_s - kept[-1].offset_s) / RECEIVER_STEP_S) if kept else 0
        self.clocks[name] = *kept, ClockPoint(clock.time, clock.offset_s - steps * RECEIVER_STEP_S)

    def take_map(self, result: NetworkResult) -> None:
        field, time = result.field, result.field.time
        if not (stations := field.stations):
            return
        name = self.tec[-1].station if self.tec else ""
        if name not in stations:
            middle = np.mean(list(stations.values()), axis=0)
            name = max(stations, key=lambda each: float(stations[each] @ middle))
        place = lat_lon_rad(stations[name][None])
        issued = result.klobuchar.coefficients if result.klobuchar else None
        issued_tecu, broadcast_tecu = (
            float(vertical_tecu(coefficients, *place, time.day_s)[0]) if coefficients else math.nan
            for coefficients in (issued, self.context.products.broadcast_klobuchar(time))
        )
        point = TecPoint(time, name, float(field.shell_tecu(*place)[0]), issued_tecu, broadcast_tecu)
        self.tec = *(past for past in self.tec if 0 < time - past.time <= DAY_S), point
