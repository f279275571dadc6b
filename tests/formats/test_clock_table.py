"""Plain columns, however people save them."""

import numpy as np
import pytest

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime
from gnssd.formats.clock_table import TableOptions, read_clock_table
from gnssd.formats.text import decode_lines

NS = TableOptions("phase", "ns", 30)


def read(text, options=NS, encoding="utf-8"):
    return read_clock_table(decode_lines([text.encode(encoding)]), options, LeapSeconds())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp874"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2.25\n0.5",
        "นาฬิกาซีเซียม ห้อง 2\r\n\r\nเฟส\r\n1,5\r\n-2,25\r\n0,5\r\n",
        "10 MHz against the maser\n0 1,5\n30 -2,25\n60 0,5\n",
        "Report;;\n;;\ntime (s);phase (ns);\n0;1,5;\n30;-2,25;\n;;\n60;0,5;\n",
        '"Time [min]","Phase [ns]"\n"0","1,5"\n"0,5","-2,25"\n"1","0,5"\n',
        "# time phase\n0\t1.5\n# a note\n30\t-2.25\n60\t5.0D-1\n",
        "phase,time,remarks\n1.5,0,ok\n-2.25,30,\n0.5,60,",
        "time;phase\n(s);(ns)\n0;1.5\n30;-2.25\n60;0.5",
        "t,x\n0,1.5\n30,-2.25\nt,x\n60,.5\n",
    ],
)
def test_every_way_to_save_a_table_gives_the_same(text, encoding):
    table = read(text, encoding=encoding)
    assert (table.time_ns / 1e9).tolist() == [0, 30, 60]
    assert table.value * 1e9 == pytest.approx([1.5, -2.25, 0.5])


@pytest.mark.parametrize(
    "text",
    [
        "mjd,phase_ps\n60000.00000,1\n60000.00001,2",
        "60000.00000 1\n60000.00001 2",
        "date time phase\n2023-02-25 00:00:00 1\n2023-02-25 0:00:01 2",
        "time;x\n2023-02-25T07:00:00+07:00;1\n2023-02-25T00:00:01Z;2",
        "gps_time,x\n2023-02-25T00:00:18,1\n2023-02-25T00:00:19,2",
        "time,x\n2023/02/25 00:00:00,1\n2023/02/25 00:00:01,2",
        "unix,x\n1677283200,1\n1677283201,2",
    ],
)
def test_dates_are_utc_unless_they_say_otherwise(text):
    start = GpsTime.from_calendar(2023, 2, 25, second=18)
    assert read(text, TableOptions("phase")).time_ns.tolist() == [start.ns, (start + 1).ns]


def test_empty_cells_and_nan_are_gaps():
    assert np.isnan(read("t,x\n0,1.0\n1,\n2,NaN\n3,#N/A\n4,2").value).tolist() == [0, 1, 1, 1, 0]


def test_a_column_is_chosen_by_name_or_place_and_hertz_become_a_fraction():
    for column in "Frequency (Hz)", "3":
        table = read("t,room,frequency_hz\n0,warm,10000000.5", TableOptions(nominal_hz=1e7, column=column))
        assert (table.quantity, table.value.tolist()) == ("frequency", [5e-8])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1,5\n2,5\n3,5", NS, "line 1.*decimal comma, or two"),
        ("0;1,5\n1;1.234", NS, "line 2.*both decimal points and commas"),
        ("0;1.234,5", NS, "line 1.*thousands"),
        ("1.5\nbroken\n2.5", NS, 'line 2: "broken" is not a number'),
        ("0 1.5\n1\n2 2.5", NS, "line 2: the row has 1 cells"),
        ("01/02/2024,1.5", NS, "line 1.*one way only"),
        ("60000 1\n60001 2", NS, "MJD or seconds"),
        ("t,a,b\n0,1.0,2.0", NS, "t, a, b: choose .* --column"),
        ("t,phase_ps\n0,1.0", NS, "header says ps"),
        ("t,frequency\n0,1.0", NS, "header says frequency"),
        ("1.5\n2.5", TableOptions(interval_s=1), "--data phase"),
        ("1.5\n2.5", TableOptions("phase"), "--interval"),
        ("10000000.1\n10000000.2", TableOptions("frequency", interval_s=1), "--nominal"),
        ("1e-9\n2e-9", TableOptions(interval_s=1, nominal_hz=1e7), "not frequencies near"),
        ("time,x\n45352.0003,1\n45352.0006,2", NS, "spreadsheet"),
        ("t,x\nabout 0,1.5\n30,2.5", NS, "damaged row"),
        ("only words", NS, "no line of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_the_cause(text, options, cause):
    with pytest.raises(FormatError, match=cause):
        read(text, options)
