"""Clock RINEX, ANTEX, ocean loading and Earth rotation files."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.products import PreciseClocks
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System
from gnssd.core.time import GpsTime
from gnssd.formats.antex import read_antex
from gnssd.formats.earth_tables import read_blq, read_erp
from gnssd.formats.rinex.read_clocks import read_clocks
from gnssd.formats.sp3 import read_sp3
from gnssd.ingest.files import read_records
from gnssd.pipeline.products import Products
from tests.support.product_text import ERP, ONSALA_BLQ, START, antex, clock_rinex, read, sp3

TABLE = PreciseClocks(
    producer="XYZ",
    start=START + 4500,
    interval_s=300,
    sat=np.array([1, 205]),
    clock_s=np.array([[1e-4, -2e-4], [1.00003e-4, -3e-4]]),
)
FILES = [(read_clocks, clock_rinex(TABLE)), (read_antex, antex()), (read_blq, ONSALA_BLQ), (read_erp, ERP)]


@pytest.mark.parametrize("version", ["2.00", "3.04"])
def test_a_clock_file_gives_its_satellites_and_never_its_stations(version):
    (table,) = read(read_clocks, clock_rinex(TABLE, version))
    assert (table.producer, table.start, table.interval_s, table.sat.tolist()) == (
        "XYZ",
        TABLE.start,
        300,
        [1, 205],
    )
    assert table.clock_s.tolist() == TABLE.clock_s.tolist()


def test_a_clock_that_is_cut_short_is_left_out_with_its_line():
    *lines, last = clock_rinex(TABLE)
    notice, table = read(read_clocks, [*lines, last[:-1]])
    assert "file:9" in notice.text
    assert np.isnan(table.clock_s[1, 1])


def test_orbits_go_with_their_own_producers_clocks_and_the_finest_clocks_win():
    products = Products()
    for agency in "ABC", "XYZ":
        products.add(*read(read_sp3, sp3(range(12), agency)))
    assert products.precise_sky(START + 4650).producers == {System.GPS: "ABC"}
    products.add(TABLE)
    sky = products.precise_sky(START + 4650)
    assert sky.producers == {System.GPS: "XYZ"}
    assert sky.transmitters(sky.time, np.array([1]), np.zeros(1))[1] == pytest.approx(
        29_979.2458 + 0.4497, abs=0.002
    )


def test_antex_gives_a_receivers_offset_as_east_north_up_and_a_satellites_as_it_stands():
    receiver, satellite = read(read_antex, antex())
    assert (receiver.model, receiver.radome, receiver.sat) == ("SIMULATED", "NONE", None)
    assert (satellite.model, satellite.sat, satellite.start) == ("BLOCK IIF", 1, GpsTime.parse("2011-07-16"))
    received, sent = (antenna.patterns[System.GPS, 1] for antenna in (receiver, satellite))
    assert (received.offset_m.tolist(), sent.offset_m.tolist()) == (
        [0.002, 0.001, 0.09],
        [0.001, 0.002, 0.09],
    )
    assert (received.variation_m[:, 1].tolist(), sent.variation_m[0].tolist()) == (
        [0, 0.005, 0],
        [0, -0.004, 0.006],
    )


def test_a_damaged_antenna_costs_itself_alone_and_relative_calibrations_are_refused():
    satellite, notice = read(read_antex, [line.replace("5.00", "5.O0") for line in antex()])
    assert satellite.sat == 1
    assert "is no number" in notice.text
    with pytest.raises(FormatError, match="relative"):
        read(read_antex, ["R" + line[1:] if "PCV TYPE" in line else line for line in antex()])


def test_the_pole_is_in_arcseconds_and_serves_for_a_week():
    products = Products()
    products.add(*read(read_erp, ERP))
    pole = products.pole(GpsTime.parse("2011-10-15"))
    assert pole.time == GpsTime.parse("2011-10-09T12:00")
    assert (pole.x_arcsec, pole.y_arcsec) == pytest.approx((0.182345, 0.364321))
    assert products.pole(GpsTime.parse("2011-10-20")) is None


@pytest.mark.parametrize(("parser", "lines"), FILES)
def test_a_file_without_a_record_is_an_error(parser, lines):
    with pytest.raises(FormatError, match="holds no"):
        read(parser, lines[:3])


@given(
    st.sampled_from(FILES),
    st.floats(0, 1),
    st.integers(0, 90),
    st.sampled_from(["", "\n", "x", "9e300", "nan", "-", "0"]),
)
def test_damage_gives_records_or_a_format_error(file, place, lost, junk):
    text = "\n".join(file[1])
    at = int(place * len(text))
    with suppress(FormatError):
        assert read(file[0], (text[:at] + junk + text[at + lost :]).splitlines())


@pytest.mark.parametrize("name", ["COD20352.CLK.gz", "COD0R03FIN_20190140000_01D_30S_CLK_short.CLK.gz"])
def test_real_clock_files_are_read_whole(data, name):
    records = list(read_records(data / "days/formats" / name, LeapSeconds(), GlonassChannels()))
    assert not [record for record in records if isinstance(record, Notice)]
    assert (records[0].producer, records[0].interval_s) == ("COD", 30)
