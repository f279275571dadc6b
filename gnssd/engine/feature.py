"""What the engine offers to a part that builds on the stations' and the network's results."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from gnssd.core.epoch import Epoch
from gnssd.core.records import Record
from gnssd.core.time import GpsTime
from gnssd.engine.outputs import NETWORK, Outputs
from gnssd.estimate.tec import TecSample
from gnssd.pipeline.cggtts import TrackBatch
from gnssd.pipeline.station import StationResult

if TYPE_CHECKING:
    from gnssd.engine.engine import Engine
    from gnssd.pipeline.network import NetworkResult
    from gnssd.runtime.metrics_page import Page


_K = TypeVar("_K")
_V = TypeVar("_V")


def without(mapping: dict[_K, _V], key: _K) -> dict[_K, _V]:
    """A copy, since another thread may be reading the original."""
    return {other: value for other, value in mapping.items() if other != key}


class Taken(NamedTuple):
    name: str
    epoch: Epoch
    result: StationResult


class Feature:
    """Joins estimators to their settings, files and metrics. Override what is needed.

    Methods run on the engine's thread unless they say otherwise. In the daemon, one that fails is
    reported, and the other features go on.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.outputs = Outputs(NETWORK, engine.config, engine.workers)

    def add_station(self, name: str) -> None:
        pass

    def remove_station(self, name: str) -> None:
        """On a reload, while the engine still has it. A changed station is removed, and added again."""

    def begin_station(self, name: str, time: GpsTime) -> None:
        """Before its first epoch is processed."""

    def take_record(self, name: str, record: Record) -> None:
        """Any but an epoch, after the engine has taken it."""

    def take_epochs(self, taken: list[Taken]) -> None:
        """Of several stations at one time."""
        if type(self).take_epoch is not Feature.take_epoch:
            for each in taken:
                self.engine.workers.network.attempt(each.name, partial(self.take_epoch, *each))

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        """The result has the arcs and the clocks. Slow work belongs in the engine's `chores`."""

    def pass_over(self, name: str, epoch: Epoch) -> None:
        """In place of `take_epoch`, for an epoch that there is no time to estimate."""

    def take_tracks(self, name: str, batches: list[TrackBatch]) -> None:
        pass

    def take_pause(self, name: str, result: StationResult) -> None:
        """About once a second while a station is silent, and once at the end."""

    def take_tec(self, name: str, sample: TecSample) -> None:
        """One that is fit for the map."""

    def take_map(self, result: NetworkResult) -> None:
        """On the network's thread."""

    def add_metrics(self, page: Page) -> None:
        """On the thread of a scrape."""

    async def run(self) -> None:
        """On the daemon's event loop, until it is cancelled. If it raises, it is called again."""

    def summary(self) -> Iterable[str]:
        """Lines for the end of a replay."""
        return ()

    def flush(self) -> None:
        self.outputs.flush()

    def close(self) -> None:
        self.outputs.close()
