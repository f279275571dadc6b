import datetime as dt
from itertools import permutations

from gnssd.config.tables import ChannelFile
from gnssd.core.leap import LeapSeconds
from gnssd.core.poll import Poll
from gnssd.core.shared_tables import SharedChannels, SharedLeaps
from gnssd.core.time import GpsTime
from tests.support.rtcm import NOON, decoder, epochs, msm

R01, R05, R26 = 101, 105, 126
LEAP, AFTER = {dt.date(2030, 1, 1): 19}, GpsTime.from_calendar(2030, 2, 1)


def channels(*statements):
    shared = SharedChannels()
    for sender, sat, channel in statements:
        shared.of(sender).suggest(sat, channel)
    return shared


def test_two_senders_that_change_their_statement_outdate_those_that_have_not_repeated_theirs():
    poll = Poll()
    for when, (sender, value) in enumerate(
        [*((name, "old") for name in "abcde"), ("a", "new"), ("b", "new")]
    ):
        assert poll.leaders() in ([], ["old"])
        poll.state(sender, value, when)
    assert poll.leaders() == ["new"]
    for sender in "cde":
        poll.state(sender, "old", 10)
    assert poll.leaders() == ["old"]


def test_a_station_without_a_word_of_its_own_gets_the_majoritys_channel_in_any_order():
    for order in permutations([("A", R01, 1), ("B", R01, 2), ("B", R01, 2), ("C", R01, 1)]):
        shared = channels(*order)
        assert [shared.of(name).get(R01) for name in "ABD"] == [1, 2, 1]


def test_in_a_tie_the_opposite_slot_decides_and_else_the_channel_is_unknown():
    for order in permutations([("A", R01, 1), ("B", R01, 2), ("A", R05, 1)]):
        assert channels(*order).of("D").get(R01) == 1
    assert channels(("A", R01, 1), ("B", R01, 2)).of("D").get(R01) is None


def test_one_ephemeris_does_not_change_its_senders_channel_but_two_do():
    shared = channels(("A", R01, 1), ("A", R01, 2))
    assert shared.of("A").get(R01) == 1
    shared.of("A").suggest(R01, 2)
    assert shared.of("A").get(R01) == shared.get(R01) == 2


def test_the_observations_channel_stands_against_all_ephemerides():
    shared = channels(("B", R01, 2), ("C", R01, 2))
    shared.of("A").set(R01, 1)
    for _ in range(3):
        shared.of("A").suggest(R01, 2)
    assert shared.of("A").get(R01) == 1


def test_a_phase_is_flagged_when_the_channel_that_it_is_read_with_changes():
    shared = channels(("B", R05, 2))
    stream = decoder(NOON, shared.of("A"))
    records = stream.feed(msm(1084, NOON, DF402=15) + msm(1084, NOON + 1, DF402=15)) + stream.flush()
    shared.of("A").suggest(R05, 1)
    records += stream.feed(msm(1084, NOON + 2, DF402=15) + msm(1084, NOON + 3, DF402=15)) + stream.flush()
    assert [epoch.lli[0] & 1 for epoch in epochs(records)] == [0, 0, 1, 0]


def test_a_sender_is_named_once_the_others_have_repeated_their_channel():
    shared = channels(("A", R01, 1), ("C", R01, 1), ("B", R01, 2))
    assert not list(shared.dissenters())
    shared.of("A").suggest(R01, 1)
    assert list(shared.dissenters()) == [("B", R01, 2, 1)]
    shared.of("B").suggest(R01, 1)
    assert not list(shared.dissenters())


def test_a_spare_slot_that_one_other_sender_states_stays_out_of_a_header():
    shared = channels(("B", R26, 2), ("B", R01, 1))
    assert shared.of("A").known() == {R01: 1}
    assert shared.of("B").known() == {R01: 1, R26: 2}


def test_the_senders_of_a_channel_outlast_a_restart(tmp_path):
    ChannelFile(tmp_path, channels(("A", R01, 1), ("C", R01, 1))).save()
    shared = SharedChannels()
    assert not ChannelFile(tmp_path, shared).load()
    shared.of("B").suggest(R01, 2)
    assert shared.of("D").get(R01) == 1


def network_leaps():
    leaps = SharedLeaps(table := LeapSeconds())
    leaps.quorum = 2
    for _ in range(2):
        leaps.of("B").update(LEAP)
    return leaps, table


def test_one_senders_leap_second_holds_for_itself_until_a_second_announces_it():
    leaps, table = network_leaps()
    assert [each.gps_minus_utc(AFTER) for each in (leaps.of("A"), leaps.of("B"), table)] == [18, 19, 18]
    assert [sender for sender, _ in leaps.unconfirmed()] == ["B"]
    leaps.of("C").update(LEAP)
    assert leaps.of("A").gps_minus_utc(AFTER) == table.gps_minus_utc(AFTER) == 19
    assert not list(leaps.unconfirmed())


def test_another_stations_time_tags_confirm_a_leap_second():
    leaps, table = network_leaps()
    leaps.second("B")
    assert table.gps_minus_utc(AFTER) == 18
    leaps.second("A")
    assert table.gps_minus_utc(AFTER) == 19


def test_a_lone_stations_leap_second_enters_the_table():
    SharedLeaps(table := LeapSeconds()).of("A").update(LEAP)
    assert table.gps_minus_utc(AFTER) == 19
