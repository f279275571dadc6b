"""CGGTTS version 2E as text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from gnssd.core.signals import System, sat_name
from gnssd.core.time import GpsTime
from gnssd.formats.cggtts.records import COMMON_COLUMNS, IONOSPHERE_COLUMNS, Column, Header, Track, checksum

_LABELS = (
    "SAT CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     REFSYS    SRSYS  DSG IOE MDTR SMDT MDIO SMDI"
)
_UNITS = (
    "             hhmmss  s  .1dg .1dg    .1ns     .1ps/s     .1ns    .1ps/s .1ns     .1ns.1ps/s.1ns.1ps/s"
)
_TRACK = re.compile(rb"([A-Z]\d\d FF \d{5} \d{6} [ +\d-]+\w+ )([0-9A-F]{2})\n")
_LONGEST_TEXT = 110
_LONGEST_COMMENT = 245  # the header has one such line, for the user's words and ours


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
    """None for a line that is not a track."""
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
