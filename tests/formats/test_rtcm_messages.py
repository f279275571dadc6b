"""Ephemerides and station messages."""

import math
import random

import pytest
from pyrtcm import RTCMReader

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.time import DAY_S, WEEK_S, GpsTime
from gnssd.formats.rtcm.station import split_radome
from tests.support.rtcm import (
    NOON,
    TODAY,
    beidou_ephemeris,
    decode,
    decoder,
    framed,
    galileo_ephemeris,
    glonass_ephemeris,
    gps_ephemeris,
    gps_epochs,
    kinds,
    message,
    only,
    pack,
    text,
)

SUNDAY = GpsTime.parse("2018-07-15T00:00:00")
ELEMENTS = (
    "af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a cic omega0 cis i0 crc omega omega_dot idot iode tgd1_s"
)
SEMICIRCLES = {"delta_n", "m0", "omega0", "i0", "omega", "omega_dot", "idot"}
GALILEO_FIELDS = [*range(294, 304), *range(305, 312), 292, 290, 312]
# The data field numbers of ELEMENTS, and the fields that make the message current at NOON.
KEPLER = {
    1019: (
        [82, 83, 84, *range(86, 93), *range(94, 101), 79, 71, 101],
        {"DF076": 2009, "DF081": 24300, "DF093": 24300},
    ),
    1042: (
        [494, 495, 496, *range(498, 505), *range(506, 513), 491, 492, 513],
        {"DF489": 653, "DF493": 48600, "DF505": 48600},
    ),
    1044: (
        [431, 432, 433, *range(435, 442), *range(443, 451), 434, 455],
        {"DF452": 2009, "DF430": 24300, "DF442": 24300},
    ),
    1045: (GALILEO_FIELDS, {"DF289": 985, "DF293": 6480, "DF304": 6480}),
    1046: (GALILEO_FIELDS, {"DF289": 985, "DF293": 6480, "DF304": 6480}),
}


def toes(records):
    return [ephemeris.toe for ephemeris in only(Ephemeris, records)]


@pytest.mark.parametrize("number", KEPLER)
def test_kepler_elements_equal_those_that_pyrtcm_reads(number):
    fields, times = KEPLER[number]
    data = message(number, random.Random(number), **times, **{f"DF{fields[9]:03}": 5153 << 19})
    [ephemeris], oracle = decode(data), vars(RTCMReader.parse(data))
    assert ephemeris.toe == ephemeris.toc == NOON + (14 if number == 1042 else 0)
    for name, field in zip(ELEMENTS.split(), fields, strict=True):
        unit = math.pi if name in SEMICIRCLES else 1e-9 if field == 513 else 1
        assert getattr(ephemeris, name) == pytest.approx(oracle[f"DF{field:03}"] * unit, rel=1e-12, abs=0), (
            name
        )


def test_glonass_state_equals_what_pyrtcm_reads():
    data = glonass_ephemeris(5, NOON + 918, -4, rng=random.Random(2), DF124=1 << 21 | 1024, DF121=3)
    [ephemeris], oracle = decode(data), vars(RTCMReader.parse(data))
    assert (ephemeris.sat, ephemeris.channel, ephemeris.toe) == (105, -4, NOON + 918)
    assert (ephemeris.clock_s, ephemeris.clock_rate) == (2**-20, 3 * 2**-40)
    for first, vector in enumerate(
        [ephemeris.velocity_m_s, ephemeris.position_m, ephemeris.acceleration_m_s2], 111
    ):
        assert vector == tuple(1000 * oracle[f"DF{first + 3 * axis}"] for axis in range(3))


@pytest.mark.parametrize(
    ("number", "flags", "health"),
    [
        (1046, {"DF288": 1}, 1),
        (1046, {"DF287": 3}, 6),
        (1046, {"DF316": 1, "DF317": 1}, 192),
        (1045, {"DF314": 2, "DF315": 1}, 40),
    ],
)
def test_galileo_health_flags_land_on_their_rinex_bits(number, flags, health):
    assert decode(galileo_ephemeris(1, NOON, number=number, **flags))[0].health == health


@pytest.mark.parametrize(("index", "accuracy_m"), [(107, 3.12), (255, -1)])
def test_galileo_accuracy_is_in_metres(index, accuracy_m):
    assert decode(galileo_ephemeris(1, NOON, DF286=index))[0].accuracy_m == accuracy_m


def test_geostationary_beidou_sends_d2():
    records = decode(beidou_ephemeris(3, NOON + 14) + beidou_ephemeris(20, NOON + 14))
    assert [ephemeris.message for ephemeris in records] == ["D2", "D1"]


def test_ephemeris_comes_once_with_its_time_of_reception():
    data = gps_epochs(NOON, [7]) + gps_ephemeris(1, NOON + 7200) * 2
    assert [ephemeris.transmitted for ephemeris in only(Ephemeris, decode(data))] == [NOON + 7]


def test_galileo_and_beidou_weeks_go_beyond_1023():
    toe = GpsTime.parse("2026-06-26T16:00:00")
    assert toes(decode(galileo_ephemeris(1, toe) + beidou_ephemeris(1, toe + 14), None)) == [toe, toe + 14]


def test_gps_week_in_a_galileo_ephemeris_is_recognised():
    assert toes(decode(galileo_ephemeris(1, NOON, week=NOON.week), None)) == [NOON]


@pytest.mark.parametrize(("today", "eras"), [("2018-08-01", 0), ("2037-01-01", 0), ("2039-01-01", 1)])
def test_gps_week_falls_in_the_last_era_before_today(today, eras):
    records = decode(gps_ephemeris(1, NOON), None, not_after=GpsTime.parse(today))
    assert toes(records) == [NOON + eras * 1024 * WEEK_S]


def test_stale_ephemeris_is_refused_and_not_shifted():
    old = gps_ephemeris(1, NOON - 5 * DAY_S) + glonass_ephemeris(1, NOON + 918 - 5 * DAY_S)
    records = decode(gps_epochs(NOON, [0]) + old)
    assert (toes(records), kinds(records)) == ([], ["stale_ephemeris"] * 2)


def test_ephemeris_refused_before_a_jump_of_time_counts_after_it():
    later = NOON + 5 * DAY_S
    rtcm, ephemeris = decoder(), gps_ephemeris(1, later)
    rtcm.feed(gps_epochs(NOON, [0]), NOON)
    assert toes(rtcm.feed(ephemeris + gps_epochs(later, [0, 1]) + ephemeris, later)) == [later]


@pytest.mark.parametrize("week", [2009, 2010])
@pytest.mark.parametrize("since_s", [-600, 600])
def test_toe_at_the_turn_of_the_week_may_carry_either_week(week, since_s):
    data = gps_epochs(SUNDAY, [since_s]) + gps_ephemeris(1, SUNDAY, week)
    assert toes(decode(data, SUNDAY)) == [SUNDAY]
    assert toes(decode(gps_ephemeris(1, SUNDAY, week), None, received=SUNDAY + since_s)) == [SUNDAY]


@pytest.mark.parametrize("hour", [0, 11, 13, 20, 21, 23])
@pytest.mark.parametrize("stated", [{}, {"DF129": 0, "DF131": 0}])
def test_glonass_day_follows_the_data_at_any_hour(hour, stated):
    now = NOON + 3600 * (hour - 12)
    data = (
        gps_epochs(now, [0])
        + glonass_ephemeris(1, now - 882, **stated)
        + glonass_ephemeris(1, now + 918, **stated)
    )
    assert toes(decode(data, received=TODAY)) == [now - 882, now + 918]


def test_stream_of_ephemerides_alone_knows_its_time():
    rtcm = decoder()
    data = glonass_ephemeris(1, NOON + 918, DF134=2) + gps_ephemeris(1, NOON + 7200)
    assert toes(rtcm.feed(data, TODAY)) == [NOON + 918, NOON + 7200]
    assert abs(rtcm.time - NOON) < 900
    rtcm.feed(b"", NOON + 1000)
    assert rtcm.time == NOON + 1000


def test_stream_of_glonass_ephemerides_alone_is_dated_by_their_agreement():
    data = b"".join(glonass_ephemeris(sat, NOON + 918, DF134=2 if sat == 1 else 6) for sat in range(1, 6))
    assert toes(decode(data, None)) == [NOON + 918] * 5


def test_ephemeris_of_zeros_is_reported():
    assert kinds(decode(message(1019, DF009=1) + message(1020, DF038=1))) == ["bad_message"] * 2


def test_marker_lies_below_the_antenna_by_the_height_of_1006():
    place = {"DF026": -63_781_400_000}
    [info] = decode((message(1006, **place, DF028=15_000) + message(1005, **place)) * 2)
    assert info.marker_m == pytest.approx((0, -6_378_138.5, 0), abs=1e-6)
    assert info.antenna_enu_m == (0, 0, 1.5)


def test_position_of_zeros_is_no_position():
    assert decode(message(1005)) == []


def test_descriptors_add_up_and_come_only_when_they_change():
    antenna = [(0, 12), *text("LEIAR25.R3      LEIT"), (0, 8)]
    receiver = [*text("0842\0\0"), *text("SEPT POLARX5"), *text("5.1.1"), *text("")]
    first, second = decode(
        (framed(pack((1007, 12), *antenna)) + framed(pack((1033, 12), *antenna, *receiver))) * 2
    )
    assert (first.antenna_type, first.antenna_radome, first.receiver_type) == ("LEIAR25.R3", "LEIT", None)
    assert (second.antenna_serial, second.receiver_serial) == ("0842", None)
    assert (second.receiver_type, second.receiver_firmware) == ("SEPT POLARX5", "5.1.1")


@pytest.mark.parametrize(
    ("descriptor", "parts"),
    [
        ("TRM55971.00 NONE", ("TRM55971.00", "NONE")),
        ("ADVNULLANTENNA", ("ADVNULLANTENNA", None)),
        ("ABCDEFGHIJKLMNOPNONE", ("ABCDEFGHIJKLMNOP", "NONE")),
        ("my antenna", ("my antenna", None)),
    ],
)
def test_radome_is_split_off(descriptor, parts):
    assert split_radome(descriptor) == parts


def test_1230_gives_the_biases_that_its_mask_names():
    [info] = decode(framed(pack((1230, 12), (0, 16), (0b1011, 4), (953, 16), (-32768, 16), (-75, 16))))
    assert info.glonass_biases_m == (("C1C", 19.06), ("C2P", -1.5))
