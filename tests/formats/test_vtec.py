"""The VTEC messages and the u-blox frame, against constructed frames, real ones, pyrtcm and pyubx2."""

from dataclasses import replace

import numpy as np
import pytest
import pyubx2
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader, parse_4076_201

from gnssd.core.ssr import VtecLayer, harmonic_terms
from gnssd.core.time import GpsTime
from gnssd.formats import refit_sets
from gnssd.formats.rtcm.framer import Framer, frame
from gnssd.formats.rtcm.vtec import vtec_frame
from gnssd.models.vtec import vertical_tecu
from tests.support.vtec import FRAMES, LAYER, MODEL, decode, vtec_models


def random_layer(degree, order, seed=0):
    steps = np.random.default_rng(seed).integers(-32_767, 32_768, len(harmonic_terms(degree, order)))
    return VtecLayer(450e3, degree, order, tuple((0.005 * steps).tolist()))


def with_bits(payload, first, count, value):
    shift = 8 * len(payload) - first - count
    whole = int.from_bytes(payload) & ~((1 << count) - 1 << shift) | value << shift
    return frame(whole.to_bytes(len(payload)))


@pytest.mark.parametrize("number", FRAMES)
def test_the_constructed_frames_are_written_and_read(number):
    assert vtec_frame(MODEL, number) == FRAMES[number]
    assert decode(FRAMES[number]) == [MODEL]


@pytest.mark.parametrize(("degree", "order", "payload_bytes"), [(12, 12, 351), (16, 16, 591), (1, 1, 21)])
def test_pyrtcm_reads_every_coefficient_back(degree, order, payload_bytes):
    layer = random_layer(degree, order)
    data = vtec_frame(replace(MODEL, layers=(layer,)), 4076)
    assert len(data) == payload_bytes + 6
    read = parse_4076_201(RTCMReader.parse(data))[0]
    assert read["Layer Height"] == 450
    assert read["Cosine Coefficients"] + read["Sine Coefficients"] == pytest.approx(layer.coefficients_tecu)


@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=1, max_size=4),
    st.sampled_from([*FRAMES]),
)
def test_several_layers_of_any_size_come_back(sizes, number):
    model = replace(
        MODEL, layers=tuple(random_layer(max(size), min(size), n) for n, size in enumerate(sizes))
    )
    assert decode(vtec_frame(model, number)) == [model]


@pytest.mark.parametrize("value", [163.84, -163.84, np.nan])
def test_a_coefficient_out_of_range_is_refused_and_not_wrapped(value):
    layer = LAYER._replace(coefficients_tecu=(value, *LAYER.coefficients_tecu[1:]))
    with pytest.raises(ValueError, match="outside the range"):
        vtec_frame(replace(MODEL, layers=(layer,)), 1264)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (frame(FRAMES[1264][3:-5]), "ends before its last field"),
        (frame(FRAMES[4076][3:5]), "ends before its last field"),
        (with_bits(FRAMES[1264][3:-3], 12, 20, 604_800), "past the end of a week"),
        (with_bits(FRAMES[1264][3:-3], 84, 4, 2), "order, 3, exceeds its degree, 2"),
        (with_bits(FRAMES[1264][3:-3], 88, 16, 0x8000), "not available"),
    ],
)
def test_an_unusable_message_gives_a_notice_and_no_model(data, cause):
    (notice,) = decode(data)
    assert notice.kind == "bad_message"
    assert cause in notice.text


def test_the_version_of_an_igs_message_does_not_matter_but_its_subtype_does():
    assert decode(with_bits(FRAMES[4076][3:-3], 12, 3, 3)) == [MODEL]
    assert not vtec_models(with_bits(FRAMES[4076][3:-3], 15, 8, 202))


def test_a_models_age_runs_on_across_the_end_of_a_week():
    assert replace(MODEL, week_s=604_500).age_s(GpsTime.from_week(2300, 20)) == 320


def test_a_real_igs_message_gives_the_known_values(data):
    (model,) = vtec_models((data / "streams/ssr/pygpsdata-NTRIP-4076.log").read_bytes())
    points_rad = np.radians([[0, 50, -35, 20], [0, 10, 150, -100]])
    tecu = vertical_tecu(model.layers[0], *points_rad, GpsTime.from_week(2300, model.week_s))
    assert tecu == pytest.approx([49.100, 27.138, 32.225, 26.997], abs=0.001)


def test_real_rtcm_messages_are_written_again_bit_for_bit(data):
    capture = (data / "streams/ssr/bds-clk.rtcm").read_bytes()
    sent = [frame(payload) for payload in Framer().feed(capture) if int.from_bytes(payload[:2]) >> 4 == 1264]
    assert len(sent) == 10
    assert [vtec_frame(model, 1264) for model in vtec_models(b"".join(sent))] == sent


SET = 5 * 2**-30, 2 * 2**-27, -(2**-24), -2 * 2**-24, 40 * 2**11, 6 * 2**14, -(2**16), -8 * 2**16


def test_a_klobuchar_set_gives_the_constructed_ubx_frame():
    expected = "B5 62 13 00 10 00 06 00 00 00 05 02 FF FE 28 06 FF F8 00 00 00 00 52 6E"
    assert refit_sets.klobuchar_frame(SET) == bytes.fromhex(expected)


def test_pyubx2_reads_the_klobuchar_set_back():
    message = pyubx2.UBXReader.parse(refit_sets.klobuchar_frame(SET), msgmode=pyubx2.SET)
    assert message.identity == "MGA-GPS-IONO"
    read = [getattr(message, f"iono{kind}{n}") for kind in ("Alpha", "Beta") for n in range(4)]
    assert read == pytest.approx(SET, rel=1e-3)
