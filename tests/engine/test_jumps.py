"""The daemon through a leap second, steps of the host's clock, and a station whose time or position jumps."""

import asyncio
import time
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace

import pytest

from gnssd.config import Config
from gnssd.core import leap
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.service import daemon as daemon_module
from gnssd.service.daemon import Daemon
from gnssd.simulate.network import Network, Options
from gnssd.simulate.streams import RtcmStreams
from tests.support.daemon import HOST, Stream, rinex_epochs, unix_s
from tests.support.restarts import cggtts
from tests.support.simulated import AFTERNOON, SITES, simulated

GPS = (System.GPS,)


class Rig:
    """A daemon with a host clock that the test sets."""

    def __init__(self, folder, streams, monkeypatch, **sections):
        stations = {name: {"source": stream.url} for name, stream in streams.items()}
        output = {"directory": folder, "folders": ["raw", "rinex", "cggtts", "clock/systems", "state"]}
        cheap = {"ionosphere": {"shells": 1}, "corrections": {"vtec": {"degree": 2}}}
        config = {"output": output, "http": {"listen": f"{HOST}:0"}, "stations": stations} | cheap | sections
        self.unix_s, self._streams = time.time(), streams
        monkeypatch.setattr(time, "time", lambda: self.unix_s)
        self.daemon = Daemon(Config.model_validate(config))
        self.clocks_s = {name: {} for name in streams}  # by time and system
        for name, feed in self.daemon.feeds.items():
            feed.epoch_listeners.append(lambda _, name=name: self._note_clocks(name))

    def _note_clocks(self, name):
        for clock in self.daemon.engine.stations[name].status.clocks:
            self.clocks_s[name][clock.time, clock.system] = clock.offset_s

    async def send(self, chunks, unix_s):
        """Returns when the daemon has read them, and so has stamped them with this time."""
        self.unix_s = unix_s
        for name, data in chunks.items():
            source = self.daemon.feeds[name].source
            due = source.bytes_received + len(data)
            self._streams[name].send(data)
            await until(lambda source=source, due=due: source.bytes_received >= due)
        await self.daemon.worker.run("test", lambda: None)

    def notices(self):
        return {key for key in self.daemon.engine.journal.counts() if key[1] != "code_outlier"}

    def check_clocks(self, name, steps, systems=GPS):
        for step in steps:
            offsets_s = [self.clocks_s[name][step.time, system] for system in systems]
            assert offsets_s == pytest.approx([step.truths[name].clock_s] * len(systems), abs=50e-9), (
                step.time
            )


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


@pytest.fixture
def running(tmp_path, monkeypatch):
    @asynccontextmanager
    async def start(*names, **sections):
        with ExitStack() as stack:
            streams = {name: stack.enter_context(Stream()) for name in names}
            rig = Rig(tmp_path, streams, monkeypatch, **sections)
            async with rig.daemon.running():
                yield rig

    return start


def labels(steps):
    return [f"{step.time.calendar():%Y %m %d %H %M} {step.time.day_s % 60:10.7f}" for step in steps]


@pytest.mark.parametrize("year", [2017, 2030], ids=["built in", "learned from the file"])
@pytest.mark.slow
async def test_a_leap_second_costs_no_epoch_no_arc_and_no_track(running, tmp_path, monkeypatch, year):
    """GLONASS keeps UTC, so its time tags leap."""
    systems, sites = (System.GPS, System.GLONASS), [SITES["BKOK"]]
    with monkeypatch.context() as patch:
        patch.setattr(leap, "_KNOWN", f"{leap._KNOWN} 2030-01")
        leaps, encoder = LeapSeconds(), RtcmStreams(sites)
        after = leaps.from_utc(GpsTime.from_calendar(year, 1, 1))
        coarse = (after.floor(30) + offset_s for offset_s in range(-180, 1200, 30))
        times = sorted({*coarse, *(after + offset_s for offset_s in range(-4, 4))})
        network = Network(sites, times[0], options=Options(systems=systems, slips_per_hour=0))
        steps = list(map(network.step, times))
        chunks = list(map(encoder.encode, steps))
    monkeypatch.setattr(daemon_module, "POLL_S", 0.01)
    (path := tmp_path / "leap-seconds.list").write_text(known := "3692217600 37\n")
    async with running("BKOK", products={"leap_seconds_file": path}) as rig:
        for n, step in enumerate(steps):
            if n == 3:
                (draft := tmp_path / "draft").write_text(known + "4102444800 38\n")
                draft.replace(path)
                await until(lambda: rig.daemon.engine.products.leaps.last_day.year == 2030)
            await rig.send(chunks[n], unix_s(step.time, leaps))
            assert step.time > after + 30 or rig.daemon.engine.stations["BKOK"].status.slips == 0
    assert not rig.notices()
    assert rinex_epochs(tmp_path / "rinex/BKOK") == labels(steps)
    rig.check_clocks("BKOK", steps, systems)
    lines = [line.split() for text in cggtts(tmp_path).values() for line in text.splitlines()]
    starts = {(int(cells[2]), cells[3]) for cells in lines if cells[1:2] == ["FF"] and cells[4] == "780"}
    assert max(starts)[0] == after.mjd
    assert all(start.endswith("00") for _, start in starts)


@pytest.mark.parametrize("step_s", [2 * HOUR_S, -2 * HOUR_S, 400 * DAY_S, -10 * 365 * DAY_S])
@pytest.mark.slow
async def test_a_step_of_the_hosts_clock_and_its_return_change_no_result(running, tmp_path, step_s):
    run = simulated(("BKOK",), 18, 1, systems=GPS, slips_per_hour=0)
    async with running("BKOK") as rig:
        for n, step in enumerate(run.steps):
            await rig.send(run.chunks[n], unix_s(step.time) + step_s * (6 <= n < 12))
        assert rig.daemon.is_working()
    assert not rig.notices()
    assert rinex_epochs(tmp_path / "rinex/BKOK") == labels(run.steps)
    rig.check_clocks("BKOK", run.steps)


def two_stations():
    return simulated(("BKOK", "CHMI"), 18, 1, start=AFTERNOON + 600, systems=GPS, slips_per_hour=0)


@pytest.mark.parametrize("jump_s", [1200, -1200, 3 * HOUR_S, -3 * HOUR_S, 2 * DAY_S])
@pytest.mark.slow
async def test_a_station_whose_time_jumps_and_returns_loses_only_those_epochs(running, tmp_path, jump_s):
    run, encoder = two_stations(), RtcmStreams([SITES["CHMI"]])._encoders["CHMI"]
    async with running("BKOK", "CHMI") as rig:
        for n, step in enumerate(run.steps):
            wrong = encoder.encode(replace(step.epochs["CHMI"], time=step.time + jump_s))
            await rig.send(run.chunks[n] | ({"CHMI": wrong} if 4 <= n < 9 else {}), unix_s(step.time))
    assert {name for name, _ in rig.notices()} <= {"CHMI"}
    assert "internal_error" not in {kind for _, kind in rig.notices()}
    assert rinex_epochs(tmp_path / "rinex/BKOK") == labels(run.steps)
    rig.check_clocks("BKOK", run.steps)
    sound = run.steps[:4] + run.steps[9:]
    assert set(rinex_epochs(tmp_path / "rinex/CHMI")) >= set(labels(sound))
    rig.check_clocks("CHMI", sound)


@pytest.mark.slow
async def test_a_station_that_is_carried_off_is_found_again_and_disturbs_no_other(running, tmp_path):
    """Its stream goes on stating the old position."""
    run = simulated(("BKOK", "CHMI", "PTUM"), 1200, systems=GPS, slips_per_hour=0)
    encoder = RtcmStreams([SITES["BKOK"], SITES["CHMI"]])
    async with running("BKOK", "CHMI") as rig:
        for n, step in enumerate(run.steps):
            epochs = {"BKOK": step.epochs["PTUM" if n >= 10 else "BKOK"], "CHMI": step.epochs["CHMI"]}
            await rig.send(encoder.encode(replace(step, epochs=epochs)), unix_s(step.time))
    assert ("BKOK", "position_mismatch") in rig.notices()
    assert {name for name, _ in rig.notices()} == {"BKOK"}
    assert rinex_epochs(tmp_path / "rinex/BKOK") == labels(run.steps)
    rig.check_clocks("CHMI", run.steps)
    rig.check_clocks("BKOK", run.steps[:10] + run.steps[-10:])  # the two sites share a maser
