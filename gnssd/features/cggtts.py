"""CGGTTS tracks for time transfer: their files, and a warning if a receiver steers its clock."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

from gnssd.config import Config
from gnssd.config.stations import StationConfig
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.signals import System, sat_system
from gnssd.core.time import HOUR_S
from gnssd.engine.feature import Delivery, Estimator, Feature, without
from gnssd.export.cggtts import CggttsArchive
from gnssd.pipeline.cggtts import TrackBatch
from gnssd.pipeline.station import StationResult
from gnssd.runtime.metrics_page import Page

_PATIENCE_S = HOUR_S, HOUR_S  # tracks are up to 28 minutes apart, and a start costs one
_WARNING = (
    "the stream says that the receiver steers its clock, so its CGGTTS tracks show nothing of "
    "the reference clock: for time transfer, turn clock steering off in the receiver"
)


class SteeringWatch(Feature):
    """The tracks of a receiver that steers its clock show nothing of the reference clock."""

    def setup(self) -> None:
        self._steered: dict[str, bool] = {}

    def remove_station(self, name: str) -> None:
        self._steered = without(self._steered, name)

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        if epoch.clock_steered is None or epoch.clock_steered == self._steered.get(name):
            return
        self._steered = self._steered | {name: epoch.clock_steered}
        if epoch.clock_steered and self.context.stations[name].pipeline.settings.tracks:
            self.context.journal.note(name, Notice("clock_steered", _WARNING))

    def add_metrics(self, page: Page) -> None:
        for name, steered in self._steered.items():
            page.add(
                "clock_steered",
                "1 if the stream says that the receiver steers its clock.",
                steered,
                station=name,
            )


class Cggtts(Feature):
    folders = ("cggtts",)
    estimators = ("tracks",)
    needs = (SteeringWatch,)

    def setup(self) -> None:
        self._archives: dict[str, CggttsArchive | None] = {}
        # By station: how often all its named signals have had a track, and which have had one since.
        self._rounds: dict[str, tuple[int, frozenset[str]]] = {}

    @classmethod
    def estimators_of(cls, config: Config, name: str, *, live: bool) -> tuple[Estimator, ...]:
        """Even the daemon makes no tracks that nobody keeps."""
        return cls.estimators if cls.has_folder(config) else ()

    def add_station(self, name: str) -> None:
        timing = self.context.config.stations.get(name, StationConfig()).timing
        lab_code = timing.lab_code or f"{re.sub('[^A-Z]', '', (timing.lab or name).upper())}XX"[:2]
        self._rounds[name] = 0, frozenset()
        self._archives[name] = self.context.stations[name].outputs.open(
            "cggtts", lambda folder: CggttsArchive(folder, name, lab_code, timing.receiver_code)
        )

    def take_result(self, name: str, result: StationResult) -> None:
        if result.tracks and (archive := self._archives[name]):
            for batch in result.tracks:
                self.context.stations[name].outputs.write_new(
                    "cggtts", partial(archive.add, batch), len(batch.tracks)
                )

    def take_tracks(self, name: str, batches: list[TrackBatch]) -> None:
        rounds, made = self._rounds[name]
        tracks = (track for batch in batches for track in batch.tracks)
        made |= {f"{System(sat_system(track.sat)).abbreviation} {track.code}" for track in tracks}
        is_whole = made.issuperset(self.context.stations[name].pipeline.settings.timing.tracks or ())
        self._rounds[name] = (rounds + 1, frozenset()) if is_whole else (rounds, made)

    def add_station_metrics(self, page: Page, name: str, stale: bool) -> None:
        page.add("cggtts_tracks_total", "CGGTTS tracks made.", self.context.stations[name].status.tracks)

    def station_deliveries(self, name: str) -> Iterator[Delivery]:
        named = self.context.stations[name].pipeline.settings.timing.tracks
        if self._archives[name] and named != ():
            rounds, made = self._rounds[name]
            missing = ", ".join(label for label in named or () if label not in made)
            lack = f"no CGGTTS track is being made of {missing or 'any signal'}"
            yield Delivery(name, "no_cggtts", lack, _PATIENCE_S, rounds)
