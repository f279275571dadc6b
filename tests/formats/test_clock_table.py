"""Plain columns, however people save them."""

import numpy as np
import pytest

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.time import GpsTime
from gnssd.formats.clock_table import TableOptions, read_clock_table
from gnssd.formats.text import decode_lines

NS = TableOptions("phase", "ns", 30)
BARE = TableOptions()


def read(text, options=NS, encoding="utf-8"):
    return read_clock_table(decode_lines([text.encode(encoding)]), options, LeapSeconds())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp874"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2.25\n0.5",
        "# a frequency counter that resolves ps\n1.5\n-2.25\n0.5",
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
        "unix_ms,x\n1677283200000,1\n1677283201000,2",
        "JD,x\n2460000.500000,1\n2460000.500012,2",
        "time,x\n2023-02-25 00:00,1\n2023-02-25 00:00:01,2",
        "time;x\n25.02.2023 00:00:00;1\n25.02.2023 00:00:01;2",
        "Date,Time,x\n2/25/2023,12:00:00 AM,1\n2/25/2023,12:00:01 AM,2",
        "25 Feb 2023 00:00:00 1,5\n25 Feb 2023 00:00:01 2,5",
        'time,x\n"Feb 25, 2023 00:00:00",1\n"Feb 25, 2023 00:00:01",2',
        "เวลา (UTC+7),x\n25/02/2566 07:00:00,1\n25/02/2566 07:00:01,2",
        "Time (TAI),x\n2023-02-25 00:00:37,1\n2023-02-25 00:00:38,2",
        "n,GPST time,x\n1,2023-02-25 00:00:18,1\n2,2023-02-25 00:00:19,2",
    ],
)
def test_dates_are_utc_unless_they_say_otherwise(text):
    start = GpsTime.from_calendar(2023, 2, 25, second=18)
    assert read(text, TableOptions("phase", "ps")).time_ns.tolist() == [start.ns, (start + 1).ns]


@pytest.mark.parametrize(
    ("heading", "quantity", "factor"),
    [
        ("Phase (nanoseconds)", "phase", 1e-9),
        ("phase in nano seconds", "phase", 1e-9),
        ("PhaseNs", "phase", 1e-9),
        ("phase/nS", "phase", 1e-9),
        ("ns_offset", "phase", 1e-9),
        ("TIE [µsec]", "phase", 1e-6),
        ("x_fs", "phase", 1e-15),
        ("10 MHz phase (ps)", "phase", 1e-12),
        ("REFSYS (0.1 ns)", "phase", 1e-10),
        ("phase (100 ps)", "phase", 1e-10),
        ("Phase (10⁻⁹ s)", "phase", 1e-9),
        ("เฟส (นาโนวินาที)", "phase", 1e-9),
        ("frequency (ppt)", "frequency", 1e-12),
        ("parts per billion", "frequency", 1e-9),
        ("y (x10^-13)", "frequency", 1e-13),
        ("fractional frequency x 1E-12", "frequency", 1e-12),
        ("rate (ns/day)", "frequency", 1e-9 / 86400),
        ("Frequency offset (mHz)", "frequency", 1e-10),
    ],
)
def test_a_unit_is_understood_in_any_spelling(heading, quantity, factor):
    table = read(f"time_s,{heading}\n0,2\n1,3", TableOptions(nominal_hz=1e7 if "mHz" in heading else None))
    assert (table.quantity, table.warnings) == (quantity, [])
    assert table.value / factor == pytest.approx([2, 3])


@pytest.mark.parametrize(
    "text",
    [
        "Time (hr),phase_ns\n0,1250\n1,998.5",
        "time;phase\nhours;nanoseconds\n0;1.250,0\n1;998,5",
        "Elapsed time (min)  Phase offset (ns)\n0 1250\n60 998.5",
        'time_ms,phase_ns\n0,"1,250.0"\n"3,600,000",998.5',
        "t_s;x_ns\n0;1 250\n3'600;998,5",
        "time_s,phase\n0,1.25 us\n3600,998.5ns",
        "time_s,phase,unit\n0,1.25,us\n3600,998.5,ns",
        "0 s 1250 ns\n3600 s 998.5 ns",
        "index,time (h),phase_ns\n1,0,1250\n2,1,998.5",
        "sample,phase_ns\n0,1250\n1,998.5",
        "phase_ns,room\n1250,21\n998.5,22",
        "time,phase_ns\n23:30:00,1250\n00:30:00,998.5",
        "time,phase_ns\n2024-03-04 10:00,1250\n2024-03-04 11:00,998.5",
    ],
)
def test_units_and_thousands_are_found_in_any_place(text):
    table = read(text, TableOptions(interval_s=3600))
    assert (np.diff(table.time_ns).tolist(), table.warnings) == ([3600e9], [])
    assert table.value * 1e9 == pytest.approx([1250, 998.5])


@pytest.mark.parametrize(("mark", "value"), [(".", 1250), (",", 1.25)])
def test_options_settle_what_the_table_leaves_open(mark, value):
    table = read('0,"1,250"\n2,"1,250"', TableOptions(unit="ppb", time_unit="min", decimal_mark=mark))
    assert (table.time_ns[1], table.value[0] * 1e9, table.warnings) == (120e9, pytest.approx(value), [])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time_s,phase\n0,0.5", "values have no unit"),
        ("# time_s phase\n0 7.5", "values have no unit"),
        ("time,phase_ns\n0,1", "times have no unit"),
        ("time_s;phase_ns\n0;1,250", "decimals or thousands"),
        ("Time (ICT),phase_ns\n2024-03-04 10:00,1", "is read as UTC"),
        ("time_s,phase_ns\n10,1\n11,1\n21,1\n13,1\n14,1", "out of order"),
    ],
)
def test_a_convention_is_not_applied_in_silence(text, warning):
    [(said, _)] = read(text, BARE).warnings
    assert warning in said


def test_one_date_tells_the_order_of_day_and_month_for_all():
    table = read("t,x\n12/01/2024,1\n13/01/2024,2")
    assert table.time_ns[0] == GpsTime.from_calendar(2024, 1, 12, second=18).ns


def test_a_leap_second_is_a_second_like_any_other():
    table = read("t,x\n2016-12-31 23:59:59,1\n2016-12-31 23:59:60,1\n2017-01-01 00:00:00,1")
    assert np.diff(table.time_ns).tolist() == [1e9, 1e9]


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
        ('t,x\n0,"998"\n1,"1,250"', NS, "line 3.*decimals or thousands"),
        ("t;x\n600;1\n1.200;2", NS, "line 3.*decimals or thousands"),
        ("t,x\ninf,1\n1,2\n2,3", NS, "damaged row"),
        ("t,x\n0,1\n1,1,250\n2,3", NS, "line 3: the row has 3 cells"),
        ("t,Phase (deg)\n0,1e-9", NS, "header says deg"),
        ("t,Phase (cycles)\n0,1e-9", BARE, "no clear unit of phase"),
        ("t,Phase (ns) x 1e3\n0,1.5", BARE, "no clear unit"),
        ("Phase of the last days\n1.5", BARE, "no clear unit"),
        ("t,Phase (ppb)\n0,1.5", BARE, "no clear unit of phase"),
        ("t,Phase (shakes)\n0,1e-9", BARE, "no unit that is known"),
        ("t,phase\n0,1250", BARE, "no unit that is known"),
        ("# all in picoseconds\n0 0.5", TableOptions("phase"), 'line 1: "picoseconds" may be the unit'),
        ("# time in hours\nt,x\n0,0.5", NS, 'line 1: "hours" may be the unit'),
        ("# t x_ns\n0 1.5\n# t x_ps\n1 1500", BARE, "line 3: the unit changes"),
        ("t,x\n0,1.5 ns\n1,2.5", BARE, "line 3.*differ in their unit"),
        ("Time (fortnights),x\n0,1.5", NS, "--time-unit"),
        ("Time (weeks),x\n0,1.5", NS, 'in "weeks"'),
        ("sample,x_ns\n1,1.5", BARE, "counts rows"),
        ("t,x\n0,1\n1,2\n1e300,1\n3,1", NS, "line 4: its time is far"),
        (
            "t,x\n" + "".join(f"{y}-03-04 10:0{m},1\n" for m, y in enumerate([2024, 2024, 2042, 2024])),
            NS,
            "line 4",
        ),
        ("t,x\n10:05,1\n10:06,2", NS, "one way only"),
        ("t,x\n2024-02-30 10:05,1", NS, "line 2.*not a date"),
        ("t,x\n0,9.91E37", NS, "overflow"),
        pytest.param("t,x\n0,1.5\n1," + "9" * 200_000, NS, "line 3", id="a huge cell"),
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
