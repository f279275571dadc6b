"""Many rovers on `gnssd run`, beside a bare asyncio relay under the same load. The stations are simulated.

All stations upload each epoch at the same instant, which is the worst case. A delay runs from that instant
until a rover has the epoch's last byte. The rovers are in this process, on the same machine.
"""

import argparse
import asyncio
import base64
import multiprocessing
import os
import re
import resource
import select
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import zlib
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml

from gnssd.core.geodesy import Geodetic
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.export.caster.passwords import PasswordHash
from gnssd.formats.nmea import Gga, format_gga
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.formats.rtcm.msm import read_part
from gnssd.formats.rtcm.msm_tables import MSM_NUMBERS
from gnssd.simulate.network import Network
from gnssd.simulate.sites import thai_sites
from gnssd.simulate.streams import RtcmStreams

HOST, PASSWORD, ICY = "127.0.0.1", "benchmark", b"ICY 200 OK\r\n\r\n"
START = GpsTime.from_calendar(2024, 3, 20, 6)
WARM_UP_S, SETTLING_S = 1800, 15  # at 30 s for a map, and then at 1 Hz with the rovers
GGA_PERIOD_S, DEADLINE_S = 5, 0.25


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

    def virtual_ends_s(self, count):
        """An epoch that never came is infinitely late."""
        framer, ends_s, index = Framer(), np.full(count, np.inf), 0
        for time_s, data in self.arrivals:
            for payload in framer.feed(data):
                if message_number(payload) in MSM_NUMBERS:
                    part = read_part(payload)
                    if part.number == 1074:
                        index = round(part.tag.ms / 1000 - START.seconds % WEEK_S)
                    if not part.more_follow:
                        ends_s[index] = time_s
        return ends_s, not framer.counts.junk_bytes


def places(sites, count):
    """Each over 3 km from the others, so that none shares a virtual base."""
    for number in range(count):
        site, (row, column) = sites[number % len(sites)], divmod(number // len(sites), 6)
        place = Geodetic.from_degrees(site.lat_deg + 0.03 * (row + 1), site.lon_deg + 0.03 * column, 50)
        yield format_gga(Gga(place, 0)).encode() + b"\r\n"


def upload(port, names):
    stations = {name: socket.create_connection((HOST, port)) for name in names}
    for name, station in stations.items():
        station.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        station.sendall(f"SOURCE {PASSWORD} /{name}\r\n\r\n".encode())
        assert station.recv(len(ICY), socket.MSG_WAITALL) == ICY
    return stations


def play(stations, rovers, chunks):
    """Sends an epoch a second, and returns when each was sent."""
    by_number, sent_s = {rover.socket.fileno(): rover for rover in rovers}, []
    with select.epoll() as poll:
        for number in by_number:
            poll.register(number, select.EPOLLIN)
        began_s = time.monotonic()
        for second, chunk in enumerate([*chunks, {}]):
            sent_s.append(time.monotonic())
            for name, data in chunk.items():
                stations[name].sendall(data)
            for rover in rovers[second % GGA_PERIOD_S :: GGA_PERIOD_S]:
                if rover.gga and second >= GGA_PERIOD_S:  # by when all stations are live again
                    rover.socket.sendall(rover.gga)
            while (left_s := began_s + second + 1 - time.monotonic()) > 0:
                for number, _ in poll.poll(left_s):
                    by_number[number].read()
    return np.array(sent_s[:-1])


def cpu_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def measure(label, pid, port, stations, chunks, relays, ggas):
    """Prints the figures, and returns the relay's 99th percentile and whether the target was met."""
    names = list(stations)
    rovers = [Rover(port, names[number % len(names)]) for number in range(relays)]
    rovers += [Rover(port, "VRS", gga) for gga in ggas]
    before_s = cpu_s(pid)
    sent_s = play(stations, rovers, chunks)
    peak_kib = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
    print(f"{label}: {(cpu_s(pid) - before_s) / len(chunks):.0%} of a core, {peak_kib >> 10} MiB")
    kinds = {
        "relay clients": [rover.relay_ends_s(chunks) for rover in rovers[:relays]],
        "virtual bases": [rover.virtual_ends_s(len(chunks)) for rover in rovers[relays:]],
    }
    slowest_ms, met = [], True
    for kind, results in kinds.items():
        if results:
            ends_s, whole = zip(*results, strict=True)
            delays_s = (np.array(ends_s) - sent_s)[:, SETTLING_S:]
            median_ms, high_ms = 1000 * np.percentile(delays_s, [50, 99], method="higher")
            in_time = np.mean(delays_s <= DEADLINE_S)
            print(
                f"  {len(results)} {kind}: median {median_ms:.0f} ms, 99th percentile {high_ms:.0f} ms, "
                f"{in_time:.2%} within {1000 * DEADLINE_S:.0f} ms; "
                f"{np.isinf(delays_s).sum()} epochs missing, {whole.count(False)} streams damaged"
            )
            slowest_ms.append(high_ms)
            met &= in_time >= 0.99 and all(whole) and np.isfinite(delays_s).all()
    for connection in *stations.values(), *(rover.socket for rover in rovers):
        connection.close()
    return slowest_ms[0], met


@contextmanager
def daemon(names, clients):
    """Gives its process, its caster's port, and the address of its metrics."""
    with tempfile.TemporaryDirectory() as folder:
        user = {"password_hash": PasswordHash.of(PASSWORD).format(), "read": "*", "upload": "*"}
        limits = {"connections": clients + 1000, "connections_per_address": clients + 1000}
        config = {
            "http": {"listen": f"{HOST}:0"},
            "caster": {"listen": f"{HOST}:0", "users": {"me": user}, "limits": limits},
            "stations": {name: {"source": "upload"} for name in names},
        }
        file, log = Path(folder, "gnssd.yaml"), Path(folder, "log")
        file.write_text(yaml.safe_dump(config))
        command = sys.executable, "-m", "gnssd", "run", "--config", file
        with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as process:
            try:
                while not (port := re.search(r"caster at .*:(\d+)/", text := log.read_text())):
                    assert process.poll() is None, text
                    time.sleep(0.1)
                yield process, int(port[1]), re.search(r"http://\S+", text)[0]
            finally:
                process.terminate()


def warm_up(stations, chunks, metrics_url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for count, chunk in enumerate(chunks):
        for name, data in chunk.items():
            stations[name].sendall(data)
        while True:
            with direct.open(metrics_url) as page:
                epochs = re.findall(r"^gnssd_epochs_total\S* (\S+)", page.read().decode(), re.MULTILINE)
            if min(map(float, epochs)) >= count:
                break
            time.sleep(0.05)
    time.sleep(2)


def bare_relay(listener):
    """The least that Python can do: no logins, no limits, no estimators."""
    takers = defaultdict(list)

    async def serve(reader, writer):
        name = re.search(rb" /(\w+)", await reader.readuntil(b"\r\n\r\n"))[1]
        writer.write(ICY)
        takers[name].append(writer.transport)
        while data := await reader.read(1 << 16):
            for transport in takers[name][1:]:  # the first is the station
                transport.write(data)

    async def run():
        await (await asyncio.start_server(serve, sock=listener)).serve_forever()

    asyncio.run(run())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"relays": 2000, "virtual-bases": 200, "stations": 12, "seconds": 120}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    sites = thai_sites(options.stations)
    names, ggas = [site.name for site in sites], list(places(sites, options.virtual_bases))
    network, streams = Network(sites, START - WARM_UP_S), RtcmStreams(sites)
    earlier = [streams.encode(network.step(START + s)) for s in range(-WARM_UP_S, 0, 30)]
    chunks = [streams.encode(network.step(START + s)) for s in range(SETTLING_S + options.seconds)]

    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    with socket.create_server((HOST, 0)) as listener:
        peer, port = (
            multiprocessing.Process(target=bare_relay, args=[listener], daemon=True),
            listener.getsockname()[1],
        )
        peer.start()
        bare_ms, _ = measure("bare relay", peer.pid, port, upload(port, names), chunks, options.relays, [])
        peer.terminate()
    with daemon(names, options.relays + len(ggas)) as (process, port, metrics_url):
        stations = upload(port, names)
        warm_up(stations, earlier, metrics_url)
        ours_ms, met = measure("gnssd", process.pid, port, stations, chunks, options.relays, ggas)
    print(
        f"gnssd's relay takes {ours_ms / bare_ms:.1f} times as long as the bare one, at the 99th percentile"
    )
    print(f"load {os.getloadavg()[0]:.1f}; the target is {'met' if met else 'missed'}")
    return not met


if __name__ == "__main__":
    sys.exit(main())
