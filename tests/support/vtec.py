"""VTEC messages: two constructed frames of one model, and the streams' decoding."""

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.ssr import VtecLayer, VtecModel
from gnssd.formats.rtcm.decoder import RtcmDecoder

FRAMES = {
    4076: bytes.fromhex("D3001BFEC392BDD80C1010001405A201F400259F9C00C8000C80321FE70015A0A3"),
    1264: bytes.fromhex("D300194F05EEC060808000A02D100FA0012CFCE0064000640190FF38855262"),
}
LAYER = VtecLayer(450e3, 2, 1, (20, 1.5, -4, 8, 0.5, 2, -1))
MODEL = VtecModel(week_s=388_800, interval_s=60, layers=(LAYER,), quality_tecu=2, issue=1, provider=256)


def decode(data):
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels())
    return decoder.feed(data) + decoder.flush()


def vtec_models(data):
    return [record for record in decode(data) if isinstance(record, VtecModel)]
