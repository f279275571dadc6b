"""Asks an NTRIP caster for a stream."""

from __future__ import annotations

import asyncio
import difflib
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from gnssd.core.address import NtripAddress
from gnssd.core.errors import FormatError
from gnssd.formats.ntrip.decoder import ReplyDecoder
from gnssd.formats.ntrip.messages import Version, format_request, printable
from gnssd.formats.ntrip.sourcetable import parse_sourcetable
from gnssd.ingest.link import HangUpError, Link, LinkError, RefusedError, open_socket

_MAX_TABLE_BYTES = 1 << 20
_TABLE_TIMEOUT_S = 2.0


class _NotUnderstoodError(LinkError):
    """The caster may know only version 1."""


class NtripStream:
    """Reads and sends like a Link, without the protocol's own bytes."""

    def __init__(self, link: Link) -> None:
        self.send = link.send
        self._link = link
        self._decoder = ReplyDecoder()
        self._payload = b""

    async def read(self) -> bytes:
        while not self._payload:
            if self._decoder.ended:
                raise HangUpError("the caster ended the stream")
            await self._receive()
        payload, self._payload = self._payload, b""
        return payload

    async def request(
        self, address: NtripAddress, version: Version, gga: str | None, timeout_s: float
    ) -> None:
        """Returns once the caster has accepted."""
        self.send(format_request(address, version, gga))
        try:
            async with asyncio.timeout(timeout_s):
                while (reply := self._decoder.reply) is None:
                    await self._receive()
        except TimeoutError:
            raise LinkError(f"the caster did not answer within {timeout_s:g} s") from None
        except HangUpError:
            raise _NotUnderstoodError("the caster closed the connection without an answer") from None
        if refusal := reply.refusal:
            if version == 2 and reply.code in (400, 505):
                raise _NotUnderstoodError(refusal)
            raise RefusedError(refusal + (await self._hint(address.mountpoint) if reply.is_table else ""))

    async def _receive(self) -> None:
        try:
            self._payload += self._decoder.feed(await self._link.read())
        except FormatError as error:
            raise (LinkError if self._decoder.reply else RefusedError)(error.cause) from error

    async def _hint(self, mountpoint: str) -> str:
        with suppress(LinkError, TimeoutError):
            async with asyncio.timeout(_TABLE_TIMEOUT_S):
                while len(self._payload) < _MAX_TABLE_BYTES and b"ENDSOURCETABLE" not in self._payload[-32:]:
                    await self._receive()
        return await asyncio.to_thread(_suggest, mountpoint, self._payload.decode("latin-1"))


def _suggest(mountpoint: str, table: str) -> str:
    names = [entry.mountpoint for entry in parse_sourcetable(table)]
    if mountpoint in names:
        return " (it is listed, so it is offline or not open to this user)"
    by_upper_case = {name.upper(): name for name in names}
    similar = difflib.get_close_matches(mountpoint.upper(), by_upper_case, n=1)
    return f' (the closest name is "{printable(by_upper_case[similar[0]])}")' if similar else ""


@asynccontextmanager
async def open_ntrip(
    address: NtripAddress, version: Version, gga: str | None, timeout_s: float, tls: ssl.SSLContext | None
) -> AsyncIterator[NtripStream]:
    """Opens an NTRIP stream. Tries version 1 if the caster hangs up on version 2 or rejects it."""
    attempts: tuple[Version, ...] = (2, 1) if version == 2 else (1,)
    for attempt in attempts:
        async with open_socket(address.host, address.port, timeout_s, tls) as link:
            stream = NtripStream(link)
            try:
                await stream.request(address, attempt, gga, timeout_s)
            except _NotUnderstoodError:
                if attempt == 1:
                    raise
                continue
            yield stream
            return
