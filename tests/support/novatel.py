"""Builds NovAtel's binary logs, in the field order of the message database of NovAtel's EDIE."""

import binascii
import struct

from tests.support.broadcast import ALPHA_BETA, R16, values
from tests.support.subframes import lnav_words
from tests.support.ubx import NOW

LOCKED = 0x1C04  # on code and phase, with the parity known


def sealed(log):
    return log + struct.pack("<I", binascii.crc32(log, 0xFFFFFFFF) ^ 0xFFFFFFFF)


def log(number, body, time=NOW, kind=0, time_status=180, receiver_status=0):
    stamp = time_status, time.week, round(1000 * time.week_s), receiver_status
    return sealed(b"\xaa\x44\x12" + struct.pack("<BHBxH3xBHII4x", 28, number, kind, len(body), *stamp) + body)


def channel(prn=5, system=0, signal=0, *, status=LOCKED, frequency=0, lock_s=900.0, code_m=21_000_000.125):
    status |= system << 16 | signal << 21
    return struct.pack("<HHd4xd4x3fI", prn, frequency, code_m, -110_355_000.25, -1250.5, 44, lock_s, status)


def ranges(time=NOW, *channels, **header):
    channels = channels or [channel()]
    return log(43, struct.pack("<I", len(channels)) + b"".join(channels), time, **header)


def rangecmp(time=NOW, prn=5, system=0, frequency=0, phase_cycles=110_355_000.25):
    adr = -round(256 * (phase_cycles % 2**23)) % 2**32
    bits = LOCKED | system << 16 | -320_128 % 2**28 << 32 | 2_688_000_016 << 60 | adr << 96
    bits |= prn << 136 | 900 * 32 << 144 | 24 << 165 | frequency << 170
    return log(140, struct.pack("<I", 1) + bits.to_bytes(24, "little"), time)


def subframe(number):
    return b"".join((word >> 6 & 0xFFFFFF).to_bytes(3) for word in lnav_words(number))


def rawephem(number=41, prn=5):
    return log(number, struct.pack("<I8x", prn) + b"".join(map(subframe, (1, 2, 3))), time_status=200)


def lnav(eph, number=7, prn=5, week=2280, iode3=21):
    orbit = values(eph, "delta_n m0 e omega cuc cus crc crs cic cis i0 idot omega0 omega_dot")
    body = struct.pack("<Id5I16d", prn, 0, 0, 21, iode3, week, week, eph.toe.week_s, eph.sqrt_a**2, *orbit)
    clock = 21, eph.toc.week_s, *values(eph, "tgd1_s af0 af1 af2"), 1, 0, 32.49
    return log(number, body + struct.pack("<I5dI2d", *clock) + bytes(4 * (number != 7)))


def galileo(eph, e1_health=0):
    head = struct.pack("<I4xB3x", 5, e1_health) if eph.message == "INAV" else struct.pack("<I4x", 5)
    head += struct.pack("<HBx2I", 21, 3, round(eph.toe.week_s), round(eph.toc.week_s))
    names = "m0 delta_n e sqrt_a i0 idot omega0 omega omega_dot cuc cus crc crs cic cis af0 af1 af2 tgd1_s"
    number, names = (1309, f"{names} tgd2_s") if eph.message == "INAV" else (1310, names)
    return log(number, head + b"".join(struct.pack("<d", value) for value in values(eph, names)))


def galileo_both(eph, fnav_af0):
    names = "sqrt_a delta_n m0 e omega cuc cus crc crs cic cis i0 idot omega0 omega_dot"
    body = struct.pack("<3I6xBx2I15d", 5, 1, 1, 3, 21, round(eph.toe.week_s), *values(eph, names))
    for af0 in fnav_af0, eph.af0:
        body += struct.pack("<I3d", round(eph.toc.week_s), af0, eph.af1, eph.af2)
    return log(1122, body + struct.pack("<2d", eph.tgd1_s, eph.tgd2_s))


def beidou(eph):
    own_s = round(eph.toe.week_s) - 14
    body = struct.pack("<2IdI2d2I", 36, 924, 5.7, 0, eph.tgd1_s, eph.tgd2_s, 21, own_s)
    names = "sqrt_a e omega delta_n m0 omega0 omega_dot i0 idot cuc cus crc crs cic cis"
    return log(
        1696, body + struct.pack("<3d2I15d", *values(eph, "af0 af1 af2"), 21, own_s, *values(eph, names))
    )


def glonass(prn=53, health=0):
    head = struct.pack("<2H2xHI8x2I", prn, R16.channel + 7, 2280, round(1000 * R16.toe.week_s), 59, health)
    state = *R16.position_m, *R16.velocity_m_s, *R16.acceleration_m_s2, -R16.clock_s, R16.l2_delay_s
    return log(723, head + struct.pack("<12dI8xI4x", *state, R16.clock_rate, 53_070, 2))


def ionutc(present_s=18, week=2185, weekday=7, later_s=18, coefficients=ALPHA_BETA):
    return log(8, struct.pack("<8d24x2I2i4x", *coefficients, week, weekday, present_s, later_s))


def version():
    texts = b"FFNRNNCBN", b"BMGW1234", b"OEM729-2.01", b"OM7MR0810RN0000"
    return log(37, struct.pack("<2I16s16s16s16s40x", 1, 1, *texts), time_status=20)
