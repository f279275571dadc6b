import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.formats.rtcm.bits import BitGather, BitReader, BitWriter
from gnssd.formats.rtcm.framer import Framer, frame
from tests.support.rtcm import NOON, decoder, framed, gps_epochs, offsets_s, pack

PAYLOAD = pack((1005, 12), (0xD30005, 140))
NMEA = b"$GNGGA,083559.00,4717.11437,N,00833.91522,E,1,08,1.01,499.6,M,48.0,M,,*58\r\n"
UBX_WITH_PREAMBLE = b"\xb5\x62\x01\x07\x08\x00\xd3\x00\x02\x55\x66\x77\x88\x99\xaa\xbb"


def test_frame_has_the_checksum_that_pyrtcm_computes():
    assert frame(PAYLOAD) == framed(PAYLOAD)


def test_payload_over_1023_bytes_cannot_be_framed():
    with pytest.raises(ValueError, match="1024 bytes"):
        frame(bytes(1024))


def test_frames_are_found_among_nmea_and_ubx_at_every_split():
    data = NMEA + framed(PAYLOAD) + UBX_WITH_PREAMBLE + b"\xd3" + framed(PAYLOAD)
    for split in range(len(data)):
        framer = Framer()
        assert framer.feed(data[:split]) + framer.feed(data[split:]) == [PAYLOAD, PAYLOAD]
        assert framer.counts.crc_failures == 0
        assert framer.counts.junk_bytes == len(NMEA + UBX_WITH_PREAMBLE) + 1


@pytest.mark.parametrize("between", [b"", NMEA])
def test_damaged_frame_is_one_crc_failure(between):
    good = framed(pack((1005, 12), (0, 140)))
    framer = Framer()
    assert len(framer.feed(good + between + good[:9] + b"\x01" + good[10:] + good)) == 2
    assert framer.counts.crc_failures == 1


def test_flush_finds_frames_behind_a_false_preamble_and_keeps_one_still_arriving():
    framer, good = Framer(), framed(PAYLOAD)
    assert framer.feed(b"\xd3\x03\xff" + good + good[:9]) == []
    assert framer.flush() == [PAYLOAD]
    assert framer.feed(good[9:]) == [PAYLOAD]


def test_filler_and_unknown_frames_are_counted_and_skipped():
    rtcm = decoder(NOON)
    data = framed(b"") + framed(b"\x01") + framed(pack((4094, 12))) + gps_epochs(NOON, [0])
    records = rtcm.feed(data) + rtcm.flush()
    assert offsets_s(records) == [0]
    assert len(records) == 1
    assert rtcm.counts.frames == {0: 2, 4094: 1, 1074: 1}


@pytest.mark.parametrize(("kind", "value"), [("uint", 13), ("int", -3), ("magnitude", -5)])
def test_bits_1101_mean_what_their_kind_says(kind, value):
    writer = BitWriter()
    writer.write(value, 4, kind)
    assert writer.to_bytes() == b"\xd0"
    assert BitReader(b"\xd0").read(4, kind) == value


def test_bits_beyond_a_message_or_a_field_are_errors():
    with pytest.raises(FormatError):
        BitReader(b"\x00").read(9)
    with pytest.raises(ValueError, match="does not fit"):
        BitWriter().write(8, 4, "int")
    with pytest.raises(ValueError, match="does not fit"):
        BitWriter().write_array(np.array([0, -1]), 4)


@given(st.integers(1, 56), st.lists(st.integers(), min_size=1, max_size=9))
def test_arrays_of_any_width_are_written_and_read(bits, numbers):
    values = np.array([number % 2**bits - 2 ** (bits - 1) for number in numbers])
    writer = BitWriter()
    writer.write(5, 3)
    writer.write_array(values, bits, "int")
    assert writer.to_bytes() == pack((5, 3), *((value, bits) for value in values))
    gather = BitGather(3 + bits * np.arange(len(values)), np.array(bits), np.array(True))
    assert gather.read(writer.to_bytes()).tolist() == values.tolist()
