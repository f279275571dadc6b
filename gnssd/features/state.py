"""Saves the estimators' state, and gives it back after a restart once the data has told its age."""

from __future__ import annotations

import logging
import math
from functools import partial

from gnssd.config import Config
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.records import Record
from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Context, Feature
from gnssd.engine.outputs import NETWORK
from gnssd.engine.recovery import Progress, recover_channels, recover_files, recover_track
from gnssd.engine.state_slot import StateSlot
from gnssd.pipeline.network_time import median_time
from gnssd.pipeline.position.hold import restore_equipment, save_equipment
from gnssd.pipeline.saved import restore_navigation, save_navigation

log = logging.getLogger(__name__)

# In data time. A station's is below the longest gap that an arc survives.
_STATION_S, _NAVIGATION_S = 60, 300
_FEWEST_PER_FLUSH, _FLUSHES_PER_ROUND = 3, 5  # stations take turns, which spreads the work over the minute
_INSTANT_S = 1e-6


class _StationState:
    def __init__(self, name: str, context: Context) -> None:
        self._name, self._context = name, context
        self.station = context.stations[name]
        settings = self.station.pipeline.settings
        setup = {"position or equipment": save_equipment(settings.info)}
        timing = {"phase centre": list(settings.timing.phase_center_m or ())}
        self.estimators = StateSlot(context, name, f"stations/{name}", setup)
        # However old, a track is still to be written.
        self.track = StateSlot(context, name, f"tracks/{name}", setup | timing, math.inf, in_order=True)
        self._parts = [
            (StateSlot(context, name, f"{part.folder}/{name}", setup | part.setup), part)
            for feature in context.features
            if (part := feature.saved_state(name))
        ]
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
        for slot, _ in self._parts:
            slot.load()

    def recover(self) -> None:
        if self.reached and (epochs := recover_files(self._context, self._name, self.reached)):
            self._recovered = epochs
            log.info("%s: read %d epochs again from raw/, up to %s", self._name, len(epochs), epochs[-1].time)

    def restore(self, time: GpsTime) -> None:
        pipeline = self.station.pipeline
        self.estimators.restore(time, self._restore_estimators)
        for slot, part in self._parts:
            slot.restore(time, part.restore)
        epochs, self._recovered = [epoch for epoch in self._recovered if epoch.time < time], []
        if epochs and pipeline.settings.tracks:
            pipeline.restore_track(time, recover_track(self._context, self._name, self.track, epochs))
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
            for slot, part in self._parts:
                if saved := part.save():
                    slot.save(time, saved)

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

    folders = ("state",)
    priority = 90  # the others have a station by the time that it asks for their state

    @classmethod
    def is_wanted(cls, config: Config, *, live: bool) -> bool:
        return live and cls.has_folder(config)

    def setup(self) -> None:
        self._stations: dict[str, _StationState] = {}
        self._unread = set(self.context.config.stations)
        # Ephemerides run out by themselves, and must be there before any that replace them.
        self._navigation = StateSlot(self.context, NETWORK, "navigation", {})
        self._navigation.load()
        if time := self._navigation.found_time:
            self._navigation.restore(time, partial(restore_navigation, self.context.products))
        self._navigation_saved: GpsTime | None = None
        self._progress = Progress(self.context) if "raw" in self.context.config.output.folders else None
        if self._progress:
            self.context.attempt(NETWORK, partial(recover_channels, self.context, self._progress.times))

    def add_station(self, name: str) -> None:
        self._stations[name] = state = _StationState(name, self.context)
        if name in self._unread:
            self._unread.remove(name)
            state.load()
            if self._progress:
                state.reached = self._progress.times.get(name)
                self.context.attempt(name, state.recover)

    def remove_station(self, name: str) -> None:
        del self._stations[name]

    def begin_station(self, name: str, time: GpsTime) -> None:
        state = self._stations[name]
        if state.reached is None:
            state.reached = time - _INSTANT_S
            self._save_progress()
        state.restore(time)

    def take_record(self, name: str, record: Record) -> None:
        if self._progress and isinstance(record, Ephemeris | KlobucharSet):
            self._progress.note_navigation(record, name)

    def _save_navigation(self, interval_s: float) -> None:
        time = median_time(
            [*(state.time for state in self._stations.values()), *self.context.times_elsewhere]
        )
        if time and (not self._navigation_saved or abs(time - self._navigation_saved) >= interval_s):
            self._navigation_saved = time
            self._navigation.save(time, save_navigation(self.context.products, time))
            if self._progress:
                self._progress.forget_navigation()

    def _save_progress(self) -> None:
        if self._progress:
            self._progress.save({name: each.reached for name, each in self._stations.items() if each.reached})

    def flush(self) -> None:
        if self.context.workers.disk.paused:
            return
        deferred = self.context.deferred
        states = sorted(self._stations.items(), key=lambda each: -each[1].unsaved_s)
        self._save_progress()  # of the last flush, whose postponed work is done by now
        share = max(math.ceil(len(states) / _FLUSHES_PER_ROUND), _FEWEST_PER_FLUSH)
        for place, (name, state) in enumerate(states):
            if place < share and state.unsaved_s >= _STATION_S:
                deferred.add("files", name, state.save_estimators)
            deferred.add("files", name, state.save_track)
        self._save_navigation(_NAVIGATION_S)
        if not deferred.postponing:
            self._save_progress()

    def close(self) -> None:
        self._save_navigation(0)
        for state in self._stations.values():
            state.save_track()
            state.save_estimators()
        self._save_progress()
