"""Broadcast group delays: TGD (IS-GPS-200, 20.3.3.3.3.2), Galileo's BGD, and BeiDou's TGD1 and TGD2."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gnssd.core.arrays import Bools, Floats
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.signals import (
    BAND_HZ,
    BAND_LIMIT,
    BEIDOU_RENUMBERED,
    LAST_BEIDOU_2,
    System,
    sat_number,
    sat_system,
)

# The bands whose ionosphere-free combination a precise clock refers to, by the IGS's convention.
PRECISE_BANDS = {System.GPS: [1, 2], System.GALILEO: [1, 5], System.BEIDOU: [2, 6], System.QZSS: [1, 2]}
_BEIDOU_STEP_S = 1e-10  # of its group delays


@lru_cache(maxsize=1024)
def group_delays_m(ephemeris: Ephemeris) -> tuple[Floats, Bools]:
    """By band: the code's delay against the ephemeris's clock, and whether the message states it.

    A band that is not stated gets the best guess, which may be off by metres.
    """
    delay_s, stated = np.zeros(BAND_LIMIT), np.zeros(BAND_LIMIT, bool)
    if isinstance(ephemeris, GlonassEphemeris):
        return delay_s, stated  # its L2 delay is small beside the receivers' channel biases

    system = sat_system(ephemeris.sat)
    tgd1_s, tgd2_s = ephemeris.tgd1_s, ephemeris.tgd2_s
    gamma = np.nan_to_num((BAND_HZ[system, 1] / BAND_HZ[system]) ** 2)
    if system == System.BEIDOU:
        delay_s[[1, 2]] = tgd1_s
        stated[[2, 6]] = True
        if _sends_b2i(ephemeris):  # BeiDou-3 sends another signal there
            delay_s[7], stated[7] = tgd2_s, True
    elif ephemeris.message == "INAV":  # its clock is that of E1 with E5b
        delay_s = tgd2_s + (gamma - 1) * tgd1_s
        delay_s[7] = gamma[7] * tgd2_s
        stated[[1, 5, 7]] = True
    else:
        delay_s = gamma * tgd1_s
        stated[[1, 5 if system == System.GALILEO else 2]] = True
    return LIGHT_M_S * delay_s, stated


def _sends_b2i(ephemeris: KeplerEphemeris) -> bool:
    """Whether it is of BeiDou-2. For B2I's delay BeiDou-3 repeats B1I's, and some files put zero."""
    is_own = min(abs(ephemeris.tgd2_s - ephemeris.tgd1_s), abs(ephemeris.tgd2_s)) > _BEIDOU_STEP_S / 2
    return sat_number(ephemeris.sat) <= LAST_BEIDOU_2 and (is_own or ephemeris.toe < BEIDOU_RENUMBERED)


def against_precise_clock(delay_m: Floats, system: System) -> Floats:
    """Rows of broadcast delays, referred to the precise clock instead of the broadcast one."""
    if system not in PRECISE_BANDS:
        return delay_m
    first, second = bands = PRECISE_BANDS[system]
    gamma = (BAND_HZ[system, first] / BAND_HZ[system, second]) ** 2
    return np.asarray(delay_m - (delay_m[:, bands] @ [gamma, -1] / (gamma - 1))[:, None])
