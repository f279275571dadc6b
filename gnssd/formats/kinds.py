"""Tells what a file is from its first bytes."""

from __future__ import annotations

import re
from enum import Enum
from itertools import chain, islice

from gnssd.core.errors import FormatError, GnssdError
from gnssd.formats import raw
from gnssd.formats.framing import Scanner
from gnssd.formats.ntrip.decoder import unwrap_capture
from gnssd.formats.reading import UnusedFileError
from gnssd.formats.rtcm.framer import FILLER
from gnssd.formats.stream.foreign import foreign_format, nmea_advice
from gnssd.formats.stream.framings import FRAMINGS
from gnssd.formats.text import decode_text

HEAD_BYTES = 2**20  # a capture's first frame may follow this much text or junk
_TEXT_BYTES = 8_192


class UnknownKindError(FormatError):
    """The file is of no known format. It may still be a plain table."""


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
_RINEX = r" *\d[\d.]* +{}.*RINEX VERSION"
_NMEA = r"(?:.*\n){0,9}.*\$(?:G[A-Z]{4}|PUBX),"
_BLQ_ROW = r"(?:[ \t]*-?\d*+\.\d++){11}[ \t]*(?:\n|\Z)"
_BLQ_COMMENTS = r"(?: *(?:\$\$.*)?\n)*"

# What the text begins with, after any blank lines.
_OPENINGS = {
    Kind.RINEX_OBSERVATION: _HATANAKA + "|" + _RINEX.format("O"),
    Kind.CLOCK: _RINEX.format(r"C(?!.*NAV)"),
    Kind.RINEX_NAVIGATION: _RINEX.format("(?:[NGHLEJCIRS]|.*NAV)"),
    Kind.SP3: r"#[a-z ][PV ]\d{4} .*\n+##",
    Kind.ANTEX: r".*ANTEX VERSION",
    Kind.IONEX: r".*IONEX VERSION",
    Kind.BIAS_SINEX: r" ?%=BIA",
    Kind.SINEX: r" ?%=SNX",
    Kind.CGGTTS: r" *C?GGTTS .*DATA FORMAT VERSION",
    Kind.DCB: r"(?:.*\n){1,8} ?DIFFERENTIAL .*CODE BIASES",
    Kind.ERP: r" *VERSION +2\b.*\n(?:.*\n){0,12} *MJD ",
    # Without a comment, only its six rows under a short name tell it from a plain table.
    Kind.OCEAN_LOADING: (
        r" *\$\$.*OCEAN LOADING"
        rf"|(?= *\$\$){_BLQ_COMMENTS} *\w.*\n{_BLQ_COMMENTS}{_BLQ_ROW}"
        rf"| *\w\S*(?: +\S+){{0,3}} *\n{_BLQ_COMMENTS}(?:{_BLQ_ROW}){{6}}(?!{_BLQ_ROW})"
    ),
}

# Files that lie beside those above in archives, and of which gnssd has no use.
_UNUSED = {
    _RINEX.format("M"): "a RINEX meteorological file",
    _RINEX.format("[A-Z]"): "a RINEX file of another type than observations, navigation or clocks",
    r"%=TRO": "a troposphere SINEX file",
    r"%=ORBEX": "an ORBEX attitude or orbit file",
    r"%=[A-Z]{3} ": "a SINEX file of another kind than positions or biases",
    r" *VERSION +\d.*\n(?:.*\n){0,12} *MJD +X-?_?P": "an Earth rotation file of another version than 2",
    r"\*+ *Week +\d+ almanac": "a YUMA almanac",
    r"(?:.*\n){0,3}.*Site Information Form": "a site log",
    r"(?:.*\n){0,3}NOTICE ADVISORY TO": "a notice to users (NANU or NAGU)",
    r"(?:.*\n){0,6}NUM +STATION NAME": "a station file of the Bernese software",
    r"(?:.*\n){0,6}IONOSPHERE MODEL NUMBER": "an ionosphere model of the Bernese software",
    r"HARPOS ": "a HARPOS loading file",
}

# Files that are easily given by mistake.
_MISTAKES = {
    r"<(!DOCTYPE|HTML)": "this is a web page: the download may have needed a login",
    r"version https://git-lfs": "this is a Git LFS pointer: fetch the file itself",
    r"SOURCETABLE 200|(?:.*\n){0,20}(STR|CAS|NET);": "this is a caster's source table, not a stream",
    r"(?s:.){257}ustar": "this is a tar archive: unpack it and give the files in it",
}
_PACKED = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!\x1a": "RAR",
    b"\x04\x22\x4d\x18": "LZ4",
}


def kind_of(head: bytes) -> Kind:
    """Names a file's format from its first HEAD_BYTES, decompressed. Raises FormatError if unknown."""
    if head.startswith(raw.MAGIC):
        return Kind.RAW
    text = decode_text(head[:_TEXT_BYTES])
    if len(head) <= _TEXT_BYTES and not text.strip():
        raise FormatError("the file is empty")
    for kind, opening in _OPENINGS.items():
        if _opens_with(opening, text):
            return kind
    if packer := next((name for magic, name in _PACKED.items() if head.startswith(magic)), None):
        raise FormatError(f"this is packed with {packer}, which gnssd does not read: unpack it first")
    if _has_frames(head) or _has_wrapped_frames(head):
        return Kind.STREAM
    if unused := next((name for opening, name in _UNUSED.items() if _opens_with(opening, text)), None):
        raise UnusedFileError(f"this is {unused}, which gnssd does not use")
    mistake = next((cause for opening, cause in _MISTAKES.items() if _opens_with(opening, text)), None)
    if mistake:
        raise FormatError(mistake)
    if foreign := foreign_format(head) or (_opens_with(_NMEA, text) and nmea_advice(head)):
        raise FormatError(f"this is {foreign}")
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
