"""What `gnssd inspect` and `gnssd init` look at: a file, a source, or a caster's table."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.cli.options import ADDRESS, check_duration, parse_source
from gnssd.core.address import NtripAddress
from gnssd.core.errors import FormatError, GnssdError

if TYPE_CHECKING:
    from gnssd.core.arrays import Vector
    from gnssd.formats.ntrip import StreamEntry
    from gnssd.tools.inspection.findings import Findings

Duration = Annotated[float, typer.Option(metavar="SECONDS", help="How long to listen to a source.")]
CaFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The authorities for ntrips://.")]

DURATION_S = 10
_CASTER = re.compile(r"\s*ntrips?://(.*@)?[^/@]*/?\s*", re.IGNORECASE)  # without a mountpoint


def look_at(
    target: str, duration_s: float, ca_file: Path | None, position_m: Vector | None = None
) -> Findings | list[StreamEntry]:
    from gnssd.tools.inspection.sampling import inspect_file, inspect_source

    check_duration(duration_s)
    if _CASTER.fullmatch(target):
        return _ask_caster(target, ca_file)
    if ADDRESS.match(target):
        return inspect_source(parse_source(target, ca_file), duration_s, position_m)
    try:
        return inspect_file(Path(target))
    except FormatError as error:
        if "source table" not in error.cause:
            raise
    from gnssd.formats.ntrip.sourcetable import parse_sourcetable
    from gnssd.ingest.files import read_lines

    return parse_sourcetable("\n".join(line for line in read_lines(Path(target)) if line.startswith("STR;")))


def stream_of(target: str, duration_s: float, ca_file: Path | None, position_m: Vector | None) -> bytes:
    from gnssd.tools.inspection.sampling import sample_file, sample_source

    check_duration(duration_s)
    if ADDRESS.match(target):
        return sample_source(parse_source(target, ca_file), duration_s, position_m)[0]
    return sample_file(Path(target))[0]


def _ask_caster(target: str, ca_file: Path | None) -> list[StreamEntry]:
    import asyncio

    from gnssd.ingest.link import LinkError
    from gnssd.ingest.sourcetable import fetch_sourcetable

    settings = parse_source(f"{target.strip().removesuffix('/')}/any", ca_file)
    assert isinstance(settings.address, NtripAddress)
    address = replace(settings.address, mountpoint="")
    try:
        return asyncio.run(fetch_sourcetable(address, settings))
    except LinkError as error:
        raise GnssdError(f"{address}: {error}") from None
