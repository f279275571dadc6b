"""Options that several commands take."""

from __future__ import annotations

import math

from gnssd.core.errors import ConfigError
from gnssd.core.time import GpsTime


def parse_start(text: str) -> GpsTime:
    try:
        return GpsTime.parse(text)
    except ValueError:
        raise ConfigError(
            f'--start: "{text}" is not a GPS time without a zone, such as 2018-07-12T23:37:00'
        ) from None


def check_duration(duration_s: float | None) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise ConfigError(f"--duration: {duration_s:g} is not a positive number of seconds")
