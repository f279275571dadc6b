"""Sends one of our mountpoints to an outside caster, and keeps it connected."""

from __future__ import annotations

import asyncio
import logging
import time
from contextlib import suppress

from gnssd.caster import Client, Limits, Mountpoint
from gnssd.caster.connection import bound_socket
from gnssd.core.address import NtripAddress
from gnssd.core.backoff import Backoff
from gnssd.core.errors import FormatError
from gnssd.formats.nmea import Gga
from gnssd.formats.ntrip.chunks import format_chunk
from gnssd.formats.ntrip.decoder import UploadReply, read_upload_reply
from gnssd.formats.ntrip.messages import Version, format_upload_request, suits_version_1
from gnssd.ingest.link import HangUpError, Link, LinkError, RefusedError, open_socket
from gnssd.ingest.source import SourceSettings

log = logging.getLogger(__name__)

_HEARING_PAUSE_S = 0.1  # a caster that chatters must not keep the loop busy


class _Outbox:
    """Holds the stream while the outside caster is being called."""

    def __init__(self) -> None:
        self.stirred = asyncio.Event()  # by the first data, or by the end
        self.closed = False
        self._held = bytearray()
        self._link: Link | None = None
        self._chunked = False

    @property
    def unsent_bytes(self) -> int:
        transport = self._link.transport if self._link else None
        return transport.get_write_buffer_size() if transport else len(self._held)

    def connect(self, link: Link, chunked: bool) -> None:
        self._link, self._chunked = link, chunked
        held, self._held = bytes(self._held), bytearray()
        if self.closed:
            link.close()
        else:
            self.write(held)

    def write(self, data: bytes) -> None:
        self.stirred.set()
        if self._link is None:
            self._held += data
        elif (transport := self._link.transport) and not transport.is_closing():
            transport.write(format_chunk(data) if self._chunked else data)

    def close(self) -> None:
        self.closed = True
        self.stirred.set()
        if self._link:
            self._link.close()

    end = close


class Push:
    """One push. It connects only once there is data, since public casters ban silent stations."""

    def __init__(
        self,
        name: str,
        mountpoint: Mountpoint,
        address: NtripAddress,
        settings: SourceSettings,
        limits: Limits,
        fix: Gga | None = None,
    ) -> None:
        self.name, self.mountpoint = name, mountpoint
        self.is_up = False
        self.connections = self.failures = 0
        self.last_error: str | None = None  # until the outside caster accepts again
        self._settings, self._limits, self._fix = settings, limits, fix
        self._address = address
        self._accepted_s = 0.0

    async def run(self) -> None:
        backoff = Backoff(self._settings.backoff)
        while True:
            try:
                await self._attempt()
            except LinkError as error:
                worked_s = time.monotonic() - self._accepted_s if self.is_up else 0
                if str(error) != self.last_error:
                    log.warning("push %s: %s: %s", self.name, self._address, error)
                self.is_up, self.last_error, self.failures = False, str(error), self.failures + 1
                refused = isinstance(error, RefusedError)
                await asyncio.sleep(backoff.after_refusal() if refused else backoff.after_failure(worked_s))

    async def _attempt(self) -> None:
        outbox = _Outbox()
        client = Client(outbox, self._limits.backlog_bytes, reads_text=False)
        client.fix = self._fix
        try:
            self.mountpoint.join(client)
            await outbox.stirred.wait()
            versions = self._versions()
            for version in versions:
                if not outbox.closed:
                    await self._send(outbox, version, is_last=version == versions[-1])
            raise LinkError("the mountpoint has ended")
        except LinkError:
            if client.dropped:
                raise LinkError(client.dropped[1]) from None
            raise
        finally:
            self.mountpoint.leave(client)

    def _versions(self) -> tuple[Version, ...]:
        """A password alone is one for version 1: in version 2, casters compare the user name as well."""
        settings, address = self._settings, self._address
        if settings.ntrip_version == 1:
            return (1,)
        has_user = settings.username or address.username
        return (
            (1, 2)
            if not has_user and suits_version_1(settings.password or address.password or "")
            else (2, 1)
        )

    async def _send(self, outbox: _Outbox, version: Version, *, is_last: bool) -> None:
        """Returns only if the other version should be tried."""
        settings = self._settings
        address, tls = await settings.ntrip_peer(self._address)
        async with open_socket(address.host, address.port, settings.connect_timeout_s, tls) as link:
            reply = await self._ask(link, address, version)
            if not is_last and (reply.suggests_version_1 if version == 2 else reply.suggests_version_2):
                return
            if reply.refusal:
                raise (RefusedError if reply.line else LinkError)(reply.refusal)
            if link.transport:
                bound_socket(link.transport, self._limits.stall_s)
            outbox.connect(link, chunked=version == 2 and not reply.suggests_version_1)
            self.is_up, self.last_error, self._accepted_s = True, None, time.monotonic()
            self.connections += 1
            log.info("push %s: sending %s to %s", self.name, self.mountpoint.name, address)
            while True:
                await link.read()  # which tells when the connection ends
                await asyncio.sleep(_HEARING_PAUSE_S)

    async def _ask(self, link: Link, address: NtripAddress, version: Version) -> UploadReply:
        received, timeout_s = b"", self._settings.connect_timeout_s
        try:
            link.send(format_upload_request(address, version))
            with suppress(HangUpError):
                async with asyncio.timeout(timeout_s):
                    while (reply := read_upload_reply(received)) is None:
                        received += await link.read()
                    return reply
        except FormatError as error:
            raise RefusedError(error.cause) from None
        except TimeoutError:
            raise LinkError(f"the caster did not answer within {timeout_s:g} s") from None
        return UploadReply.of(received)
