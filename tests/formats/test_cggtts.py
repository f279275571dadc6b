import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.core.signals import sat_name
from gnssd.core.time import GpsTime
from gnssd.formats.cggtts import format_header, format_track
from tests.support.cggtts import INT_DELAYS, line, read_bytes, read_file, summed, text

SAMPLE = text(line(), line("G10", refsys=15))


def read(content):
    return read_bytes(content.encode())


def warnings(file):
    return [notice.text for notice in file.notices]


def test_values_come_in_seconds_and_degrees():
    file = read(SAMPLE)
    track, header = file.tracks[0], file.header
    assert (file.version, file.notices, track.sat, track.start) == ("2E", [], 8, GpsTime.from_mjd(60258, 600))
    values = track.refsys_s * 1e9, track.refsys_rate * 1e12, track.elevation_deg, track.ephemeris_id
    assert values == pytest.approx((-28.1, 1.0, 45, 42))
    assert (header.internal_delays_ns, header.calibration_id) == ((("GPS C1", 32.9),), "1015-2021")
    assert (header.cable_delay_ns, header.reference_delay_ns, header.position_m[0]) == (155.2, 10, 3970727.8)


@pytest.mark.parametrize(
    "data",
    [
        SAMPLE.replace("\n", "\r\n").encode("utf-8-sig"),
        SAMPLE.encode("utf-16"),
        SAMPLE.replace("\n", "  \n\n").encode(),
        re.sub(" +", " ", SAMPLE).encode(),
        re.sub(" +", "\t", SAMPLE).encode(),
        (text(line()) + text(line("G10", refsys=15))).encode(),
        text(line() + " a comment", line("G10", refsys=15)).encode(),
    ],
    ids=["windows", "utf-16", "padded", "collapsed", "tabs", "joined", "extra columns"],
)
def test_the_way_that_a_file_was_saved_changes_no_value(data):
    file, plain = read_bytes(data), read(SAMPLE)
    assert (file.header, repr(file.tracks)) == (plain.header, repr(plain.tracks))


@pytest.mark.parametrize(
    ("version", "sat", "code", "name"),
    [("01", "8", None, "G08"), ("02", "107", "L1C", "R07"), ("2E", "E 3", "L1C", "E03")],
)
def test_each_version_names_satellites_in_its_own_way(version, sat, code, name):
    (track,) = read(text(line(sat, code=code), version=version)).tracks
    assert (sat_name(track.sat), track.code) == (name, "L1C")


@pytest.mark.parametrize(
    ("delays", "expected"),
    [
        (["SYS DLY = 188.1 ns GPS C1", "REF DLY = 10 ns"], ("SYS", (("GPS C1", 188.1),), 0, 10)),
        (["TOT DLY = -1.5 ns (Galileo E1 ), "], ("TOT", (("GAL E1", -1.5),), 0, 0)),
        (["INT DLY = 46.5 ns", *INT_DELAYS[1:]], ("INT", (("", 46.5),), 155.2, 10)),
    ],
)
def test_each_kind_of_delay_header_is_read(delays, expected):
    h = read(text(line(), delays=delays)).header
    assert (h.delay_kind, h.internal_delays_ns, h.cable_delay_ns, h.reference_delay_ns) == expected


def test_a_cable_is_not_counted_beside_a_system_delay():
    file = read(text(line(), delays=["SYS DLY = 188.1 ns (GPS C1)", *INT_DELAYS[1:]]))
    assert file.header.cable_delay_ns == 0
    assert warnings(file) == ["lab.258:13: CAB DLY is ignored, since SYS DLY includes it"]


@pytest.mark.parametrize("old", ["LAB = LAB", "CKSUM"])
def test_a_wrong_header_checksum_is_only_a_warning(old):
    file = read(SAMPLE.replace(old, f"{old}X"))
    assert len(file.tracks) == 2
    assert re.fullmatch(r"lab.258:16: .*checksum.*", *warnings(file))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (line("G09").replace("-281", "-282"), "the checksum is"),
        (line("G09")[:60], "the line has 9 of 21 fields"),
        (line("G09", clock="246000"), "is not an MJD and a time"),
        (line("G09", refsys="1e3"), '"1e3" is not a number'),
        (line("G09", refsys="+15221501056"), "too wide"),
        (line("X09"), "unknown satellite system"),
        (line(refsys=5), "an earlier line has the same"),
    ],
)
def test_a_bad_line_is_named_and_skipped(bad, cause):
    file = read(text(line(), bad, line("G10")))
    assert [track.sat for track in file.tracks] == [8, 10]
    assert re.fullmatch(f"lab.258:21: .*{cause}.*: the track is skipped", *warnings(file))


def test_fillers_are_no_values_but_a_number_of_few_nines_is_one():
    fields = "+9999999999", "***********", "999", "+9999989141"
    tracks = read(text(*(line(f"G0{n}", refsys=field) for n, field in enumerate(fields, 1)))).tracks
    expected = [math.nan, math.nan, 99.9, -1085.9]
    assert [track.refsys_s * 1e9 for track in tracks] == pytest.approx(expected, nan_ok=True)
    (track,) = read(text(summed(line()[:-2].replace(" -49", "-999")))).tracks
    assert track.troposphere_rate * 1e12 == pytest.approx(-99.9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "lab.258: the file is empty"),
        ("hello", "lab.258:1: this is not CGGTTS"),
        (text(version="3A"), 'lab.258:1: unknown CGGTTS version "3A"'),
        (SAMPLE[:200], "does not end in the column labels"),
        (text(delays=[]), "has no INT DLY"),
        (text(delays=INT_DELAYS[:2]), "has no REF DLY"),
        (SAMPLE.replace("155.2", "155,2"), 'lab.258:13: CAB DLY: "155" is not a delay'),
        (SAMPLE + SAMPLE.replace("155.2", "100.0"), "lab.258:22: a second header has other delays"),
    ],
    ids=lambda value: value[:12],
)
def test_a_header_that_cannot_be_used_is_refused(content, message):
    with pytest.raises(FormatError, match=message):
        read(content)


@given(st.integers(0, len(SAMPLE) - 1), st.sampled_from("019+- \n\t\0*=,.GRxé²๑"))
def test_one_changed_character_never_gives_a_wrong_clock(place, letter):
    try:
        tracks = read(SAMPLE[:place] + letter + SAMPLE[place + 1 :]).tracks
    except FormatError:
        return
    assert {round(track.refsys_s * 1e10) for track in tracks} <= {-281, 15}


def test_every_real_file_is_read(data):
    skipped = {"GZSY8259.506": 1, "RZSY8257.000": 4}  # as the folder's manifest describes them
    for path in (data / "timing/cggtts").glob("*/*"):
        lines = re.findall(r"^.{3} \w\w \d{5} \d{6} ", path.read_text(), re.M)
        assert len(read_file(path).tracks) == len(lines) - skipped.get(path.name, 0), path


def test_a_real_file_is_written_back_with_its_values(data):
    file = read_file(data / "timing/cggtts/gtr51/EZGTR60.258")
    lines = (format_track(track, file.header) for track in file.tracks)
    again = read(format_header(file.header, file.tracks[0].start) + "".join(lines))
    assert (file.notices, again.notices, again.header, again.tracks) == ([], [], file.header, file.tracks)
