"""What waits and what is shed when a network is too much for its machine. The host's clock is made up."""

import asyncio
from functools import cache, partial
from types import SimpleNamespace

import pytest
from prometheus_client import generate_latest

from gnssd.config import Config
from gnssd.core.signals import System
from gnssd.engine import intake as intake_module
from gnssd.engine.engine import Engine
from gnssd.engine.intake import Arrival
from gnssd.features.catalog import all_features
from gnssd.features.quality import Quality
from gnssd.pipeline.products import Products
from gnssd.runtime import deferred as chores_module
from gnssd.runtime.deferred import DeferredTasks
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Worker, Workers
from gnssd.service.daemon import Daemon
from gnssd.service.metrics import Metrics
from tests.support.daemon import HOST, Scrape, Stream, eventually, rinex_epochs
from tests.support.replay import replay
from tests.support.simulated import AFTERNOON, SITES, simulated

pytestmark = pytest.mark.slow

GPS = (System.GPS,)
NAMES = "A", "B", "C"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    for module in chores_module, intake_module:
        monkeypatch.setattr(
            module, "host", SimpleNamespace(monotonic=lambda: clock.now_s, sleep=lambda _: None)
        )
    return clock


@pytest.fixture
def chores(clock):
    chores = DeferredTasks(Worker().attempt, lambda _: None)
    chores.postponing = True
    return chores


def test_chores_go_by_kind_and_the_stations_take_turns(chores):
    done = []
    for work, name in ("ppp", "A"), ("tec", "A"), ("tec", "A"), ("tec", "B"):
        chores.add(work, name, partial(done.append, f"{work} {name}"), AFTERNOON)
    chores.finish_all()
    assert done == ["tec A", "tec B", "tec A", "ppp A"]


def test_no_station_starves_when_there_is_time_for_only_some(chores, clock):
    done = []
    for clock.now_s in range(0, 900, 30):
        for name in NAMES:
            chores.add("ppp", name, partial(done.append, name), AFTERNOON + clock.now_s)
        chores.do_next()
    assert [done.count(name) for name in NAMES] == [10, 10, 10]
    assert chores.shed["ppp"] == 90 - len(done) - chores.waiting
    assert chores.waiting <= 2 * len(NAMES)


def test_data_that_comes_faster_than_real_time_sheds_nothing(chores, clock):
    done = []
    for second in range(100):
        clock.now_s = second / 10
        chores.add("tec", "A", partial(done.append, second), AFTERNOON + second)
    assert done == list(range(100 - chores.waiting))
    assert chores.waiting < 40


def test_tracks_and_flushes_are_done_in_the_end_however_busy_the_thread(chores, clock):
    done = []
    for work in "tracks", "files", "ppp":
        chores.add(work, "A", partial(done.append, work))
    for clock.now_s, expected in (1, []), (10, ["files"]), (100, ["files", "tracks"]):
        chores.do_overdue()
        assert done == expected


class Network:
    """Three stations at 1 Hz, which count as many."""

    def __init__(self, folder, clock):
        self.run, self.clock = simulated(duration_s=100, interval_s=1, systems=GPS), clock
        config = Config.model_validate({"output": {"directory": folder}})
        self.engine = engine = Engine(
            config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
        )
        for name in NAMES:
            engine.add_station(name, from_stream=True)
            for record in SITES["BKOK"].info, *self.run.ephemerides:
                engine.take(name, record, AFTERNOON)

    def send(self, seconds, *, waited_s=0, speed=1, spare=True):
        for second in seconds:
            self.clock.now_s = second / speed + waited_s
            for name in NAMES:
                arrival = Arrival(*[self.clock.now_s - waited_s] * 2)
                self.engine.intake.add(name, [self.run.epochs("BKOK")[second]], None, arrival, [])
            self.engine.intake.drain()
            while spare and self.engine.intake.spare() == 0:
                pass

    def scrape(self):
        return Scrape(generate_latest(Metrics(self.engine, {}, Worker()).registry).decode())


@pytest.fixture
def network(tmp_path, clock, monkeypatch):
    monkeypatch.setattr(intake_module, "FEW_STATIONS", 0)
    return Network(tmp_path, clock)


def test_without_spare_time_chores_are_shed_and_clocks_and_archive_stay_whole(network, tmp_path):
    network.send(range(100), spare=False)
    scrape = network.scrape()
    assert scrape.total("shed_total", work="tec") == 2 * len(NAMES)
    assert scrape.total("shed_total", work="epoch") == scrape.total("overloaded") == 0
    assert scrape.total("notices_total", kind="work_shed") > 0
    network.engine.close()
    assert network.engine.stations["C"].status.clock_values == len(rinex_epochs(tmp_path / "rinex/C")) == 100
    assert network.engine.feature(Quality).snapshot()["C"].gaps == 0


def test_far_behind_only_the_marks_are_estimated_and_all_is_archived(network, tmp_path):
    network.send(range(20))
    network.send(range(20, 80), waited_s=11)
    scrape = network.scrape()
    assert scrape.total("overloaded") == scrape.total("notices_total", kind="overloaded") == 1
    assert scrape.total("shed_total", work="epoch") == 58 * len(NAMES)
    assert scrape.total("late_epochs_total") == 60 * len(NAMES)
    assert scrape.labels("withheld", "reason", product="clock") == {"overloaded"}
    network.send(range(80, 85), waited_s=5)
    assert network.engine.intake.overloaded
    network.send(range(85, 100))
    assert network.scrape().total("overloaded") == 0
    network.engine.close()
    assert len(rinex_epochs(tmp_path / "rinex/C")) == 100
    assert network.engine.stations["C"].status.clock_values == 20 + 2 + 15
    assert network.engine.feature(Quality).snapshot()["C"].gaps == 0


def test_a_recording_that_waits_its_turn_is_no_overload(network):
    network.send(range(100), waited_s=30, speed=10)
    assert network.scrape().total("shed_total") == 0


def test_a_bug_in_one_station_costs_the_others_nothing(network, monkeypatch, tmp_path):
    workers = Workers.threaded(journal := Journal(), compress=False)
    monkeypatch.setattr(network.engine.workers.network, "attempt", workers.network.attempt)
    monkeypatch.setattr(network.engine.stations["B"].pipeline.locator, "is_due", lambda _: 1 / 0)
    network.send(range(5))
    network.engine.close()
    workers.network.close()
    workers.writer.close()
    assert [network.engine.stations[name].status.clock_values for name in NAMES] == [5, 0, 5]
    assert journal.counts()["B", "internal_error"] == len(rinex_epochs(tmp_path / "rinex/B")) == 5


@cache
def half_an_hour():
    return simulated(("BKOK", "NKAI", "CHMI"), duration_s=1800, systems=GPS)


async def test_a_daemon_that_gathers_and_postpones_writes_what_a_replay_does(tmp_path, monkeypatch):
    monkeypatch.setattr(intake_module, "FEW_STATIONS", 0)
    run = half_an_hour()
    captures = {name: run.capture(name) for name in run.steps[0].epochs}
    with Stream(captures["BKOK"]) as a, Stream(captures["NKAI"]) as b, Stream(captures["CHMI"]) as c:
        stations = {name: {"source": each.url} for name, each in zip(captures, (a, b, c), strict=True)}
        sections = {"output": {"directory": tmp_path / "live"}, "http": {"listen": f"{HOST}:0"}}
        daemon = Daemon(Config.model_validate(sections | {"stations": stations}))
        async with daemon.running():
            statuses = [station.status for station in daemon.engine.stations.values()]
            await asyncio.to_thread(
                eventually, lambda: all(each.epochs == len(run.steps) for each in statuses)
            )
    for name, data in captures.items():
        (tmp_path / f"{name}.rtcm3").write_bytes(data)
    replay(tmp_path / "again", *tmp_path.glob("*.rtcm3"), only="clock/systems,cggtts,roti")
    files = [file for file in (tmp_path / "again").rglob("*") if file.is_file() and file.name[1] != "M"]
    assert len(files) == 3 * len(captures)
    for file in files:
        live, again = (tmp_path / "live" / file.relative_to(tmp_path / "again")).read_text(), file.read_text()
        # The daemon keeps the last track open.
        assert live.splitlines() == [line for line in again.splitlines() if " 061800 " not in line]
