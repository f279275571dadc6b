"""The daemon as systemd sees it: readiness, the watchdog, reloading and credentials."""

import asyncio
import os
import re
import signal
import socket
import threading
from contextlib import suppress

import pytest
import yaml

from gnssd.config import Config
from gnssd.config.settings import source_settings
from gnssd.core.signals import System
from gnssd.service import daemon as daemon_module
from gnssd.service import lifecycle
from gnssd.service.changes import Changes
from tests.support.daemon import HOST, RunningDaemon, Stream, rinex_epochs
from tests.support.simulated import simulated

NAMES = "BKOK", "CHMI", "NKAI"


@pytest.fixture(scope="module")
def part():
    run = simulated(NAMES, 900, systems=(System.GPS,))
    return lambda name, first, end: b"".join(chunk[name] for chunk in run.chunks[first:end])


class Systemd:
    def __init__(self, address):
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "60000000"}
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(re.sub("^@", "\0", address))
        self._socket.setblocking(False)
        self._heard = []

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._heard += self._socket.recv(4096).decode().split("\n")
        return self._heard


def reload(daemon, result="applied", **sections):
    before = daemon.scrape().total("reloads_total", result=result)
    daemon.config_file.write_text(yaml.safe_dump(yaml.safe_load(daemon.config_file.read_text()) | sections))
    daemon.process.send_signal(signal.SIGHUP)
    return daemon.wait_for("reloads_total", before + 1, result=result)


def rover(daemon, mountpoint):
    link = socket.create_connection((HOST, int(re.search(r"caster at ntrip://.*:(\d+)/", daemon.log)[1])), 30)
    link.sendall(f"GET /{mountpoint} HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n".encode())
    return link, link.recv(12)


@pytest.mark.slow
def test_systemd_hears_of_readiness_progress_reloading_and_the_end(tmp_path, part):
    systemd = Systemd(f"@gnssd-test-{os.getpid()}")
    with (
        Stream(part("BKOK", 0, 5)) as stream,
        RunningDaemon(tmp_path, systemd.environment, stations={"BKOK": {"source": stream.url}}) as daemon,
    ):
        daemon.until(lambda: "STATUS=1 of 1 stations send data" in systemd.heard())
        daemon.until(lambda: systemd.heard().count("WATCHDOG=1") > 1)
        reload(daemon)
        systemd.heard()
        assert daemon.stop() == 0
    states = [line for line in systemd.heard() if not line.startswith(("STATUS", "WATCHDOG"))]
    assert states == ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]


async def test_the_watchdog_starves_while_a_thread_is_stuck(tmp_path, monkeypatch):
    systemd, released = Systemd(f"@gnssd-stuck-{os.getpid()}"), threading.Event()
    for name, value in systemd.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(lifecycle, "_REPORT_S", 0.01)
    monkeypatch.setattr(daemon_module, "_LONGEST_SOLVE_S", 0.01)
    config = Config.model_validate({"output": {"directory": tmp_path}, "http": {"listen": f"{HOST}:0"}})
    daemon = await asyncio.to_thread(daemon_module.Daemon, config)

    async def pings():
        await asyncio.sleep(0.1)
        before = systemd.heard().count("WATCHDOG=1")
        await asyncio.sleep(0.3)
        return systemd.heard().count("WATCHDOG=1") - before

    async with daemon.running():
        reporting = asyncio.create_task(lifecycle._report(daemon))
        daemon.engine.workers.network.submit("test", released.wait)
        try:
            assert await pings() == 0
        finally:
            released.set()
        assert await pings() > 0
        reporting.cancel()


@pytest.mark.slow
def test_a_reload_adds_removes_and_changes_stations_and_leaves_the_others_alone(tmp_path, part):
    with (
        Stream(part("BKOK", 0, 10)) as bkok,
        Stream(part("CHMI", 0, 10)) as chmi,
        Stream(part("NKAI", 10, 20)) as nkai,
        RunningDaemon(
            tmp_path,
            caster={"listen": f"{HOST}:0"},
            stations={"BKOK": {"source": bkok.url}, "CHMI": {"source": chmi.url}},
        ) as daemon,
    ):
        daemon.wait_for("epochs_total", 20)
        (staying, _), (leaving, _) = rover(daemon, "BKOK"), rover(daemon, "CHMI")
        stations = {"BKOK": {"source": bkok.url}, "NKAI": {"source": nkai.url}}
        assert "CHMI" not in reload(daemon, stations=stations).labels("epochs_total", "station")
        while leaving.recv(1 << 16):
            pass
        assert rover(daemon, "NKAI")[1] == b"ICY 200 OK\r\n"
        bkok.send(part("BKOK", 10, 20))
        daemon.wait_for("epochs_total", 20, station="BKOK")
        daemon.wait_for("epochs_total", 10, station="NKAI")

        stations["BKOK"]["agency"] = "Changed"
        reload(daemon, stations=stations, ionosphere={"shells": 1})
        bkok.send(last := part("BKOK", 20, 30))
        assert daemon.wait_for("epochs_total", 10, station="BKOK").total("stream_connections_total") == 2
        received = b""
        while not received.endswith(last):
            received += (data := staying.recv(1 << 16))
            assert data
        assert daemon.stop() == 0
    for words in "added NKAI; removed CHMI", "changed BKOK", "a restart is needed for: ionosphere.shells":
        assert words in daemon.log
    assert "Traceback" not in daemon.log
    counts = [len(set(rinex_epochs(daemon.out / "rinex" / name))) for name in NAMES]
    assert counts == [30, 10, 10]


@pytest.mark.slow
def test_a_bad_configuration_is_refused_and_the_old_one_stays(tmp_path, part):
    with (
        Stream(part("BKOK", 0, 5)) as stream,
        RunningDaemon(tmp_path, stations={"BKOK": {"source": stream.url}}) as daemon,
    ):
        reload(daemon, "refused", stations={"BKOK": {"source": "ntirp://me:sesame@host/X"}})
        stream.send(part("BKOK", 5, 10))
        daemon.wait_for("epochs_total", 10)
    assert re.search(r"gnssd.yaml:\d+: stations.BKOK.source: unknown scheme", daemon.log)
    assert "sesame" not in daemon.log


def test_a_new_credential_reconnects_a_station_and_spares_its_estimators(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    station = {"source": f"ntrip://{HOST}:1/BKOK", "username": "me", "password_credential": "cors"}
    config = Config.model_validate({"stations": {"BKOK": station}})
    (tmp_path / "gnssd_cors").write_text("old\n")
    running = {"BKOK": source_settings(config.stations["BKOK"])}
    assert not Changes.between(config, running, config).ended_sources
    (tmp_path / "gnssd_cors").write_text("new\n")
    changes = Changes.between(config, running, config)
    assert (changes.ended_sources, changes.ended_stations, changes.waiting_keys) == (["BKOK"], [], [])
    assert changes.begun_sources["BKOK"].password == "new"
