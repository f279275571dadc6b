"""Finds the checksummed frames of binary protocols among other bytes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

MessageId = int | str  # an RTCM number, or a maker's message such as "SBF-4027"


@dataclass(frozen=True, slots=True, eq=False)
class Framing:
    name: str
    first_byte: int  # no two protocols on a port may share it
    preamble: bytes  # a pattern for what follows it; it also matches what the end of the data cuts short
    header_bytes: int  # enough for `size`
    size: Callable[[bytes], int]  # of the whole frame; 0 if the header cannot be one
    is_intact: Callable[[bytes], bool]
    message: Callable[[bytes], MessageId]


class Frame(NamedTuple):
    framing: Framing
    message: MessageId
    data: bytes  # from the preamble to the checksum


@dataclass(slots=True)
class FrameCounts:
    frames: Counter[MessageId] = field(default_factory=Counter)
    crc_failures: int = 0
    junk_bytes: int = 0  # outside good frames, so with those of damaged ones


class Scanner:
    """Finds every good frame, however the bytes are split. A frame within a frame is its payload."""

    def __init__(self, *framings: Framing) -> None:
        self.counts = FrameCounts()
        self._framings = {framing.first_byte: framing for framing in framings}
        self._preamble = re.compile(
            b"|".join(b"\\x%02x(?:%b)" % (f.first_byte, f.preamble) for f in framings)
        )
        self._pending = b""
        self._after_frame = False  # whether the pending bytes directly follow a good frame

    @property
    def pending_bytes(self) -> int:
        """The number of bytes held because they may become a frame."""
        return len(self._pending)

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        data = self._pending + data
        frames: list[Frame] = []
        place = 0
        while True:
            start, end = self._candidate(data, place)
            if start > place:
                self._skip(start - place)
            if end > len(data):
                self._pending = data[start:]
                return frames
            framing, content = self._framings[data[start]], data[start:end]
            message = framing.message(content)
            if framing.is_intact(content):
                frames.append(Frame(framing, message, content))
                self.counts.frames[message] += 1
                place, self._after_frame = end, True
                continue
            # Other protocols hold a preamble by chance, so it takes more to call this a damaged frame.
            if self._after_frame or message in self.counts.frames:
                self.counts.crc_failures += 1
            self._skip(1)
            place = start + 1

    def flush(self) -> list[Frame]:
        """The good frames that wait behind a false preamble. A frame still arriving is kept."""
        frames = []
        place = 1
        while place < len(data := self._pending):
            start, end = self._candidate(data, place)
            place = start + 1
            if end <= len(data) and self._framings[data[start]].is_intact(data[start:end]):
                self._skip(start)
                self._pending, place = data[start:], 1
                frames += self.feed(b"")
        return frames

    def _skip(self, count: int) -> None:
        self.counts.junk_bytes += count
        self._after_frame = False

    def _candidate(self, data: bytes, place: int) -> tuple[int, int]:
        """Where the next possible frame starts and ends. An end beyond the data means: wait for more."""
        while match := self._preamble.search(data, place):
            start = match.start()
            framing = self._framings[data[start]]
            if (header_end := start + framing.header_bytes) > len(data):
                return start, header_end
            if size := framing.size(data[start:header_end]):
                return start, start + size
            place = start + 1
        return len(data), len(data) + 1
