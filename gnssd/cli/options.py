"""Options that several commands take."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gnssd.core.address import NtripAddress, parse_address
from gnssd.core.errors import ConfigError
from gnssd.core.time import GpsTime

if TYPE_CHECKING:
    from gnssd.ingest.source import SourceSettings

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
