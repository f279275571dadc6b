"""The daemon within the test's own process, where its clock and its threads can be reached."""

import asyncio
import threading
import time

import pytest
from blockbuster import blockbuster_ctx
from prometheus_client import generate_latest

from gnssd.config import Config
from gnssd.core.signals import System
from gnssd.engine.engine import Engine
from gnssd.features.catalog import all_features
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Worker, Workers
from gnssd.service import daemon as daemon_module
from gnssd.service import http
from gnssd.service.daemon import Daemon
from gnssd.service.metrics import Metrics
from tests.support.clock import skip
from tests.support.daemon import HOST, Scrape, Stream, eventually, fetch, rinex_epochs
from tests.support.simulated import AFTERNOON, SITES, simulated

GPS = (System.GPS,)


def configured(folder, **more):
    return Config.model_validate({"output": {"directory": folder}, "http": {"listen": f"{HOST}:0"}} | more)


def live_engine(folder, *names):
    engine = Engine(
        configured(folder),
        Products(),
        Workers.inline(),
        Journal(),
        live=True,
        features=all_features(live=True),
    )
    for name in names:
        engine.add_station(name, from_stream=True)
        engine.take(name, SITES["BKOK"].info, None)
    return engine


def play(engine, name, run, index):
    step = run.steps[index]
    before = run.steps[index - 1].ephemerides if index else ()
    for record in [*(e for e in step.ephemerides if e not in before), step.epochs["BKOK"]]:
        engine.take(name, record, step.time)


def scraped(engine):
    return Scrape(generate_latest(Metrics(engine, {}, Worker()).registry).decode())


async def test_the_event_loop_never_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(daemon_module, "FLUSH_S", 0)
    monkeypatch.setattr(daemon_module, "POLL_S", 0.1)
    with Stream(simulated(systems=GPS).capture("BKOK")) as stream:
        stations = {"BKOK": {"source": stream.url}}
        daemon = Daemon(
            configured(tmp_path / "out", stations=stations, products={"directory": tmp_path / "in"})
        )
        (tmp_path / "in").mkdir()
        with blockbuster_ctx("gnssd"):
            async with daemon.running():
                url = f"http://{HOST}:{daemon.http_port}/metrics"
                await asyncio.to_thread(eventually, lambda: Scrape(fetch(url)).total("epochs_total") == 20)
                ticked_s = daemon._ticked_s
                await skip(1)
                await asyncio.to_thread(eventually, lambda: daemon._ticked_s > ticked_s)
    assert not [kind for _, kind in daemon.engine.journal.counts() if kind == "internal_error"]
    assert len(rinex_epochs(tmp_path / "out/rinex/BKOK")) == 20


async def test_idle_http_connections_make_way_for_new_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(http, "MOST_CONNECTIONS", 3)
    daemon, clients = Daemon(configured(tmp_path)), []
    async with daemon.running(), asyncio.timeout(60):
        for _ in range(4):
            clients.append(await asyncio.open_connection(HOST, daemon.http_port))
            clients[-1][1].write(b"GET /healthz HTTP/1.1\r\nHost: test\r\n\r\n")
            await clients[-1][0].readuntil(b"ok\n")
        assert await clients[0][0].read() == b""
        assert not clients[1][0].at_eof()
        for _, writer in clients:
            writer.close()


@pytest.mark.slow
async def test_data_that_waits_for_a_busy_engine_is_not_taken_for_silence(tmp_path, monkeypatch):
    run = simulated(duration_s=120, systems=(System.GPS, System.GALILEO))
    data, busy = run.capture("BKOK"), threading.Event()
    with Stream(data[:-10]) as stream:
        daemon = Daemon(configured(tmp_path, stations={"BKOK": {"source": stream.url}}))
        feed, status = daemon.feeds["BKOK"], daemon.engine.stations["BKOK"].status
        tick = feed.tick
        monkeypatch.setattr(feed, "tick", lambda _: None)
        async with daemon.running():
            await asyncio.to_thread(eventually, lambda: status.epochs == 3)
            slow = asyncio.create_task(daemon.worker.run("other", lambda: (busy.wait(), tick(None))))
            stream.send(data[-10:])
            await asyncio.to_thread(eventually, lambda: feed.source.bytes_received == len(data))
            await skip(5)
            busy.set()
            await slow
    assert status.satellites().keys() == {System.GPS, System.GALILEO}


@pytest.mark.slow
def test_stale_values_are_withheld_with_the_reason(tmp_path):
    engine, run = live_engine(tmp_path, "BKOK"), simulated(duration_s=1800, systems=GPS)
    for index in range(len(run.steps)):
        play(engine, "BKOK", run, index)
    names = "clock_offset_seconds", "vertical_tec_tecu", "satellites", "klobuchar_coefficient"
    assert all(map(scraped(engine).select, names))
    engine.stations["BKOK"].status.arrived_s = time.monotonic() - 121
    scrape = scraped(engine)
    assert not any(map(scrape.select, names))
    assert scrape.labels("withheld", "product", reason="stale") >= {
        "clock",
        "tec",
        "map",
        "klobuchar",
        "vtec",
    }
    engine.close()


@pytest.mark.parametrize(
    ("names", "weeks"), [(("BAD", "A", "B"), 3), (("A", "B", "BAD"), -3), (("A", "BAD"), -3)]
)
@pytest.mark.slow
def test_a_station_with_a_wrong_date_does_not_disturb_the_network(tmp_path, names, weeks):
    good = simulated(duration_s=1800, systems=GPS)
    bad = simulated(duration_s=1800, systems=GPS, start=AFTERNOON + weeks * 604_800)
    engine = live_engine(tmp_path, *names)
    for index in range(len(good.steps)):
        for name in names:
            play(engine, name, bad if name == "BAD" else good, index)
    engine.close()
    assert engine.stations["A"].status.clock_values == len(good.steps)
    rows = [row for path in sorted(tmp_path.glob("klobuchar/*")) for row in path.read_text().split()[1:]]
    # At the first epoch, a station that is still alone cannot be known to be wrong.
    later = [row[:16] for row in rows if row[11:16] != "06:00"]
    assert later == [f"2024-03-20T06:{minute:02}" for minute in range(5, 30, 5)]
    assert engine.products.refit.time == AFTERNOON + 1500
    assert len(list(tmp_path.glob("rinex/BRDC/*_2024080*"))) == 1
    assert engine.journal.counts()["BAD", "wrong_date"] >= len(bad.steps) - 1
    assert len(rinex_epochs(tmp_path / "rinex/BAD")) == len(bad.steps)


def test_a_failure_while_closing_leaves_no_other_file_open(tmp_path, monkeypatch):
    engine, run = live_engine(tmp_path, "A", "B"), simulated(systems=GPS)
    for index in range(3):
        for name in "AB":
            play(engine, name, run, index)
    monkeypatch.setattr(engine.stations["A"].pipeline, "pause", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        engine.close()
    for name in "AB":
        (hourly,) = tmp_path.glob(f"rinex/{name}/*_01H_*")
        assert "6     1    0.0000000     GPS         TIME OF LAST OBS" in hourly.read_text()


@pytest.mark.slow
def test_the_map_is_in_the_metrics_only_while_it_is_fresh(tmp_path):
    engine, run = live_engine(tmp_path, "BKOK", "IDLE"), simulated(duration_s=3600, systems=GPS)
    assert scraped(engine).total("withheld", product="map", reason="no_tec") == 1
    for index in range(len(run.steps)):
        play(engine, "BKOK", run, index)
    page = scraped(engine)
    assert page.total("map_gps_seconds") == (AFTERNOON + 3300).seconds
    assert page.total("map_age_seconds") == 270
    assert [page.total("map_station_used", station=name) for name in ("BKOK", "IDLE")] == [1, 0]
    assert page.select("ionosphere_disturbed", station="BKOK")
    assert page.select("receiver_bias_seconds", station="BKOK", system="GPS")
    assert not page.select("withheld", product="map")

    engine.stations["BKOK"].status.arrived_s -= 600
    page = scraped(engine)
    assert page.total("withheld", product="map", reason="stale") == 1
    assert not page.select("receiver_bias_seconds")
    engine.close()


@pytest.mark.slow
def test_a_station_whose_data_arrives_minutes_late_is_still_in_the_map(tmp_path):
    engine, run = live_engine(tmp_path, "A", "B", "LATE"), simulated(duration_s=1800, systems=GPS)
    for index in range(len(run.steps)):
        for name, behind in ("A", 0), ("B", 0), ("LATE", 6):
            if index >= behind:
                play(engine, name, run, index - behind)
    engine.close()
    assert engine.latest_map.field.time == AFTERNOON + 1500
    assert "LATE" in engine.latest_map.field.stations
