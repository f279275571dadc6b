"""Code that was written for the released engine. The data is simulated."""

from gnssd.service.config import Config
from gnssd.service.engine import Engine
from gnssd.service.features import wanted_features
from gnssd.service.features.base import Feature
from gnssd.service.features.map_inlet import MapInlet
from gnssd.service.features.ppp import PppSolutions
from gnssd.service.journal import Journal
from gnssd.service.outputs import NetworkOutputs, StationOutputs
from gnssd.service.settings import network_pipeline, station_settings
from gnssd.service.workers import Workers

from gnssd.core.signals import System
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline
from tests.support.simulated import SITES, simulated

FOLDERS = ["clock/code", "ionex", "position", "tec"]


def steps():
    return simulated(duration_s=1980, systems=(System.GPS,)).steps


def configured(folder, folders=FOLDERS):
    return Config.model_validate({"output": {"directory": folder, "folders": folders}})


def rows(folder, pattern):
    (path,) = folder.glob(pattern)
    return [line for line in path.read_text().splitlines() if "PGM / RUN BY" not in line]


class Counter(Feature):
    def __init__(self, engine):
        super().__init__(engine)
        self.seen = []

    def take_epoch(self, name, epoch, result):
        self.engine.chores.add("ppp", name, lambda: self.seen.append(epoch.time))


def test_the_engine_has_its_usual_features_and_the_parts_alone_write_the_same_files(tmp_path):
    engine = Engine(configured(tmp_path / "engine"), Products(), Workers.inline(), Journal(), live=False)
    engine.features.insert(0, MapInlet(engine, 0))
    engine.features.append(counter := Counter(engine))
    engine.add_station("BKOK", from_stream=True)
    engine.take("BKOK", SITES["BKOK"].info, None)
    for step in steps():
        for record in *step.ephemerides, step.epochs["BKOK"]:
            engine.take("BKOK", record, step.time)
    engine.close()
    assert counter.seen == [step.time for step in steps()]
    assert engine.maps_issued
    assert engine.network.time == engine.latest_map.field.time
    assert "BKOK" in engine.feature(PppSolutions).stations

    config, products, workers = configured(tmp_path / "parts"), Products(), Workers.inline()
    station = StationPipeline(station_settings(config, "BKOK", live=False), products)
    network = network_pipeline(config, products, live=False)
    own = StationOutputs("BKOK", config, products, workers, Journal(), True)
    shared = NetworkOutputs(config, products, workers, False)
    station.describe(SITES["BKOK"].info)
    own.describe(station.info)
    for step in steps():
        for ephemeris in step.ephemerides:
            products.add(ephemeris)
        own.add_result(result := station.process(step.epochs["BKOK"]))
        if result.tec and (made := network.add("BKOK", result.tec)):
            shared.add_result(made)
    own.close()
    shared.close()
    for pattern in "clock/code/BKOK/*", "tec/BKOK/*", "ionex/*":
        assert rows(tmp_path / "parts", pattern) == rows(tmp_path / "engine", pattern)


def test_an_archive_alone_wants_no_feature_and_no_estimator(tmp_path):
    config = configured(tmp_path, ["rinex"])
    settings = station_settings(config, "BKOK", live=False)
    assert not list(wanted_features(config, live=False))
    assert network_pipeline(config, Products(), live=False) is None
    assert not any((settings.arcs, settings.clock, settings.tec, settings.tracks))
