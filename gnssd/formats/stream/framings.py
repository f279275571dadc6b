"""The sync bytes, lengths and checksums of UBX, SBF and NovAtel frames."""

from __future__ import annotations

import binascii
from collections.abc import Iterable
from itertools import accumulate

from gnssd.formats.framing import Framing, MessageId
from gnssd.formats.rtcm.framer import FILLER, RTCM

# The length fields allow 64 kB, for which a false preamble would hold up the frames behind it.
_LONGEST_UBX_BYTES = 8_192  # RXM-RAWX with 255 signals
_LONGEST_BYTES = 20_480  # NovAtel's RANGE with 450 signals


def ubx_frame(kind: bytes, payload: bytes) -> bytes:
    """Makes a UBX frame. `kind` is the class and the ID."""
    body = kind + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def _ubx_size(header: bytes) -> int:
    size = 6 + int.from_bytes(header[4:6], "little") + 2
    return size if size <= _LONGEST_UBX_BYTES else 0


def _ubx_is_intact(data: bytes) -> bool:
    body = data[2:-2]
    return sum(body) % 256 == data[-2] and sum(accumulate(body)) % 256 == data[-1]


def _sbf_size(header: bytes) -> int:
    size = int.from_bytes(header[6:8], "little")
    return size if 8 < size <= _LONGEST_BYTES and size % 4 == 0 else 0


def _novatel_size(header: bytes) -> int:
    """After the sync bytes, 0x12 brings the usual header and 0x13 the short one of inertial logs."""
    if header[2] == 0x13:
        return 12 + header[3] + 4
    size = header[3] + int.from_bytes(header[8:10], "little") + 4
    return size if header[3] >= 28 and size <= _LONGEST_BYTES else 0


UBX = Framing(
    "UBX",
    first_byte=0xB5,
    preamble=rb"\x62|\Z",
    header_bytes=6,
    size=_ubx_size,
    is_intact=_ubx_is_intact,
    message=lambda data: f"UBX-{data[2]:02X}-{data[3]:02X}",
)
SBF = Framing(
    "SBF",
    first_byte=ord("$"),
    preamble=rb"@|\Z",
    header_bytes=8,
    size=_sbf_size,
    is_intact=lambda data: binascii.crc_hqx(data[4:], 0) == int.from_bytes(data[2:4], "little"),
    # The three highest bits are the block's revision.
    message=lambda data: f"SBF-{int.from_bytes(data[4:6], 'little') & 0x1FFF}",
)
NOVATEL = Framing(
    "NovAtel",
    first_byte=0xAA,
    preamble=rb"\x44[\x12\x13]|\x44?\Z",
    header_bytes=10,
    size=_novatel_size,
    # Its CRC-32 lacks the usual inversions at the start and the end.
    is_intact=lambda data: binascii.crc32(data, 0xFFFFFFFF) == 0xFFFFFFFF,
    message=lambda data: f"NOVATEL-{int.from_bytes(data[4:6], 'little')}",
)
FRAMINGS = RTCM, UBX, SBF, NOVATEL
OBSERVATIONS = {"UBX-02-10", "UBX-02-15", "SBF-4027", "NOVATEL-43", "NOVATEL-140"}


def format_names(messages: Iterable[MessageId]) -> list[str]:
    seen = {m.split("-")[0] if isinstance(m, str) else RTCM.name for m in messages if m != FILLER}
    return [framing.name for framing in FRAMINGS if framing.name.upper() in seen]
