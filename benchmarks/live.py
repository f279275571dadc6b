"""What the benchmarks of the live daemon share: `gnssd run` as a process, its stations and its rovers."""

import base64
import compileall
import os
import re
import resource
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import zlib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

import gnssd
from gnssd.caster.access import PasswordHash

HOST, PASSWORD, ICY = "127.0.0.1", "benchmark", b"ICY 200 OK\r\n\r\n"


class Rover:
    def __init__(self, port, mountpoint, gga=b""):
        self.mountpoint, self.gga = mountpoint, gga
        self.socket = socket.create_connection((HOST, port))
        login = base64.b64encode(f"me:{PASSWORD}".encode())
        self.socket.sendall(
            b"GET /%b HTTP/1.0\r\nAuthorization: Basic %b\r\n\r\n" % (mountpoint.encode(), login)
        )
        assert self.socket.recv(len(ICY), socket.MSG_WAITALL) == ICY
        self.arrivals, self.checksum = [], 0

    def read(self):
        data = self.socket.recv(1 << 16) or sys.exit(f"a rover on {self.mountpoint} was dropped")
        self.arrivals.append((time.monotonic(), data if self.gga else len(data)))
        self.checksum = zlib.crc32(data, self.checksum)

    def relay_ends_s(self, chunks):
        """When each epoch was complete, and whether the bytes were those that were sent."""
        sent = [chunk[self.mountpoint] for chunk in chunks]
        times_s, sizes = zip(*self.arrivals, strict=True)
        ends = np.searchsorted(np.cumsum(sizes), np.cumsum([len(data) for data in sent]))
        return np.append(times_s, np.inf)[ends], self.checksum == zlib.crc32(b"".join(sent))


@dataclass
class Daemon:
    process: subprocess.Popen
    output: Path
    caster_port: int
    metrics_url: str
    ready_s: float

    def metrics(self):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.metrics_url) as page:
            return page.read().decode()

    def warm_up(self, stations, chunks, step=1):
        """Sends epochs as fast as they are taken, `step` at a time."""
        for count, chunk in enumerate(chunks, 1):
            for name, station in stations.items():
                station.sendall(chunk[name])
            while count % step == 0 and min(samples(self.metrics(), "gnssd_epochs_total")) < count - 1:
                time.sleep(0.05 + len(stations) / 200)
        time.sleep(2)

    def stop(self):
        self.process.terminate()
        self.process.wait()


def samples(metrics, name):
    return [float(value) for value in re.findall(rf"^{name}(?:{{.*}})? (\S+)$", metrics, re.MULTILINE)]


def cpu_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) >> 10


def allow_many_files():
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def upload(port, names):
    stations = {name: socket.create_connection((HOST, port)) for name in names}
    for name, station in stations.items():
        station.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        station.sendall(f"SOURCE {PASSWORD} /{name}\r\n\r\n".encode())
        assert station.recv(len(ICY), socket.MSG_WAITALL) == ICY
    return stations


@contextmanager
def daemon(names, clients, **sections):
    """With every default, and stations that upload to its caster."""
    compileall.compile_dir(Path(gnssd.__file__).parent, quiet=1)  # as an installed package is
    with tempfile.TemporaryDirectory() as folder:
        user = {"password_hash": PasswordHash.of(PASSWORD).format(), "read": "*", "upload": "*"}
        connections = clients + len(names) + 1000
        limits = {"connections": connections, "connections_per_address": connections}
        config = {
            "output": {"directory": "out"},
            "http": {"listen": f"{HOST}:0"},
            "caster": {"listen": f"{HOST}:0", "users": {"me": user}, "limits": limits},
            "stations": {name: {"source": "upload", "silence_s": 600} for name in names},
        }
        file, log = Path(folder, "gnssd.yaml"), Path(folder, "log")
        file.write_text(yaml.safe_dump(config | sections))
        command, began_s = (sys.executable, "-m", "gnssd", "run", "--config", file), time.monotonic()
        with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as process:
            try:
                while not (port := re.search(r"caster at .*:(\d+)/", text := log.read_text())):
                    assert process.poll() is None, text
                    time.sleep(0.02)
                url, ready_s = re.search(r"http://\S+", text)[0], time.monotonic() - began_s
                yield Daemon(process, Path(folder, "out"), int(port[1]), url, ready_s)
            except OSError:
                print(log.read_text()[-2000:], file=sys.stderr)
                raise
            finally:
                process.terminate()
