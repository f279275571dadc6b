"""A station that comes from another node brings the position which that node held, and its drift."""

from __future__ import annotations

from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.engine.feature import Feature
from gnssd.service.cluster.peers import Peers

_LATEST_S = 120.0  # an older report is from before this node took the station


class HeldPositions(Feature):
    def __init__(self, engine: Engine, peers: Peers) -> None:
        super().__init__(engine)
        self._peers = peers

    def begin_station(self, name: str, time: GpsTime) -> None:
        found, station = self._peers.reported(name), self.engine.stations[name]
        age_s = self.engine.config.cluster.lease_s + _LATEST_S
        if found and found[1] < age_s and (told := found[0].description) and told.hold:
            station.pipeline.locator.hold.restore(told.hold)
            station.description.take_input(station.description.given)
            if told.shift:
                station.pipeline.drift_watch.take_over(told.shift)
