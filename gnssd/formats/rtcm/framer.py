"""Finds and makes RTCM 3 frames: 0xD3, six zero bits, a 10-bit length, the payload and a CRC-24Q."""

from __future__ import annotations

import anycrc

from gnssd.formats.framing import Framing, Scanner

MAX_PAYLOAD_BYTES = 1023
FILLER = 0  # stands for the message number of a payload too short to have one

_HEADER_BYTES = _CRC_BYTES = 3
_crc24q = anycrc.Model("CRC24-LTE-A").calc


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"a payload of {len(payload)} bytes does not fit an RTCM frame")
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + int(_crc24q(body)).to_bytes(_CRC_BYTES)


def message_number(payload: bytes) -> int:
    return payload[0] << 4 | payload[1] >> 4 if len(payload) > 1 else FILLER


def payload_of(data: bytes) -> bytes:
    return data[_HEADER_BYTES:-_CRC_BYTES]


RTCM = Framing(
    "RTCM 3",
    first_byte=0xD3,
    preamble=rb"[\x00-\x03]|\Z",
    header_bytes=_HEADER_BYTES,
    size=lambda header: _HEADER_BYTES + (header[1] << 8 | header[2]) + _CRC_BYTES,
    is_intact=lambda data: not _crc24q(data),
    message=lambda data: data[3] << 4 | data[4] >> 4 if len(data) > 7 else FILLER,
)


class Framer:
    """Finds the payloads of RTCM frames, and takes all other bytes for junk."""

    def __init__(self) -> None:
        self._scanner = Scanner(RTCM)
        self.counts = self._scanner.counts

    def feed(self, data: bytes) -> list[bytes]:
        return [payload_of(found.data) for found in self._scanner.feed(data)]

    def flush(self) -> list[bytes]:
        return [payload_of(found.data) for found in self._scanner.flush()]
