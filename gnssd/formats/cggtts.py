"""Writes CGGTTS 2E, reads versions 01, 02 and 2E, and gives the BIPM's tracking schedule.

Timing laboratories exchange satellite tracks in this format (Defraigne and Petit, Metrologia 52, 2015, G1).
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.signals import System, parse_sat, sat_name
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.formats.reading import DAMAGED, EMPTY

TRACK_S = 780  # this and the schedule below are the standard's
_ORIGIN = GpsTime.from_mjd(50_722, 2 * MINUTE_S)
_CYCLE_S = 1436 * MINUTE_S  # a sidereal day, so that the satellites' geometry repeats
_SLOT_S = 16 * MINUTE_S
_SLOTS = 89

DelayKind = Literal["INT", "SYS", "TOT"]

_LABELS = (
    "SAT CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     REFSYS    SRSYS  DSG IOE MDTR SMDT MDIO SMDI"
)
_UNITS = (
    "             hhmmss  s  .1dg .1dg    .1ns     .1ps/s     .1ns    .1ps/s .1ns     .1ns.1ps/s.1ns.1ps/s"
)
_TRACK = re.compile(rb"([A-Z]\d\d FF \d{5} \d{6} [ +\d-]+\w+ )([0-9A-F]{2})\n")
_LONGEST_TEXT = 110
_LONGEST_COMMENT = 245  # the header has one such line, for the user's words and ours

Warn = Callable[[str, int], None]

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"
_DELAY = re.compile(rf"\s*({_NUMBER})\s*(?:ns\s*\(?([a-z][a-z\d /]*)?\)?)?\s*", re.IGNORECASE | re.ASCII)
_HALF_BAND = re.compile(r"(?:(?<=^E5)|(?<=^B2))[AB]$")
_CALIBRATION = re.compile("CAL_ID", re.IGNORECASE)
_SYSTEMS = {"GALILEO": "GAL", "GLONASS": "GLO", "BEIDOU": "BDS", "QZSS": "QZS"}

HEADER_WARNING = "cggtts_header"

_VERSION = re.compile(r"\s*C?GGTTS\s.*VERSION\s*=\s*(\w*)", re.IGNORECASE)
_LABEL_LINE = re.compile(r"\s*(SAT|PRN)\s+CL\s", re.IGNORECASE)
_START = re.compile(r"(\d{5}) ([01]\d|2[0-3])([0-5]\d)([0-5]\d)", re.ASCII)
_INTEGER = re.compile(r"[-+]?\d+", re.ASCII)
_NINES = re.compile(r"[+9]9+|-9{5,}")  # "-999" is a slope that occurs
_LONGEST_HEADER = 200  # lines
_NEARLY_A_SECOND_S = 0.999


def track_start(utc: GpsTime) -> GpsTime | None:
    """The start of the track that runs at this time; None between tracks."""
    cycle = (utc - _ORIGIN.seconds).floor(_CYCLE_S) + _ORIGIN.seconds
    slot, into_s = divmod(utc - cycle, _SLOT_S)
    return cycle + slot * _SLOT_S if slot < _SLOTS and into_s < TRACK_S else None


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    """A file's header. Internal plus cable minus reference delay has been subtracted from the tracks.

    A SYS header has the cable's delay in `internal_delays_ns`, and a TOT header the reference's too.
    Their own fields are then zero, so that the sum holds for every kind.
    """

    receiver: str
    channels: int
    lab: str
    position_m: Vector  # the antenna's phase centre
    frame: str
    comments: tuple[str, ...]
    internal_delays_ns: tuple[tuple[str, float], ...]  # such as ("GPS P1", 30.0); version 01 has no label
    delay_kind: DelayKind = "INT"
    calibration_id: str
    cable_delay_ns: float
    reference_delay_ns: float
    reference: str
    measures_ionosphere: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Track:
    """One line. Values are at mid-track, in seconds and degrees; NaN is for no value."""

    sat: int
    start: GpsTime  # a UTC label
    length_s: float
    elevation_deg: float
    azimuth_deg: float
    refsv_s: float  # the local clock minus the satellite's
    refsv_rate: float
    refsys_s: float  # the local clock minus the system's time
    refsys_rate: float
    scatter_s: float
    ephemeris_id: float
    troposphere_s: float
    troposphere_rate: float
    model_ionosphere_s: float
    model_ionosphere_rate: float
    ionosphere_s: float
    ionosphere_rate: float
    ionosphere_scatter_s: float
    channel: float = 0
    code: str  # FRC, such as "L3P"


class Column(NamedTuple):
    field: str
    width: int
    unit: float
    signed: bool = False


_TIME, _RATE = 1e-10, 1e-13  # the columns' units: 0.1 ns and 0.1 ps/s
COMMON_COLUMNS = (
    Column("length_s", 4, 1),
    Column("elevation_deg", 3, 0.1),
    Column("azimuth_deg", 4, 0.1),
    Column("refsv_s", 11, _TIME, signed=True),
    Column("refsv_rate", 6, _RATE, signed=True),
    Column("refsys_s", 11, _TIME, signed=True),
    Column("refsys_rate", 6, _RATE, signed=True),
    Column("scatter_s", 4, _TIME),
    Column("ephemeris_id", 3, 1),
    Column("troposphere_s", 4, _TIME),
    Column("troposphere_rate", 4, _RATE, signed=True),
    Column("model_ionosphere_s", 4, _TIME),
    Column("model_ionosphere_rate", 4, _RATE, signed=True),
)
IONOSPHERE_COLUMNS = (
    Column("ionosphere_s", 4, _TIME),
    Column("ionosphere_rate", 4, _RATE, signed=True),
    Column("ionosphere_scatter_s", 3, _TIME),
)


def checksum(text: str) -> str:
    return f"{sum(text.encode('latin-1', errors='replace')) % 256:02X}"


def file_name(system: System, header: Header, lab_code: str, receiver_code: str, mjd: int) -> str:
    """The BIPM's name, such as GZPT0160.312."""
    kind = "Z" if header.measures_ionosphere else "M"
    return f"{system.letter}{kind}{lab_code}{receiver_code}{mjd // 1000:02d}.{mjd % 1000:03d}"


def format_header(header: Header, revised: GpsTime) -> str:
    delays = ", ".join(f"{delay_ns:6.1f} ns ({label})" for label, delay_ns in header.internal_delays_ns)
    lines = [
        "CGGTTS     GENERIC DATA FORMAT VERSION = 2E",
        f"REV DATE = {revised.calendar():%Y-%m-%d}",
        f"RCVR = {_text(header.receiver)}",
        f"CH = {header.channels}",
        f"IMS = {_text(header.receiver) if header.measures_ionosphere else 99999}",
        f"LAB = {_text(header.lab)}",
        *(f"{axis} = {value_m:+.2f} m" for axis, value_m in zip("XYZ", header.position_m, strict=True)),
        f"FRAME = {_text(header.frame)}",
        f"COMMENTS = {_text('; '.join(header.comments) or 'NO COMMENTS', _LONGEST_COMMENT)}",
        f"{header.delay_kind} DLY = {delays}     CAL_ID = {_text(header.calibration_id)}",
        *([f"CAB DLY = {header.cable_delay_ns:6.1f} ns"] if header.delay_kind == "INT" else []),
        *([f"REF DLY = {header.reference_delay_ns:6.1f} ns"] if header.delay_kind != "TOT" else []),
        f"REF = {_text(header.reference)}",
        "CKSUM = ",
    ]
    lines[-1] += checksum("".join(lines))
    labels, units = (" MSIO SMSI ISG", ".1ns.1ps/s.1ns") if header.measures_ionosphere else ("", "")
    return "\n".join([*lines, "", f"{_LABELS}{labels} FR HC FRC CK", _UNITS + units, ""])


def format_track(track: Track, header: Header) -> str:
    columns = COMMON_COLUMNS + (IONOSPHERE_COLUMNS if header.measures_ionosphere else ())
    fields = " ".join(_field(getattr(track, column.field), column) for column in columns)
    start = f"{track.start.mjd} {track.start.calendar():%H%M%S}"
    line = f"{sat_name(track.sat)} FF {start} {fields} {track.channel:2.0f}  0 {track.code:>3} "
    return f"{line}{checksum(line)}\n"


def has_sound_header(content: bytes) -> bool:
    """Whether a file begins with a header that fits its checksum."""
    text, label, rest = content.decode("latin-1").partition("CKSUM = ")
    return bool(label) and rest[:2] == checksum((text + label).replace("\n", ""))


def find_tracks(content: bytes) -> Iterator[tuple[int, int]]:
    """The start and the end of each track that fits its checksum."""
    for line in _TRACK.finditer(content):
        if checksum(line[1].decode()) == line[2].decode():
            yield line.span()


def start_of_line(line: str) -> GpsTime | None:
    """The start time of a line's track, or None for a line that is not a track."""
    mjd, clock = line[7:12], line[13:19]
    if not (mjd.isdecimal() and clock.isdecimal() and len(clock) == 6):
        return None
    return GpsTime.from_mjd(int(mjd), int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + int(clock[4:]))


def _field(value: float, column: Column) -> str:
    """Nines stand for a value that is missing or too wide."""
    sign = "+" if column.signed else ""
    text = f"{round(value / column.unit):{sign}{column.width}d}" if math.isfinite(value) else ""
    return text if len(text) == column.width else sign.ljust(column.width, "9")


def _text(text: str, longest: int = _LONGEST_TEXT) -> str:
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)[:longest]


def parse_header(lines: list[tuple[int, str]], measures_ionosphere: bool, warn: Warn) -> Header:
    """Parses numbered lines, from the version line up to the column labels."""
    entries: dict[str, list[tuple[int, str]]] = {}
    for number, line in lines:
        key, _, value = line.partition("=")
        entries.setdefault(" ".join(key.upper().split()), []).append((number, " ".join(value.split())))

    def texts(key: str) -> list[str]:
        return [value for _, value in entries.get(key, [])]

    def text(key: str) -> str:
        return next(iter(texts(key)), "")

    def delay_ns(key: str) -> float:
        if key not in entries:
            raise FormatError(f"the header has no {key} line", lines[-1][0])
        return _delays(key, entries[key])[0][1]

    kind: DelayKind | None = next((kind for kind in get_args(DelayKind) if f"{kind} DLY" in entries), None)
    if kind is None:
        raise FormatError("the header has no INT DLY, SYS DLY or TOT DLY line", lines[-1][0])
    included = {"INT": (), "SYS": ("CAB DLY",), "TOT": ("CAB DLY", "REF DLY")}[kind]
    for key in included:
        if key in entries and delay_ns(key):
            warn(f"{key} is ignored, since {kind} DLY includes it", entries[key][0][0])
    _check_sum(lines, entries.get("CKSUM"), warn)
    channels = _leading_number(text("CH"))
    return Header(
        receiver=text("RCVR"),
        channels=int(channels) if math.isfinite(channels) else 0,
        lab=text("LAB"),
        position_m=as_vector([_leading_number(text(axis)) for axis in "XYZ"]),
        frame=text("FRAME"),
        comments=tuple(texts("COMMENTS")),
        internal_delays_ns=_delays(f"{kind} DLY", entries[f"{kind} DLY"]),
        delay_kind=kind,
        calibration_id="".join(_CALIBRATION.split(text(f"{kind} DLY"), 1)[1:]).strip(" =") or "NA",
        cable_delay_ns=0.0 if "CAB DLY" in included else delay_ns("CAB DLY"),
        reference_delay_ns=0.0 if "REF DLY" in included else delay_ns("REF DLY"),
        reference=text("REF"),
        measures_ionosphere=measures_ionosphere,
    )


def spell_code(text: str) -> str:
    """Spells a signal code in capitals, but for the halves of a band, such as E5a."""
    return _HALF_BAND.sub(lambda half: half[0].lower(), text.upper())


def _leading_number(text: str) -> float:
    match = re.match(_NUMBER, text)
    return float(match[0]) if match else math.nan


def _delays(key: str, values: list[tuple[int, str]]) -> tuple[tuple[str, float], ...]:
    delays: dict[str, float] = {}
    for number, value in values:
        parts = _CALIBRATION.split(value)[0].rstrip(" ,").split(",")
        for part in parts:
            match = _DELAY.fullmatch(part)
            # Several values need their units: "32,9 ns" is one value with a decimal comma.
            if not match or (len(parts) > 1 and "ns" not in part.lower()):
                raise FormatError(f'{key}: "{part.strip()}" is not a delay such as "32.9 ns"', number)
            label = " ".join(
                _SYSTEMS.get(word.upper(), spell_code(word)) for word in (match[2] or "").split()
            )
            delays.setdefault(label, float(match[1]))
    return tuple(delays.items())


def _check_sum(lines: list[tuple[int, str]], stated: list[tuple[int, str]] | None, warn: Warn) -> None:
    """Widely used writers get it wrong, so it only warns."""
    if not stated:
        warn("the header has no checksum", lines[-1][0])
        return
    end, given = stated[0]
    computed = checksum("".join(line for number, line in lines if number < end) + "CKSUM = ")
    trimmed = checksum("".join(line.rstrip() for number, line in lines if number < end) + "CKSUM = ")
    if given.upper() not in (computed, trimmed):
        warn(f"the header's checksum is {given or 'empty'}, but its text gives {computed}", end)


@dataclass(frozen=True, slots=True)
class CggttsFile:
    version: str
    header: Header
    tracks: list[Track]
    notices: list[Notice]


def read_cggtts(lines: Iterable[str], file: str) -> CggttsFile:
    """A bad track is named in a notice and skipped; a header that cannot be used raises FormatError.

    Files that were joined are read as one, if their delays agree.
    """
    notices: list[Notice] = []

    def note(cause: str, number: int | None, kind: str = HEADER_WARNING) -> None:
        notices.append(Notice(kind, str(FormatError(cause, number, file))))

    first: tuple[str, Header] | None = None
    tracks: dict[tuple[int, GpsTime, str], Track] = {}
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    try:
        for number, line in numbered:
            if first is None or _VERSION.match(line):
                version = _version(line, number)
                text, layout = _cut_header((number, line), numbered)
                header = parse_header(text, layout.measures_ionosphere, note)
                first = first or (version, header)
                if _stated_delays(header) != _stated_delays(first[1]):
                    raise FormatError("a second header has other delays: give the files one by one", number)
            elif not line.lstrip().lower().startswith("hhmmss"):
                try:
                    track = layout.track(line)
                    if tracks.setdefault((track.sat, track.start, track.code), track) is not track:
                        raise ValueError("an earlier line has the same satellite, time and code")
                except ValueError as error:
                    note(f"{error}: the track is skipped", number, DAMAGED)
    except FormatError as error:
        raise error.in_file(file) from None
    if first is None:
        raise FormatError("the file is empty", file=file)
    if not tracks:
        note("the file has no usable track", None, EMPTY)
    return CggttsFile(*first, list(tracks.values()), notices)


def _version(line: str, number: int) -> str:
    if not (match := _VERSION.match(line)):
        raise FormatError("this is not CGGTTS: it does not begin with a GGTTS version line", number)
    if (version := match[1].upper().zfill(2)) not in {"01", "02", "2E"}:
        raise FormatError(f'unknown CGGTTS version "{match[1]}" (gnssd reads 01, 02 and 2E)', number)
    return version


def _cut_header(
    opening: tuple[int, str], numbered: Iterator[tuple[int, str]]
) -> tuple[list[tuple[int, str]], _Layout]:
    text = [opening]
    for number, line in numbered:
        if _LABEL_LINE.match(line):
            return text, _Layout(line.upper().split())
        text.append((number, line))
        if len(text) > _LONGEST_HEADER:
            break
    raise FormatError('the header does not end in the column labels, "SAT CL MJD ..."', text[-1][0])


def _stated_delays(header: Header) -> object:
    return header.internal_delays_ns, header.cable_delay_ns, header.reference_delay_ns


class _Layout:
    """The columns that a label line announces. Fields are split at blanks, which editors change."""

    def __init__(self, labels: list[str]) -> None:
        self.measures_ionosphere, self._has_code = "MSIO" in labels, "FRC" in labels
        self._columns = COMMON_COLUMNS + (IONOSPHERE_COLUMNS if self.measures_ionosphere else ())
        widths = [3, 2, 5, 6, *(column.width for column in self._columns), *[2, 2, 3] * self._has_code]
        self._count, self._width = len(widths), sum(widths) + len(widths)

    def track(self, line: str) -> Track:
        """Raises ValueError for a line that is damaged."""
        fields = re.sub(r"^([A-Z]) (\d) ", r"\g<1>0\2 ", line, flags=re.IGNORECASE).split()
        if len(fields) <= self._count:
            raise ValueError(f"the line has {len(fields)} of {self._count + 1} fields")
        values: dict[str, Any] = {column.field: math.nan for column in IONOSPHERE_COLUMNS}
        values |= {c.field: _value(text, c) for c, text in zip(self._columns, fields[4:], strict=False)}
        self._check_sum(line, fields)
        channel, _, code = fields[self._count - 3 : self._count] if self._has_code else ("0", "0", "L1C")
        track = Track(
            sat=_satellite(fields[0]),
            start=_start(*fields[2:4]),
            channel=_value(channel, Column("channel", 2, 1)),
            code=spell_code(code),
            **values,
        )
        # Some receivers write a small negative offset as just under one second.
        return replace(track, refsys_s=track.refsys_s - 1) if track.refsys_s > _NEARLY_A_SECOND_S else track

    def _check_sum(self, line: str, fields: list[str]) -> None:
        """Of the line as it stands, or with the standard's blanks, and also its letter case."""
        letters, given = "".join(fields[: self._count]), fields[self._count]
        restored, as_is = letters.ljust(self._width), line[: line.rindex(given)]
        if given.upper() in (checksum(restored), checksum(as_is)):
            return
        if given.upper() != checksum("".join(map(spell_code, fields[: self._count])).ljust(self._width)):
            raise ValueError(f"the checksum is {given}, but the line gives {checksum(restored)}")


def _satellite(text: str) -> int:
    """The older versions give a bare number, with 100 added for GLONASS."""
    if text.isdecimal():
        text = f"G{text}" if int(text) < 100 else f"R{int(text) - 100}"
    return parse_sat(text)


def _start(mjd: str, clock: str) -> GpsTime:
    if not (match := _START.fullmatch(f"{mjd} {clock}")):
        raise ValueError(f'"{mjd} {clock}" is not an MJD and a time')
    day, hour, minute, second = map(int, match.groups())
    return GpsTime.from_mjd(day, hour * 3600 + minute * 60 + second)


def _value(text: str, column: Column) -> float:
    """Asterisks, or nines across the column, stand for no value."""
    if not text.strip("*") or (len(text) == column.width and _NINES.fullmatch(text)):
        return math.nan
    if not _INTEGER.fullmatch(text):
        raise ValueError(f'"{text}" is not a number')
    if len(text) > column.width:
        raise ValueError(f'"{text}" is too wide for its column')
    return int(text) * column.unit
