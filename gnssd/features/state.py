"""Saves the estimators' state, and restores it after a restart once the data has told its age.

After a crash, it also completes the RINEX files and the CGGTTS track from raw/.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import partial
from operator import methodcaller
from pathlib import Path

from gnssd.config import Config
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.poll import UNNAMED
from gnssd.core.records import Record
from gnssd.core.saved import Saved
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Context, Feature
from gnssd.engine.outputs import NETWORK
from gnssd.engine.raw_replay import RawRun
from gnssd.engine.state_slot import StateSlot
from gnssd.export.raw import file_series, last_pieces
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.pipeline.metadata import Description
from gnssd.pipeline.network_time import median_time
from gnssd.pipeline.position.hold import restore_equipment, save_equipment
from gnssd.pipeline.products import Products
from gnssd.pipeline.saved import restore_navigation, save_navigation
from gnssd.pipeline.station import StationPipeline

log = logging.getLogger(__name__)

# In data time. A station's is below the longest gap that an arc survives.
_STATION_S, _NAVIGATION_S = 60, 300
_FEWEST_PER_FLUSH, _FLUSHES_PER_ROUND = 3, 5  # stations take turns, which spreads the work over the minute
_INSTANT_S = 1e-6
_TAILS_BYTES = 1 << 13, 1 << 15, 1 << 17, 1 << 19, 1 << 21

_Records = list[tuple[Record, GpsTime | None]]


class Progress:
    """For each station, the time up to which its files and its saved track have every epoch.

    With it go the ephemerides that have come since all were last saved, as streams repeat them only slowly.
    """

    def __init__(self, engine: Context) -> None:
        self.times: dict[str, GpsTime] = {}
        self._products, self._recent = engine.products, Products()
        self._slot = StateSlot(engine, NETWORK, "progress", {}, in_order=True)
        self._slot.load()
        if time := self._slot.found_time:
            self._slot.restore(time, self._restore)

    def _restore(self, saved: Saved) -> None:
        self.times = {name: GpsTime(int(ns)) for name, ns in saved["times_ns"].items()}
        for products in self._recent, self._products:
            restore_navigation(products, saved["navigation"])

    def note_navigation(self, record: Ephemeris | KlobucharSet, sender: str = UNNAMED) -> None:
        self._recent.add(record, sender)

    def forget_navigation(self) -> None:
        self._recent = Products()

    def save(self, times: dict[str, GpsTime]) -> None:
        """Saves the times. The writer keeps the order, so they reach the disk after what they vouch for."""
        if times != self.times and (time := median_time(times.values())):
            self.times = times
            times_ns = {name: time.ns for name, time in times.items()}
            self._slot.save(time, {"times_ns": times_ns, "navigation": save_navigation(self._recent, time)})


def recover_files(engine: Context, name: str, reached: GpsTime) -> list[Epoch]:
    """Completes the RINEX files from raw/, and gives the epochs that came after `reached`. Blocks.

    The estimators do not get them: nothing old is served as news, or taken for the age of their state.
    """
    series, epochs = file_series(engine.config.output.directory / "raw", name), list[Epoch]()
    records = [record for paths in series for record in _last_records(engine, name, paths, reached)]
    if not any(isinstance(record, Epoch) and record.time > reached for record, _ in records):
        return []
    station = engine.stations[name]
    for record, time in records:
        if isinstance(record, Ephemeris | KlobucharSet | StationInfo):
            engine.take(name, record, time)
        elif isinstance(record, Epoch) and record.time > (epochs[-1].time if epochs else reached):
            station.outputs.describe(station.pipeline.info)
            station.outputs.add_epoch_if_missing(record, after_gap=not epochs)
            epochs.append(record)
    return epochs


def recover_channels(engine: Context, reached: dict[str, GpsTime]) -> None:
    """Reads from raw/ the GLONASS channels that any station has told since the last save. Blocks."""
    for name, time in reached.items():
        for paths in file_series(engine.config.output.directory / "raw", name):
            _decode_tail(engine, name, paths, time, _TAILS_BYTES[0])


def _last_records(engine: Context, name: str, paths: list[Path], reached: GpsTime) -> _Records:
    """Decodes the shortest tail that goes back to that time, or else the longest."""
    for size_bytes in _TAILS_BYTES:
        records = _decode_tail(engine, name, paths, reached, size_bytes)
        if any(isinstance(record, Epoch) and record.time <= reached for record, _ in records):
            break
    return records


def _decode_tail(engine: Context, name: str, paths: list[Path], near: GpsTime, size_bytes: int) -> _Records:
    def new_decoder() -> StreamDecoder:
        decoder = StreamDecoder(*engine.products.tables(name))
        decoder.suggest_time(near)
        return decoder

    pieces = last_pieces(paths, name, size_bytes)
    return list(RawRun(new_decoder, engine.products.leaps).decode(pieces))


def recover_track(engine: Context, name: str, slot: StateSlot, epochs: list[Epoch]) -> Saved:
    """The saved track with these epochs added. One that they complete is written."""
    station, first = engine.stations[name], epochs[0].time
    settings = replace(station.pipeline.settings, arcs=False, clock=False, tec=False)
    pipeline = StationPipeline(settings, engine.products)
    description = Description(pipeline, engine.products.coordinates)
    pipeline.locator.restore(station.pipeline.locator.save())
    description.take_input(station.description.given)
    description.update(first)
    # Of a track that was saved later than the first of them, the later samples are taken anew.
    slot.restore(slot.found_time or first, partial(pipeline.restore_track, first))
    for epoch in epochs:
        engine.dispatch(name, methodcaller("take_result", name, pipeline.process(epoch)))
    return pipeline.save_track()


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
    """Saves and restores state. A station that a reload adds or changes starts afresh."""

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
