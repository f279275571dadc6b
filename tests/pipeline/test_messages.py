"""What the nodes of a cluster send each other, without a broker."""

from dataclasses import fields, replace

import numpy as np
import pytest

from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.signals import System
from gnssd.estimate.ionosphere.model import spline_model
from gnssd.formats.envelope import Joiner, pack, split
from gnssd.pipeline.cluster import messages
from gnssd.pipeline.cluster.messages import MapMessage, NavigationMessage, TecMessage
from tests.support.served import live_engine
from tests.support.simulated import AFTERNOON, simulated


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    return live_engine(tmp_path_factory.mktemp("out"), steps=12)


@pytest.fixture(scope="module")
def sample(engine):
    return engine.stations["BKOK"].status.tec


def test_a_sample_arrives_bit_for_bit(sample):
    station, term, got = messages.decode_tec(messages.encode_tec(TecMessage("BKOK", 2**62 + 1, sample)))
    assert (station, term) == ("BKOK", 2**62 + 1)
    for field in fields(sample):
        np.testing.assert_array_equal(getattr(got, field.name), getattr(sample, field.name), strict=True)


def test_a_map_arrives_with_all_that_a_worker_serves(engine, sample):
    sent = MapMessage(engine.latest_map, engine.products.calibrations, {"BKOK": 7})
    got = messages.decode_map(data := messages.encode_map(sent), spline_model())
    assert got[1:] == sent[1:]
    assert sent.calibrations["BKOK"].arc_offsets
    ours, theirs = sent.result, got.result
    np.testing.assert_array_equal(theirs.field.slant_tecu(sample.rays), ours.field.slant_tecu(sample.rays))
    np.testing.assert_allclose(theirs.field.sigma_tecu(sample.rays), ours.field.sigma_tecu(sample.rays), 1e-6)
    np.testing.assert_array_equal(theirs.tec_map.tecu, ours.tec_map.tecu)
    assert (theirs.biases, theirs.klobuchar.coefficients) == (ours.biases, ours.klobuchar.coefficients)
    with pytest.raises(FormatError, match="the same `ionosphere` section"):
        messages.decode_map(data, spline_model(shells=1))


def test_navigation_records_arrive_and_have_one_key_wherever_they_were_received():
    ephemerides = simulated(duration_s=30).ephemerides
    records = [*ephemerides, KlobucharSet((1e-8,) * 8, System.BEIDOU, AFTERNOON)]
    for record in records:
        sent = NavigationMessage(AFTERNOON, record)
        assert (got := messages.decode_navigation(messages.encode_navigation(sent))) == sent
        assert messages.navigation_key(got.record) == messages.navigation_key(record)
    assert len(set(map(messages.navigation_key, records))) == len(records)
    later = replace(ephemerides[0], transmitted=AFTERNOON + 6)
    assert messages.navigation_key(later) == messages.navigation_key(ephemerides[0])


def test_a_bad_message_is_refused_with_its_cause(sample):
    good = messages.encode_tec(TecMessage("BKOK", 1, sample))
    spoilt = replace(sample, phase_tecu=sample.phase_tecu * np.nan)
    for data, cause in (
        (b"", "no message of gnssd"),
        (b"GNS\x02" + good[4:], "message version 2, and this release reads version 1"),
        (good[:-40], "damaged"),
        (pack({"station": "BKOK"}), "does not fit"),
        (messages.encode_tec(TecMessage("BKOK", 1, spoilt)), "impossible value"),
    ):
        with pytest.raises(FormatError, match=cause):
            messages.decode_tec(data)


def test_a_large_message_is_joined_only_from_all_its_own_pieces():
    old, new = (split(letter * size, 116) for letter, size in ((b"o", 350), (b"n", 200)))
    assert ([len(old), len(new)], max(map(len, old))) == ([4, 2], 116)
    joiner = Joiner()
    assert [each for each in map(joiner.add, [*old[2:], old[0], new[1], *new, *old[2:]]) if each] == [
        b"n" * 200
    ]
