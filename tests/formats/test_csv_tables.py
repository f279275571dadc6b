"""Tables of positions and of Klobuchar sets, as we write them and as a spreadsheet saves them."""

import pytest

from gnssd.core.errors import FormatError
from gnssd.formats.csv_table import read_positions
from gnssd.formats.refit_sets import RefitScanner, read_refit_json, read_refit_table

HEADER, ROW = "gps_time,station,x_m,y_m,z_m", "2020-06-25T00:00:30,ESBC,3582104.5,532590.25,5232755"
SETS = "gps_time,alpha0,alpha1,alpha2,alpha3,beta0,beta1,beta2,beta3"


@pytest.mark.parametrize(
    "lines",
    [
        [HEADER, ROW],
        ["Roof, day one", "", HEADER.upper() + ",,", ",,,,", ROW.replace("T", " ") + ",,", "# end"],
        ["sep=;", HEADER.replace(",", ";"), ROW.replace(",", ";").replace(".", ",")],
        [HEADER.replace(",", "\t"), '"' + ROW.replace(",", '"\t"') + '"'],
        ["GPS time;Station;X (m);Y (m);Z (m)", "25.06.2020 00:00:30;ESBC;3.582.104,5;532.590,25;5.232.755"],
        [HEADER, '6/25/2020 12:00:30 AM,ESBC,"3,582,104.5","532,590.25","5,232,755"'],
        ["note," + HEADER, HEADER, ROW],
    ],
)
def test_a_table_is_read_however_it_was_saved(lines):
    (row,) = read_positions(lines)
    assert (str(row.time), row.ecef_m) == ("2020-06-25T00:00:30", (3582104.5, 532590.25, 5232755))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROW.replace("2020-06-25T", "06/07/2020 "), "not a GPS time"),
        (ROW.replace("2020-06-25T00:00:30", "25/06/2020 00:00"), "not a GPS time"),
        (ROW.replace("2020", "9020"), "not a GPS time"),
        (ROW.replace("T00:00:30", ""), "not a GPS time"),
        (ROW.replace(":30", ":30Z"), "without a zone"),
        (ROW.replace(".", ","), "the row has 7 cells"),
        (ROW.replace("ESBC", "ESBC\x1b[0m"), "is not a name"),
        (ROW[:-8], "the row has 4 cells"),
        (ROW.replace("5232755", "nan"), 'z_m: "nan" is not a number'),
        (ROW.replace("5232755", "5232"), "not near the Earth's surface"),
    ],
)
def test_a_row_that_could_be_misread_is_refused_by_its_line(row, cause):
    with pytest.raises(FormatError, match=f"line 3: .*{cause}"):
        list(read_positions([HEADER, ROW, row]))


def test_a_set_in_the_wrong_unit_is_refused():
    with pytest.raises(FormatError, match="line 2: alpha0: 5 is outside"):
        list(read_refit_table([SETS, "2020-06-25T00:00:00,5,2,-1,-2,40,6,-1,-8"]))


@pytest.mark.parametrize("text", ['{"reason": "stale"}', '{"gps_time": "2020', '{"alpha": 1, "extended": 2}'])
def test_json_that_is_no_set_is_refused(text):
    with pytest.raises(FormatError, match="JSON"):
        read_refit_json(text)


def test_a_ubx_set_is_found_once_for_any_split_and_a_damaged_one_never():
    frame = bytes.fromhex("B5621300 1000 06000000 0502FFFE 2806FFF8 00000000 526E")
    stream = frame[:15] + frame + frame[:-1] + b"\0"
    for cut in range(len(stream)):
        scanner = RefitScanner()
        (found,) = [*scanner.feed(stream[:cut]), *scanner.feed(stream[cut:])]
        assert found.coefficients[::7] == (5 * 2**-30, -8 * 2**16)
