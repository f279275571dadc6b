"""Virtual bases and the nearest station, for the caster and for a replay."""

from __future__ import annotations

import asyncio
import time as host
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gnssd.core.arrays import Floats, Vector, as_vector
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import is_on_earth
from gnssd.core.station import StationInfo
from gnssd.formats.rtcm.encode_station import encode_position
from gnssd.pipeline.places import Place, Places
from gnssd.pipeline.sources import Refusal, Sources
from gnssd.pipeline.station import StationResult
from gnssd.service.features.base import Feature

if TYPE_CHECKING:
    from gnssd.pipeline.network import NetworkResult
    from gnssd.service.engine import Engine

OnData = Callable[[Place, bytes], None]
OnLost = Callable[[Place, Refusal], None]

_NOT_ON_EARTH = Refusal("bad_position", "the rover's position is not on the Earth's surface")


class VirtualBases(Feature):
    """The methods from `subscribe` to `nearest_station` are for the event loop's thread. None blocks."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._config = engine.config.corrections
        self._sources, self._places = Sources(), Places(self._config.share_m)
        self._subscribers: list[tuple[asyncio.AbstractEventLoop, OnData, OnLost]] = []

    def subscribe(self, on_data: OnData, on_lost: OnLost) -> None:
        """Both are called on this loop, and only for open places.

        `on_data` gets whole frames, once an epoch. `on_lost` says that a place has had no source for
        some time; it stays open until its rovers close it.
        """
        self._subscribers = [*self._subscribers, (asyncio.get_running_loop(), on_data, on_lost)]

    def place_for(self, rover_m: Floats | Vector, current: Place | None = None) -> Place | Refusal:
        """Ask at each GGA, with the rover's `current` place, which comes back unless it has moved far.

        Open another place at once, so that the next rover can share it.
        """
        if not is_on_earth(ecef_m := np.array(rover_m, float)):
            return _NOT_ON_EARTH
        place = self._places.find(ecef_m, current, lambda _: True)
        if place is current:
            return place
        choice = self._sources.choice(host.monotonic(), modelled=True)
        if isinstance(source := choice.nearest(ecef_m, None, 1000 * self._config.reach_km), Refusal):
            return source
        opened = self._places.opened
        if place not in opened and len(opened) >= self._config.max_virtual_bases:
            return Refusal("too_many_bases", f"all {len(opened)} virtual bases are in use")
        return place

    def open_place(self, place: Place) -> None:
        """A place is computed until it has been closed as often as opened."""
        self._places.open(place)

    def close_place(self, place: Place) -> None:
        self._places.close(place)

    def greeting(self, place: Place) -> bytes:
        """What a new client needs before the first epoch: the position, and the ephemerides."""
        info = StationInfo(marker_m=as_vector(place.site.ecef_m))
        return encode_position(place.number, info, computed=True)

    def nearest_station(self, rover_m: Floats | Vector, current: str | None = None) -> str | Refusal:
        """Ask about once a second, with the rover's `current` station, which comes back until it fails
        or another is clearly nearer."""
        if not is_on_earth(ecef_m := np.array(rover_m, float)):
            return _NOT_ON_EARTH
        choice = self._sources.choice(host.monotonic(), modelled=False)
        return choice.nearest(ecef_m, current, 1000 * self._config.reach_km)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        pipeline = self.engine.stations[name].pipeline
        if not pipeline.settings.monitor:
            now_s = host.monotonic() if self.engine.live else epoch.time.seconds
            self._sources.observe(name, result, pipeline.locator, now_s)

    def take_map(self, result: NetworkResult) -> None:
        self._sources.faulty = result.faulty - result.field.stations.keys()
