import pytest

from gnssd.caster.relay import Relay, Traffic
from gnssd.core.station import StationInfo
from gnssd.formats.rtcm.framer import frame
from gnssd.formats.rtcm.station import encode_equipment, encode_position
from tests.support.caster_rig import messages

HERE, FAR = (6_378_137.0, 0.0, 0.0), (6_378_137.0, 30.0, 0.0)
OBSERVATIONS = frame((1074 << 12 | 77).to_bytes(3) + bytes(40))


def position(marker_m):
    return encode_position(77, StationInfo(marker_m=marker_m))


def test_a_rover_that_joins_in_a_frame_gets_the_position_and_then_whole_frames():
    relay, got = Relay("A", lambda: (6_378_137.0, 0.9, 0.0)), bytearray()
    relay.take(position(HERE) + b"$GPTXT\r\n" + OBSERVATIONS[:20])
    relay.on_frames = got.extend
    got += relay.introduction()
    relay.take(OBSERVATIONS[20:] + b"junk" + OBSERVATIONS[:9])
    assert got == position(HERE) + 2 * encode_equipment(77, StationInfo()) + OBSERVATIONS


@pytest.mark.parametrize(
    "stated", [b"", position(FAR), position((0, 0, 0)), frame(b"\x3e\xd0\x00")], ids=range(4)
)
def test_the_daemons_position_stands_in_for_a_missing_or_wrong_one(stated):
    surveyed = [HERE]
    relay, got = Relay("A", lambda: surveyed[0]), bytearray()
    relay.take(stated + OBSERVATIONS)
    relay.on_frames = got.extend
    got += relay.introduction()
    surveyed[0] = (6_378_137.0, 0.5, 0.0)
    relay.take(stated + OBSERVATIONS)
    assert {(m.DF003, m.DF025, m.DF026, m.DF027) for m in messages(got, 1005)} == {(77, *HERE)}
    assert got.endswith(OBSERVATIONS)


def test_periods_and_the_bit_rate_are_those_of_the_stream():
    traffic = Traffic()
    for second in range(40):
        traffic.note(300, [1077, 1077, *[1005] * (second % 10 == 0), *[1019] * (second == 3)], second)
        traffic.note(200, [1077, 0], second + 0.1)
    assert (traffic.messages(40), traffic.bits_per_s()) == ("1005(10),1019,1077(1)", 4000)
    assert traffic.messages(10_000) == ""
