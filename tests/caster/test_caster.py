import asyncio
import math
import socket

import aiohttp
import pytest

from gnssd.caster import Limits, Mountpoint
from gnssd.caster.connection import subscriber
from gnssd.formats.ntrip import StreamEntry
from tests.support.caster_rig import ICY, Rig, casting, nothing_blocks_or_fails_unseen  # noqa: F401
from tests.support.casters import PAYLOAD, Recorder, running, until

V1 = b"GET /CUUT HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n"
V2 = b"GET /CUUT HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\n\r\n"
TABLE = b"STR;CUUT;Bangkok;RTCM 3.3;;2;;;;0.00;0.00;0;0;gnssd;none;N;N;0;\r\nENDSOURCETABLE\r\n"


def gga(lat_deg):
    return b"$GNGGA,120000,%02d00.0,N,10000.0,E,1,08,0.9,5.0,M,-30.0,M,," % lat_deg


async def test_version_1_gets_icy_the_greeting_and_raw_bytes():
    async with casting() as rig:
        rig.mount.greeting = lambda: b"hello"
        rig.mount.publish(b"before")
        reader = await rig.join(V1)
        rig.mount.publish(PAYLOAD)
        await rig.close()
        assert await reader.read() == ICY + b"hello" + PAYLOAD


async def test_version_2_is_chunked_http_to_an_independent_client():
    async with casting() as rig, aiohttp.ClientSession(headers={"Ntrip-Version": "Ntrip/2.0"}) as session:
        rig.mount.greeting = lambda: b"hello"
        response = await session.get(f"http://127.0.0.1:{rig.port}/CUUT")
        for data in (PAYLOAD, b"", PAYLOAD):
            rig.mount.publish(data)
        rig.remove("CUUT")
        assert await response.read() == b"hello" + PAYLOAD * 2
        assert (response.content_type, response.headers["Ntrip-Version"]) == ("gnss/data", "Ntrip/2.0")
        assert (await rig.ask(V2)).startswith(b"HTTP/1.1 404")


async def test_pygnssutils_gets_version_2_without_chunks():
    async with casting() as rig:
        reader = await rig.join(V2[:-2] + b"User-Agent: NTRIP pygnssutils/1.2\r\n\r\n")
        rig.mount.publish(PAYLOAD)
        await rig.close()
        assert (await reader.read()).endswith(b"Content-Type: gnss/data\r\n\r\n" + PAYLOAD)


@pytest.mark.parametrize("version", [1, 2])
async def test_a_source_takes_the_stream_and_reports_its_position(version):
    async with casting() as rig:
        address = f"ntrip://127.0.0.1:{rig.port}/CUUT"
        async with running(Recorder(address, lambda: (6_378_237, 0, 0), ntrip_version=version)) as source:
            await rig.mount.wait_for_clients()
            rig.mount.publish(PAYLOAD)
            (client,) = rig.mount.clients
            await until(lambda: source.data == PAYLOAD and client.fix)
            assert (client.fix.place, client.bytes_sent) == ((0, 0, 100), len(PAYLOAD))
        await until(lambda: not rig.mount.clients)


@pytest.mark.parametrize(
    ("request_", "status", "content_type"),
    [
        (V1.replace(b"CUUT", b""), b"SOURCETABLE 200 OK", b"text/plain"),
        (V1.replace(b"CUUT", b"NONE"), b"SOURCETABLE 200 OK", b"text/plain"),
        (V2.replace(b"CUUT", b""), b"HTTP/1.1 200 OK", b"gnss/sourcetable"),
        (b"GET / HTTP/1.1\r\nUser-Agent: Mozilla/5.0\r\n\r\n", b"HTTP/1.0 200 OK", b"text/plain"),
    ],
)
async def test_the_source_table_comes_in_the_form_that_the_client_knows(request_, status, content_type):
    async with casting() as rig:
        head, body = (await rig.ask(request_)).split(b"\r\n\r\n")
    first, *headers = head.split(b"\r\n")
    assert (first, body) == (status, TABLE)
    assert {b"Content-Type: " + content_type, b"Content-Length: %d" % len(TABLE)} <= set(headers)


@pytest.mark.parametrize(
    ("request_", "answer", "kind"),
    [
        (V2.replace(b"CUUT", b"NONE"), b"HTTP/1.1 404", "unknown_mountpoint"),
        (V2.replace(b"GET", b"PUT"), b"HTTP/1.1 501", "bad_method"),
        (V2.replace(b"GET", b"POST"), b"HTTP/1.1 404", "unknown_mountpoint"),
        (b"SOURCE pw /CUUT\r\n\r\n", b"ERROR - ", "unknown_mountpoint"),
        (b"\x16\x03\x01\x02", b"HTTP/1.0 400", "bad_request"),
        (b"\xd3\x00 nonsense\r\n\r\n", b"HTTP/1.0 400", "bad_request"),
        (V1[:-2] + b"A: b\r\n" * 9000, b"HTTP/1.0 431", "long_request"),
        (V1[:-2], b"HTTP/1.0 408", "slow_request"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_request_is_refused_clearly_and_counted(request_, answer, kind):
    async with casting(request_s=0.3) as rig:
        assert (await rig.ask(request_)).startswith(answer)
        assert rig.turned_away == {kind: 1}


@pytest.mark.parametrize(
    ("limit", "answer"), [("connections", b" 503 "), ("connections_per_address", b" 429 ")]
)
async def test_a_connection_past_the_limit_is_refused_until_a_place_is_free(limit, answer):
    async with casting(**{limit: 2}) as rig:
        await rig.join(V1)
        await rig.join(V2)
        assert answer in await rig.ask(V1)
        rig.writers[0].close()
        await until(lambda: len(rig.mount.clients) == 1)
        assert await (await rig.join(V1)).readexactly(len(ICY)) == ICY


async def test_a_crowd_far_past_the_limit_is_closed_unanswered():
    async with casting(connections=1) as rig:
        await rig.join(V1)
        answers = await asyncio.gather(*(rig.ask(b"") for _ in range(80)))
        assert b"" in answers
        assert rig.turned_away == {"too_many_connections": 80}


async def test_a_stalled_client_is_dropped_and_the_others_lose_nothing():
    async with casting() as rig:
        await rig.join(V1)
        (stalled,) = rig.mount.clients
        reader = await rig.join(V1)
        await reader.readexactly(len(ICY))
        while stalled in rig.mount.clients:
            rig.mount.publish(PAYLOAD * 16)
            assert await reader.readexactly(len(PAYLOAD) * 16) == PAYLOAD * 16
        assert rig.turned_away == {"too_slow": 1}
        assert stalled.bytes_sent < 8 << 20


async def test_an_owner_that_drains_can_outrun_its_client_without_loss():
    async with casting() as rig:
        reading = asyncio.create_task((await rig.join(V1)).read())
        for _ in range(100):
            rig.mount.publish(PAYLOAD * 50)
            await rig.mount.drain()
        await rig.close()
        assert await reading == ICY + PAYLOAD * 5000


async def test_closing_waits_for_neither_stalled_nor_silent_peers():
    before = asyncio.all_tasks()
    async with casting(request_s=3600) as rig:
        silent = await rig.connect(b"")
        await rig.join(V2)
        rig.mount.publish(PAYLOAD * 10_000)
        await rig.close()
        assert await silent.read() == b""
        assert (rig.mount.clients, asyncio.all_tasks()) == (set(), before)


@pytest.mark.parametrize(
    "request_", [V1 + gga(13) + b"\r\n", V2[:-2] + b"Ntrip-GGA: " + gga(13) + b"\r\n\r\n"]
)
async def test_a_position_may_come_with_the_request_and_later_among_junk(request_):
    async with casting() as rig:
        await rig.join(request_)
        (client,) = rig.mount.clients
        assert client.fix.place == pytest.approx((math.radians(13), math.radians(100), -25))
        rig.writers[0].write(gga(14) + b"*00\r\n")
        await until(lambda: client.bad_sentences == 1)
        rig.writers[0].write(b"x" * 100_000 + gga(15) + b"\r\n$GNRMC,\r\n")
        await until(lambda: client.fix.place.lat_rad == math.radians(15))


def test_a_mountpoint_needs_a_valid_name_of_its_own():
    with pytest.raises(ValueError, match="cannot be a mountpoint"):
        Mountpoint(StreamEntry("A B"))
    with pytest.raises(ValueError, match='"CUUT" already'):
        Rig(Limits()).add(Mountpoint(StreamEntry("CUUT")))


async def test_a_client_that_takes_nothing_is_dropped_before_its_backlog_is_full():
    async with casting(stall_s=0.5, backlog_bytes=1 << 26) as rig:
        await rig.join(V1)
        rig.writers[0].get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        rig.writers[0].transport.pause_reading()
        rig.mount.publish(PAYLOAD * 1000)
        await until(lambda: rig.turned_away)
        assert (rig.turned_away, rig.mount.clients) == ({"too_slow": 1}, set())


async def test_one_address_at_its_limit_leaves_room_for_another():
    async with casting(connections_per_address=1) as rig:
        await rig.connect(b"")
        assert await rig.status(V1) == 429
        assert await rig.status(V1, local_addr=("127.0.0.2", 0)) == 200


def test_the_addresses_of_one_ipv6_network_count_as_one():
    assert (
        subscriber("2001:db8:0:1::7")
        == subscriber("2001:db8:0:1:ffff::8%eth0")
        != subscriber("2001:db8:0:2::7")
    )


async def test_another_thread_sees_who_is_connected():
    async with casting() as rig:
        await rig.join(V1 + gga(13) + b"\r\n")
        await rig.join(V2)
        rig.mount.publish(PAYLOAD)
        first, second = await asyncio.to_thread(rig.rovers)
        assert (first.mountpoint, first.host, first.agent, first.user) == (
            "CUUT",
            "127.0.0.1",
            "NTRIP test",
            None,
        )
        assert (first.fix.place.lat_rad, first.bytes_sent) == (math.radians(13), len(PAYLOAD))
        assert (second.version, second.fix, second.tls) == (2, None, False)
        rig.hang_up()
        await until(lambda: not rig.rovers() and not rig.listener.admitted)
