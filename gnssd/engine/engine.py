"""Records in, files and status out: the one pipeline behind `run`, `replay` and `demo`.

All its methods are for one thread.
"""

from __future__ import annotations

import threading
import time as host
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from gnssd.config import Config
from gnssd.config.settings import configured_station
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Published, Record
from gnssd.core.ssr import Ssr
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.engine.feature import Context, Feature, Station, Taken, without
from gnssd.engine.intake import Intake
from gnssd.engine.outputs import NETWORK, NavigationOutputs, ObservationOutputs
from gnssd.engine.shared_facts import SharedFacts
from gnssd.pipeline.navigation.range_check import RangeCheck
from gnssd.pipeline.network_time import NetworkTime, is_outvoted
from gnssd.pipeline.products import Backlog, Products
from gnssd.pipeline.saved import Evidence
from gnssd.pipeline.station import StationPipeline, StationResult, process_together
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Job, ThreadWorker, Workers

if TYPE_CHECKING:
    from gnssd.pipeline.network import NetworkResult

_EXPIRY_S = 600  # of data, between the rounds that forget old products

_F = TypeVar("_F", bound=Feature)


def _rank(kind: type[Feature]) -> tuple[int, str]:
    """The name breaks a tie, so that no feature depends on its place in a list."""
    return kind.priority, kind.__name__


def choose_features(kinds: Iterable[type[Feature]], config: Config, *, live: bool) -> list[type[Feature]]:
    """Returns those that the configuration wants, by priority, each after those that it needs."""

    def with_needs(kind: type[Feature]) -> list[type[Feature]]:
        return [*(each for needed in kind.needs for each in with_needs(needed)), kind]

    wanted = sorted((kind for kind in kinds if kind.is_wanted(config, live=live)), key=_rank)
    return list(dict.fromkeys(each for kind in wanted for each in with_needs(kind)))


class Engine:
    """Runs the stations' estimators, archives their data, and gives the results to the features."""

    def __init__(
        self,
        config: Config,
        products: Products,
        workers: Workers,
        journal: Journal,
        *,
        live: bool,
        features: Iterable[type[Feature]],
    ) -> None:
        self.context = context = Context(config, products, workers, journal, live=live)
        self.products, self.workers, self.journal, self.live = products, workers, journal, live
        self.deferred, self.epochs_shed = context.deferred, 0
        self.changing = threading.RLock()  # another thread holds it to see one set of stations throughout
        self.intake = Intake(self)
        context.take = self.take
        if isinstance(workers.network, ThreadWorker):
            context.give_way = self.intake.give_way
        self._describe_streams()
        self._backlog = Backlog(products)
        self._kept_from: GpsTime | None = None
        self._time = NetworkTime(_EXPIRY_S)
        self._outputs = NavigationOutputs(config, products, workers, live)
        self._facts = SharedFacts(products, self._outputs, journal)
        self._ranges = RangeCheck(products.navigation)
        for kind in choose_features(features, config, live=live):
            self.add_feature(kind(context))

    @property
    def config(self) -> Config:
        return self.context.config

    @config.setter
    def config(self, config: Config) -> None:
        self.context.config = config

    @property
    def stations(self) -> dict[str, Station]:
        return self.context.stations

    @property
    def features(self) -> list[Feature]:
        return self.context.features

    @property
    def latest_map(self) -> NetworkResult | None:
        return self.context.latest_map

    def feature(self, kind: type[_F]) -> _F:
        return self.context.feature(kind)

    def live_times(self, but: str | None = None) -> list[GpsTime]:
        return self.context.live_times(but)

    def add_feature(self, feature: Feature) -> None:
        """Adds one, also one that takes more than the context to make. It must come before the stations."""
        self.context.features = sorted([*self.features, feature], key=lambda each: _rank(type(each)))
        if feature.work:
            self.deferred.declare(feature.work, feature.priority)

    def add_station(self, name: str, *, from_stream: bool) -> None:
        config, live = self.config, self.live
        estimators = {e for feature in self.features for e in feature.estimators_of(config, name, live=live)}
        pipeline = StationPipeline(configured_station(self.config, name, estimators), self.products)
        outputs = ObservationOutputs(
            name, self.config, self.products, self.workers, self.journal, from_stream
        )
        self.context.stations = self.stations | {name: Station(pipeline, outputs, self.products)}
        self.products.announced_leaps.quorum = min(len(self.stations), 2)
        for feature in self.features:
            feature.add_station(name)

    def reconfigure(self, config: Config, ended: list[str], begun: list[str]) -> None:
        """Applies a reload. A station in both lists starts afresh, but for what its stream has said of it."""
        before = {name: self.stations[name].description for name in ended}
        for name in ended:
            self._remove_station(name, for_good=name not in begun)
        self.config = config
        self._describe_streams()
        for name in begun:
            self.add_station(name, from_stream=True)
            if name in before:
                self.stations[name].description.resume(before[name])
                self.take(name, before[name].given, None)

    def _remove_station(self, name: str, *, for_good: bool) -> None:
        self.deferred.finish(name)
        if for_good:
            self.pause(name, 0, final=True)
        self.context.dispatch(name, lambda feature: feature.remove_station(name))
        self.stations[name].outputs.close()
        self.context.stations = without(self.stations, name)
        self.products.announced_leaps.quorum = min(len(self.stations), 2)
        self._ranges.forget(name)

    def _describe_streams(self) -> None:
        streams = self.config.products.streams
        self.products.ssr.settings = {name: stream.ssr_settings(name) for name, stream in streams.items()}

    def take(self, name: str, record: Record, time: GpsTime | None) -> None:
        """Processes a record of any input. With the input's `time`, navigation data is archived."""
        station = self.stations.get(name)
        if isinstance(record, Notice):
            self.journal.note(name, record)
            if record.kind == "leap_second_mismatch":
                self.products.announced_leaps.second(name)
        elif isinstance(record, Published):
            self._note(name, self.products.add(record))
        elif isinstance(record, Ssr):
            self.products.add_ssr(name, record)
        elif isinstance(record, Ephemeris | KlobucharSet):
            self._take_broadcast(name, record, time)
        elif station and isinstance(record, StationInfo):
            station.description.take_input(record)
            station.status.info = station.pipeline.info
        elif station and isinstance(record, Epoch):
            self.take_epochs({name: record})
        if not isinstance(record, Epoch):
            self.context.dispatch(name, lambda feature: feature.take_record(name, record))

    def _take_broadcast(self, name: str, record: Ephemeris | KlobucharSet, time: GpsTime | None) -> None:
        time = None if time and self._is_outvoted(name, time) else time
        self._note(name, self.products.add(record, name, live=time is not None))
        self._archive_broadcast(record, time)

    def take_relayed(self, relay: str, record: Ephemeris | KlobucharSet, time: GpsTime) -> None:
        """Takes and archives a record that another node passes on. The relay has no vote on it."""
        is_misdated = self._is_outvoted(relay, time)
        Evidence(record, {}, {}).give_to(self.products)
        self._archive_broadcast(record, None if is_misdated else time)
        self.context.dispatch(relay, lambda feature: feature.take_record(relay, record))

    def _archive_broadcast(self, record: Ephemeris | KlobucharSet, time: GpsTime | None) -> None:
        if time:
            self._facts.offer(record, time)
            if not (self.stations or self.context.times_elsewhere):
                self._facts.review(time)

    def take_products(self, subject: str, records: list[Record]) -> None:
        """Takes a file of the watched folder. What is too old to serve is forgotten at once."""
        for record in records:
            self.take(subject, record, None)
        if self._kept_from:
            self.products.forget_before(self._kept_from)
        else:
            self._backlog.trim(records, self.products.leaps.from_unix(host.time()))

    def pause(self, name: str, silent_s: float, *, final: bool = False) -> None:
        """Closes the tracks of a station that has been silent for so long, or, with `final`, for good."""
        station = self.stations.get(name)
        if station and station.status.epoch:
            self.deferred.finish(name)
            result = station.pipeline.pause(station.status.epoch.time + silent_s, final)
            self._publish_result(name, station, result)
            self.context.dispatch(name, lambda feature: feature.take_pause(name, result))

    def flush(self) -> None:
        self._outputs.flush()
        for name, station in self.stations.items():
            self.deferred.add("files", name, station.outputs.flush)
        for feature in self.features:
            self.deferred.add("files", NETWORK, feature.flush)

    def close(self) -> None:
        """Returns when every file is closed, even if a step fails."""
        workers = self.workers
        steps: list[Job] = [self.deferred.finish_all, self._facts.close]
        for name, station in self.stations.items():
            steps += partial(self.pause, name, 0, final=not self.context.keeps_state), station.outputs.close
        steps += workers.network.close, self._outputs.flush, *(feature.close for feature in self.features)
        steps += self._outputs.close, workers.writer.close
        if workers.compressor:
            steps.append(workers.compressor.close)
        with ExitStack() as stack:
            for step in reversed(steps):
                stack.callback(step)

    def take_epochs(self, epochs: dict[str, Epoch], *, sparing: bool = False) -> None:
        """Processes epochs of one time. With `sparing`, only those on a 30 s mark are estimated."""
        admitted = {name: epoch for name, epoch in epochs.items() if self._admits(name, epoch)}
        marked = {name for name, epoch in admitted.items() if self.stations[name].marks.accepts(epoch.time)}
        wanted = {name: epoch for name, epoch in admitted.items() if name in marked or not sparing}
        results: dict[str, StationResult] = {}
        try:
            for name, epoch in wanted.items():
                self.workers.network.attempt(name, partial(self._check_ranges, name, epoch))
            together = dict(wanted)
            for name, epoch in wanted.items():
                if ties := self.products.navigation.ties_of(name, epoch.time):
                    with self.products.preferring(ties):
                        self._estimate({name: together.pop(name)}, results)
            self._estimate(together, results)
        finally:
            # The archive must not depend on the estimators.
            for name, epoch in admitted.items():
                self.stations[name].archive(epoch)
        taken = [Taken(name, wanted[name], result) for name, result in results.items()]
        if taken := [each for each in taken if self._publish_epoch(*each)]:
            self.context.dispatch(NETWORK, lambda feature: feature.take_epochs(taken))
        for name in admitted.keys() - wanted.keys():
            self._pass_over(name, admitted[name])

    def _admits(self, name: str, epoch: Epoch) -> bool:
        if (station := self.stations.get(name)) is None:
            return False
        last = station.status.epoch
        # A receiver whose date was wrong, and is now put right, must not be shut out until then.
        if last and 0 <= last.time - epoch.time < (HOUR_S if self.live else float("inf")):
            text = f"the epoch of {epoch.time} is left out: the station has reached {last.time}"
            self.journal.note(name, Notice("duplicate_epoch", text))
            return False
        if last is None:
            self.context.dispatch(name, lambda feature: feature.begin_station(name, epoch.time))
        return True

    def _check_ranges(self, name: str, epoch: Epoch) -> None:
        """Checks the ephemerides against the ranges, but not those of a station on another date.

        At its first epoch, the date that is wrong may still be that of the station which came before it.
        """
        site, is_first = self.stations[name].pipeline.locator.site, self.stations[name].status.epoch is None
        if site and (is_first or not self._is_outvoted(name, epoch.time)):
            self._ranges.take(
                name, epoch, site, alone=len(self.stations) == 1 and not self.context.times_elsewhere
            )

    def _estimate(self, epochs: dict[str, Epoch], results: dict[str, StationResult]) -> None:
        def describe(name: str) -> None:
            self._note(name, self.stations[name].description.update(epochs[name].time))

        for name in epochs:
            self.context.attempt(name, partial(describe, name))
        if pipelines := [self.stations[name].pipeline for name in epochs]:
            each = process_together(pipelines, list(epochs.values()), self.context.attempt)
            results.update(zip(epochs, each, strict=True))

    def _pass_over(self, name: str, epoch: Epoch) -> None:
        self.epochs_shed += 1
        if self._publish_epoch(name, epoch, self.stations[name].pipeline.pass_over(epoch)):
            self.context.dispatch(name, lambda feature: feature.pass_over(name, epoch))

    def _publish_epoch(self, name: str, epoch: Epoch, result: StationResult) -> bool:
        """Writes and shows an epoch's result. False if the network leaves the station out."""
        station = self.stations[name]
        self._publish_result(name, station, result)
        station.status.show(epoch, result, host.monotonic())
        for task, fill in result.tasks:
            job = partial(self._complete, name, station, fill, StationResult(epoch.time))
            self.deferred.add(task, name, job, None if task == "tracks" else epoch.time)
        if self._is_outvoted(name, epoch.time):
            text = f"its time, {epoch.time}, is not that of the other stations: the network leaves it out"
            self.journal.note(name, Notice("wrong_date", text))
            return False
        self.expire_products(name, epoch.time)
        return True

    def _complete(
        self, name: str, station: Station, fill: Callable[[StationResult], None], result: StationResult
    ) -> None:
        fill(result)
        self._publish_result(name, station, result)

    def expire_products(self, name: str, time: GpsTime) -> None:
        """Moves the network's time on: judges what stations share, and forgets what is a day old."""
        self._facts.review(time)
        before = self._time.mark
        if mark := self._time.observe(name, time):
            # Streams do not give an ephemeris twice, so one wild mark must not be enough to forget them.
            if before:
                self._kept_from = min(before, mark) - DAY_S
                self.products.forget_before(self._kept_from)
                self._facts.forget_before(self._kept_from)
            self._outputs.advance(mark)

    def _is_outvoted(self, name: str, time: GpsTime) -> bool:
        mark = self._time.mark
        if not self.live or (mark and abs(time - mark) < HOUR_S):
            return False
        return is_outvoted(time, self.live_times(but=name), self.products.leaps.from_unix(host.time()))

    def _publish_result(self, name: str, station: Station, result: StationResult) -> None:
        self._note(name, result.notices)
        for kind, text in result.faults.items():
            self.journal.judge(name, kind, text)
        station.outputs.advance(result.time)
        self.context.dispatch(name, lambda feature: feature.take_result(name, result))
        status, locator = station.status, station.pipeline.locator
        status.count(result)
        status.position_origin, status.position_error_m = locator.origin, locator.disagreement_m
        if not (result.tec or result.tracks) or self._is_outvoted(name, result.time):
            return
        if (tec := result.tec) and not station.pipeline.settings.monitor:
            tec = tec if result.mappable else tec[tec.sat < 0]  # an empty one spares the map from waiting
            self.context.dispatch(name, lambda feature: feature.take_tec(name, tec))
        if result.tracks:
            self.context.dispatch(name, lambda feature: feature.take_tracks(name, result.tracks))

    def _note(self, subject: str, notices: list[Notice]) -> None:
        for notice in notices:
            self.journal.note(subject, notice)
