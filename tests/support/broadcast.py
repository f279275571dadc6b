"""Navigation data for the makers' decoded messages: what the satellites of `subframes` send."""

import math

from gnssd.core.ephemeris import Ephemeris
from tests.support.rtcm import only
from tests.support.subframes import beidou, fnav, glonass, inav, lnav
from tests.support.ubx import QZSS, decode, rawx

ALPHA_BETA = 17 * 2**-30, 2 * 2**-27, -2 * 2**-24, -2 * 2**-24, 52 * 2**11, 4 * 2**14, -3 * 2**16, -3 * 2**16
G05, J02, E05_INAV, E05_FNAV, C36, R16 = (
    only(Ephemeris, decode(rawx(), *frames))[0]
    for frames in (lnav(), lnav(QZSS, 2), inav(), fnav(), beidou(36), glonass())
)


def values(ephemeris, names, angle_unit=1):
    angles = "m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "idot"
    return [getattr(ephemeris, name) / (angle_unit if name in angles else 1) for name in names.split()]


def semicircles(ephemeris, names):
    return values(ephemeris, names, math.pi)
