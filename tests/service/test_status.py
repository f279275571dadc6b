"""The status routes, their verdict on the daemon's health, and `gnssd status`."""

import asyncio
import json
import socket
import threading
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import aiohttp
import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from typer.testing import CliRunner

from gnssd.cli import app
from gnssd.core.errors import ConfigError
from gnssd.core.geodesy import to_geodetic
from gnssd.core.records import Notice
from gnssd.estimate.clock_events import Event
from gnssd.estimate.quality.interference import Interference
from gnssd.features.history import History
from gnssd.features.ppp import PppSolutions
from gnssd.features.quality import Quality
from gnssd.features.retention import Retention
from gnssd.features.ssr import SsrWatch
from gnssd.ingest.source import SourceState
from gnssd.models.klobuchar import vertical_tecu
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Worker
from gnssd.service.api import status as status_module
from gnssd.service.api.query import Query, RefusedError
from gnssd.service.api.status import Status
from gnssd.service.http import serve_http
from gnssd.service.metrics import Metrics
from gnssd.tools.status_client import configured_url, page_url
from tests.support.caster_rig import centre, gga_at, request
from tests.support.daemon import HOST
from tests.support.served import STATIONS, live_engine, run, silence
from tests.support.simulated import SITES

NO_QUERY = Query((), ())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return live_engine(tmp_path_factory.mktemp("out"))


@pytest.fixture
def engine(made, monkeypatch):
    """Its map is of 06:40, and its stations are at 06:42."""
    monkeypatch.setattr(made, "journal", Journal())
    return made


def status_of(engine, feeds=None):
    return Status(engine, feeds or {}, lambda: True, list)


def faults(engine):
    overview = status_of(engine).overview(NO_QUERY)
    found = {(each["subject"], each["kind"]) for each in overview["findings"] if each["fault"]}
    assert overview["healthy"] == (not found)
    return found


def fall_silent(engine, monkeypatch):
    silence(engine, monkeypatch)
    monkeypatch.setattr(engine.feature(History), "added_s", dict.fromkeys(STATIONS, -1e9))


@pytest.mark.slow
def test_a_sound_network_is_healthy_and_shows_the_simulators_truth(engine):
    overview = status_of(engine).overview(NO_QUERY)
    assert (overview["healthy"], overview["gps_time"]) == (True, "2024-03-20T06:42:00")
    for row in overview["stations"]:
        truth, place = run().steps[-1].truths[row["name"]], to_geodetic(SITES[row["name"]].position_m)
        assert (row["lat_deg"], row["lon_deg"]) == pytest.approx(np.degrees(place[:2]), abs=1e-3)
        assert row["vtec_tecu"] == pytest.approx(truth.vertical_tecu, rel=0.2)
        assert row["satellites"] == len(set(run().steps[-1].epochs[row["name"]].sat))
        assert row["state"] == "ok"


def test_a_station_has_its_sky_clock_and_stability(engine):
    details = status_of(engine).station(Query([("name", "BKOK")], ["name"]))
    tracked = [each for each in details["sky"] if each["tracked"]]
    assert len(tracked) == len(set(run().steps[-1].epochs["BKOK"].sat))
    assert all(0 < each["elevation_deg"] <= 90 for each in tracked)
    errors_ns = details["clock"]["offset_ns"] - np.array(
        [s.truths["BKOK"].clock_s * 1e9 for s in run().steps]
    )
    assert np.std(errors_ns) < 5
    assert details["stability"]["code"]["oadev"]
    with pytest.raises(RefusedError, match="no station has this name"):
        status_of(engine).station(Query([("name", "NONE")], ["name"]))


def test_the_maps_rows_run_from_the_south_west(engine):
    answer = status_of(engine).map(NO_QUERY)
    grid, tecu = answer["layers"]["grid"], answer["layers"]["map_tecu"]
    lat_deg, lon_deg = np.degrees(to_geodetic(SITES["BKOK"].position_m)[:2])
    columns = round((grid["east_deg"] - grid["west_deg"]) / grid["lon_step_deg"]) + 1
    row = round((lat_deg - grid["south_deg"]) / grid["lat_step_deg"])
    node_tecu = tecu[row * columns + round((lon_deg - grid["west_deg"]) / grid["lon_step_deg"])]
    assert node_tecu == pytest.approx(run().steps[-1].truths["BKOK"].vertical_tecu, rel=0.2)
    assert answer["history"]["issued_tecu"][-1] == pytest.approx(node_tecu, rel=0.3)
    assert np.abs(np.array(answer["pierce_points"]["BKOK"]["lat_deg"]) - lat_deg).max() < 17


def test_a_klobuchar_set_is_drawn_as_the_tec_that_it_implies():
    # IS-GPS-200: 5 ns at night, and alpha0 more at 14:00. A nanosecond on L1 is 1.846 TECU.
    places = np.zeros(2), np.array([0, np.pi])
    tecu = vertical_tecu((2e-8, 0, 0, 0, 1e5, 0, 0, 0), *places, 14 * 3600)
    assert tecu == pytest.approx([25 * 1.846, 5 * 1.846], rel=2e-3)


def test_silent_stations_are_faults_and_show_no_old_values(engine, monkeypatch):
    fall_silent(engine, monkeypatch)
    assert faults(engine) == {("BKOK", "silent"), ("NKRM", "silent"), ("network", "stale_corrections")}
    assert {row["clock_ns"] for row in status_of(engine).overview(NO_QUERY)["stations"]} == {None}
    answer = status_of(engine).map(NO_QUERY)
    assert (answer["layers"]["withheld"], answer["pierce_points"]) == ("stale", {})


def test_a_new_station_is_given_time_before_it_counts_as_silent(tmp_path):
    overview = status_of(live_engine(tmp_path, steps=0)).overview(NO_QUERY)
    assert overview["healthy"]
    assert {row["state"] for row in overview["stations"]} == {"waiting"}


@pytest.mark.parametrize(
    ("kind", "ago_s", "counts"),
    [("clock_jump", 3000, True), ("clock_jump", 4000, False), ("antenna_moved", 4000, True)],
)
def test_an_event_is_a_fault_while_it_is_recent(engine, monkeypatch, kind, ago_s, counts):
    event = Event(kind, run().steps[-1].time - ago_s, (0.1, 0.0, 0.0))
    monkeypatch.setattr(engine.feature(PppSolutions).stations["BKOK"].status, "events", {kind: event})
    assert faults(engine) == ({("BKOK", kind)} if counts else set())


@pytest.mark.parametrize(
    ("whole", "signal", "poor"),
    [
        ({"epochs": 30, "expected_epochs": 43}, {}, True),
        ({"epochs": 100, "expected_epochs": 129, "interval_s": 1}, {"received_ratio": 0.77}, False),
        ({}, {"received_ratio": 0.7}, True),
        ({}, {"received_ratio": 0.7, "masked": False}, False),
        ({}, {"slips_per_thousand": 30}, True),
    ],
    ids=["gaps", "a rate that has just risen", "few observations", "no orbits", "slips"],
)
def test_poor_data_is_a_fault(engine, monkeypatch, whole, signal, poor):
    snapshot = engine.feature(Quality).snapshot()["BKOK"]
    signals = [replace(each, **signal) for each in snapshot.figures.signals]
    monkeypatch.setitem(vars(snapshot), "figures", replace(snapshot.figures, signals=signals, **whole))
    assert faults(engine) == ({("BKOK", "poor_data")} if poor else set())


def test_interference_is_a_fault(engine, monkeypatch):
    snapshot, time = engine.feature(Quality).snapshot()["NKRM"], run().steps[-1].time
    monkeypatch.setitem(vars(snapshot), "interference", (Interference("L1", time, time, 9, 12),))
    assert faults(engine) == {("NKRM", "interference")}


def test_a_disturbed_ionosphere_is_shown_but_is_no_fault(engine, monkeypatch):
    station = engine.stations["BKOK"].status
    monkeypatch.setattr(station, "activity", SimpleNamespace(time=station.tec.time, disturbed=True))
    assert not faults(engine)
    assert status_of(engine).overview(NO_QUERY)["stations"][0]["state"] == "disturbed"


def test_a_full_disk_is_a_fault_that_names_no_file(engine, monkeypatch):
    monkeypatch.setattr(engine.feature(Retention), "free_bytes", 1e6)
    engine.journal.note("BKOK", Notice("write_failed", "cannot write: /private/place"))
    assert faults(engine) == {("disk", "disk_low"), ("BKOK", "write_failed")}
    assert "private" not in json.dumps(status_of(engine).overview(NO_QUERY))
    assert engine.journal.recent(0) == []


@pytest.mark.slow
def test_a_stream_of_corrections_is_a_fault_when_stale_or_down(engine, monkeypatch):
    feeds = dict.fromkeys(("SSR", "EPH"), SimpleNamespace(source=SimpleNamespace(state=SourceState.RETRYING)))
    monkeypatch.setattr(engine.feature(SsrWatch), "_faults", {"SSR": "stale", "GONE": "stale"})
    status = status_of(engine, feeds)
    status._began_s -= 121
    found = [(each["subject"], each["kind"]) for each in status.overview(NO_QUERY)["findings"]]
    assert found == [("SSR", "stale_corrections"), ("EPH", "stream_down")]


def test_a_reload_that_hangs_gets_a_refusal(engine, monkeypatch):
    monkeypatch.setattr(status_module, "_PATIENCE_S", 0.01)
    monkeypatch.setattr(engine, "changing", threading.Lock())
    with engine.changing, pytest.raises(RefusedError, match="reload"):
        status_of(engine).overview(NO_QUERY)


async def test_who_and_where_a_rover_is_stays_private_unless_asked_for(tmp_path):
    async with centre(tmp_path, ["BKOK"]) as live, aiohttp.ClientSession() as session:

        async def rover():
            answer = await (await session.get(f"http://{HOST}:{live.daemon.http_port}/api/v1/status")).json()
            return next((each for each in answer["rovers"]["newest"] if each["fix_quality"]), None)

        await live.connect(request("NEAR") + gga_at(13.7, 100.5))
        while not (shown := await rover()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        assert (shown["mountpoint"], shown["agent"]) == ("NEAR", "NTRIP test")
        assert not {"host", "user", "lat_deg", "lon_deg", "base"} & shown.keys()
        engine = live.daemon.engine
        http = engine.config.http.model_copy(update={"rover_details": True})
        engine.config = engine.config.model_copy(update={"http": http})
        assert (await rover()).items() >= {"host": HOST, "lat_deg": 13.7, "lon_deg": 100.5}.items()


async def command(*arguments):
    return await asyncio.to_thread(CliRunner().invoke, app, ["status", *arguments], catch_exceptions=False)


@asynccontextmanager
async def address_of(engine, working=True):
    async with serve_http((HOST, 0), Metrics(engine, {}, Worker()), lambda: working) as port:
        yield f"{HOST}:{port}"


async def test_the_command_prints_the_stations_and_exits_by_their_health(engine, monkeypatch):
    async with address_of(engine) as address:
        sound = await command(address)
        fall_silent(engine, monkeypatch)
        silent, as_json = await command(f"http://{address}/"), await command(address, "--json")
    assert (sound.exit_code, sound.output.splitlines()[-1]) == (0, "Healthy")
    assert all(words in sound.output for words in (*STATIONS, "the refit set is issued"))
    assert (silent.exit_code, as_json.exit_code) == (1, 1)
    assert "FAULT BKOK, NKRM: no epoch has come for 2 min" in silent.output
    assert Counter(each["kind"] for each in json.loads(as_json.output)["findings"])["silent"] == 2


async def test_the_command_says_that_a_daemon_without_data_is_waiting(tmp_path):
    async with address_of(live_engine(tmp_path, steps=0)) as address:
        result = await command(address)
    assert (result.exit_code, result.output.splitlines()[-1]) == (0, "Waiting for data")


async def test_the_command_reports_a_stuck_daemon(engine):
    async with address_of(engine, working=False) as address:
        result = await command(address)
    assert result.exit_code == 1
    assert "FAULT daemon: the pipeline is stuck" in result.output


async def test_the_command_says_when_nothing_answers():
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        result = await command(f"{HOST}:{deaf.getsockname()[1]}", "--json")
    assert result.exit_code == 3
    assert "Connection refused" in json.loads(result.output)["findings"][0]["text"]


@pytest.mark.parametrize(("code", "words"), [(200, "is not gnssd's status"), (404, "HTTP 404")])
async def test_the_command_says_when_something_else_answers(code, words):
    async def answer(_):
        return web.Response(status=code, text="<html>")

    async with RawTestServer(answer) as server:
        result = await command(f"{HOST}:{server.port}")
    assert result.exit_code == 3
    assert words in result.output


def test_the_address_comes_from_the_configuration(tmp_path):
    file = tmp_path / "gnssd.yaml"
    file.write_text('http: {listen: "0.0.0.0:9999"}\n')
    assert (configured_url(file), configured_url(None)) == ("http://127.0.0.1:9999", "http://127.0.0.1:9710")
    file.write_text('http: {listen: "127.0.0.1:0"}\n')
    with pytest.raises(ConfigError, match="any free port"):
        configured_url(file)


@pytest.mark.parametrize("address", ["", "host", "ftp://host:1", "http://me:secret@host/", "host:port"])
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(ConfigError, match="HOST:PORT") as caught:
        page_url(address)
    assert "secret" not in str(caught.value)
