"""Builds SBF blocks."""

import binascii
import struct

from tests.support.broadcast import ALPHA_BETA, R16, semicircles
from tests.support.ubx import NOW, split_frames


def sealed(block):
    """From the block's id on."""
    return b"$@" + struct.pack("<H", binascii.crc_hqx(block, 0)) + block


def block(number, body, time=NOW):
    stamp = (round(1000 * time.week_s), time.week) if time else (2**32 - 1, 2**16 - 1)
    body += bytes(-(14 + len(body)) % 4)
    return sealed(struct.pack("<HHIH", number | 1 << 13, 14 + len(body), *stamp) + body)


def type1(
    *followers, svid=5, kind=0, code_mm=21_000_000_123, doppler=-12_505_000, carrier=-1500, lock_s=900, info=0
):
    code, phase = divmod(code_mm, 2**32), divmod(carrier, 2**16)[::-1]
    fields = 1, kind, svid, *code, doppler, *phase, 140, lock_s, info, len(followers)
    return struct.pack("<4BIiHbBHBB", *fields) + b"".join(followers)


def type2(kind=2, code_mm=-2500, doppler=-300, carrier=70_000, lock_s=254, info=0):
    high = (doppler >> 16) % 32 << 3 | (code_mm >> 16) % 8
    lows = (value % 2**16 for value in (code_mm, carrier, doppler))
    return struct.pack("<4BbB3H", kind, lock_s, 100, high, carrier >> 16, info, *lows)


def meas_epoch(time=NOW, *satellites, flags=0, sizes=(20, 12)):
    satellites = satellites or [type1(type2())]
    return block(4027, struct.pack("<4B2x", len(satellites), *sizes, flags) + b"".join(satellites), time)


def _clock_and_orbit(eph, lag_s, week):
    return struct.pack(
        "<I5fdfdfdIfdfdfdffHH",
        round(eph.toc.week_s) - lag_s,
        *semicircles(eph, "af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a"),
        round(eph.toe.week_s) - lag_s,
        *semicircles(eph, "cic omega0 cis i0 crc omega omega_dot idot"),
        *(week, week),
    )


def lnav(eph, number=5891, svid=5, week=232, iode3=21, time=NOW):
    head = struct.pack("<BxH4BH3Bxf", svid, week, 0, 3, 0, 0, 21, 21, iode3, 0, eph.tgd1_s)
    return block(number, head + _clock_and_orbit(eph, 0, week), time)


def beidou(eph):
    head = struct.pack("<BxH4B2x2f", 176, 924, 3, 0, 21, 21, eph.tgd1_s, eph.tgd2_s)
    return block(4081, head + _clock_and_orbit(eph, 14, 924))


def galileo(eph, source=2, flags=0x011):
    orbit = semicircles(eph, "sqrt_a m0 e i0 omega omega0 omega_dot idot delta_n cuc cus crc crs cic cis")
    times = round(eph.toe.week_s), round(eph.toc.week_s), eph.af2, eph.af1, eph.af0, 2280, 2280
    rest = (255, 3, eph.tgd1_s, eph.tgd2_s) if source == 2 else (3, 255, eph.tgd1_s, -2e10)
    return block(4002, struct.pack("<BB6d9f2I2fd4HxBBx2f", 75, source, *orbit, *times, 21, flags, *rest))


def glonass(svid=53, channel=R16.channel, health=0):
    state_km = [value / 1000 for value in (*R16.position_m, *R16.velocity_m_s, *R16.acceleration_m_s2)]
    rest = R16.clock_rate, -R16.clock_s, R16.l2_delay_s, round(R16.toe.week_s), 232, 2, health, 885
    return block(4004, struct.pack("<BB3d9fIH2xBBH", svid, channel + 8, *state_km, *rest))


def ionosphere(number=5893, coefficients=ALPHA_BETA):
    return block(number, struct.pack("<Bx8f", 5, *coefficients))


def utc(present_s=18, week=137, weekday=7, later_s=18, number=5894):
    return block(number, struct.pack("<BxfdIBbBBb", 5, 0, 0, 0, 0, present_s, week, weekday, later_s))


def setup(height_m=0.125, product=b"PolaRx5TR"):
    texts = b"BRUX", b"13101M010", b"Unknown", b"RO\nB\xe9", b"3057609", b"GRB0051", b"5.5.0", b"00464"
    body = struct.pack(
        "<2x60s20s20s40s20s20s20s20s20s3f", *texts, b"JAVRINGANT_DM   SCIS", height_m, 0.001, 0
    )
    return block(5902, body + (struct.pack("<60x40s32x3s21x", product, b"BEL") if product else b""), None)


def pages(number, svid, frames, passed=1):
    """The pages of RXM-SFRBX frames, as Septentrio packs them."""
    blocks = []
    for _, payload in split_frames(b"".join(frames)):
        words = struct.unpack_from(f"<{payload[4]}I", payload, 8)
        bits = "".join(format(word, "030b" if number == 4047 else "032b") for word in words)
        bits = {4023: bits[:114] + bits[128:248], 4026: bits[:85]}.get(number, bits)
        words = [int(bits[n : n + 32].ljust(32, "0"), 2) for n in range(0, len(bits), 32)]
        body = struct.pack(f"<BB2xBx{len(words)}I", svid, passed, payload[3] + 1, *words)
        blocks.append(block(number, body))
    return b"".join(blocks)
