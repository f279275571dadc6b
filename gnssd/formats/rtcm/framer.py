"""The transport layer: 0xD3, six zero bits, a 10-bit length, the payload and a CRC-24Q."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import anycrc

MAX_PAYLOAD_BYTES = 1023
FILLER = 0  # stands for the message number of a payload too short to have one

_HEADER_BYTES = _CRC_BYTES = 3
_PREAMBLE = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)")
_crc24q = anycrc.Model("CRC24-LTE-A").calc


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"a payload of {len(payload)} bytes does not fit an RTCM frame")
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + int(_crc24q(body)).to_bytes(_CRC_BYTES)


def message_number(payload: bytes) -> int:
    return payload[0] << 4 | payload[1] >> 4 if len(payload) > 1 else FILLER


@dataclass(slots=True)
class FrameCounts:
    frames: Counter[int] = field(default_factory=Counter)  # by message number
    crc_failures: int = 0
    junk_bytes: int = 0  # outside good frames, so with those of damaged ones


class Framer:
    """Finds every good frame among other bytes, however they are split."""

    def __init__(self) -> None:
        self.counts = FrameCounts()
        self._pending = b""
        self._after_frame = False  # whether the pending bytes directly follow a good frame

    def feed(self, data: bytes) -> list[bytes]:
        """The payloads of the frames that these bytes complete."""
        data = self._pending + data
        payloads: list[bytes] = []
        place = 0
        while True:
            start, end = _candidate(data, place)
            self._skip(start - place)
            if end > len(data):
                self._pending = data[start:]
                return payloads
            payload = data[start + _HEADER_BYTES : end - _CRC_BYTES]
            if not _crc24q(data[start:end]):
                payloads.append(payload)
                self.counts.frames[message_number(payload)] += 1
                place, self._after_frame = end, True
                continue
            # Other protocols hold a preamble by chance, so it takes more to call this a damaged frame.
            if self._after_frame or message_number(payload) in self.counts.frames:
                self.counts.crc_failures += 1
            self._skip(1)
            place = start + 1

    def flush(self) -> list[bytes]:
        """The good frames that wait behind a false preamble. A frame still arriving is kept."""
        payloads = []
        place = 1
        while place < len(self._pending):
            start, end = _candidate(self._pending, place)
            place = start + 1
            if end <= len(self._pending) and not _crc24q(self._pending[start:end]):
                self._skip(start)
                self._pending, place = self._pending[start:], 1
                payloads += self.feed(b"")
        return payloads

    def _skip(self, count: int) -> None:
        if count:
            self.counts.junk_bytes += count
            self._after_frame = False


def _candidate(data: bytes, place: int) -> tuple[int, int]:
    """Where the next possible frame starts and ends. An end beyond the data means: wait for more."""
    match = _PREAMBLE.search(data, place)
    start = match.start() if match else len(data)
    return start, start + _HEADER_BYTES + int.from_bytes(data[start + 1 : start + 3]) + _CRC_BYTES
