"""Who reads the frames of each maker."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.framing import Framing
from gnssd.formats.stream.framings import NOVATEL, SBF, UBX


class FrameReader(Protocol):
    """One is made for a stream when the first frame of its format comes."""

    @property
    def time(self) -> GpsTime | None:
        """The latest that the receiver has stated with its week, in any message. It dates RTCM too."""

    @property
    def gps_minus_utc_s(self) -> int | None:
        """The leap seconds now in force, once the receiver has them from a satellite."""

    def read(self, frame: bytes) -> list[Record]:
        """A frame of any message, from its sync bytes to its good checksum. May raise FormatError."""

    def flush(self) -> list[Record]:
        """What is held back: at the end of a file, on a disconnection or after a silence."""


def _ubx(leaps: LeapSeconds, channels: GlonassChannels) -> FrameReader:
    from gnssd.formats.ubx.reader import UbxReader

    return UbxReader(leaps, channels)


def _sbf(leaps: LeapSeconds, channels: GlonassChannels) -> FrameReader:
    from gnssd.formats.sbf.reader import SbfReader

    return SbfReader(leaps, channels)


def _novatel(leaps: LeapSeconds, channels: GlonassChannels) -> FrameReader:
    from gnssd.formats.novatel.reader import NovatelReader

    return NovatelReader(leaps, channels)


# Most streams are RTCM alone, so a maker's code is loaded with its first frame.
READERS: dict[Framing, Callable[[LeapSeconds, GlonassChannels], FrameReader]] = {
    UBX: _ubx,
    SBF: _sbf,
    NOVATEL: _novatel,
}
