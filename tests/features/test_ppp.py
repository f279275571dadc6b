"""PPP in the engine: its files, metrics, notices and subscribers."""

import csv
import subprocess
import sys

import numpy as np
import pytest

from gnssd.config import Config
from gnssd.config.settings import load_config
from gnssd.core.errors import ConfigError
from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.features.ppp import PppSolutions
from gnssd.formats.csv_table import read_positions
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.workers import Workers
from tests.support.manual import documented_metrics
from tests.support.ppp import antennas, epochs, lengthened, moved, orbits_between, truth_of
from tests.support.replay import replay
from tests.support.simulated import SITES


def engine_with(folder, records, **ppp):
    output = {"directory": folder, "folders": ["clock/ppp", "position"]}
    config = Config.model_validate({"output": output, "stations": {"BKOK": {"ppp": ppp}}})
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=False, features=all_features(live=False)
    )
    engine.add_station("BKOK", from_stream=False)
    for record in *records, SITES["BKOK"].info:
        engine.take("BKOK", record, None)
    return engine


def samples_of(engine):
    engine.feature(PppSolutions).add_metrics(page := Page())
    return [sample for family in page.families.values() for sample in family.samples]


def reasons(engine):
    return [sample.labels["reason"] for sample in samples_of(engine) if sample.name == "gnssd_withheld"]


def rows_of(folder):
    paths = sorted(folder.glob("position/*/*.csv"))
    return [row for path in paths for row in csv.DictReader(path.read_text().splitlines())]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Over midnight. The clock jumps at epoch 90, changes its rate at 100, and the antenna moves at 115."""
    folder, heard = tmp_path_factory.mktemp("ppp"), []
    products = orbits_between(0, 130, producer='=A,"B'), *antennas()
    engine = engine_with(folder, products, systems=["gps", "Galileo"], clock="Maser")
    engine.feature(PppSolutions).subscribe(lambda name, solution: heard.append((name, solution)))
    for n, epoch in enumerate(epochs()[:125]):
        epoch = lengthened(epoch, 3.0 * (n >= 90) + 0.9 * max(n - 100, 0))
        engine.take("BKOK", moved(epoch, (0.2 * (n >= 115), 0, 0)), None)
    engine.close()
    return engine, folder, heard


@pytest.mark.slow
def test_subscribers_and_both_folders_get_the_converged_solutions(run):
    _, folder, heard = run
    rows = rows_of(folder)
    days = [path.read_text() for path in sorted(folder.glob("clock/ppp/BKOK/*.clk"))]
    records = [line.split() for day in days for line in day.splitlines() if line.startswith("AR BKOK")]
    assert len(days) == 2
    assert 60 < len(heard) == len(rows) == len(records) < 120
    assert [(row["station"], row["gps_time"]) for row in rows] == [(name, s.time.iso()) for name, s in heard]
    assert float(records[40][9]) == pytest.approx(truth_of(heard[40][1]).clock_s, abs=0.5e-9)
    assert float(rows[40]["clock_ns"]) == pytest.approx(float(records[40][9]) * 1e9, abs=1e-4)


def test_the_files_say_what_the_clock_refers_to_and_a_producers_name_stays_text(run):
    _, folder, _ = run
    row = rows_of(folder)[0]
    assert list(row)[:5] == ["gps_time", "station", "x_m", "y_m", "z_m"]
    assert (row["signals"], row["biases"], row["products"]) == ("GPS C1W C2W", "none", "A B")
    assert 'Against =A,"B time, by PPP of GPS C1W C2W' in next(folder.glob("clock/ppp/*/*")).read_text()


def test_the_comparison_reads_the_positions(run):
    row = list(read_positions(min(run[1].glob("position/*/*")).read_text().splitlines()))[50]
    assert row.ecef_m == pytest.approx(SITES["BKOK"].position_m, abs=0.06)
    assert row.clock_s == pytest.approx(120e-9, abs=1e-9)


def test_each_event_is_a_notice_and_a_metric(run):
    engine = run[0]
    values = {
        (s.name.removeprefix("gnssd_ppp_"), *list(s.labels.values())[1:]): s.value for s in samples_of(engine)
    }
    for kind in "clock_jump", "frequency_step", "antenna_moved":
        assert values["events_total", kind] == engine.journal.counts()["BKOK", kind] == 1
    assert values["clock_jump_seconds",] == pytest.approx(10e-9, abs=0.1e-9)
    assert values["frequency_step_ratio",] == pytest.approx(1e-10, abs=0.05e-10)
    assert values["antenna_move_meters", "east"] == pytest.approx(0.2, abs=0.02)
    assert values["converged",] == 1


def test_the_manual_lists_exactly_the_metrics(run):
    served = {(sample.name, frozenset(sample.labels)) for sample in samples_of(run[0])}
    assert served == {metric for metric in documented_metrics() if metric[0].startswith("gnssd_ppp_")}


def test_a_silent_stations_values_are_withheld(run, monkeypatch):
    monkeypatch.setattr(run[0].stations["BKOK"].status, "arrived_s", -np.inf)
    assert reasons(run[0]) == ["stale"]
    assert "gnssd_ppp_clock_offset_seconds" not in [sample.name for sample in samples_of(run[0])]


@pytest.mark.parametrize(("written", "rows"), [(False, 0), (True, 3)])
def test_unconverged_solutions_are_withheld_unless_asked_for(tmp_path, written, rows):
    engine = engine_with(tmp_path, [orbits_between(0, 20)], write_unconverged=written, interval_s=60)
    for epoch in epochs()[:6]:
        engine.take("BKOK", epoch, None)
    engine.close()
    assert [row["converged"] for row in rows_of(tmp_path)] == ["0"] * rows
    assert reasons(engine) == ["converging"]
    assert "too short to converge" in next(engine.feature(PppSolutions).summary())


def test_without_products_or_when_disabled_there_is_no_filter(tmp_path):
    waiting, disabled = (
        engine_with(tmp_path, []),
        engine_with(tmp_path, [orbits_between(0, 20)], enabled=False),
    )
    for engine in waiting, disabled:
        engine.take("BKOK", epochs()[0], None)
    assert (reasons(waiting), samples_of(disabled)) == (["no_products"], [])
    assert waiting.feature(PppSolutions).stations["BKOK"].ppp is None
    code = "import sys, gnssd.features.ppp; sys.exit('gnssd.pipeline.ppp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("systems: [GPS, Transit]", "unknown system"),
        ("clock: sundial", "'rubidium'"),
        ("systems: []", "at least 1"),
    ],
)
def test_a_wrong_setting_is_named_with_its_line(tmp_path, line, cause):
    (path := tmp_path / "gnssd.yaml").write_text(f"stations:\n  A:\n    ppp:\n      {line}\n")
    with pytest.raises(ConfigError, match=rf"gnssd.yaml:4: stations.A.ppp.*{cause}"):
        load_config(path, live=False)


def test_a_real_quartz_station_has_the_igs_clock_and_its_sinex_position(data, referee, tmp_path):
    day = data / "days/2011-283"
    files = [path for pattern in ("cagz*", "igs16*", "*.atx.gz", "*.blq.gz") for path in day.glob(pattern)]
    replay(tmp_path, *files, only="clock/ppp,position", config="stations: {CAGZ: {ppp: {interval_s: 60}}}")
    score = referee("clock", tmp_path, "--truth", day / "igs16571.clk.gz", "--station", "CAGZ")
    assert score["covered"] >= 0.99
    assert score["std_ns"] <= 0.15
    assert abs(score["mean_ns"]) <= 1
    last = rows_of(tmp_path)[-1]
    error_m = [float(last[f"{axis}_m"]) for axis in "xyz"] - np.array(
        [4893379.8817, 772650.6115, 4004180.1118]
    )
    assert np.linalg.norm(error_m) < 0.015
    assert (last["arc"], GpsTime.parse(last["gps_time"]).day_s) == ("1", 86_340)
