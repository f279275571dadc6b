import gzip
import math

from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.export.clock import ClockArchive
from gnssd.formats.rinex.read_clocks import read_station_clocks
from tests.support.archives import LEAPS, MIDNIGHT, header_of, names_in, only
from tests.support.parsers import reading

PAIR = "GPS C1W C2W ionosphere-free, broadcast orbits"


def test_a_time_scale_of_several_words_is_read_back(tmp_path):
    archive = ClockArchive(tmp_path, "CUUT", LEAPS)
    archive.add(MIDNIGHT + 30, 1e-6, 3e-10, PAIR, "IGS 7/1")
    archive.close()
    lines = only(tmp_path).read_text().splitlines()
    assert read_station_clocks(lines, reading(), None).methods == [(30, "IGS 7/1", PAIR)]


def records(path):
    return path.read_text().partition("END OF HEADER")[2].splitlines()[1:]


def test_records_and_station_have_the_columns_of_version_3(tmp_path):
    archive = ClockArchive(tmp_path, "BRUX00BEL", LEAPS)
    assert archive.add(MIDNIGHT + 30, -1.25e-4, 3e-10, PAIR, "GPS")
    assert archive.add(MIDNIGHT + 60.5, 1e-120, math.nan, PAIR, "GPS")
    assert not archive.add(MIDNIGHT + 90, math.nan, 3e-10, PAIR, "GPS")
    archive.describe(StationInfo(marker_number="13101M010", marker_m=(4027881.370, 306998.751, 4919499.025)))
    archive.close()
    path = only(tmp_path)
    assert header_of(path, "SOLN STA NAME / NUM") == [
        "BRUX 13101M010            4027881370   306998751  4919499025"
    ]
    assert records(path) == [
        "AR BRUX 2024 03 01 00 00 30.000000  2   -1.250000000000E-04  3.000000000000E-10",
        "AR BRUX 2024 03 01 00 01  0.500000  1    0.000000000000E+00",
    ]


def test_days_are_cut_in_gps_time(tmp_path):
    archive = ClockArchive(tmp_path, "CUUT", LEAPS)
    for offset_s in (-1, 0):
        archive.add(MIDNIGHT + offset_s, 0, 0, PAIR, "GPS")
    archive.close()
    assert names_in(tmp_path) == ["CUUT_20240600000_01D_CLK.clk", "CUUT_20240610000_01D_CLK.clk"]


def test_a_restart_keeps_the_header_adds_new_methods_and_repeats_no_record(tmp_path):
    first = ClockArchive(tmp_path, "CUUT", LEAPS)
    first.describe(StationInfo(agency="Chula", marker_m=(1.0, 2.0, -3.0)))
    for offset_s in (0, 30, 60):
        first.add(MIDNIGHT + offset_s, 1e-6, 1e-9, PAIR, "GPS")
    first.close()
    path = only(tmp_path)
    path.write_bytes(path.read_bytes()[:-30])

    second = ClockArchive(tmp_path, "CUUT", LEAPS)
    assert [second.add(MIDNIGHT + s, 1e-6, 1e-9, PAIR, "GPS") for s in (30, 60)] == [False, True]
    second.add(MIDNIGHT + 90, 1e-6, 1e-9, "BDS C2I\nKlobuchar", "BDS")
    second.close()
    assert [line[19:27] for line in records(path)] == ["00 00  0", "00 00 30", "00 01  0", "00 01 30"]
    assert " ".join(map(str.strip, header_of(path, "COMMENT")[1:])) == (
        f"From 00:00:00 on: Against GPS time, by {PAIR} "
        "From 00:01:30 on: Against BDS time, by BDS C2I Klobuchar"
    )
    assert header_of(path, "ANALYSIS CENTER") == ["CUU  Chula"]
    assert header_of(path, "SOLN STA NAME / NUM")[0].split() == ["CUUT", "1000", "2000", "-3000"]


def test_a_method_that_comes_and_goes_does_not_swell_the_header_or_hide_a_new_one(tmp_path):
    archive = ClockArchive(tmp_path, "CUUT", LEAPS)
    for second in range(500):
        archive.add(MIDNIGHT + second, 0, 0, "AB"[second % 2], "GPS")
    archive.add(MIDNIGHT + 500, 0, 0, "C", "GAL")
    archive.close()
    comments = header_of(only(tmp_path), "COMMENT")
    assert len(comments) == 1 + 2 * 49 + 1
    assert comments[-2] == "  Against GAL time, by C"
    assert len(records(only(tmp_path))) == 501


def test_the_referee_reads_the_clock(tmp_path, data, referee):
    truth = data / "days" / "2011-283" / "igs16571.clk.gz"
    archive = ClockArchive(tmp_path / "clock" / "code", "BRUS", LEAPS)
    for line in gzip.decompress(truth.read_bytes()).decode().splitlines():
        if line.startswith("AR BRUS"):
            *moment, _, offset_s = map(float, line.split()[2:10])
            archive.add(GpsTime.from_calendar(*map(int, moment)), offset_s + 2e-9, 1e-9, PAIR, "GPS")
    archive.close()
    score = referee("clock", tmp_path, "--truth", truth, "--station", "BRUS", "--kind", "code")
    assert score == {"covered": 1.0, "mean_ns": 2.0, "std_ns": 0.0}
