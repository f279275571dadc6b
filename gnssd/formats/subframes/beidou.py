"""Decodes BeiDou's D1 message, and the D2 of its geostationary satellites (BDS-SIS-ICD-B1I, 5.2 and 5.3).

Neither has an issue number on every page, so an ephemeris is taken only from one unbroken broadcast.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnssd.core.ephemeris import KeplerEphemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.signals import System, is_geostationary
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import Layout
from gnssd.formats.rtcm.ephemeris_fields import KEPLER_MESSAGES
from gnssd.formats.subframes.pages import Bits, Issue, dated_ephemeris, klobuchar_set, layout

_KIND = KEPLER_MESSAGES[1042]
_PREAMBLE = 0b11100010010
_BCH_POLYNOMIAL = 0b10011  # x^4 + x + 1, of the ICD's BCH(15,11,1) code
_HEADER_BITS = 38  # the preamble, the subframe's number and the second of the week

# Fields run on from one page to the next, so these are layouts of the pages' contents, joined.
_D1_CONTENT_BITS = {1: 186, 2: 186, 3: 185}
_D1 = layout(
    """
    health iodc accuracy_index week toc_s tgd1_s tgd2_s 64 af2 af0 af1 iode
    delta_n cuc m0 e cus crc crs sqrt_a toe_s
    i0 cic omega_dot cis idot omega0 omega
    """,
    *_KIND.layout,
)
_D1_KLOBUCHAR_AT = 98
_D2_CONTENT_BITS = {1: 60, 3: 66, 4: 64, 5: 64, 6: 64, 7: 64, 8: 66, 9: 64, 10: 19}
_D2 = layout(
    """
    health iodc accuracy_index week toc_s tgd1_s tgd2_s
    38 af0 af1 af2 iode delta_n cuc m0 cus e sqrt_a cic cis toe_s i0 crc crs omega_dot omega0 omega idot
    """,
    *_KIND.layout,
)
_D2_KLOBUCHAR_PAGE = 2
_D1_SUBFRAME_S, _D2_FRAME_S = 6, 3


def checked_subframe(words: Sequence[int]) -> Bits:
    """The 224 data bits of ten 30-bit words, which the receiver has de-interleaved."""
    first, *others = words
    blocks = [first & 0x7FFF]
    for word in others:
        blocks += (word >> 19 & 0x7FF) << 4 | word >> 4 & 0xF, (word >> 8 & 0x7FF) << 4 | word & 0xF
    if any(map(_bch_remainder, blocks)):
        raise FormatError("a word fails its parity")
    page = Bits.joined(Bits(first, 30).cut(0, 26), *(Bits(word, 30).cut(0, 22) for word in others))
    if page.at(0, 11) != _PREAMBLE:
        raise FormatError("the subframe has no preamble")
    return page


def _bch_remainder(block: int) -> int:
    while (excess := block.bit_length() - _BCH_POLYNOMIAL.bit_length()) >= 0:
        block ^= _BCH_POLYNOMIAL << excess
    return block


class D1:
    def __init__(self, sat: int) -> None:
        self._sat = sat
        self._issue = Issue(_D1_CONTENT_BITS)

    def add(self, page: Bits, now: GpsTime) -> list[KeplerEphemeris | KlobucharSet]:
        number = page.at(15, 3)
        if number not in _D1_CONTENT_BITS:
            return []
        start_s = page.at(18, 20) - _D1_SUBFRAME_S * (number - 1)
        pages = self._issue.add(number, page.cut(_HEADER_BITS, _D1_CONTENT_BITS[number]), start_s, now)
        sets = [klobuchar_set(System.BEIDOU, page.cut(_D1_KLOBUCHAR_AT, 64), now)] if number == 1 else []
        return [*sets, *_ephemerides(self._sat, pages, _D1, start_s, now)]


class D2:
    def __init__(self, sat: int) -> None:
        self._sat = sat
        self._issue = Issue(_D2_CONTENT_BITS)

    def add(self, page: Bits, now: GpsTime) -> Sequence[KeplerEphemeris | KlobucharSet]:
        if page.at(15, 3) != 1:
            return []
        number, content_at = page.at(_HEADER_BITS, 4), _HEADER_BITS + 4
        if number == _D2_KLOBUCHAR_PAGE:
            return [klobuchar_set(System.BEIDOU, page.cut(content_at, 64), now)]
        start_s = page.at(18, 20) - _D2_FRAME_S * (number - 1)
        pages = self._issue.add(number, page.cut(content_at, _D2_CONTENT_BITS.get(number, 0)), start_s, now)
        return _ephemerides(self._sat, pages, _D2, start_s, now)


def collector(sat: int) -> D1 | D2:
    """A collector for the message that this satellite sends."""
    return D2(sat) if is_geostationary(np.array(sat)) else D1(sat)


def _ephemerides(
    sat: int, pages: list[Bits] | None, fields: Layout, start_s: int, now: GpsTime
) -> list[KeplerEphemeris]:
    if not pages:
        return []
    values = Bits.joined(*pages).read(fields) | {"sent_s": start_s}
    # The two are always equal, unless the issue changed within the broadcast.
    return [dated_ephemeris(_KIND, sat, values, now)] if values["toe_s"] == values["toc_s"] else []
