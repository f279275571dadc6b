"""Workers and a network node in this process, on a real broker, with simulated stations."""

import asyncio
import shutil
from functools import partial

import nats
import numpy as np
import pytest

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.features.ionosphere_map import IonosphereMap
from gnssd.formats.envelope import pack
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from gnssd.formats.rtcm.station import encode_date, encode_position
from gnssd.pipeline.network import STEP_S
from gnssd.service.cluster.overview import Overview
from tests.support.caster_rig import (
    Centre,
    gga_at,
    messages,
    nothing_blocks_or_fails_unseen,  # noqa: F401
)
from tests.support.cluster import NODES, NatsServer, Nodes, Transmitter, until
from tests.support.daemon import HOST, rinex_epochs
from tests.support.manual import documented_metrics
from tests.support.rtcm import framed
from tests.support.senders import navigation_payloads, with_bit_flipped
from tests.support.simulated import AFTERNOON, SITES, simulated

pytestmark = pytest.mark.slow

NAMES = "BKOK", "KNBR", "NKRM", "PTUM"
FOLDERS = {"folders": ["rinex", "ionex", "bias", "klobuchar", "state"]}


def run():
    return simulated(NAMES, 1530, 30, systems=(System.GPS, System.GALILEO))


@pytest.fixture
def broker(program, tmp_path):
    with NatsServer(program("nats-server"), tmp_path / "nats") as server:
        yield server


@pytest.fixture
def air():
    first = run().chunks[0]
    with Transmitter({name: encode_date(1, AFTERNOON, LeapSeconds()) for name in first}) as transmitter:
        yield transmitter


def cluster(folder, broker, air, nodes=NODES, more=None, **keys):
    section = {"servers": broker.url, "nodes": nodes, "lease_s": 4} | keys
    return Nodes(folder, cluster=section, stations=air.stations, **{"output": FOLDERS} | (more or {}))


async def begin(nodes, air, *names):
    await nodes.start(*names)
    await until(air.is_read_once, nodes.held)


async def play(nodes, air, first, end):
    for index in range(first, end):
        air.send(run().chunks[index])
        await until(partial(nodes.have_reached, run().steps[index].time), nodes.held)


async def map_at(daemon, after_s):
    engine = daemon.engine
    await until(lambda: engine.latest_map and engine.latest_map.field.time == AFTERNOON + after_s)
    return engine.latest_map


def apart_tecu(one, other):
    return np.nanmax(np.abs(one.tec_map.tecu - other.tec_map.tecu))


async def epochs_in(folder):
    return await asyncio.to_thread(
        lambda: {name: len(rinex_epochs(folder, f"*/rinex/{name}/*_01H_*")) for name in NAMES}
    )


async def test_the_map_is_the_single_processes_also_after_the_broker_has_lost_everything(
    tmp_path, broker, air
):
    async with Nodes(tmp_path / "single", stations=air.stations, output=FOLDERS) as single:
        await begin(single, air, None)
        await play(single, air, 0, 21)
        early = await map_at(single[None], 600)
        await play(single, air, 21, 41)
        late = await map_at(single[None], 1200)
    await until(lambda: not any(air.readers().values()))

    async with cluster(tmp_path / "out", broker, air, lease_s=10) as nodes:
        await begin(nodes, air, "centre", "w1", "w2")
        held = nodes.held()
        assert sorted(map(len, held.values())) == [2, 2]
        await play(nodes, air, 0, 21)
        for name in NODES:
            assert apart_tecu(await map_at(nodes[name], 600), early) < 0.01
        await until(lambda: not any(len(each.node.outbox) for each in nodes.running.values()))

        station, stated = held["w2"][0], {"w2": ["network", held["w2"][1]], "centre": [held["w2"][0]]}
        for name, subjects in stated.items():
            for subject in subjects:
                nodes[name].engine.journal.judge(subject, "odd", "something is odd")
            nodes[name].node.peers.report_soon = True
        seen = Overview(nodes["w1"].node).findings
        odd = {"network on w2", *held["w2"]}
        await until(lambda: {each.subject for each in seen() if each.kind == "odd"} == odd)
        status = await nodes.status("w1")
        assert {row["name"]: row["state"] for row in status["stations"]}[station] == "odd"
        assert status["verdict"] == "unhealthy"

        await asyncio.to_thread(broker.kill)
        await asyncio.to_thread(shutil.rmtree, broker.store)
        await play(nodes, air, 21, 41)
        scrape = await nodes.scrape("w1")
        assert (scrape.total("cluster_connected"), scrape.total("cluster_unsent_messages") >= 40) == (0, True)
        assert [each["kind"] for each in (await nodes.status("w1"))["findings"]].count("broker_down") == 1
        await asyncio.to_thread(broker.start)
        for name in NODES:
            result = await map_at(nodes[name], 1200)
            assert apart_tecu(result, late) < 0.01
            assert result.klobuchar.coefficients == nodes["centre"].engine.products.refit.coefficients
        await play(nodes, air, 41, 42)
        assert nodes.held() == held
        for worker, names in held.items():
            engine = nodes[worker].engine
            await until(lambda e=engine, n=names[0]: e.stations[n].status.tec.by_network.any())
            assert nodes[worker].node.moves == {"in": 2, "out": 0}
    assert await epochs_in(tmp_path / "out") == dict.fromkeys(NAMES, 42)
    written = await asyncio.to_thread(
        lambda: {p.relative_to(tmp_path / "out").parts[:2] for p in tmp_path.glob("out/*/*/*")}
    )
    assert {folder for node, folder in written if node == "centre"} >= {"ionex", "klobuchar", "rinex"}
    assert {folder for node, folder in written if node == "w1"} == {"rinex", "state"}


async def test_a_network_node_replays_what_it_missed_and_a_standby_takes_over(tmp_path, broker, air):
    async with cluster(
        tmp_path, broker, air, {"centre": {"role": "network"}, "spare": {"role": "network"}, "w1": {}}
    ) as nodes:
        await begin(nodes, air, "centre", "spare", "w1")
        await until(nodes["centre"].node.is_active)
        await play(nodes, air, 0, 21)
        assert apart_tecu(await map_at(nodes["centre"], 600), await map_at(nodes["spare"], 600)) == 0
        assert not nodes["spare"].node.network.published
        await nodes.stop("centre")
        await play(nodes, air, 21, 51)
        await map_at(nodes["w1"], 1500)

        await nodes.start("centre")
        resumed = await map_at(nodes["centre"], 1500)
        assert nodes["centre"].engine.context.maps_issued == 900 / STEP_S
        assert [nodes[name].node.is_active() for name in ("centre", "spare")] == [False, True]
        assert apart_tecu(resumed, nodes["spare"].engine.latest_map) < 0.01


async def test_stations_follow_the_workers_and_the_map_forgets_their_old_arcs(tmp_path, broker, air):
    more = {"links": [["BKOK", "PTUM"]]}
    async with cluster(tmp_path, broker, air, more=more, lease_s=60) as nodes:
        await begin(nodes, air, "centre", "w1", "w2")
        assert sorted(nodes.held().values()) == [["BKOK", "PTUM"], ["KNBR", "NKRM"]]
        await play(nodes, air, 0, 21)
        before = await map_at(nodes["w1"], 600)
        await nodes.stop("w2")
        await until(lambda: nodes.held() == {"w1": list(NAMES)}, timeout_s=30)  # half a lease
        await until(air.is_read_once)
        await play(nodes, air, 21, 41)
        after = await map_at(nodes["centre"], 1200)
        assert (set(after.field.stations), after.faulty) == (set(NAMES), frozenset())
        assert np.nanmedian(np.abs(after.tec_map.tecu - before.tec_map.tecu)) < 10
        assert (
            max(
                fit.misfit_tecu
                for fit in nodes["centre"].engine.feature(IonosphereMap).pipeline._filter.fits.values()
            )
            < 0.5
        )

        await nodes.start("w2")
        await until(lambda: sorted(nodes.held().values()) == [["BKOK", "PTUM"], ["KNBR", "NKRM"]], nodes.held)
        await until(air.is_read_once)


async def test_a_worker_that_starts_without_the_broker_runs_what_it_had(tmp_path, broker, air):
    async with cluster(tmp_path, broker, air, buffer_mb=0.05) as nodes:
        await asyncio.to_thread(broker.kill)
        await begin(nodes, air, "w1", "w2")
        held = nodes.held()
        await play(nodes, air, 0, 12)
        scrape = await nodes.scrape("w1")
        assert scrape.total("cluster_lost_messages_total", reason="buffer_full")
        assert 0 < scrape.total("cluster_unsent_bytes") <= 50_000
        await asyncio.to_thread(broker.start)
        await until(lambda: all((o := nodes[w].node.ownership.leases) and len(o.owners) == 4 for w in held))
        assert nodes.held() == held

        await nodes.stop("w2")
        await until(lambda: nodes.held() == {"w1": list(NAMES)})
        await until(lambda: set(nodes["w1"].node.ownership._saved["owners"].values()) == {"w1"})
        await nodes.stop("w1")
        await asyncio.to_thread(broker.kill)
        await nodes.start("w1")
        await until(lambda: nodes.held() == {"w1": list(NAMES)})
    assert await epochs_in(tmp_path) == dict.fromkeys(NAMES, 12)


async def test_any_node_serves_any_mountpoint_and_shows_the_whole_cluster(tmp_path, broker, air):
    more = {"caster": {"listen": f"{HOST}:0"}}
    async with cluster(tmp_path, broker, air, more=more) as nodes:
        await begin(nodes, air, "centre", "w1", "w2")
        await play(nodes, air, 0, 21)
        await map_at(nodes["w1"], 600)
        centre, (worker,) = nodes["centre"], (w for w, names in nodes.held().items() if "PTUM" not in names)
        assert not any(each.node.relays.sent_bytes for each in nodes.running.values())
        await until(lambda: centre.casting.relays["PTUM"].entry.lat_deg)

        site, rovers = SITES["PTUM"], [Centre(centre), Centre(nodes[worker])]
        gga = gga_at(site.lat_deg + 0.02, site.lon_deg)
        streams = [
            {name: (await each.record(name, gga))[0] for name in ("PTUM", "NEAR", "VRS", "VTEC", "KLOBUCHAR")}
            for each in rovers
        ]
        for index in range(21, 50):
            await play(nodes, air, index, index + 1)
            if all(
                len(messages(each[name], 1077, 1074)) > 2
                for each in streams
                for name in ("PTUM", "NEAR", "VRS")
            ):
                break
            await asyncio.sleep(0.3)  # the rovers join a running stream
        await until(lambda: all(each["VTEC"] and each["KLOBUCHAR"] for each in streams))
        for each in streams:
            assert len(each["PTUM"]) > 1000
            assert bytes(each["PTUM"]) in run().capture("PTUM")
            near, virtual = (messages(each[name], 1005, 1006)[0] for name in ("NEAR", "VRS"))
            assert np.linalg.norm([near.DF025, near.DF026, near.DF027] - site.position_m) < 3
            assert (
                2000 < np.linalg.norm([virtual.DF025, virtual.DF026, virtual.DF027] - site.position_m) < 2500
            )
            assert messages(each["VRS"], 1074)[-1].NSat > 4
            assert messages(each["VRS"], 1019)

        scrape, status = await nodes.scrape("centre"), await nodes.status("centre")
        ours = {(s.name, frozenset(s.labels)) for s in scrape.samples if s.name.startswith("gnssd_cluster_")}
        assert ours == {metric for metric in documented_metrics() if metric[0].startswith("gnssd_cluster_")}
        owners = {name: worker for worker, names in nodes.held().items() for name in names}
        assert {row["name"]: row["node"] for row in status["stations"] if row["satellites"]} == owners
        assert [(each["state"], each["stations"]) for each in status["cluster"]["nodes"]] == [
            ("active", 0), ("up", 2), ("up", 2)
        ]  # fmt: skip
        assert (await nodes.status("centre", "/station?name=PTUM"))["receiver"].startswith(
            site.info.receiver_type
        )
        assert set((await nodes.status("centre", "/map"))["pierce_points"]) == set(NAMES)

        for each in rovers:
            each.hang_up()
        await until(lambda: not any(each.node.relays.given for each in nodes.running.values()))


def points(stream):
    return np.array([(m.DF025, m.DF026, m.DF027) for m in messages(stream, 1005, 1006)])


async def test_other_nodes_serve_the_configured_position_and_take_over_a_held_one(tmp_path, broker, air):
    site, true_m = SITES["PTUM"], SITES["BKOK"].position_m
    air.stations["PTUM"] |= {
        "position": (site.position_m + 1).tolist(),
        "antenna": {"type": "LEIAR20"},
        "rewritten_mountpoint": "PTUM_TH",
    }
    wrong = encode_position(1, StationInfo(marker_m=tuple(true_m + 0.3), antenna_enu_m=(0, 0, 0)))

    async def play_jumped(index):
        payloads = Framer().feed(run().chunks[index]["BKOK"])
        jumped = b"".join(wrong if message_number(each) == 1006 else frame(each) for each in payloads)
        air.send(run().chunks[index] | {"BKOK": jumped})
        await until(lambda: nodes.have_reached(run().steps[index].time))

    more = {"caster": {"listen": f"{HOST}:0"}, "output": {"folders": []}}
    async with cluster(tmp_path, broker, air, more=more) as nodes:
        await begin(nodes, air, "centre", "w1", "w2")
        await play(nodes, air, 0, 6)
        owner, other = sorted(nodes.held(), key=lambda name: "BKOK" not in nodes.held()[name])
        nodes[owner].node.peers.report_soon = True
        told = nodes[other].node.peers.reported
        await until(lambda: told("BKOK") and (told("BKOK")[0].description.hold or {}).get("stood_s", 0) > 60)
        await until(lambda: nodes["centre"].casting.relays["PTUM"].learnt.antenna_type == "LEIAR20")

        rover, gga = Centre(nodes["centre"]), gga_at(site.lat_deg, site.lon_deg)
        streams = [(await rover.record(name, gga))[0] for name in ("PTUM_TH", "NEAR")]
        for index in range(6, 40):
            await play_jumped(index)
            if all(len(messages(each, 1077)) > 1 for each in streams):
                break
            await asyncio.sleep(0.2)  # the rovers join a running stream
        for each in streams:
            assert len(points(each)) > 1
            assert np.abs(points(each) - site.position_m - 1).max() < 2e-4
            assert b"LEIAR20" in each
            assert b"SIMULATED       NONE" not in each

        nodes[owner].engine.journal.judge("BKOK", "odd", "something is odd")
        await until(lambda: "odd" in [each.kind for each in nodes[other].node.peers.last_findings("BKOK")])
        await nodes.stop(owner)
        await until(lambda: "BKOK" in nodes.held().get(other, ()) and air.is_read_once())
        assert (await nodes.scrape(other)).total("finding", subject="BKOK", kind="odd") == 1
        for later in range(index + 1, index + 5):
            await play_jumped(later)
        engine = nodes[other].engine
        assert engine.stations["BKOK"].status.info.marker_m == pytest.approx(true_m, abs=2e-4)
        assert ("BKOK", "position_jump") in engine.journal.counts()
        rover.hang_up()


async def test_each_push_comes_from_one_node_and_moves_with_its_station(tmp_path, broker, air):
    calls = []

    async def take_push(reader, writer):
        calls.append(name := (await reader.readline()).split()[-1].strip(b"/").decode())
        writer.write(b"ICY 200 OK\r\n")
        await reader.read()
        calls.remove(name)
        writer.close()

    async def play_until_pushed(steps):
        for index in steps:
            await play(nodes, air, index, index + 1)
            if sorted(calls) == list(push):
                return
            await asyncio.sleep(0.3)  # a push calls only once there is data
        raise AssertionError(calls)

    async with await asyncio.start_server(take_push, HOST) as outside:
        to = f"ntrip://{HOST}:{outside.sockets[0].getsockname()[1]}"
        push = {
            name: {"to": f"{to}/{name}", "ntrip_version": 1, "password": "p"} for name in ("BKOK", "VTEC")
        }
        more = {"caster": {"listen": f"{HOST}:0", "push": push}, "output": {"folders": []}}
        async with cluster(tmp_path, broker, air, more=more) as nodes:
            await begin(nodes, air, "centre", "w1", "w2")
            await play_until_pushed(steps := iter(range(51)))
            owner = next(worker for worker, names in nodes.held().items() if "BKOK" in names)
            pushing = {name: (await nodes.scrape(name)).labels("push_up", "push") for name in NODES}
            assert pushing == {"w1": set(), "w2": set(), owner: {"BKOK"}, "centre": {"VTEC"}}
            await nodes.stop(owner)
            await until(lambda: [*nodes.held().values()] == [list(NAMES)] and air.is_read_once())
            await play_until_pushed(steps)


async def test_bad_messages_and_a_namesake_get_notices_and_another_cluster_is_not_heard(
    tmp_path, broker, air, caplog
):
    pair = {"centre": {"role": "network"}, "w1": {}}
    async with (
        cluster(tmp_path / "a", broker, air, pair) as nodes,
        cluster(tmp_path / "b", broker, air, pair) as namesake,
        cluster(tmp_path / "c", broker, air, pair, name="other") as other,
    ):
        await begin(nodes, air, "centre", "w1")
        await namesake.start("w1")
        await other.start("centre")
        await until(lambda: nodes["centre"].node.is_active() and other["centre"].node.is_active())
        await until(lambda: "another process is the node w1" in caplog.text)
        client = await nats.connect(broker.url)
        for subject in "in.tec", "in.navigation", "map.0", "health.x", "report.x":
            for data in b"junk", b"GNS\x02", pack({"station": 1})[: 12 if subject == "map.0" else None]:
                await client.request(
                    f"gnssd.gnssd.{subject}", data
                ) if "x" not in subject else await client.publish(f"gnssd.gnssd.{subject}", data)
        await client.close()
        await until(lambda: nodes["centre"].node.context.losses["unreadable"] >= 15)
        await until(lambda: nodes["w1"].node.context.losses["unreadable"] >= 10)
        assert "is left out: it is no message of gnssd" in caplog.text
        await play(nodes, air, 0, 1)
        await map_at(nodes["w1"], 0)
        assert nodes["w1"].node.outbox.sent <= len(NAMES) + 2 * len(run().steps[0].ephemerides)
        assert (namesake.held(), other["centre"].engine.latest_map, other.notices("bad_cluster_message")) == (
            {},
            None,
            0,
        )


async def test_every_node_outvotes_a_bad_copy_and_names_its_sender(tmp_path, broker, air):
    first = run().chunks[0]
    payload = navigation_payloads(first["BKOK"])[0]
    bad = first["BKOK"].replace(framed(payload), with_bit_flipped(payload, "af0", 5))
    async with cluster(tmp_path, broker, air) as nodes:
        await begin(nodes, air, "centre", "w1", "w2")
        air.send(first | {"BKOK": bad})
        true = run().steps[0].ephemerides[0]

        def has_decided(name):
            copies = nodes[name].engine.products.navigation.around(true.sat, true.toe, 0)
            used = nodes[name].engine.products.ephemerides.around(true.sat, true.toe, 0)
            return used == [true] and sorted(len(copy.voices) for copy in copies) == [1, 3]

        await until(lambda: all(map(has_decided, ("centre", "w1", "w2"))))
        await play(nodes, air, 1, 4)

        def blamed(name):
            return [
                each.subject for each in nodes[name].engine.journal.faults() if each.kind == "bad_ephemeris"
            ]

        await until(lambda: all(map(blamed, NODES)))
        assert [blamed(name) for name in NODES] == [["BKOK"]] * 3
