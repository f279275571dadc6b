import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.formats.stream.decoder import StreamDecoder
from tests.support import novatel, sbf, ubx
from tests.support.rinex_text import notices, only

STREAMS = {
    "141 of system 4": lambda time: novatel.ranges(time, novatel.channel(), novatel.channel(141, 4)),
    "300 of system 0": lambda time: novatel.ranges(time, novatel.channel(), novatel.channel(300)),
    "255": lambda time: sbf.meas_epoch(time, sbf.type1(), sbf.type1(svid=255)),
    "80 of system 0": lambda time: ubx.rawx(time, ubx.row(), ubx.row(sv=80)),
}


@pytest.mark.parametrize("name", STREAMS)
def test_a_satellite_outside_the_makers_numbering_is_reported_once(name):
    decoder = StreamDecoder(LeapSeconds(), GlonassChannels())
    records = decoder.feed(b"".join(STREAMS[name](ubx.NOW + s) for s in range(3))) + decoder.flush()
    [(kind, text)] = notices(records)
    assert (kind, f"satellite {name}," in text) == ("unknown_satellite", True)
    assert [len(epoch) for epoch in only(Epoch, records)] == [1, 1, 1]
