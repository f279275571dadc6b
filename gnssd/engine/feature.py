"""The base of every product, and the context that it works in."""

from __future__ import annotations

import time as host
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, TypeVar

from gnssd.config import Config
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.saved import Saved
from gnssd.core.time import GpsTime, Sampler
from gnssd.engine.outputs import NETWORK, ObservationOutputs, Outputs
from gnssd.estimate.tec import TecSample
from gnssd.pipeline.cggtts import TrackBatch
from gnssd.pipeline.metadata import Description
from gnssd.pipeline.network_time import median_time
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationResult
from gnssd.pipeline.status import StationStatus
from gnssd.runtime.deferred import DeferredTasks
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Job, Workers

if TYPE_CHECKING:
    from gnssd.pipeline.network import NetworkResult
    from gnssd.runtime.findings import Finding, Key
    from gnssd.runtime.metrics_page import Page

Estimator = Literal["arcs", "clock", "tec", "tracks"]  # the switches of `StationSettings`

_MARK_S = 30  # in an overload, one epoch in this time is still estimated

_K = TypeVar("_K")
_V = TypeVar("_V")
_F = TypeVar("_F", bound="Feature")


def without(mapping: dict[_K, _V], key: _K) -> dict[_K, _V]:
    """A copy without the key, since another thread may be reading the original."""
    return {other: value for other, value in mapping.items() if other != key}


class Taken(NamedTuple):
    name: str
    epoch: Epoch
    result: StationResult


class SavedState(NamedTuple):
    """What a feature keeps of one station over a restart, in state/FOLDER/NAME.npz."""

    folder: str
    setup: Saved  # the settings that it rests on: if one has changed, the file is set aside
    save: Callable[[], Saved | None]
    restore: Callable[[Saved], None]


class Delivery(NamedTuple):
    """Whether a product is being delivered. One that is missing for too long becomes a finding."""

    subject: str
    kind: str  # of its finding
    lack: str | None  # why it is missing; "" while it is delivered; None while there is no telling
    patience_s: tuple[float, float] = 0, 0  # at the start, and once it has been delivered
    made: int | None = None  # counts a product that comes at intervals; `lack` is for when it is overdue
    optional: bool = False  # expected only once it has come


class Station:
    """A station's estimators, its files and its latest results."""

    def __init__(self, pipeline: StationPipeline, outputs: ObservationOutputs, products: Products) -> None:
        self.pipeline, self.outputs = pipeline, outputs
        self.description = Description(pipeline, products.coordinates)
        self.status = StationStatus(info=pipeline.info)
        self.marks = Sampler(_MARK_S)

    def archive(self, epoch: Epoch) -> None:
        self.status.info = self.pipeline.info
        self.outputs.describe(self.status.info)
        self.outputs.add_epoch(epoch)


class Context:
    """All that a feature may use. Its collections are replaced and never changed, for other threads."""

    def __init__(
        self, config: Config, products: Products, workers: Workers, journal: Journal, *, live: bool
    ) -> None:
        self.config, self.products, self.workers, self.journal = config, products, workers, journal
        self.live = live
        self.keeps_state = live and "state" in config.output.folders  # for a restart to go on with
        self.stations: dict[str, Station] = {}
        self.features: list[Feature] = []
        self.deferred = DeferredTasks(workers.network.attempt, self._note_shedding)
        self.times_elsewhere: list[GpsTime] = []  # the latest epochs of other nodes' live stations
        self.latest_map: NetworkResult | None = None
        self.maps_issued = self.sets_issued = 0
        # The engine sets these: an input for records, and a wait between the pieces of long work.
        self.take: Callable[[str, Record, GpsTime | None], None] = lambda *_: None
        self.give_way: Callable[[], None] = lambda: None

    def feature(self, kind: type[_F]) -> _F:
        """Finds one of the features that the caller `needs`."""
        return next(feature for feature in self.features if isinstance(feature, kind))

    def live_times(self, but: str | None = None) -> list[GpsTime]:
        """The latest epoch of each station that still sends, in order. For any thread."""
        now_s, statuses = host.monotonic(), (s.status for name, s in self.stations.items() if name != but)
        own = [s.epoch.time for s in statuses if s.epoch and not s.is_stale(now_s)]
        return sorted(own + self.times_elsewhere)

    def network_time(self) -> GpsTime | None:
        """The time of the data, or None while no station sends. For any thread."""
        return median_time(self.live_times())

    def is_asked_for(self, estimator: Estimator) -> bool:
        """Whether a configured folder rests on the estimator."""
        return any(estimator in each.estimators and each.has_folder(self.config) for each in self.features)

    def runs_here(self, stations: Iterable[str]) -> bool:
        """False if another node of a cluster has one of them."""
        elsewhere = {name.upper() for name in self.config.stations.keys() - self.stations.keys()}
        return elsewhere.isdisjoint(name.upper() for name in stations)

    def attempt(self, station: str, job: Job) -> None:
        """Runs a job now. A bug that one station's data sets off must not cost the others their results."""
        self.workers.network.attempt(station or NETWORK, job)

    def dispatch(self, subject: str, call: Callable[[Feature], None]) -> None:
        """Calls every feature, by priority."""
        for feature in self.features:
            self.workers.network.attempt(subject, partial(call, feature))

    def publish_map(self, result: NetworkResult) -> None:
        """Gives a new map to all features, on the network's thread."""
        self.latest_map, self.maps_issued = result, self.maps_issued + 1
        self.sets_issued += result.klobuchar is not None
        self.dispatch(NETWORK, lambda feature: feature.take_map(result))

    def _note_shedding(self, work: str) -> None:
        self.journal.note(NETWORK, Notice("work_shed", f'there is no time for all of the work "{work}"'))


class Feature:
    """Joins an estimator to its settings, files, state, metrics and findings. Override what is needed.

    Methods run on the engine's thread unless they say otherwise. In the daemon, one that fails is
    reported, and the other features go on.
    """

    folders: ClassVar[tuple[str, ...]] = ()
    estimators: ClassVar[tuple[Estimator, ...]] = ()  # that each station must run
    needs: ClassVar[tuple[type[Feature], ...]] = ()  # they run too, and are made first
    priority: ClassVar[int] = 50  # the lowest is called first, and closed first
    work: ClassVar[str] = ""  # the name of its deferred tasks, which wait their turn by the same priority

    def __init__(self, engine: Context) -> None:
        self.context = engine
        self.outputs = Outputs(NETWORK, engine.config, engine.workers)
        self.setup()

    @classmethod
    def has_folder(cls, config: Config) -> bool:
        return any(folder in config.output.folders for folder in cls.folders)

    @classmethod
    def is_wanted(cls, config: Config, *, live: bool) -> bool:
        """Whether it runs. A replay spares what no folder needs; the daemon's metrics need it all."""
        return live or cls.has_folder(config)

    @classmethod
    def estimators_of(cls, config: Config, name: str, *, live: bool) -> tuple[Estimator, ...]:
        """The estimators that it needs of one station."""
        return cls.estimators if live or cls.has_folder(config) else ()

    def setup(self) -> None:
        """Prepares it, before any station is added. It may block."""

    def add_station(self, name: str) -> None:
        """Prepares for a station. Files opened with its `outputs` are flushed and closed with it."""

    def remove_station(self, name: str) -> None:
        """Forgets a station, while the context still has it. A reload removes and adds a changed one."""

    def begin_station(self, name: str, time: GpsTime) -> None:
        """Learns the time of a station's first epoch, before that is processed."""

    def take_record(self, name: str, record: Record) -> None:
        """Takes any record but an epoch, after the engine has taken it."""

    def take_result(self, name: str, result: StationResult) -> None:
        """Takes every result, for the station's own files: also a deferred one, or one with a wrong date."""

    def take_epochs(self, taken: list[Taken]) -> None:
        """Takes the epochs of several stations at one time."""
        if type(self).take_epoch is not Feature.take_epoch:
            for each in taken:
                self.context.attempt(each.name, partial(self.take_epoch, *each))

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        """Takes an epoch with its arcs and clocks. Slow work belongs in the context's `deferred`."""

    def pass_over(self, name: str, epoch: Epoch) -> None:
        """Takes an epoch that there is no time to estimate, in place of `take_epoch`."""

    def take_tracks(self, name: str, batches: list[TrackBatch]) -> None:
        """Takes the CGGTTS tracks of one window."""

    def take_pause(self, name: str, result: StationResult) -> None:
        """Learns of a station's silence: about once a second, and once at the end."""

    def take_tec(self, name: str, sample: TecSample) -> None:
        """Takes a TEC sample that is fit for the map."""

    def take_map(self, result: NetworkResult) -> None:
        """Takes each new map, on the network's thread."""

    def saved_state(self, name: str) -> SavedState | None:
        """What it keeps of a station over a restart. It is asked once, after `add_station`."""
        return None

    def add_metrics(self, page: Page) -> None:
        """Adds its metrics, on the thread of a scrape."""

    def add_station_metrics(self, page: Page, name: str, stale: bool) -> None:
        """Adds a station's metrics to a page that has its label, on the thread of a scrape."""

    def findings(self) -> Iterable[Finding]:
        """The findings that stand now. This and the next four are for the thread that checks the health."""
        return ()

    def station_findings(self, name: str) -> Iterable[Finding]:
        """The findings of a station that is not silent."""
        return ()

    def ruled_out(self) -> Iterable[Key]:
        """Findings from before a restart that are seen to be over."""
        return ()

    def network_deliveries(self) -> Iterable[Delivery]:
        return ()

    def station_deliveries(self, name: str) -> Iterable[Delivery]:
        """A station's products, which are judged only while it has a solution."""
        return ()

    async def run(self) -> None:
        """Runs on the daemon's event loop, until it is cancelled. If it raises, it is called again."""

    def summary(self) -> Iterable[str]:
        """Lines for the end of a replay."""
        return ()

    def flush(self) -> None:
        self.outputs.flush()

    def close(self) -> None:
        """Finishes its work and closes its files. The network's thread has ended by now."""
        self.outputs.close()
