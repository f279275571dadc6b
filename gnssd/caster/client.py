"""One client that is taking a stream."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Protocol

from gnssd.core.leap import LeapSeconds
from gnssd.formats.nmea import Gga, GgaReader
from gnssd.formats.ntrip.chunks import LAST_CHUNK, format_chunk
from gnssd.formats.ntrip.messages import Version
from gnssd.formats.rtcm.station import encode_text


class Outlet(Protocol):
    @property
    def unsent_bytes(self) -> int: ...

    def write(self, data: bytes) -> None: ...

    def end(self) -> None:
        """Closes after what has been written."""

    def close(self) -> None:
        """Closes at once."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Rover:
    """A connected client, as it was at one moment."""

    mountpoint: str
    host: str
    user: str | None
    agent: str  # the client's own words
    version: Version
    tls: bool
    connected_s: float  # for so long
    bytes_sent: int
    fix: Gga | None
    base: str | None  # the station or virtual base that was chosen for it


class Client:
    def __init__(
        self, outlet: Outlet, backlog_bytes: int, *, chunked: bool = False, reads_text: bool = True
    ) -> None:
        self.fix: Gga | None = None  # the latest position that it reported
        self.base: str | None = None
        self.bytes_sent = 0
        self.dropped: tuple[str, str] | None = None  # the kind of cause, and the reason in words
        self._outlet, self._backlog_bytes, self._chunked = outlet, backlog_bytes, chunked
        self._reads_text, self._open = reads_text, True
        self._reader = GgaReader()

    @property
    def bad_sentences(self) -> int:
        return self._reader.bad_sentences

    @property
    def is_in_sentence(self) -> bool:
        return self._reader.is_waiting

    @property
    def is_behind(self) -> bool:
        return self._outlet.unsent_bytes > 0

    def send(self, data: bytes) -> None:
        """Sends without waiting. Drops a client that is too far behind."""
        if not (data and self._open):
            return
        if self._outlet.unsent_bytes > self._backlog_bytes:
            self._open, self.dropped = False, ("too_slow", "the stream is not taken as fast as it comes")
            self._outlet.close()
        else:
            self._outlet.write(format_chunk(data) if self._chunked else data)
            self.bytes_sent += len(data)

    def end(self) -> None:
        """Ends the stream after what has been sent."""
        if self._open:
            self._open = False
            if self._chunked:
                self._outlet.write(LAST_CHUNK)
            self._outlet.end()

    def tell(self, text: str) -> None:
        """Sends text as an RTCM message, since NTRIP cannot carry any once the stream has begun."""
        if self._reads_text:
            leaps = LeapSeconds()
            self.send(encode_text(0, leaps.from_unix(time.time()), leaps, text))

    def dismiss(self, kind: str, reason: str) -> None:
        if self._open:
            self.dropped = kind, reason
            self.tell(reason)
            self.end()

    def receive(self, data: bytes) -> bool:
        """Takes what the client sends after its request, and tells whether that held a position."""
        return self._take(self._reader.feed(data))

    def receive_pause(self) -> bool:
        """As `receive`, when nothing has come for a while."""
        return self._take(self._reader.pause())

    def _take(self, fix: Gga | None) -> bool:
        if fix and self._open:
            self.fix = fix
        return bool(fix) and self._open
