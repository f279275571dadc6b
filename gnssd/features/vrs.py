"""VRS (virtual reference stations) and the nearest station, for the caster and for a replay."""

from __future__ import annotations

import math
import time as host
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gnssd.config.caster_settings import NEAR, VRS, has_caster
from gnssd.core.arrays import Floats, Vector
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError
from gnssd.core.geodesy import is_on_earth
from gnssd.core.records import Notice
from gnssd.core.signals import sat_name
from gnssd.core.station import StationInfo
from gnssd.core.time import MINUTE_S
from gnssd.engine.feature import Delivery, Feature, Taken
from gnssd.engine.outputs import NETWORK
from gnssd.export.frames import FrameFile
from gnssd.features.ionosphere_map import IonosphereMap
from gnssd.formats.rtcm.framer import payload_of
from gnssd.formats.rtcm.station import BODY_START
from gnssd.pipeline.station import StationResult
from gnssd.pipeline.status import STALE_S
from gnssd.pipeline.vrs.master_selection import FAULTS, MasterSelection, Refusal, Standing
from gnssd.pipeline.vrs.positions import VrsPosition, VrsPositions
from gnssd.runtime.metrics_page import Page, add_withheld

if TYPE_CHECKING:
    import asyncio

    from gnssd.pipeline.network import NetworkResult

_T = TypeVar("_T")
OnData = Callable[[VrsPosition, bytes], None]
OnLost = Callable[[VrsPosition, Refusal], None]

_FILE = "virtual-base.rtcm3"
_REVIEW_S = 0.9
_PATIENCE_S = 30.0
_NOT_ON_EARTH = Refusal("bad_position", "the rover's position is not on the Earth's surface")


class VirtualBases(Feature):
    """Serves each VRS. `subscribe` to `nearest_station` are for the event loop's thread, and do not block."""

    folders = ("corrections",)
    estimators = "clock", "tec"
    needs = (IonosphereMap,)
    priority = 10  # rovers are waiting

    def setup(self) -> None:
        from gnssd.pipeline.vrs.streams import VrsPipeline

        self._config = self.context.config.corrections
        self.sources, self._places = (
            MasterSelection(),
            VrsPositions(self._config.share_m, self._configured_ids),
        )
        self._subscribers: list[tuple[asyncio.AbstractEventLoop, OnData, OnLost]] = []
        self._reach_m = 1000 * self._config.reach_km
        self._pipeline = VrsPipeline(self.context.products, self.sources, self._reach_m)
        self._reviewed: tuple[VrsPosition, ...] = ()
        self._reviewed_s = -math.inf
        self._faults: dict[str, str] = {}
        self._refusals: Counter[str] = Counter()
        self._file: FrameFile | None = None
        self._recorded: Counter[str] = Counter()  # epochs by source

    def subscribe(self, on_data: OnData, on_lost: OnLost) -> None:
        """Has two functions called on this loop, for each open VRS.

        `on_data` gets whole frames, once an epoch. `on_lost` says that a place has had no source for
        some time; it stays open until its rovers close it.
        """
        import asyncio  # a replay has no event loop

        self._subscribers = [*self._subscribers, (asyncio.get_running_loop(), on_data, on_lost)]

    def place_for(
        self, rover_m: Floats | Vector, current: VrsPosition | None = None
    ) -> VrsPosition | Refusal:
        """Finds a rover's VRS position at each GGA. The `current` one comes back unless it has moved far.

        Open another place at once, so that the next rover can share it.
        """
        if isinstance(place := self._find(np.array(rover_m, float), current), Refusal):
            self._refusals = self._refusals + Counter([place.reason])
        return place

    def open_place(self, place: VrsPosition) -> None:
        """Starts a VRS. It is computed until it has been closed as often as opened."""
        self._places.open(place)

    def close_place(self, place: VrsPosition) -> None:
        self._places.close(place)

    def greeting(self, place: VrsPosition) -> bytes:
        """What a new client needs before the first epoch: the position, and the ephemerides."""
        return self._pipeline.greeting(place)

    def nearest_station(self, rover_m: Floats | Vector, current: str | None = None) -> str | Refusal:
        """Ask about once a second, with the rover's `current` station, which comes back until it fails
        or another is clearly nearer."""
        if not is_on_earth(ecef_m := np.array(rover_m, float)):
            return _NOT_ON_EARTH
        choice = self.sources.choice(host.monotonic(), modelled=False)
        return choice.nearest(ecef_m, current, self._reach_m)

    def record(self, ecef_m: Floats) -> None:
        """Writes the stream of one VRS to a file, for a replay."""
        self._places.open(place := self._places.new(ecef_m))
        self._file = self.outputs.open("corrections", partial(_file_of, place))

    def remove_station(self, name: str) -> None:
        self.sources.forget(name)
        self._pipeline.forget(name)
        self._review(host.monotonic(), urgent=True)

    def take_epochs(self, taken: list[Taken]) -> None:
        if self.context.live or self._file:
            taken = [each for each in taken if not self.context.stations[each.name].pipeline.settings.monitor]
            self._pipeline.observe_together(taken, self.context.attempt)
            super().take_epochs(taken)

    def pass_over(self, name: str, epoch: Epoch) -> None:
        self.sources.hear(name, epoch.time, host.monotonic())

    def take_epoch(self, name: str, epoch: Epoch, result: StationResult) -> None:
        station = self.context.stations[name].pipeline
        now_s = host.monotonic() if self.context.live else epoch.time.seconds
        self._review(now_s, urgent=self.sources.observe(name, result, station.locator, now_s))
        self._serve(name, station.info)
        if result.drift.judged:
            names = " ".join(map(sat_name, self.sources.bad_ranges(name)))
            text = (
                f"its ranges to {names} have gone wrong, and no other station's have: rovers do not get them"
            )
            self.context.journal.judge(name, "bad_range", names and text)

    def standings(self) -> dict[str, Standing]:
        """How fit this process's stations are to be masters. For any thread."""
        return self.sources.standings(host.monotonic())

    def hear_of(self, standings: Mapping[str, Standing]) -> set[str]:
        """Takes the stations of other nodes, and gives those whose epochs the open places need."""
        now_s = host.monotonic()
        self.sources.hear_of(standings, now_s)
        self._review(now_s, urgent=False)
        return self._pipeline.stations_in_use() & standings.keys() - self.context.stations.keys()

    def take_guest_epoch(self, name: str, epoch: Epoch, result: StationResult, info: StationInfo) -> None:
        """Takes an epoch of another node's station, whose health that node judges."""
        self._pipeline.observe(name, epoch, result)
        self._serve(name, info)

    def remove_guest(self, name: str) -> None:
        self._pipeline.forget(name)

    def _serve(self, name: str, info: StationInfo) -> None:
        if served := self._pipeline.serve(name, info):
            for loop, on_data, _ in self._subscribers:
                self._hand_over(loop, on_data, served)
            if self._file:
                self._recorded[name] += 1
                self.outputs.write(partial(self._file.add, served[0][1]))

    def take_pause(self, name: str, result: StationResult) -> None:
        now_s = host.monotonic()
        # While any station sends, its epochs set off the reviews.
        if self.context.live and set(self.sources.faults(now_s).values()) <= {"silent"}:
            self._review(now_s, urgent=False)

    def take_map(self, result: NetworkResult) -> None:
        self.sources.faulty = result.faulty - result.field.stations.keys()

    def add_metrics(self, page: Page) -> None:
        pipeline = self._pipeline
        streams = [pipeline.stream(place) for place in self._places.opened]
        served = Counter(stream.source for stream in streams if not stream.refusal)
        page.add("virtual_bases", "Virtual bases that have a rover.", len(streams))
        page.add("virtual_base_epochs_total", "Epochs made, over all virtual bases.", pipeline.epochs)
        page.add("virtual_base_source_changes_total", "Changes of source.", pipeline.source_changes)
        for reason, count in self._refusals.items():
            page.add("virtual_base_refusals_total", "Positions refused.", count, reason=reason)
        for name, fault in self.sources.faults(host.monotonic()).items():
            own = page.labelled(station=name)
            own.add("virtual_base_source_healthy", "1 if the station can be a source.", not fault)
            own.add("virtual_base_source_places", "Virtual bases made from the station.", served[name])
            if fault:
                add_withheld(own, "virtual_base", fault)

    def network_deliveries(self) -> Iterator[Delivery]:
        now_s = host.monotonic()
        for name in (NEAR, VRS) if has_caster(self.context.config) else ():
            if self.sources.choice(now_s, modelled=name == VRS).times:
                yield Delivery(name, "no_source", "")
                continue
            faults = Counter(filter(None, self.sources.faults(now_s).values()))
            causes = "; ".join(f"{count} because {FAULTS[fault]}" for fault, count in faults.most_common())
            lack = "no rover can be corrected: " + (
                f"every station is left out, {causes}" if causes else "no reference station has sent data"
            )
            # A link that drops for a moment is no more a fault here than at its station.
            yield Delivery(
                name, "no_source", lack, (5 * MINUTE_S, STALE_S if set(faults) == {"silent"} else 30)
            )

    def summary(self) -> Iterator[str]:
        if not self._file:
            return
        if self._recorded:
            sources = ", ".join(f"{count} from {name}" for name, count in self._recorded.most_common())
            yield f"Virtual base: {self._recorded.total()} epochs ({sources})"
            return
        refusal = self._pipeline.stream(self._places.opened[0]).refusal
        yield f"No virtual base: {refusal.text if refusal else 'no station is a reference'}"
        yield from (f"  {name}: {FAULTS[fault]}" for name, fault in self._faults.items() if fault)

    def _configured_ids(self) -> list[int]:
        stations = self.context.config.stations.values()
        return [station.station_id for station in stations if station.station_id is not None]

    def _find(self, rover_m: Floats, current: VrsPosition | None) -> VrsPosition | Refusal:
        if not is_on_earth(rover_m):
            return _NOT_ON_EARTH
        pipeline = self._pipeline

        def suits(place: VrsPosition) -> bool:
            """A rover on the move must not get other ambiguities under a long lock time."""
            stream = pipeline.stream(place)
            return not (current and stream.time) or stream.source == pipeline.stream(current).source

        if (place := self._places.find(rover_m, current, suits)) is current:
            return place
        source = pipeline.source_for(place, self.sources.choice(host.monotonic(), modelled=True))
        if isinstance(source, Refusal):
            return source
        if (
            place not in self._places
            and self._places.count_without(current) >= self._config.max_virtual_bases
        ):
            return Refusal("too_many_bases", f"all {self._config.max_virtual_bases} virtual bases are in use")
        return place

    def _review(self, now_s: float, *, urgent: bool) -> None:
        places = self._places.opened
        if not urgent and places is self._reviewed and abs(now_s - self._reviewed_s) < _REVIEW_S:
            return
        self._reviewed, self._reviewed_s = places, now_s
        self._pipeline.assign(places, now_s)
        faults = self.sources.faults(now_s)
        for name, fault in faults.items():
            if fault and self._faults.get(name) == "" and name in self.context.stations:
                text = f"rovers are corrected from other stations where possible: {FAULTS[fault]}"
                self.context.journal.note(name, Notice("unfit_source", text))
        self._faults = faults
        lost = self._pipeline.lost(now_s, _PATIENCE_S)
        for loop, _, on_lost in self._subscribers if lost else ():
            self._hand_over(loop, on_lost, lost)

    def _hand_over(
        self,
        loop: asyncio.AbstractEventLoop,
        call: Callable[[VrsPosition, _T], None],
        news: list[tuple[VrsPosition, _T]],
    ) -> None:
        def deliver() -> None:
            for place, item in news:
                if place in self._places:
                    self.context.attempt(NETWORK, partial(call, place, item))

        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(deliver)


def _file_of(place: VrsPosition, folder: Path) -> FrameFile:
    """Two places in one file would mislead a reader that takes the first position for all."""
    path, position = folder / _FILE, payload_of(place.position_frame)[BODY_START // 8 :]
    with suppress(OSError), path.open("rb") as file:
        if (head := file.read(1024)) and position not in head:
            raise ConfigError(f"--virtual-base: {path} is of another place: give an empty folder to --out")
    return FrameFile(path)
