"""Baselines in a replay, in the daemon, and from the command line."""

import json

import numpy as np
import pytest

from gnssd.config.plan import describe_plan
from gnssd.config.settings import load_config, replay_config
from gnssd.core.errors import ConfigError
from gnssd.core.signals import System
from gnssd.engine.engine import Engine
from gnssd.features.baselines import Baselines
from gnssd.features.catalog import all_features
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.workers import Workers
from tests.support.baselines import moved_epoch, neighbours
from tests.support.daemon import RunningDaemon, Stream
from tests.support.manual import documented_metrics
from tests.support.replay import replay
from tests.support.rover import gnssd
from tests.support.tables import read_table

PAIRS = [["A", "B"], ["B", "C"], ["A", "C"]]
START = "2024-03-20"


@pytest.fixture(scope="module")
def run():
    return neighbours(((0.1, 0), (0, 0.2)), 40, systems=(System.GPS,))


@pytest.fixture(scope="module")
def files(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("captures")
    for name in "ABC":
        (folder / f"{name}.rtcm3").write_bytes(run.capture(name))
    return sorted(folder.iterdir())


def positions_m(run):
    return {site.name: site.position_m for site in run.network.sites}


@pytest.fixture(scope="module")
def replayed(run, files, tmp_path_factory):
    """B is stated 3 cm off in X."""
    stated_m = positions_m(run) | {"B": positions_m(run)["B"] + (0.03, 0, 0)}
    config = {
        "stations": {name: {"position": position_m.tolist()} for name, position_m in stated_m.items()},
        "baselines": [*PAIRS, ["A", "GONE"]],
        "baseline_solutions": {"periods_s": [600, 86400]},
    }
    out = tmp_path_factory.mktemp("out")
    return out, replay(out, *files, config=config, only="baseline,loops", start=START)


def samples(engine):
    engine.feature(Baselines).add_metrics(page := Page())
    return [sample for family in page.families.values() for sample in family.samples]


@pytest.mark.slow
def test_each_period_has_a_row_from_marker_to_marker(run, replayed):
    table = read_table(replayed[0] / "baseline/A-B")
    assert list(table)[:7] == ["gps_time", "from", "to", "dx_m", "dy_m", "dz_m", "fixed"]
    assert (table["period_s"].tolist(), table["fixed"].tolist()) == ([600, 600, 86400], [1, 1, 1])
    vectors_m = np.column_stack([table[f"d{axis}_m"] for axis in "xyz"])
    assert np.abs(vectors_m - (positions_m(run)["B"] - positions_m(run)["A"])).max() < 0.005
    assert table["displacement_east_m"] == pytest.approx(0.0295, abs=0.002)  # X points west at 100.5 E


def test_a_triangle_closes_whichever_way_its_sides_are_given(replayed):
    table = read_table(replayed[0] / "loops")
    assert table["period_s"].tolist() == [600, 600, 86400]
    assert table["closure_m"].max() < 0.002
    assert table["perimeter_m"] == pytest.approx(524, abs=3)


def test_only_baseline_spares_the_other_estimators(replayed):
    status = replayed[1].stations["A"].status
    assert (status.tec_values, status.clock_values, replayed[1].context.maps_issued) == (0, 0, 0)


def test_the_summary_names_a_station_without_a_file(replayed):
    lines = list(replayed[1].feature(Baselines).summary())
    assert "Baseline A-B: 3 fixed and 0 float solutions" in lines
    assert "Baseline A-GONE: no solution: no file is of GONE" in lines


def test_the_manual_lists_exactly_the_metrics(replayed):
    served = {(sample.name, frozenset(sample.labels)) for sample in samples(replayed[1])}
    assert served == {metric for metric in documented_metrics() if metric[0].startswith("gnssd_baseline_")}


def test_a_silent_stations_baselines_are_withheld(replayed, monkeypatch):
    monkeypatch.setattr(replayed[1].stations["C"].status, "arrived_s", -np.inf)
    reasons = {s.labels["baseline"]: s.labels["reason"] for s in samples(replayed[1]) if "reason" in s.labels}
    assert reasons == {"B-C": "stale", "A-C": "stale", "A-GONE": "no_common_epochs"}


def test_a_station_that_a_reload_removes_leaves_its_baseline_stale(files, tmp_path):
    engine = replay(tmp_path, *files[:2], config={"baselines": PAIRS[:1]}, only="baseline", start=START)
    engine.feature(Baselines).remove_station("B")
    assert [s.labels["reason"] for s in samples(engine) if "reason" in s.labels] == ["stale"]


@pytest.mark.slow
def test_a_step_raises_the_displacement_and_the_alarm(tmp_path):
    run = neighbours(((0.1, 0),), 82, interval_s=60, systems=(System.GPS,))
    config = replay_config(None, tmp_path, "baseline").model_copy(update={"baselines": [("a", "b")]})
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=False, features=all_features(live=False)
    )
    for ephemeris in run.ephemerides:
        engine.products.add(ephemeris)
    for site in run.network.sites:
        engine.add_station(site.name, from_stream=True)
        engine.take(site.name, site.info, None)
    for n, step in enumerate(run.steps):
        enu_m = (0, 0.02 * (n >= 60), 0)
        engine.take("B", moved_epoch(step.epochs["B"], positions_m(run)["B"], enu_m, engine.products), None)
        engine.take("A", step.epochs["A"], None)
    values = {
        (s.name.removeprefix("gnssd_baseline_"), s.labels.get("axis")): s.value for s in samples(engine)
    }
    engine.close()
    assert values["displacement_meters", "north"] == pytest.approx(0.02, abs=0.003)
    assert (values["moved", None], engine.journal.counts()["a-b", "baseline_moved"]) == (1, 1)


@pytest.mark.slow
def test_the_daemon_fixes_a_baseline_though_one_stream_lags(run, tmp_path):
    with Stream(run.capture("A")) as first, Stream() as second:
        stations = {"A": {"source": first.url}, "B": {"source": second.url}}
        with RunningDaemon(tmp_path, stations=stations, baselines=[["A", "B"]]) as daemon:
            daemon.wait_for("epochs_total", 39)
            second.send(run.capture("B"))
            scrape = daemon.wait_for("baseline_fixed", baseline="A-B")
            assert daemon.stop() == 0
    assert scrape.total("baseline_vector_meters", axis="north") == pytest.approx(99.7, abs=0.2)
    assert read_table(daemon.out / "baseline")["period_s"].tolist() == [3600, 86400]


def test_receivers_of_two_makes_fix_live_within_five_minutes(data, tmp_path):
    """Each stream is cut to under five minutes."""
    folder = data / "streams/australia-cors-2018"
    captures = [(folder / f"week-rollover-{name}.rtcm3").read_bytes() for name in ("STR17", "STR24")]
    with (
        Stream(captures[0][: len(captures[0]) // 5]) as one,
        Stream(captures[1][: len(captures[1]) // 5]) as two,
    ):
        stations = {"STR1": {"source": one.url}, "STR2": {"source": two.url}}
        with RunningDaemon(tmp_path, stations=stations, baselines=[["STR1", "STR2"]]) as daemon:
            scrape = daemon.wait_for("baseline_fixed")
    length_m = np.linalg.norm([sample.value for sample in scrape.select("baseline_vector_meters")])
    assert length_m == pytest.approx(70.31, abs=0.03)  # between the positions in the streams


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("baselines: [[A, a]]", "two different stations"),
        ("baselines: [[A, B], [B, A]]", "B-A is given twice"),
        ("baselines: [[A-B, C], [A, B-C]]", "A-B-C is given twice"),
        ("baseline_solutions: {periods_s: [7000]}", "divide a day"),
        ("baseline_solutions: {interval_s: 7}", "divides 60"),
    ],
)
def test_a_faulty_configuration_is_refused_with_its_line(tmp_path, text, cause):
    (path := tmp_path / "gnssd.yaml").write_text(text)
    with pytest.raises(ConfigError, match=rf"gnssd.yaml:1: .*{cause}"):
        load_config(path, live=False)


def test_the_plan_lists_baselines_without_a_warning(replayed):
    plan = describe_plan(replayed[1].config.model_copy(update={"baselines": [("A", "B")]}))
    assert "Baseline: A to B" in plan
    assert not [line for line in plan if line.startswith("Warning")]


def test_the_command_prints_a_report_and_draws_the_parts(files, tmp_path):
    outcome = gnssd(
        "baseline", *files[:2], "--start", START, "--period", 600, "--plot", tmp_path / "parts.svg"
    )
    assert outcome.code == 0
    for words in "FIXED: ", "Length", "Covariance", "GPS 1C", "Standard deviation":
        assert words in outcome.out
    assert "north, mm" in (tmp_path / "parts.svg").read_text()


def test_the_json_report_has_the_rovers_marker_below_its_antenna(run, files):
    outcome = gnssd("baseline", *files[:2], "--start", START, "--json", "--rover-height", 1.5)
    report = json.loads(outcome.out)
    assert (report["fixed"], report["start"]) == (True, "2024-03-20T20:00:00")
    assert report["enu_m"][2] == pytest.approx(-1.5, abs=0.005)
    assert np.linalg.norm(report["rover"]["marker_m"] - positions_m(run)["B"]) == pytest.approx(
        1.5, abs=0.005
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--period", 7], "--period: must be at least 60"),
        (["--mask", 60], "--mask: must be less than or equal to 45"),
        (["--ratio", "nan"], "--ratio: "),
        (["--base-position", "1,2"], "is not three numbers"),
        (["--base-position", "1,2,3"], "--base-position: is not on the Earth's surface"),
        (["--rover-height", 1500], "--rover-height: 1500 is not"),
        (["--systems", "GAL"], "no solution: fewer than four satellites"),
    ],
)
def test_the_command_says_what_is_wrong(files, options, cause):
    outcome = gnssd("baseline", *files[:2], "--start", START, *options)
    assert outcome.code != 0
    assert cause in outcome.err
