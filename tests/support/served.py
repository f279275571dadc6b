"""A live engine that has had forty minutes of two simulated stations, with a third to check it."""

from gnssd.config import Config
from gnssd.core.signals import System
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Workers
from tests.support.simulated import SITES, simulated

STATIONS, ROVER = ("BKOK", "NKRM"), "PTUM"


def run():
    return simulated((*STATIONS, ROVER), 2580, 60, systems=(System.GPS, System.GALILEO))


def live_engine(folder, steps=None, **config):
    config = Config.model_validate({"output": {"directory": folder, "folders": ["ionex"]}} | config)
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
    )
    for name in STATIONS:
        engine.add_station(name, from_stream=True)
        engine.take(name, SITES[name].info, None)
    for step in run().steps[:steps]:
        for name in STATIONS:
            for record in *step.ephemerides, step.epochs[name]:
                engine.take(name, record, step.time)
    engine.flush()
    return engine


def silence(engine, monkeypatch):
    for station in engine.stations.values():
        monkeypatch.setattr(station.status, "arrived_s", station.status.arrived_s - 121)
