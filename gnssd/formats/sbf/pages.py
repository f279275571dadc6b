"""The blocks that pass on the satellites' navigation pages undecoded."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import cache

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.formats.receiver.broadcast import CHANNELS
from gnssd.formats.receiver.fields import Fields
from gnssd.formats.receiver.reader import Broadcast
from gnssd.formats.sbf.numbering import CHANNEL_OFFSET, SAT
from gnssd.formats.subframes import beidou, galileo, glonass, gps
from gnssd.formats.subframes.pages import Bits

_FNAV = 4022
# By block number: the system, and the 32-bit words of a page.
_BLOCKS = {
    4017: (System.GPS, 10),
    _FNAV: (System.GALILEO, 8),
    4023: (System.GALILEO, 8),
    4026: (System.GLONASS, 3),
    4047: (System.BEIDOU, 10),
    4066: (System.QZSS, 10),
}
PAGE_BLOCKS = {
    number: Fields(f"svid,passed:B :2x channel:B :x page:{4 * words}s")
    for number, (_, words) in _BLOCKS.items()
}


class PageDecoder:
    def __init__(self, leaps: LeapSeconds) -> None:
        self._lnav, self._inav, self._fnav = cache(gps.Lnav), cache(galileo.Inav), cache(galileo.Fnav)
        self._beidou = cache(beidou.collector)
        self._strings = cache(lambda sat: glonass.Strings(sat, leaps))

    def read(self, number: int, body: bytes, now: GpsTime) -> Sequence[Broadcast]:
        values, (system, count) = PAGE_BLOCKS[number].read(body), _BLOCKS[number]
        sat = int(SAT[values["svid"]])
        # The receiver also sends the pages that fail its check, as those of any low satellite do.
        if not values["passed"] or not sat or sat_system(sat) != system:
            return []
        words = struct.unpack(f"<{count}I", values["page"])
        if system in (System.GPS, System.QZSS):
            return self._lnav(sat).add(gps.subframe([word >> 6 for word in words]), now)
        bits = Bits.joined(*(Bits(word, 32) for word in words))
        if system is System.BEIDOU:
            page = beidou.checked_subframe([bits.at(30 * n, 30) for n in range(10)])
            return self._beidou(sat).add(page, now)
        if number == _FNAV:
            return self._fnav(sat).add(bits, now)
        if system is System.GALILEO:
            return self._inav(sat).add(bits.cut(0, 114), bits.cut(114, 120), now)
        if (channel := values["channel"] - CHANNEL_OFFSET) not in CHANNELS:
            raise FormatError(f"{channel} is not a frequency channel")
        return self._strings(sat).add(bits.cut(0, glonass.STRING_BITS), channel, None, now)
