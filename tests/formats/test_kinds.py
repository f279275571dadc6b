import gzip
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.formats.kinds import _PACKED, Kind, kind_of
from gnssd.formats.raw import MAGIC
from tests.support.rinex_text import as_bytes, header, labelled

# The example of message 1005 in the RTCM 3 standard.
RTCM = bytes.fromhex("D300133ED7D30202980EDEEF34B4BD62AC0941986F33360B98")
UBX_POLL = bytes.fromhex("B5620A0400000E34")
BLQ_ROW = "  .00641" * 11

TEXTS = [
    (Kind.RINEX_OBSERVATION, header(2.11, "OBSERVATION DATA")),
    (Kind.RINEX_OBSERVATION, labelled(("3.0                 COMPACT RINEX FORMAT", "CRINEX VERS   / TYPE"))),
    (Kind.RINEX_NAVIGATION, header(4.02, "N: GNSS NAV DATA")),
    (Kind.RINEX_NAVIGATION, header(2.01, "GLONASS NAV DATA")),
    (Kind.CLOCK, header(3.0, "CLOCK DATA")),
    (Kind.CLOCK, [f"{'3.04':<21}{'C':<21}{'M':<23}RINEX VERSION / TYPE"]),
    (Kind.SP3, ["#dP2021  3  4  0  0  0.00000000      96 ORBIT IGS14 FIT  ABC", "## 2147"]),
    (Kind.ANTEX, labelled(("     1.4            M", "ANTEX VERSION / SYST"))),
    (Kind.IONEX, labelled(("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"))),
    (Kind.BIAS_SINEX, ["%=BIA 1.00 ABC"]),
    (Kind.SINEX, ["%=SNX 2.02 ABC"]),
    (Kind.CGGTTS, ["CGGTTS     GENERIC DATA FORMAT VERSION = 2E"]),
    (Kind.CGGTTS, ["GGTTS GPS DATA FORMAT VERSION = 01"]),
    (Kind.DCB, ["A TITLE", "-----", "", "DIFFERENTIAL (P1-C1) CODE BIASES FOR SATELLITES AND RECEIVERS:"]),
    (Kind.ERP, ["version 2", "A TITLE", "  MJD  Xpole  Ypole"]),
    (Kind.OCEAN_LOADING, ["$$ Ocean loading displacement"]),
    (Kind.OCEAN_LOADING, ["$$", "  TEST", "$$ a comment", BLQ_ROW]),
]


@pytest.mark.parametrize(("kind", "lines"), TEXTS)
def test_text_kinds_are_told_however_they_are_saved(kind, lines):
    data = as_bytes(lines)
    windows = data.decode().replace("\n", "\r\n").encode("utf-16")
    assert {kind_of(form) for form in (data, data.lower(), b"\n" + data, windows)} == {kind}


@pytest.mark.parametrize(
    "before", [b"", b"ICY 200 OK\r\n", b"$GPGGA,,*56\r\n" * 9000, b"\xd3\x03\xff"], ids=len
)
@pytest.mark.parametrize("frame", [RTCM, UBX_POLL])
def test_one_good_frame_makes_a_stream(before, frame):
    assert kind_of(before + frame) is Kind.STREAM


def test_compressed_reply_of_a_caster_is_a_stream():
    body = gzip.compress(RTCM * 50)
    reply = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Encoding: gzip\r\n\r\n"
    assert RTCM not in body
    assert kind_of(reply + b"%x\r\n%b\r\n" % (len(body), body)) is Kind.STREAM


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"SOURCETABLE 200 OK\r\n", "source table"),
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "unknown kind"),
        (b"$GNGGA,,*48\r\n", "NMEA"),
        (as_bytes(header(3.05, "METEOROLOGICAL DATA")), "meteorological"),
        (RTCM[:-1] + b"\0" + UBX_POLL[:-1] + b"\0", "unknown kind"),
        (b"$@\0\1\0\0\x10\0" + bytes(8) + b"\xaa\x44\x12\x1c" + bytes(40), "unknown kind"),
        (random.Random(1).randbytes(2**20), "unknown kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused_with_the_cause(data, cause):
    with pytest.raises(FormatError, match=cause):
        kind_of(data)


@given(st.binary(max_size=300).filter(lambda junk: not junk.startswith((MAGIC, *_PACKED))))
def test_any_bytes_before_a_frame_leave_it_a_stream(junk):
    assert kind_of(junk + RTCM) is Kind.STREAM
