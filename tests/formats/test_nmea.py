import math
from functools import reduce
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.core.geodesy import Geodetic
from gnssd.formats.nmea import Gga, GgaReader, format_gga, parse_gga

MUNICH = "$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47"


def test_the_height_is_the_altitude_plus_the_separation():
    fix = parse_gga(MUNICH + "\r\n")
    assert fix.place == pytest.approx(Geodetic.from_degrees(48.1173, 11 + 31 / 60, 592.3))
    assert (fix.utc_day_s, fix.quality, fix.satellites, fix.hdop) == (45319, 1, 8, 0.9)


def test_any_talker_and_empty_fields_are_accepted():
    fix = parse_gga("$GNGGA,,3330,S,07045.0,W,4,,,,,,,,")
    assert fix == Gga(Geodetic.from_degrees(-33.5, -70.75), None, 4)


@pytest.mark.parametrize("line", ["$GPGGA,,,,,,0,00,99.99,,,,,,*48", "$GPGGA,1,0000,N,00000,E,0,,,,,,,,"])
def test_a_sentence_without_a_fix_gives_no_position(line):
    assert parse_gga(line) is None


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (MUNICH.replace("4807", "4808"), "wrong checksum"),
        (MUNICH.replace("GGA", "RMC"), "not a GGA"),
        (MUNICH[:30], "too few fields"),
        (MUNICH[:-3].replace("545.4", "nan"), '"nan" for a number'),
        (MUNICH[:-3].replace("4807", "9107"), "for an angle"),
        (MUNICH[:-3].replace("4807", "4867"), "for an angle"),
        (MUNICH[:-3].replace(",N,", ",,"), "for an angle"),
    ],
)
def test_a_damaged_sentence_is_an_error(line, cause):
    with pytest.raises(FormatError, match=cause):
        parse_gga(line)


BARE = MUNICH[:-3]


def heard(*pieces):
    reader = GgaReader()
    fixes = [reader.feed(piece.encode()) if piece else reader.pause() for piece in pieces]
    return [fix.place for fix in fixes if fix]


@pytest.mark.parametrize(
    "pieces",
    [
        [MUNICH],
        list(MUNICH),
        [BARE + "\n"],
        [BARE + "\0"],
        [BARE + "*\r\n"],
        [BARE, None],
        [MUNICH[:25], None, MUNICH[25:]],
        [BARE + "$GPRMC,"],
        [MUNICH[1:] + r"\r\n"],
        [f"{MUNICH}\r\n$GPGGA,,,,,,0,00,99.99,,,,,,*48\r\n"],
        [f"44\r\n{MUNICH}\r\n\r\n"],
        [BARE.replace(",08,", ", 8,").replace("0.9", "nan").replace("123519", "12:35:19") + "\r"],
        [BARE.replace("GP", "BD").replace("01131.000", " 1131").lower() + "\n"],
    ],
)
def test_a_position_is_heard_however_a_small_client_sends_it(pieces):
    assert heard(*pieces) == [parse_gga(MUNICH).place]


def test_a_sentence_may_end_before_the_height_or_have_a_checksum_of_one_digit():
    assert heard("$GPGGA,,4807,N,01131,E,1,,\n") == [Geodetic.from_degrees(48 + 7 / 60, 11 + 31 / 60, 0)]
    body = "GPGGA,,4807,N,01131,E,1,,,5,M,,,,,"
    assert reduce(xor, body.encode()) < 16
    assert len(heard(f"${body}*{reduce(xor, body.encode()):X}\n")) == 1


@pytest.mark.parametrize(
    "pieces",
    [
        [MUNICH[:-1] + "8"],
        [BARE, "*48"],
        [MUNICH[:32], None, MUNICH[32:47], None],
        [MUNICH[:32] + "\n"],
        [BARE.replace("4807.038", "48.1173").replace("01131.000", "11.5167") + "\n"],
        ["$GPGGA,,0000.00,N,00000.00,E,1,12,1.0,0.0,M,0.0,M,,\n"],
        [BARE.replace("0.9", "0,9") + "\n"],
        [BARE.replace("545.4,M", "545.4,F") + "\n"],
    ],
)
def test_a_position_that_may_be_wrong_is_not_heard(pieces):
    assert heard(*pieces) == []


def test_rounding_never_writes_sixty_minutes_or_seconds():
    sentence = format_gga(Gga(Geodetic.from_degrees(-13.9999999999, 259.5, -5), 86399.999, 1, 8, 0.9))
    assert sentence[:-3] == "$GPGGA,000000.00,1400.0000000,S,10030.0000000,W,1,08,0.9,-5.000,M,0.0,M,,"


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 9000))
def test_a_position_survives_to_a_millimetre(lat_deg, lon_deg, height_m):
    place = parse_gga(format_gga(Gga(Geodetic.from_degrees(lat_deg, lon_deg, height_m), 0))).place
    assert place[:2] == pytest.approx((math.radians(lat_deg), math.radians(lon_deg)), abs=1e-10)
    assert place.height_m == pytest.approx(height_m, abs=1e-3)
