"""The files of state/: those of version 1, and those that cannot be used."""

import errno
import os

import numpy as np
import pytest

from gnssd.core.signals import System
from gnssd.core.time import GpsTime
from gnssd.engine.engine import Engine
from gnssd.export.state import StateFile
from gnssd.features.catalog import all_features
from gnssd.features.ppp import PppSolutions
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Workers
from tests.support import state_v1
from tests.support.restarts import set_aside, started
from tests.support.simulated import simulated

TIME = GpsTime(state_v1.NS)


def resumed(folder):
    engine = started(folder, {"BKOK": {}, "NKAI": {}}, ["cggtts"], ionosphere=state_v1.IONOSPHERE)
    for feature in engine.features:
        feature.begin_station("BKOK", TIME + 30)
    return engine


def test_state_of_version_1_loads(tmp_path):
    for name in state_v1.FILES:
        state_v1.write(tmp_path, name)
    engine = resumed(tmp_path)
    products, pipeline = engine.products, engine.stations["BKOK"].pipeline
    assert not set_aside(engine)
    assert products.calibrations["BKOK"].receiver_biases == {state_v1.PAIR: (4, 0.5)}
    assert products.calibrations["NKAI"].receiver_biases == {state_v1.PAIR: (-6, 0.5)}
    assert products.refit.coefficients == products.broadcast_klobuchar(TIME) == tuple(state_v1.KLOBUCHAR)
    assert (products.ephemerides.best(5, TIME).iode, products.ephemerides.best(103, TIME).channel) == (9, 5)
    assert (pipeline.info.antenna_type, pipeline.locator.survey.sigma_m) == ("TRM57971.00", 0.9)
    assert pipeline.save_track()["window"]["marks"]["code_m"].tolist() == [2.1e7]
    assert pipeline.save_track()["days"][0]["mjd"] == 60389
    solver = engine.feature(PppSolutions).stations["BKOK"].ppp.state.solver
    assert solver.marker_m - state_v1.SITE_M == pytest.approx(0.25)

    for step in simulated(("BKOK",), 330, start=TIME + 30, systems=(System.GPS,)).steps:
        for record in *step.ephemerides, step.epochs["BKOK"]:
            engine.take("BKOK", record, None)
    engine.close()
    assert engine.latest_map.faulty == {"NKAI"}


def flipped(data):
    place = data.index(b"time_ns") + 12
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda data: data[:-40], lambda data: bytes(len(data)), flipped]
)
def test_a_damaged_file_is_set_aside_as_it_is(tmp_path, caplog, spoil):
    path = state_v1.write(tmp_path, "network")
    path.write_bytes(data := spoil(path.read_bytes()))
    assert set_aside(resumed(tmp_path)) == {"network"}
    assert f"{path} is set aside: it is damaged" in caplog.text
    assert path.with_suffix(".unused").read_bytes() == data


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "it has format version 2, and this release reads version 1"),
        ({"state": np.array([{}])}, "it is damaged"),  # a pickle
        ({"time_ns": None}, "its content does not fit"),
        ({"time_ns": state_v1.NS - 86_400 * 10**9}, "it is of 2024-03-19T06:05:00"),
    ],
)
def test_the_warning_gives_the_cause(tmp_path, caplog, changes, cause):
    state_v1.write(tmp_path, "stations/BKOK", **changes)
    assert set_aside(resumed(tmp_path)) == {"BKOK"}
    assert cause in caplog.text


@pytest.mark.parametrize("name", state_v1.FILES)
def test_state_with_a_part_missing_is_not_used_at_all(tmp_path, name):
    state = state_v1.FILES[name][1]
    state_v1.write(tmp_path, name, state=dict(list(state.items())[:-1]))
    engine = resumed(tmp_path)
    products, pipeline = engine.products, engine.stations["BKOK"].pipeline
    assert set_aside(engine)
    assert not any(
        (products.field, products.ephemerides, pipeline.locator.site, pipeline.save_track()["window"])
    )


def test_a_replay_neither_reads_nor_writes_state(tmp_path):
    path = state_v1.write(tmp_path, "navigation")
    config = started(tmp_path, {}).config
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=False, features=all_features(live=False)
    )
    engine.close()
    assert (len(engine.products.ephemerides), list(path.parent.iterdir())) == (0, [path])


def test_a_failed_write_leaves_the_old_state_and_a_snapshot_does_not_follow_its_arrays(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    file, mean = StateFile(tmp_path / "a.npz"), np.ones(2)
    file.offer({"mean": mean})
    mean += 1
    file.write()
    file.offer({"mean": mean})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        file.write()
    assert (file.read()["mean"].tolist(), list(tmp_path.iterdir())) == ([1, 1], [file.path])
