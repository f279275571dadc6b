"""Which messages make an epoch, the order of epochs, and their date."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.epoch import Epoch
from gnssd.core.time import DAY_S, WEEK_S, GpsTime
from gnssd.formats.rtcm import decoder as decoder_module
from gnssd.formats.rtcm.framer import Framer, frame
from tests.support.rtcm import (
    NOON,
    TODAY,
    beidou_ephemeris,
    date_message,
    decode,
    decoder,
    epochs,
    galileo_ephemeris,
    glonass_ephemeris,
    gps_ephemeris,
    gps_epochs,
    kinds,
    message,
    msm,
    offsets_s,
    tag,
    week_ms,
)

SUNDAY = GpsTime.parse("2018-07-15T00:00:00")


def burst(time, numbers, errors_s=None):
    shifted = {number: time + (errors_s or {}).get(number, 0) for number in numbers}
    return b"".join(msm(number, shifted[number], more=number != numbers[-1]) for number in numbers)


def sizes(records):
    return [len(epoch) for epoch in epochs(records)]


def test_epoch_closes_on_its_flag_once_the_flag_has_proved_right():
    rtcm = decoder(NOON)
    assert [offsets_s(rtcm.feed(burst(NOON + n, [1074, 1094]))) for n in range(3)] == [[], [0, 1], [2]]


def test_epoch_whose_last_message_never_comes_closes_on_a_later_one_or_a_flush():
    rtcm = decoder(NOON)
    data = b"".join(msm(number, NOON + n, more=True) for n in range(3) for number in (1084, 1074))
    assert sizes(rtcm.feed(data)) == [2]
    assert sizes(rtcm.flush()) == [2, 2]


def test_flag_cleared_on_every_message_does_not_split_the_epoch():
    records = decode(b"".join(msm(number, NOON + n) for n in range(3) for number in (1074, 1084, 1094)))
    assert (sizes(records), kinds(records)) == ([3, 3, 3], [])


def test_message_after_its_epoch_has_closed_is_reported_and_then_waited_for():
    both = [msm(1074, NOON + n) + msm(1094, NOON + n) for n in (2, 3)]
    records = decode(gps_epochs(NOON, [0, 1]) + b"".join(both))
    assert (sizes(records), kinds(records)) == ([1, 1, 1, 2], ["late_message"])


def test_system_split_over_several_messages_is_one_epoch():
    assert sizes(decode(msm(1124, NOON, [(1, 2)], more=True) + msm(1124, NOON, [(40, 2)]))) == [2]


@pytest.mark.parametrize("numbers", [[1074, 1084], [1084, 1074], [1124, 1084]])
@pytest.mark.parametrize("error_s", [-1, 1, 18])
@pytest.mark.parametrize("since", [0, 2])
def test_stale_leap_second_table_raises_an_alarm_and_loses_nothing(numbers, error_s, since):
    records = decode(b"".join(burst(NOON + n, numbers, {1084: error_s * (n >= since)}) for n in range(5)))
    assert (offsets_s(records), sizes(records)) == ([0, 1, 2, 3, 4], [2] * 5)
    assert kinds(records) == ["leap_second_mismatch"]


def test_lost_messages_are_not_taken_for_a_leap_second():
    damaged = msm(1074, NOON + 1, more=True) + msm(1084, NOON + 2)
    records = decode(burst(NOON, [1074, 1084]) + damaged + burst(NOON + 3, [1074, 1084]))
    assert (offsets_s(records), sizes(records), kinds(records)) == ([0, 1, 2, 3], [2, 1, 1, 2], [])


def test_1013_with_other_leap_seconds_raises_an_alarm():
    assert kinds(decode(gps_epochs(NOON, [0]) + date_message(NOON, leap_s=19))) == ["leap_second_mismatch"]


def test_beidou_tagged_in_gps_time_joins_its_epoch():
    records = decode(b"".join(burst(NOON + n, [1074, 1124], {1124: 14}) for n in range(3)))
    assert (sizes(records), kinds(records)) == ([2, 2, 2], ["time_scale_mismatch"])


def test_beidou_tag_that_wrapped_below_zero_is_understood():
    assert offsets_s(decode(msm(1124, SUNDAY, tag=-11_000), SUNDAY), SUNDAY) == [3]


def test_wrong_glonass_weekday_is_ignored_beside_other_systems():
    assert sizes(decode(msm(1074, NOON, more=True) + msm(1084, NOON, tag=tag(1084, NOON - 2 * DAY_S)))) == [2]


def test_repeated_epochs_are_counted_and_dropped():
    records = decode(gps_epochs(NOON, [0, 0, 1, 2, 2, 1, 3]))
    assert (offsets_s(records), kinds(records)) == ([0, 1, 2, 3], ["duplicate_epoch"] * 3)


@pytest.mark.parametrize("wild_s", [30, 7200, 3 * DAY_S, -3 * DAY_S])
def test_one_wild_time_tag_costs_only_itself(wild_s):
    records = decode(gps_epochs(NOON, [0, 1, wild_s, 2, 3]))
    assert (offsets_s(records), kinds(records)) == ([0, 1, 2, 3], ["wild_time"])


def test_wild_tag_within_an_epoch_leaves_the_rest_whole():
    data = b"".join(burst(NOON + n, [1074, 1114, 1094], {1114: 9000 * (n == 2)}) for n in range(4))
    assert sizes(decode(data)) == [3, 3, 2, 3]


@pytest.mark.parametrize("jump_s", [2 * DAY_S, -2 * DAY_S, -1200])
def test_lasting_jump_of_time_is_followed_without_loss(jump_s):
    expected = [0, 1, *range(jump_s, jump_s + 7)]
    records = decode(b"".join(burst(NOON + n, [1074, 1084]) for n in expected))
    assert (offsets_s(records), sizes(records), kinds(records)) == (expected, [2] * 9, ["time_jump"])


def test_epoch_after_a_gap_is_given_up_by_a_flush():
    assert offsets_s(decode(gps_epochs(NOON, [0, 1, 100]))) == [0, 1, 100]


def test_cold_start_does_not_date_or_block_the_stream():
    cold = b"".join(msm(1074, SUNDAY + n, []) for n in range(1, 12))
    for start in NOON, None:
        records = decode(cold + gps_epochs(NOON, [0, 1]) + date_message(NOON), start)
        assert (offsets_s(records), kinds(records)) == ([0, 1], [])


def test_all_systems_cross_the_week_together():
    data = b"".join(burst(SUNDAY + n, [1074, 1084, 1094, 1124]) for n in range(-2, 20))
    records = decode(data, SUNDAY - 3 * DAY_S)
    assert (offsets_s(records, SUNDAY), set(sizes(records))) == (list(range(-2, 20)), {4})


def test_host_clock_that_agrees_dates_the_stream_before_the_start_time():
    assert offsets_s(decode(gps_epochs(NOON, [0]), NOON - 5 * WEEK_S, received=NOON + 100)) == [0]


def test_host_clock_finds_the_week_again_after_a_long_outage():
    rtcm, later = decoder(), NOON + 5 * DAY_S
    rtcm.feed(gps_epochs(NOON, [0, 1]), NOON)
    assert offsets_s(rtcm.feed(gps_epochs(later, [0, 1, 2]), later), later) == [0, 1, 2]


@pytest.mark.parametrize(
    "telling",
    [
        date_message(NOON),
        gps_ephemeris(1, NOON + 7200),
        galileo_ephemeris(1, NOON - 600),
        beidou_ephemeris(1, NOON + 14),
    ],
    ids=["1013", "1019", "1046", "1042"],
)
def test_epochs_are_held_until_the_stream_tells_its_date(telling):
    rtcm = decoder(not_after=None)
    assert rtcm.feed(gps_epochs(NOON, range(3)), TODAY) == []
    assert (rtcm.held_epochs, rtcm.time) == (3, None)
    assert offsets_s(rtcm.feed(telling, TODAY)) == [0, 1, 2]
    assert (rtcm.held_epochs, rtcm.time) == (0, NOON + 2)


def test_glonass_alone_is_dated_by_its_ephemeris():
    data = glonass_ephemeris(5, NOON + 918) + b"".join(msm(1084, NOON + n) for n in range(0, 120, 30))
    assert offsets_s(decode(data, None)) == [0, 30, 60, 90]


def test_single_glonass_epoch_is_dated_by_the_start_time():
    assert offsets_s(decode(msm(1084, NOON), NOON + 2 * DAY_S)) == [0]


def test_stale_ephemeris_does_not_date_the_stream():
    data = gps_ephemeris(1, NOON - 5 * DAY_S) + gps_epochs(NOON, [0]) + gps_ephemeris(2, NOON)
    assert offsets_s(decode(data, None)) == [0]


@pytest.mark.parametrize("week", [2009, 2010])
@pytest.mark.parametrize("since_s", [-600, 600])
def test_ephemeris_for_the_turn_of_the_week_yields_to_a_plain_one(week, since_s):
    now = SUNDAY + since_s
    data = gps_epochs(now, [0]) + gps_ephemeris(1, SUNDAY, week) + galileo_ephemeris(1, now - 600)
    assert offsets_s(decode(data, None), now) == [0]


def test_ephemeris_for_the_turn_of_the_week_dates_a_stream_that_has_nothing_else():
    data = gps_ephemeris(1, SUNDAY, 2009) + gps_epochs(SUNDAY, [-600, -570, -540])
    assert offsets_s(decode(data, None), SUNDAY) == [-600, -570, -540]


@pytest.mark.parametrize(
    "telling", [date_message(NOON), gps_ephemeris(1, NOON) + gps_ephemeris(2, NOON)], ids=["1013", "1019"]
)
def test_stream_overrules_a_host_clock_that_agreed_by_chance(telling):
    data = gps_epochs(NOON, [0, 1]) + telling + gps_epochs(NOON, range(2, 8))
    records = decode(data, None, received=NOON + 400 * WEEK_S)
    assert offsets_s(records)[2:] == list(range(2, 8))
    assert {"date_corrected", "time_jump"} <= set(kinds(records))


def test_week_old_ephemerides_do_not_outvote_current_ones():
    fresh = b"".join(gps_ephemeris(sat, NOON) for sat in (1, 2, 3))
    old = b"".join(gps_ephemeris(sat, NOON - WEEK_S) for sat in (4, 5, 6))
    assert offsets_s(decode(gps_epochs(NOON, [0]) + fresh + old + gps_epochs(NOON, [1]))) == [0, 1]


def test_1013_from_firmware_an_era_behind_does_not_move_the_date():
    data = gps_epochs(NOON, [0]) + date_message(NOON - 1024 * WEEK_S) + gps_epochs(NOON, [1])
    assert offsets_s(decode(data)) == [0, 1]


def test_host_clock_that_was_never_set_does_not_pick_the_era():
    data = gps_epochs(TODAY, [0]) + gps_ephemeris(1, TODAY + 3600)
    records = decode(data, None, received=GpsTime.parse("2000-01-01T00:00:00"), not_after=None)
    assert offsets_s(records, TODAY) == [0]


def test_time_of_another_stream_counts_only_if_it_fits():
    rtcm = decoder()
    rtcm.feed(gps_epochs(NOON, [0]))
    rtcm.suggest_time(NOON + DAY_S)
    assert rtcm.flush() == []
    rtcm.suggest_time(NOON + 3600)
    assert offsets_s(rtcm.flush()) == [0]


def test_held_epochs_are_bounded_and_their_loss_is_reported(monkeypatch):
    monkeypatch.setattr(decoder_module, "MAX_HELD_MESSAGES", 100)
    records = decode(gps_epochs(NOON, range(103)) + date_message(NOON), None)
    assert set(kinds(records)) == {"undated_dropped"}
    assert offsets_s(records)[-90:] == list(range(13, 103))
    assert len(epochs(records)) <= 100


def mixed_stream():
    rng = random.Random(1)
    parts = [message(1006, rng), gps_ephemeris(1, NOON), glonass_ephemeris(5, NOON + 918)]
    for n in range(6):
        parts += [message(1004, rng, [{}] * 3, DF004=week_ms(NOON + n), DF006=3)]
        parts += [msm(number, NOON + n, [(5, 2), (6, 8)], more=True, rng=rng) for number in (1077, 1085)]
        parts += [msm(1124, NOON + n, rng=rng), b"$GPTXT\xd3\x00\x09\r\n"]
    parts += [message(1003, rng, [{}], DF004=week_ms(NOON + 6), DF006=1), message(1012, rng, [{}], DF035=1)]
    return b"".join([*parts, date_message(NOON), beidou_ephemeris(3, NOON + 14), galileo_ephemeris(3, NOON)])


STREAM = mixed_stream()


def comparable(record):
    if isinstance(record, Epoch):
        return record.time, *(
            a.tobytes() for a in (record.keys, record.code_m, record.phase_cycles, record.lli)
        )
    return repr(record)


@given(st.lists(st.integers(0, len(STREAM)), max_size=40), st.randoms(use_true_random=False), st.booleans())
def test_any_split_of_damaged_bytes_gives_the_same_records(cuts, rng, dated):
    data = bytearray(STREAM)
    for _ in range(rng.randrange(4)):
        data[rng.randrange(len(data))] = rng.randrange(256)
    data, start = bytes(data), NOON if dated else None
    rtcm, edges = decoder(start), [0, *sorted(cuts), len(data)]
    records = [
        r for n in range(len(edges) - 1) for r in rtcm.feed(data[edges[n] : edges[n + 1]])
    ] + rtcm.flush()
    assert epochs(records)
    assert list(map(comparable, records)) == list(map(comparable, decode(data, start)))


@pytest.mark.parametrize("seed", range(10))
def test_nonsense_with_a_good_checksum_never_raises_or_blocks(seed):
    rng, frames = random.Random(seed), []
    for payload in Framer().feed(STREAM) * 8:
        damaged = bytearray(payload)
        for _ in range(rng.randrange(5)):
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        frames.append(frame(bytes(damaged[: rng.choice([None, None, rng.randrange(len(damaged))])])))
    later = NOON + DAY_S
    good = gps_epochs(later, [0, 1]) + date_message(later) + gps_epochs(later, range(2, 12))
    records = decode(b"".join(frames) + good, NOON if seed % 2 else None)
    assert offsets_s(records, later)[-1] == 11
    assert all((epoch.keys[1:] > epoch.keys[:-1]).all() for epoch in epochs(records))
