from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import Grid
from gnssd.core.signals import GlonassChannels
from gnssd.export.ionex import IonexArchive
from gnssd.formats.rinex.write_header import contents
from gnssd.ingest.files import read_records
from tests.support.disk import files_limited_to
from tests.support.maps import GRID, MIDNIGHT, slope_map

FIRST, SECOND = "gsdr0010.16i", "gsdr0020.16i"
WIDE = Grid(-5, 10, 90, 120, 5, 1)


def run(folder, *maps, stations=3):
    archive = IonexArchive(folder, 300, ["Simulated"])
    for tec_map in maps:
        archive.add(tec_map, stations, 20)
    archive.close()


def read(path):
    return list(read_records(path, LeapSeconds(), GlonassChannels()))


def times(path):
    return [tec_map.time - MIDNIGHT for tec_map in read(path)]


def test_file_is_whole_after_each_flush_and_rewritten_only_for_news(tmp_path):
    archive, path = IonexArchive(tmp_path, 300), tmp_path / FIRST
    for count in (1, 2, 3):
        archive.add(slope_map(300 * count), 1, 9)
        archive.flush()
        assert len(times(path)) == int(*contents(path.read_text(), "# OF MAPS IN FILE")) == count
    inode = path.stat().st_ino
    archive.flush()
    assert path.stat().st_ino == inode
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("restart", [False, True])
def test_midnight_map_ends_one_day_and_begins_the_next(tmp_path, restart):
    maps = [slope_map(after_s) for after_s in (86_100, 86_400, 86_700)]
    for part in [maps[:1], maps[1:]] if restart else [maps]:
        run(tmp_path, *part)
    assert times(tmp_path / FIRST) == [86_100, 86_400]
    assert times(tmp_path / SECOND) == [86_400, 86_700]


def test_restart_gives_the_bytes_of_an_unbroken_run(tmp_path):
    maps = [slope_map(0), slope_map(300, WIDE), slope_map(9000), slope_map(9300)]
    run(tmp_path / "whole", *maps)
    run(tmp_path / "parts", *maps[:3])
    (tmp_path / "parts" / ".gsdr3650.15i.tmp").write_text("left by a crash")
    run(tmp_path / "parts", slope_map(9000, level=99), maps[3], stations=1)
    assert [path.read_text() for path in (tmp_path / "parts").iterdir()] == [
        (tmp_path / "whole" / FIRST).read_text()
    ]


def test_earlier_maps_are_padded_when_the_grid_grows(tmp_path):
    run(tmp_path, slope_map(0), slope_map(300, WIDE))
    early, late = read(tmp_path / FIRST)
    assert early.grid == late.grid == WIDE
    assert early.tecu[1:, :21] == pytest.approx(slope_map().tecu)
    assert np.isnan(early.tecu[0]).all()
    assert np.isnan(early.tecu[:, 21:]).all()


def test_new_day_keeps_a_grid_that_still_serves(tmp_path):
    run(tmp_path, slope_map(86_100, WIDE), slope_map(86_400, GRID), slope_map(86_700, GRID))
    assert read(tmp_path / SECOND)[1].grid == WIDE


@pytest.mark.parametrize("kept_bytes", [100, 2500])
def test_damaged_file_is_left_as_it_is(tmp_path, kept_bytes):
    run(tmp_path, slope_map(0), slope_map(300))
    damaged = (tmp_path / FIRST).read_bytes()[:kept_bytes]
    (tmp_path / FIRST).write_bytes(damaged)
    run(tmp_path, slope_map(600))
    run(tmp_path, slope_map(900))
    assert (tmp_path / FIRST).read_bytes() == damaged
    assert times(tmp_path / "gsdr0011.16i") == [600, 900]


def test_another_shell_height_begins_another_file(tmp_path):
    run(tmp_path, slope_map(0), replace(slope_map(300), height_m=350e3))
    assert [read(path)[0].height_m for path in sorted(tmp_path.iterdir())] == [450e3, 350e3]


def test_full_disk_leaves_the_last_file_and_loses_no_map(tmp_path):
    run(tmp_path, slope_map(0))
    archive = IonexArchive(tmp_path, 300)
    archive.add(slope_map(300), 1, 9)
    with files_limited_to(1000), pytest.raises(OSError, match="too large"):
        archive.flush()
    assert times(tmp_path / FIRST) == [0]
    archive.flush()
    assert times(tmp_path / FIRST) == [0, 300]
