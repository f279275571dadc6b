"""Options that several commands take."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnssd.core.address import NtripAddress, parse_address
from gnssd.core.errors import ConfigError
from gnssd.core.time import GpsTime

if TYPE_CHECKING:
    from gnssd.ingest.source import SourceSettings
    from gnssd.pipeline.rover import RoverSettings

Systems = Annotated[
    str | None, typer.Option(metavar="SYSTEM,...", help="Of GPS, GLO, GAL, BDS and QZS. The default is all.")
]
Mask = Annotated[float, typer.Option(metavar="DEGREES", help="The lowest elevation that is used.")]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Any GPS time within three days of a capture.")
]

ADDRESS = re.compile(r"\s*[A-Za-z][\w+-]*://")
PASSWORD_VARIABLE = "GNSSD_PASSWORD"


def parse_start(text: str, first_year: int = 1980, last_year: int = 2200) -> GpsTime:
    try:
        start = GpsTime.parse(text)
    except ValueError:
        raise ConfigError(
            f'--start: "{text}" is not a GPS time without a zone, such as 2018-07-12T23:37:00'
        ) from None
    if not first_year <= start.calendar().year <= last_year:
        raise ConfigError(f"--start: {text} is not in the years {first_year} to {last_year}")
    return start


def check_duration(duration_s: float | None) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise ConfigError(f"--duration: {duration_s:g} is not a positive number of seconds")


def parse_source(text: str, ca_file: Path | None) -> SourceSettings:
    from gnssd.ingest.source import SourceSettings

    try:
        address = parse_address(text)
    except ValueError as error:
        raise ConfigError(f"an address among the inputs: {error}") from None
    if ca_file and not os.access(ca_file, os.R_OK):
        raise ConfigError(f"--ca-file: there is no readable file {ca_file}")
    if isinstance(address, NtripAddress) and address.username and address.password is None:
        address = replace(address, password=os.environ.get(PASSWORD_VARIABLE))
    return SourceSettings(address, ca_file=ca_file)


def check_mask(mask_deg: float) -> None:
    if not 0 <= mask_deg < 90:
        raise ConfigError(f"--mask: {mask_deg:g} is not an elevation from 0 to 90 degrees")


def three_numbers(option: str, text: str, example: str) -> tuple[float, float, float]:
    try:
        first, second, third = map(float, text.split(","))
    except ValueError:
        raise ConfigError(
            f'{option}: "{text}" is not three numbers with decimal points, such as {example}'
        ) from None
    return first, second, third


def rover_settings(systems: str | None, mask_deg: float) -> RoverSettings:
    from gnssd.pipeline.rover import SYSTEMS, RoverSettings

    check_mask(mask_deg)
    known = {word: system for system in SYSTEMS for word in (system.name, system.abbreviation, system.letter)}
    words = re.split(r"\s*[,+]\s*", systems.strip()) if systems is not None else list(known)
    if unknown := [word for word in words if word.upper() not in known]:
        raise ConfigError(f'--systems: unknown system "{unknown[0]}" (use GPS, GLO, GAL, BDS or QZS)')
    return RoverSettings(tuple(sorted({known[word.upper()] for word in words})), mask_deg)
