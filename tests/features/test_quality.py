"""Quality as metrics, as the daily summary and as `gnssd qc`, on simulated data."""

import json
from dataclasses import replace

import hatanaka
import pytest

from gnssd.config import Config
from gnssd.core.signals import System
from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.features import quality
from gnssd.features.catalog import all_features
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.workers import Workers
from tests.support.clock_files import refusal, report
from tests.support.daemon import Scrape
from tests.support.manual import documented_metrics
from tests.support.replay import replay
from tests.support.rover import gnssd
from tests.support.simulated import SITES, simulated

START = GpsTime.from_calendar(2024, 3, 20, 23, 40)


@pytest.fixture(scope="module")
def run():
    return simulated(duration_s=1800, start=START, systems=(System.GPS,))


@pytest.fixture
def capture(run, tmp_path):
    (path := tmp_path / "BKOK.rtcm3").write_bytes(run.capture("BKOK"))
    return path


def engine_after(run, folder, epochs, live=False, **section):
    config = {"output": {"directory": str(folder), "folders": ["quality"]}, "quality": section}
    engine = Engine(
        Config.model_validate(config),
        Products(),
        Workers.inline(),
        Journal(),
        live=live,
        features=all_features(live=live),
    )
    engine.add_station("BKOK", from_stream=True)
    for record in *run.ephemerides, SITES["BKOK"].info, *epochs:
        engine.take("BKOK", record, None)
    return engine


def summary(folder, day=20):
    return json.loads((folder / f"quality/BKOK/BKOK_quality_2024-03-{day}.json").read_text())


def scrape(engine):
    page, result = Page(), Scrape("")
    engine.feature(quality.Quality).add_metrics(page)
    result.samples = [sample for family in page.families.values() for sample in family.samples]
    return result


def test_metrics_show_latency_gaps_and_interference(run, tmp_path, monkeypatch):
    epochs = run.epochs("BKOK")
    engine = engine_after(run, tmp_path, [], live=True)
    assert scrape(engine).labels("withheld", "reason") == {"no_data"}
    for epoch in *epochs[:6], *epochs[8:10], replace(epochs[10], snr_dbhz=epochs[10].snr_dbhz - 8):
        unix_s = 315_964_800 + epoch.time.seconds - 18 + 0.75
        monkeypatch.setattr(quality.host, "time", lambda unix_s=unix_s: unix_s)
        engine.take("BKOK", epoch, None)
    metrics = scrape(engine)
    assert metrics.total("quality_latency_seconds") == pytest.approx(0.75, abs=1e-3)
    assert metrics.total("quality_missing_seconds_total") == 60
    assert metrics.total("quality_epochs_ratio") == 9 / 11
    assert metrics.total("quality_interference") == 1
    assert metrics.total("quality_interference_drop_db", band="L1") == pytest.approx(8, abs=1)
    assert engine.journal.counts()["BKOK", "interference"]
    assert len(metrics.select("quality_multipath_meters")) == 2
    assert {(sample.name, frozenset(sample.labels)) for sample in metrics.samples} <= documented_metrics()

    engine.stations["BKOK"].status.arrived_s -= 1000
    assert scrape(engine).labels("withheld", "reason") == {"stale"}
    engine.pause("BKOK", 1000)
    engine.flush()
    assert summary(tmp_path)["epochs"] == 9
    engine.close()


def test_metrics_by_signal_can_be_turned_off(run, tmp_path):
    engine = engine_after(run, tmp_path, run.epochs("BKOK")[:3], signal_metrics="none")
    assert not [sample for sample in scrape(engine).samples if "signal" in sample.labels]
    engine.close()


def test_each_day_has_its_summary_and_a_second_replay_adds_nothing(capture, tmp_path):
    for _ in range(2):
        replay(tmp_path / "out", capture, only="quality")
        days = [summary(tmp_path / "out", day) for day in (20, 21)]
        assert [(day["version"], day["epochs"], day["gaps"]) for day in days] == [(1, 40, 0), (1, 20, 0)]
    assert days[0]["day_ratio"] == pytest.approx(40 / 2880, abs=1e-4)
    assert days[0]["mean_latency_s"] is None


def test_a_restart_goes_on_from_the_summary_and_is_a_gap(run, tmp_path):
    epochs = run.epochs("BKOK")
    for part in epochs[:15], epochs[20:40]:
        engine_after(run, tmp_path / "twice", part).close()
    engine_after(run, tmp_path / "once", epochs[:15] + epochs[20:40]).close()
    twice, once = summary(tmp_path / "twice"), summary(tmp_path / "once")
    assert twice["longest_gaps"] == [{"after": "2024-03-20T23:47:00", "missing_s": 150}]
    for field in "expected", "received", "strength_dbhz":
        assert twice["signals"][0][field] == pytest.approx(once["signals"][0][field])


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "mask_deg": 10}', '{"version": 1, "mask_deg": 10}']
)
def test_a_summary_that_cannot_be_continued_is_kept_aside(run, tmp_path, text):
    (path := tmp_path / "quality/BKOK/BKOK_quality_2024-03-20.json").parent.mkdir(parents=True)
    path.write_text(text)
    (engine := engine_after(run, tmp_path, run.epochs("BKOK")[:3])).close()
    assert path.with_suffix(".json.1").read_text() == text
    assert summary(tmp_path)["epochs"] == 3
    assert engine.journal.counts()["BKOK", "quality_restarted"] == 1


@pytest.mark.slow
def test_qc_prints_tables_or_json_and_draws(capture, tmp_path):
    figures = report("qc", capture, "--plot", tmp_path / "qc.svg")["stations"]["BKOK"]
    assert (figures["epochs"], figures["signals"][0]["masked"]) == (60, True)
    assert "multipath" in (tmp_path / "qc.svg").read_text()
    assert "Epochs: 60 of 60" in gnssd("qc", capture).out


def test_qc_works_without_navigation_data(capture, tmp_path):
    replay(tmp_path / "out", capture, only="rinex")
    observations = sorted((tmp_path / "out").rglob("*01D_30S_?O.rnx"))
    signal = report("qc", *observations, "--plot", tmp_path / "qc.svg")["stations"]["BKOK"]["signals"][0]
    assert not signal["masked"]
    assert signal["multipath_m"] > 0
    assert "no mask" in gnssd("qc", *observations).out
    navigation = next((tmp_path / "out").rglob("*N.rnx"))
    assert "no observations" in refusal("qc", navigation)


def test_qc_refuses_what_it_cannot_do(capture, tmp_path):
    assert "--mask" in refusal("qc", capture, "--mask", "nan")
    assert "--interference" in refusal("qc", capture, "--interference", "0")
    (other := tmp_path / "OTHER.rtcm3").write_bytes(capture.read_bytes())
    assert "one station" in refusal("qc", capture, other, "--plot", tmp_path / "qc.png")


def test_real_hours_agree_with_gnssmultipath(data, tmp_path):
    """The expected values are from gnssmultipath 2.2.0, by benchmarks/quality.py."""
    day = data / "days/2020-177"
    text = hatanaka.decompress((day / "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz").read_bytes())
    (hours := tmp_path / "ESBC.rnx").write_bytes(text[: text.index(b"> 2020 06 25 06 00")])
    figures = report("qc", hours, day / "ESBC00DNK_R_20201770000_01D_MN.rnx.gz")["stations"]["ESBC"]
    signals = {(signal["system"], signal["signal"]): signal for signal in figures["signals"]}
    theirs = {("GPS", "1C"): (6223, 0.2240), ("GPS", "5Q"): (2230, 0.2703), ("GAL", "7Q"): (5261, 0.2307)}
    for name, (phases, multipath_m) in theirs.items():
        assert (signals[name]["phases"], signals[name]["slips"]) == (phases, 0)
        assert signals[name]["multipath_m"] == pytest.approx(multipath_m, rel=0.01)
    assert figures["interferences"] == 0
