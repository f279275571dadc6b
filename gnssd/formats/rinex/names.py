"""Makes and parses RINEX long file names (RINEX 3.05), such as ESBC00DNK_R_20201770000_01D_30S_MO.rnx."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass

from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, MINUTE_S, GpsTime

UNKNOWN_COUNTRY = "XXX"
_STATION_ID = re.compile(r"[A-Z0-9]{4}[0-9]{2}[A-Z]{3}")
_NAME = re.compile(
    r"[A-Z0-9]{9}_[RS]_(?P<start>\d{11})_(?P<period>\d\d[HD])(_\d\d[A-Z])?_(?P<content>M[ON])"
    r"\.(rnx|rnx\.gz|crx\.gz)"
)
_UNITS_S = {"D": DAY_S, "H": HOUR_S, "M": MINUTE_S, "S": 1}
_START_FORMAT = "%Y%j%H%M"


def station_id(station: str, info: StationInfo) -> str:
    """Nine characters: the site, its monument and receiver digits, and the country."""
    if _STATION_ID.fullmatch(station.upper()):
        return station.upper()
    site = re.sub("[^A-Z0-9]", "", station.upper())[:4].ljust(4, "X")
    marker = (info.marker_name or "").upper()
    known = (
        marker if _STATION_ID.fullmatch(marker) and marker.startswith(site) else f"{site}00{UNKNOWN_COUNTRY}"
    )
    country = (info.country or "").upper()
    return known[:6] + country if re.fullmatch("[A-Z]{3}", country) else known


def duration_code(seconds: float | None) -> str:
    """A name's code for a duration, such as 01H, 30S or 10Z (hertz); 00U if it is unknown or has none."""
    if not seconds:
        return "00U"
    counts = {unit: seconds / unit_s for unit, unit_s in _UNITS_S.items()}
    for unit, count in (counts | {"Z": 1 / seconds, "C": 0.01 / seconds}).items():
        if 1 <= round(count) <= 99 and abs(count - round(count)) < 1e-6:
            return f"{round(count):02d}{unit}"
    return "00U"


def start_code(start: GpsTime) -> str:
    return start.calendar().strftime(_START_FORMAT)


@dataclass(frozen=True, slots=True)
class Span:
    """What a long name says of a file's content."""

    content: str  # MO for observations, MN for navigation
    start: GpsTime
    period_s: int

    @property
    def end(self) -> GpsTime:
        """The end of the hour or day, also for a file that starts within it."""
        return self.start.floor(self.period_s) + self.period_s

    def name(self, station: str, from_stream: bool, interval_s: float | None = None) -> str:
        """The name of the uncompressed file, given a nine-character station."""
        parts = [station, "S" if from_stream else "R", start_code(self.start), duration_code(self.period_s)]
        if self.content == "MO":
            parts.append(duration_code(interval_s))
        return "_".join([*parts, self.content]) + ".rnx"

    @classmethod
    def of_name(cls, name: str) -> Span | None:
        """Parses a name like those that `name` gives, compressed or not; None for any other."""
        match = _NAME.fullmatch(name)
        if not match:
            return None
        try:
            start = GpsTime.parse(dt.datetime.strptime(match["start"], _START_FORMAT).isoformat())
        except ValueError:
            return None
        return cls(match["content"], start, int(match["period"][:2]) * _UNITS_S[match["period"][2]])


def compressed_name(name: str) -> str:
    """Observation files become Compact RINEX before gzip."""
    return re.sub(r"(?<=_[A-Z]O)\.rnx$", ".crx", name) + ".gz"
