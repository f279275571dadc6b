"""Our own caster on loopback, alone or in a daemon, and raw connections to it."""

import asyncio
import base64
import hashlib
from contextlib import asynccontextmanager

import pytest
from blockbuster import blockbuster_ctx
from pyrtcm import RTCMMessage

from gnssd.caster import Access, Caster, Limits, Mountpoint, User
from gnssd.caster.access import PasswordHash
from gnssd.config import Config
from gnssd.core.geodesy import Geodetic
from gnssd.formats.nmea import Gga, format_gga
from gnssd.formats.ntrip import StreamEntry
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.service.daemon import Daemon

HOST = "127.0.0.1"
ICY = b"ICY 200 OK\r\n\r\n"


@pytest.fixture(autouse=True)
def nothing_blocks_or_fails_unseen(caplog):
    with blockbuster_ctx("gnssd"):
        yield
    records = caplog.get_records("call")
    assert [record.message for record in records if record.levelname == "ERROR" or record.exc_info] == []


def cheap_hash(password):
    digest = hashlib.scrypt(password.encode(), salt=b"saltsalt", n=2, r=1, p=1, dklen=32)
    return f"scrypt:2:1:1$saltsalt${digest.hex()}"


def user(name, password, **rights):
    return User(name, PasswordHash.parse(cheap_hash(password)), **rights)


def access(*users, public=()):
    return Access({each.name: each for each in users}, public)


def request(mountpoint, login=None, version=1, method="GET", more=""):
    if login is not None:
        more += f"Authorization: Basic {base64.b64encode(login.encode()).decode()}\r\n"
    if version == 2:
        more += "Ntrip-Version: Ntrip/2.0\r\n"
    return f"{method} /{mountpoint} HTTP/1.{version - 1}\r\nUser-Agent: NTRIP test\r\n{more}\r\n".encode()


def gga_at(lat_deg, lon_deg):
    return format_gga(Gga(Geodetic.from_degrees(lat_deg, lon_deg, 20), 0)).encode() + b"\r\n"


def messages(data, *numbers):
    """Those with these numbers, as pyrtcm reads them."""
    return [
        RTCMMessage(payload) for payload in Framer().feed(bytes(data)) if message_number(payload) in numbers
    ]


class Caller:
    """Raw connections to `port`."""

    def __init__(self):
        self.port, self.writers = 0, []

    async def connect(self, request, **options):
        reader, writer = await asyncio.open_connection(HOST, self.port, **options)
        self.writers.append(writer)
        writer.write(request)
        return reader

    async def ask(self, request, **options):
        return await (await self.connect(request, **options)).read()

    async def status(self, request, **options):
        return int((await (await self.connect(request, **options)).readline()).split()[1])

    def hang_up(self):
        for writer in self.writers:
            writer.transport.abort()


class Rig(Caster, Caller):
    """A caster with one mountpoint."""

    def __init__(self, limits, access=None):
        Caster.__init__(self, limits, access)
        Caller.__init__(self)
        self.mount = Mountpoint(StreamEntry("CUUT", "Bangkok"))
        self.add(self.mount)

    async def join(self, request, **options):
        count = len(self.mount.clients) + 1
        reader = await self.connect(request, **options)
        await self.mount.wait_for_clients(count)
        return reader


@asynccontextmanager
async def casting(access=None, tls=None, **limits):
    rig = Rig(Limits(**{"half_closed_s": 0} | limits), access)
    rig.port = await rig.start(HOST, 0, tls)
    try:
        async with asyncio.timeout(30):
            yield rig
    finally:
        rig.hang_up()
        await rig.close()


class Centre(Caller):
    """A daemon in this process, whose stations upload with the password "up"."""

    def __init__(self, daemon):
        super().__init__()
        self.daemon, self.port, self.tasks = daemon, daemon.casting.ports["ntrip"], []

    async def upload(self, name):
        assert await self.status(f"SOURCE up /{name}\r\n\r\n".encode()) == 200
        return self.writers[-1]

    async def record(self, mountpoint, gga=b""):
        """All that the mountpoint sends, as it comes, and the way to send positions."""
        reader, data = await self.connect(request(mountpoint) + gga), bytearray()
        writer = self.writers[-1]
        assert await reader.readexactly(len(ICY)) == ICY

        async def keep():
            while piece := await reader.read(1 << 16):
                data.extend(piece)

        self.tasks.append(asyncio.create_task(keep()))
        return data, writer


def centre_config(names, **caster):
    """`names` may be a dict, with more keys for each station."""
    more = names if isinstance(names, dict) else {}
    users = {"stations": {"password_hash": cheap_hash("up"), "upload": "*"}} | caster.pop("users", {})
    return {
        "output": {"folders": ["state"]},
        "http": {"listen": f"{HOST}:0"},
        "caster": {"listen": f"{HOST}:0", "public": "*", "users": users} | caster,
        "stations": {name: {"source": "upload", "country": "THA"} | more.get(name, {}) for name in names},
    }


@asynccontextmanager
async def centre(folder, names, **caster):
    config = centre_config(names, **caster) | {"corrections": {"reach_km": 1000}}
    config["output"]["directory"] = folder
    daemon = await asyncio.to_thread(Daemon, Config.model_validate(config))
    async with daemon.running():
        running = Centre(daemon)
        try:
            async with asyncio.timeout(90):
                yield running
        finally:
            for task in running.tasks:
                task.cancel()
            running.hang_up()
