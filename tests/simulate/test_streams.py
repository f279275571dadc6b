from collections import Counter

import pytest

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.simulate.streams import RtcmStreams
from tests.support.simulated import AFTERNOON, SITES, simulated


def of_kind(records, kind):
    return [record for record in records if isinstance(record, kind)]


@pytest.mark.parametrize("late", [0, 3])
def test_the_first_bytes_give_the_date_the_station_and_every_ephemeris(late):
    run = simulated(duration_s=5, interval_s=1, start=AFTERNOON + 100)
    streams = RtcmStreams(run.network.sites)
    for step in run.steps[:late]:
        streams.encode(step)
    step = run.steps[late]
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels())
    records = decoder.feed(streams.greeting("BKOK") + streams.encode(step)["BKOK"]) + decoder.flush()
    assert [epoch.time for epoch in of_kind(records, Epoch)] == [step.time]
    assert set(of_kind(records, Ephemeris)) == set(step.ephemerides)
    info = of_kind(records, StationInfo)[-1]
    assert info.marker_m == pytest.approx(SITES["BKOK"].position_m, abs=1e-6)
    assert "SIMULATED" in info.antenna_type
    assert "SIMULATED" in info.receiver_type


@pytest.mark.parametrize(
    "start", [AFTERNOON, GpsTime.from_week(2307, -3 * 3600 - 600), GpsTime.from_week(2307, -600)]
)
@pytest.mark.slow
def test_each_tracked_satellites_ephemeris_comes_before_its_observations(start):
    run = simulated(duration_s=1800, start=start)
    decoder, known = RtcmDecoder(LeapSeconds(), GlonassChannels()), set()
    for step, chunk in zip(run.steps, run.chunks, strict=True):
        records = decoder.feed(chunk["BKOK"]) + decoder.flush()
        known.update(of_kind(records, Ephemeris))
        assert not of_kind(records, Notice)
        assert records[-1].time == step.time
        assert {e for e in step.ephemerides if e.sat in records[-1].sat} <= known


def test_slow_messages_repeat_at_their_own_rates():
    run = simulated(duration_s=121, interval_s=1, start=AFTERNOON + 100)
    counts = Counter(map(message_number, Framer().feed(b"".join(chunk["BKOK"] for chunk in run.chunks[1:]))))
    assert [counts[number] for number in (1077, 1006, 1013, 1033, 1230)] == [120, 12, 12, 12, 12]
    assert counts[1019] == len({sat for epoch in run.epochs("BKOK") for sat in epoch.sat if sat < 100})
