"""Reads the header of a RINEX 2, 3 or 4 observation file, and the changes that event records make to it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gnssd.core.arrays import Vector
from gnssd.core.errors import FormatError
from gnssd.core.geodesy import is_on_earth
from gnssd.core.records import Notice
from gnssd.core.signals import System, parse_sat, signal_id
from gnssd.core.station import StationInfo
from gnssd.core.time import BEIDOU_LAG_S, GpsTime
from gnssd.formats.reading import DAMAGED, DEVIATION, Reading
from gnssd.formats.rinex.layout import OBSERVABLES
from gnssd.formats.rinex.read_text import HeaderLine, Version, parse_number, parse_time

# RINEX 2 names a band and no tracking mode. These are the modes that receivers of its time used,
# by band; by "C" and band for a civil code that differs; and by the letters of version 2.12.
_RINEX2_SIGNALS = {
    System.GPS: {"1": "1W", "2": "2W", "5": "5X", "C1": "1C", "C2": "2X", "A": "1C", "B": "1X", "C": "2X"},
    System.GLONASS: {"1": "1P", "2": "2P", "3": "3X", "C1": "1C", "C2": "2C", "A": "1C", "D": "2C"},
    System.GALILEO: {"1": "1X", "5": "5X", "6": "6X", "7": "7X", "8": "8X"},
    System.BEIDOU: {"2": "2I", "6": "6I", "7": "7I"},
    System.QZSS: {"1": "1C", "2": "2X", "5": "5X", "6": "6X", "A": "1C", "B": "1X", "C": "2X"},
    System.SBAS: {"1": "1C", "5": "5X", "A": "1C"},
    System.NAVIC: {"5": "5A", "9": "9A"},
}

MAX_TYPES = 200  # of one system

# GPS time minus each time system. RINEX's "GLO" is UTC, which has no fixed offset.
_LAG_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": BEIDOU_LAG_S, "BDS": BEIDOU_LAG_S}
_UTC = ("GLO", "UTC")
_DEFAULT_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}

# The fields of `StationInfo` that are text, by their columns.
_TEXT_FIELDS = {
    "MARKER NAME": {"marker_name": (0, 60)},
    "MARKER NUMBER": {"marker_number": (0, 20)},
    "OBSERVER / AGENCY": {"observer": (0, 20), "agency": (20, 60)},
    "REC # / TYPE / VERS": {
        "receiver_serial": (0, 20),
        "receiver_type": (20, 40),
        "receiver_firmware": (40, 60),
    },
}
_TYPE_LINE = re.compile(r"(?:(\D)(?: +|$))?(?:(\d{1,6})\b)?(.*)", re.ASCII | re.DOTALL)
_LONG_NAME = re.compile(r"[A-Z0-9]{4}\d\d([A-Z]{3})")
_TYPE_AND_RADOME = re.compile(r"(.*?) +([A-Z0-9]{4})")


def modern_type(system: System, name: str, names: Sequence[str], version: float) -> str:
    """One of a system's types, as RINEX 3.05 names it. A type without such a name stays as it is."""
    if len(name) == 2 and version < 3:
        return _from_rinex2(system, name, names)
    if system == System.BEIDOU and name[1:2] == "1" and _is_b1i(name, names, version):
        return f"{name[0]}2{name[2:]}"
    return name


def _from_rinex2(system: System, name: str, names: Sequence[str]) -> str:
    observable, band = name[0], name[1]
    civil = f"C{band}"
    # Phase, Doppler and strength follow the C/A code on L1 and the P code on L2, if the file has that code.
    if band == "1":
        follows_civil = "LA" not in names and (civil in names or "P1" not in names)
    else:
        follows_civil = civil in names and f"P{band}" not in names
    signals = _RINEX2_SIGNALS[system]
    is_civil = observable == "C" or (observable != "P" and follows_civil)
    signal = signals.get(civil if is_civil and civil in signals else band)
    return name if signal is None else observable.replace("P", "C") + signal


def _is_b1i(name: str, names: Sequence[str], version: float) -> bool:
    """Version 3.02 put B1I in band 1, which since 3.04 is B1C. B1C has no I or Q component."""
    if name[2:] == "X":
        return version < 3.04 and not any(other[1:2] == "2" for other in names)
    return name[2:] in ("I", "Q")


def split_type(name: str) -> tuple[int, int] | None:
    """The signal, and the place in `OBSERVABLES`. None for a type that an epoch cannot hold."""
    try:
        return signal_id(name[1:]), list(OBSERVABLES).index(name[0])
    except ValueError:
        return None


class ObservationHeader:
    """What the header lines so far have said."""

    def __init__(self, version: Version, reading: Reading) -> None:
        self.version = version
        self.station = StationInfo()
        self.clock_offset_applied = False
        self.last_label: GpsTime | None = None  # TIME OF LAST OBS, in the file's time system
        self._reading = reading
        self._time_system = _DEFAULT_TIME_SYSTEM.get(version.system, "GPS")
        self._names: dict[System, list[str]] = {}
        self._factors: dict[System, dict[str, float]] = {}
        self._notices: list[Notice] = []
        # Lists that are shorter than announced. They hold unless the records have more values.
        self.short_lists: dict[System, FormatError] = {}

    def types(self) -> dict[System, list[tuple[str, float]]]:
        """Each system's columns: the type as RINEX 3.05 names it, and the factor on its values."""
        return {
            system: [(self._modern(system, name), self._factor(system, name)) for name in names]
            for system, names in self._names.items()
        }

    def to_gps_time(self, label: GpsTime) -> GpsTime:
        if self._time_system in _UTC:
            return self._reading.leaps.from_utc(label)
        return label + _LAG_S[self._time_system]

    def update(self, lines: list[HeaderLine]) -> list[Notice]:
        """Takes header records. Raises FormatError only where the observations would be misread."""
        notices = self._notices = []
        for label, essential in _ESSENTIAL.items():
            essential(self, [line for line in lines if line.label == label])
        if not self._names:
            raise FormatError("the header lists no observation types", lines[-1].number if lines else None)
        for line in lines:
            try:
                self._describe(line)
            except FormatError as error:
                notices.append(self._reading.notice(DAMAGED, f"{line.label}: {error.cause}", line.number))
        if shifts := [self._phase_shift(line) for line in lines if line.label == _PHASE_SHIFT]:
            self._state(phase_shifts=tuple(shifts))
        return notices

    def _describe(self, line: HeaderLine) -> None:
        if line.label in _DESCRIPTIVE:
            _DESCRIPTIVE[line.label](self, line)
        for name, columns in _TEXT_FIELDS.get(line.label, {}).items():
            self._state(**{name: line.text(*columns) or None})
        if line.label == "MARKER NAME" and (long_name := _LONG_NAME.fullmatch(line.text().upper())):
            self._state(country=long_name[1])

    def _state(self, **fields: Any) -> None:
        self.station = replace(self.station, **fields)

    def _modern(self, system: System, name: str) -> str:
        return modern_type(system, name, self._names.get(system, []), self.version.number)

    def _factor(self, system: System, name: str) -> float:
        factors = self._factors.get(system, {})
        return factors.get(name, factors.get("", 1))

    def _rinex2_types(self, lines: list[HeaderLine]) -> None:
        for line, _, count, names in _type_lists(lines):
            self._name_types(System, count, names, line)

    def _rinex3_types(self, lines: list[HeaderLine]) -> None:
        for line, letter, count, names in _type_lists(lines):
            self._name_types(self._systems(letter, line), count, names, line)

    def _name_types(self, systems: Iterable[System], count: str, names: list[str], line: HeaderLine) -> None:
        if len(names) > MAX_TYPES:
            raise FormatError(f"{line.label} lists more than {MAX_TYPES} types", line.number)
        announced = int(count or 0)
        cause = f"{line.label} announces {announced} types and lists {len(names)}"
        if announced != len(names):
            if not names:
                raise FormatError(cause, line.number)
            self._notices.append(self._reading.notice(DEVIATION, f"{cause}: the list is used", line.number))
        for system in systems:
            self._names[system] = names
            self.short_lists.pop(system, None)
            if announced > len(names):
                self.short_lists[system] = FormatError(f"{cause}, and the records have more", line.number)

    def _systems(self, letter: str, line: HeaderLine) -> list[System]:
        """The line's system, or none if its letter is unknown. A file of one system may leave it out."""
        try:
            return [System.from_letter(letter or self.version.system)]
        except ValueError as error:
            cause = f"{line.label}: {error}, so the line is not read"
            self._notices.append(self._reading.notice(DEVIATION, cause, line.number))
            return []

    def _rinex2_factors(self, lines: list[HeaderLine]) -> None:
        for line, words in _continued(lines, 6):
            self._scale(System, words, line)

    def _rinex3_factors(self, lines: list[HeaderLine]) -> None:
        for line, words in _continued(lines, 6):
            self._scale(self._systems(words[0], line), words[1:] or [""], line)

    def _scale(self, systems: Iterable[System], words: list[str], line: HeaderLine) -> None:
        """The words are a factor, a count and the types. Without types, the factor is for all."""
        factor = parse_number(words[0], line.number)
        if factor < 1:
            raise FormatError(f"{line.label}: {factor:g} is not a scale factor", line.number)
        for system in systems:
            kept = self._factors.get(system, {}) if words[2:] else {}
            self._factors[system] = kept | dict.fromkeys(words[2:] or [""], factor)

    def _first_time(self, lines: list[HeaderLine]) -> None:
        for line in lines:
            name = "".join(filter(str.isalpha, line.text(43))).upper() or self._time_system
            if name not in (*_LAG_S, *_UTC):
                raise FormatError(
                    f"unknown time system {name!r} (use GPS, GLO, GAL, BDT or QZS)", line.number
                )
            self._time_system = name

    def _clock_offset(self, lines: list[HeaderLine]) -> None:
        for line in lines:
            self.clock_offset_applied = parse_number([*line.text().split(), "0"][0], line.number) == 1

    def _last_time(self, line: HeaderLine) -> None:
        self.last_label = parse_time(line.text(0, 43), line.number) if line.text(0, 43) else None

    def _antenna(self, line: HeaderLine) -> None:
        # A name that crosses an edge of its field is one column off.
        is_late = line.text(40, 41) and not line.text(20, 21)
        is_early = line.text(19, 20) and line.text(20, 21) and not line.text(18, 19)
        start = 21 if is_late else 19 if is_early else 20
        model, radome = line.text(start, start + 20), None
        # The radome belongs in the last four columns, but is often typed right after the model.
        parts = _TYPE_AND_RADOME.fullmatch(model.upper())
        if parts and (len(model) == 20 or parts[2].isalpha()):
            model, radome = model[: parts.end(1)], parts[2]
        self._state(
            antenna_serial=line.text(0, start) or None, antenna_type=model or None, antenna_radome=radome
        )

    def _position(self, line: HeaderLine) -> None:
        position_m = _vector(line)
        self._state(marker_m=position_m if is_on_earth(np.array(position_m)) else None)

    def _eccentricity(self, line: HeaderLine) -> None:
        up_m, east_m, north_m = _vector(line)
        self._state(antenna_enu_m=(east_m, north_m, up_m))

    def _glonass_channels(self, line: HeaderLine) -> None:
        for name, channel in re.findall(r"(R[ \d]\d) +([+-]?\d\d?)\b", line.text().upper(), re.ASCII):
            if int(name[1:]):
                self._reading.channels.set(parse_sat(name), int(channel))

    def _glonass_biases(self, line: HeaderLine) -> None:
        pairs = re.findall(r"(C[12][CP]) *([+-]?\d*\.\d+)", line.text().upper(), re.ASCII)
        self._state(glonass_biases_m=tuple((name, float(bias_m)) for name, bias_m in pairs) or None)

    def _phase_shift(self, line: HeaderLine) -> str:
        text = line.content.rstrip().upper()
        return f"C {self._modern(System.BEIDOU, text[2:5])}{text[5:]}" if text.startswith("C L") else text


_PHASE_SHIFT = "SYS / PHASE SHIFT"
_ESSENTIAL: dict[str, Callable[[ObservationHeader, list[HeaderLine]], None]] = {
    "# / TYPES OF OBSERV": ObservationHeader._rinex2_types,
    "SYS / # / OBS TYPES": ObservationHeader._rinex3_types,
    "OBS SCALE FACTOR": ObservationHeader._rinex2_factors,
    "SYS / SCALE FACTOR": ObservationHeader._rinex3_factors,
    "TIME OF FIRST OBS": ObservationHeader._first_time,
    "RCV CLOCK OFFS APPL": ObservationHeader._clock_offset,
}
_DESCRIPTIVE: dict[str, Callable[[ObservationHeader, HeaderLine], None]] = {
    "TIME OF LAST OBS": ObservationHeader._last_time,
    "ANT # / TYPE": ObservationHeader._antenna,
    "APPROX POSITION XYZ": ObservationHeader._position,
    "ANTENNA: DELTA H/E/N": ObservationHeader._eccentricity,
    "GLONASS SLOT / FRQ #": ObservationHeader._glonass_channels,
    "GLONASS COD/PHS/BIS": ObservationHeader._glonass_biases,
}
LABELS = (*_ESSENTIAL, *_DESCRIPTIVE, *_TEXT_FIELDS, _PHASE_SHIFT)


def _continued(lines: list[HeaderLine], indent: int) -> Iterator[tuple[HeaderLine, list[str]]]:
    """Each record's first line, with its words and those of the indented lines that continue it."""
    records: list[tuple[HeaderLine, list[str]]] = []
    for line in lines:
        if line.text(0, indent):
            records.append((line, []))
        if records:
            records[-1][1].extend(line.text().upper().split())
    return iter(records)


def _type_lists(lines: list[HeaderLine]) -> list[tuple[HeaderLine, str, str, list[str]]]:
    """Each list's first line, system letter, count and types. Some writers repeat both on every line."""
    lists: list[tuple[HeaderLine, str, str, list[str]]] = []
    for line in lines:
        parts = _TYPE_LINE.fullmatch(line.text().upper())
        assert parts is not None
        letter, count, names = parts[1] or "", parts[2] or "", parts[3].split()
        if lists:
            _, last_letter, last_count, listed = lists[-1]
            is_open = len(listed) + len(names) <= int(last_count or 0)
            if letter in ("", last_letter) and (not count or (count == last_count and is_open)):
                listed += names
                continue
        lists.append((line, letter, count, names))
    return lists


def _vector(line: HeaderLine) -> Vector:
    """Three numbers, which someone may have typed outside their columns. A blank is zero."""
    words = line.text().split()
    if len(words) != 3:
        words = [line.text(start, start + 14) or "0" for start in (0, 14, 28)]
    x, y, z = (parse_number(word.replace(",", "."), line.number) for word in words)
    return x, y, z
