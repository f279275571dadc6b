"""Tells what a file is from its first bytes."""

from __future__ import annotations

import re
from enum import Enum
from itertools import chain, islice

from gnssd.core.errors import FormatError, GnssdError
from gnssd.formats import raw
from gnssd.formats.framing import Scanner
from gnssd.formats.ntrip.capture import unwrap_capture
from gnssd.formats.rtcm.framer import FILLER
from gnssd.formats.stream.framings import FRAMINGS
from gnssd.formats.text import decode_text

HEAD_BYTES = 2**20  # a capture's first frame may follow this much text or junk
_TEXT_BYTES = 8_192


class UnknownKindError(FormatError):
    """It may still be a plain table."""


class Kind(Enum):
    RINEX_OBSERVATION = "a RINEX observation file"
    RINEX_NAVIGATION = "a RINEX navigation file"
    STREAM = "a capture of a receiver's stream"
    RAW = "a raw file of gnssd"
    SP3 = "an SP3 orbit file"
    CLOCK = "a clock RINEX file"
    ANTEX = "an ANTEX antenna file"
    IONEX = "an IONEX map file"
    DCB = "a CODE DCB file"
    BIAS_SINEX = "a Bias-SINEX file"
    SINEX = "a SINEX file"
    OCEAN_LOADING = "a BLQ ocean loading file"
    ERP = "an Earth rotation file"
    CGGTTS = "a CGGTTS file"


_HATANAKA = r".*CRINEX VERS"
_RINEX = r" *\d[\d.]* +{}.*RINEX VERSION / TYPE"
_BLQ_ROW = r"(?: *-?\d*\.\d+){11} *\n"

# What the text begins with, after any blank lines.
_OPENINGS = {
    Kind.RINEX_OBSERVATION: _HATANAKA + "|" + _RINEX.format("O"),
    Kind.CLOCK: _RINEX.format(r"C(?!.*NAV)"),
    Kind.RINEX_NAVIGATION: _RINEX.format("[NGHLEJC]"),
    Kind.SP3: r"#[a-d ][PV ]\d{4} .*\n+##",
    Kind.ANTEX: r".*ANTEX VERSION / SYST",
    Kind.IONEX: r".*IONEX VERSION / TYPE",
    Kind.BIAS_SINEX: r"%=BIA",
    Kind.SINEX: r"%=SNX",
    Kind.CGGTTS: r"C?GGTTS .*DATA FORMAT VERSION",
    Kind.DCB: r"(?:.*\n){1,8}DIFFERENTIAL .*CODE BIASES",
    Kind.ERP: r"VERSION +2\b.*\n(?:.*\n){0,12} *MJD ",
    Kind.OCEAN_LOADING: r"\$\$.*OCEAN LOADING|(?:\$\$.*\n)+ *\w.*\n(?:\$\$.*\n)*" + _BLQ_ROW,
}

# Files that are easily given by mistake.
_MISTAKES = {
    _RINEX.format("M"): "this is a RINEX meteorological file, which gnssd does not use",
    r"<(!DOCTYPE|HTML)": "this is a web page: the download may have needed a login",
    r"version https://git-lfs": "this is a Git LFS pointer: fetch the file itself",
    r"SOURCETABLE 200|(?:.*\n){0,20}(STR|CAS|NET);": "this is a caster's source table, not a stream",
    r"(?s:.){257}ustar": "this is a tar archive: unpack it and give the files in it",
    r"(?:.*\n)?\$G[A-Z]{4},": "this is NMEA, which has no observations: set the receiver to send RTCM 3",
}


def kind_of(head: bytes) -> Kind:
    """`head` is the first HEAD_BYTES of the decompressed file. Raises FormatError for any other kind."""
    if head.startswith(raw.MAGIC):
        return Kind.RAW
    text = decode_text(head[:_TEXT_BYTES])
    if len(head) <= _TEXT_BYTES and not text.strip():
        raise FormatError("the file is empty")
    for kind, opening in _OPENINGS.items():
        if _opens_with(opening, text):
            return kind
    if _has_frames(head) or _has_wrapped_frames(head):
        return Kind.STREAM
    mistake = next((cause for opening, cause in _MISTAKES.items() if _opens_with(opening, text)), None)
    if mistake:
        raise FormatError(mistake)
    raise UnknownKindError(
        "unknown kind of file: it has no RINEX or product header, and no RTCM 3 or receiver frames"
    )


def is_hatanaka(text: str) -> bool:
    return _opens_with(_HATANAKA, text)


def _opens_with(pattern: str, text: str) -> bool:
    return re.match(pattern, re.sub(r"\A\s*\n", "", text), re.IGNORECASE | re.ASCII) is not None


def _has_frames(head: bytes) -> bool:
    scanner = Scanner(*FRAMINGS)
    pieces = (head[at : at + _TEXT_BYTES] for at in range(0, len(head), _TEXT_BYTES))
    found = chain.from_iterable(map(scanner.feed, pieces))
    return any(f.message != FILLER for f in found) or any(f.message != FILLER for f in scanner.flush())


def _has_wrapped_frames(head: bytes) -> bool:
    """A caster's chunking and compression can leave no frame whole."""
    try:
        return any(map(_has_frames, islice(unwrap_capture([head]), 2)))
    except GnssdError:
        return False
