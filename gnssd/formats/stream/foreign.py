"""Names the receivers' formats that gnssd does not read, and says what to enable instead."""

from __future__ import annotations

import binascii
import re
from collections.abc import Callable, Collection
from functools import reduce
from itertools import islice
from operator import xor
from typing import NamedTuple

from gnssd.core.errors import FormatError
from gnssd.formats.framing import MessageId
from gnssd.formats.stream.framings import OBSERVATIONS, format_names
from gnssd.formats.subframes.gps import checked_subframe

# What holds observations, in the formats that are read.
OBSERVATION_MESSAGES = {
    "RTCM 3": "MSM7 (1077, 1087, 1097, 1127)",
    "UBX": "RXM-RAWX",
    "SBF": "MeasEpoch",
    "NovAtel": "RANGECMPB or RANGEB",
}
_RTCM_OBSERVATIONS = {1002, 1004, 1010, 1012, *(n for n in range(1074, 1138) if 4 <= n % 10 <= 7)}

_RTCM = "set the receiver to send RTCM 3 with MSM7"
_CONVERT = f"{_RTCM}, or convert the file to RINEX with {{}}"
_CONVBIN, _MAKERS = _CONVERT.format("RTKLIB's convbin"), _CONVERT.format("the maker's program")
_SSR = "it holds corrections and no observations, and gnssd takes corrections as RTCM or IGS SSR"
_NOVATEL = f"enable the binary log {OBSERVATION_MESSAGES['NovAtel']}"

_SAMPLE_BYTES = 1 << 18
_FEWEST_FRAMES = 3
_SPARSEST_BYTES = 16_384  # between frames; two given bytes come by chance every 65,536
_FRAME_BYTES = 8_192
_SPARTN_AUTHENTICATION_BYTES = 8, 12, 16, 32, 64, 0, 0, 0


class _Format(NamedTuple):
    name: str
    advice: str
    start: bytes  # a pattern for a frame's first bytes
    is_frame: Callable[[bytes], bool] | None = None  # of the bytes from there on, where chance would match
    is_unmistakable: bool = False  # so one match is enough


def _is_trimble(data: bytes) -> bool:
    end = 4 + data[3]
    return data[end : end + 2] == bytes([sum(data[1:end]) % 256, 3])


def _is_skytraq(data: bytes) -> bool:
    end = 4 + int.from_bytes(data[2:4])
    return data[end : end + 3] == bytes([reduce(xor, data[4:end], 0)]) + b"\r\n"


def _is_sbp(data: bytes) -> bool:
    end = 6 + data[5]
    return data[end : end + 2] == binascii.crc_hqx(data[1:end], 0).to_bytes(2, "little")


def _is_binex(data: bytes) -> bool:
    """Whether its length leads to another record. The checksum grows with the length."""
    first, second = data[2:4]
    size = 2 + first if first < 128 else 3 + ((first & 0x7F) << 7 | second)
    end = 1 + size + (1 if size < 128 else 2 if size < 4096 else 4)
    return re.match(_BINEX, data[end:], re.DOTALL) is not None


def _is_spartn(data: bytes) -> bool:
    """Whether its length leads to another frame."""
    head, end = int.from_bytes(data[1:4]), 10 if data[4] & 0x08 else 8
    if head >> 6 & 1:  # encrypted
        flags, end = int.from_bytes(data[end + 1 : end + 2]), end + 2
        end += _SPARTN_AUTHENTICATION_BYTES[flags & 7] if flags >> 3 & 7 > 1 else 0
    return re.match(_SPARTN, data[end + (head >> 7 & 0x3FF) + (head >> 4 & 3) + 1 :], re.DOTALL) is not None


def _is_rtcm2(data: bytes) -> bool:
    """A header of two words with GPS's parity, six bits to a byte and the lowest first."""
    first, second = divmod(int("".join(f"{byte & 0x3F:06b}"[::-1] for byte in data[:10]), 2), 1 << 30)
    try:
        checked_subframe([first, second ^ (0xFFFFFF << 6) * (first & 1)])
    except FormatError:
        return False
    return first >> 22 == 0x66


_BINEX = rb"\xe2[\x00-\x05\x7d-\x7f].."
_SPARTN = rb"\x73[\x00-\x09\xf0\xf1]..."
_FORMATS = (
    _Format("NovAtel's ASCII logs", _NOVATEL, rb"#RANGE\w{0,4}A,|<RANGE\w{0,4} ", is_unmistakable=True),
    _Format("Unicore's ASCII logs", _RTCM, rb"#OBSV[MH]\w{0,3}A,", is_unmistakable=True),
    _Format("Javad's or Topcon's GREIS", _CONVBIN, rb"\AJP055RLOGF", is_unmistakable=True),
    _Format("Javad's or Topcon's GREIS", _CONVBIN, rb"~~005|RT005"),
    _Format("Trimble's T02 or T04", _MAKERS, rb"\A\0\0\0\x0d.{0,500}BZh[1-9]1AY", is_unmistakable=True),
    _Format(
        "Trimble's RT17 or RT27",
        f"{_MAKERS} or, for RT17, RTKLIB's convbin",
        rb"\x02.[\x55\x57].",
        _is_trimble,
    ),
    _Format(
        "Trimble's CMR or CMR+", f"{_RTCM}, or use such a mountpoint", rb"\x02.[\x93\x94\x98].", _is_trimble
    ),
    _Format("Trimble's GSOF", _RTCM, rb"\x02.\x40.", _is_trimble),
    _Format("Unicore's binary logs", _RTCM, rb"\xaa\x44\xb5"),
    _Format("NovAtel's OEM3 logs", _CONVBIN, rb"\xaa\x44\x11"),
    _Format("Hemisphere's binary messages", _CONVBIN, rb"\$BIN"),
    _Format("SkyTraq's binary messages", _CONVBIN, rb"\xa0\xa1..", _is_skytraq),
    _Format("Swift's SBP", _CONVERT.format("sbp2rinex"), rb"\x55.[\x00-\x07\xff]...", _is_sbp),
    _Format("BINEX", _CONVBIN, _BINEX, _is_binex),
    _Format("Ashtech's raw messages", _MAKERS, rb"\$PASHR,(?:MPC|MCA|DPC|ATM),"),
    _Format("NVS's BINR", _CONVBIN, rb"\x10\x03\x10\xf5"),
    _Format("Trimble's TSIP", _RTCM, rb"\x10\x03\x10[\x5a\x6d\x8f]"),
    _Format("SiRF's binary messages", _RTCM, rb"\xb0\xb3\xa0\xa2"),
    _Format("QZSS L6 (CLAS or MADOCA)", _SSR, rb"\x1a\xcf\xfc\x1d"),
    _Format("SPARTN", _SSR, _SPARTN, _is_spartn),
    _Format("Leica's LB2 or MDB", _MAKERS, rb"\x9c\xae"),
    _Format("RTCM 2", _CONVBIN, rb"f[\x40-\x7f]{9}", _is_rtcm2),
    _Format(
        "NovAtel's or Unicore's ASCII logs", f"{_NOVATEL}, or RTCM 3", rb"#[A-Z0-9]{4,20}A,[^;\n]{20,99};"
    ),
)
_UBLOX_TEXT = re.compile(rb"\$PUBX,|\$G[A-Z]TXT,[\d,]+u-blox")
_NMEA = re.compile(rb"\$G[A-Z]{4},[ -~]*\*[0-9A-F]{2}")


def foreign_format(data: bytes) -> str | None:
    """Names a format: "NAME, which gnssd does not read: ADVICE". NMEA, which comes with any, is last."""
    data = data[:_SAMPLE_BYTES]
    needed = max(_FEWEST_FRAMES, len(data) // _SPARSEST_BYTES)
    for name, advice, start, is_frame, is_unmistakable in _FORMATS:
        places = (match.start() for match in re.finditer(b"(?=%b)" % start, data, re.DOTALL))
        frames = (at for at in places if not is_frame or is_frame(data[at : at + _FRAME_BYTES]))
        if next(islice(frames, 0 if is_unmistakable else needed - 1, None), None) is not None:
            return f"{name}, which gnssd does not read: {advice}"
    return None


def nmea_advice(data: bytes) -> str | None:
    """Advice about NMEA, for data in which nothing else is found."""
    if _UBLOX_TEXT.search(data):
        return "NMEA of a u-blox receiver, which has no observations: enable UBX RXM-RAWX and RXM-SFRBX"
    return f"NMEA, which has no observations: {_RTCM}" if _NMEA.search(data) else None


def messages_to_enable(messages: Collection[MessageId]) -> str:
    """Advice for a stream of these messages, in formats that are read, which has given no epoch."""
    if sent := [str(m) for m in messages if m in OBSERVATIONS or m in _RTCM_OBSERVATIONS]:
        return f"its messages {', '.join(sorted(sent))} have no usable satellite or time: check the antenna"
    names = " or ".join(OBSERVATION_MESSAGES[name] for name in format_names(messages))
    return f"enable {names}, and check the antenna"
