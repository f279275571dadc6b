"""One fault stays in one place: in the daemon's tasks, its metrics, its status and its reloads."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from gnssd.config import Config
from gnssd.core.backoff import BackoffLimits
from gnssd.features.history import History
from gnssd.features.quality import Quality
from gnssd.features.retention import Retention
from gnssd.features.stability import ClockStability
from gnssd.runtime import supervisor
from gnssd.runtime.journal import Journal
from gnssd.runtime.supervisor import supervised
from gnssd.service import daemon as daemon_module
from gnssd.service import lifecycle
from gnssd.service.api import status as status_module
from gnssd.service.api import watch
from gnssd.service.daemon import Daemon
from tests.support.caster_rig import cheap_hash
from tests.support.cluster import until
from tests.support.daemon import HOST, Scrape, Stream, fetch


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(supervisor, "BACKOFF", BackoffLimits(first_s=0.001, longest_s=0.01))
    monkeypatch.setattr(watch, "ROUND_S", 0.02)


def bug(*_, **__):
    raise KeyError("/private/place")


def configured(folder, stations=(), **more):
    base = {"output": {"directory": folder, "folders": ["state"]}, "http": {"listen": f"{HOST}:0"}}
    return Config.model_validate(base | {"stations": {n: {"source": url} for n, url in stations}} | more)


@asynccontextmanager
async def running(config):
    daemon = await asyncio.to_thread(Daemon, config)
    async with daemon.running():
        yield daemon


async def get(daemon, path):
    text = await asyncio.to_thread(fetch, f"http://{HOST}:{daemon.http_port}{path}")
    return Scrape(text) if path == "/metrics" else json.loads(text)


async def faults(daemon):
    return {(each["subject"], each["kind"]) for each in (await get(daemon, "/api/v1/status"))["findings"]}


async def reload(daemon, config):
    await lifecycle._reload(daemon, "gnssd.yaml", lambda: config)


async def test_a_task_that_raises_is_restarted_after_growing_waits(monkeypatch):
    journal, errors, waits_s = Journal(), [ValueError(), asyncio.CancelledError(), OSError(), KeyError()], []

    async def job():
        if errors:
            raise errors.pop()

    async def sleep(wait_s):
        waits_s.append(wait_s)

    monkeypatch.setattr(supervisor.asyncio, "sleep", sleep)
    await supervised(journal, "A", "the job", job)
    assert waits_s == sorted(waits_s)
    assert journal.counts() == {("A", "task_failed"): 4}
    assert "the job has failed with ValueError" in journal.faults()[0].text


async def test_a_feature_whose_task_raises_is_logged_shown_and_restarted(tmp_path, monkeypatch, caplog):
    runs = []

    async def run(_):
        runs.append(1)
        await asyncio.Event().wait() if len(runs) > 2 else bug()

    monkeypatch.setattr(Retention, "run", run)
    async with running(configured(tmp_path)) as daemon:
        await until(lambda: len(runs) == 3)
        assert (await get(daemon, "/metrics")).total("finding", subject="Retention", kind="task_failed") == 1
        assert "private" not in json.dumps(await get(daemon, "/api/v1/status"))
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [KeyError]


async def test_a_bug_costs_only_its_own_metrics_and_its_own_part_of_the_status(tmp_path, monkeypatch):
    with Stream() as stream:
        async with running(configured(tmp_path, [("A", stream.url)])) as daemon:
            monkeypatch.setattr(Quality, "snapshot", bug)
            monkeypatch.setattr(ClockStability, "snapshot", bug)
            monkeypatch.setattr(History, "add_metrics", lambda _, page: page.add("odd", "", 1, label=None))
            for name in "current_field", "station_summary", "pierce_points":
                monkeypatch.setattr(status_module, name, bug)
            scrape, status = await get(daemon, "/metrics"), await get(daemon, "/api/v1/status")
            assert all(map(scrape.select, ("data_age_seconds", "writers_paused", "build_info")))
            assert (status["map"]["withheld"], status["klobuchar"]["withheld"]) == (
                "internal_error",
                "no_tec",
            )
            assert [row["name"] for row in status["stations"]] == ["A"]
            assert (await get(daemon, "/api/v1/status/station?name=A"))["position_origin"] == "survey"
            assert (await get(daemon, "/api/v1/status/map"))["pierce_points"] == {}
            assert await faults(daemon) == {("daemon", "internal_error"), ("A", "internal_error")}


async def test_a_refused_stream_is_found_unasked_and_stands_after_a_restart(tmp_path, caplog):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(replies[0])
        await reader.read()
        writer.close()

    replies = [b"HTTP/1.1 401 Unauthorized\r\n\r\n"]
    async with await asyncio.start_server(answer, HOST, 0) as caster:
        config = configured(
            tmp_path, [("A", f"ntrip://me:sesame@{HOST}:{caster.sockets[0].getsockname()[1]}/A")]
        )
        async with running(config):
            await until(lambda: "[fault stream_refused begins]" in caplog.text)
        replies[0] = b""
        async with running(config) as daemon:
            (finding,) = (await get(daemon, "/api/v1/status"))["findings"]
        assert (finding["kind"], "401 Unauthorized" in finding["text"]) == ("stream_refused", True)
        assert "sesame" not in finding["text"]
        replies[0] = b"ICY 200 OK\r\n\r\nsome data"
        async with running(config):
            await until(lambda: "[fault stream_refused ends" in caplog.text)


@pytest.mark.parametrize("part", ["stream", "feature"])
async def test_a_reload_that_fails_half_way_says_so_and_can_be_repeated(tmp_path, monkeypatch, caplog, part):
    owner, key = (daemon_module, "Feed") if part == "stream" else (History, "add_station")
    sound = getattr(owner, key)
    with Stream() as stream:
        old, new = (configured(tmp_path, [(name, stream.url) for name in names]) for names in ("AB", "ACD"))
        async with running(old) as daemon:
            kept = daemon.engine.stations["A"]
            monkeypatch.setattr(owner, key, lambda *given: bug() if "C" in given[:2] else sound(*given))
            await reload(daemon, new)
            assert daemon.reloads == {"applied": 0, "refused": 0, "failed": 1}
            assert "C could not be changed" in caplog.text
            assert ("daemon", "reload_failed") in await faults(daemon)
            assert {"A", "D"} <= daemon.feeds.keys() & daemon.engine.feature(History).clocks.keys()
            monkeypatch.setattr(owner, key, sound)
            await reload(daemon, new)
            assert daemon.reloads["applied"] == 1
            assert ("daemon", "reload_failed") not in await faults(daemon)
            assert daemon.feeds.keys() == daemon.engine.feature(History).clocks.keys() == set("ACD")
            assert daemon.engine.stations["A"] is kept
            await until(lambda: daemon.feeds["C"].source.connections)


async def test_a_reload_that_removes_the_users_says_which_mountpoints_it_opens(tmp_path, caplog):
    listen = {"listen": f"{HOST}:0"}
    users = {"users": {"me": {"password_hash": cheap_hash("pw"), "read": "*"}}, "public": ["VTEC"]}
    async with running(configured(tmp_path, caster=listen | users)) as daemon:
        for _ in range(2):
            await reload(daemon, configured(tmp_path, caster=listen))
    assert [message for message in caplog.messages if "anybody" in message] == [
        "caster: anybody may now read NEAR, VRS, KLOBUCHAR without a login, since there are no users any more"
    ]
