"""The real `gnssd run` as a process on free loopback ports, and streams to feed it.

with Stream(capture) as stream, RunningDaemon(tmp_path, stations={"BKOK": {"source": stream.url}}) as daemon:
    daemon.wait_for("epochs_total", 20, station="BKOK")
    assert daemon.stop() == 0
"""

import gzip
import os
import queue
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import suppress

import hatanaka
import yaml
from prometheus_client.parser import text_string_to_metric_families

from gnssd.core.leap import LeapSeconds

HOST = "127.0.0.1"
GNSSD = [sys.executable, "-c", "from gnssd.cli import main; main()"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url):
    with _DIRECT.open(url, timeout=30) as response:
        return response.read().decode()


def unix_s(time, leaps=None):
    """What a true host clock shows at this GPS time."""
    return (leaps or LeapSeconds()).to_utc(time) - LeapSeconds().from_unix(0)


def eventually(condition, explain=str, timeout_s=60):
    """The condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting\n{explain()}"
        time.sleep(0.05)
    return value


def rinex_epochs(folder, pattern="*_01H_*"):
    """The time on each epoch line of these files, compressed or not, in the order of their names."""
    times = []
    for path in sorted(folder.glob(pattern)):
        content = path.read_bytes()
        text = (hatanaka.crx2rnx(gzip.decompress(content)) if path.suffix == ".gz" else content).decode()
        times += re.findall(r"^> (\d.{26})", text, re.MULTILINE)
    return times


class Scrape:
    def __init__(self, text):
        self.text = text
        self.samples = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def select(self, name, /, **labels):
        """`name` is without its prefix."""
        return [s for s in self.samples if s.name == f"gnssd_{name}" and labels.items() <= s.labels.items()]

    def total(self, name, /, **labels):
        return sum(sample.value for sample in self.select(name, **labels))

    def labels(self, name, label, /, **labels):
        return {sample.labels[label] for sample in self.select(name, **labels)}


class Stream:
    """A TCP server for one client at a time. It sends its parts in order, and hangs up at a None."""

    def __init__(self, *parts):
        self._server = socket.create_server((HOST, 0))
        self.port = self._server.getsockname()[1]
        self.url = f"tcp://{HOST}:{self.port}"
        self._parts = queue.SimpleQueue()
        self.send(*parts)
        threading.Thread(target=self._serve, daemon=True).start()

    def send(self, *parts):
        for part in parts:
            self._parts.put(part)

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._server.accept()[0] as client:
                    while (part := self._parts.get()) is not None:
                        client.sendall(part)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.send(None)


class RunningDaemon:
    """Keeps its configuration, its log and its output folder `out` in `folder`."""

    def __init__(self, folder, environment=None, **config):
        self.out = folder / "out"
        self.config_file, self._log_file = folder / "gnssd.yaml", folder / "gnssd.log"
        config["output"] = {"directory": str(self.out)} | config.get("output", {})
        self.config_file.write_text(yaml.safe_dump({"http": {"listen": f"{HOST}:0"}} | config))
        self._environment = os.environ | (environment or {})

    def __enter__(self):
        with self._log_file.open("w") as log:
            command = [*GNSSD, "run", "--config", self.config_file]
            self.process = subprocess.Popen(command, stderr=log, env=self._environment)
        try:
            self.port = int(self.until(lambda: re.search(r"metrics at http://.*:(\d+)/", self.log))[1])
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log_file.read_text()

    def get(self, path):
        return fetch(f"http://{HOST}:{self.port}{path}")

    def scrape(self):
        return Scrape(self.get("/metrics"))

    def until(self, condition):
        def while_running():
            assert self.process.poll() is None, self.log
            return condition()

        return eventually(while_running, lambda: self.log)

    def wait_for(self, name, least=1, /, **labels):
        """The first scrape in which these samples add up to so much."""
        return self.until(lambda: (scrape := self.scrape()).total(name, **labels) >= least and scrape)

    def stop(self, number=signal.SIGTERM):
        """The exit code."""
        self.process.send_signal(number)
        return self.process.wait(60)
