"""Writes differential code biases as Bias-SINEX."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress

from gnssd.core.products import EstimatedBias
from gnssd.core.signals import System, parse_sat, sat_name, signal_id, signal_name
from gnssd.core.time import GpsTime
from gnssd.core.version import __version__
from gnssd.formats.columns import printable, text_field

SOLUTION_HEADING = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____ _STD_DEV___"
)
_WIDEST_SIGMA_NS = 999_999.0
_ROW = re.compile(
    r" DSB  ([A-Z])    [A-Z](\d\d|  ) ([ -~]{9}) C(\w\w)  C(\w\w)  (?:\d{4}:\d{3}:\d{5} ){2}"
    r"ns +(-?\d+\.\d{4}) +(\d+\.\d{4})"
)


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
