"""A live stream of bytes that is kept connected."""

from __future__ import annotations

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path

import numpy as np

from gnssd.core.address import Address, NtripAddress, SerialAddress, TcpAddress, Upload
from gnssd.core.arrays import Vector
from gnssd.core.backoff import Backoff, BackoffLimits
from gnssd.core.geodesy import is_on_earth, to_geodetic
from gnssd.core.time import DAY_S
from gnssd.formats.nmea import Gga, format_gga
from gnssd.formats.ntrip import Version
from gnssd.formats.receiver_commands import Rate, Step
from gnssd.ingest.dialogue import Dialogue
from gnssd.ingest.link import HangUpError, Link, LinkError, RefusedError, load_tls_context, open_socket
from gnssd.ingest.ntrip_client import NtripStream, open_ntrip
from gnssd.ingest.serial_port import SerialLink, open_serial

log = logging.getLogger(__name__)

_POSITION_POLL_S = 1.0
_LAST_LOOK_S = 0.02
_PAUSE_S = 1.0  # a timer that is later than this shows that the daemon was held up
_RIVAL_POLL_S = 10.0
# The position is a station's, not a fix; but some casters ignore a GGA that does not look like a good one.
_NOMINAL_SATELLITES = 12
_NOMINAL_HDOP = 1.0


class _Uploaded:
    def __init__(self, read: Callable[[], Awaitable[bytes]]) -> None:
        self._read = read

    async def read(self) -> bytes:
        if data := await self._read():
            return data
        raise HangUpError("the station ended its upload")

    def send(self, data: bytes) -> None:
        """An upload has no way back."""


_Stream = Link | NtripStream | _Uploaded


@dataclass(frozen=True, slots=True)
class SourceSettings:
    address: Address | Upload
    username: str | None = None  # these two overrule the address's
    password: str | None = field(default=None, repr=False)
    ntrip_version: Version = 2
    ca_file: Path | None = None
    gga: bool | None = None  # None sends the position to NTRIP casters only
    gga_interval_s: float = 10.0
    silence_s: float = 60.0
    commands: tuple[Step, ...] = field(default=(), repr=False)
    connect_timeout_s: float = 15.0  # to connect, and again for a caster to answer
    backoff: BackoffLimits = field(default_factory=BackoffLimits)
    wants_epochs: bool = True  # else any frame shows that the commands are in force
    finds_rate: bool = field(init=False)

    def __post_init__(self) -> None:
        # Commands that change the rate leave the receiver at either one.
        finds_rate = isinstance(self.address, SerialAddress) and (
            self.address.finds_rate or any(isinstance(step, Rate) for step in self.commands)
        )
        object.__setattr__(self, "finds_rate", finds_rate)

    async def ntrip_peer(self, address: NtripAddress) -> tuple[NtripAddress, ssl.SSLContext | None]:
        """The address with the login to use, and what verifies it."""
        username, password = self.username or address.username, self.password or address.password
        # Loaded for each connection, so that a renewed file needs no restart.
        tls = await load_tls_context(self.ca_file) if address.tls else None
        return replace(address, username=username, password=password), tls


class SourceState(StrEnum):
    STOPPED = "stopped"
    LISTENING = "listening"  # for the station to upload
    CONNECTING = "connecting"
    CONNECTED = "connected"  # and no data yet
    STREAMING = "streaming"
    RETRYING = "retrying"  # waiting after a failure
    REFUSED = "refused"  # waiting longer, after a refusal


class Source:
    """Reads a serial port, a TCP socket, an NTRIP mountpoint, or what a station uploads.

    Nothing more is read until `on_data` returns. `on_disconnect` follows each connection that was counted,
    and tells that the next bytes will not continue the last. An exception from a callback ends `run`.
    """

    def __init__(
        self,
        name: str,
        settings: SourceSettings,
        *,
        on_data: Callable[[bytes], Awaitable[None]],
        on_disconnect: Callable[[], None],
        position: Callable[[], Vector | None],
    ) -> None:
        self.name = name
        self.settings = settings
        self.state = SourceState.STOPPED
        self.connections = 0  # those that were made and, by a caster, accepted
        self.bytes_received = 0  # without the protocol's own
        self.last_error: str | None = None  # until data flows again
        self.refusal: str | None = None  # the last error if it was a refusal, also while it tries again
        self._on_data = on_data
        self._on_disconnect = on_disconnect
        self._position = position
        self._sends_gga = isinstance(settings.address, NtripAddress) if settings.gga is None else settings.gga
        self._worked_s = 0.0
        self._rival = ""
        address = settings.address
        self.dialogue = Dialogue(
            name,
            settings.commands,
            login=(settings.username, settings.password),
            baud=address.baud if isinstance(address, SerialAddress) and settings.finds_rate else None,
            silence_s=settings.silence_s,
            wants_epochs=settings.wants_epochs,
        )
        self._has_dialogue = bool(settings.commands or settings.finds_rate)

    def faults(self) -> dict[str, str]:
        """The source's faults by kind of finding. The text is empty if there is no such fault."""
        return {"command_refused": self.dialogue.complaint, "port_shared": self._rival}

    async def run(self) -> None:
        """Connects and reconnects until it is cancelled."""
        address, backoff = self.settings.address, Backoff(self.settings.backoff)
        try:
            if isinstance(address, Upload):
                self.state = SourceState.LISTENING
                await asyncio.Event().wait()
                return
            while True:
                self.state, self._worked_s = SourceState.CONNECTING, 0.0
                try:
                    async with await self._opener(address) as stream:
                        await self._use(stream, address)
                except RefusedError as error:
                    self._fail(SourceState.REFUSED, error)
                    await asyncio.sleep(backoff.after_refusal())
                except LinkError as error:
                    self._fail(SourceState.RETRYING, error)
                    await asyncio.sleep(backoff.after_failure(self._worked_s))
        finally:
            self.state = SourceState.STOPPED

    @property
    def takes_upload(self) -> bool:
        return self.state is SourceState.LISTENING

    async def take_upload(self, read: Callable[[], Awaitable[bytes]], peer: str) -> None:
        """Returns when the station has finished, which `read` tells by giving no bytes, or falls silent."""
        try:
            await self._use(_Uploaded(read), f"{peer}, which uploads")
        except LinkError as error:
            self._fail(self.state, error)
        finally:
            if self.state is not SourceState.STOPPED:
                self.state = SourceState.LISTENING

    async def _opener(self, address: Address) -> AbstractAsyncContextManager[_Stream]:
        settings = self.settings
        if isinstance(address, SerialAddress):
            return open_serial(replace(address, baud=self.dialogue.baud or address.baud))
        if isinstance(address, TcpAddress):
            return open_socket(address.host, address.port, settings.connect_timeout_s)
        address, tls = await settings.ntrip_peer(address)
        return open_ntrip(address, settings.ntrip_version, self._gga(), settings.connect_timeout_s, tls)

    async def _use(self, stream: _Stream, origin: object) -> None:
        self.state = SourceState.CONNECTED
        self.connections += 1
        tasks = [asyncio.create_task(job) for job in self._side_jobs(stream)]
        try:
            await self._pump(stream, origin)
        finally:
            self._on_disconnect()
            for task in [task for task in tasks if not task.cancel()]:
                task.result()

    def _side_jobs(self, stream: _Stream) -> Iterator[Coroutine[None, None, None]]:
        commanded = asyncio.Event()
        if isinstance(stream, Link) and self._has_dialogue:
            yield self.dialogue.run(stream, commanded)
        else:
            commanded.set()
        if isinstance(stream, SerialLink):
            yield self._watch_for_rival(stream)
        yield self._report_position(stream, commanded)

    async def _pump(self, stream: _Stream, origin: object) -> None:
        data = await self._read(stream)
        began_s = time.monotonic()
        self.state, self.last_error, self.refusal = SourceState.STREAMING, None, None
        log.info("%s: receiving from %s", self.name, origin)
        while True:
            self.bytes_received += len(data)
            self._worked_s = time.monotonic() - began_s
            if self._has_dialogue:
                self.dialogue.hear(data)
            await self._on_data(data)
            # A read returns at once while there is a backlog, which would starve the other stations.
            await asyncio.sleep(0)
            data = await self._read(stream)

    async def _read(self, stream: _Stream) -> bytes:
        """Only time in which the daemon was listening counts as silence."""
        loop, silence_s = asyncio.get_running_loop(), self.settings.silence_s
        waits_s = [silence_s, _LAST_LOOK_S]  # bytes and the timer can come in the same turn of the loop
        while waits_s:
            due_s = loop.time() + waits_s.pop(0)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(due_s):
                    return await stream.read()
            if loop.time() - due_s > _PAUSE_S:
                waits_s = [silence_s, _LAST_LOOK_S]
        cause = f"no data for {silence_s:g} s"
        if isinstance(stream, NtripStream) and self.state is SourceState.CONNECTED and not self._gga():
            cause += " (no position was sent, which a network mountpoint needs)"
        raise LinkError(cause)

    async def _watch_for_rival(self, link: SerialLink) -> None:
        while True:
            self._rival = await link.rival()
            await asyncio.sleep(_RIVAL_POLL_S)

    async def _report_position(self, stream: _Stream, commanded: asyncio.Event) -> None:
        await commanded.wait()
        interval_s = self.settings.gga_interval_s
        while self._sends_gga:
            if sentence := self._gga():
                stream.send(f"{sentence}\r\n".encode())
            await asyncio.sleep(interval_s if sentence else min(interval_s, _POSITION_POLL_S))

    def _gga(self) -> str | None:
        position_m = self._position() if self._sends_gga else None
        if position_m is None or not is_on_earth(ecef_m := np.array(position_m)):
            return None
        return format_gga(
            Gga(to_geodetic(ecef_m), time.time() % DAY_S, 1, _NOMINAL_SATELLITES, _NOMINAL_HDOP)
        )

    def _fail(self, state: SourceState, error: LinkError) -> None:
        if str(error) != self.last_error:
            log.warning("%s: %s: %s", self.name, self.settings.address, error)
        if self.state is SourceState.CONNECTING:  # a port that is not there has no other reader
            self._rival = ""
        self.state, self.last_error = state, str(error)
        self.refusal = self.last_error if isinstance(error, RefusedError) else None
