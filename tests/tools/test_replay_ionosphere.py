"""The ionosphere's folders, through a replay of a simulated network."""

import subprocess
import sys

import numpy as np
import pytest

from gnssd.core.errors import ConfigError
from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import TecMap
from gnssd.core.products import BiasProduct
from gnssd.core.signals import GlonassChannels, System
from gnssd.formats.bias_sinex import read_bias_sinex
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.reading import Reading
from gnssd.simulate.streams import RtcmStreams
from tests.support.replay import replay
from tests.support.simulated import AFTERNOON, EVENING, SITES, simulated
from tests.support.tables import read_table

pytestmark = pytest.mark.slow

NAMES = "BKOK", "CHMI", "UBON"
EPOCHS = 160
FOLDERS = "tec,roti,ionex,bias,klobuchar"
COARSE = {"grid_step_deg": 2.5}


def network():
    return simulated(NAMES, duration_s=30 * EPOCHS, systems=(System.GPS, System.GALILEO))


def replayed(folder, steps, only=FOLDERS, **ionosphere):
    """`steps` has, by station, the numbers of the epochs that it records."""
    run, streams = network(), RtcmStreams(network().network.sites)
    streams.encode(run.steps[0])
    folder.mkdir(exist_ok=True)
    for name, numbers in steps.items():
        data = streams.greeting(name) + b"".join(run.chunks[n][name] for n in numbers)
        (folder / f"{name}.rtcm3").write_bytes(data)
    config = {"ionosphere": COARSE | ionosphere}
    return replay(folder / "out", *folder.glob("*.rtcm3"), only=only, config=config, start=AFTERNOON)


def read_back(reader, folder, kind):
    (path,) = folder.iterdir()
    records = list(
        reader(path.read_text().splitlines(), Reading(path.name, LeapSeconds(), GlonassChannels()))
    )
    assert all(isinstance(record, kind) for record in records)
    return records


def text_of(folder):
    return {path.name: path.read_text() for path in folder.rglob("*") if path.is_file()}


def miss_tecu(tec_map, name):
    site, truth = SITES[name], network().truths(name)[round((tec_map.time - AFTERNOON) / 30)]
    tecu = tec_map.grid.sample(tec_map.tecu, np.array([site.lat_deg]), np.array([site.lon_deg]))
    return abs(tecu[0] - truth.vertical_tecu)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    replayed(folder, dict.fromkeys(NAMES, range(EPOCHS)))
    return folder / "out"


def test_the_maps_read_back_near_the_truth_and_name_their_model(whole):
    maps = read_back(read_ionex, whole / "ionex", TecMap)
    assert set(np.diff([tec_map.time.seconds for tec_map in maps])) == {300}
    assert maps[-1].time == AFTERNOON + 4500
    assert maps[-1].grid.lat_step_deg == 2.5
    assert (maps[-1].rms_tecu > 0).all()
    assert max(miss_tecu(maps[-1], name) for name in NAMES) < 5
    assert "B-splines on two shells" in "".join(text_of(whole / "ionex").values())


def test_the_biases_read_back_and_state_their_datum(whole):
    (product,) = read_back(read_bias_sinex, whole / "bias", BiasProduct)
    assert {bias.station for bias in product.receivers} == set(NAMES)
    assert "Datum:" in "".join(text_of(whole / "bias").values())


def test_tec_is_calibrated_by_the_station_until_the_network_takes_over(whole):
    calibration = read_table(whole / "tec" / "BKOK")["calibration"]
    assert (calibration[0], calibration[-1]) == ("station", "network")


def test_a_quiet_afternoon_has_a_row_of_roti_every_five_minutes(whole):
    disturbed = read_table(whole / "roti" / "BKOK")["disturbed"]
    assert [int(flag) for flag in disturbed] == [0] * 15


def test_an_evening_with_bubbles_is_disturbed(tmp_path):
    (capture := tmp_path / "BKOK.rtcm3").write_bytes(
        simulated(duration_s=1800, start=EVENING).capture("BKOK")
    )
    engine = replay(tmp_path / "out", capture, only="roti")
    assert int(read_table(tmp_path / "out" / "roti")["disturbed"][-1]) == 1
    assert engine.journal.counts()["BKOK", "disturbance_start"] == 1


def test_cutting_the_input_changes_nothing_that_was_issued_before(whole, tmp_path):
    replayed(tmp_path, dict.fromkeys(NAMES, range(95)))
    for folder in "tec", "roti", "klobuchar":
        cut, full = text_of(tmp_path / "out" / folder), text_of(whole / folder)
        assert cut.keys() == full.keys() != set()
        assert all(full[name].startswith(text) and full[name] != text for name, text in cut.items())
    cut, full = (read_back(read_ionex, out / "ionex", TecMap) for out in (tmp_path / "out", whole))
    assert cut[-1].time == AFTERNOON + 2700
    for early, late in zip(cut, full[: len(cut)], strict=True):
        assert (early.time, early.grid) == (late.time, late.grid)
        np.testing.assert_array_equal([early.tecu, early.rms_tecu], [late.tecu, late.rms_tecu])


def test_a_folder_does_not_depend_on_the_others(whole, tmp_path):
    replayed(tmp_path, dict.fromkeys(NAMES, range(EPOCHS)), only="tec")
    assert text_of(tmp_path / "out" / "tec") == text_of(whole / "tec")


def test_the_map_goes_on_while_stations_go_return_and_join(tmp_path):
    steps = {"BKOK": range(70), "CHMI": [*range(30), *range(60, EPOCHS)], "UBON": range(90, EPOCHS)}
    engine = replayed(tmp_path, steps)
    maps = read_back(read_ionex, tmp_path / "out" / "ionex", TecMap)
    assert set(np.diff([tec_map.time.seconds for tec_map in maps])) == {300}
    assert maps[-1].time == AFTERNOON + 4500
    assert {"CHMI", "UBON"} <= engine.latest_map.field.stations.keys()
    assert not engine.latest_map.faulty
    assert miss_tecu(maps[-1], "UBON") < 6


def test_harmonics_take_their_degree_order_and_mapping_from_the_configuration(tmp_path):
    model = {"model": "harmonics", "degree": 5, "order": 2, "mapping": "modified"}
    engine = replayed(tmp_path, {"BKOK": range(30)}, only="ionex", **model)
    assert len(engine.latest_map.field.state.keys) == 1 + 3 + 5 * 4
    assert "degree 5 and order 2" in "".join(text_of(tmp_path / "out" / "ionex").values())


@pytest.mark.parametrize(
    ("section", "key"),
    [
        ("degree: 4", "degree"),
        ("mapping: modified", "mapping"),
        ("shells: 3", "shells"),
        ("grid_step_deg: 0.25", "grid_step_deg"),
        ("model: harmonics, shells: 2", "shells"),
        ("model: harmonics, degree: 16", "degree"),
        ("model: harmonics, degree: 4, order: 5", "order"),
    ],
)
def test_a_key_that_the_model_cannot_use_is_refused(tmp_path, section, key):
    with pytest.raises(ConfigError, match=f":1: ionosphere.{key}: "):
        replay(tmp_path, config=f"ionosphere: {{{section}}}")


def test_converting_to_rinex_does_not_import_scipy(tmp_path):
    (capture := tmp_path / "BKOK.rtcm3").write_bytes(network().chunks[0]["BKOK"])
    arguments = "replay", capture, "--out", tmp_path / "out", "--only", "rinex"
    command = [sys.executable, "-X", "importtime", "-m", "gnssd", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "gnssd.engine.engine" in imports
    assert "scipy" not in imports
