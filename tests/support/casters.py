"""Peers on loopback for the tests of sources and of the caster."""

import asyncio
import os
import socket
import subprocess
import tty
from contextlib import asynccontextmanager, contextmanager, suppress

from gnssd.core.address import parse_address
from gnssd.core.backoff import BackoffLimits
from gnssd.ingest.source import Source, SourceSettings

PATIENCE_S = 15
PAYLOAD = b"\xd3\x00\x13" + bytes(range(256)) * 4
QUICK = BackoffLimits(first_s=0.02, longest_s=0.05, refused_first_s=0.02, refused_longest_s=0.05)


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110 - the state under test has no event to wait for
            await asyncio.sleep(0.005)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def chunked(data, size):
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(f"{len(piece):x}\r\n".encode() + piece + b"\r\n" for piece in pieces)


@asynccontextmanager
async def serving(script, tls=None, port=0):
    """Runs `await script(reader, writer)` for each connection and then hangs up. Gives the port."""
    tasks = []

    async def serve(reader, writer):
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await script(reader, writer)
        finally:
            writer.close()

    def accept(reader, writer):
        tasks.append(asyncio.create_task(serve(reader, writer)))

    server = await asyncio.start_server(accept, "127.0.0.1", port, ssl=tls)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            if not task.cancel():
                task.result()


class CannedCaster:
    """A script for `serving` that gives every request the same answer, and keeps what it hears."""

    def __init__(self, answer, hang_up=False):
        self.answer, self.hang_up = answer, hang_up
        self.requests, self.lines = [], []

    async def __call__(self, reader, writer):
        self.requests.append((await reader.readuntil(b"\r\n\r\n")).decode())
        writer.write(self.answer)
        while not self.hang_up and (line := await reader.readline()):
            self.lines.append(line.decode())


class Recorder(Source):
    """A source that keeps what it delivers."""

    def __init__(self, address, position=lambda: None, **settings):
        self.data, self.disconnects = bytearray(), 0
        address = parse_address(address) if isinstance(address, str) else address
        settings = SourceSettings(address, **{"backoff": QUICK} | settings)
        super().__init__("TEST", settings, on_data=self.keep, on_disconnect=self.count, position=position)

    async def keep(self, data):
        self.data += data

    def count(self):
        self.disconnects += 1


@asynccontextmanager
async def running(source):
    task = asyncio.create_task(source.run())
    try:
        yield source
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class PluggableReceiver:
    """A pseudo-terminal behind a symbolic link, like a USB receiver under /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.path.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.path.unlink()
        os.close(self.master)
        os.close(self.slave)

    def send(self, data):
        assert os.write(self.master, data) == len(data)


@contextmanager
def started(*command, cwd):
    """Runs an outside program for the length of the block."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=cwd, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()
