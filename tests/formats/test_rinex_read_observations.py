import numpy as np
import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.formats.rinex.read_observations import read_observations
from tests.support.rinex_text import (
    comparable,
    epoch2,
    epoch3,
    event,
    labelled,
    notices,
    observation_file,
    observation_header,
    only,
    parse,
    table,
)

TYPES = "SYS / # / OBS TYPES"
TYPES2 = "# / TYPES OF OBSERV"
G05 = {"G05": [2e7, 1e8, 1.0, 40.0]}


def read(lines, channels=None):
    return parse(read_observations, lines, channels)


def first_table(lines):
    return table(only(Epoch, read(lines))[0])


def seconds(records):
    return [epoch.time.day_s - 5 * 3600 for epoch in only(Epoch, records)]


def test_values_land_on_their_satellites_and_signals_in_order():
    lines = observation_header(("G    5 L2W C1C L1C S1C D1C", TYPES), ("E    2 C5Q L5Q", TYPES))
    lines += [
        "> 2021 03 04 05 06  7.1234567  0  3",
        "E11  23456789.012 7         -.25036",
        "G 7         0.000                                          38.500",
        "G05  98765432.10915  21000000.123  9999999999.99947        45.250       -1234.567",
    ]
    station, epoch = read(lines)
    assert station == StationInfo()
    assert epoch.time.iso() == "2021-03-04T05:06:07.123456"
    assert epoch.time.ns % 10**9 == 123_456_700
    assert list(table(epoch).items()) == [
        ("G05 1C", (21000000.123, 9999999999.999, -1234.567, 45.25, 0)),
        ("G05 2W", (None, 98765432.109, None, None, 1)),
        ("G07 1C", (None, None, None, 38.5, 0)),
        ("E11 5Q", (23456789.012, -0.25, None, None, 3)),
    ]
    assert epoch.frequency_hz.tolist() == [1575.42e6, 1227.6e6, 1575.42e6, 1176.45e6]


def test_header_describes_the_station():
    station = read(
        observation_header(
            ("TEST00THA", "MARKER NAME"),
            ("12345M001", "MARKER NUMBER"),
            (f"{'Operator':<20}Survey Department", "OBSERVER / AGENCY"),
            (f"{'123':<20}{'SEPT POLARX5':<20}5.2.0", "REC # / TYPE / VERS"),
            (f"{'456':<20}ASH701945E_M    SCIS", "ANT # / TYPE"),
            (" -1132915.0000  6092528.0000  1504633.0000", "APPROX POSITION XYZ"),
            ("        0.3000        0.1000        0.2000", "ANTENNA: DELTA H/E/N"),
            (" C1C  -71.940 C1P          C2C    0.000", "GLONASS COD/PHS/BIS"),
            ("G L2L -0.25000", "SYS / PHASE SHIFT"),
        )
    )[0]
    assert station == StationInfo(
        marker_name="TEST00THA",
        marker_number="12345M001",
        country="THA",
        observer="Operator",
        agency="Survey Department",
        marker_m=(-1132915, 6092528, 1504633),
        antenna_enu_m=(0.1, 0.2, 0.3),
        antenna_type="ASH701945E_M",
        antenna_radome="SCIS",
        antenna_serial="456",
        receiver_type="SEPT POLARX5",
        receiver_firmware="5.2.0",
        receiver_serial="123",
        glonass_biases_m=(("C1C", -71.94), ("C2C", 0)),
        phase_shifts=("G L2L -0.25000",),
    )


@pytest.mark.parametrize(
    ("text", "model", "radome"),
    [
        ("TRM59800.00 NONE", "TRM59800.00", "NONE"),
        ("AOAD/M_T", "AOAD/M_T", None),
        ("ANT 1000", "ANT 1000", None),
    ],
)
def test_radome_is_found_outside_its_columns(text, model, radome):
    station = read(observation_header((" " * 20 + text, "ANT # / TYPE")))[0]
    assert (station.antenna_type, station.antenna_radome) == (model, radome)


def test_zero_position_is_none_and_a_bad_one_is_a_notice():
    assert read(observation_header((f"{0:14.4f}" * 3, "APPROX POSITION XYZ")))[0].marker_m is None
    records = read(observation_header(("unknown", "APPROX POSITION XYZ")) + epoch3(0, G05))
    assert notices(records) == [
        ("damaged_record", "test.rnx:2: APPROX POSITION XYZ: 'unknown' is not a number")
    ]
    assert seconds(records) == [0]


@pytest.mark.parametrize("unit", ["characters", "bytes"])
def test_thai_header_text_keeps_its_fields_however_it_is_padded(unit):
    def pad(text, width):
        return text.ljust(width) if unit == "characters" else text.encode().ljust(width).decode()

    lines = observation_header()
    lines.insert(1, pad("สมชาย", 20) + pad("กรมที่ดิน", 40) + "OBSERVER / AGENCY")
    assert read(lines)[0] == StationInfo(observer="สมชาย", agency="กรมที่ดิน")


def test_rinex2_types_become_signals_over_continued_lines():
    names = "C1 L1 P1 P2 L2 C2 C5 L5 S1 S2".split()  # noqa: SIM905
    columns = "".join(f"{name:>6}" for name in names)
    lines = observation_header(
        (f"{10:6}{columns[:54]}", TYPES2), (f"{'':6}{columns[54:]}", TYPES2), version=2.11
    )
    sats = {f" {prn:2d}": [None] * 9 + [30] for prn in range(10, 22)}
    sats |= {"G05": [1, (2, "4"), 3, 4, (5, "5"), 6, 7, 8, 9, 10], "R07": [1, 2, 3, 4, 5, 6, *[None] * 4]}
    rows = first_table(lines + epoch2(0, sats | {"E11": [1, 2, *[None] * 8]}))
    assert len(rows) == 12 + 10
    assert {name: row for name, row in rows.items() if name[:3] in ("G05", "R07", "E11", "G21")} == {
        "G05 1C": (1, 2, None, 9, 0),
        "G05 1W": (3, None, None, None, 0),
        "G05 2W": (4, 5, None, 10, 1),
        "G05 2X": (6, None, None, None, 0),
        "G05 5X": (7, 8, None, None, 0),
        "G21 2W": (None, None, None, 30, 0),
        "R07 1C": (1, 2, None, None, 0),
        "R07 1P": (3, None, None, None, 0),
        "R07 2C": (6, None, None, None, 0),
        "R07 2P": (4, 5, None, None, 0),
        "E11 1X": (1, 2, None, None, 0),
    }


def test_rinex2_phase_joins_the_only_code_of_its_band():
    lines = observation_header(("     4    P1    L1    C2    L2", TYPES2), version=2.11)
    assert first_table(lines + epoch2(0, {"G05": [1, 2, 3, 4]})) == {
        "G05 1W": (1, 2, None, None, 0),
        "G05 2X": (3, 4, None, None, 0),
    }


@pytest.mark.parametrize(
    ("version", "name", "signal"),
    [(3.02, "C1I", "2I"), (3.02, "C1X", "2X"), (3.04, "C1I", "2I"), (3.04, "C1X", "1X"), (3.02, "C1P", "1P")],
)
def test_beidou_b1i_is_band_two_in_every_version(version, name, signal):
    lines = observation_header((f"C    1 {name}", TYPES), version=version)
    assert list(first_table(lines + epoch3(0, {"C11": [2e7]}))) == [f"C11 {signal}"]


def test_glonass_frequency_needs_a_channel_from_the_header():
    channels = GlonassChannels()
    lines = observation_header(("R    1 C1C", TYPES), ("  1 R07 -4", "GLONASS SLOT / FRQ #"))
    epoch = read(lines + epoch3(0, {"R07": [2e7], "R08": [2e7]}), channels)[1]
    np.testing.assert_equal(epoch.frequency_hz, [1599.75e6, np.nan])
    assert channels.known() == {107: -4}


@pytest.mark.parametrize(
    ("system", "name", "lag_s"),
    [("M", "GPS", 0), ("M", "GAL", 0), ("M", "BDT", 14), ("M", "GLO", 18), ("R", "", 18), ("C", "", 14)],
)
def test_epochs_are_in_gps_time(system, name, lag_s):
    first = f"  2021     3     4     5     0    0.0000000     {name}", "TIME OF FIRST OBS"
    assert seconds(read(observation_header(first, system=system) + epoch3(0, G05))) == [lag_s]


@pytest.mark.parametrize("applied", [0, 1])
@pytest.mark.parametrize("version", [2.11, 3.05])
def test_clock_offset_is_added_back_only_if_it_was_applied(applied, version):
    lines = observation_file(0, version)
    lines[1:1] = labelled((f"{applied:6}", "RCV CLOCK OFFS APPL"))
    epoch = read(lines + (epoch3 if version > 3 else epoch2)(0, G05, clock_s=0.001))[1]
    assert epoch.time.minute_s == applied * 0.001
    assert epoch.code_m[0] == pytest.approx(2e7 + applied * 299_792.458, abs=1e-6)
    assert epoch.phase_cycles[0] == pytest.approx(1e8 + applied * 1_575_420, abs=1e-6)


@pytest.mark.parametrize(
    ("version", "line", "expected"),
    [
        (3.05, ("G   10   1 L1C", "SYS / SCALE FACTOR"), (2e7, 1e7, 1, 40, 0)),
        (3.05, ("G  100", "SYS / SCALE FACTOR"), (2e5, 1e6, 0.01, 0.4, 0)),
        (2.2, ("    10     1    L1", "OBS SCALE FACTOR"), (2e7, 1e7, 1, 40, 0)),
    ],
)
def test_scale_factors_divide_their_types(version, line, expected):
    lines = observation_file(0, version)
    lines[1:1] = labelled(line)
    assert first_table(lines + (epoch3 if version > 3 else epoch2)(0, G05)) == {"G05 1C": expected}


def test_header_change_in_mid_file_applies_from_there_on():
    lines = observation_file(1)
    lines += event(
        4, ("> a comment", "COMMENT"), ("G    2 L1C C1C", TYPES), ("  1.5 0 0", "ANTENNA: DELTA H/E/N")
    )
    _, before, station, after = read(lines + epoch3(30, {"G05": [1, 2]}))
    assert table(before)["G05 1C"][0] == 20_005_000
    assert station == StationInfo(marker_name="TEST", antenna_enu_m=(0, 0, 1.5))
    assert table(after) == {"G05 1C": (2, 1, None, None, 0)}


@pytest.mark.parametrize(("version", "epoch"), [(2.11, epoch2), (3.05, epoch3)])
def test_events_are_not_epochs(version, epoch):
    lines = observation_file(1, version) + epoch(1, {}, flag=5) + epoch(2, G05, flag=6)
    lines += event(4, ("spliced", "COMMENT"), version=version) + event(2, version=version)
    records = read(lines + epoch(30, G05, flag=1))
    assert seconds(records) == [0, 30]
    assert [kind for kind, _ in notices(records)] == ["station_event"]
    assert records[-1].lli.tolist() == [1]


def test_whole_header_inside_an_event_is_a_header_change():
    inner = [(line[:60], line[60:]) for line in observation_file(0, marker="NEXT")[:-1]]
    records = read(observation_file(1) + event(4, *inner) + epoch3(30, G05))
    assert [station.marker_name for station in only(StationInfo, records)] == ["TEST", "NEXT"]
    assert seconds(records) == [0, 30]


def test_joined_files_are_read_one_after_the_other():
    first, second = observation_file(2), observation_file(2, 2.11, "NEXT")
    assert comparable(read(first + second)) == comparable(read(first) + read(second))


@pytest.mark.parametrize("version", [2.11, 3.05])
@pytest.mark.parametrize("change", [str.lower, str.rstrip, "{:<90}".format])
def test_case_and_trailing_blanks_do_not_matter(version, change):
    lines = observation_file(2, version, marker="0759")
    assert comparable(read([*map(change, lines), "", ""])) == comparable(read(lines))


def test_blocks_join_without_loss():
    lines = observation_header()
    for second in range(700):
        lines += epoch3(second, {"G05": [second + 1], "G06": [-second - 1]})
    assert [epoch.code_m.tolist() for epoch in read(lines)[1:]] == [[n, -n] for n in range(1, 701)]


def test_types_without_a_signal_are_reported_once():
    lines = observation_header(("G    3  X1 C1C I1 ", TYPES))
    records = read(lines + epoch3(0, {"G05": [3, 2e7]}) + event(4) + epoch3(1, {"G05": [3, 2e7]}))
    assert notices(records) == [("skipped_records", "test.rnx: these types are not read: G X1")]


def test_overflowed_field_is_missing():
    lines = [*observation_header(), epoch3(0, G05)[0], "G05  20000000.000  **************"]
    assert first_table(lines) == {"G05 1C": (2e7, None, None, None, 0)}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda line: line[:6] + line[7:], "out of its columns"),
        (lambda line: line[:6] + "1" + line[6:], "out of its columns"),
        (lambda line: line[:8] + " " + line[9:], "malformed"),
        (lambda line: line[:8] + "-" + line[9:], "malformed"),
        (lambda line: line.replace(".", ","), "malformed"),
        (lambda line: "X" + line[1:], "not a satellite"),
        (lambda line: "G05" + line[3:], "twice"),
        (lambda line: line + "           1.000", "more values"),
    ],
)
def test_damaged_line_costs_only_its_satellite(damage, cause):
    lines = observation_file()
    lines[9] = damage(lines[9])
    records = read(lines)
    ((kind, text),) = notices(records)
    assert (kind, text[:12]) == ("damaged_record", "test.rnx:10:")
    assert cause in text
    assert [epoch.sat.tolist() for epoch in only(Epoch, records)] == [[5, 12], [5], [5, 12]]


@pytest.mark.parametrize("version", [2.11, 3.05])
@pytest.mark.parametrize(
    ("index", "replacement", "left"),
    [(8, lambda _: [], [0, 60]), (7, lambda _: [], [60]), (7, lambda line: ["#" + line[1:]], [0, 60])],
    ids=["satellite lost", "epoch line lost", "epoch line damaged"],
)
def test_reading_resumes_at_the_next_epoch(version, index, replacement, left):
    lines = observation_file(3, version)
    lines[index : index + 1] = replacement(lines[index])
    records = read(lines)
    assert seconds(records) == left
    assert [kind for kind, _ in notices(records)] == ["damaged_record"]


def test_impossible_date_is_named():
    lines = observation_file()
    lines[7] = lines[7].replace("03 04", "02 30")
    assert "test.rnx:8: '2021 02 30 05 00 30.0000000' is not a date" in notices(read(lines))[0][1]


def test_file_that_ends_before_its_header_says_is_reported():
    last = "  2021     3     4    23    59   30.0000000     GPS", "TIME OF LAST OBS"
    assert [kind for kind, _ in notices(read(observation_header(last) + epoch3(0, G05)))] == [
        "file_cut_short"
    ]
    assert notices(read(observation_header())) == [("no_records", "test.rnx: the file has no epochs")]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (observation_header(version=5), "line 1: RINEX version 5 is not supported"),
        (observation_header()[1:], "line 1: the header does not begin with"),
        (observation_header()[:-1], "line 2: the header has no END OF HEADER"),
        (observation_header()[::2], "lists no observation types"),
        (
            observation_header(("G    4 C1C D1C S1C", TYPES)) + epoch3(0, G05),
            "line 2: .* announces 4 types and lists 3",
        ),
        (observation_header(("Z    1 C1C", TYPES)), "line 2: .* lists no observation types"),
        (observation_header(("G    0", "SYS / SCALE FACTOR")), "line 2: .* not a scale factor"),
        (observation_header((" " * 48 + "ICT", "TIME OF FIRST OBS")), "line 2: unknown time system 'ICT'"),
    ],
)
def test_header_that_would_cause_a_misread_is_an_error(lines, message):
    with pytest.raises(FormatError, match=message):
        read(lines)
