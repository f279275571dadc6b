"""Processes other nodes' stations here, for as long as a VRS (virtual reference station) uses them."""

from __future__ import annotations

import time as host
from dataclasses import dataclass

from gnssd.core.arrays import Vector
from gnssd.core.epoch import Epoch
from gnssd.core.station import StationInfo
from gnssd.engine.engine import Engine
from gnssd.features.vrs import VirtualBases
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.pipeline.position.hold import restore_equipment
from gnssd.pipeline.station import StationPipeline, StationSettings
from gnssd.service.cluster.peers import Peers


@dataclass(slots=True)
class _Remote:
    decoder: StreamDecoder
    pipeline: StationPipeline
    stated: StationInfo | None = None
    last: Epoch | None = None


class RemoteStations:
    """Runs remote stations, without files or metrics. For the engine's thread, apart from `names`."""

    def __init__(self, engine: Engine, peers: Peers) -> None:
        self.names: frozenset[str] = frozenset()
        self._engine, self._peers, self._bases = engine, peers, engine.feature(VirtualBases)
        self._remotes: dict[str, _Remote] = {}

    def review(self) -> None:
        self.names = frozenset(self._bases.hear_of(self._peers.standings()))
        for name in self._remotes.keys() - self.names:
            del self._remotes[name]
            self._bases.remove_guest(name)

    def take(self, name: str, data: bytes) -> None:
        standing, products = self._peers.standing(name), self._engine.products
        if name not in self.names or name in self._engine.stations or not (standing and standing.antenna_m):
            return
        if name not in self._remotes:
            settings = StationSettings(name=name, tec=False, tracks=False)
            decoder = StreamDecoder(*products.tables(name))
            self._remotes[name] = _Remote(decoder, StationPipeline(settings, products))
            data = self._introduction(name) + data
        remote = self._remotes[name]
        records = remote.decoder.feed(data, products.leaps.from_unix(host.time()))
        if remote.decoder.time is None:
            remote.decoder.suggest_time(standing.time)
            records += remote.decoder.feed(b"")
        for record in records:
            if isinstance(record, StationInfo):
                remote.pipeline.describe(record)
                remote.stated = None
            elif isinstance(record, Epoch) and not (remote.last and record.time == remote.last.time):
                self._place(name, remote, standing.antenna_m)
                remote.last, result = record, remote.pipeline.process(record)
                self._bases.take_guest_epoch(name, record, result, remote.pipeline.info)

    def _introduction(self, name: str) -> bytes:
        found = self._peers.reported(name)
        return bytes.fromhex(found[0].description.frames) if found and found[0].description else b""

    def _place(self, name: str, remote: _Remote, antenna_m: Vector) -> None:
        """The owner's word overrules the stream's, since it may have SINEX, a survey or a configuration."""
        found = self._peers.reported(name)
        equipment = found[0].description.equipment if found and found[0].description else {}
        stated = restore_equipment({**equipment, "marker_m": antenna_m, "antenna_enu_m": (0, 0, 0)})
        if stated != remote.stated:
            remote.stated = stated
            remote.pipeline.describe(stated)
