"""Options that several commands take."""

from __future__ import annotations

import math

from gnssd.core.errors import ConfigError
from gnssd.core.time import GpsTime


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
