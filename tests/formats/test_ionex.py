from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import Grid, TecMap
from gnssd.core.products import BiasProduct
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, sat_name, signal_name
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.ionex.write import ionex_text
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.write_header import contents, line
from gnssd.ingest.files import read_lines, read_records
from tests.support.maps import MIDNIGHT, slope_map


def block(kind, hour, north, south, before=""):
    return (
        line("     1", f"START OF {kind} MAP")
        + line(f"  2016     1     1{hour:6d}     0  0.00", "EPOCH OF CURRENT MAP")
        + before
        + line("    10.0-110.0-100.0   5.0 350.0", "LAT/LON1/LON2/DLON/H")
        + f"{north}\n"
        + line("     7.5-110.0-100.0   5.0 350.0", "LAT/LON1/LON2/DLON/H")
        + f"{south}\n"
        + line("     1", f"END OF {kind} MAP")
    )


HEADER = (
    line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")
    + line("     2", "# OF MAPS IN FILE")
    + line("   350.0 350.0   0.0", "HGT1 / HGT2 / DHGT")
    + line("    10.0   7.5  -2.5", "LAT1 / LAT2 / DLAT")
    + line("  -110.0-100.0   5.0", "LON1 / LON2 / DLON")
    + line("", "END OF HEADER")
)
END = line("", "END OF FILE")
FILE = (
    HEADER
    + block("TEC", 0, "  101  102 9999", "  201   -2  203")
    + block("TEC", 2, "1234512346-1234", "    1    2    3", line("    -2", "EXPONENT"))
    + block("RMS", 2, "   50   50   50", "   60   60   60")
    + END
)


def read(text):
    return list(read_ionex(text.splitlines(), Reading("f", LeapSeconds(), GlonassChannels())))


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def test_values_are_read_by_column_with_the_exponent_in_force():
    first, second = read(FILE)
    assert (first.time, first.grid, first.height_m) == (MIDNIGHT, Grid(7.5, 10, -110, -100, 2.5, 5), 350e3)
    np.testing.assert_array_equal(first.tecu, [[20.1, -0.2, 20.3], [10.1, 10.2, np.nan]])
    assert first.rms_tecu is None
    assert second.tecu[1].tolist() == [123.45, 123.46, -12.34]
    assert second.rms_tecu[:, 0].tolist() == [0.6, 0.5]


def with_biases(*records):
    end = line("", "END OF HEADER")
    return read(FILE.replace(end, "".join(line(*record) for record in records) + end))


def test_biases_have_their_signals_and_the_second_code_s_delay():
    (product,) = only(
        BiasProduct,
        with_biases(
            ("DIFFERENTIAL CODE BIASES", "START OF AUX DATA"),
            ("    01    -7.500     0.004", "PRN / BIAS / RMS"),
            ("   E02     1.000     0.054", "PRN / BIAS / RMS"),
            ("   R  abpo                   -21.000     0.023", "STATION / BIAS / RMS"),
            ("   G  ZIMM 14001M004           3.000     0.314", "STATION / BIAS / RMS"),
            ("Reference observables for GALILEO: C1X-C5X", "COMMENT"),
            ("Reference observables for ZIMM 14001M004 (G): C1C-C2W", "COMMENT"),
            ("Differential code biases [P1-C1]", "START OF AUX DATA"),
            ("   G01     2.000     0.044", "PRN / BIAS / RMS"),
        ),
    )
    assert [
        (b.station or sat_name(b.sat), signal_name(b.first_signal), signal_name(b.second_signal), b.delay_s)
        for b in product.satellites + product.receivers
    ] == [
        ("G01", "1W", "2W", 7.5e-9),
        ("E02", "1X", "5X", -1e-9),
        ("G01", "1W", "1C", -2e-9),
        ("ABPO", "1P", "2P", 21e-9),
        ("ZIMM", "1C", "2W", -3e-9),
    ]
    assert (product.start, product.end) == (MIDNIGHT, MIDNIGHT + 86_400)


@pytest.mark.parametrize(
    "text",
    ["   E02     1.000     0.054", "   G01     1.0x0     0.054", "   X01     1.000     0.054", "   G01"],
)
def test_bias_that_is_damaged_or_of_unknown_signals_is_reported(text):
    assert [type(record) for record in with_biases((text, "PRN / BIAS / RMS"))] == [Notice, TecMap, TecMap]


def test_height_maps_are_passed_over_with_a_notice():
    records = read(FILE.replace(END, block("HEIGHT", 0, "    1" * 3, "    1" * 3) + END))
    assert "1 height maps" in only(Notice, records)[0].text
    assert len(only(TecMap, records)) == 2


def test_joined_files_are_all_read_and_other_text_is_reported():
    records = read(FILE + "\n" + FILE + "Regards\n")
    assert len(only(TecMap, records)) == 4
    assert [notice.kind for notice in only(Notice, records)] == ["damaged_record"]


@pytest.mark.parametrize(
    "row", ["  101  102", "  101  102  103  104", " 101  102  103", "  101  1x2  103", "  101  1-2  103"]
)
def test_damaged_row_costs_its_map_alone(row):
    records = read(FILE.replace("  101  102 9999", row))
    assert [tec_map.time - MIDNIGHT for tec_map in only(TecMap, records)] == [7200]
    assert records[0].text.startswith(("f:10: ", "f:11: "))


def test_cut_file_gives_its_whole_maps():
    records = read(FILE[: FILE.index("12346")])
    assert len(only(TecMap, records)) == 1
    assert records[0].kind == "file_cut_short"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + END, "no whole TEC map"),
        (HEADER[:200], "no END OF HEADER"),
        (FILE.replace("350.0   0.0", "450.0  50.0"), "several layers"),
        (FILE.replace("  -2.5", "   0.0"), "grid step"),
        (FILE.replace("     1.0", "     2.0"), "version 2"),
        (FILE.replace("LAT1 / LAT2", "COMMENT"), "no LAT1"),
    ],
)
def test_unusable_file_is_an_error(text, cause):
    with pytest.raises(FormatError, match=cause):
        read(text)


@settings(max_examples=400)
@given(st.integers(0, len(FILE)), st.integers(0, 90), st.text("0123456789 -.E\n\0é", max_size=6))
@pytest.mark.slow
def test_damage_gives_an_error_or_maps_and_none_goes_missing_silently(place, length, text):
    try:
        records = read(FILE[:place] + text + FILE[place + length :])
    except FormatError:
        return
    assert len(only(TecMap, records)) == 2 or only(Notice, records)


@pytest.mark.parametrize(
    ("grid", "lat_axis", "lon_axis"),
    [
        (Grid(40, 50, 5, 25, 5, 1), "    40.0  50.0   5.0", "     5.0  25.0   1.0"),
        (Grid(-30, -20, -120, -100, 2.5, 5), "   -20.0 -30.0  -2.5", "  -100.0-120.0  -5.0"),
        (Grid(-5, 5, 170, 190, 5, 5), "     5.0  -5.0  -5.0", "   170.0 190.0   5.0"),
    ],
)
def test_written_axes_run_as_rtklib_needs_and_read_back(grid, lat_axis, lon_axis):
    tec_map = slope_map(0, grid, level=60)
    text = ionex_text([tec_map], 300)
    assert contents(text, "LAT1 / LAT2 / DLAT")[0].rstrip() == lat_axis
    assert contents(text, "LON1 / LON2 / DLON")[0].rstrip() == lon_axis
    assert read(text)[0].tecu == pytest.approx(tec_map.tecu)


def test_written_values_are_positive_and_never_touch():
    tecu = np.array([[-3, 0, 12.34], [999.9, np.nan, np.inf]])
    text = ionex_text([TecMap(MIDNIGHT, Grid(0, 5, 0, 10, 5, 5), 450e3, tecu)], 300)
    assert "\n    1    1  123\n" in text
    assert "\n 9998 9999 9999\n" in text
    assert "RMS MAP" not in text


def test_long_gap_has_an_empty_map_at_each_end():
    text = ionex_text([slope_map(after_s) for after_s in (9000, 0, 900)], 300)
    empty = {m.time - MIDNIGHT: np.isnan(m.tecu).all() for m in read(text)}
    assert empty == {0: False, 900: False, 1200: True, 8700: True, 9000: False}
    assert int(*contents(text, "INTERVAL")) == 0


def test_description_stays_text():
    text = ionex_text([slope_map()], 300, ["Belém\nEND OF HEADER " + "#" * 90])
    assert text.isascii()
    assert text.count("END OF HEADER") == 1
    assert max(map(len, text.splitlines())) == 80


@pytest.mark.parametrize("maps", [[], [slope_map(), replace(slope_map(300), height_m=350e3)]])
def test_file_needs_maps_of_one_height(maps):
    with pytest.raises(ValueError, match="one height"):
        ionex_text(maps, 300)


def test_every_centre_s_file_is_read_whole(data):
    paths = sorted((data / "networks" / "ionex-formats").iterdir())
    assert len(paths) >= 11
    for path in paths:
        records = list(read_records(path, LeapSeconds(), GlonassChannels()))
        lines = list(read_lines(path))
        maps = only(TecMap, records)
        assert only(Notice, records) == []
        assert len(maps) == sum("START OF TEC" in text for text in lines)
        assert sum(m.rms_tecu is not None for m in maps) == sum("START OF RMS" in text for text in lines)
        biases = sum(len(p.satellites + p.receivers) for p in only(BiasProduct, records))
        assert biases == sum("/ BIAS / RMS" in text for text in lines)
        first_row = next(k for k, text in enumerate(lines) if "LAT/LON1" in text) + 1
        assert maps[0].tecu[-1, :16] * 10 == pytest.approx([int(word) for word in lines[first_row].split()])
