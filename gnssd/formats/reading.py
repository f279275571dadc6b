"""What the parsers of files share: their context and notices, header labels, and the fields of products."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.products import BiasProduct, EstimatedBias
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System
from gnssd.core.time import BEIDOU_LAG_S, DAY_S, MOSCOW_AHEAD_OF_UTC_S, GpsTime

# The kinds of notice that reading a file can give.
DAMAGED = "damaged_record"
CUT_SHORT = "file_cut_short"
SKIPPED = "skipped_records"
EMPTY = "no_records"
EVENT = "station_event"
DEVIATION = "format_deviation"  # the text breaks its format's rules, but its meaning is certain

_MOST_DEVIATIONS = 50

_SHORTEST_PREFIX = 6  # this and the next are our choice, for labels that are cut or misspelt
_SIMILAR = 0.85

# The signals that bias products mean by the code names of RINEX 2.
BIAS_SIGNALS = {
    System.GPS: {"P1": "1W", "P2": "2W", "C1": "1C", "C2": "2X"},
    System.GLONASS: {"P1": "1P", "P2": "2P", "C1": "1C", "C2": "2C"},
}
_BEHIND_GPS_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": BEIDOU_LAG_S, "BDS": BEIDOU_LAG_S, "TAI": -19}
_AHEAD_OF_UTC_S = {"UTC": 0, "GLO": MOSCOW_AHEAD_OF_UTC_S}
_LARGEST_BIAS_NS = 10_000
_LATE_TITLE = re.compile(r" (?:[+-][A-Za-z]+/|%)")
_SINEX_TIME = re.compile(r"(\d{4}|\d\d):(\d{3}):(\d{5})")


class UnusedFileError(FormatError):
    """A sound file of a known family, in a form or a version that gnssd does not use."""


@dataclass(frozen=True, slots=True)
class Reading:
    file: str
    leaps: LeapSeconds
    channels: GlonassChannels

    def notice(self, kind: str, cause: str, line: int | None = None) -> Notice:
        return Notice(kind, str(FormatError(cause, line, self.file)))


class Deviations:
    """Keeps the first line of each deviation: a writer that makes one makes it in every record."""

    def __init__(self) -> None:
        self._lines: dict[str, int] = {}
        self._reported = 0

    def add(self, cause: str, line: int) -> None:
        if len(self._lines) < _MOST_DEVIATIONS:
            self._lines.setdefault(cause, line)

    def notices(self, reading: Reading) -> list[Notice]:
        """The notices that are new since the last call."""
        new, self._reported = list(self._lines.items())[self._reported :], len(self._lines)
        return [reading.notice(DEVIATION, cause, line) for cause, line in new]


def meant_label(text: str, wanted: Collection[str], others: Collection[str] = ()) -> str | None:
    """The one label of `wanted` that the text can mean. `others` are labels that it is not taken for."""
    key, labels = _letters(text), {_letters(label): label for label in (*others, *wanted)}
    if key in labels:
        meant = [labels[key]]
    elif len(key) < _SHORTEST_PREFIX:
        return None
    else:
        keys = [k for k in labels if k.startswith(key)] or difflib.get_close_matches(key, labels, 1, _SIMILAR)
        meant = [labels[k] for k in keys]
    meant = [label for label in meant if label in wanted]
    return meant[0] if len(meant) == 1 else None


def misspelt(text: str, label: str) -> str:
    return f"the label {text[:30]!r} is read as {label}"


def _letters(text: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", text.upper())


class Damage:
    """Counts the lines that cannot be read, and keeps the first cause."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._first: tuple[str, int] | None = None
        self._count = 0

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self._first = self._first or (str(error), line)
            self._count += 1

    def notices(self) -> Iterator[Notice]:
        if self._first:
            cause, line = self._first
            more = f", with {self._count - 1} more" if self._count > 1 else ""
            yield self._reading.notice(DAMAGED, f"{cause}: the line is left out{more}", line)


def numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank."""
    return ((number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip())


def sinex_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """As `numbered`, with the first column restored to a block's title that has a blank before it."""
    return ((number, line[1:] if _LATE_TITLE.match(line) else line) for number, line in numbered(lines))


def read_number(text: str) -> float:
    try:
        value = float(text.upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f'"{text.strip()}" is not a number')
    return value


def read_bias_s(text_ns: str) -> float:
    if abs(value_ns := read_number(text_ns)) > _LARGEST_BIAS_NS:
        raise ValueError(f"{text_ns.strip()} ns is too large for a code bias")
    return value_ns * 1e-9


def read_sigma_ns(text: str) -> float:
    """Reads a bias's sigma. Zero, as for none, if it cannot be read: a bias is of use without it."""
    try:
        sigma_ns = read_number(text)
    except ValueError:
        return 0.0
    return sigma_ns if abs(sigma_ns) <= _LARGEST_BIAS_NS else 0.0


@lru_cache(maxsize=64)
def read_sinex_time(text: str) -> GpsTime:
    if found := _SINEX_TIME.fullmatch(text):
        year, day, second = map(int, found.groups())
        year += 0 if len(found[1]) == 4 else 1900 if year > 50 else 2000
        if 1 <= day <= 366 and second <= DAY_S:
            return GpsTime.from_calendar(year, 1, 1) + ((day - 1) * DAY_S + second)
    raise ValueError(f'"{text}" is not a time')


def to_gps_time(label: GpsTime, time_system: str, leaps: LeapSeconds) -> GpsTime:
    if time_system in _BEHIND_GPS_S:
        return label + _BEHIND_GPS_S[time_system]
    if time_system in _AHEAD_OF_UTC_S:
        return leaps.from_utc(label - _AHEAD_OF_UTC_S[time_system])
    raise ValueError(f'unknown time system "{time_system}"')


def bias_product(producer: str, start: GpsTime, end: GpsTime, biases: list[EstimatedBias]) -> BiasProduct:
    if not biases:
        raise UnusedFileError("it holds no code bias that can be read")
    return BiasProduct(
        producer=producer,
        start=start,
        end=end,
        satellites=tuple(bias for bias in biases if bias.station is None),
        receivers=tuple(bias for bias in biases if bias.station is not None),
    )
