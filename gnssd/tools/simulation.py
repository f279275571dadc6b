"""Sends the simulator's output to files or to an NTRIP caster."""

from __future__ import annotations

import asyncio
import math
import time as host_time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Literal

from gnssd.caster import Caster, Mountpoint
from gnssd.core.ephemeris import Ephemeris
from gnssd.core.errors import ConfigError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime, to_ns
from gnssd.export.navigation import NavigationArchive
from gnssd.export.rinex import ObservationArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.formats.ntrip.sourcetable import StreamEntry
from gnssd.simulate.network import Network, Step
from gnssd.simulate.streams import RtcmStreams
from gnssd.simulate.truth import TruthFiles

FileFormat = Literal["rtcm", "rinex"]
_Writer = Callable[[Step], None]


def epoch_times(start: GpsTime, interval_s: float, duration_s: float = math.inf) -> Iterator[GpsTime]:
    """Yields the epochs' times from the start, up to but without the end."""
    for elapsed_ns in count(0, to_ns(interval_s)):
        time = GpsTime(start.ns + elapsed_ns)
        if time - start >= duration_s:
            return
        yield time


def write_files(
    folder: Path, network: Network, times: Iterable[GpsTime], file_format: FileFormat = "rtcm"
) -> None:
    """Writes NAME.rtcm3 or rinex/NAME/, and truth/. Never mixes its files with those of another run."""
    captures = {site.name: folder / f"{site.name}.rtcm3" for site in network.sites}
    try:
        for path in folder / "truth", folder / "rinex", *captures.values():
            if path.exists():
                raise ConfigError(f"{path}: exists already (remove it, or choose another folder)")
        truth = TruthFiles(folder / "truth", network)
        with ExitStack() as stack:
            if file_format == "rinex":
                write = _rinex_writer(folder / "rinex", network, stack)
            else:
                write = _capture_writer(captures, network)
            for step in map(network.step, times):
                write(step)
                truth.add(step)
    except OSError as error:
        raise ConfigError(f"{error.filename or folder}: cannot write: {error.strerror}") from None


def _capture_writer(captures: dict[str, Path], network: Network) -> _Writer:
    streams = RtcmStreams(network.sites)

    def write(step: Step) -> None:
        for name, data in streams.encode(step).items():
            # A large network has more stations than a process may have open files.
            with captures[name].open("ab") as file:
                file.write(data)

    return write


def _rinex_writer(folder: Path, network: Network, stack: ExitStack) -> _Writer:
    settings, leaps = RinexSettings(hourly=False, daily_interval_s=0), LeapSeconds()
    channels = network.constellation.channels
    archives = {}
    for site in network.sites:
        archive = archives[site.name] = ObservationArchive(
            folder, site.name, settings, leaps, channels, from_stream=False, on_closed=lambda _: None
        )
        stack.callback(archive.close)
        archive.describe(site.info)
    navigation = NavigationArchive(folder, "BRDC", settings, leaps, on_closed=lambda _: None)
    stack.callback(navigation.close)
    written: set[Ephemeris] = set()

    def write(step: Step) -> None:
        for name, epoch in step.epochs.items():
            archives[name].add(epoch)
        navigation.advance(step.time)
        for ephemeris in step.ephemerides:
            if ephemeris not in written:
                navigation.add(ephemeris, step.time)
        written.clear()
        written.update(step.ephemerides)

    return write


class SimulatedCaster:
    """A mountpoint per site, under its name. The owner sets the pace by calling `publish`."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._streams = RtcmStreams(network.sites)
        self._caster = Caster()
        for site in network.sites:
            entry = StreamEntry(
                site.name,
                f"{site.town} (simulated)",
                systems="+".join(system.abbreviation for system in network.options.systems),
                network="SIMULATED",
                lat_deg=site.lat_deg,
                lon_deg=site.lon_deg,
            )
            self._caster.add(Mountpoint(entry, partial(self._streams.greeting, site.name)))

    async def start(self, host: str, port: int) -> int:
        """Listens, and returns the port."""
        try:
            return await self._caster.start(host, port)
        except OSError as error:
            raise ConfigError(f"cannot listen on {host}:{port}: {error.strerror}") from None

    async def wait_for_clients(self, count: int = 1) -> None:
        """Waits until each mountpoint has so many clients."""
        for mountpoint in self._caster.mountpoints.values():
            await mountpoint.wait_for_clients(count)

    async def publish(self, time: GpsTime, wait: bool = True) -> Step:
        """Sends one step, and returns it. One call at a time.

        With `wait` the slowest client sets the pace. Without, a client that falls far behind is dropped.
        """
        step, streams = await asyncio.to_thread(self._compute, time)
        for name, mountpoint in self._caster.mountpoints.items():
            mountpoint.publish(streams[name])
        if wait:
            for mountpoint in self._caster.mountpoints.values():
                await mountpoint.drain()
        return step

    async def publish_in_real_time(self, times: Iterable[GpsTime], behind_s: float = 0) -> None:
        """Sends each epoch when the host's clock is `behind_s` past it, or at once if that is over."""
        for time in times:
            await asyncio.sleep(time + behind_s - host_now())
            await self.publish(time, wait=False)

    async def close(self) -> None:
        await self._caster.close()

    def _compute(self, time: GpsTime) -> tuple[Step, dict[str, bytes]]:
        step = self.network.step(time)
        return step, self._streams.encode(step)


def host_now() -> GpsTime:
    return LeapSeconds().from_unix(host_time.time())
