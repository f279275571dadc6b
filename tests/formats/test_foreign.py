"""Made-up frames of formats that gnssd does not read, laid out as their decoders in other programs expect."""

import binascii
import random

import pytest

from gnssd.core.errors import FormatError
from gnssd.formats.kinds import Kind, UnknownKindError, kind_of
from gnssd.formats.stream.foreign import foreign_format
from tests.support.rinex_text import as_bytes, header
from tests.support.subframes import _LNAV_PARITY

GGA = b"$GNGGA,,,,,,0,00,,,,,,,*78\r\n"
BODY = bytes(range(20))
BLQ_ROW = "  .00641" * 11


def trimble(kind):
    inner = bytes([0, kind, len(BODY)]) + BODY
    return b"\x02" + inner + bytes([sum(inner) % 256, 3])


def sbp():
    inner = b"\x4a\x00\x01\x02\x14" + BODY
    return b"\x55" + inner + binascii.crc_hqx(inner, 0).to_bytes(2, "little")


def rtcm2():
    """Headers of message 1, each word with the parity of GPS."""
    bits = [0, 0]
    for count in range(60):
        for word in 0x660400 + count, count << 11:
            data, ending = [word >> 23 - n & 1 for n in range(24)], bits[-2:]
            bits += [bit ^ ending[1] for bit in data]
            bits += [(ending[last - 29] + sum(data[n - 1] for n in used)) % 2 for last, used in _LNAV_PARITY]
    return bytes(0x40 + sum(bits[at + n] << n for n in range(6)) for at in range(2, len(bits), 6))


FRAMES = {
    "NovAtel's ASCII logs.*RANGECMPB": b"#RANGEA,COM1,0,50.0,FINESTEERING,2200,1.000,0,0,1;0*00000000\r\n",
    "Unicore's ASCII": b"#OBSVMA,90,GPS,FINE,2200,1000,0,0,18,1;0*00000000\r\n",
    "Unicore's binary": b"\xaa\x44\xb5" + BODY,
    "GREIS.*convbin": b"~~005\x00\x01\x02\x03\x04\n",
    "RT17": trimble(0x57),
    "CMR": trimble(0x93),
    "Hemisphere": b"$BIN" + BODY + b"\r\n",
    "SkyTraq": b"\xa0\xa1\x00\x02\xdc\x01\xdd\r\n",
    "SBP": sbp(),
    "BINEX": b"\xe2\x7f\x14" + BODY + b"\x00",
    "Leica": b"\x9c\xae" + BODY,
    "L6.*corrections": b"\x1a\xcf\xfc\x1d" + bytes(246),
    "SPARTN": b"\x73" + (20 << 7 | 2 << 4).to_bytes(3) + bytes(4) + BODY + bytes(3),
    "RTCM 2": rtcm2(),
    "u-blox.*RXM-RAWX": b"$GNTXT,01,01,02,u-blox AG*4E\r\n",
}


@pytest.mark.parametrize("before", [b"", GGA])
@pytest.mark.parametrize("name", FRAMES)
def test_a_format_that_is_not_read_is_named(name, before):
    with pytest.raises(FormatError, match=name):
        kind_of(before + FRAMES[name] * 5)


@pytest.mark.parametrize("size", [100, 5_000, 200_000])
def test_noise_has_no_format(size):
    assert not any(foreign_format(random.Random(seed).randbytes(size)) for seed in range(5))


@pytest.mark.parametrize("file_type", ["I: IRNSS", "S: SBAS", "M: MIXED NAV DATA"])
def test_any_navigation_file_is_one(file_type):
    assert kind_of(as_bytes(header(3.03, file_type))) is Kind.RINEX_NAVIGATION


def test_six_rows_under_a_name_are_blq_and_more_are_a_table():
    assert kind_of(as_bytes(["  TEST", *[BLQ_ROW] * 6])) is Kind.OCEAN_LOADING
    with pytest.raises(UnknownKindError):
        kind_of(as_bytes(["  TEST", *[BLQ_ROW] * 7]))
