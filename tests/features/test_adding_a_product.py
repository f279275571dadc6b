"""Follows the manual's page in a copy of the package. The data is simulated."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gnssd.config import Config
from gnssd.config.output import FOLDERS
from gnssd.core.signals import System
from gnssd.engine.engine import choose_features
from gnssd.features.catalog import all_features
from tests.support.simulated import simulated

ROOT = Path(__file__).parents[2]
DAEMON = """
from prometheus_client import generate_latest
from gnssd.config import Config
from gnssd.service.api.watch import HealthWatch
from gnssd.service.daemon import Daemon
from gnssd.service.metrics import Metrics
from gnssd.core.signals import System
from tests.support.simulated import simulated

daemon = Daemon(Config.model_validate({"stations": {"BKOK": {"source": "tcp://127.0.0.1:1"}}}))
epoch = simulated(systems=(System.GPS,)).steps[0].epochs["BKOK"]
daemon.engine.take("BKOK", epoch[epoch.sat <= sorted(set(epoch.sat))[2]], None)
daemon.engine.feature(HealthWatch).review()
print(generate_latest(Metrics(daemon.engine, {}, daemon.worker).registry).decode())
daemon.engine.close()
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    package = shutil.copytree(ROOT / "gnssd", tmp_path_factory.mktemp("source") / "gnssd")
    page = (ROOT / "docs/internals/adding-a-product.md").read_text()
    module, line = re.findall(r"```\w+\n(.*?)```", page, re.S)
    (package / "features/visibility.py").write_text(module)
    catalog = package / "features/catalog.py"
    catalog.write_text(catalog.read_text().replace("_PRODUCTS = (\n", f"_PRODUCTS = (\n{line}"))
    env = os.environ | {"PYTHONPATH": f"{package.parent}{os.pathsep}{ROOT}"}

    def run(folder, *arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.slow
def test_a_replay_writes_the_new_folder_alone(python, tmp_path):
    run = simulated(systems=(System.GPS,))
    (tmp_path / "BKOK.rtcm3").write_bytes(run.capture("BKOK"))
    python(tmp_path, "-m", "gnssd", "replay", "BKOK.rtcm3", "--out", "out", "--only", "visibility")
    (table,) = tmp_path.glob("out/*/*")
    assert table.parent.name == "visibility"
    rows = [f"{step.time.iso()},{len(set(step.epochs['BKOK'].sat))}" for step in run.steps]
    assert table.read_text().splitlines() == ["gps_time,satellites", *rows]


@pytest.mark.slow
def test_the_daemon_has_its_folder_its_metric_and_its_finding(python, tmp_path):
    (tmp_path / "gnssd.yaml").write_text(
        "stations: {BKOK: {source: 'tcp://127.0.0.1:1'}}\noutput: {folders: [visibility]}"
    )
    assert "visibility/" in python(tmp_path, "-m", "gnssd", "check", "-c", "gnssd.yaml")
    scrape = python(tmp_path, "-c", DAEMON)
    assert 'gnssd_visible_satellites{station="BKOK"} 3.0' in scrape
    assert 'gnssd_finding{fault="true",kind="few_satellites",subject="BKOK"} 1.0' in scrape
    assert list(tmp_path.glob("gnssd-output/visibility/BKOK_*.csv"))


def test_the_order_of_the_catalog_means_nothing():
    kinds, config = all_features(live=True), Config.model_validate({})
    assert choose_features(kinds, config, live=True) == choose_features(kinds[::-1], config, live=True)


def test_each_released_folder_is_a_features_but_for_the_two_archives():
    declared = {folder for kind in all_features(live=True) for folder in kind.folders}
    assert set(FOLDERS) - declared == {"rinex", "raw"}
