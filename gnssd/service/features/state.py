"""Saves the estimators' state, and gives it back after a restart once the data has told its age."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime
from gnssd.pipeline.saved import restore_equipment, restore_navigation, save_equipment, save_navigation
from gnssd.service.features.base import Feature
from gnssd.service.features.ppp import PppSolutions
from gnssd.service.outputs import NETWORK
from gnssd.service.settings import ionosphere_model, station_settings
from gnssd.service.state_slot import StateSlot

if TYPE_CHECKING:
    from gnssd.pipeline.network import NetworkResult
    from gnssd.service.engine import Engine

# In data time. A station's is below the longest gap that an arc survives.
_STATION_S, _NAVIGATION_S, _NETWORK_S = 60, 300, 900
_STATIONS_PER_FLUSH = 3


class _StationState:
    def __init__(self, name: str, engine: Engine) -> None:
        self.station = engine.stations[name]
        self._ppp = engine.feature(PppSolutions).stations.get(name)
        settings = self.station.pipeline.settings
        setup = {"position or equipment": save_equipment(settings.info)}
        timing = {"phase centre": list(settings.timing.phase_center_m or ())}
        self.estimators = StateSlot(engine, name, f"stations/{name}", setup)
        # However old, a track is still to be written.
        self.track = StateSlot(engine, name, f"tracks/{name}", setup | timing, math.inf)
        self.solution = StateSlot(engine, name, f"ppp/{name}", setup | (self._ppp.setup if self._ppp else {}))
        self._saved: GpsTime | None = None
        self._track_revision = 0

    @property
    def time(self) -> GpsTime | None:
        return self.station.status.epoch.time if self.station.status.epoch else None

    @property
    def unsaved_s(self) -> float:
        return 0 if not self.time else abs(self.time - self._saved) if self._saved else math.inf

    def load(self) -> None:
        self.estimators.load()
        self.track.load()
        if self._ppp:
            self.solution.load()

    def restore(self, time: GpsTime) -> None:
        pipeline = self.station.pipeline
        self.estimators.restore(time, self._restore_estimators)
        self.track.restore(time, partial(pipeline.restore_track, time))
        if self._ppp:
            self.solution.restore(time, partial(self._ppp.restore, arcs_mark=pipeline.arcs_mark))

    def _restore_estimators(self, saved: Saved) -> None:
        stated, description = restore_equipment(saved["stated"]), self.station.description
        self.station.pipeline.restore(saved)
        description.take_input(stated.updated(description.given))

    def save_estimators(self) -> None:
        if time := self.time:
            self._saved, pipeline = time, self.station.pipeline
            stated = save_equipment(self.station.description.given)
            self.estimators.save(time, pipeline.save() | {"stated": stated})
            if self._ppp and (solution := self._ppp.save(pipeline.arcs_mark)):
                self.solution.save(time, solution)

    def save_track(self) -> None:
        pipeline = self.station.pipeline
        if self.time and pipeline.track_revision != self._track_revision:
            self._track_revision = pipeline.track_revision
            self.track.save(self.time, pipeline.save_track())


class StateKeeper(Feature):
    """A station that a reload adds or changes starts afresh."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        assert engine.network
        engine.keeps_tracks = True
        self._stations: dict[str, _StationState] = {}
        self._unread = set(engine.config.stations)
        self._pipeline = engine.network
        setup = {"ionosphere model": ionosphere_model(engine.config.ionosphere).outline()}
        self._network = StateSlot(engine, NETWORK, "network", setup)
        self._network.load()
        self._network_saved: GpsTime | None = None
        # Ephemerides run out by themselves, and must be there before any that replace them.
        self._navigation = StateSlot(engine, NETWORK, "navigation", {})
        self._navigation.load()
        if time := self._navigation.found_time:
            self._navigation.restore(time, partial(restore_navigation, engine.products))
        self._navigation_saved: GpsTime | None = None

    def add_station(self, name: str) -> None:
        self._stations[name] = state = _StationState(name, self.engine)
        if name in self._unread:
            self._unread.remove(name)
            state.load()

    def remove_station(self, name: str) -> None:
        del self._stations[name]

    def begin_station(self, name: str, time: GpsTime) -> None:
        self.engine.workers.network.submit(NETWORK, partial(self.restore_network, time, patient=True))
        self._stations[name].restore(time)

    @property
    def found_map_time(self) -> GpsTime | None:
        return self._network.found_time

    def restore_network(self, time: GpsTime, *, patient: bool) -> None:
        """The first station to send may have the wrong date, so the state waits for the first map."""
        if self._network.suits(time) or not patient:
            self._network.restore(time, self._resume_network)

    def _resume_network(self, saved: Saved) -> None:
        before, now = saved["equipment"], self._equipment()
        self._pipeline.restore(saved, {name for name in before if before[name] != now.get(name)})

    def _equipment(self) -> Saved:
        config = self.engine.config
        names = [*self.engine.stations, *config.stations]
        return {name: save_equipment(station_settings(config, name, live=True).info) for name in names}

    def take_map(self, result: NetworkResult) -> None:
        time = result.field.time
        self.restore_network(time, patient=False)
        if not self._network_saved or abs(time - self._network_saved) >= _NETWORK_S:
            self._save_network()

    def _save_network(self) -> None:
        if time := self._pipeline.time:
            self._network_saved = time
            self._network.save(time, self._pipeline.save() | {"equipment": self._equipment()})

    def _save_navigation(self, interval_s: float) -> None:
        own = filter(None, (state.time for state in self._stations.values()))
        if times := sorted([*own, *self.engine.times_elsewhere]):
            time = times[len(times) // 2]
            if not self._navigation_saved or abs(time - self._navigation_saved) >= interval_s:
                self._navigation_saved = time
                self._navigation.save(time, save_navigation(self.engine.products, time))

    def flush(self) -> None:
        if self.engine.workers.disk.paused:
            return
        states = sorted(self._stations.values(), key=lambda state: -state.unsaved_s)
        for state in states:
            state.save_track()
        for state in states[:_STATIONS_PER_FLUSH]:
            if state.unsaved_s >= _STATION_S:
                state.save_estimators()
        self._save_navigation(_NAVIGATION_S)

    def close(self) -> None:
        """The network's thread has ended by now."""
        self._save_network()
        self._save_navigation(0)
        for state in self._stations.values():
            state.save_track()
            state.save_estimators()
