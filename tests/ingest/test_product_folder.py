import pytest

from gnssd.core.ephemeris import Ephemeris
from gnssd.ingest.product_folder import ProductFolder
from gnssd.pipeline.products import Products
from gnssd.simulate.network import Network
from gnssd.tools.simulation import write_files
from tests.support.simulated import AFTERNOON, SITES


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    write_files(folder, Network([SITES["BKOK"]], AFTERNOON, 0), [AFTERNOON], "rinex")
    return {path.stem[-2:]: path.read_bytes() for path in folder.rglob("*.rnx")}


def ephemerides(folder):
    return sum(isinstance(record, Ephemeris) for records in folder.read_changes() for record in records)


def test_a_file_is_read_once_and_again_when_it_has_grown(files, tmp_path):
    folder = ProductFolder(tmp_path, Products())
    (tmp_path / "nav").write_bytes(files["MN"][:20_000])
    half = ephemerides(folder)
    assert list(folder.read_changes()) == []
    (tmp_path / "nav").write_bytes(files["MN"])
    assert 0 < half < ephemerides(folder)


@pytest.mark.parametrize("name", [".nav.Xy12", "nav.part", ".snapshot/nav"])
def test_hidden_and_unfinished_files_are_left_alone(files, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(files["MN"])
    assert list(ProductFolder(tmp_path, Products()).read_changes()) == []


def test_observations_are_refused_by_name(files, tmp_path):
    (tmp_path / "day.rnx").write_bytes(files["MO"])
    [[notice]] = ProductFolder(tmp_path, Products()).read_changes()
    assert "day.rnx: holds observations" in notice.text
