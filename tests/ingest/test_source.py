import asyncio
import logging
import math
import os
import socket
import ssl
import struct
import termios

import pytest
import trustme
from blockbuster import blockbuster_ctx

from gnssd.core.backoff import Backoff
from gnssd.formats.nmea import parse_gga
from gnssd.ingest.source import SourceState
from tests.support.casters import (
    PAYLOAD,
    CannedCaster,
    PluggableReceiver,
    Recorder,
    chunked,
    free_port,
    running,
    serving,
    until,
)
from tests.support.clock import skip

ICY = b"ICY 200 OK\r\n"
HTTP = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
TABLE = b"SOURCETABLE 200 OK\r\nServer: x\r\n\r\nSTR;CUUT0;Bangkok\r\nSTR;OTHER;\r\nENDSOURCETABLE\r\n"
EQUATOR_90_EAST_M = (0.0, 6_378_237.0, 0.0)


@pytest.fixture(autouse=True)
def no_blocking_calls():
    with blockbuster_ctx("gnssd"):
        yield


@pytest.fixture
def waits(monkeypatch):
    """What the source asks of its back-off: "refusal", or how long the connection had worked."""
    asked = []
    monkeypatch.setattr(Backoff, "after_refusal", lambda _: asked.append("refusal") or 0.01)
    monkeypatch.setattr(Backoff, "after_failure", lambda _, worked_s: asked.append(worked_s) or 0.01)
    return asked


@pytest.fixture
def receiver(tmp_path):
    device = PluggableReceiver(tmp_path / "gnss")
    device.plug()
    yield device
    device.unplug()


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    """The file of a private authority, and a server context for 127.0.0.1 and one for another name."""
    issuer, path = trustme.CA(), tmp_path_factory.mktemp("tls") / "ca.pem"
    issuer.cert_pem.write_to_path(path)
    contexts = {name: ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER) for name in ("127.0.0.1", "other.example")}
    for name, context in contexts.items():
        issuer.issue_cert(name).configure_cert(context)
    return path, contexts


async def send_payload(reader, writer):
    writer.write(PAYLOAD)


async def first_error(address, **settings):
    async with running(Recorder(address, **settings)) as source:
        await until(lambda: source.last_error)
        assert not source.data
        return source.last_error


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "answer",
    [ICY + PAYLOAD, ICY + b"\r\n" + PAYLOAD, HTTP + PAYLOAD, CHUNKED + chunked(PAYLOAD, 100)],
    ids=["icy", "icy and empty line", "http", "chunked"],
)
async def test_either_version_takes_every_kind_of_stream(answer, version):
    caster = CannedCaster(answer)
    async with serving(caster) as port:
        async with running(Recorder(f"ntrip://127.0.0.1:{port}/A", ntrip_version=version)) as source:
            await until(lambda: len(source.data) >= len(PAYLOAD))
            assert (source.state, source.connections) == (SourceState.STREAMING, 1)
        assert (source.data, source.bytes_received) == (PAYLOAD, len(PAYLOAD))
    assert ("Ntrip-Version: Ntrip/2.0" in caster.requests[0]) == (version == 2)
    assert "User-Agent: NTRIP gnssd/" in caster.requests[0]


@pytest.mark.parametrize("objection", [b"", b"HTTP/1.0 400 Bad Request\r\n\r\n"])
async def test_a_caster_that_rejects_version_2_is_asked_in_version_1(objection):
    async def script(reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        writer.write(ICY + PAYLOAD if b"HTTP/1.0" in request else objection)

    async with serving(script) as port, running(Recorder(f"ntrip://127.0.0.1:{port}/A")) as source:
        await until(lambda: source.data.startswith(PAYLOAD))


async def test_a_separate_password_overrules_the_address_and_is_never_shown(caplog):
    caster = CannedCaster(b"HTTP/1.1 401 Unauthorized\r\n\r\n")
    async with serving(caster) as port:
        source = Recorder(f"ntrip://Aladdin:sesame2@127.0.0.1:{port}/A", password="open sesame")
        async with running(source):
            await until(lambda: source.last_error)
    assert "Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n" in caster.requests[0]  # RFC 7617
    assert "401" in caplog.text
    assert "sesame" not in caplog.text + repr(source.settings)


@pytest.mark.parametrize(
    ("answer", "mountpoint", "cause"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n", "A", "check the user name and password"),
        (TABLE, "cuut", 'unknown or offline (the closest name is "CUUT0")'),
        (TABLE, "CUUT0", "it is listed"),
        (PAYLOAD, "A", "is not NTRIP"),
        (b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 2000, "A", "longer than 8192 bytes"),
    ],
    ids=["password", "misspelt", "offline", "raw", "endless"],
)
async def test_a_refusal_waits_longer_and_is_logged_once(answer, mountpoint, cause, waits, caplog):
    async with (
        serving(CannedCaster(answer)) as port,
        running(Recorder(f"ntrip://127.0.0.1:{port}/{mountpoint}")) as source,
    ):
        await until(lambda: len(waits) >= 3 and source.state is SourceState.REFUSED)
    assert set(waits) == {"refusal"}
    assert (source.data, source.connections, source.disconnects) == (b"", 0, 0)
    assert cause in source.last_error
    assert caplog.text.count(cause) == 1


@pytest.mark.parametrize("answer", [ICY, HTTP], ids=["icy", "http"])
async def test_the_position_is_sent_at_once_to_a_caster_that_waits_for_it(answer):
    caster = CannedCaster(answer)
    async with serving(caster) as port:
        source = Recorder(f"ntrip://127.0.0.1:{port}/VRS", lambda: EQUATOR_90_EAST_M, gga_interval_s=3600)
        async with running(source):
            await until(lambda: caster.lines)
    assert parse_gga(caster.lines[0]).place == pytest.approx((0, math.pi / 2, 100))
    assert caster.lines[0].endswith("\r\n")
    assert "Ntrip-GGA: $GPGGA," in caster.requests[0]


async def test_the_position_is_sent_periodically_once_it_is_known():
    caster, known = CannedCaster(ICY), [(0.0, 0.0, 0.0)]
    async with serving(caster) as port:
        source = Recorder(f"ntrip://127.0.0.1:{port}/VRS", lambda: known[-1], gga_interval_s=0.01)
        async with running(source):
            await until(lambda: source.connections)
            known.append(EQUATOR_90_EAST_M)
            await until(lambda: len(caster.lines) >= 3)
    assert "GGA" not in caster.requests[0]
    assert all(",09000.0000000,E," in line for line in caster.lines)
    assert source.connections == 1


@pytest.mark.parametrize(
    ("address", "gga", "sent"),
    [("tcp://{}", None, False), ("tcp://{}", True, True), ("ntrip://{}/A", False, False)],
)
async def test_the_position_goes_only_where_it_is_wanted(address, gga, sent):
    heard = []

    async def script(reader, writer):
        writer.write(ICY)
        heard.append(await reader.read())

    async with serving(script) as port:
        address = address.format(f"127.0.0.1:{port}")
        async with running(Recorder(address, lambda: EQUATOR_90_EAST_M, gga=gga, silence_s=0.05)):
            await until(lambda: heard)
    assert (b"GGA" in heard[0]) == sent


async def test_silence_ends_the_connection_and_does_not_count_as_health(waits):
    async with serving(CannedCaster(ICY)) as port:
        error = await first_error(f"ntrip://127.0.0.1:{port}/VRS", silence_s=0.05)
    assert error == "no data for 0.05 s (no position was sent, which a network mountpoint needs)"
    assert set(waits) == {0}


async def test_the_silence_timer_starts_when_the_caster_accepts():
    async def script(reader, writer):
        await skip(10)
        writer.write(ICY)
        await reader.readuntil(b"\r\n\r\n")
        await reader.readline()
        writer.write(PAYLOAD)
        await reader.read()

    async with serving(script) as port:
        source = Recorder(f"ntrip://127.0.0.1:{port}/VRS", lambda: EQUATOR_90_EAST_M, silence_s=8)
        async with running(source):
            await until(lambda: source.data or source.last_error)
    assert (source.data, source.connections) == (PAYLOAD, 1)


async def test_a_caster_that_never_answers_is_given_up():
    async with serving(CannedCaster(b"")) as port:
        error = await first_error(f"ntrip://127.0.0.1:{port}/A", connect_timeout_s=0.3)
    assert error == "the caster did not answer within 0.3 s"


async def test_the_last_chunk_ends_the_connection(caplog):
    caster = CannedCaster(CHUNKED + chunked(PAYLOAD, 100) + b"0\r\n\r\n")
    async with serving(caster) as port, running(Recorder(f"ntrip://127.0.0.1:{port}/A")) as source:
        await until(lambda: source.data.startswith(PAYLOAD * 2))
    assert "the caster ended the stream" in caplog.text


async def test_a_peer_that_starts_late_and_hangs_up_is_reconnected(waits, caplog):
    caplog.set_level(logging.INFO)
    port = free_port()
    async with running(Recorder(f"tcp://127.0.0.1:{port}")) as source:
        await until(lambda: len(waits) >= 3)
        assert caplog.messages == [f"TEST: tcp://127.0.0.1:{port}: cannot connect: connection refused"]
        async with serving(send_payload, port=port):
            await until(lambda: source.data.startswith(PAYLOAD * 3))
    assert source.disconnects == source.connections >= 3
    assert "refusal" not in waits


async def test_a_slow_consumer_holds_the_peer_back_without_loss_or_timeout():
    release, sent = asyncio.Event(), []

    class Slow(Recorder):
        async def keep(self, data):
            await release.wait()
            self.data += data

    async def script(reader, writer):
        while not release.is_set():
            writer.write(PAYLOAD * 64)
            sent.append(len(PAYLOAD) * 64)
            try:
                await asyncio.wait_for(writer.drain(), 0.6)
            except TimeoutError:
                release.set()
        await reader.read()

    async with serving(script) as port, running(Slow(f"tcp://127.0.0.1:{port}", silence_s=0.5)) as source:
        await until(lambda: release.is_set() and len(source.data) >= sum(sent))
    assert source.data == PAYLOAD * 64 * len(sent)
    assert source.connections == 1


async def test_data_that_arrived_before_a_reset_is_delivered():
    busy, reset = asyncio.Event(), asyncio.Event()

    class Busy(Recorder):
        async def keep(self, data):
            self.data += data
            busy.set()
            await reset.wait()

    async def script(reader, writer):
        writer.write(b"first")
        await busy.wait()
        writer.write(b"last")
        writer.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
        )
        writer.close()
        await asyncio.sleep(0.05)
        reset.set()

    async with serving(script) as port, running(Busy(f"tcp://127.0.0.1:{port}")) as source:
        await until(lambda: source.disconnects)
    assert source.data.startswith(b"firstlast")


async def test_a_fault_of_the_consumer_is_not_taken_for_a_network_failure():
    class Broken(Recorder):
        async def keep(self, data):
            raise OSError("disk full")

    async with serving(send_payload) as port:
        with pytest.raises(OSError, match="disk full"):
            await Broken(f"tcp://127.0.0.1:{port}").run()


async def test_cancelling_closes_the_connection_and_leaves_no_task():
    heard, before = [], asyncio.all_tasks()

    async def script(reader, writer):
        heard.append(await reader.read())

    async with serving(script) as port:
        async with running(Recorder(f"tcp://127.0.0.1:{port}", gga=True)) as source:
            await until(lambda: source.connections)
        await until(lambda: heard and asyncio.all_tasks() == before)
    assert (source.state, source.disconnects) == (SourceState.STOPPED, 1)


async def test_tls_works_with_a_private_authority(authority):
    ca_file, contexts = authority
    async with (
        serving(CannedCaster(CHUNKED + chunked(PAYLOAD, 100), hang_up=True), contexts["127.0.0.1"]) as port,
        running(Recorder(f"ntrips://127.0.0.1:{port}/A", ca_file=ca_file)) as source,
    ):
        await until(lambda: source.data.startswith(PAYLOAD * 2))


@pytest.mark.parametrize(("name", "trusted"), [("127.0.0.1", False), ("other.example", True)])
async def test_an_unverified_caster_never_sees_the_password(authority, name, trusted):
    ca_file, contexts = authority
    caster = CannedCaster(ICY + PAYLOAD)
    async with serving(caster, contexts[name]) as port:
        error = await first_error(f"ntrips://me:pw@127.0.0.1:{port}/A", ca_file=ca_file if trusted else None)
    assert "certificate is not trusted" in error
    assert caster.requests == []


async def test_mistakes_in_the_tls_settings_are_named(authority, tmp_path):
    async with serving(send_payload) as port:
        address = f"ntrips://127.0.0.1:{port}/A"
        assert "check that this port speaks TLS" in await first_error(address, ca_file=authority[0])
        assert "none.pem: no such file" in await first_error(address, ca_file=tmp_path / "none.pem")


async def test_an_unplugged_receiver_is_reopened_by_its_path(receiver):
    async with running(Recorder(f"serial://{receiver.path}?baud=38400")) as source:
        await until(lambda: source.connections == 1)
        assert termios.tcgetattr(receiver.slave)[4] == termios.B38400
        receiver.send(PAYLOAD)
        await until(lambda: source.data == PAYLOAD)
        await asyncio.to_thread(receiver.unplug)
        await until(lambda: source.last_error == "cannot open the port: no such file or directory")
        assert source.disconnects == 1
        await asyncio.to_thread(receiver.plug)
        await until(lambda: source.connections == 2)
        receiver.send(PAYLOAD)
        await until(lambda: source.data == PAYLOAD * 2)
        assert (source.state, source.last_error) == (SourceState.STREAMING, None)


async def test_a_silent_port_is_closed_and_reopened(receiver):
    async with running(Recorder(f"serial://{receiver.path}", silence_s=0.02)) as source:
        await until(lambda: source.connections >= 3)
    assert source.last_error == "no data for 0.02 s"


async def test_a_port_has_one_reader_at_a_time(receiver):
    address = f"serial://{receiver.path}"
    async with running(Recorder(address)) as first:
        await until(lambda: first.connections)
        assert await first_error(address) == "cannot open the port: another program has locked it"


@pytest.mark.parametrize("turns", range(1, 8))
async def test_cancelling_at_any_moment_releases_the_port(receiver, turns, caplog):
    address = f"serial://{receiver.path}"
    async with running(Recorder(address)):
        for _ in range(turns):
            await asyncio.sleep(0)
            os.sched_yield()
    async with running(Recorder(address)) as second:
        await until(lambda: second.connections)
    assert caplog.messages == []


async def test_a_file_that_is_no_port_is_reported(tmp_path):
    await asyncio.to_thread((tmp_path / "file").touch)
    assert "cannot open the port" in await first_error(f"serial://{tmp_path}/file")


@pytest.mark.parametrize("pause_s", [10.5, 500])
async def test_a_pause_of_the_daemon_is_not_the_stations_silence(monkeypatch, pause_s):
    loop, peers = asyncio.get_running_loop(), []

    async def script(reader, writer):
        peers.append(writer)
        await reader.read()

    async with serving(script) as port, running(Recorder(f"tcp://127.0.0.1:{port}", silence_s=10)) as source:
        await until(lambda: peers and source.connections)
        peers[0].write(PAYLOAD)
        monkeypatch.setattr(loop, "time", lambda true_time=loop.time: true_time() + pause_s)
        while not (source.data or source.last_error):  # noqa: ASYNC110
            await asyncio.sleep(0)
    assert (source.data, source.connections, source.last_error) == (PAYLOAD, 1, None)
