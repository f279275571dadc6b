"""A few epochs that are tagged ahead cost no true one, and a true gap goes through."""

from dataclasses import replace
from functools import cache

import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.formats.stream.early import EarlyEpochs
from tests.support import ubx
from tests.support.archives import MIDNIGHT, epoch_at

LIVE = pytest.mark.parametrize("live", [True, False], ids=["live", "recorded"])


def code_m(true_s):
    return 21e6 + 10 * true_s


@cache
def in_ubx(true_s, tag_s):
    return ubx.rawx(ubx.NOW + tag_s, ubx.row(sv=1, code=code_m(true_s), phase=code_m(true_s) / 0.19029367))


@cache
def in_rtcm(true_s, tag_s):
    return MsmEncoder().encode(replace(epoch_at(0, code_m=code_m(true_s)), time=ubx.NOW + tag_s))


FORMATS = pytest.mark.parametrize("encode", [in_ubx, in_rtcm])


def decoded(encode, sent, live):
    """Of pairs of true time and tag: the true times of what comes out, and the notices' kinds."""
    decoder, records = StreamDecoder(LeapSeconds(), GlonassChannels(), start=ubx.NOW), []
    for true_s, tag_s in sent:
        records += decoder.feed(encode(true_s, tag_s), ubx.NOW + true_s + 0.1 if live else None)
    records += decoder.finish()
    epochs = [record for record in records if isinstance(record, Epoch)]
    assert [each.code_m[0] for each in epochs] == pytest.approx(
        [code_m(each.time - ubx.NOW) for each in epochs], abs=0.1
    )
    return [each.time - ubx.NOW for each in epochs], {r.kind for r in records if isinstance(r, Notice)}


@LIVE
@FORMATS
@pytest.mark.parametrize(("interval_s", "count"), [(1, 1), (1, 3), (1, 12), (30, 3)])
@pytest.mark.parametrize("intervals", [1, 2, 5, 90, 1000, DAY_S // 30])
@pytest.mark.slow
def test_epochs_tagged_ahead_cost_no_true_one(live, encode, interval_s, count, intervals):
    times_s = range(0, 25 * interval_s, interval_s)
    wrong_s = times_s[6 : 6 + count]
    sent = [(t, t + intervals * interval_s * (t in wrong_s)) for t in times_s]
    given_s, kinds = decoded(encode, sent, live)
    assert given_s == [t for t in times_s if t not in wrong_s]
    assert kinds & {"early_epochs", "wild_time"}


@LIVE
@FORMATS
@pytest.mark.parametrize("gap_s", [1, 90, 3000])
def test_a_true_gap_goes_through_even_with_a_repeat_and_a_leap_after_it(live, encode, gap_s):
    times_s = [*range(5), *range(5 + gap_s, 15 + gap_s)]
    sent = [(t, t + 500 * (t in times_s[10:12])) for t in times_s]
    sent.insert(8, sent[6])
    # A repeat that shuts nothing out is left to the engine.
    assert list(dict.fromkeys(decoded(encode, sent, live)[0])) == times_s[:10] + times_s[12:]


def sift(early, tag_s, host_s, *more, **columns):
    early.received = None if host_s is None else MIDNIGHT + host_s
    return early.sift([*([] if tag_s is None else [epoch_at(tag_s, **columns)]), *more])


def offsets(records):
    return [record.time - MIDNIGHT for record in records if isinstance(record, Epoch)]


def after_five_epochs(live=True):
    early = EarlyEpochs()
    for second in range(5):
        sift(early, second, second if live else None)
    return early


def test_a_gap_that_the_hosts_clock_shows_delays_nothing():
    assert offsets(sift(after_five_epochs(), 95, 95.2)) == [95]


def test_a_leap_that_lasts_is_believed_and_so_is_one_before_a_silence():
    early = EarlyEpochs()
    for second in range(5):
        sift(early, second, second - 10)  # the host's clock is slow, so it proves little
    assert [len(sift(early, 23 + n, n - 5)) for n in range(22)] == [0] * 20 + [21, 1]
    assert [offsets(sift(early, *times)) for times in ((90, 17), (None, 20), (None, 30))] == [[], [], [90]]


def test_a_minute_of_epochs_from_the_hosts_future_costs_no_true_one():
    early = after_five_epochs()
    assert not [record for second in range(5, 65) for record in sift(early, second + 18, second)]
    assert offsets(sift(early, 65, 65, code_m=code_m(65))) == [65]


def test_a_stream_that_ends_far_ahead_of_the_host_is_not_believed():
    sift(early := after_five_epochs(), 900, 5)
    assert [record.kind for record in early.finish()] == ["early_epochs"]


def test_other_records_keep_their_place_and_a_dropped_loss_of_lock_is_passed_on():
    early, info = after_five_epochs(live=False), StationInfo()
    assert sift(early, 95, None, info, lli=1) == []
    notice, kept, epoch = sift(early, 6, None)
    assert (notice.kind, notice.stands_s > 0, kept, epoch.lli.tolist()) == ("early_epochs", True, info, [1])


def test_one_stray_in_a_true_gap_does_not_undo_the_epochs_after_the_gap():
    early = after_five_epochs(live=False)
    records = [record for tag_s in (100, 101, 50, 103) for record in sift(early, tag_s, None)]
    assert offsets(records + early.finish()) == [100, 101, 103]
