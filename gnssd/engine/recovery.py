"""After a crash: what raw/ has of a station, and its RINEX files and CGGTTS track may still lack."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import methodcaller
from pathlib import Path

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.poll import UNNAMED
from gnssd.core.records import Record
from gnssd.core.saved import Saved
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.engine.feature import Context
from gnssd.engine.outputs import NETWORK
from gnssd.engine.raw_replay import RawRun
from gnssd.engine.state_slot import StateSlot
from gnssd.export.raw import file_series, last_pieces
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.pipeline.metadata import Description
from gnssd.pipeline.network_time import median_time
from gnssd.pipeline.products import Products
from gnssd.pipeline.saved import restore_navigation, save_navigation
from gnssd.pipeline.station import StationPipeline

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
        """The writer keeps the order, so this reaches the disk after what it vouches for."""
        if times != self.times and (time := median_time(times.values())):
            self.times = times
            times_ns = {name: time.ns for name, time in times.items()}
            self._slot.save(time, {"times_ns": times_ns, "navigation": save_navigation(self._recent, time)})


def recover_files(engine: Context, name: str, reached: GpsTime) -> list[Epoch]:
    """Blocks. Completes the RINEX files from raw/, and gives the epochs that came after `reached`.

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
    """Blocks. One station's GLONASS phases may need channels that another has told since the last save."""
    for name, time in reached.items():
        for paths in file_series(engine.config.output.directory / "raw", name):
            _decode_tail(engine, name, paths, time, _TAILS_BYTES[0])


def _last_records(engine: Context, name: str, paths: list[Path], reached: GpsTime) -> _Records:
    """Of the shortest tail that goes back to that time, or else of the longest."""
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
