"""Saves the estimators' state, and gives it back after a restart once the data has told its age."""

from __future__ import annotations

import logging
import math
from functools import partial
from typing import TYPE_CHECKING

from gnssd.config.settings import ionosphere_model, station_settings
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.records import Record
from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Feature
from gnssd.engine.outputs import NETWORK
from gnssd.engine.recovery import Progress, recover_channels, recover_files, recover_track
from gnssd.engine.state_slot import StateSlot
from gnssd.features.ppp import PppSolutions
from gnssd.pipeline.navigation.saved import restore_navigation, save_navigation
from gnssd.pipeline.position.hold import restore_equipment, save_equipment

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine
    from gnssd.pipeline.network import NetworkResult

log = logging.getLogger(__name__)

# In data time. A station's is below the longest gap that an arc survives.
_STATION_S, _NAVIGATION_S, _NETWORK_S = 60, 300, 900
_FEWEST_PER_FLUSH, _FLUSHES_PER_ROUND = 3, 5  # stations take turns, which spreads the work over the minute
_INSTANT_S = 1e-6


class _StationState:
    def __init__(self, name: str, engine: Engine) -> None:
        self._name, self._engine = name, engine
        self.station = engine.stations[name]
        self._ppp = engine.feature(PppSolutions).stations.get(name)
        settings = self.station.pipeline.settings
        setup = {"position or equipment": save_equipment(settings.info)}
        timing = {"phase centre": list(settings.timing.phase_center_m or ())}
        self.estimators = StateSlot(engine, name, f"stations/{name}", setup)
        # However old, a track is still to be written.
        self.track = StateSlot(engine, name, f"tracks/{name}", setup | timing, math.inf, in_order=True)
        self.solution = StateSlot(engine, name, f"ppp/{name}", setup | (self._ppp.setup if self._ppp else {}))
        self._saved: GpsTime | None = None
        self._track_revision: int | None = 0
        self.reached: GpsTime | None = None  # by the files and the saved track
        self._recovered: list[Epoch] = []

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

    def recover(self) -> None:
        if self.reached and (epochs := recover_files(self._engine, self._name, self.reached)):
            self._recovered = epochs
            log.info("%s: read %d epochs again from raw/, up to %s", self._name, len(epochs), epochs[-1].time)

    def restore(self, time: GpsTime) -> None:
        pipeline = self.station.pipeline
        self.estimators.restore(time, self._restore_estimators)
        if self._ppp:
            self.solution.restore(time, partial(self._ppp.restore, arcs_mark=pipeline.arcs_mark))
        epochs, self._recovered = [epoch for epoch in self._recovered if epoch.time < time], []
        if epochs and pipeline.settings.tracks:
            pipeline.restore_track(time, recover_track(self._engine, self._name, self.track, epochs))
            self._track_revision = None
        else:
            self.track.restore(time, partial(pipeline.restore_track, time))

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
        if pipeline.track_waits or not self.time:
            return
        if pipeline.track_revision != self._track_revision:
            self._track_revision = pipeline.track_revision
            self.track.save(self.time, pipeline.save_track())
        self.reached = self.time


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
        self._progress = Progress(engine) if "raw" in engine.config.output.folders else None
        if self._progress:
            engine.workers.network.attempt(NETWORK, partial(recover_channels, engine, self._progress.times))

    def add_station(self, name: str) -> None:
        self._stations[name] = state = _StationState(name, self.engine)
        if name in self._unread:
            self._unread.remove(name)
            state.load()
            if self._progress:
                state.reached = self._progress.times.get(name)
                self.engine.workers.network.attempt(name, state.recover)

    def remove_station(self, name: str) -> None:
        del self._stations[name]

    def begin_station(self, name: str, time: GpsTime) -> None:
        self.engine.workers.network.submit(NETWORK, partial(self.restore_network, time, patient=True))
        state = self._stations[name]
        if state.reached is None:
            state.reached = time - _INSTANT_S
            self._save_progress()
        state.restore(time)

    def take_record(self, name: str, record: Record) -> None:
        if self._progress and isinstance(record, Ephemeris | KlobucharSet):
            self._progress.note_navigation(record, name)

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
            self.engine.flush_network()  # no map from before the state is made again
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
                if self._progress:
                    self._progress.forget_navigation()

    def _save_progress(self) -> None:
        if self._progress:
            self._progress.save({name: each.reached for name, each in self._stations.items() if each.reached})

    def flush(self) -> None:
        if self.engine.workers.disk.paused:
            return
        chores = self.engine.chores
        states = sorted(self._stations.items(), key=lambda each: -each[1].unsaved_s)
        self._save_progress()  # of the last flush, whose postponed work is done by now
        share = max(math.ceil(len(states) / _FLUSHES_PER_ROUND), _FEWEST_PER_FLUSH)
        for place, (name, state) in enumerate(states):
            if place < share and state.unsaved_s >= _STATION_S:
                chores.add("files", name, state.save_estimators)
            chores.add("files", name, state.save_track)
        self._save_navigation(_NAVIGATION_S)
        if not chores.postponing:
            self._save_progress()

    def close(self) -> None:
        """The network's thread has ended by now."""
        self._save_network()
        self._save_navigation(0)
        for state in self._stations.values():
            state.save_track()
            state.save_estimators()
        self._save_progress()
