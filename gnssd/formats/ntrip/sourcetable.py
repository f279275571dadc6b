"""Reads and writes the NTRIP source table: a caster's list of its streams."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

_MOUNTPOINT = re.compile(r"[A-Za-z0-9._-]{1,100}")
_SEPARATOR = re.compile(r'(?<!");|;(?!")')  # a semicolon between double quotes belongs to its field


@dataclass(frozen=True, slots=True)
class StreamEntry:
    """An STR record, with the fields in its order."""

    mountpoint: str
    identifier: str = ""  # usually the nearest town
    format: str = "RTCM 3.3"
    format_details: str = ""  # messages and their periods, such as "1005(10),1077(1)"
    carrier: int = 2  # 0 no phase, 1 one frequency, 2 more
    systems: str = ""  # such as "GPS+GLO+GAL+BDS"
    network: str = ""
    country: str = ""  # ISO 3166, three letters
    lat_deg: float = 0.0
    lon_deg: float = 0.0
    needs_gga: bool = False
    from_network: bool = False  # computed from several stations
    generator: str = "gnssd"
    compression: str = "none"
    authentication: str = "N"  # N none, B Basic, D Digest
    fee: str = "N"
    bits_per_s: int = 0
    misc: str = ""


def check_mountpoint(name: str) -> None:
    """Raises ValueError for a name that NTRIP does not allow."""
    if not _MOUNTPOINT.fullmatch(name):
        raise ValueError(f'{name!r} cannot be a mountpoint (use up to 100 letters, digits, "-", "_" and ".")')


def format_sourcetable(entries: Iterable[StreamEntry]) -> str:
    return "\r\n".join([*map(_format_entry, entries), "ENDSOURCETABLE", ""])


def _format_entry(entry: StreamEntry) -> str:
    return ";".join(["STR", *(_format_field(getattr(entry, column.name)) for column in fields(entry))])


def parse_sourcetable(text: str) -> list[StreamEntry]:
    """The STR records. Real tables are untidy, so a number that is missing or unreadable becomes 0."""
    columns = fields(StreamEntry)
    entries = []
    for line in text.splitlines():
        if line.startswith("STR;"):
            cells = _SEPARATOR.split(line, len(columns))[1:]
            cells += [""] * (len(columns) - len(cells))
            values = (_parse_field(cell, column.type) for cell, column in zip(cells, columns, strict=True))
            entries.append(StreamEntry(*values))
    return entries


def _format_field(value: str | float) -> str:
    if isinstance(value, str):
        # Few clients know the quoted semicolon, and the others would misread every later field.
        return " ".join(value.replace(";", ",").split())
    return f"{value:.2f}" if isinstance(value, float) else str(int(value))


def _parse_field(cell: str, kind: object) -> Any:
    if kind == "str":
        return cell.replace('";"', ";").strip()
    try:
        number = float(cell)
    except ValueError:
        number = 0.0
    if not math.isfinite(number):
        number = 0.0
    if kind == "float":
        return math.remainder(number, 360)  # some tables count longitude from 0 to 360
    return bool(number) if kind == "bool" else int(number)
