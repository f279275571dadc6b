"""The differential code biases in an IONEX header."""

from __future__ import annotations

import re
from collections.abc import Iterator

from gnssd.core.errors import FormatError
from gnssd.core.products import BiasProduct, EstimatedBias
from gnssd.core.records import Notice
from gnssd.core.signals import System, parse_sat, signal_id
from gnssd.core.time import NS_PER_S, GpsTime
from gnssd.formats.ionex.read_header import SATELLITE_BIAS, START_OF_AUX, STATION_BIAS, Header
from gnssd.formats.product_text import BIAS_SIGNALS, bias_product, read_sigma_ns
from gnssd.formats.reading import DAMAGED, SKIPPED, Reading
from gnssd.formats.rinex.read_text import HeaderLine, parse_number

_Pair = tuple[int, int]

_SATELLITE_ROW = re.compile(r"([A-Z])? ?(\d\d?) +(\S+) +(\S+)")
_STATION_ROW = re.compile(r"(?:([A-Z]) +)?(\S{2,4})\S*(?: +[^\s.]+)? +(\S+) +(\S+)")  # with any DOMES number
_DEFAULT_CODES = "P1-P2"
# CAS has a block for each pair, which it names in the title.
_TITLE_CODES = re.compile(r"[PC]\d-[PC]\d")
# CODE's comments name the signals of each system, and of each station.
_REFERENCE = re.compile(
    r"REFERENCE OBSERVABLES FOR (?:(?P<station>\w{4}).*\((?P<letter>[A-Z])\)|(?P<system>[A-Z]+) *)"
    r": C(?P<first>[1-9][A-Z])-C(?P<second>[1-9][A-Z])"
)


def read_biases(
    header: Header, start: GpsTime, end: GpsTime, reading: Reading
) -> Iterator[BiasProduct | Notice]:
    """One product, if the header lists any bias."""
    stated = _stated_pairs(header.bias_lines)
    codes, unknown = _DEFAULT_CODES, 0
    biases: list[EstimatedBias] = []
    for line in header.bias_lines:
        if line.label == START_OF_AUX:
            codes = next(iter(_TITLE_CODES.findall(line.content.upper())), _DEFAULT_CODES)
        elif line.label in (SATELLITE_BIAS, STATION_BIAS):
            try:
                if bias := _bias(line, codes, stated):
                    biases.append(bias)
                else:
                    unknown += 1
            except (FormatError, ValueError) as error:
                cause = error.cause if isinstance(error, FormatError) else str(error)
                yield reading.notice(DAMAGED, f"{cause}; the bias is left out", line.number)
    if unknown:
        yield reading.notice(
            SKIPPED, f"{unknown} biases are left out: the header does not name their signals"
        )
    if biases:
        yield bias_product(header.agency, start, end, biases)


def _stated_pairs(lines: list[HeaderLine]) -> dict[tuple[str | None, str], _Pair]:
    """By station, or None for satellites, and the system's letter."""
    letters = {system.name: system.letter for system in System}
    return {
        (match["station"], match["letter"] or letters.get(match["system"], "")): (
            signal_id(match["first"]),
            signal_id(match["second"]),
        )
        for line in lines
        if (match := _REFERENCE.match(line.content.upper()))
    }


def _bias(line: HeaderLine, codes: str, stated: dict[tuple[str | None, str], _Pair]) -> EstimatedBias | None:
    is_satellite = line.label == SATELLITE_BIAS
    if not (row := (_SATELLITE_ROW if is_satellite else _STATION_ROW).fullmatch(line.text().upper())):
        raise ValueError("the line is not a name, a bias and its RMS")
    letter, name, *numbers = row.groups()
    system = System.from_letter(letter or "G")
    sat, station = (parse_sat(system.letter + name), None) if is_satellite else (None, name)
    bias_ns, rms_ns = parse_number(numbers[0], line.number), read_sigma_ns(numbers[1])
    pair = stated.get((station, system.letter)) or stated.get((None, system.letter)) or _pair(system, codes)
    if pair is None:
        return None
    return EstimatedBias(sat, station, system, *pair, -bias_ns / NS_PER_S, rms_ns / NS_PER_S)


def _pair(system: System, codes: str) -> _Pair | None:
    first, second = (BIAS_SIGNALS.get(system, {}).get(code) for code in codes.split("-"))
    return (signal_id(first), signal_id(second)) if first and second else None
