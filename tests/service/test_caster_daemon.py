"""The caster within a daemon in this process, on simulated stations that upload."""

import asyncio
import math
import threading
from contextlib import asynccontextmanager

import pytest

from gnssd.config.caster import CasterConfig
from gnssd.core.signals import System
from gnssd.features.broadcasts import Broadcasts
from gnssd.formats.rtcm.framer import Framer
from gnssd.pipeline.vrs import master_selection as sources
from gnssd.service.casting import service
from tests.support.caster_rig import (
    HOST,
    centre,
    cheap_hash,
    gga_at,
    messages,
    request,
)
from tests.support.casters import CannedCaster, serving, until
from tests.support.clock import skip
from tests.support.daemon import Scrape, fetch
from tests.support.manual import documented_metrics
from tests.support.simulated import SITES, simulated

NAMES = "BKOK", "PTUM"
BY_BKOK, BY_PTUM, FAR_AWAY = gga_at(13.7, 100.5), gga_at(14.05, 100.7), gga_at(52, 5)


@pytest.fixture(scope="module")
def run():
    run = simulated(NAMES, duration_s=200, interval_s=1, systems=(System.GPS,))
    assert run.chunks
    return run


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr(service, "ROUND_S", 0.05)
    monkeypatch.setattr(sources, "_JITTER_S", 1.5)


async def play(live, run):
    """Ten epochs a second. A station stops when it is taken out of the result."""
    writers = {name: await live.upload(name) for name in NAMES}

    async def send():
        for chunk in run.chunks:
            for name, writer in writers.items():
                writer.write(chunk[name])
            await asyncio.sleep(0.1)

    live.tasks.append(asyncio.create_task(send()))
    await until(lambda: all(station.status.epochs > 2 for station in live.daemon.engine.stations.values()))
    return writers


@asynccontextmanager
async def playing(folder, run, **caster):
    async with centre(folder, {"BKOK": {"station_id": 1}, "PTUM": {"station_id": 2}}, **caster) as live:
        yield live, await play(live, run)


async def scrape(live):
    return Scrape(await asyncio.to_thread(fetch, f"http://{HOST}:{live.daemon.http_port}/metrics"))


def bases(data):
    """The station number of each run of observations, if the position before it has that number too."""
    stated, numbers = None, []
    for payload in Framer().feed(bytes(data)):
        number, station = divmod(int.from_bytes(payload[:3]), 1 << 12)
        if number in (1005, 1006):
            stated = station
        elif number in (1074, 1077):
            assert station == stated
            numbers += [station] * (numbers[-1:] != [station])
    return numbers


@pytest.mark.slow
async def test_a_station_is_relayed_byte_for_byte_while_the_engine_is_stuck(tmp_path, run):
    sent, free = b"$GPTXT,not RTCM\r\n" + run.capture("BKOK"), threading.Event()
    async with centre(tmp_path, NAMES) as live:
        stuck = asyncio.create_task(live.daemon.worker.run("test", lambda: free.wait(60)))
        got, _ = await live.record("BKOK")
        for half in sent[:20_000], sent[20_000:]:
            writer = await live.upload("BKOK")
            writer.write(half)
            writer.write_eof()
            await until(lambda: live.daemon.feeds["BKOK"].source.takes_upload)
        await until(lambda: got == sent)
        status = live.daemon.engine.stations["BKOK"].status
        assert status.epochs == 0
        free.set()
        await stuck
    assert status.epochs == len(run.steps)


async def test_near_follows_the_rover_and_fails_over_on_the_same_connection(tmp_path, run):
    async with playing(tmp_path, run) as (live, writers):
        (moving, mover), (staying, _) = [await live.record("NEAR", BY_BKOK) for _ in range(2)]
        await until(lambda: bases(moving) == [1])
        mover.write(BY_PTUM)
        await until(lambda: bases(moving) == [1, 2])
        assert [rover.base for rover in live.daemon.casting.rovers()] == ["PTUM", "BKOK"]
        writers.pop("BKOK").write(run.chunks[-1]["BKOK"][:50])
        await until(lambda: bases(staying) == [1, 2])
        framer = Framer()
        framer.feed(bytes(staying))
        assert framer.counts.junk_bytes == 0
        for data in moving, staying:
            assert {next(m for m in messages(data, 1077) if m.DF003 == 2).DF407_01} == {0}
        last = messages(staying, 1005, 1006)[-1]
        assert math.dist((last.DF025, last.DF026, last.DF027), SITES["PTUM"].position_m) < 0.001
        assert (await scrape(live)).total("caster_base_changes_total", mountpoint="NEAR") == 2


async def test_rovers_close_together_share_a_virtual_base_that_follows_them(tmp_path, run):
    async with playing(tmp_path, run) as (live, _):
        (first, mover), (second, _) = [
            await live.record("VRS", gga_at(13.7, lon)) for lon in (100.5, 100.501)
        ]
        await until(lambda: len(bases(first)) == len(bases(second)) == 1)
        assert bases(first) == bases(second)
        mover.write(BY_PTUM)
        await until(lambda: len(bases(first)) == 2)
        last = messages(first, 1005)[-1]
        assert math.dist((last.DF025, last.DF026, last.DF027), SITES["PTUM"].position_m) < 3000
        assert len(bases(second)) == 1


@pytest.mark.parametrize("mountpoint", ["NEAR", "VRS"])
@pytest.mark.slow
async def test_a_rover_is_told_why_it_gets_nothing(tmp_path, run, mountpoint):
    async with centre(tmp_path, NAMES, limits={"position_s": 1}) as live:
        early, _ = await live.record(mountpoint, BY_BKOK)
        await play(live, run)
        await until(lambda: bases(early))
        assert [text.DF140 for text in messages(early, 1029)] == ["waiting: no reference station is healthy"]

        refusal = await live.ask(request(mountpoint, version=2, more=f"Ntrip-GGA: {FAR_AWAY.decode()}"))
        assert refusal.startswith(b"HTTP/1.1 503")
        assert b"km away" in refusal
        late, writer = await live.record(mountpoint)
        writer.write(FAR_AWAY)
        await live.tasks[-1]
        assert "km away" in messages(late, 1029)[0].DF140
        assert "send a GGA" in messages(await live.ask(request(mountpoint)), 1029)[0].DF140


async def test_the_map_and_the_set_go_out_on_joining_and_on_each_change(tmp_path, monkeypatch):
    current = {"VTEC": b"", "KLOBUCHAR": b"set"}
    monkeypatch.setattr(Broadcasts, "vtec_frames", lambda _: current["VTEC"])
    monkeypatch.setattr(Broadcasts, "klobuchar_frame", lambda _: current["KLOBUCHAR"])
    async with centre(tmp_path, NAMES) as live:
        (vtec, _), (klobuchar, _) = [await live.record(name) for name in current]
        await until(lambda: klobuchar.startswith(b"set"))
        assert vtec == b""
        current["VTEC"] = b"map"
        await until(lambda: vtec.startswith(b"map"))


@pytest.mark.parametrize("per_round", [1, 20])
async def test_the_source_table_tells_what_the_stations_send(tmp_path, run, monkeypatch, per_round):
    monkeypatch.setattr(service, "_ENTRIES_PER_ROUND", per_round)
    async with playing(tmp_path, run, network="TEST", public=["BKOK"]) as (live, writers):
        writers.pop("PTUM").close()
        text = ""
        async with asyncio.timeout(120):
            while not all(part in text for part in ("1077(1)", "offline", "13.74;100.53", "13.89;100.62")):
                await skip(0.1)
                await asyncio.sleep(0.02)  # for the engine's thread
                text = (await live.ask(request(""))).decode()
    lines = text.splitlines()
    table = {cells[1]: cells for cells in (line.split(";") for line in lines if line.startswith("STR;"))}
    assert set(table) == {*NAMES, "NEAR", "VRS", "VTEC", "KLOBUCHAR"}
    assert ";".join(table["BKOK"][5:17]) == "2;GPS;TEST;THA;13.74;100.53;0;0;GNSSD SIMULATED;none;N;N"
    assert "1077(1)" in table["BKOK"][4]
    assert ";".join(table["VRS"][4:17]) == "1005,1074;2;GPS;TEST;THA;13.89;100.62;1;1;gnssd;none;B;N"
    assert (table["BKOK"][18], table["PTUM"][18]) == ("", "offline")


async def test_a_failing_push_retries_alone_while_estimation_and_other_pushes_go_on(tmp_path, run):
    rude, good = CannedCaster(b"HTTP/1.1 200 OK\r\n\r\n", hang_up=True), bytearray()

    async def keep(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"ICY 200 OK\r\n")
        while data := await reader.read(1 << 16):
            good.extend(data)

    async with serving(rude) as rude_port, serving(keep) as good_port:
        near = {"to": f"ntrip://:pw@{HOST}:{good_port}/X", "position": SITES["PTUM"].position_m.tolist()}
        push = {"BKOK": {"to": f"ntrip://{HOST}:{rude_port}/X"}, "NEAR": near | {"ntrip_version": 1}}
        async with playing(tmp_path, run, push=push) as (live, _):
            status = live.daemon.engine.stations["BKOK"].status
            await until(lambda: len(rude.requests) > 1 and bases(good)[-1:] == [2])
            before = status.clock_values
            await until(lambda: status.clock_values > before)
            await live.ask(b"nonsense\r\n\r\n")
            page = await scrape(live)
    assert [page.total(name, push="NEAR") for name in ("push_up", "push_failures_total")] == [1, 0]
    assert page.total("push_failures_total", push="BKOK") >= 1
    served = {(sample.name, frozenset(sample.labels)) for sample in page.samples}
    ours = ("gnssd_caster_", "gnssd_push_")
    assert {m for m in served if m[0].startswith(ours)} == {
        m for m in documented_metrics() if m[0].startswith(ours)
    }


async def test_the_users_can_be_replaced_while_it_runs(tmp_path):
    async with centre(tmp_path, NAMES, public=[]) as live:
        assert await live.status(request("BKOK", "new:pw")) == 401
        users = {"new": {"password_hash": cheap_hash("pw"), "read": "BKOK"}}
        live.daemon.casting.replace_users(CasterConfig.model_validate({"users": users}))
        assert await live.status(request("BKOK", "new:pw")) == 200


async def test_a_real_station_is_relayed_whole_and_serves_near_and_vrs(tmp_path, data):
    capture = await asyncio.to_thread(
        (data / "streams/australia-cors-2018/week-rollover-STR17.rtcm3").read_bytes
    )
    sent, canberra = capture[:400_000], gga_at(-35.3, 149.1)
    async with centre(tmp_path, ["STR1"]) as live:
        (relayed, _), (near, _), (virtual, _) = [
            await live.record(name, canberra) for name in ("STR1", "NEAR", "VRS")
        ]
        writer = await live.upload("STR1")
        for at in range(0, len(sent), 3000):
            writer.write(sent[at : at + 3000])
            await asyncio.sleep(0.03)
        await until(lambda: relayed == sent and bases(near) and bases(virtual))
    framer = Framer()
    assert all(payload[3:] in sent for payload in framer.feed(bytes(near))[-20:])
    assert framer.counts.junk_bytes == 0
