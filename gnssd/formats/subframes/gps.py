"""Decodes the LNAV message of GPS and QZSS (IS-GPS-200, 20.3.3 and 20.3.5; IS-QZSS-PNT, 4.1.2)."""

from __future__ import annotations

from collections.abc import Sequence

from gnssd.core.ephemeris import KeplerEphemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.signals import System, sat_system
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.bits import Field
from gnssd.formats.rtcm.ephemeris_fields import KEPLER_MESSAGES
from gnssd.formats.subframes.pages import (
    LEAP_FIELDS,
    Bits,
    Issue,
    LeapStatement,
    dated_ephemeris,
    klobuchar_set,
    layout,
)

PREAMBLE = 0x8B
_KINDS = {System.GPS: KEPLER_MESSAGES[1019], System.QZSS: KEPLER_MESSAGES[1044]}
_EPHEMERIS = layout(
    """
    24 sent_s 7 week l2_codes accuracy_index health iodc_high l2p_flag 87 tgd1_s iodc_low toc_s af2 af1 af0 2
    48 iode crs delta_n m0 cuc e cus sqrt_a toe_s fit_flag 7
    48 cic omega0 cis i0 crc omega omega_dot 8 idot 2
    """,
    *KEPLER_MESSAGES[1019].layout,
    Field("sent_s", 17, "uint", 6),
    Field("iodc_high", 2, "uint", 256),
    Field("iodc_low", 8),
)
_ISSUE_AT = {1: 168, 2: 48, 3: 216}
_IONOSPHERE_PAGE = 56  # QZSS also has page 61, whose set fits Japan alone
_LEAP = layout("192 present_s week weekday later_s", *LEAP_FIELDS)

# The data bits behind each of the six parity bits.
_PARITY_MASKS = 0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27
# What the last two bits of the word before add to the parity: as sent, and as u-blox passes words on,
# with the parity turned over along with the data.
_PARITY_CARRIES = (0, 0b010110, 0b101001, 0b111111), (0, 0b101001, 0b101001, 0)


def checked_subframe(words: Sequence[int]) -> Bits:
    """The 240 data bits of ten 30-bit words, whose data the receiver has put the right way up."""
    carried = [_parity(word >> 6) ^ word & 0x3F for word in words]
    endings = [0, *(word & 0b11 for word in words[:-1])]  # a subframe always ends in two zeros
    if not any(carried == [carries[ending] for ending in endings] for carries in _PARITY_CARRIES):
        raise FormatError("a word fails its parity")
    return subframe([word >> 6 for word in words])


def _parity(data: int) -> int:
    return sum((data & mask).bit_count() % 2 << 5 - n for n, mask in enumerate(_PARITY_MASKS))


def subframe(words: Sequence[int]) -> Bits:
    """Joins ten words, without their parity, into a subframe."""
    return Bits.joined(*(Bits(word & 0xFFFFFF, 24) for word in words))


class Lnav:
    def __init__(self, sat: int) -> None:
        self._sat, self._system = sat, System(sat_system(sat))
        self._issue = Issue(_ISSUE_AT)

    def add(self, page: Bits, now: GpsTime) -> list[KeplerEphemeris | KlobucharSet | LeapStatement]:
        number = page.at(43, 3)
        if page.at(0, 8) != PREAMBLE or not 1 <= number <= 5:
            raise FormatError("the subframe has no preamble or no number")
        if number > 3:
            if page.at(50, 6) != _IONOSPHERE_PAGE:
                return []
            return [klobuchar_set(self._system, page.cut(56, 64), now), LeapStatement.of(page.read(_LEAP))]
        if not (pages := self._issue.add(number, page, page.at(_ISSUE_AT[number], 8), now)):
            return []
        values = Bits.joined(*pages).read(_EPHEMERIS)
        values["iodc"] = values["iodc_high"] + values["iodc_low"]
        return [dated_ephemeris(_KINDS[self._system], self._sat, values, now)]
