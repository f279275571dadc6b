"""`gnssd inspect`: shows what a stream, a file or a caster holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.cli.init import init as init  # a released name
from gnssd.cli.options import three_numbers
from gnssd.cli.report import JsonFlag
from gnssd.cli.targets import DURATION_S, CaFile, Duration, look_at, stream_of
from gnssd.core.errors import ConfigError

if TYPE_CHECKING:
    from gnssd.core.arrays import Vector


_PLACE = "13.73,100.53,20"


def inspect(
    target: Annotated[
        str, typer.Argument(metavar="SOURCE_OR_FILE", help="A file, an address, or ntrip://host for a table.")
    ],
    duration: Duration = DURATION_S,
    position: Annotated[
        str | None, typer.Option(metavar="LAT,LON,HEIGHT", help="For a mountpoint that needs a GGA.")
    ] = None,
    ca_file: CaFile = None,
    json: JsonFlag = False,
    messages: Annotated[
        bool, typer.Option("--messages", help="Show the fields of each kind of RTCM message.")
    ] = False,
    number: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Show every RTCM message of this number; may be repeated."),
    ] = None,
) -> None:
    """Say what a stream, a file or a caster holds, and what gnssd can make of it."""
    from gnssd.cli.inspect_report import print_findings, print_messages, print_streams

    position_m = _parse_position(position) if position else None
    if messages or number:
        print_messages(stream_of(target, duration, ca_file, position_m), number or (), json)
        return
    found = look_at(target, duration, ca_file, position_m)
    if isinstance(found, list):
        print_streams(found, as_json=json)
    else:
        print_findings(found, as_json=json)


def _parse_position(text: str) -> Vector:
    from gnssd.core.arrays import as_vector
    from gnssd.core.geodesy import Geodetic, to_ecef

    lat_deg, lon_deg, height_m = three_numbers("--position", text, _PLACE)
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and abs(height_m) < 10_000):
        raise ConfigError(f'--position: "{text}" is not degrees and metres, such as {_PLACE}')
    return as_vector(to_ecef(Geodetic.from_degrees(lat_deg, lon_deg, height_m)))
