import pytest

from gnssd.core.time import GpsTime
from gnssd.export.files import AppendFile, DailyFile, write_atomically
from tests.support.disk import files_limited_to

MIDNIGHT = GpsTime.parse("2024-03-01T00:00:00")


def test_a_failed_replacement_leaves_the_old_content_and_no_draft(tmp_path):
    path = tmp_path / "new" / "state"
    write_atomically(path, "old")
    with pytest.raises(OSError, match="too large"), files_limited_to(10):
        write_atomically(path, b"x" * 20)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_text() == "old"


def test_no_file_is_made_before_the_first_record(tmp_path):
    file = AppendFile(tmp_path / "a" / "b", "header\n")
    file.flush()
    file.close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("torn", [b"", b"tw", b"tw\0\0\0o\nthree\n", bytes(3_000_000)], ids=len)
def test_reopening_trims_a_torn_tail_and_appends(tmp_path, torn):
    path = tmp_path / "file"
    path.write_bytes(b"header\none\n" + torn)
    file = AppendFile(path, "header\n")
    file.write("two\n")
    file.close()
    assert path.read_text() == "header\none\ntwo\n"


def test_a_full_disk_leaves_no_part_of_a_record(tmp_path):
    file = AppendFile(tmp_path / "file", "header\n")
    with pytest.raises(OSError, match="too large"), files_limited_to(3):
        file.write("lost\n")
    file.write("one\n")
    with pytest.raises(OSError, match="too large"), files_limited_to(18):
        file.write("first\nsecond\n")
    file.write("two\n")
    file.close()
    assert file.path.read_text() == "header\none\ntwo\n"


def daily(folder):
    return DailyFile(
        lambda time: folder / f"{time.calendar():%m%d}.csv",
        lambda time: "gps_time\n",
        lambda line: GpsTime.parse(line) if line[0].isdigit() else None,
    )


def test_a_daily_file_changes_at_midnight_and_repeats_nothing_after_a_restart(tmp_path):
    for offsets_s, expected in ([-1, 0, 0], [True] * 3), ([-1, 0, 1], [False, False, True]):
        file = daily(tmp_path)
        assert [file.write(MIDNIGHT + s, f"{MIDNIGHT + s}\n") for s in offsets_s] == expected
        file.flush()
        file.close()
    assert (tmp_path / "0229.csv").read_text() == "gps_time\n2024-02-29T23:59:59\n"
    seconds = [line[-2:] for line in (tmp_path / "0301.csv").read_text().split()[1:]]
    assert seconds == ["00", "00", "01"]
