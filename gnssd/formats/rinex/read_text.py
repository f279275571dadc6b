"""Reads the text of any RINEX file: header lines, numbers, dates, and the lines of each record."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from gnssd.core.errors import FormatError
from gnssd.core.time import GpsTime
from gnssd.formats.reading import Deviations, meant_label, misspelt
from gnssd.formats.rinex.layout import LABEL_COLUMN

VERSION_LABEL = "RINEX VERSION / TYPE"
END_LABEL = "END OF HEADER"
MAX_RECORD_LINES = 10_000

# The labels of observation and navigation headers that no reader asks for.
_UNREAD_LABELS = (
    *("COMMENT", "PGM / RUN BY / DATE", "MARKER TYPE", "INTERVAL", "LEAP SECONDS", "# OF SATELLITES"),
    *("PRN / # OF OBS", "WAVELENGTH FACT L1/2", "SIGNAL STRENGTH UNIT", "CENTER OF MASS: XYZ"),
    *("ANTENNA: DELTA X/Y/Z", "ANTENNA: PHASECENTER", "ANTENNA: B.SIGHT XYZ", "ANTENNA: ZERODIR AZI"),
    *("ANTENNA: ZERODIR XYZ", "SYS / DCBS APPLIED", "SYS / PCVS APPLIED", "PHASE BIAS CORR", "DOI"),
    *("LICENSE OF USE", "STATION INFORMATION", "MERGED FILE", "REC # / TYPE / VERS", "TIME SYSTEM CORR"),
    *("DELTA-UTC: A0,A1,T,W", "CORR TO SYSTEM TIME", "D-UTC A0,A1,T,W,S,U"),
)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([DE][+-]?\d{1,2}|[DE][+-]0\d\d)?", re.ASCII | re.IGNORECASE)
_HEADER_EVENT = re.compile(r"(>.{30}|.{28})[34] *(?P<count>\d{1,3}) *", re.ASCII)


@dataclass(frozen=True, slots=True)
class HeaderLine:
    number: int
    label: str
    content: str

    def text(self, start: int = 0, end: int = LABEL_COLUMN) -> str:
        # Programs pad UTF-8 to a number of bytes, and editors to a number of characters.
        data = self.content.encode()
        if len(data) == LABEL_COLUMN:
            return data[start:end].decode(errors="ignore").strip()
        return self.content[start:end].strip()


def header_line(number: int, line: str, labels: Iterable[str]) -> HeaderLine | None:
    """The line, if it has one of these labels: in its column, or where editing has pushed it."""
    line = line.rstrip()
    for label in labels:
        if line[LABEL_COLUMN:].upper().startswith(label):
            return HeaderLine(number, label, line[:LABEL_COLUMN])
        if line[-len(label) :].upper() == label:
            return HeaderLine(number, label, line[: -len(label)])
    return None


def has_label(line: str, label: str) -> bool:
    return header_line(0, line, [label]) is not None


@dataclass(frozen=True, slots=True)
class Version:
    number: float
    file_type: str  # "O", "N", ...
    system: str  # a letter, "M" for mixed, or empty


def _parse_version(line: HeaderLine) -> Version:
    text, file_type, *_ = *line.content.split(), "", ""
    number = parse_number(text, line.number)
    if not 2 <= number < 5:
        raise FormatError(f"RINEX version {number:g} is not supported (2, 3 and 4 are)", line.number)
    is_early = line.content[38:40].startswith(" ")
    return Version(number, file_type[:1].upper(), line.text(39 if is_early else 40)[:1].upper())


@dataclass(slots=True)
class Group:
    """A line that starts a record, and all the lines up to the next such."""

    number: int
    lines: list[str]
    ends_file: bool = False


class Source:
    """A file's lines as a header and its records, and again for each file that was joined to it."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = enumerate(lines, 1)
        self._read_ahead: list[tuple[int, str]] = []
        self.at_header = True
        self.deviations = Deviations()

    def header(self, labels: Iterable[str]) -> tuple[Version, list[HeaderLine]]:
        """Consumes a header, and gives its lines that have these labels."""
        wanted = (VERSION_LABEL, END_LABEL, *labels)
        version, number = None, None
        found: list[HeaderLine] = []
        for number, text in islice(chain(self._read_ahead, self._lines), MAX_RECORD_LINES):
            line = header_line(number, text, wanted)
            if line is None and version:
                line = self._misspelt(number, text, wanted, found)
            if line is None:
                continue
            if line.label == VERSION_LABEL:
                version = _parse_version(line)
            elif version is None:
                raise FormatError(f"the header does not begin with {VERSION_LABEL}", number)
            elif line.label == END_LABEL:
                self.at_header = False
                return version, found
            else:
                found.append(line)
        raise FormatError(f"the header has no {END_LABEL} line: the file is cut short or damaged", number)

    def _misspelt(
        self, number: int, text: str, wanted: Iterable[str], found: list[HeaderLine]
    ) -> HeaderLine | None:
        if not text.strip() or header_line(number, text, _UNREAD_LABELS):
            return None
        written = text[LABEL_COLUMN:].strip()
        # Of two labels that it can be, it is not the one that has come already.
        fresh = set(wanted) - {line.label for line in found}
        label = meant_label(written, {*wanted, *_UNREAD_LABELS})
        if label := label or meant_label(written, fresh, {*wanted, *_UNREAD_LABELS}):
            if label in _UNREAD_LABELS and label not in wanted:
                return None
            self.deviations.add(misspelt(written, label), number)
            return HeaderLine(number, label, text[:LABEL_COLUMN])
        cause = f"the label {written[:30]!r} is unknown" if written else "a header line has no label"
        self.deviations.add(f"{cause}, so its line is not read", number)
        return None

    def groups(self, starts_record: Callable[[str], bool]) -> Iterator[Group]:
        """The records up to the end, or up to the next header."""
        group = None
        for number, line in self._lines:
            if "/" in line and has_label(line, VERSION_LABEL) and not _is_in_event(group, number):
                self._read_ahead, self.at_header = [(number, line)], True
                break
            if starts_record(line) or (group is None and line.strip()):
                if group:
                    yield group
                group = Group(number, [line])
            elif group and len(group.lines) < MAX_RECORD_LINES:
                group.lines.append(line)
        if group:
            group.ends_file = True
            yield group


def joined_files(lines: Iterable[str]) -> Iterator[Source]:
    """The source at each of its headers. Read a header and its records before asking for the next."""
    source = Source(lines)
    while source.at_header:
        yield source


def _is_in_event(group: Group | None, number: int) -> bool:
    """Programs that splice observation files put the whole next header into an event record."""
    event = group and _HEADER_EVENT.fullmatch(group.lines[0])
    return bool(group and event and number - group.number <= int(event["count"]))


def parse_number(text: str, line: int) -> float:
    """A Fortran number. Unlike `float`, it takes a D exponent and refuses "nan" and "1_0"."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        raise FormatError(f"{text[:30]!r} is not a number", line)
    return float(text.upper().replace("D", "E"))


def parse_time(text: str, line: int) -> GpsTime:
    """Year, month, day, hour, minute and second, in whatever time system the file uses."""
    try:
        *whole, seconds = text.split()
        year, month, day, hour, minute = map(int, whole)
        second = float(seconds)
        if 0 <= year < 100:
            year += 1900 if year >= 80 else 2000
        # Some writers round 59.9999999 up to 60, or end the day at hour 24.
        if 1980 <= year < 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61:
            return GpsTime.from_calendar(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        pass
    raise FormatError(f"{text.strip()!r} is not a date and time", line)
