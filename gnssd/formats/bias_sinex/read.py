"""Reads the code biases of a Bias-SINEX file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from gnssd.core.errors import FormatError
from gnssd.core.products import CLOCK_SIGNAL, EstimatedBias
from gnssd.core.records import Record
from gnssd.core.signals import System, parse_sat, signal_id
from gnssd.core.time import GpsTime
from gnssd.formats.bias_sinex.write import SOLUTION_HEADING
from gnssd.formats.product_text import (
    Damage,
    bias_product,
    read_bias_s,
    read_sigma_ns,
    read_sinex_time,
    sinex_lines,
)
from gnssd.formats.reading import CUT_SHORT, Reading

_NEEDED = ("BIAS", "PRN", "OBS1", "OBS2", "BIAS_START", "BIAS_END", "UNIT", "ESTIMATED_VALUE")
_CODE_TYPES = ("OSB", "DSB", "DCB")  # the last is the drafts' name for DSB
_OTHER_TYPES = ("ISB", "IFB")

_Span = tuple[GpsTime, GpsTime]


def read_bias_sinex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Phase and inter-system biases are passed over. Time systems differ too little to matter to a bias."""
    rows = ((number, line.upper()) for number, line in sinex_lines(lines))
    producer, span = _read_opening(*next(rows, (1, "")))
    columns, damage = _read_columns(SOLUTION_HEADING, 0), Damage(reading)
    biases: list[EstimatedBias] = []
    in_solution = ended = False
    for number, line in rows:
        ended = line.startswith("%=ENDBIA")
        if line.startswith(("+", "-", "%")):
            in_solution = line.startswith("+BIAS/SOLUTION")
        elif in_solution and line.startswith("*BIAS") and "OBS1" in line:
            columns = _read_columns(line, number)
        elif in_solution and not line.startswith("*"):
            with damage.at(number):
                biases += _read_row(line, columns, span)
    yield from damage.notices()
    spans = [bias.span or span for bias in biases] or [span]
    yield bias_product(producer, min(start for start, _ in spans), max(end for _, end in spans), biases)
    if not ended:
        yield reading.notice(CUT_SHORT, "it ends without %=ENDBIA, so biases may be missing")


def _read_opening(number: int, line: str) -> tuple[str, _Span]:
    try:
        _, _, producer, _, _, start, end, *_ = line.split()
        return producer, (read_sinex_time(start), read_sinex_time(end))
    except ValueError:
        raise FormatError("the first line does not state the agency, start and end", number) from None


def _read_columns(heading: str, number: int) -> dict[str, slice]:
    """Producers leave columns out and change their widths, and the heading shows how."""
    columns: dict[str, slice] = {}
    for word in re.finditer(r"[^*\s]+", heading):
        name = word[0].strip("_-")
        columns.setdefault("STATION" if name == "SITE" else name, slice(word.start(), word.end() + 1))
    if missing := [name for name in _NEEDED if name not in columns]:
        raise FormatError(f"the solution's heading has no column {', '.join(missing)}", number)
    return columns


def _read_row(line: str, columns: dict[str, slice], whole: _Span) -> Iterator[EstimatedBias]:
    cells = {name: line[column].strip() for name, column in columns.items()}
    kind = cells["BIAS"]
    if kind in _OTHER_TYPES or cells["OBS1"].startswith("L"):
        return
    if kind not in _CODE_TYPES:
        raise ValueError(f'unknown type of bias "{kind}"')
    if cells["UNIT"] != "NS":
        raise ValueError(f'the unit of a code bias is ns, not "{cells["UNIT"]}"')
    value = columns["ESTIMATED_VALUE"]
    if len(line) < value.stop - 1 or line[value.start - 1] != " ":
        raise ValueError("the value is cut short, or out of its column")
    start, end = (
        read_sinex_time(text) if text.strip("0:") else default
        for text, default in zip((cells["BIAS_START"], cells["BIAS_END"]), whole, strict=True)
    )
    if end < start:
        raise ValueError("the bias ends before it starts")

    station, prn = cells.get("STATION") or None, cells["PRN"]
    system = System.from_letter((prn or cells.get("SVN", ""))[:1])
    sat = None if station and len(prn) < 2 else parse_sat(prn)
    delay_s, sigma_s = read_bias_s(cells["ESTIMATED_VALUE"]), read_sigma_ns(cells.get("STD_DEV", "")) * 1e-9
    first, second = CLOCK_SIGNAL, _read_code(cells["OBS1"])
    if kind != "OSB":
        first, second, delay_s = second, _read_code(cells["OBS2"]), -delay_s
    yield EstimatedBias(sat, station, system, first, second, delay_s, sigma_s, (start, end))


def _read_code(text: str) -> int:
    if not text.startswith("C"):
        raise ValueError(f'"{text}" is not a code')
    return signal_id(text[1:])
