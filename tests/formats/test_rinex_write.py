from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.formats.columns import fixed_point, text_field
from gnssd.formats.rinex.names import Span, duration_code, station_id
from gnssd.formats.rinex.write_observations import ObservationTypes, format_epoch
from tests.support.archives import MIDNIGHT, epoch_at


def fields(values, width=14, decimals=3):
    return [row.tobytes().decode() for row in fixed_point(np.array(values, float), width, decimals)]


@given(st.lists(st.floats(-999_999_999.999, 9_999_999_999.999)))
def test_numbers_are_the_nearest_that_their_field_can_hold(values):
    for value, text in zip(values, fields(values), strict=True):
        assert text == f"{Decimal(text):14.3f}"
        assert abs(Decimal(text) - Decimal(value)) <= Decimal("0.000500001")


def test_numbers_at_the_edges_of_a_field():
    assert fields([0, -0.04, -0.06, 9.96, 999.94, -99.94], 5, 1) == [
        *("  0.0", "  0.0", " -0.1", " 10.0", "999.9", "-99.9")
    ]
    assert fields([999.96, -99.96, np.nan, np.inf, -1e300], 5, 1) == ["     "] * 5


@given(st.text(), st.integers(0, 60))
@pytest.mark.slow
def test_any_text_fills_exactly_its_columns(text, width):
    field = text_field(text, width)
    assert len(field.encode()) == width
    assert field.isprintable()


def test_an_epoch_has_the_columns_of_the_standard():
    epoch = epoch_at(
        3661.25,
        ("G05 1C", "G05 2W", "E11 5Q"),
        code_m=[20947300.931, np.nan, 23456789.0],
        phase_cycles=[110078836.389, -0.25, np.nan],
        doppler_hz=np.nan,
        snr_dbhz=[50.5, np.nan, 3.0],
        lli=[1, 2, 1],
    )
    record, types = format_epoch(epoch, ObservationTypes({}))
    assert types.names == {System.GPS: ("C1C", "L1C", "S1C", "L2W"), System.GALILEO: ("C5Q", "S5Q")}
    assert record.decode().split("\n") == [
        "> 2024 03 01 01 01  1.2500000  0  2",
        "G05  20947300.931 8 110078836.38918        50.500          -0.2502",
        "E11  23456789.000 1         3.000",
        "",
    ]
    assert format_epoch(epoch, types)[1] is types


def test_a_time_just_short_of_the_minute_is_not_written_as_second_60():
    record, _ = format_epoch(epoch_at(59.99999999), ObservationTypes({}))
    assert record.startswith(b"> 2024 03 01 00 01  0.0000000")


@pytest.mark.parametrize(
    ("station", "info", "expected"),
    [
        ("cuut", StationInfo(), "CUUT00XXX"),
        ("CUUT", StationInfo(country="tha"), "CUUT00THA"),
        ("CUUT", StationInfo(country="../"), "CUUT00XXX"),
        ("KMS3", StationInfo(marker_name="KMS310DNK"), "KMS310DNK"),
        ("ROOF", StationInfo(marker_name="KMS310DNK"), "ROOF00XXX"),
        ("ESBC01DNK", StationInfo(country="THA"), "ESBC01DNK"),
        ("a_1", StationInfo(), "A1XX00XXX"),
        ("my-roof_antenna", StationInfo(), "MYRO00XXX"),
    ],
)
def test_any_station_gets_nine_characters(station, info, expected):
    assert station_id(station, info) == expected


def test_intervals_have_the_codes_of_the_standard():
    intervals_s = [0.01, 0.05, 0.2, 1, 30, 90, 300, 3600, 86400, 1.5, None]
    assert " ".join(map(duration_code, intervals_s)) == "01C 20Z 05Z 01S 30S 90S 05M 01H 01D 00U 00U"


def test_a_long_name_tells_its_period_and_other_names_do_not():
    assert Span.of_name("CUUT00THA_S_20240610120_01H_01S_MO.crx.gz").end == MIDNIGHT + 7200
    assert Span.of_name("CUUT00THA_S_20249990000_01H_01S_MO.rnx") is None
    assert Span.of_name("CUUT00THA_S_20240610000_01H_01S_MO.rnx.bak") is None
