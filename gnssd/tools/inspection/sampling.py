"""Takes the sample: seconds of a source, or the beginning of a file."""

from __future__ import annotations

import asyncio
import logging
import re
import time as host
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gnssd.core.address import DEFAULT_BAUD, SerialAddress
from gnssd.core.arrays import Vector
from gnssd.core.errors import GnssdError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import NS_PER_S, GpsTime
from gnssd.engine.raw_replay import name_and_start
from gnssd.formats import raw
from gnssd.formats.kinds import Kind
from gnssd.formats.ntrip import unwrap_capture
from gnssd.formats.rinex.read_clocks import StationClocksError
from gnssd.formats.rtcm.framer import FILLER
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.formats.stream.foreign import foreign_format, nmea_advice
from gnssd.formats.stream.framings import format_names
from gnssd.ingest.compression import CutShortError
from gnssd.ingest.files import PARSERS, identify, read_bytes, read_records
from gnssd.ingest.source import Source, SourceSettings
from gnssd.tools.inspection.findings import Findings, Tally
from gnssd.tools.inspection.recipes import QUESTIONS, recipe_for

MOST_BYTES = 4 << 20
MOST_EPOCHS = 1000
_MOST_RECORDS = 20_000
_PIECE_BYTES = 1 << 12
_POLL_S = 0.05
_LONGEST_SEARCH_S = 40  # for a port's rate


class SilenceError(GnssdError):
    """The source is open, and sends nothing."""


class Receiver(NamedTuple):
    """What a receiver's answers tell."""

    recipe: str | None
    baud: int | None = None  # of a serial port
    wants_login: bool = False


class _Sample(NamedTuple):
    data: bytes
    heard_s: float
    error: str | None  # why the connection ended early
    baud: int | None


def sample_source(settings: SourceSettings, duration_s: float, position_m: Vector | None) -> _Sample:
    sample = asyncio.run(_listen(settings, duration_s, position_m))
    data, _, error, _ = sample
    if not data:
        silence = (
            f"no data in {duration_s:g} s: check that the receiver sends on this port, "
            "or give --position for a network mountpoint"
        )
        raise (GnssdError if error else SilenceError)(f"{settings.address}: {error or silence}")
    return sample


def sample_file(path: Path) -> tuple[bytes, GpsTime | None]:
    """The beginning of a stream, and when it began to arrive if the file tells."""
    if (kind := identify(path)) not in (Kind.STREAM, Kind.RAW):
        raise GnssdError(f"{path}: this is {kind.value}, not a receiver's stream")
    return _raw_head(path) if kind is Kind.RAW else (_head(unwrap_capture(read_bytes(path))), None)


def inspect_source(settings: SourceSettings, duration_s: float, position_m: Vector | None) -> Findings:
    data, heard_s, error, baud = sample_source(settings, duration_s, position_m)
    findings = _decode(data, str(settings.address), "a live stream", live=True)
    findings.bits_per_s = 8 * len(data) / heard_s
    findings.span_s = findings.span_s if findings.epochs > 1 else heard_s
    findings.notices += [f"the connection ended early: {error}"] if error else []
    findings.baud = baud
    return findings


def ask_receiver(settings: SourceSettings, baud: int | None) -> Receiver:
    """Sends each maker's questions, which change no setting. `baud` is the rate to try first."""
    address = settings.address
    if isinstance(address, SerialAddress) and baud:
        address = replace(address, baud=baud)
    sample = asyncio.run(_listen(replace(settings, address=address, commands=QUESTIONS), None, None))
    baud, on_uart = None, False
    if isinstance(address, SerialAddress):
        baud, device = sample.baud or address.baud, Path(address.path).resolve().name
        # A receiver's own USB port is a ttyACM, and works at the first rate that is tried.
        on_uart = sample.baud not in (None, DEFAULT_BAUD) or bool(re.match("tty(?!ACM)", device))
    recipe = recipe_for(sample.data, on_uart=on_uart)
    return Receiver(recipe, baud, recipe == "septentrio" and b"not authorized" in sample.data.lower())


def inspect_file(path: Path) -> Findings:
    if (kind := identify(path)) in (Kind.STREAM, Kind.RAW):
        data, start = sample_file(path)
        findings = _decode(data, str(path), kind.value, live=False, start=start)
        findings.bits_per_s = 8 * findings.size_bytes / findings.span_s
        findings.sampled |= len(data) >= MOST_BYTES
        return findings
    tally = Tally(Findings(str(path), kind.value))
    tally.findings.clock_series = kind is Kind.CGGTTS
    if kind in PARSERS:
        records = read_records(path, tally.products.leaps, tally.products.channels)
        try:
            for record in islice(records, _MOST_RECORDS):
                tally.add(record)
                if tally.findings.epochs >= MOST_EPOCHS:
                    break
            tally.findings.sampled = next(records, None) is not None
        except StationClocksError:
            tally.findings.clock_series = True
    return tally.finish()


async def _listen(settings: SourceSettings, duration_s: float | None, at_m: Vector | None) -> _Sample:
    """One connection at its last rate, for so long or else until the commands have been answered."""
    data = bytearray()
    baud: int | None = None
    began_s = opened_s = host.monotonic()

    def follow_rate() -> None:
        nonlocal baud, began_s
        if baud != dialogue.baud and (now_s := host.monotonic()) - opened_s < _LONGEST_SEARCH_S:
            baud, began_s = dialogue.baud, now_s
            data.clear()

    async def keep(piece: bytes) -> None:
        follow_rate()
        data.extend(piece)

    source = Source("inspect", settings, on_data=keep, on_disconnect=lambda: None, position=lambda: at_m)
    task, dialogue = asyncio.create_task(source.run()), source.dialogue
    baud = dialogue.baud
    log = logging.getLogger(Source.__module__)
    level = log.level
    log.setLevel(logging.ERROR)  # its failures are in the sample
    try:
        while True:
            if not source.connections:
                began_s = host.monotonic()
            await asyncio.wait([task], timeout=_POLL_S)
            follow_rate()
            heard_s = host.monotonic() - began_s
            is_over = dialogue.rounds if duration_s is None else heard_s >= duration_s
            if task.done() or source.last_error or is_over or len(data) >= MOST_BYTES:
                return _Sample(bytes(data), heard_s, source.last_error, baud)
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        log.setLevel(level)


def _head(chunks: Iterable[bytes]) -> bytes:
    data = bytearray()
    with suppress(CutShortError):
        for chunk in chunks:
            data += chunk
            if len(data) >= MOST_BYTES:
                break
    return bytes(data[:MOST_BYTES])


def _raw_head(path: Path) -> tuple[bytes, GpsTime | None]:
    """The stream in a raw file of the daemon, and when it began to arrive."""
    _, start_ns = name_and_start(path)
    data = _head(piece.data for piece in raw.read_pieces(read_bytes(path)) if isinstance(piece, raw.Piece))
    return data, LeapSeconds().from_unix(start_ns / NS_PER_S) if data else None


def _decode(
    data: bytes, origin: str, kind: str, *, live: bool, start: GpsTime | None = None, undated: bool = False
) -> Findings:
    findings, now = Findings(origin, kind, undated=undated), LeapSeconds().from_unix(host.time())
    tally = Tally(findings)
    decoder = StreamDecoder(tally.products.leaps, tally.products.channels, start=start, not_after=now)
    while findings.size_bytes < len(data) and max(findings.epochs, decoder.held_epochs) < MOST_EPOCHS:
        piece = data[findings.size_bytes : findings.size_bytes + _PIECE_BYTES]
        findings.size_bytes += len(piece)
        for record in decoder.feed(piece, now if live else None):
            tally.add(record)
    for record in decoder.flush():
        tally.add(record)
    if not start and decoder.time is None and (decoder.held_epochs or decoder.holds_corrections):
        # Any week will do to show the signals and the rates.
        return _decode(data, origin, kind, live=live, start=now, undated=True)
    tally.finish()
    _count_messages(findings, decoder)
    if not findings.epochs:
        findings.foreign_format = foreign_format(data) or (None if findings.formats else nmea_advice(data))
    findings.sampled = findings.size_bytes < len(data)
    if findings.first and findings.last and findings.last > findings.first:
        findings.span_s = findings.last - findings.first + findings.interval_s
    if undated:
        findings.first = findings.last = None
    return findings


def _count_messages(findings: Findings, decoder: StreamDecoder) -> None:
    counts = decoder.counts
    messages = sorted(counts.frames.keys() - {FILLER}, key=lambda m: (isinstance(m, str), len(str(m)), m))
    findings.messages = {str(message): counts.frames[message] for message in messages}
    findings.formats = format_names(messages)
    findings.epoch_format = decoder.epoch_format
    findings.crc_failures, findings.junk_bytes = counts.crc_failures, counts.junk_bytes
