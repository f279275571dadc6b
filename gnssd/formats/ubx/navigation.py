"""RXM-SFRBX and the older RXM-SFRB: which navigation message they hold, and where its bits are."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import System, sat_name, sat_system, signal_name
from gnssd.core.time import GpsTime
from gnssd.formats.receiver.broadcast import CHANNELS
from gnssd.formats.subframes import beidou, galileo, glonass, gps
from gnssd.formats.subframes.news import News
from gnssd.formats.subframes.pages import Bits, LeapStatement
from gnssd.formats.ubx.measurements import unpack_header
from gnssd.formats.ubx.numbering import CHANNEL_OFFSET, SAT, SAT_BY_PRN, SIGNAL

_SFRBX_HEADER = struct.Struct("<5B3x")
_SFRB = struct.Struct("<xB10I")
# The signals that carry each message. Early firmware calls them all by the first.
_MESSAGES = {
    System.GPS: {"1C": "LNAV"},
    System.QZSS: {"1C": "LNAV", "1E": "LNAV"},
    System.GALILEO: {"1C": "INAV", "1B": "INAV", "7I": "INAV", "5I": "FNAV"},
    System.BEIDOU: {"2I": "D1", "7I": "D1", "6I": "D1"},
    System.GLONASS: {"1C": "FDMA", "2C": "FDMA"},
}
_WORDS = {"LNAV": 10, "INAV": 8, "FNAV": 8, "D1": 10, "FDMA": 4}


class Subframe(NamedTuple):
    sat: int
    message: str
    words: Sequence[int]
    channel: int = 0
    has_parity: bool = True


def read_sfrbx(payload: bytes) -> Subframe | None:
    """None for a message that gnssd has no use for, such as CNAV or SBAS."""
    gnss, sv, signal, channel, count = unpack_header(_SFRBX_HEADER, payload)
    if len(payload) != _SFRBX_HEADER.size + 4 * count:
        raise FormatError(f"{len(payload)} bytes are not the {count} words that it announces")
    words = struct.unpack_from(f"<{count}I", payload, _SFRBX_HEADER.size)
    sat = int(SAT[gnss, sv])
    message = _MESSAGES.get(System(sat_system(sat)), {}).get(signal_name(int(SIGNAL[gnss, signal])))
    if not sat or not message or count < _WORDS[message]:
        return None
    if message == "LNAV" and words[0] >> 24 == gps.PREAMBLE:  # CNAV, whose words are full
        return None
    return Subframe(sat, message, words[: _WORDS[message]], channel - CHANNEL_OFFSET)


def read_sfrb(payload: bytes) -> Subframe | None:
    prn, *words = unpack_header(_SFRB, payload)
    sat = int(SAT_BY_PRN[prn])
    return Subframe(sat, "LNAV", words, has_parity=False) if sat and sat_system(sat) == System.GPS else None


class NavigationDecoder:
    def __init__(self, leaps: LeapSeconds) -> None:
        self._news = News(leaps)
        # Each satellite has a collector of its own, made when it is first heard.
        self._lnav, self._inav, self._fnav = cache(gps.Lnav), cache(galileo.Inav), cache(galileo.Fnav)
        self._beidou = cache(beidou.collector)
        self._strings = cache(lambda sat: glonass.Strings(sat, leaps))

    def read(self, subframe: Subframe, now: GpsTime) -> list[Record]:
        try:
            return [record for item in self._decode(subframe, now) for record in self._news.of(item, now)]
        except FormatError as error:
            return [Notice("bad_subframe", f"navigation message of {sat_name(subframe.sat)}: {error}")]

    def _decode(self, subframe: Subframe, now: GpsTime) -> Sequence[Ephemeris | KlobucharSet | LeapStatement]:
        sat, message, words, channel, has_parity = subframe
        if message == "LNAV":
            return self._lnav(sat).add(
                gps.checked_subframe(words) if has_parity else gps.subframe(words), now
            )
        if message == "D1":
            return self._beidou(sat).add(beidou.checked_subframe(words), now)
        bits = Bits.joined(*(Bits(word, 32) for word in words))
        if message == "INAV":
            return self._inav(sat).add(bits.cut(0, 120), bits.cut(128, 120), now)
        if message == "FNAV":
            return self._fnav(sat).add(bits, now)
        if channel not in CHANNELS:
            raise FormatError(f"{channel} is not a frequency channel")
        # The last word holds the numbers of the superframe and the frame.
        return self._strings(sat).add(bits.cut(0, glonass.STRING_BITS), channel, words[3] & 0xFFFF00FF, now)
