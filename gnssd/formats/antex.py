"""ANTEX 1.4: phase centre offsets and variations of satellites' and receivers' antennas."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.products import Antenna, Pattern
from gnssd.core.records import Record
from gnssd.core.signals import BAND_LIMIT, System, parse_sat
from gnssd.core.time import GpsTime
from gnssd.formats.product_text import Damage, numbered, read_number
from gnssd.formats.reading import CUT_SHORT, Reading

_LONGEST_ENTRY = 5_000  # lines
_LARGEST_M = 10


def read_antex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    damage, count = Damage(reading), 0
    entry: list[str] | None = None
    for number, line in numbered(lines):
        label = line[60:].strip().upper()
        if label.startswith("PCV TYPE") and line[:1].upper() != "A":
            raise FormatError("its calibrations are relative: use a file of absolute ones", number)
        if label == "START OF ANTENNA":
            entry = []
        elif label == "END OF ANTENNA" and entry is not None:
            with damage.at(number):
                yield _read_antenna(entry)
                count += 1
            entry = None
        elif entry is not None and len(entry) < _LONGEST_ENTRY:
            entry.append(line.upper())
    yield from damage.notices()
    if not count:
        raise FormatError("it holds no antenna")
    if entry is not None:
        yield reading.notice(CUT_SHORT, "it ends within an antenna, which is left out")


def _read_antenna(lines: list[str]) -> Antenna:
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
    serial = name[20:40].strip()
    sat = parse_sat(serial) if len(serial) == 3 and name[40:50].strip() else None
    patterns = {}
    for at, line in enumerate(lines):
        if line[60:].strip() == "START OF FREQUENCY":
            if not 0 < int(line[4:6]) < BAND_LIMIT:
                raise ValueError(f'the antenna that ends here has the unknown frequency "{line[3:6]}"')
            pattern = _read_pattern(lines[at + 1 : at + 3 + azimuths], shape, sat is not None)
            patterns[System.from_letter(line[3]), int(line[4:6])] = pattern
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
