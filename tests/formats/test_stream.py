"""Several formats on one port."""

import struct
from dataclasses import replace

import anycrc
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System
from gnssd.formats.framing import Scanner
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.framer import frame
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.formats.stream.early import EarlyEpochs
from gnssd.formats.stream.framings import FRAMINGS
from tests.support import ubx
from tests.support.simulated import simulated
from tests.support.ubx import NOW, decode

NMEA = b"$GNGLL,3426.40,N,13224.88,E,114440.00,A,A*7E\r\n"
UBX_CODE_M, RTCM_CODE_M = 2e7, 2.1e7


def sbf(number, body):
    rest = struct.pack("<HH", number, len(body) + 8) + body
    return b"$@" + struct.pack("<H", anycrc.Model("CRC16-XMODEM").calc(rest)) + rest


def novatel(number, body):
    head = b"\xaa\x44\x12\x1c" + struct.pack("<H2xH18x", number, len(body)) + body
    crc = anycrc.CRC(width=32, poly=0x04C11DB7, init=0, refin=True, refout=True, xorout=0)
    return head + struct.pack("<I", crc.calc(head))


FRAMES = {
    4095: frame(b"\xff\xf0text"),
    "UBX-0A-09": ubx.frame(b"\x0a\x09", bytes(60)),
    "SBF-4014": sbf(4014 | 1 << 13, bytes(24)),
    "NOVATEL-42": novatel(42, bytes(72)),
}


def rawx(second, sats=3, code_m=UBX_CODE_M, **options):
    rows = (ubx.row(sv=sv, code=code_m, phase=code_m / 0.19029367) for sv in range(1, sats + 1))
    return ubx.rawx(NOW + second, *rows, **options)


def msm(seconds, sats=3):
    encoder = MsmEncoder()
    return [encoder.encode(epochs_of(decode(rawx(second, sats, RTCM_CODE_M)))[0]) for second in seconds]


def epochs_of(records):
    return [record for record in records if isinstance(record, Epoch)]


def sources(records):
    return [(epoch.time - NOW, "rtcm" if epoch.code_m[0] > 2.05e7 else "ubx") for epoch in epochs_of(records)]


def kinds(records):
    return [record.kind for record in records if isinstance(record, Notice)]


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


FALSE_STARTS = [
    b"\xd3\x03",
    b"\xb5\x62\x02\x15\x00\x10",
    b"$@\x00\x00\x00\x00\x00\x10",
    b"\xaa\x44\x12\x1c",
    b"$",
]
JUNK = st.binary(max_size=20) | st.sampled_from([NMEA, *FALSE_STARTS])


@given(st.lists(st.tuples(JUNK, st.sampled_from(list(FRAMES))), max_size=12), st.integers(1, 200))
def test_every_frame_is_found_among_junk_at_any_split(parts, size):
    scanner = Scanner(*FRAMINGS)
    data = b"".join(junk + FRAMES[message] for junk, message in parts)
    found = [each for piece in pieces(data, size) for each in scanner.feed(piece)] + scanner.flush()
    assert [(each.message, each.data) for each in found] == [(m, FRAMES[m]) for _, m in parts]
    assert scanner.counts.junk_bytes == sum(len(junk) for junk, _ in parts)


@pytest.mark.parametrize("message", FRAMES)
def test_a_damaged_frame_is_counted_and_costs_no_other(message):
    good, scanner = FRAMES[message], Scanner(*FRAMINGS)
    scanner.feed(good + good[:-1] + bytes([good[-1] ^ 1]) + good)
    assert (scanner.counts.frames, scanner.counts.crc_failures) == ({message: 2}, 1)


def test_rtcm_that_a_receiver_echoes_within_its_own_frame_is_not_read():
    found = Scanner(*FRAMINGS).feed(sbf(5919, FRAMES[4095]))
    assert [each.message for each in found] == ["SBF-5919"]


@pytest.mark.parametrize("rtcm_first", [False, True])
@pytest.mark.parametrize(("rtcm_sats", "richer"), [(2, "ubx"), (3, "ubx"), (4, "rtcm")])
def test_each_epoch_comes_once_from_the_richer_format(rtcm_first, rtcm_sats, richer):
    pairs = zip(map(rawx, range(30)), msm(range(30), rtcm_sats), strict=True)
    records = decode(b"".join(b + a if rtcm_first else a + b for a, b in pairs))
    assert sources(records) == [(second, richer) for second in range(30)]
    assert kinds(records) == []


def test_the_other_format_stands_in_without_a_gap_and_with_a_slip():
    records = decode(*(rawx(second) * (second < 10) + m for second, m in enumerate(msm(range(20)))))
    assert sources(records) == [(second, "ubx" if second < 10 else "rtcm") for second in range(20)]
    assert np.all(epochs_of(records)[10].lli & LLI_LOST_LOCK)
    assert kinds(records) == ["format_changed"]


def test_a_richer_format_that_begins_later_takes_over():
    records = decode(*(rawx(second, 6) * (second >= 10) + m for second, m in enumerate(msm(range(40)))))
    times, names = zip(*sources(records), strict=True)
    assert times == tuple(range(40))
    assert (names[20], names[-1]) == ("rtcm", "ubx")


def test_an_epoch_before_the_richer_formats_first_is_kept():
    records = decode(*(m + rawx(second) * (second > 0) for second, m in enumerate(msm(range(6)))))
    assert sources(records) == [(second, "ubx" if second else "rtcm") for second in range(6)]


def test_the_makers_week_dates_the_rtcm_beside_it():
    stream = msm(range(4))
    assert not epochs_of(decode(*stream))
    time_gps = ubx.frame(
        b"\x01\x20", struct.pack("<IihbBI", round(NOW.week_s * 1000), 0, NOW.week, 18, 7, 20)
    )
    assert sources(decode(*stream[:2], time_gps, *stream[2:])) == [(second, "rtcm") for second in range(4)]


def test_leap_seconds_that_differ_from_the_table_are_reported_once():
    assert kinds(decode(*(rawx(second, leap_s=19) for second in range(5)))) == ["leap_second_mismatch"]


MIXED = b"".join(rawx(second) + NMEA + m + FRAMES["SBF-4014"] for second, m in enumerate(msm(range(8))))


@given(st.lists(st.tuples(st.integers(0, len(MIXED)), JUNK), max_size=6), st.integers(1, 300))
def test_a_damaged_port_gives_the_same_at_any_split(faults, size):
    data = MIXED
    for at, junk in faults:
        data = data[:at] + junk + data[at + 1 :]
    whole, split = decode(data), decode(*pieces(data, size))
    assert (sources(whole), kinds(whole)) == (sources(split), kinds(split))


def test_a_capture_that_ends_within_a_makers_frame_is_known_as_cut():
    decoder = StreamDecoder(LeapSeconds(), GlonassChannels())
    decoder.feed(rawx(0) + rawx(1)[:-5])
    assert (len(epochs_of(decoder.flush())), decoder.is_within_frame) == (1, True)


@pytest.mark.parametrize(
    ("arrivals", "given"),
    [
        ([(0, 0), (900, 1), (901, 2), (3, 3)], [[0], [], [], [3]]),
        ([(0, 0), (900, 1), (1020, 121), (1021, 122)], [[0], [], [900, 1020], [1021]]),
        ([(0, 0), (900, 1), (901, 901)], [[0], [], [900, 901]]),
        ([(0, 0), (1, -900), (2, -899)], [[0], [1], [2]]),
        ([(0, -900), (900, -899)], [[0], [900]]),
    ],
    ids=["it returns", "it lasts", "the host follows", "the host steps back", "they never agreed"],
)
def test_epochs_that_leap_ahead_of_the_host_wait_to_be_borne_out(arrivals, given):
    early, (step, *_) = EarlyEpochs(), simulated(systems=(System.GPS,)).steps
    for (epoch_s, host_s), expected_s in zip(arrivals, given, strict=True):
        early.received = step.time + host_s
        records = early.sift([replace(step.epochs["BKOK"], time=step.time + epoch_s)])
        assert [each.time - step.time for each in records if isinstance(each, Epoch)] == expected_s
