from dataclasses import replace

import pytest

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.signals import GlonassChannels, System
from gnssd.core.time import GpsTime
from gnssd.formats.rinex.read_navigation import read_navigation
from tests.support.rinex_text import (
    GLONASS_ROWS,
    KEPLER_ROWS,
    changed,
    header,
    navigation_file,
    navigation_record,
    notices,
    only,
    parse,
)

SIX = GpsTime.parse("2021-03-04T06:00:00")
DAY = GpsTime.parse("2021-03-04")
IONOSPHERE = "IONOSPHERIC CORR"
ALPHA, BETA = (
    "  1.0000D-08  2.0000D-08 -3.0000D-08 -4.0000D-08",
    "  5.0000E+04  6.0000e+04 -7.0000D+04   .8000D+05",
)
COEFFICIENTS = 1e-8, 2e-8, -3e-8, -4e-8, 5e4, 6e4, -7e4, 8e4

GPS = KeplerEphemeris(
    sat=5, message="LNAV", toc=SIX, toe=SIX, af0=1e-4, af1=2e-12, af2=3e-20,
    iode=44, crs=5.5, delta_n=6e-9, m0=0.7,
    cuc=8e-7, e=0.009, cus=1e-6, sqrt_a=5153.5,
    cic=1.3e-8, omega0=1.4, cis=1.5e-8,
    i0=0.96, crc=170.0, omega=1.8, omega_dot=-1.9e-9,
    idot=2e-10, l2_codes=1,
    accuracy_m=2.8, tgd1_s=-5e-9, iodc=300, fit_interval_h=4,
)  # fmt: skip


def read(lines, channels=None):
    return parse(read_navigation, lines, channels)


def one(name, rows=KEPLER_ROWS, **options):
    (record,) = read(header(3.05, "N") + navigation_record(name, rows, **options))
    return record


def test_gps_record_reads_the_same_in_every_version():
    old = navigation_record(" 5", time="21  3  4  6  0  0.0", indent=3)
    files = [
        header(2.11, "NAVIGATION DATA") + [line.replace("E", "D") for line in old],
        header(3.04, "N") + navigation_record("G05"),
        [line.lower() for line in (*header(4, "N"), "> EPH G05 LNAV", *navigation_record("G05"), "")],
    ]
    for lines in files:
        (record,) = read(lines)
        assert record == GPS
        assert record.transmitted == GpsTime.parse("2021-03-04T04:00:18")


@pytest.mark.parametrize(("sources", "message"), [(517, "INAV"), (513, "INAV"), (258, "FNAV"), (2, "FNAV")])
def test_galileo_message_follows_the_data_sources(sources, message):
    record = one(
        "E11", changed(KEPLER_ROWS, row5=(0, sources, 2147), row6=(3.12, 455, 1e-9, 2e-9), row7=(1,))
    )
    assert (record.message, record.iodc, record.health, record.l2_codes) == (message, 44, 455, 0)
    assert (record.tgd1_s, record.tgd2_s) == (1e-9, 2e-9)


@pytest.mark.parametrize(("name", "message"), [("C05", "D2"), ("C06", "D1"), ("C59", "D2")])
def test_beidou_times_become_gps_time(name, message):
    record = one(name, changed(KEPLER_ROWS, row5=(0, None, 791), row6=(2, 0, 1e-9, 2e-9), row7=(367_200, 3)))
    assert record.toc == record.toe == record.transmitted == SIX + 14
    assert (record.message, record.iodc, record.tgd2_s, record.fit_interval_h) == (message, 3, 2e-9, 0)


@pytest.mark.parametrize(
    ("name", "fit", "hours"), [("J01", 0, 2), ("J01", 1, 4), ("G01", 1, 0), ("G01", None, 0)]
)
def test_fit_flag_is_not_taken_for_hours(name, fit, hours):
    assert one(name, changed(KEPLER_ROWS, row7=(360_018, fit))).fit_interval_h == hours


@pytest.mark.parametrize("sent_s", [-7200, 597_600])
def test_times_cross_the_week_whatever_the_week_field_says(sent_s):
    rows = changed(KEPLER_ROWS, row3=(0, 0, 0, 0), row5=(0, 0, 99, 0), row7=(sent_s,))
    record = one("G05", rows, time="2021 03 06 23 59 44")
    assert (record.toe.iso(), record.transmitted.iso()) == ("2021-03-07T00:00:00", "2021-03-06T22:00:00")


@pytest.mark.parametrize("sent_s", [0.9999e9, 0, None])
def test_unknown_transmission_time_is_none(sent_s):
    assert one("G05", changed(KEPLER_ROWS, row7=(sent_s, 4))).transmitted is None


def test_glonass_record_is_metres_and_gps_time_and_gives_the_channel():
    expected = GlonassEphemeris(
        sat=107,
        toe=SIX + 18,
        channel=-4,
        clock_s=1e-5,
        clock_rate=2e-12,
        position_m=(10_000_500, -20_000_250, 12_000_125),
        velocity_m_s=(1500, -2500, 500),
        acceleration_m_s2=(1000 * 1e-9, 1000 * 2e-9, 1000 * -3e-9),
        age_days=7,
    )
    channels = GlonassChannels()
    old_rows = changed(GLONASS_ROWS, row0=(1e-5, 2e-12, 20_700), row2=(-20_000.25, -2.5, 2e-9, 252))
    old = navigation_record(" 7", old_rows, "21  3  4  6  0  0.0", indent=3)
    records = [*read(header(2.01, "GLONASS NAV DATA") + old, channels), one("R07", GLONASS_ROWS)]
    assert records == [expected, expected]
    assert {record.transmitted.iso() for record in records} == {"2021-03-04T05:45:18"}
    assert channels.known() == {107: -4}
    assert one("R07", [*GLONASS_ROWS, (None, 0.999999999999e9, 15, None)]) == expected
    assert one("R07", [*GLONASS_ROWS, (0, -2e-9, 2, 0)]) == replace(expected, l2_delay_s=-2e-9)


def test_header_sets_are_dated_by_the_day_of_most_records():
    lines = navigation_file(
        (f"GPSA {ALPHA}", IONOSPHERE),
        (f"GPSB {BETA}", IONOSPHERE),
        ("GAL    8.5000D+01", IONOSPHERE),
        *((f"QZS{half} " + "  0.0000D+00" * 4, IONOSPHERE) for half in "AB"),
        *(
            (f"BDS{half} {text} {mark} 05", IONOSPHERE)
            for mark in "CB"
            for half, text in (("A", ALPHA), ("B", BETA))
        ),
    )
    stale = changed(KEPLER_ROWS, row3=(338_400, 0, 0, 0), row7=(331_200,))
    lines += navigation_record("G07", stale, "2021 03 03 22 00 00")
    assert only(KlobucharSet, read(lines)) == [
        KlobucharSet(COEFFICIENTS, System.GPS, DAY),
        KlobucharSet(COEFFICIENTS, System.BEIDOU, DAY),
        KlobucharSet(COEFFICIENTS, System.BEIDOU, DAY + 7200),
    ]


def test_rinex2_header_set_without_records_has_no_time():
    records = read(header(2.11, "N", (f"  {ALPHA}", "ION ALPHA"), (f"  {BETA}", "ION BETA")))
    assert records[0] == KlobucharSet(COEFFICIENTS)
    assert notices(records) == [("no_records", "test.rnx: the file has no ephemerides")]


def test_damaged_header_set_is_a_notice():
    records = read(navigation_file((f"GPSA {ALPHA}", IONOSPHERE), ("GPSB   ********", IONOSPHERE)))
    assert not only(KlobucharSet, records)
    assert notices(records) == [
        ("damaged_record", "test.rnx:3: IONOSPHERIC CORR: '********' is not a number")
    ]


def test_rinex4_gives_its_klobuchar_sets_and_counts_the_rest():
    ion = navigation_record("", [COEFFICIENTS[:3], COEFFICIENTS[3:7], (COEFFICIENTS[7], 0)])
    lines = header(4.02, "N")
    for name in ("G05 LNAV", "C05 D1D2", "J02 LNAV WIDE", "J02 LNAV JAPN", "G05 CNVX"):
        lines += [f"> ION {name}", *ion]
    lines += ["> EPH G05 CNAV", *navigation_record("G05"), "> STO E   IFNV", *ion]
    *sets, notice = read(lines)
    assert sets == [
        KlobucharSet(COEFFICIENTS, System.GPS, SIX),
        KlobucharSet(COEFFICIENTS, System.BEIDOU, SIX + 14),
        KlobucharSet(COEFFICIENTS, System.QZSS, SIX),
    ]
    assert notice.text == "test.rnx: records that gnssd does not use: 1 GPS CNAV, 2 ION, 1 STO"


def test_other_systems_are_counted_in_one_notice():
    records = read(navigation_file() + navigation_record("S20", GLONASS_ROWS) * 2 + navigation_record("I01"))
    assert notices(records) == [
        ("skipped_records", "test.rnx: records that gnssd does not use: 1 IRN, 2 SBS")
    ]


@pytest.mark.parametrize(
    ("index", "damage", "message"),
    [
        (4, lambda line: line.replace("5.153", "5.1x3"), ":5: '5.1x3500000000E+03' is not a number"),
        (4, lambda line: line[:-6], ":5: '5.1535000000' is not a whole number field"),
        (4, lambda line: line[:-19], ":3: the field sqrt_a is blank"),
        (4, lambda line: line.replace("E+03", "E-03"), ":3: its size and eccentricity"),
        (4, lambda line: "", ":3: 7 lines where 8 belong"),
        (2, lambda line: "?" + line[1:], "does not start a record"),
        (11, lambda line: line.replace("E+04", "E+09"), ":11: its position is not in orbit"),
        (12, lambda line: line.replace("-4.0", "-9.0"), ":11: -9 is not a frequency channel"),
    ],
)
def test_damaged_record_is_named_and_the_rest_is_read(index, damage, message):
    lines = navigation_file()
    lines[index] = damage(lines[index])
    records = read(lines)
    ((kind, text),) = notices(records)
    assert kind == "damaged_record"
    assert message in text
    assert len(only(Ephemeris, records)) == 2


def test_joined_files_are_read_one_after_the_other():
    assert [record.sat for record in read(navigation_file() * 2)] == [5, 107, 6] * 2
