"""The header of a CGGTTS file, in the many ways that laboratories write it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import get_args

from gnssd.core.arrays import as_vector
from gnssd.core.errors import FormatError
from gnssd.formats.cggtts.records import DelayKind, Header, checksum

Warn = Callable[[str, int], None]

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"
_DELAY = re.compile(rf"\s*({_NUMBER})\s*(?:ns\s*\(?([a-z][a-z\d /]*)?\)?)?\s*", re.IGNORECASE | re.ASCII)
_HALF_BAND = re.compile(r"(?:(?<=^E5)|(?<=^B2))[AB]$")
_CALIBRATION = re.compile("CAL_ID", re.IGNORECASE)
_SYSTEMS = {"GALILEO": "GAL", "GLONASS": "GLO", "BEIDOU": "BDS", "QZSS": "QZS"}


def parse_header(lines: list[tuple[int, str]], measures_ionosphere: bool, warn: Warn) -> Header:
    """`lines` are numbered, and run from the version line up to the column labels."""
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
    """In capitals, but for the halves of a band, such as E5a."""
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
