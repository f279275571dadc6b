from dataclasses import astuple, replace

import pytest

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.records import Notice
from gnssd.core.signals import System, sat_system
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S
from gnssd.export.compress import compress
from gnssd.export.navigation import NavigationArchive
from gnssd.export.rinex_file import RinexSettings
from tests.support.archives import LEAPS, MIDNIGHT, names_in, only, records_in
from tests.support.disk import files_limited_to
from tests.support.simulated import simulated

EVENING = MIDNIGHT - 600
QUIET = KlobucharSet((1.1176e-8, 7.4506e-9, -5.9605e-8, -5.9605e-8, 90112.0, 0.0, -196610.0, -65536.0))
ACTIVE = KlobucharSet((3.2596e-8, *QUIET.coefficients[1:]))
versions = pytest.mark.parametrize("version", ["3.05", "4.02"])


@pytest.fixture(scope="module")
def ephemerides():
    """One of each system, on the air ten minutes before midnight."""
    on_air = simulated(duration_s=30, start=EVENING).ephemerides
    return list({sat_system(ephemeris.sat): ephemeris for ephemeris in on_air}.values())


def open_archive(folder, version="3.05", on_closed=lambda path: None):
    return NavigationArchive(folder, "CUUT", RinexSettings(version), LEAPS, on_closed=on_closed)


def run(folder, records, version="3.05", time=EVENING):
    archive = open_archive(folder, version)
    for record in records:
        archive.add(record, time)
    archive.close()


def sats_in(path):
    return sorted(ephemeris.sat for ephemeris in records_in(path, Ephemeris))


@versions
def test_every_systems_ephemeris_reads_back(tmp_path, ephemerides, version):
    run(tmp_path, ephemerides, version)
    found = records_in(tmp_path / "CUUT" / "CUUT00XXX_R_20240600000_01D_MN.rnx")
    assert len(found) == 5
    for written, sent in zip(found, ephemerides, strict=True):
        for ours, theirs in zip(astuple(written), astuple(sent), strict=True):
            assert ours == theirs or ours == pytest.approx(theirs, rel=1e-12, abs=0)


@versions
@pytest.mark.slow
def test_a_restart_trims_a_torn_record_and_repeats_nothing(tmp_path, ephemerides, version):
    records = [QUIET, *ephemerides[:2], replace(QUIET, system=System.BEIDOU), *ephemerides[2:]]
    run(tmp_path, records + records, version)
    path = only(tmp_path)
    whole = path.read_bytes()
    assert len(records_in(path)) == len(records)
    for length in range(len(whole), whole.index(b"END OF HEADER") + 21, -37):
        path.write_bytes(whole[:length])
        run(tmp_path, records, version)
        assert path.read_bytes() == whole


def test_a_file_keeps_its_version_when_the_setting_changes(tmp_path, ephemerides):
    run(tmp_path, ephemerides[:2], "3.05")
    run(tmp_path, ephemerides, "4.02")
    assert len(sats_in(only(tmp_path))) == 5
    assert ">" not in only(tmp_path).read_text()


@versions
def test_a_new_day_begins_with_what_is_still_valid(tmp_path, ephemerides, version):
    gps = ephemerides[0]
    expired = replace(gps, sat=gps.sat % 32 + 1, toe=gps.toe - 6 * HOUR_S, toc=gps.toc - 6 * HOUR_S)
    closed = []
    archive = open_archive(tmp_path, version, closed.append)
    archive.describe(StationInfo(country="THA"))
    for record in [QUIET, expired, *ephemerides]:
        archive.add(record, EVENING)
    archive.advance(MIDNIGHT)
    archive.add(gps, MIDNIGHT - 1)
    archive.close()
    assert [path.name for path in closed] == ["CUUT00THA_R_20240600000_01D_MN.rnx"]
    today = only(tmp_path, "*2024061*")
    assert sats_in(today) == sorted(ephemeris.sat for ephemeris in ephemerides)
    assert [found.coefficients for found in records_in(today, KlobucharSet)] == [QUIET.coefficients]


@versions
def test_each_change_of_the_klobuchar_set_is_kept_with_its_time(tmp_path, ephemerides, version):
    archive = open_archive(tmp_path, version)
    archive.add(replace(ephemerides[0], transmitted=MIDNIGHT), MIDNIGHT)
    for hour, klobuchar in enumerate([QUIET, QUIET, ACTIVE, ACTIVE, QUIET]):
        archive.add(klobuchar, MIDNIGHT + hour * HOUR_S)
    archive.close()
    assert records_in(only(tmp_path), KlobucharSet) == [
        replace(klobuchar, time=MIDNIGHT + hour * HOUR_S)
        for hour, klobuchar in [(0, QUIET), (2, ACTIVE), (4, QUIET)]
    ]


def test_an_ephemeris_that_meets_a_full_disk_is_written_once_there_is_room(tmp_path, ephemerides):
    archive = open_archive(tmp_path)
    archive.add(ephemerides[0], EVENING)
    with pytest.raises(OSError, match="too large"), files_limited_to(only(tmp_path).stat().st_size + 100):
        archive.add(ephemerides[1], EVENING)
    archive.flush()
    assert len(sats_in(only(tmp_path))) == 2
    archive.close()


def test_a_compressed_day_is_continued_in_another_file_without_repeats(tmp_path, ephemerides):
    run(tmp_path, ephemerides[:2])
    packed = compress(only(tmp_path))
    run(tmp_path, ephemerides)
    assert names_in(tmp_path) == [packed.name, "CUUT00XXX_R_20240602350_01D_MN.rnx"]
    assert len(sats_in(only(tmp_path, "*.rnx"))) == 3


def test_an_earlier_runs_day_is_trimmed_and_handed_over(tmp_path, ephemerides):
    run(tmp_path, ephemerides)
    left = only(tmp_path)
    left.write_bytes(left.read_bytes()[:-100])
    closed = []
    open_archive(tmp_path, on_closed=closed.append).advance(EVENING + DAY_S)
    assert closed == [left]
    assert (len(sats_in(left)), records_in(left, Notice)) == (4, [])
