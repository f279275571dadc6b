"""A real nats-server on loopback, stations that any number of nodes may read, and nodes in this process."""

import asyncio
import json
import select
import socket
import subprocess
import time
from contextlib import AsyncExitStack, suppress

from gnssd.config import Config
from gnssd.config.cluster_settings import NodeChoice, as_node
from gnssd.service.daemon import Daemon
from tests.support.daemon import HOST, RunningDaemon, Scrape, eventually, fetch

NODES = {"centre": {"role": "network"}, "w1": {}, "w2": {}}


class NatsServer:
    """It keeps its port and its store over a restart."""

    def __init__(self, program, folder, more="", limits=""):
        self._limits = limits
        self._program, self._folder, self._more = program, folder, more
        self.store, self.port, self.process = folder / "store", -1, None
        folder.mkdir(parents=True, exist_ok=True)

    @property
    def url(self):
        return f"nats://{HOST}:{self.port}"

    def start(self):
        config, log = self._folder / "nats.conf", self._folder / "nats.log"
        jetstream = f'store_dir: "{self.store}"\n{self._limits}'
        config.write_text(f'listen: "{HOST}:{self.port}"\njetstream {{{jetstream}}}\n{self._more}')
        with log.open("w") as file:
            self.process = subprocess.Popen([self._program, "-c", config], stderr=file)
        eventually(lambda: "Server is ready" in log.read_text(), log.read_text)
        self.port = int(log.read_text().partition(f"client connections on {HOST}:")[2].split()[0])
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


class Transmitter:
    """A TCP port for each station. Like a receiver, it sends to whoever is connected, and keeps nothing."""

    def __init__(self, greetings):
        self.greetings = greetings  # by station, for a client that comes late
        self._servers = {name: socket.create_server((HOST, 0)) for name in greetings}
        self._clients = {name: [] for name in greetings}
        self.stations = {
            name: {"source": f"tcp://{HOST}:{server.getsockname()[1]}"}
            for name, server in self._servers.items()
        }

    def readers(self):
        """How many each station has."""
        for name, server in self._servers.items():
            clients = self._clients[name]
            while select.select([server], [], [], 0)[0]:
                clients.append(client := server.accept()[0])
                with suppress(OSError):
                    client.sendall(self.greetings[name])
            for gone in select.select(clients, [], [], 0)[0]:
                clients.remove(gone)
                gone.close()
        return {name: len(clients) for name, clients in self._clients.items()}

    def is_read_once(self):
        return set(self.readers().values()) == {1}

    def send(self, chunks):
        self.readers()
        for name, data in chunks.items():
            for client in self._clients.get(name, ()):
                with suppress(OSError):
                    client.sendall(data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name, server in self._servers.items():
            for each in server, *self._clients[name]:
                each.close()


async def until(condition, explain=str, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting\n{explain()}"
        await asyncio.sleep(0.02)
    return value


class Nodes:
    """Daemons in this process, by name, all from one configuration."""

    def __init__(self, folder, **config):
        config["output"] = {"directory": folder, "compress": False} | config.get("output", {})
        self.config = Config.model_validate({"http": {"listen": f"{HOST}:0"}} | config)
        self.running, self._stacks = {}, {}

    def __getitem__(self, name):
        return self.running[name]

    async def start(self, *names):
        """The name None is for a single process."""
        for name in names:
            daemon = await asyncio.to_thread(Daemon, as_node(self.config, NodeChoice(name)))
            self._stacks[name] = stack = AsyncExitStack()
            await stack.enter_async_context(daemon.running())
            self.running[name] = daemon

    async def stop(self, name):
        del self.running[name]
        await self._stacks.pop(name).aclose()

    def held(self):
        return {name: sorted(each.feeds) for name, each in self.running.items() if each.feeds}

    def have_reached(self, time):
        statuses = (s.status for daemon in self.running.values() for s in daemon.engine.stations.values())
        return all(status.epoch and status.epoch.time - time > -0.1 for status in statuses)

    def notices(self, kind):
        counts = (each.engine.journal.counts() for each in self.running.values())
        return sum(count for own in counts for (_, other), count in own.items() if other == kind)

    async def scrape(self, name):
        return Scrape(await self._get(name, "/metrics"))

    async def status(self, name, route=""):
        return json.loads(await self._get(name, f"/api/v1/status{route}"))

    async def _get(self, name, path):
        return await asyncio.to_thread(fetch, f"http://{HOST}:{self[name].http_port}{path}")

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        bugs = self.notices("internal_error") + self.notices("task_failed")
        for name in list(self.running):
            await self.stop(name)
        assert not bugs


class NodeProcess(RunningDaemon):
    def __init__(self, folder, name, **config):
        (folder / name).mkdir(exist_ok=True)
        super().__init__(folder / name, {"GNSSD_NODE": name}, **config)
