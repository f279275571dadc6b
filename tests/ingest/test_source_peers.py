"""Real peers of a source and of the caster: RTKLIB's str2str, and a recorded caster."""

import asyncio
from contextlib import asynccontextmanager
from itertools import count

import pytest

from gnssd.caster import Caster, Mountpoint
from gnssd.core.backoff import BackoffLimits
from gnssd.core.geodesy import Geodetic
from gnssd.formats.ntrip import StreamEntry
from tests.support.casters import PAYLOAD, CannedCaster, Recorder, free_port, running, serving, started, until


def numbered(number):
    return PAYLOAD + number.to_bytes(4)


@pytest.fixture
def str2str(program, tmp_path):
    return lambda *arguments: started(program("str2str"), *arguments, cwd=tmp_path)


@asynccontextmanager
async def relaying(str2str, output):
    """str2str passes an endless series of numbered blocks to `output`."""

    async def feed(reader, writer):
        for number in count():
            writer.write(numbered(number))
            await writer.drain()
            await asyncio.sleep(0.02)

    async with serving(feed) as port:
        with str2str("-in", f"tcpcli://127.0.0.1:{port}", "-out", output):
            yield


@pytest.mark.parametrize(
    ("output", "address", "version"),
    [
        ("tcpsvr://:{}", "tcp://127.0.0.1:{}", 2),
        ("ntripc://me:pw@:{}/BASE", "ntrip://me:pw@127.0.0.1:{}/BASE", 1),
        ("ntripc://me:pw@:{}/BASE", "ntrip://me:pw@127.0.0.1:{}/BASE", 2),
    ],
)
async def test_a_source_takes_the_stream_of_str2str_without_loss(str2str, output, address, version):
    port = free_port()
    source = Recorder(address.format(port), lambda: (6_378_137, 0, 0), ntrip_version=version)
    async with running(source), relaying(str2str, output.format(port)):
        await until(lambda: len(source.data) > 12 * len(PAYLOAD))
    first = int.from_bytes(source.data.split(PAYLOAD)[1])
    assert b"".join(map(numbered, range(first, first + 10))) in source.data
    assert source.connections == 1


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("ntrip://me:wrong@127.0.0.1:{}/BASE", "check the user name and password"),
        ("ntrip://me:pw@127.0.0.1:{}/BAZE", 'the closest name is "BASE"'),
    ],
)
async def test_the_refusals_of_str2str_are_understood(str2str, address, cause):
    port = free_port()
    source = Recorder(address.format(port))
    async with running(source), relaying(str2str, f"ntripc://me:pw@:{port}/BASE:Bangkok"):
        await until(lambda: source.state == "refused")
    assert cause in source.last_error
    assert source.data == b""


async def test_str2str_takes_the_stream_of_the_caster_and_reports_its_position(str2str, tmp_path):
    caster, mount = Caster(), Mountpoint(StreamEntry("BASE"), greeting=lambda: b"hello")
    caster.add(mount)
    port, file = await caster.start("127.0.0.1", 0), tmp_path / "received"
    position = ("-p", "-13.5", "100.25", "30", "-n", "100")
    try:
        with str2str("-in", f"ntrip://127.0.0.1:{port}/BASE", "-out", f"file://{file}", *position):
            await until(lambda: any(client.fix for client in mount.clients))
            (client,) = mount.clients
            mount.publish(PAYLOAD * 20)
            await until(lambda: file.read_bytes().endswith(PAYLOAD * 20))
    finally:
        await caster.close()
    assert file.read_bytes() == b"\r\nhello" + PAYLOAD * 20
    assert client.fix.place[:2] == pytest.approx(Geodetic.from_degrees(-13.5, 100.25)[:2], abs=1e-9)
    assert client.fix.place.height_m == pytest.approx(30, abs=0.01)


async def test_a_source_dechunks_a_real_reply_of_a_bkg_caster(data):
    capture = (data / "streams/quirks/RTCM3EPH01.dat").read_bytes()
    async with serving(CannedCaster(capture)) as port:
        source = Recorder(f"ntrip://127.0.0.1:{port}/RTCM3EPH01", backoff=BackoffLimits(first_s=60))
        async with running(source):
            await until(lambda: source.disconnects)
    assert source.bytes_received == 30018
