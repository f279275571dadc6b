import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.core.geodesy import Geodetic
from gnssd.formats.nmea import Gga, format_gga, parse_gga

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


def test_rounding_never_writes_sixty_minutes_or_seconds():
    sentence = format_gga(Gga(Geodetic.from_degrees(-13.9999999999, 259.5, -5), 86399.999, 1, 8, 0.9))
    assert sentence[:-3] == "$GPGGA,000000.00,1400.0000000,S,10030.0000000,W,1,08,0.9,-5.000,M,0.0,M,,"


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 9000))
def test_a_position_survives_to_a_millimetre(lat_deg, lon_deg, height_m):
    place = parse_gga(format_gga(Gga(Geodetic.from_degrees(lat_deg, lon_deg, height_m), 0))).place
    assert place[:2] == pytest.approx((math.radians(lat_deg), math.radians(lon_deg)), abs=1e-10)
    assert place.height_m == pytest.approx(height_m, abs=1e-3)
