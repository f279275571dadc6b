"""Navigation messages, constructed from the ICDs and read through RXM-SFRBX."""

import datetime as dt
import math
import struct

import pytest

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, GpsTime
from tests.support.rtcm import kinds, only
from tests.support.subframes import SENT, beidou, fnav, glonass, inav, lnav, lnav_words
from tests.support.ubx import GPS, NOW, QZSS, SFRBX, decode, frame, rawx, sfrbx

MESSAGES = {
    "GPS": lnav,
    "QZSS": lambda **changes: lnav(QZSS, 2, **changes),
    "INAV": inav,
    "FNAV": fnav,
    "D1": lambda **changes: beidou(36, **changes),
    "D2": lambda **changes: beidou(3, **changes),
    "GLONASS": glonass,
}
COEFFICIENTS = 17 * 2**-30, 2 * 2**-27, -(2**-23), -(2**-23), 106_496, 65_536, -196_608, -196_608


def ephemerides(*frames, now=NOW):
    return only(Ephemeris, decode(rawx(now), *frames))


def flipped(message, word, bit):
    payload = bytearray(message[6:-2])
    payload[8 + 4 * word + bit // 8] ^= 1 << bit % 8
    return frame(SFRBX, bytes(payload))


@pytest.mark.parametrize(
    ("name", "sat", "message", "toe", "exponents", "delay_s"),
    [
        ("GPS", 5, "LNAV", "12:00:00", (-31, -43, -55, -29, -5), 2**-31),
        ("QZSS", 402, "LNAV", "12:00:00", (-31, -43, -55, -29, -5), 2**-31),
        ("INAV", 205, "INAV", "11:40:00", (-34, -46, -59, -29, -5), 2**-32),
        ("FNAV", 205, "FNAV", "11:40:00", (-34, -46, -59, -29, -5), 2**-32),
        ("D1", 336, "D1", "11:00:14", (-33, -50, -66, -31, -6), 1e-10),
        ("D2", 303, "D2", "11:00:14", (-33, -50, -66, -31, -6), 1e-10),
    ],
)
def test_every_field_has_its_place_and_scale(name, sat, message, toe, exponents, delay_s):
    af0, af1, af2, angle, radius = (2.0**exponent for exponent in exponents)
    scales = {"af0": af0, "af1": af1, "af2": af2, "e": 2**-33, "sqrt_a": 2**-19, "iode": 1, "iodc": 1}
    scales |= dict.fromkeys(["m0", "omega0", "i0", "omega"], math.pi * 2**-31)
    scales |= dict.fromkeys(["delta_n", "idot", "omega_dot"], math.pi * 2**-43)
    scales |= dict.fromkeys(["cuc", "cus", "cic", "cis"], angle) | {"crc": radius, "crs": radius}
    [found] = ephemerides(*MESSAGES[name]())
    assert {field: getattr(found, field) for field in scales} == {f: SENT[f] * scales[f] for f in scales}
    assert (found.sat, found.message, found.tgd1_s) == (sat, message, SENT["tgd1"] * delay_s)
    assert found.toe == found.toc == GpsTime.parse(f"2023-09-19T{toe}")


def test_glonass_strings_give_the_state_vector_in_gps_time():
    [found] = ephemerides(*glonass())
    assert (found.sat, found.channel, found.age_days) == (116, -1, 2)
    assert (str(found.toe), str(found.transmitted)) == ("2023-09-19T11:45:18", "2023-09-19T11:44:48")
    assert found.position_m == (-17_649_508 / 2.048, 13_616_167 / 2.048, 47_273_839 / 2.048)
    assert found.velocity_m_s == pytest.approx((-1957.897, 2476.782, 20.847), abs=1e-3)
    assert (found.clock_s, found.clock_rate, found.l2_delay_s) == (20_236 * 2**-30, 2**-40, 2**-28)


@pytest.mark.parametrize(
    ("name", "sent", "health"),
    [("GPS", 63, 63), ("INAV", 3, 6), ("FNAV", 1, 16), ("D2", 1, 1), ("GLONASS", 4, 1)],
)
def test_a_repeat_is_dropped_but_a_change_of_health_is_not(name, sent, health):
    build = MESSAGES[name]
    assert [found.health for found in ephemerides(*build(), *build(), *build(health=sent))] == [0, health]


@pytest.mark.parametrize(
    ("name", "next_issue"),
    [
        ("GPS", {"iode": 22, "iodc": 22}),
        ("INAV", {"iode": 22}),
        ("FNAV", {"iode": 22}),
        ("D1", {"start_s": 215_100}),
        ("D2", {"start_s": 215_100}),
        ("GLONASS", {"frame": 0x05E30001}),
    ],
)
def test_pages_of_two_issues_give_nothing(name, next_issue):
    old, new = MESSAGES[name](), MESSAGES[name](**next_issue)
    # Galileo's word 5 has no issue number, so it completes the words before it.
    for cut in range(1, len(old) - (name == "INAV")):
        assert not ephemerides(*old[:cut], *new[cut:])
        assert len(ephemerides(*old[:cut], *new)) == 1


def test_galileo_health_from_before_an_issue_is_not_used_for_it():
    assert not ephemerides(*inav(numbers=(4, 5), iode=20), *inav(numbers=(1, 2, 3, 4)))


def test_galileo_words_from_e1_and_e5b_add_up():
    assert len(ephemerides(*inav(1, (2, 4)), *inav(5, (1, 3, 5)))) == 1


def test_pages_do_not_wait_until_their_issue_number_is_used_again():
    first, *others = lnav()
    assert not ephemerides(first, rawx(NOW + 7 * 3600), *others)


def test_glonass_strings_without_frame_numbers_must_come_in_one_frame():
    strings = glonass(frame=0)
    assert ephemerides(*strings[:2], rawx(NOW + 24), *strings[2:], now=NOW + 20)
    assert not ephemerides(*strings[:2], rawx(NOW + 54), *strings[2:], now=NOW + 20)


def test_a_beidou_issue_that_changes_within_a_frame_gives_nothing():
    assert not ephemerides(*beidou(36)[:1], *beidou(36, toe=27_000)[1:])


@pytest.mark.parametrize("name", MESSAGES)
def test_any_wrong_data_bit_is_counted_and_gives_no_ephemeris(name):
    first, *others = MESSAGES[name]()
    for bit in range(8, 30):
        records = decode(rawx(), flipped(first, 1, bit), *others)
        assert kinds(records) == ["bad_subframe"]
        assert not only(Ephemeris, records)


def test_gps_parity_may_be_turned_over_with_the_data():
    frames = []
    for words in map(lnav_words, (1, 2, 3)):
        turned = [word ^ 0x3F * (before & 1) for before, word in zip([0, *words], words, strict=False)]
        frames.append(sfrbx(GPS, 5, turned))
    assert frames != lnav()
    assert ephemerides(*frames) == ephemerides(*lnav())


def test_a_wrong_glonass_check_bit_does_no_harm():
    first, *others = glonass()
    assert ephemerides(flipped(first, 2, 11), *others) == ephemerides(first, *others)


@pytest.mark.parametrize(
    "frames",
    [
        lnav(sqrt_a=0),
        lnav(toe=40000),
        lnav(week=2270),
        lnav(sent=110000),
        lnav(numbers=[1], preamble=0),
        inav(sv=6),
        glonass(sv=3),
        glonass(tb=100),
        glonass(hours=3),
        glonass(channel=14)[:1],
        beidou(36, preamble=0)[:1],
    ],
)
def test_an_impossible_message_is_counted(frames):
    records = decode(rawx(), *frames)
    assert kinds(records) == ["bad_subframe"]
    assert not only(Ephemeris, records)


def test_the_first_toe_of_a_week_is_sent_in_the_week_before():
    saturday = GpsTime.from_week(2280, 601_200)
    [found] = ephemerides(*lnav(toe=0, toc=0, sent=100_200), now=saturday)
    assert (found.toe, found.transmitted) == (GpsTime.from_week(2281, 0), saturday)


def test_the_older_sfrb_has_words_without_parity():
    payloads = [struct.pack("<BB10I", 0, 5, *(word >> 6 for word in lnav_words(n))) for n in (1, 2, 3)]
    assert ephemerides(*(frame(b"\x02\x11", payload) for payload in payloads)) == ephemerides(*lnav())


def test_cnav_is_passed_over_even_without_a_signal_number():
    assert not kinds(decode(rawx(), sfrbx(GPS, 3, [0x8B0CB460] * 10), sfrbx(GPS, 3, [1] * 10, signal=4)))


@pytest.mark.parametrize(
    ("frames", "system"),
    [
        (lnav(numbers=[4]), System.GPS),
        (lnav(QZSS, 2, [4], data=3) + lnav(QZSS, 2, [4], data=3, page=61, klobuchar=1), System.QZSS),
        (beidou(36), System.BEIDOU),
        (beidou(3), System.BEIDOU),
    ],
)
def test_each_system_gives_its_klobuchar_set_once(frames, system):
    assert only(KlobucharSet, decode(rawx(), *frames, *frames)) == [KlobucharSet(COEFFICIENTS, system, NOW)]


def test_a_satellite_that_still_sends_the_old_set_does_not_bring_it_back():
    old, new = lnav(numbers=[4]), lnav(sv=7, numbers=[4], klobuchar=1)
    records = decode(rawx(), *old, *new, rawx(NOW + 750), *old, *new, rawx(NOW + 2 * DAY_S), *new, *old)
    assert [found.time - NOW for found in only(KlobucharSet, records)] == [0, 0, 2 * DAY_S]


# 2023-12-31 is the first day of week 2295.
ANNOUNCED = {"present": 18, "later": 19, "leap_week": 2295, "day": 1}


@pytest.mark.parametrize(
    ("frames", "now"),
    [
        (lnav(numbers=[4], **ANNOUNCED), NOW),
        (inav(numbers=[6], **ANNOUNCED), NOW),
        (lnav(numbers=[4], **ANNOUNCED | {"present": 19}), NOW + 400 * DAY_S),
    ],
)
def test_a_leap_second_that_the_table_lacks_is_learned(frames, now):
    leaps = LeapSeconds()
    assert kinds(decode(rawx(now, status=0), *frames, *frames, leaps=leaps)) == ["leap_second_learned"]
    offsets = [leaps.gps_minus_utc(GpsTime.parse(f"2024-01-01T00:00:{s}")) for s in (17, 19)]
    assert offsets == [18, 19]


@pytest.mark.parametrize("wrong", [{"later": 18}, {"later": 20}, {"day": 2}, {"present": 3}, {"present": 19}])
def test_an_implausible_leap_second_leaves_the_table_alone(wrong):
    leaps = LeapSeconds()
    decode(rawx(), *lnav(numbers=[4], **ANNOUNCED | wrong), leaps=leaps)
    assert leaps.last_day == dt.date(2017, 1, 1)
