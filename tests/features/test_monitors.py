"""A monitor station in the daemon's engine, on simulated data."""

from dataclasses import replace

import pytest

from gnssd.config import Config
from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.features.monitors import Monitors
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.metrics_page import Page
from gnssd.runtime.workers import Workers
from tests.support.daemon import Scrape
from tests.support.manual import documented_metrics
from tests.support.rover import WEAK_SET
from tests.support.simulated import AFTERNOON, SITES, simulated

EPOCHS = 30


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    """BKOK makes the corrections. PTUM is a monitor, and so is LOST, which has no position."""
    stations = {"BKOK": {}, "PTUM": {"role": "monitor"}, "LOST": {"role": "monitor"}}
    output = {"directory": str(tmp_path_factory.mktemp("out")), "folders": ["ionex"]}
    config = Config.model_validate({"stations": stations, "output": output})
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
    )
    run = simulated(("BKOK", "PTUM"), 60 * EPOCHS, 60, systems=(System.GPS,))
    for record in *run.ephemerides, KlobucharSet(WEAK_SET, time=AFTERNOON):
        engine.take("products", record, None)
    for name in stations:
        engine.add_station(name, from_stream=True)
        engine.take(name, SITES[name].info if name in SITES else StationInfo(), None)
    engine.take("LOST", run.epochs("PTUM")[0], None)
    for step in run.steps:
        for name, epoch in step.epochs.items():
            engine.take(name, epoch, None)
    yield engine
    engine.close()


def scrape(engine):
    page, result = Page(), Scrape("")
    engine.feature(Monitors).add_metrics(page)
    result.samples = [sample for family in page.families.values() for sample in family.samples]
    return result


@pytest.mark.slow
def test_a_monitor_stays_out_of_the_map_and_shows_what_each_correction_buys(engine):
    metrics = scrape(engine)
    rms_m = {
        s.labels["correction"]: s.value for s in metrics.select("monitor_rms_error_meters", dimension="3d")
    }
    assert set(engine.latest_map.field.stations) == {"BKOK"}
    assert metrics.labels("monitor_error_meters", "station") == {"PTUM"}
    assert metrics.total("monitor_positions", correction="broadcast") == EPOCHS
    assert rms_m["none"] > rms_m["broadcast"] > rms_m["iono-free"]
    assert max(rms_m[name] for name in ("refit", "extended", "ionex", "vtec")) < rms_m["broadcast"]
    assert metrics.total("monitor_mean_error_meters", correction="none", axis="up") > 10
    assert {(sample.name, frozenset(sample.labels)) for sample in metrics.samples} <= documented_metrics()


def test_what_a_monitor_cannot_tell_is_withheld_with_the_reason(engine, monkeypatch):
    assert scrape(engine).labels("withheld", "reason", station="LOST") == {"no_position"}
    assert scrape(engine).labels("withheld", "reason", station="PTUM", product="monitor_qzss") == {"missing"}
    station = engine.stations["PTUM"]
    monkeypatch.setattr(station, "status", replace(station.status, arrived_s=station.status.arrived_s - 1000))
    assert scrape(engine).labels("withheld", "reason", station="PTUM") == {"stale"}
    assert not scrape(engine).select("monitor_error_meters")
