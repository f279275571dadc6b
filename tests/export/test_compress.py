import gzip

import hatanaka
import pytest

from gnssd.core.errors import FormatError
from gnssd.export.compress import compress
from tests.support.archives import epoch_at, names_in, observation_archive, only
from tests.support.disk import files_limited_to


def observations(folder, version="3.05"):
    archive = observation_archive(folder, daily=False, version=version)
    for second in range(9):
        cells = ("G05 1C", "G05 2W", "R07 1C")[: 1 + second // 3]
        archive.add(
            epoch_at(second, cells, code_m=2e7 + second, doppler_hz=second / 4 - 1.1, lli=second == 4)
        )
    archive.close()
    return only(folder)


def numbers(content):
    """Compact RINEX drops trailing blanks, and the zero before a decimal point."""
    return [line.rstrip().replace(b" 0.", b"  .").replace(b"-0.", b" -.") for line in content.splitlines()]


@pytest.mark.parametrize("version", ["3.05", "4.02"])
def test_observations_become_compact_rinex_that_expands_to_the_same_lines(tmp_path, version):
    path = observations(tmp_path, version)
    content = path.read_bytes()
    packed = compress(path)
    assert names_in(tmp_path) == [packed.name] == ["CUUT00XXX_S_20240610000_01H_01S_MO.crx.gz"]
    assert numbers(hatanaka.crx2rnx(gzip.decompress(packed.read_bytes()))) == numbers(content)


def test_other_files_are_gzipped(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n")
    assert gzip.decompress(compress(tmp_path / "a.csv").read_bytes()) == b"1,2\n"
    assert names_in(tmp_path) == ["a.csv.gz"]


def test_the_original_stays_on_a_full_disk(tmp_path):
    path = observations(tmp_path)
    with pytest.raises(OSError, match="too large"), files_limited_to(50):
        compress(path)
    assert names_in(tmp_path) == [path.name]


def test_the_original_stays_if_it_cannot_be_compacted(tmp_path):
    path = observations(tmp_path)
    path.write_text("not RINEX\n")
    with pytest.raises(FormatError, match=path.name):
        compress(path)
    assert names_in(tmp_path) == [path.name]


def test_an_interrupted_compression_is_completed_but_other_data_is_never_replaced(tmp_path):
    path = observations(tmp_path)
    content = path.read_bytes()
    packed = compress(path)
    path.write_bytes(content)
    assert compress(path) == only(tmp_path)
    path.write_bytes(content.replace(b"45.000", b"46.000"))
    with pytest.raises(FileExistsError, match="other content"):
        compress(path)
    assert names_in(tmp_path) == [packed.name, path.name]
