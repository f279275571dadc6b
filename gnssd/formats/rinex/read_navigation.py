"""Reads RINEX 2, 3 and 4 navigation files."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np

from gnssd.core.arrays import Vector
from gnssd.core.constants import WGS84_RADIUS_M
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, KlobucharSet, Message
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Record
from gnssd.core.signals import System, is_geostationary, parse_sat, sat_system
from gnssd.core.time import DAY_S, HOUR_S, WEEK_S, GpsTime
from gnssd.formats.reading import CUT_SHORT, DAMAGED, EMPTY, SKIPPED, Reading
from gnssd.formats.rinex import layout
from gnssd.formats.rinex.read_text import Group, HeaderLine, Source, joined_files, parse_number, parse_time
from gnssd.formats.text import UnendedLine

_ORBIT = (
    *("af0", "af1", "af2", "sqrt_a", "e", "m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "idot"),
    *("cuc", "cus", "crc", "crs", "cic", "cis"),
)
# Fields without which an ephemeris is as good.
UNNEEDED = frozenset(
    {"spare", "week", "l2_codes", "l2p_flag", "accuracy_m", "transmitted_s", "fit"}
    | {"frame_s", "age_days", "status", "l2_delay_s", "urai", "health_flags"}
)
_STATE = ("{}_km", "v{}_km_s", "a{}_km_s2")
_SHORTEST_GPS_FIT_H = 4
_HIGHEST_ORBIT_M = 1e8

_MESSAGES = {
    System.GPS: ("LNAV",),
    System.GLONASS: ("FDMA",),
    System.GALILEO: ("INAV", "FNAV"),
    System.BEIDOU: ("D1", "D2"),
    System.QZSS: ("LNAV",),
}
# RINEX 2 has a type of file for each system, and no letter before the satellite's number.
_RINEX2_LETTERS = {"G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "C": "C", "I": "I", "R": "R", "S": "S"}
_RINEX2_KLOBUCHAR = {"ION ALPHA": "GPSA", "ION BETA": "GPSB"}
_LABELS = ("IONOSPHERIC CORR", *_RINEX2_KLOBUCHAR)
_KLOBUCHAR_SYSTEMS = {name: system for system, name in layout.KLOBUCHAR_NAMES.items()}

_RINEX4_RECORD = re.compile(r"> *([A-Z]{3}) +([GRECJSI])[ \d]{2} +(\w{1,4})\b *(\w*)", re.ASCII)
_EXPONENT = re.compile(r"[DEde][+-]\d\d")
_WHOLE_NUMBER = re.compile(r"(?<=[ -])\d?\.\d{12}[DEde][+-]\d\d(?!\d)", re.ASCII)
_USUAL_FIELD = re.compile(r"[ -]\d\.\d{12}[DEe][+-]\d\d", re.ASCII)
_COEFFICIENT = r" *([+-]?\d?\.\d+[DE][+-]\d\d)"
_KLOBUCHAR_LINE = re.compile(r" *(?:[A-Z]{4})?" + 4 * _COEFFICIENT + r"(?: +([A-X])?[ \d]*)?", re.ASCII)
_KLOBUCHAR_FIELDS = ("coefficient",) * 8


class _Fields(dict[str, float]):
    """A record's numbers by name, without those left blank."""

    def __init__(self, names: Sequence[str], numbers: Sequence[float | None]) -> None:
        super().__init__((n, value) for n, value in zip(names, numbers, strict=False) if value is not None)

    def __missing__(self, name: str) -> float:
        raise FormatError(f"the field {name} is blank")

    def whole(self, name: str) -> int:
        value = self.get(name, 0)
        if abs(value) >= 2**31:
            if name in UNNEEDED:
                return 0
            raise FormatError(f"{value:g} is out of range for {name}")
        return round(value)

    def known(self, name: str) -> float | None:
        """Writers give the mark for an unknown value with more or fewer nines."""
        value = self.get(name)
        return value if value is not None and abs(value) < 0.9 * layout.UNKNOWN else None


def kepler_ephemeris(
    sat: int, label: GpsTime, numbers: Sequence[float | None], message: Message | None
) -> KeplerEphemeris:
    """Builds an ephemeris from a record's numbers. Before RINEX 4, `message` must be worked out."""
    system = System(sat_system(sat))
    fields = _Fields(layout.KEPLER_FIELDS[system], numbers)
    orbit: dict[str, Any] = {name: fields[name] for name in _ORBIT}
    if not (WGS84_RADIUS_M**0.5 < fields["sqrt_a"] < _HIGHEST_ORBIT_M**0.5 and 0 <= fields["e"] < 1):
        raise FormatError("its size and eccentricity are not those of an orbit")
    if abs(fields["toe_s"]) > WEEK_S:
        raise FormatError(f"its toe of {fields['toe_s']:g} s is not a time of week")
    lag_s = layout.LAG_S[system]
    # The week field is not used: writers give it modulo 1024, in another system's count, or for the
    # time of transmission. The record's date is never ambiguous.
    toe = label.nearest(fields["toe_s"], WEEK_S)
    transmitted = _transmitted(toe, fields.known("transmitted_s"))
    return KeplerEphemeris(
        sat=sat,
        message=message or _message(sat, fields),
        toc=label + lag_s,
        toe=toe + lag_s,
        iode=fields.whole("iode"),
        iodc=fields.whole("iode" if system == System.GALILEO else "iodc"),
        health=fields.whole("health"),
        accuracy_m=fields.get("accuracy_m", -1.0),
        tgd1_s=fields.known("tgd1_s") or 0.0,
        tgd2_s=fields.known("tgd2_s") or 0.0,
        fit_interval_h=_fit_interval_h(system, fields.known("fit")),
        l2_codes=fields.whole("l2_codes"),
        l2p_flag=fields.whole("l2p_flag"),
        transmitted=transmitted and transmitted + lag_s,
        **orbit,
    )


def _message(sat: int, fields: _Fields) -> Message:
    if sat_system(sat) == System.GALILEO:
        return "FNAV" if fields.whole("sources") & layout.GALILEO_SOURCES["FNAV"] else "INAV"
    if sat_system(sat) == System.BEIDOU:
        return "D2" if is_geostationary(np.array(sat)) else "D1"
    return "LNAV"


def _transmitted(toe: GpsTime, week_s: float | None) -> GpsTime | None:
    if week_s is None:
        return None
    time = toe.nearest(week_s, WEEK_S)
    # Zero is both the start of the week and some writers' mark for an unknown time.
    return time if abs(time - toe) <= (DAY_S if week_s else 2 * HOUR_S) else None


def _fit_interval_h(system: System, fit: float | None) -> float:
    if fit is None:
        return 0.0
    if system == System.QZSS and fit in (0, 1):
        return layout.QZSS_FIT_INTERVAL_H[int(fit)]
    # Some writers put GPS's one-bit flag where the hours belong.
    return fit if system == System.QZSS or fit >= _SHORTEST_GPS_FIT_H else 0.0


def glonass_ephemeris(
    sat: int, label: GpsTime, numbers: Sequence[float | None], leaps: LeapSeconds
) -> GlonassEphemeris:
    fields = _Fields(layout.GLONASS_FIELDS, numbers)
    position_m, velocity_m_s, acceleration_m_s2 = (_metres(fields, name) for name in _STATE)
    if not WGS84_RADIUS_M < math.hypot(*position_m) < _HIGHEST_ORBIT_M:
        raise FormatError("its position is not in orbit")
    # Some writers give a negative channel as an unsigned byte.
    channel = round(fields["channel"] - 256 if fields["channel"] > 128 else fields["channel"])
    if not -7 <= channel <= 13:
        raise FormatError(f"{fields['channel']:g} is not a frequency channel")
    # Taken within the day, the frame time reads the same in every version.
    frame_s = fields.known("frame_s")
    frame = None if frame_s is None else label.nearest(frame_s, DAY_S)
    return GlonassEphemeris(
        sat=sat,
        toe=leaps.from_utc(label),
        channel=channel,
        clock_s=fields["clock_s"],
        clock_rate=fields["clock_rate"],
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=acceleration_m_s2,
        health=fields.whole("health"),
        age_days=fields.whole("age_days"),
        l2_delay_s=fields.known("l2_delay_s"),
        transmitted=leaps.from_utc(frame) if frame and abs(frame - label) <= HOUR_S else None,
    )


def _metres(fields: _Fields, name: str) -> Vector:
    x, y, z = (1000 * fields[name.format(axis)] for axis in "xyz")
    return x, y, z


def read_navigation(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Ephemerides and Klobuchar sets. The header's sets come last, because the records date them."""
    for source in joined_files(lines):
        yield from _Reader(source, reading).records()


class _Reader:
    """Reads one header and the records under it."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self._reading = source, reading
        self._version, self._header = source.header(_LABELS)
        self._skipped: Counter[str] = Counter()
        self._days: Counter[GpsTime] = Counter()

    def records(self) -> Iterator[Record]:
        for group in self._source.groups(self._starts_record):
            try:
                yield from self._record(group)
            except FormatError as error:
                kind = CUT_SHORT if group.ends_file else DAMAGED
                which = "last record" if group.ends_file else "record"
                cause = f"{error.cause}; the {which} is left out"
                yield self._reading.notice(kind, cause, error.line or group.number)
        yield from self._header_sets()
        yield from self._source.deviations.notices(self._reading)
        if self._skipped:
            counts = ", ".join(f"{count} {name}" for name, count in sorted(self._skipped.items()))
            yield self._reading.notice(SKIPPED, f"records that gnssd does not use: {counts}")
        elif not self._days:
            yield self._reading.notice(EMPTY, "the file has no ephemerides")

    def _starts_record(self, line: str) -> bool:
        return line.startswith(">") if self._version.number >= 4 else bool(line[:2].strip())

    def _record(self, group: Group) -> Iterator[Record]:
        rows = [(number, line) for number, line in enumerate(group.lines, group.number) if line.strip()]
        if self._version.number < 4:
            yield from self._ephemeris(rows, None)
            return
        head = _RINEX4_RECORD.match(group.lines[0].upper())
        if head is None or len(rows) == 1:
            raise FormatError(f"{group.lines[0][:40].strip()!r} does not start a record")
        kind, letter, message, subtype = head.groups()
        system = System.from_letter(letter)
        if kind == "EPH" and message in _MESSAGES.get(system, ()):
            yield from self._ephemeris(rows[1:], cast(Message, message))
        # QZSS also sends a set that is for Japan alone.
        elif kind == "ION" and message == layout.KLOBUCHAR_MESSAGES.get(system) and subtype != "JAPN":
            label, numbers = self._parse_rows(rows[1:], 4, (3,), _KLOBUCHAR_FIELDS)
            yield from _klobuchar(numbers[:8], system, label + layout.LAG_S[system])
        else:
            self._skipped[f"{system.abbreviation} {message}" if kind == "EPH" else kind] += 1

    def _ephemeris(self, rows: list[tuple[int, str]], message: Message | None) -> Iterator[Ephemeris]:
        first = rows[0][1]
        first = first[1:] if first[1:2].isalpha() else first
        has_letter = self._version.number >= 3 or first[0].isalpha()
        try:
            letter = _RINEX2_LETTERS.get(self._version.file_type, "G")
            sat = parse_sat(first[:3] if has_letter else letter + first[:2])
        except ValueError:
            raise FormatError(f"{first[:40].strip()!r} does not start a record") from None
        system, indent = System(sat_system(sat)), 4 if has_letter else 3
        if system not in _MESSAGES:
            self._skipped[system.abbreviation] += 1
            return
        ephemeris: Ephemeris
        if system == System.GLONASS:
            label, numbers = self._parse_rows(rows, indent, (4, 5), layout.GLONASS_FIELDS)
            ephemeris = glonass_ephemeris(sat, label, numbers, self._reading.leaps)
            self._reading.channels.suggest(sat, ephemeris.channel)
        else:
            label, numbers = self._parse_rows(rows, indent, (8,), layout.KEPLER_FIELDS[system])
            ephemeris = kepler_ephemeris(sat, label, numbers, message)
        self._days[(ephemeris.transmitted or ephemeris.toe).floor(DAY_S)] += 1
        yield ephemeris

    def _parse_rows(
        self, rows: list[tuple[int, str]], indent: int, counts: tuple[int, ...], names: Sequence[str]
    ) -> tuple[GpsTime, list[float | None]]:
        """A record's time, and the fields after it: None for one that is blank, or bad and not needed."""
        if len(rows) not in counts:
            raise FormatError(f"{len(rows)} lines where {counts[0]} belong")
        width, deviations = layout.NAVIGATION_WIDTH, self._source.deviations
        shifts = _shifts([line for _, line in rows], indent)
        fields = [
            (number, line[start : start + width])
            for (number, line), shift in zip(rows, shifts, strict=True)
            for start in range(indent + shift, indent + shift + 4 * width, width)
        ]
        if any(shifts):
            moved = next(number for (number, _), shift in zip(rows, shifts, strict=True) if shift)
            deviations.add("the numbers are one column off", moved)
            fields[0] = rows[0][0], rows[0][1][indent + min(shifts[0], 0) : indent + shifts[0] + width]
        numbers: list[float | None] = []
        for index, (number, text) in enumerate(fields[1:]):
            try:
                numbers.append(_field(text, number))
            except FormatError:
                name = names[index] if index < len(names) else "spare"
                if name not in UNNEEDED or (number == rows[-1][0] and isinstance(rows[-1][1], UnendedLine)):
                    raise
                deviations.add(f"the field {name} cannot be read, and is not needed", number)
                numbers.append(None)
        return parse_time(fields[0][1], fields[0][0]), numbers

    def _day(self) -> GpsTime | None:
        """The first day that is well covered: a file also has some records from the days around it."""
        most = max(self._days.values(), default=0)
        return min((day for day, count in self._days.items() if 2 * count >= most), default=None)

    def _header_sets(self) -> Iterator[Record]:
        halves: dict[tuple[System, int], dict[str, list[float]]] = {}
        is_damaged = False
        for line in self._header:
            name = _RINEX2_KLOBUCHAR.get(line.label) or line.text()[:4].upper()
            if system_and_hour := _system_and_hour(name, line):
                try:
                    halves.setdefault(system_and_hour, {}).setdefault(name[3:], self._coefficients(line))
                except FormatError as error:
                    is_damaged = True
                    yield self._reading.notice(DAMAGED, f"{line.label}: {error.cause}", line.number)
        day, dated = self._day(), set()
        for (system, hour), half in sorted(halves.items()):
            if half.keys() != {"A", "B"}:
                cause = f"the header has half of a {system.abbreviation} Klobuchar set, which is left out"
                yield from [self._reading.notice(DAMAGED, cause)] * (not is_damaged)
            else:
                time = day + hour * HOUR_S if day and system in dated else day
                dated.add(system)
                yield from _klobuchar([*half["A"], *half["B"]], system, time)

    def _coefficients(self, line: HeaderLine) -> list[float]:
        first = 2 if line.label in _RINEX2_KLOBUCHAR else 5
        texts = [line.text(start, start + 12) for start in range(first, first + 48, 12)]
        if (free := _KLOBUCHAR_LINE.fullmatch(line.text().upper())) and [
            text.upper() for text in texts
        ] != list(free.groups()[:4]):
            self._source.deviations.add("the Klobuchar coefficients are out of their columns", line.number)
            texts = list(free.groups()[:4])
        return [parse_number(text, line.number) for text in texts]


def _system_and_hour(name: str, line: HeaderLine) -> tuple[System, int] | None:
    """A header may have a set for each hour, marked A to X."""
    if name[:3] not in _KLOBUCHAR_SYSTEMS:
        return None
    free = _KLOBUCHAR_LINE.fullmatch(line.text().upper())
    mark = (free[5] or "") if free else line.text(54, 55).upper()
    return _KLOBUCHAR_SYSTEMS[name[:3]], ord(mark) - ord("A") if "A" <= mark <= "X" else 0


def _klobuchar(numbers: list[float | None], system: System, time: GpsTime | None) -> Iterator[KlobucharSet]:
    coefficients = tuple(number for number in numbers if number is not None)
    if len(coefficients) < 8:
        raise FormatError("a Klobuchar coefficient is blank")
    # A receiver writes zeros until it has received a set.
    if any(coefficients):
        yield KlobucharSet(coefficients, system, time)


def _shifts(lines: list[str], indent: int) -> list[int]:
    """By how many columns each line's numbers are off, where that is one and they are whole."""
    width, shifts = layout.NAVIGATION_WIDTH, []
    # The exponent's letter is the fourth character from a field's end.
    at = indent + width - 4
    if (lines[0][at + width : at + width + 1] + "".join([line[at : at + 1] for line in lines[1:]])).isalpha():
        return [0] * len(lines)
    for index, line in enumerate(lines):
        start = indent + width * (index == 0)
        found = _WHOLE_NUMBER.search(line, max(start - 2, 0), start + width + 2)
        shift = found.end() - start - width if found else 0
        shifts.append(shift if abs(shift) == 1 else 0)
    if set(shifts[1:]) == {-1}:
        return shifts
    # One line that is early may have lost its first minus sign.
    return [
        shift if shift > 0 or "-" in line[: indent + 1 + width * (index == 0)] else 0
        for index, (line, shift) in enumerate(zip(lines, shifts, strict=True))
    ]


def _field(text: str, number: int) -> float | None:
    if _USUAL_FIELD.fullmatch(text):
        return float(text.replace("D", "E"))
    if not text.strip():
        return None
    # A number that has lost its exponent would still be a number.
    if len(text.rstrip()) < layout.NAVIGATION_WIDTH and not _EXPONENT.search(text):
        raise FormatError(f"{text.strip()!r} is not a whole number field", number)
    return parse_number(text, number)
