"""Reads the IERS file leap-seconds.list, which tzdata installs and keeps current."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable

from gnssd.core.errors import FormatError
from gnssd.core.time import DAY_S, GPS_EPOCH, TAI_MINUS_GPS_S

_NTP_EPOCH = dt.date(1900, 1, 1)


def read_leap_list(lines: Iterable[str]) -> dict[dt.date, int]:
    """GPS - UTC by the UTC day on which it begins."""
    offsets = {}
    for number, line in enumerate(lines, 1):
        if fields := line.partition("#")[0].split():
            try:
                ntp_s, tai_minus_utc_s = map(int, fields)
                day = _NTP_EPOCH + dt.timedelta(days=ntp_s // DAY_S)
            except (ValueError, OverflowError):
                raise FormatError(
                    "expected NTP seconds and TAI - UTC, as in leap-seconds.list", number
                ) from None
            if day > GPS_EPOCH.date():
                offsets[day] = tai_minus_utc_s - TAI_MINUS_GPS_S
    if not offsets:
        raise FormatError("it lists no leap second")
    return offsets
