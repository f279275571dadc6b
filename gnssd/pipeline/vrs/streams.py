"""Makes the RTCM stream of each VRS. All those of one master station (`source`) are made together."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from operator import itemgetter

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.estimate.arcs import Arcs
from gnssd.estimate.ionosphere.field import Field
from gnssd.estimate.vrs.blending import NEIGHBOURS
from gnssd.estimate.vrs.displacement import Displacement
from gnssd.estimate.vrs.reference import Reference, prepare_together
from gnssd.estimate.vrs.smoothing import Smoother
from gnssd.formats.rtcm.encode_msm import MsmEncoder, Variants
from gnssd.formats.rtcm.station import encode_date, encode_equipment, other_id
from gnssd.models.klobuchar import KlobucharRays
from gnssd.models.shell import L1_M_PER_TECU, Rays
from gnssd.models.sky import View
from gnssd.pipeline.isolation import Attempt, together_or_alone, unguarded
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationResult
from gnssd.pipeline.vrs.ephemeris_scheduler import EphemerisScheduler
from gnssd.pipeline.vrs.master_selection import Choice, MasterSelection, Refusal
from gnssd.pipeline.vrs.positions import VrsPosition

_REACH_WITHOUT_MAP_M = 300e3  # this and the next are tuned
_FRESH_MAP_S = 900.0
_DESCRIPTION_S = 10
_SAME_EPOCH_S, _NEW_DATE_S = 0.01, 600.0

_Taken = tuple[str, Epoch, StationResult]


@dataclass(slots=True)
class Stream:
    """What one VRS (`place`) has been sent. Other threads may read it."""

    source: str | None = None
    refusal: Refusal | None = None
    refused_s: float = math.nan  # since when
    time: GpsTime | None = None
    joined: GpsTime | None = None  # the first epoch from this source
    edition: int = 0  # of the ephemerides
    description: bytes = b""
    sent_as: tuple[str, int] | None = None  # the source and the station ID of the last epoch

    def station_id(self, place: VrsPosition) -> int:
        """The station ID. It changes with the master station, since the ambiguities then change."""
        source, number = self.sent_as or (self.source, place.number)
        return number if source == self.source else other_id(number)

    def takes(self, time: GpsTime) -> bool:
        """Whether this epoch is due. A new master may first repeat epochs that the old one has given."""
        repeated = self.time and -_NEW_DATE_S < time - self.time < _SAME_EPOCH_S
        return not (self.refusal or repeated)


@dataclass(slots=True)
class _Group:
    """The places of one source."""

    encoder: MsmEncoder
    site: Site | None = None
    places: list[VrsPosition] = field(default_factory=list)
    neighbours: list[str] = field(default_factory=list)
    displacement: Displacement = field(default_factory=Displacement)


class VrsPipeline:
    """Makes all VRS streams. One thread feeds it. Any may call `source_for`, `greeting` and `stream`."""

    def __init__(self, products: Products, sources: MasterSelection, reach_m: float) -> None:
        self.epochs = self.source_changes = 0
        self._products, self._sources, self._reach_m = products, sources, reach_m
        self._scheduler = EphemerisScheduler(products)
        self._smoothers: dict[str, Smoother] = defaultdict(Smoother)
        self._references: dict[str, Reference] = {}
        self._groups: dict[str, _Group] = {}
        self._streams: dict[VrsPosition, Stream] = {}

    def stream(self, place: VrsPosition) -> Stream:
        return self._streams.get(place) or Stream()

    def greeting(self, place: VrsPosition) -> bytes:
        return (self.stream(place).description or place.position_frame) + self._scheduler.everything

    def source_for(self, place: VrsPosition, choice: Choice) -> str | Refusal:
        limited = self._reach_m > _REACH_WITHOUT_MAP_M and not any(map(self._map, choice.times))
        reach_m = _REACH_WITHOUT_MAP_M if limited else self._reach_m
        source = choice.nearest(place.site.ecef_m, self.stream(place).source, reach_m)
        if limited and isinstance(source, Refusal) and source.reason == "out_of_reach":
            return source._replace(text=f"{source.text} while there is no ionosphere map")
        return source

    def assign(self, places: tuple[VrsPosition, ...], now_s: float) -> None:
        """Chooses each place's source, and forgets all other places."""
        choice = self._sources.choice(now_s, modelled=True)
        self._streams = {place: self.stream(place) for place in places}
        members = defaultdict(list)
        for place, stream in self._streams.items():
            if isinstance(source := self.source_for(place, choice), Refusal):
                stream.refused_s = stream.refused_s if stream.refusal else now_s
                stream.refusal = source
            elif source != stream.source:
                self.source_changes += stream.time is not None
                stream.source, stream.refusal, stream.joined = source, None, None
            else:
                stream.refusal = None
            # A refused place stays with its source, whose return then costs no ambiguities.
            if stream.source:
                members[stream.source].append(place)
        self._groups = {name: self._groups.get(name) or self._new_group() for name in members}
        for name, group in self._groups.items():
            group.places = members[name]
            places_m = np.array([place.site.ecef_m for place in group.places])
            group.neighbours = [other for other in choice.around(places_m, 1 + NEIGHBOURS) if other != name]

    def lost(self, now_s: float, patience_s: float) -> list[tuple[VrsPosition, Refusal]]:
        """The places that have been without a source for so long since they were last named here."""
        lost = []
        for place, stream in self._streams.items():
            if stream.refusal and now_s - stream.refused_s >= patience_s:
                stream.refused_s = now_s
                lost.append((place, stream.refusal))
        return lost

    def observe(self, name: str, epoch: Epoch, result: StationResult) -> None:
        """Smooths an epoch. Call it for all stations, so that their codes are ready when a rover comes."""
        self.observe_together([(name, epoch, result)])

    def observe_together(self, taken: Sequence[_Taken], attempt: Attempt = unguarded) -> None:
        """As `observe`, for several stations' epochs of one time."""
        if fit := [each for each in taken if each[2].arcs and each[2].view]:
            together_or_alone(self._prepare, fit, itemgetter(0), attempt)
            self._scheduler.refresh(fit[0][1].time)

    def _prepare(self, taken: list[_Taken]) -> None:
        names = [name for name, _, _ in taken]
        epochs, arcs, views = zip(*(_sound(epoch, result) for _, epoch, result in taken), strict=True)
        references = prepare_together([self._smoothers[name] for name in names], epochs, arcs, views)
        self._references.update(zip(names, references, strict=True))

    def forget(self, name: str) -> None:
        """Drops a station, whose arcs will be numbered afresh."""
        self._smoothers.pop(name, None)
        self._references.pop(name, None)

    def stations_in_use(self) -> set[str]:
        """The sources and their neighbours."""
        return {name for source, group in self._groups.items() for name in (source, *group.neighbours)}

    def serve(self, name: str, info: StationInfo) -> list[tuple[VrsPosition, bytes]]:
        """The station's last epoch, for each of its places."""
        group, source = self._groups.get(name), self._references.get(name)
        if group is None or source is None or not len(source.epoch):
            return []
        time, streams = source.epoch.time, [self._streams[place] for place in group.places]
        if moved := group.site is not source.view.site:
            group.site, group.displacement = source.view.site, Displacement()
        code_m, phase_cycles = group.displacement.move(
            source,
            [self._references[other] for other in group.neighbours if other in self._references],
            [place.site for place in group.places],
            self._products.sky(time).velocity_m_s(source.view.sat),
            partial(self._delay_m, time),
        )
        time = group.encoder.tag(time)
        due = [stream.takes(time) for stream in streams]
        for stream, is_due in zip(streams, due, strict=True):
            if moved or not stream.joined or stream.joined > time:
                stream.joined = time if is_due else None
        numbers = np.array([self._streams[place].station_id(place) for place in group.places])
        age_s = np.array([time - (stream.joined or time) for stream in streams])
        frames = group.encoder.encode_variants(source.epoch, Variants(numbers, code_m, phase_cycles, age_s))

        served, ephemerides = [], cache(self._scheduler.due)
        for place, stream, observations, is_due in zip(group.places, streams, frames, due, strict=True):
            if is_due:
                preamble = self._describe(place, stream, info, time)
                preamble += ephemerides(stream.edition, stream.time or time, time)
                stream.time, stream.edition = time, self._scheduler.edition
                stream.sent_as = name, stream.station_id(place)
                served.append((place, preamble + observations))
        self.epochs += len(served)
        return served

    def _describe(self, place: VrsPosition, stream: Stream, info: StationInfo, time: GpsTime) -> bytes:
        """The station messages. They name the master's equipment, since its biases come along."""
        before_s, now_s = (each.seconds + place.number for each in (stream.time or time, time))
        if stream.joined != time and before_s // _DESCRIPTION_S == now_s // _DESCRIPTION_S:
            return b""
        number = stream.station_id(place)
        stream.description = place.position_as(number) + encode_equipment(number, info)
        return encode_date(number, time, self._products.leaps) + stream.description

    def _new_group(self) -> _Group:
        return _Group(MsmEncoder(level=4, leap=self._products.leaps, smoothed=True, for_rovers=True))

    def _map(self, time: GpsTime) -> Field | None:
        ionosphere = self._products.field
        return ionosphere if ionosphere and abs(time - ionosphere.time) < _FRESH_MAP_S else None

    def _delay_m(self, time: GpsTime, rays: Rays) -> Floats:
        if ionosphere := self._map(time):
            return L1_M_PER_TECU * ionosphere.slant_tecu(rays)
        model = KlobucharRays.of(rays.lat_rad, rays.lon_rad, rays.azimuth_rad, rays.elevation_rad, rays.day_s)
        return model.delay_m(self._products.klobuchar(time))


def _sound(epoch: Epoch, result: StationResult) -> tuple[Epoch, Arcs, View]:
    """The station's data without the codes that it rejects, and the satellites that it suspects."""
    arcs, view = result.arcs, result.view
    assert arcs
    assert view
    if result.suspects or result.scattered:
        kept = ~np.isin(view.sat, [*result.suspects, *result.scattered])
        arcs, view = arcs[kept], view[kept]
    return result.verdict.sound(epoch), arcs, view
