"""The daemon's engine on one thread, to be stopped or killed and started again in the same folder."""

from gnssd.config import Config
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Worker, Workers


def started(folder, stations, folders=(), compressor=None, **sections):
    output = {"directory": folder, "folders": ["state", *folders]}
    config = Config.model_validate({"output": output, "stations": stations, **sections})
    engine = Engine(
        config,
        Products(),
        Workers(Worker(), Worker(), compressor),
        Journal(),
        live=True,
        features=all_features(live=True),
    )
    for name in stations:
        engine.add_station(name, from_stream=True)
    return engine


def set_aside(engine):
    """The subjects with a notice. Fails if the files do not bear them out."""
    counts = {subject: n for (subject, kind), n in engine.journal.counts().items() if kind == "bad_state"}
    assert len(list(engine.config.output.directory.rglob("*.unused"))) == sum(counts.values())
    return set(counts)


def cggtts(folder):
    """The dual-frequency files, since the others rest on the refit."""
    return {path.relative_to(folder): path.read_text() for path in folder.glob("cggtts/**/?Z*")}
