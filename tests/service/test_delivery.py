"""Healthy means that every configured product is being delivered. The data is simulated."""

from types import SimpleNamespace

import pytest

from gnssd.config import Config
from gnssd.core.signals import System
from gnssd.engine import engine as engine_module
from gnssd.engine import feature
from gnssd.engine.engine import Engine
from gnssd.features import baselines, cggtts, downloads, history, ionosphere_map, links, ppp, tec
from gnssd.features import vrs as virtual_bases
from gnssd.features.catalog import all_features
from gnssd.features.ionosphere_map import IonosphereMap
from gnssd.features.ppp import PppSolutions
from gnssd.pipeline.products import Products
from gnssd.runtime import findings
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Workers
from gnssd.service.api import delivery, health, watch
from gnssd.service.api.query import Query
from gnssd.service.api.status import Status
from tests.support.clock import Clock
from tests.support.daemon import unix_s
from tests.support.simulated import AFTERNOON, SITES, simulated

PAIR = ("BKOK", "PTUM")
CASTER = {"caster": {"listen": "127.0.0.1:0"}}


def steps():
    return simulated(PAIR, 3900, 60, systems=(System.GPS,)).steps


@pytest.fixture
def clock(monkeypatch):
    return Clock(
        monkeypatch,
        engine_module,
        findings,
        delivery,
        health,
        watch,
        history,
        virtual_bases,
        feature,
        baselines,
        downloads,
        ionosphere_map,
    )


class Watched:
    """A live engine, and its status."""

    def __init__(self, folder, clock, names=("BKOK",), folders=("state", "clock/code"), **config):
        config = {"stations": {name: {} for name in names}} | config
        config = Config.model_validate({"output": {"directory": folder, "folders": list(folders)}} | config)
        self.engine, self.clock = (
            Engine(
                config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
            ),
            clock,
        )
        self.status = Status(self.engine, {}, lambda: True, list)
        self.status.watch.attach()
        for name in names:
            self.engine.add_station(name, from_stream=True)
            self.engine.take(name, SITES[name].info, None)

    def send(self, name, index, ephemerides=True, change=lambda epoch: epoch):
        step = steps()[index]
        for record in *(step.ephemerides if ephemerides else ()), change(step.epochs[name]):
            self.engine.take(name, record, step.time)

    def play(self, first, last, **how):
        """A minute an epoch. The faults after the last."""
        for index in range(first, last):
            self.clock.pass_s(60)
            for name in self.engine.stations:
                self.send(name, index, **how)
            self.status.watch.review()
        return self.faults()

    def overview(self):
        return self.status.overview(Query((), ()))

    def faults(self):
        return {(each["subject"], each["kind"]) for each in self.overview()["findings"] if each["fault"]}


def two_satellites(epoch):
    return epoch[epoch.sat <= sorted(set(epoch.sat))[1]]


def test_the_verdict_is_waiting_until_there_is_a_solution(tmp_path, clock):
    rig = Watched(tmp_path, clock, folders=["cggtts"], **CASTER)
    assert rig.overview()["verdict"] == "waiting"
    rig.play(0, 1, ephemerides=False)
    assert (rig.overview()["verdict"], rig.overview()["stations"][0]["state"]) == ("waiting", "waiting")
    rig.play(1, 3)
    assert (rig.overview()["verdict"], rig.overview()["stations"][0]["state"]) == ("healthy", "ok")
    assert {"subject": "BKOK", "product": "cggtts"} in rig.overview()["awaited"]


def test_no_ephemerides_is_a_fault_that_outlasts_a_restart(tmp_path, clock, caplog):
    rig = Watched(tmp_path, clock)
    assert not rig.play(0, 2, ephemerides=False)
    assert rig.play(2, 4, ephemerides=False) == {("BKOK", "no_ephemeris")}
    rig.engine.close()
    rig = Watched(tmp_path, clock)
    assert rig.faults() == rig.play(4, 5, ephemerides=False) == {("BKOK", "no_ephemeris")}
    assert rig.overview()["verdict"] == "unhealthy"
    assert not rig.play(5, 6)
    rig.engine.close()
    assert not Watched(tmp_path, clock).faults()
    changes = [message.partition("[fault no_ephemeris ")[2][:5] for message in caplog.messages]
    assert list(filter(None, changes)) == ["begin", "stand", "ends "]


def test_a_damaged_file_of_findings_is_reported_and_replaced(tmp_path, clock):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/findings.json").write_text('{"version": 1, "fau')
    for count in 1, 0:
        rig = Watched(tmp_path, clock)
        assert rig.engine.journal.counts().get(("daemon", "bad_state"), 0) == count
        rig.engine.close()


def test_an_archive_alone_needs_no_ephemerides(tmp_path, clock):
    rig = Watched(tmp_path, clock, folders=["rinex"])
    assert not rig.play(0, 7, ephemerides=False)
    assert rig.overview()["verdict"] == "healthy"


def test_near_needs_no_ephemerides_but_vrs_does(tmp_path, clock):
    faults = Watched(tmp_path, clock, **CASTER).play(0, 7, ephemerides=False)
    assert faults == {("BKOK", "no_ephemeris"), ("VRS", "no_source")}


def test_a_station_without_a_solution_leaves_the_rovers_without_a_source(tmp_path, clock):
    rig = Watched(tmp_path, clock, **CASTER)
    assert not rig.play(0, 3)
    assert not rig.play(3, 4, change=two_satellites)
    faults = rig.play(4, 8, change=lambda epoch: two_satellites(epoch)[:0])
    assert faults >= {("BKOK", "no_solution"), ("NEAR", "no_source"), ("VRS", "no_source")}
    assert any("too few satellites" in each["text"] for each in rig.overview()["findings"])
    assert not rig.play(8, 10)


def test_a_fault_that_any_part_states_goes_with_its_station(tmp_path, clock):
    rig = Watched(tmp_path, clock, PAIR)
    rig.engine.journal.judge("PTUM", "odd", "something is odd")
    assert [row["state"] for row in rig.overview()["stations"]] == ["waiting", "odd"]
    rig.engine.reconfigure(rig.engine.config, ["PTUM"], ["PTUM"])
    assert rig.faults() == {("PTUM", "odd")}
    rig.engine.reconfigure(rig.engine.config.model_copy(update={"stations": {}}), ["PTUM"], [])
    assert not rig.faults()


@pytest.mark.parametrize(("lag_s", "is_late"), [(5, False), (300, True), (7200, True), (1e7, False)])
def test_data_that_is_minutes_behind_the_hosts_clock_is_late(tmp_path, clock, lag_s, is_late):
    clock.unix_s = unix_s(AFTERNOON) + lag_s - 60
    rig = Watched(tmp_path, clock)
    assert rig.play(0, 3) == ({("BKOK", "late_data")} if is_late else set())
    clock.unix_s -= lag_s
    assert not rig.play(3, 4)


def test_a_backlog_that_is_being_worked_off_is_not_late(tmp_path, clock):
    clock.unix_s = unix_s(AFTERNOON) + 900
    rig = Watched(tmp_path, clock)
    for index in range(15):
        clock.pass_s(5)
        rig.send("BKOK", index)
        assert not rig.faults()


def test_in_a_recording_a_station_is_late_against_the_others(tmp_path, clock):
    rig = Watched(tmp_path, clock, PAIR)
    for index in range(5, 17):
        rig.send("BKOK", index)
        rig.send("PTUM", index - 5)
        faults = rig.faults()
    assert faults == {("PTUM", "late_data")}


@pytest.mark.slow
def test_slow_products_are_faults_only_after_their_start_up_time(tmp_path, clock, monkeypatch):
    """Epochs a minute apart make no CGGTTS track, and the map's thread is given nothing."""
    stations = {"BKOK": {"ppp": {"enabled": True}}, "PTUM": {}}
    more = {"stations": stations, "baselines": [PAIR, ("BKOK", "GONE")], "links": [PAIR]}
    rig = Watched(tmp_path, clock, PAIR, ["cggtts", "ionex"], **more)
    monkeypatch.setattr(rig.engine.feature(IonosphereMap), "take_tec", lambda *_: None)
    for station in rig.engine.stations.values():
        monkeypatch.setattr(station.pipeline, "_follow_tracks", lambda *_: None)
    monkeypatch.setattr(links, "_PATIENCE_S", (3600, 3600))
    assert not rig.play(0, 29)
    assert rig.play(29, 33) == {("network", "no_map"), ("BKOK-GONE", "no_baseline")}
    late = rig.play(33, 62) - {("network", "no_map"), ("BKOK-GONE", "no_baseline")}
    assert late == {
        ("BKOK", "no_cggtts"),
        ("PTUM", "no_cggtts"),
        ("BKOK", "no_ppp"),
        ("BKOK-PTUM", "no_link"),
    }


@pytest.mark.parametrize("tracks", [["GPS L3P"], ["GPS L3P", "GAL L3E"]])
@pytest.mark.slow
def test_each_cggtts_signal_that_is_named_must_be_delivered(tmp_path, clock, monkeypatch, tracks):
    monkeypatch.setattr(cggtts, "_PATIENCE_S", (1800, 1800))
    rig = Watched(tmp_path, clock, folders=["cggtts"], stations={"BKOK": {"timing": {"tracks": tracks}}})
    for step in simulated(duration_s=1980, systems=(System.GPS,)).steps:
        for record in *step.ephemerides, step.epochs["BKOK"]:
            rig.engine.take("BKOK", record, step.time)
        rig.status.watch.review()
    texts = [each["text"] for each in rig.overview()["findings"]]
    assert texts == [f"no CGGTTS track is being made of {label}" for label in tracks[1:]]


def test_ppp_that_has_orbits_and_does_not_converge_is_a_fault(tmp_path, clock, monkeypatch):
    rig = Watched(tmp_path, clock)
    station = rig.engine.feature(PppSolutions).stations["BKOK"]
    monkeypatch.setattr(station, "ppp", object())
    monkeypatch.setattr(station, "update", lambda *_: station.status.show(None, "converging"))
    monkeypatch.setattr(ppp, "_PATIENCE_S", (180, 180))
    assert not rig.play(0, 2)
    assert rig.play(2, 5) == {("BKOK", "no_ppp")}
    assert rig.overview()["findings"][0]["text"] == "PPP gives no result: it has not converged"


@pytest.mark.parametrize("dual_epochs", [0, 25])
def test_one_frequency_is_a_fault_only_where_there_were_two(tmp_path, clock, monkeypatch, dual_epochs):
    def first_band(epoch):
        return epoch[epoch.frequency_hz > 1.5e9]

    monkeypatch.setattr(tec, "_PATIENCE_S", (3600 if dual_epochs else 60, 60))
    rig = Watched(tmp_path, clock, folders=["tec"])
    rig.play(0, dual_epochs)
    assert (("BKOK", "no_tec") in rig.play(dual_epochs, dual_epochs + 8, change=first_band)) == bool(
        dual_epochs
    )


def test_a_push_that_is_down_is_a_fault_with_the_casters_reason(tmp_path, clock):
    rig = Watched(tmp_path, clock, **CASTER)
    push = SimpleNamespace(name="BKOK", is_up=False, last_error="ERROR - Bad Password")
    rig.status.watch.deliveries.pushes = lambda: [push]
    assert rig.play(0, 4) == {("push BKOK", "push_down")}
    assert "Bad Password" in rig.overview()["findings"][0]["text"]
    push.is_up = True
    assert not rig.faults()


def test_a_download_that_never_succeeds_is_a_fault(tmp_path, clock):
    downloads = {"orbits": {"url": "http://127.0.0.1:1/orbits.sp3", "check_interval_s": 60}}
    rig = Watched(tmp_path, clock, (), products={"directory": tmp_path, "downloads": downloads})
    assert not rig.faults()
    clock.pass_s(3700)
    assert rig.faults() == {("orbits", "no_download")}
