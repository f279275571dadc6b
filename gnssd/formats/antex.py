"""Reads ANTEX 1.4: antennas' phase centre offsets (PCO) and variations (PCV)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.products import Antenna, Pattern
from gnssd.core.records import Record
from gnssd.core.signals import BAND_LIMIT, System, parse_sat
from gnssd.core.time import GpsTime
from gnssd.formats.reading import (
    CUT_SHORT,
    Damage,
    Deviations,
    Reading,
    UnusedFileError,
    meant_label,
    misspelt,
    numbered,
    read_number,
)

_LONGEST_ENTRY = 5_000  # lines
_LARGEST_M = 10  # our limit: more is damage
_FREQUENCY = re.compile(r" *([GRECJSI])([ \d]\d)\b", re.ASCII)
_LABELS = (
    *("START OF ANTENNA", "END OF ANTENNA", "TYPE / SERIAL NO", "DAZI", "ZEN1 / ZEN2 / DZEN"),
    *("VALID FROM", "VALID UNTIL", "START OF FREQUENCY", "PCV TYPE / REFANT"),
)
_UNREAD_LABELS = frozenset(
    {"COMMENT", "END OF HEADER", "METH / BY / # / DATE", "# OF FREQUENCIES", "SINEX CODE"}
    | {"NORTH / EAST / UP", "END OF FREQUENCY", "START OF FREQ RMS", "END OF FREQ RMS"}
)


def read_antex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    damage, deviations, count = Damage(reading), Deviations(), 0
    entry: list[str] | None = None
    for number, text in numbered(lines):
        line = _with_label(text.upper(), number, deviations)
        label = line[60:].strip()
        if label.startswith("ANTEX VERSION") and not line.lstrip().startswith("1"):
            raise UnusedFileError(f"ANTEX version {line[:8].strip()} is not supported (1.4 is)", number)
        if label.startswith("PCV TYPE") and line.lstrip()[:1] != "A":
            raise UnusedFileError("its calibrations are relative: use a file of absolute ones", number)
        if label == "START OF ANTENNA":
            entry = []
        elif label == "END OF ANTENNA" and entry is not None:
            with damage.at(number):
                yield _read_antenna(entry, number, deviations)
                count += 1
            entry = None
        elif entry is not None and len(entry) < _LONGEST_ENTRY:
            entry.append(line)
    yield from damage.notices()
    yield from deviations.notices(reading)
    if not count:
        raise FormatError("it holds no antenna")
    if entry is not None:
        yield reading.notice(CUT_SHORT, "it ends within an antenna, which is left out")


def _with_label(line: str, number: int, deviations: Deviations) -> str:
    """The line, with its label mended if that is misspelt or out of its columns."""
    label = line[60:].strip()
    if label in _UNREAD_LABELS or label in _LABELS or line.endswith("COMMENT") or line[-1].isdigit():
        return line
    if moved := next((each for each in _LABELS if line.endswith(each)), None):
        return line.removesuffix(moved).ljust(60)[:60] + moved
    if meant := meant_label(label, _LABELS, _UNREAD_LABELS):
        deviations.add(misspelt(label, meant), number)
        return line[:60] + meant
    return line


def _read_antenna(lines: list[str], number: int, deviations: Deviations) -> Antenna:
    fields = {line[60:].strip(): line[:60] for line in lines}
    try:
        name, angles, azimuth_step = fields["TYPE / SERIAL NO"], fields["ZEN1 / ZEN2 / DZEN"], fields["DAZI"]
    except KeyError as label:
        raise ValueError(f"the antenna that ends here has no line {label}") from None
    first_deg, last_deg, step_deg = map(read_number, angles.split())
    if first_deg or not 0.1 <= step_deg <= last_deg <= 90:
        raise ValueError("the antenna that ends here has angles that do not run from 0 to at most 90 degrees")
    azimuths = round(360 / step) + 1 if (step := read_number(azimuth_step)) >= 0.1 else 0
    shape = azimuths, round(last_deg / step_deg) + 1
    name = name.lstrip()
    serial = name[20:40].strip()
    sat = parse_sat(serial) if len(serial) == 3 and name[40:50].strip() else None
    patterns = {}
    for at, line in enumerate(lines):
        if line[60:].strip() == "START OF FREQUENCY":
            frequency = _FREQUENCY.match(line)
            if not frequency or not 0 < int(frequency[2]) < BAND_LIMIT:
                deviations.add(f'the unknown frequency "{line[:7].strip()}" is not read', number)
                continue
            pattern = _read_pattern(lines[at + 1 : at + 3 + azimuths], shape, sat is not None)
            patterns[System.from_letter(frequency[1]), int(frequency[2])] = pattern
    if not patterns and "START OF FREQUENCY" in fields:
        raise ValueError("the antenna that ends here has only unknown frequencies")
    return Antenna(
        model=name[: 20 if sat else 16].strip(),
        radome="NONE" if sat else name[16:20].strip() or "NONE",
        serial="" if sat else serial,
        sat=sat,
        start=_read_time(fields.get("VALID FROM")),
        end=_read_time(fields.get("VALID UNTIL")),
        step_deg=step_deg,
        patterns=patterns,
    )


def _read_pattern(lines: list[str], shape: tuple[int, int], on_satellite: bool) -> Pattern:
    rows = [line[8:].split() for line in lines[1:]]
    if len(rows) != 1 + shape[0] or any(len(row) != shape[1] for row in rows):
        raise ValueError("the antenna that ends here has too few or too many variations")
    try:
        north, east, up = offset_m = np.array(lines[0][:30].split(), float) / 1000
        variation_m = np.array(rows, float) / 1000
    except ValueError:
        raise ValueError(
            "the antenna that ends here has an offset or a variation that is no number"
        ) from None
    if not np.abs([*offset_m, *variation_m.max(axis=1), variation_m.min()]).max() < _LARGEST_M:
        raise ValueError(f"the antenna that ends here has an offset or a variation of over {_LARGEST_M} m")
    # The first row is the mean over azimuth, which serves a satellite to a millimetre or two.
    variation_m = variation_m[1:] if shape[0] and not on_satellite else variation_m[[0, 0]]
    return Pattern(np.array((north, east, up) if on_satellite else (east, north, up)), variation_m)


def _read_time(text: str | None) -> GpsTime | None:
    if text is None:
        return None
    year, month, day, hour, minute, second = text.split()
    return GpsTime.from_calendar(int(year), int(month), int(day), int(hour), int(minute), read_number(second))
