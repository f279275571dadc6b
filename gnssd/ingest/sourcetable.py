"""Asks a caster for its source table."""

from __future__ import annotations

import asyncio
from contextlib import suppress

from gnssd.core.address import NtripAddress
from gnssd.core.errors import FormatError
from gnssd.formats.ntrip.decoder import ReplyDecoder
from gnssd.formats.ntrip.messages import Version, format_request
from gnssd.formats.ntrip.sourcetable import StreamEntry, parse_sourcetable
from gnssd.formats.text import decode_text
from gnssd.ingest.link import HangUpError, Link, LinkError, open_socket
from gnssd.ingest.source import SourceSettings

MOST_BYTES = 16 << 20
_END = b"ENDSOURCETABLE"


async def fetch_sourcetable(address: NtripAddress, settings: SourceSettings) -> list[StreamEntry]:
    """Fetches the table, or raises LinkError. `address` has an empty mountpoint."""
    address, tls = await settings.ntrip_peer(address)
    timeout_s = settings.connect_timeout_s
    versions: tuple[Version, ...] = 2, 1
    for version in versions:
        decoder = ReplyDecoder()
        async with open_socket(address.host, address.port, timeout_s, tls) as link:
            link.send(format_request(address, version))
            table = await _read(link, decoder, timeout_s)
        if decoder.reply and decoder.reply.code not in (400, 505):
            break
    if decoder.reply is None:
        raise LinkError("the caster closed the connection without an answer")
    if decoder.reply.code != 200:
        raise LinkError(decoder.reply.refusal)
    entries = parse_sourcetable(decode_text(table))
    if not entries and _END not in table:
        raise LinkError("the answer is no source table: check the port")
    return entries


def _is_whole(table: bytearray, decoder: ReplyDecoder) -> bool:
    """Some casters leave out the last line, and keep the connection open."""
    length = decoder.reply.headers.get("content-length", "") if decoder.reply else ""
    return decoder.ended or _END in table[-32:] or (length == str(len(table)) and table.endswith(b"\n"))


async def _read(link: Link, decoder: ReplyDecoder, timeout_s: float) -> bytes:
    table = bytearray()
    try:
        with suppress(HangUpError):
            async with asyncio.timeout(timeout_s):
                while not _is_whole(table, decoder):
                    table += decoder.feed(await link.read())
                    if len(table) > MOST_BYTES:
                        raise LinkError(f"the source table is longer than {MOST_BYTES >> 20} MiB")
    except TimeoutError:
        raise LinkError(f"the source table did not come within {timeout_s:g} s") from None
    except FormatError as error:
        raise LinkError(error.cause) from None
    return bytes(table)
