"""Prints what `gnssd inspect` has found: an input's contents, a source table, or RTCM messages."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from gnssd.cli.report import number, print_json, print_lines, print_table
from gnssd.core.arrays import Floats, Vector
from gnssd.core.errors import GnssdError
from gnssd.core.geodesy import is_on_earth, to_geodetic
from gnssd.formats.framing import Scanner
from gnssd.formats.ntrip import StreamEntry
from gnssd.formats.rtcm.fields import MessageFields, fields_of
from gnssd.formats.rtcm.framer import FILLER, RTCM
from gnssd.formats.stream.framings import FRAMINGS
from gnssd.tools.inspection.capabilities import capabilities, remarks
from gnssd.tools.inspection.findings import Findings

_STEERING = {True: "steered", False: "not steered", None: "steering not stated"}

JSON_VERSION = 1
_MOST_MESSAGES = 1000


def print_findings(findings: Findings, *, as_json: bool) -> None:
    products, notes = capabilities(findings), list(remarks(findings))
    if as_json:
        print_json({"findings": findings, "products": products, "remarks": notes}, JSON_VERSION)
        return
    heading = f"{findings.origin}: {findings.kind}" + (", of which this is the beginning" * findings.sampled)
    print_lines([heading, *(f"  {label:10}{text}" for label, text in _facts(findings) if text), ""])
    if findings.systems:
        columns = "System", "Signals", "Satellites", "On two bands", "Ephemerides"
        rows = (
            [
                name,
                " ".join(each.signals),
                *map(str, (each.satellites, each.two_frequencies, each.ephemerides)),
            ]
            for name, each in findings.systems.items()
        )
        print_table("Signals", columns, rows, labels=2)
    if findings.messages:
        rates = ([name, str(n), number(findings.span_s / n, ".1f")] for name, n in findings.messages.items())
        print_table("Messages", ("Message", "Count", "Period s"), rates)
    print_lines(f"Ready: {each.product}" for each in products if not each.missing)
    print_lines([*(f"{each.product} needs {each.missing}." for each in products if each.missing), *notes])


def print_streams(entries: Sequence[StreamEntry], *, as_json: bool) -> None:
    if as_json:
        print_json({"streams": entries}, JSON_VERSION)
        return
    columns = "Mountpoint", "Place", "Format", "Systems", "Needs", "Latitude", "Longitude"
    rows = (
        [
            *(entry.mountpoint, entry.identifier, entry.format, entry.systems),
            " ".join(["login"] * (entry.authentication in ("B", "D")) + ["GGA"] * entry.needs_gga),
            *map(number, (entry.lat_deg, entry.lon_deg)),
        ]
        for entry in entries
    )
    print_table(f"Source table: {len(entries)} streams", columns, rows, labels=5)


def _facts(findings: Findings) -> Iterator[tuple[str, str]]:
    station = findings.station
    chosen = f" (epochs from {findings.epoch_format})" if findings.epoch_format else ""
    yield "Formats", ", ".join(findings.formats) + chosen * (len(findings.formats) > 1)
    yield "Rate", f"{findings.baud} baud" if findings.baud else ""
    if findings.size_bytes:
        rate = "" if math.isnan(findings.bits_per_s) else f", at {findings.bits_per_s / 1000:.1f} kbit/s"
        yield "Bytes", f"{findings.size_bytes}{rate}; {findings.junk_bytes} of them text or junk"
    if findings.epochs:
        every = f", every {findings.interval_s:.3g} s" if findings.epochs > 1 else ""
        span = f", from {findings.first} to {findings.last} GPS time" if findings.first else ""
        yield "Epochs", f"{findings.epochs}{every}{span}"
        offset_s = findings.clock_offset_s
        offset = "" if math.isnan(offset_s) else f", offset {offset_s * 1e6:+.3f} us"
        yield "Clock", _STEERING[findings.clock_steered] + offset
    yield "Marker", station.marker_name or ""
    yield "Receiver", " ".join(filter(None, (station.receiver_type, station.receiver_firmware)))
    yield "Antenna", " ".join(filter(None, (station.antenna_type, station.antenna_radome)))
    yield "Stated", _place(station.marker_m)
    yield "Solved", _place(findings.solved_m)
    yield "Klobuchar", "broadcast" * findings.klobuchar


def _place(position_m: Floats | Vector | None) -> str:
    if position_m is None:
        return ""
    ecef = f"[{', '.join(f'{value_m:.3f}' for value_m in position_m)}] m"
    if not is_on_earth(np.array(position_m)):
        return f"{ecef}, which is not on the Earth's surface"
    lat_rad, lon_rad, height_m = to_geodetic(np.array(position_m))
    return f"{ecef}; {math.degrees(lat_rad):.6f}, {math.degrees(lon_rad):.6f} deg, {height_m:.1f} m"


def print_messages(data: bytes, numbers: Collection[int], as_json: bool) -> None:
    """Every message of these numbers, or without them the first of each."""
    scanner = Scanner(*FRAMINGS)
    frames = [*scanner.feed(data), *scanner.flush()]
    found = [(int(f.message), f.data[3:-3]) for f in frames if f.framing is RTCM and f.message != FILLER]
    firsts = dict(reversed(found))
    chosen = [each for each in found if each[0] in numbers] if numbers else sorted(firsts.items())
    if not chosen:
        others = f"such RTCM message, only {', '.join(map(str, sorted(firsts)))}" if found else "RTCM 3"
        raise GnssdError(f"--messages: the sample has no {others}")
    messages = [fields_of(*each) for each in chosen[:_MOST_MESSAGES]]
    left_out = len(chosen) - len(messages)
    if as_json:
        print_json({"messages": messages, "left_out": left_out}, JSON_VERSION)
        return
    print_lines(line for message in messages for line in _lines(message))
    print_lines([f"{left_out} later messages are not shown"] if left_out else [])


def _lines(message: MessageFields) -> Iterator[str]:
    yield f"{message.number}: {message.title}"
    for name, value, meaning in message.fields:
        shown = f"{value:.12g}" if isinstance(value, float) else value
        yield f"  {name:<14} {shown:>20}  {meaning}".rstrip()
    if message.payload:
        yield f"  {message.payload}"
    yield ""
