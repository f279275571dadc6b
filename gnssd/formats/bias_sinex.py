"""Reads and writes code biases (DCB and OSB) in Bias-SINEX 1.00."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from gnssd.core.errors import FormatError
from gnssd.core.products import CLOCK_SIGNAL, EstimatedBias
from gnssd.core.records import Record
from gnssd.core.signals import System, parse_sat, sat_name, signal_id, signal_name
from gnssd.core.time import GpsTime
from gnssd.core.version import __version__
from gnssd.formats.columns import printable, text_field
from gnssd.formats.reading import (
    CUT_SHORT,
    Damage,
    Reading,
    bias_product,
    read_bias_s,
    read_sigma_ns,
    read_sinex_time,
    sinex_lines,
)

SOLUTION_HEADING = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____ _STD_DEV___"
)
_WIDEST_SIGMA_NS = 999_999.0  # the most that its field holds
_ROW = re.compile(
    r" DSB  ([A-Z])    [A-Z](\d\d|  ) ([ -~]{9}) C(\w\w)  C(\w\w)  (?:\d{4}:\d{3}:\d{5} ){2}"
    r"ns +(-?\d+\.\d{4}) +(\d+\.\d{4})"
)

_NEEDED = ("BIAS", "PRN", "OBS1", "OBS2", "BIAS_START", "BIAS_END", "UNIT", "ESTIMATED_VALUE")
_CODE_TYPES = ("OSB", "DSB", "DCB")  # the last is the drafts' name for DSB
_OTHER_TYPES = ("ISB", "IFB")

_Span = tuple[GpsTime, GpsTime]


def format_bias_sinex(
    biases: Sequence[EstimatedBias],
    *,
    agency: str,
    created: GpsTime,
    start: GpsTime,
    end: GpsTime,
    comments: Iterable[str] = (),
) -> str:
    """Satellites come first. The SVN column has the system alone, since no input tells the vehicle."""
    agency = text_field(agency, 3)
    ordered = sorted(biases, key=lambda b: (b.station or "", b.system, b.sat or 0, b.first_signal))
    description = {
        "PARAMETER_SPACING": f"{round(end - start):12d}",
        "DETERMINATION_METHOD": "IONOSPHERE_ANALYSIS",
        "BIAS_MODE": "RELATIVE",
        "TIME_SYSTEM": "G",
    }
    lines = [
        f"%=BIA 1.00 {agency} {_time(created)} {agency} {_time(start)} {_time(end)} R {len(biases):08d}",
        *_block("FILE/REFERENCE", [f" {'SOFTWARE':18} gnssd {__version__}"]),
        *_block("FILE/COMMENT", [f" {row}" for c in comments for row in textwrap.wrap(printable(c), 79)]),
        *_block("BIAS/DESCRIPTION", [f" {key:39} {value}" for key, value in description.items()]),
        *_block("BIAS/SOLUTION", [SOLUTION_HEADING, *(_row(b, *(b.span or (start, end))) for b in ordered)]),
        "%=ENDBIA",
    ]
    return "\n".join([*lines, ""])


def take_up(text: str) -> tuple[list[EstimatedBias], bool]:
    """The biases of what `format_bias_sinex` gave earlier, and whether that is still whole."""
    biases = []
    for letter, number, station, first, second, value_ns, sigma_ns in _ROW.findall(text):
        with suppress(ValueError):
            sat, system = parse_sat(letter + number) if number.strip() else None, System.from_letter(letter)
            codes, values_s = (
                (signal_id(first), signal_id(second)),
                (-float(value_ns) / 1e9, float(sigma_ns) / 1e9),
            )
            biases.append(EstimatedBias(sat, station.rstrip() or None, system, *codes, *values_s))
    is_whole = text.partition("\n")[0].endswith(f" R {len(biases):08d}") and text.endswith("%=ENDBIA\n")
    return biases, is_whole and text.isascii() and text.replace("\n", "").isprintable()


def _block(name: str, rows: list[str]) -> list[str]:
    return [f"+{name}", *rows, f"-{name}"] if rows else []


def _row(bias: EstimatedBias, start: GpsTime, end: GpsTime) -> str:
    letter = bias.system.letter
    prn = letter if bias.sat is None else sat_name(bias.sat)
    return (
        f" DSB  {letter:4} {prn:3} {text_field(bias.station, 9)} "
        f"C{signal_name(bias.first_signal)}  C{signal_name(bias.second_signal)}  {_time(start)} {_time(end)} "
        f"ns   {-bias.delay_s * 1e9:21.4f} {min(bias.sigma_s * 1e9, _WIDEST_SIGMA_NS):11.4f}"
    )


def _time(time: GpsTime) -> str:
    return f"{time.calendar():%Y:%j}:{int(time.day_s):05d}"


def read_bias_sinex(lines: Iterable[str], reading: Reading) -> Iterator[Record]:
    """Reads the code biases, and no phase or inter-system ones. Time systems differ too little to matter."""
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
