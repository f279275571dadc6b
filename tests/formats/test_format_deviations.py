"""Files that break their format's rules: read where the meaning is certain, and never misread."""

import pytest

from gnssd.core.ephemeris import KeplerEphemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.formats.antex import read_antex
from gnssd.formats.bias_sinex import read_bias_sinex
from gnssd.formats.dcb import read_dcb
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.ntrip.decoder import ReplyDecoder
from gnssd.formats.reading import UnusedFileError
from gnssd.formats.rinex.read_clocks import read_clocks
from gnssd.formats.rinex.read_navigation import read_navigation
from gnssd.formats.rinex.read_observations import read_observations
from gnssd.formats.sinex import read_sinex
from gnssd.formats.sp3 import read_sp3
from tests.support.parsers import PARSERS
from tests.support.rinex_text import (
    comparable,
    epoch2,
    epoch3,
    header,
    labelled,
    navigation_file,
    notices,
    observation_file,
    observation_header,
    only,
    parse,
    table,
)

PRODUCT_READERS = {
    "antex": read_antex,
    "bias-sinex": read_bias_sinex,
    "dcb": read_dcb,
    "ionex": read_ionex,
    "sinex": read_sinex,
    "satellite-clocks": read_clocks,
}
TYPES, TYPES2 = "SYS / # / OBS TYPES", "# / TYPES OF OBSERV"
RINEX2, RINEX3 = observation_file(version=2.11), observation_file()
HEIGHT = ("        1.2500        0.0000        0.0000", "ANTENNA: DELTA H/E/N")
ALPHA = "GPSA   0.1000D-07 -0.2000D-07 -0.3000D-07  0.4000D-07", "IONOSPHERIC CORR"
BETA = "GPSB   0.9000D+05 -0.8000D+05 -0.7000D+05  0.6000D+05", "IONOSPHERIC CORR"
NAVIGATION = navigation_file(ALPHA, BETA)
WITH_HEIGHT = observation_header(HEIGHT) + RINEX3[4:]
SP3 = [
    "#dP2021  3  4  0  0  0.00000000       2 ORBIT IGS14 FIT  ABC",
    "## 2147 345600.00000000   900.00000000 59277 0.0000000000000",
    "*  2021  3  4  0  0  0.00000000",
    "PG01  15000.000001 -16000.000002  14000.000003     10.000004",
    "*  2021  3  4  0 15  0.00000000",
    "PG01  15100.000001 -16100.000002  14100.000003     11.000004",
    "EOF",
]
ANTEX = [
    *labelled(
        ("     1.4            M", "ANTEX VERSION / SYST"),
        ("", "START OF ANTENNA"),
        ("TEST            NONE", "TYPE / SERIAL NO"),
        ("     0.0", "DAZI"),
        ("     0.0  90.0  90.0", "ZEN1 / ZEN2 / DZEN"),
        ("  2020     1     2     0     0    0.0000000", "VALID FROM"),
        ("   G01", "START OF FREQUENCY"),
        ("      1.00      2.00     60.00", "NORTH / EAST / UP"),
    ),
    "   NOAZI    0.00    1.00",
    *labelled(("   G01", "END OF FREQUENCY"), ("", "END OF ANTENNA")),
]
CLOCKS = [
    *header(3.0, "CLOCK DATA", ("   UTC", "TIME SYSTEM ID")),
    *(f"AS G01  2021 03 04 00 0{minute}  0.000000  1    1.000000000000E-04" for minute in (0, 5)),
]


def edited(lines, old, new):
    assert any(old in line for line in lines)
    return [line.replace(old, new) for line in lines]


def moved(lines, start, column, shift):
    """The lines that begin with `start`, with a blank more or less at a column."""
    assert any(line.startswith(start) for line in lines)
    blank = " " * (shift > 0)
    return [
        line[:column] + blank + line[column + (shift < 0) :] if line.startswith(start) else line
        for line in lines
    ]


def content(parser, lines):
    return [repr(r) for r in parse(parser, lines) if not isinstance(r, Notice)]


CERTAIN = {
    "flag early": (read_observations, RINEX3, edited(RINEX3, "0  0  2", "0 0  2"), 5),
    "flag late": (read_observations, RINEX3, edited(RINEX3, "0  0  2", "0   0  2"), 5),
    "epoch line early": (read_observations, RINEX2, moved(RINEX2, " 21  3", 0, -1), 5),
    "epoch line late": (read_observations, RINEX2, moved(RINEX2, " 21  3", 0, 1), 5),
    "marker late": (read_observations, RINEX3, moved(RINEX3, ">", 0, 1), 5),
    "satellite late": (read_observations, RINEX3, moved(RINEX3, "G12", 0, 1), 7),
    "values early": (read_observations, RINEX3, moved(RINEX3, ("G05", "G12"), 3, -1), 6),
    "values late": (read_observations, RINEX2, moved(RINEX2, "  200", 0, 1), 6),
    "clock offset early": (read_observations, RINEX2, edited(RINEX2, "G12", "G12   -0.000400000"), 5),
    "clock offset junk": (read_observations, RINEX3, edited(RINEX3, "  0  2", "  0  2      ******"), 5),
    "count too low": (read_observations, RINEX3, edited(RINEX3, "G    4", "G    3"), 3),
    "count too high": (read_observations, RINEX2, edited(RINEX2, "4    C1", "5    C1"), 3),
    "unknown system": (
        read_observations,
        RINEX3,
        [*RINEX3[:3], *labelled(("Q    1 C1C", TYPES)), *RINEX3[3:]],
        4,
    ),
    "label cut": (read_observations, WITH_HEIGHT, edited(WITH_HEIGHT, "TA H/E/N", ""), 2),
    "label misspelt": (read_observations, RINEX3, edited(RINEX3, "OBS TYPES", "OBS TYPS"), 3),
    "end misspelt": (read_navigation, NAVIGATION, edited(NAVIGATION, "END OF HEADER", "END OF HAEDER"), 4),
    "label unknown": (read_observations, RINEX3, [RINEX3[0], *labelled(("1", "HEIGHT")), *RINEX3[1:]], 2),
    "Klobuchar late": (
        read_navigation,
        NAVIGATION,
        edited(NAVIGATION, ALPHA[0] + " ", "GPSA " + ALPHA[0][4:]),
        2,
    ),
    "orbit early": (read_navigation, NAVIGATION, moved(NAVIGATION, "    ", 0, -1), 6),
    "orbit late": (read_navigation, NAVIGATION, moved(NAVIGATION, "    ", 0, 1), 6),
    "week junk": (
        read_navigation,
        NAVIGATION,
        edited(NAVIGATION, "2.147000000000E+03", "0.499063314480-269"),
        10,
    ),
    "positions late": (read_sp3, SP3, moved(SP3, "PG", 4, 1), 4),
    "validity misspelt": (read_antex, ANTEX, edited(ANTEX, "VALID FROM", "VALID FORM"), 6),
    "unknown frequency": (read_antex, ANTEX, [*ANTEX[:-1], *edited(ANTEX[6:], "G01", "X01")], 15),
    "time system misspelt": (read_clocks, CLOCKS, edited(CLOCKS, "SYSTEM ID", "SYSTEM"), 2),
}


@pytest.mark.parametrize("name", CERTAIN)
def test_a_deviation_with_a_certain_meaning_costs_only_a_warning_with_its_line(name):
    parser, sound, deviant, line = CERTAIN[name]
    assert content(parser, deviant) == content(parser, sound)
    [(kind, text)] = notices(parse(parser, deviant))
    assert (kind, text.split(": ")[0]) == ("format_deviation", f"test.rnx:{line}")


def test_a_blank_p_column_does_not_hide_the_c_column_of_its_band():
    sats = {"E11": [None, 2.3e7], "E12": [2.4e7, None], "G05": [2.1e7, 2.2e7]}
    lines = observation_header(("     2    P1    C1", TYPES2), version=2.11) + epoch2(0, sats)
    records = parse(read_observations, lines)
    codes_m = {name: row[0] for name, row in table(only(Epoch, records)[0]).items()}
    assert codes_m == {"G05 1W": 2.1e7, "G05 1C": 2.2e7, "E11 1X": 2.3e7, "E12 1X": 2.4e7}
    assert not notices(records)


def test_an_applied_clock_offset_that_begins_early_keeps_its_size():
    lines = observation_header(("     1    C1", TYPES2), ("      1", "RCV CLOCK OFFS APPL"), version=2.11)
    head, values = epoch2(0, {"G05": [2e7]})
    [epoch] = only(Epoch, parse(read_observations, [*lines, f"{head:<66}0.000000042", values]))
    assert epoch.time.ns % 10**9 == 42


def test_a_bad_strength_costs_neither_code_nor_phase():
    lines = edited(observation_header() + epoch3(0, {"G05": [2e7, 1e8, 1.0, 40.0]}), "40.000", "   nan")
    records = parse(read_observations, lines)
    assert table(only(Epoch, records)[0]) == {"G05 1C": (2e7, 1e8, 1.0, None, 0)}
    assert [kind for kind, _ in notices(records)] == ["format_deviation"]


@pytest.mark.parametrize("lines", [RINEX2, RINEX3])
def test_a_lost_digit_is_not_taken_for_a_moved_line(lines):
    sound = comparable(only(Epoch, parse(read_observations, lines)))
    records = parse(read_observations, edited(lines, " 30.0000000", " 3.0000000"))
    assert all(epoch in sound for epoch in comparable(only(Epoch, records)))
    epochs = only(Epoch, parse(read_observations, edited(lines, "20005000.000", "2005000.000")))
    assert list(table(epochs[0])) == ["G12 1C"]


@pytest.mark.parametrize("name", PRODUCT_READERS)
def test_a_product_line_that_is_one_column_late_is_read_or_reported(name):
    parser = PRODUCT_READERS[name]
    lines = PARSERS[name].samples[0].decode().splitlines()
    sound = content(parser, lines)
    for at, line in enumerate(lines):
        late = [*lines[:at], f" {line}", *lines[at + 1 :]]
        assert content(parser, late) == sound or notices(parse(parser, late)), line


@pytest.mark.parametrize("column", [19, 20, 21])
def test_an_antennas_name_may_be_one_column_off(column):
    line = f"{'123':<{column}}TEST_ANTENNA    SCIS", "ANT # / TYPE"
    station = parse(read_observations, observation_header(line))[0]
    assert (station.antenna_serial, station.antenna_type, station.antenna_radome) == (
        "123",
        "TEST_ANTENNA",
        "SCIS",
    )


def test_half_a_klobuchar_set_is_reported():
    records = parse(read_navigation, navigation_file(ALPHA))
    assert (len(only(KeplerEphemeris, records)), only(KlobucharSet, records)) == (2, [])
    assert "half of a GPS Klobuchar set" in notices(records)[0][1]


def test_a_bad_clock_or_rms_does_not_cost_a_position_or_a_bias():
    orbits = parse(read_sp3, edited(SP3, "     11.000004", "*" * 14))[-1]
    assert orbits.position_m[1, 0, 0] == pytest.approx(15_100_000.001, abs=1e-6)
    dcb = ["YEAR 2021, MONTH 03", "DIFFERENTIAL (P1-P2) CODE BIASES", f"G01{'':26}-7.250     *******"]
    assert parse(read_dcb, dcb)[0].satellites[0].delay_s == pytest.approx(7.25e-9, abs=1e-15)


@pytest.mark.parametrize(
    ("parser", "lines", "error", "cause"),
    [
        (read_sp3, edited(SP3, "#dP", "#eP"), UnusedFileError, "SP3 version e"),
        (read_antex, edited(ANTEX, "1.4", "2.0"), UnusedFileError, "ANTEX version 2.0"),
        (read_observations, edited(RINEX3, "3.05", "5.00"), FormatError, "RINEX version 5"),
    ],
)
def test_a_later_version_is_named(parser, lines, error, cause):
    with pytest.raises(error, match=cause):
        parse(parser, lines)


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(
    ("head", "body", "payload"),
    [
        (b"\r\nSOURCETABLE 200 OK\r\n", b"CAS;host\r\nENDSOURCETABLE\r\n", None),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n", b"STR;A;B: C\r\n", None),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n", b"\xd3\x00\x01\n\n", None),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n", b"2\r\n\xd3\x00\r\n", b"\xd3\x00"),
    ],
)
def test_a_reply_needs_no_empty_line_after_its_headers(head, body, payload, size):
    decoder, data = ReplyDecoder(), head + body
    assert b"".join(decoder.feed(data[at : at + size]) for at in range(0, len(data), size)) == (
        payload or body
    )
    assert decoder.reply.code == 200
