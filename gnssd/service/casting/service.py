"""The caster, joined to the feeds and the engine."""

from __future__ import annotations

import asyncio
import logging
import math
import time as host
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from gnssd.caster import Caster, Limits, Mountpoint, Rover
from gnssd.caster.mountpoint import PeriodicMountpoint
from gnssd.caster.relay import Relay
from gnssd.config import Config
from gnssd.config.caster import CasterConfig, PushConfig
from gnssd.config.caster_settings import (
    KLOBUCHAR,
    NEAR,
    VRS,
    VTEC,
    access_of,
    certificate_of,
    rewritten,
    station_ids_of,
    uploading,
)
from gnssd.config.settings import source_settings
from gnssd.core.address import format_endpoint
from gnssd.core.arrays import Vector, as_vector
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError, FormatError
from gnssd.core.geodesy import to_geodetic
from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.engine.engine import Engine
from gnssd.features.broadcasts import Broadcasts
from gnssd.features.vrs import VirtualBases
from gnssd.formats.nmea import Gga
from gnssd.formats.ntrip import StreamEntry
from gnssd.formats.rtcm.ephemerides import EPHEMERIS_NUMBERS, read_ephemeris
from gnssd.formats.rtcm.framer import RTCM, message_number
from gnssd.ingest.link import describe
from gnssd.ingest.source import SourceState
from gnssd.pipeline.conversion import Conversion
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.supervisor import supervised
from gnssd.service.casting.push import Push
from gnssd.service.casting.roaming import NearestMountpoint, VrsMountpoint
from gnssd.service.casting.table import OFFLINE, OWN_ENTRIES, own_entry, station_entry
from gnssd.service.feed import Feed

log = logging.getLogger(__name__)

ROUND_S = 1.0
CERTIFICATE_POLL_S = 60.0
_SUBJECT = "caster"
_ENTRIES_PER_ROUND = 20  # stations take turns, unless they have gone online or offline


class Converter:
    """Feeds a station's mountpoint. A maker's format is converted to RTCM on the engine's thread."""

    def __init__(self, feed: Feed, relay: Relay, engine: Engine) -> None:
        self.feed, self._relay, self._engine = feed, relay, engine
        self._conversion: Conversion | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        feed.listeners.append(self._take_bytes)
        feed.epoch_listeners.append(self._take_epoch)

    def _take_bytes(self, data: bytes) -> None:
        self._loop = asyncio.get_running_loop()
        self._relay.take(data, self.feed.decoder.epoch_format)

    def _take_epoch(self, epoch: Epoch) -> None:
        station = self._engine.stations.get(self.feed.name)
        if self.feed.decoder.epoch_format == RTCM.name:
            self._conversion = None
        # The engine leaves out an epoch that it has had.
        elif self._loop and station and station.status.epoch is epoch:
            station_id = self._relay.station_id or 0
            if not self._conversion or self._conversion.station_id != station_id:
                self._conversion = Conversion(self._engine.products, station_id)
            frames = self._conversion.convert(epoch, station.pipeline)
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._relay.take_converted, frames, self._conversion.greeting)


class Elsewhere(Protocol):
    """What a cluster knows of the stations that other nodes run."""

    def entry(self, name: str) -> StreamEntry: ...
    def antenna_m(self, name: str) -> Vector | None: ...
    def pushes(self, mountpoint: str) -> bool:
        """Whether this node is the one to push it."""


class Casting:
    """Runs the caster, its mountpoints and its pushes.

    Making one reads files. Then it is for the event loop's thread, unless a method says otherwise.
    """

    def __init__(self, engine: Engine, feeds: Mapping[str, Feed]) -> None:
        self._engine, self._feeds, self._config = engine, feeds, engine.config.caster
        self.ports: dict[str, int] = {}  # by scheme
        self.elsewhere: Elsewhere | None = None
        self.caster = Caster(Limits(**dict(self._config.limits)), access_of(self._config))
        self._certificate = certificate_of(self._config)
        self.relays: dict[str, Relay] = {}  # also of stations that have gone, while NEAR moves their rovers
        self._converters: dict[str, Converter] = {}
        self._rounds = 0
        bases, broadcasts = engine.feature(VirtualBases), engine.feature(Broadcasts)
        self._near = NearestMountpoint(OWN_ENTRIES[NEAR], bases, self.relays)
        self._vrs = VrsMountpoint(OWN_ENTRIES[VRS], bases)
        self._periodic = (
            PeriodicMountpoint(OWN_ENTRIES[VTEC], broadcasts.vtec_frames),
            PeriodicMountpoint(OWN_ENTRIES[KLOBUCHAR], broadcasts.klobuchar_frame),
        )
        self._own: list[Mountpoint] = [self._near, self._vrs, *self._periodic]
        for mountpoint in self._own:
            self.caster.add(mountpoint)
        self._offer(engine.config)
        self.pushes = [self._push(name, push) for name, push in self._config.push.items()]

    def follow(self, config: Config) -> None:
        """Applies a reloaded configuration. Rovers stay connected to a station that has only changed."""
        self._offer(config)
        self.replace_users(config.caster)

    def _offer(self, config: Config) -> None:
        mountpoints, joined, stations_of = self.caster.mountpoints, self._converters, rewritten(config)
        for name, relay in self.relays.items():
            if relay.rewritten and stations_of.get(relay.rewritten.name) != name:
                self.caster.remove(relay.rewritten.name)
                relay.rewritten = None
            if name not in config.stations and mountpoints.get(name) is relay:
                self.caster.remove(name)
        for name, station_id in station_ids_of(config).items():
            relay = self.relays.setdefault(
                name, Relay(name, partial(self._antenna_m, name), partial(self._info, name))
            )
            relay.station_id, relay.withholds = station_id, self._is_doubted
            if name not in mountpoints:
                self.caster.add(relay)
            if (other := config.stations[name].rewritten_mountpoint) and not relay.rewritten:
                relay.rewritten = Mountpoint(replace(relay.entry, mountpoint=other), relay.introduction)
                self.caster.add(relay.rewritten)
            if name in self._feeds and (name not in joined or joined[name].feed is not self._feeds[name]):
                joined[name] = Converter(self._feeds[name], relay, self._engine)
        self._converters = {name: joined[name] for name in config.stations if name in self._feeds}
        self.caster.inlets = {
            name: self._feeds[name].source for name in uploading(config) if name in self._feeds
        }

    def replace_users(self, config: CasterConfig) -> None:
        """Takes `users` and `public`. Only those who have lost their password or their right are cut off."""
        self.caster.set_access(access_of(config))

    def rovers(self) -> list[Rover]:
        """The connected clients. For any thread."""
        return self.caster.rovers()

    def own_pushes(self) -> list[Push]:
        """The pushes that this node runs."""
        return list(filter(self._is_ours, self.pushes))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._vrs.subscribe()
        rounds = self._near.review, self._vrs.review, self._refresh
        tasks = [self._repeat("a round of the caster", work, ROUND_S) for work in rounds]
        tasks += [
            self._repeat(f"the push {p.name}", partial(self._keep_pushing, p), ROUND_S) for p in self.pushes
        ]
        tasks.append(self._repeat("renewing the certificate", self._renew_certificate, CERTIFICATE_POLL_S))
        try:
            await self._listen()
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self.caster.close()

    def add_metrics(self, page: Page) -> None:
        """Adds the caster's metrics, on the thread of a scrape."""
        caster = self.caster
        page.add("caster_connections", "Connections that count against the limit.", caster.listener.admitted)
        for reason, count in dict.copy(caster.turned_away).items():
            page.add("caster_turned_away_total", "Connections refused or dropped.", count, reason=reason)
        for name, mountpoint in caster.mountpoints.copy().items():
            own = page.labelled(mountpoint=name)
            own.add("caster_clients", "Rovers and pushes that take the stream.", len(mountpoint.clients))
            own.add("caster_sessions_total", "Streams begun.", mountpoint.joins)
            own.add(
                "caster_sent_bytes_total", "Bytes sent, without the protocol's own.", mountpoint.bytes_sent
            )
        for roaming in self._near, self._vrs:
            own = page.labelled(mountpoint=roaming.name)
            own.add("caster_base_changes_total", "Rovers moved to another base.", roaming.changes)
        for push in self.own_pushes():
            own = page.labelled(push=push.name)
            own.add("push_up", "1 while the outside caster takes the stream.", push.is_up)
            own.add("push_connections_total", "Connections that it accepted.", push.connections)
            own.add("push_failures_total", "Attempts and connections that failed.", push.failures)

    def _push(self, name: str, config: PushConfig) -> Push:
        fix = Gga(to_geodetic(np.array(config.position)), None) if config.position else None
        mountpoint = self.caster.mountpoints[config.mountpoint or name]
        return Push(name, mountpoint, config.to, source_settings(config.as_source()), self.caster.limits, fix)

    def _is_ours(self, push: Push) -> bool:
        name = push.mountpoint.name
        return not self.elsewhere or self.elsewhere.pushes(rewritten(self._engine.config).get(name, name))

    async def _keep_pushing(self, push: Push) -> None:
        if self._is_ours(push):
            async with asyncio.TaskGroup() as group:
                pushing = group.create_task(push.run())
                while self._is_ours(push):  # noqa: ASYNC110
                    await asyncio.sleep(ROUND_S)
                pushing.cancel()

    def _is_doubted(self, payload: bytes) -> bool:
        """Whether it is an ephemeris that the daemon itself would not use."""
        products = self._engine.products
        if message_number(payload) not in EPHEMERIS_NUMBERS or not (
            time := self._engine.context.network_time()
        ):
            return False
        try:
            return products.navigation.doubts(read_ephemeris(payload, time, products.leaps))
        except FormatError:
            return True

    def _antenna_m(self, name: str) -> Vector | None:
        station = self._engine.stations.get(name)
        if not station and self.elsewhere:
            return self.elsewhere.antenna_m(name)
        # Until its first epoch, a station has not got back the position that it held before a restart.
        site = station.pipeline.locator.site if station and station.status.epoch else None
        return as_vector(site.ecef_m) if site else None

    def _info(self, name: str) -> StationInfo:
        if not (station := self._engine.stations.get(name)):
            return replace(self.relays[name].learnt, marker_m=self._antenna_m(name))
        info = station.status.info
        return replace(info, marker_m=None) if station.pipeline.locator.is_rough else info

    def _check_stream(self, name: str, relay: Relay) -> None:
        """Only a stream that is relayed can differ from the configuration: a converted one is our own."""
        station, feed = self._engine.stations.get(name), self._feeds.get(name)
        if station and feed and station.status.epoch:
            text = station.description.stream_mismatch
            misleads = text and feed.decoder.epoch_format == RTCM.name and not relay.rewritten
            advice = "its own mountpoint passes that on. Correct the receiver, or set rewritten_mountpoint"
            self._engine.journal.judge(name, "stream_mismatch", f"{text}: {advice}" if misleads else "")

    async def _listen(self) -> None:
        config, context = self._config, self._certificate.context if self._certificate else None
        for key, scheme, at, tls in (
            ("listen", "ntrip", config.plain_listen, None),
            ("tls.listen", "ntrips", config.tls.listen, context),
        ):
            if at:
                try:
                    self.ports[scheme] = await self.caster.start(*at, tls)
                except OSError as error:
                    cause = f"cannot listen on {format_endpoint(*at)}: {describe(error)}"
                    raise ConfigError(f"caster.{key}: {cause}") from None
                log.info("caster at %s://%s/", scheme, format_endpoint(at[0], self.ports[scheme]))

    def _repeat(self, what: str, work: Callable[[], Awaitable[None]], pause_s: float) -> asyncio.Task[None]:
        async def repeat() -> None:
            while True:
                await work()
                await asyncio.sleep(pause_s)

        return asyncio.create_task(supervised(self._engine.journal, _SUBJECT, what, repeat))

    def _new_entry(self, name: str, relay: Relay, *, has_turn: bool) -> StreamEntry | None:
        station, feed = self._engine.stations.get(name), self._feeds.get(name)
        if not (station and feed):  # another node runs it, or a reload is under way
            return self.elsewhere.entry(name) if self.elsewhere else None
        online = feed.source.state is SourceState.STREAMING
        if has_turn or online == (relay.entry.misc == OFFLINE):
            return station_entry(name, station, relay.traffic, host.monotonic(), online=online)
        return None

    async def _refresh(self) -> None:
        network, names, entries = self._config.network, self._engine.config.stations, []
        for periodic in self._periodic:
            periodic.refresh()
        self._rounds, turns = self._rounds + 1, math.ceil(len(names) / _ENTRIES_PER_ROUND)
        for place, name in enumerate(names):
            if relay := self.relays.get(name):
                if entry := self._new_entry(name, relay, has_turn=place % turns == self._rounds % turns):
                    relay.entry = replace(entry, network=network)
                    if relay.rewritten:
                        relay.rewritten.entry = replace(relay.entry, mountpoint=relay.rewritten.name)
                    self._check_stream(name, relay)
                    await asyncio.sleep(0)
                entries.append(relay.entry)
        any_online = any(not entry.misc for entry in entries)
        for mountpoint in self._own:
            online = bool(mountpoint.latest) if isinstance(mountpoint, PeriodicMountpoint) else any_online
            mountpoint.entry = replace(own_entry(mountpoint.name, entries, online=online), network=network)

    async def _renew_certificate(self) -> None:
        try:
            if self._certificate is not None and await asyncio.to_thread(self._certificate.refresh):
                log.info("caster: the renewed certificate is in use")
        except ConfigError as error:
            notice = Notice("bad_certificate", f"the old certificate stays in use: {error}")
            self._engine.journal.note(_SUBJECT, notice)
