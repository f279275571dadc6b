"""Runs the daemon for a month of simulated data, and shows its memory, open files and CPU time by day.

    python benchmarks/endurance.py [--days 30] [--stations 2] [--interval 120]

The daemon has a process of its own, with every output, and takes GPS data over loopback TCP as fast as it
can. Its host clock follows the data, and SP3 files come into its products folder. Rovers come and go, pages
are fetched, and each input is cut once a day. For CGGTTS, one hour of each day has an interval of 30 s.
"""

import argparse
import asyncio
import gc
import multiprocessing
import os
import socket
import sys
import tempfile
import time
import urllib.error
from collections import Counter
from contextlib import ExitStack, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

from gnssd.config import Config
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.export.files import write_atomically
from gnssd.features import retention
from gnssd.formats.nmea import Gga, format_gga
from gnssd.service import daemon as daemon_module
from gnssd.service.daemon import Daemon
from gnssd.service.lifecycle import stop_event
from gnssd.simulate.constellation import Constellation
from gnssd.simulate.network import Network, Options
from gnssd.simulate.sites import THAILAND
from gnssd.simulate.streams import RtcmStreams
from gnssd.tools.simulation import epoch_times
from tests.support.daemon import HOST, Scrape, Stream, fetch, unix_s
from tests.support.ppp import true_orbits
from tests.support.product_text import sp3_of

START = GpsTime.parse("2024-03-01T00:00:00")
SYSTEMS = (System.GPS,)
AHEAD_EPOCHS = 2  # of the daemon, which leaves its clock within the minutes that date an epoch
FINE_HOUR = 4
KEPT_DAYS = 2
FLAT_MEMORY = 0.03  # of that on day 2
ROUTES = "status", "status/map", "status/station?name=BKOK", "klobuchar", "navigation", "ionex"


class Day(NamedTuple):
    resident_mb: float
    open_files: int
    threads: int
    cpu_s: float  # since the start
    files: int


def serve(config, clock_s, taken, ports):
    """The daemon's process. What the daemon does by the hour of the host is done by the hour of the data."""
    time.time = lambda: clock_s.value
    retention.HOUR_S, daemon_module.POLL_S, daemon_module.TRIM_S = 0, 1, 0.25
    daemon = Daemon(Config.model_validate(config))
    gc.freeze()  # as `gnssd run` does
    engine, workers = daemon.engine, daemon.engine.workers

    def pace(_):
        while workers.network.backlog + workers.writer.backlog + workers.compressor.backlog > 100:
            time.sleep(0.005)
        taken.release()

    def keep_house(epoch):
        if epoch.time.seconds % HOUR_S == 0:
            engine.flush()
            workers.writer.submit("retention", lambda: backdate(config["output"]["directory"]))
            workers.writer.submit("retention", engine.feature(retention.Retention).review)

    async def run():
        stop = stop_event()
        async with daemon.running():
            ports.send((daemon.http_port, daemon.casting.ports["ntrip"]))
            await stop.wait()

    daemon.feeds["BKOK"].epoch_listeners.append(keep_house)
    for feed in daemon.feeds.values():
        feed.epoch_listeners.append(pace)
    asyncio.run(run())


def backdate(folder):
    """The kernel stamps files by the true clock, and retention would find none of them old."""
    now_s = time.time()
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                if os.stat(path := f"{parent}/{name}").st_mtime > now_s:  # noqa: PTH116
                    os.utime(path, (now_s, now_s))


def configuration(folder, streams):
    pair = list(streams)[:2]
    aged = dict.fromkeys(("raw", "rinex", "tec", "ionex", "cggtts"), KEPT_DAYS)
    return {
        "output": {"directory": folder, "retention": {"days": aged}},
        "http": {"listen": f"{HOST}:0"},
        "caster": {"listen": f"{HOST}:0"},
        "stations": {name: {"source": stream.url, "silence_s": 600} for name, stream in streams.items()},
        "products": {"directory": folder / "products"},
        "links": [pair],
        "baselines": [pair],
        "ionosphere": {"shells": 1, "grid_step_deg": 5},
        "corrections": {"vtec": {"degree": 3}},
    }


class Visitors:
    """Every three hours, a scrape, a reader of the API, and a rover that stays for one."""

    def __init__(self, http_port, caster_port, site):
        self._url, self._caster_port, self._site = f"http://{HOST}:{http_port}", caster_port, site
        self._rover, self._visits = None, 0
        self.received = Counter()

    def scrape(self):
        return Scrape(fetch(f"{self._url}/metrics"))

    def act(self, day_s):
        if day_s % (3 * HOUR_S) == 0:
            self.scrape()
            for route in ROUTES:
                try:
                    fetch(f"{self._url}/api/v1/{route}")
                except urllib.error.HTTPError as refusal:
                    refusal.close()
                    if refusal.code != HTTPStatus.SERVICE_UNAVAILABLE:  # withheld
                        raise
            self._connect()
        elif self._rover and day_s % HOUR_S == 0:
            with self._rover, suppress(BlockingIOError):
                self.received[self._mount] += len(self._rover.recv(1 << 22, socket.MSG_DONTWAIT))
            self._rover = None

    def _connect(self):
        self._visits += 1
        self._mount = ("BKOK", "NEAR", "VRS")[self._visits % 3]
        # Each comes from another place, as a cache by position must not grow.
        place = self._site.place._replace(lat_rad=self._site.place.lat_rad + 1e-5 * self._visits)
        self._rover = socket.create_connection((HOST, self._caster_port))
        request = f"GET /{self._mount} HTTP/1.0\r\nUser-Agent: NTRIP rover{self._visits}\r\n\r\n"
        self._rover.sendall(f"{request}{format_gga(Gga(place, 0, 1, 10, 1.0))}\r\n".encode())


def publish_orbits(folder, constellation, start):
    """Six hours of them, for PPP. The oldest file goes."""
    folder.mkdir(exist_ok=True)
    text = "\n".join(sp3_of(true_orbits(constellation, start, 900, 24)))
    write_atomically(folder / f"{start.calendar():%Y%j%H}.sp3", text)
    for path in sorted(folder.iterdir())[:-8]:
        path.unlink()


def measure(pid, folder):
    process = Path(f"/proc/{pid}")
    fields = (process / "stat").read_text().rpartition(")")[2].split()
    return Day(
        resident_mb=int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6,
        open_files=len(list((process / "fd").iterdir())),
        threads=int(fields[17]),
        cpu_s=sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK"),  # with the compressor's children
        files=sum(len(names) for _, _, names in os.walk(folder)),
    )


def wait_until_idle(pid):
    """So that no file is counted which is open only for the moment."""
    before = None
    while before != (before := Path(f"/proc/{pid}/stat").read_text().split()[13:15]):
        time.sleep(0.3)


def play(options, folder, stack):
    """Gives each day's figures, taken ten minutes before its end, and at last prints what was done."""
    sites, spawn = THAILAND[: options.stations], multiprocessing.get_context("spawn")
    network = Network(sites, START, options=Options(systems=SYSTEMS))
    publish = partial(publish_orbits, folder / "products", Constellation(SYSTEMS, START, network.seed))
    publish(START)
    publish(START + 6 * HOUR_S)
    encoder, streams = RtcmStreams(sites), {site.name: stack.enter_context(Stream()) for site in sites}
    clock_s = spawn.RawValue("d", unix_s(START))
    taken, (ports, their_end) = spawn.Semaphore(AHEAD_EPOCHS * len(sites)), spawn.Pipe()
    daemon = spawn.Process(target=serve, args=(configuration(folder, streams), clock_s, taken, their_end))
    daemon.start()
    stack.callback(daemon.join)
    stack.callback(daemon.terminate)
    their_end.close()
    visitors = Visitors(*ports.recv(), sites[0])
    for now in epoch_times(START, 30, options.days * DAY_S):
        if now.day_s % options.interval and now.day_s // HOUR_S != FINE_HOUR:
            continue
        for name, data in encoder.encode(network.step(now)).items():
            assert taken.acquire(timeout=120), f"the daemon has stopped taking data at {now}"
            clock_s.value = unix_s(now)
            streams[name].send(data, *([None] if now.day_s == 12 * HOUR_S else []))
        visitors.act(now.day_s)
        if now.day_s % (6 * HOUR_S) == 0:
            publish(now + 12 * HOUR_S)
        if now.day_s == DAY_S - 600:
            wait_until_idle(daemon.pid)
            yield measure(daemon.pid, folder)
    summarise(visitors)


def summarise(visitors):
    scrape = visitors.scrape()
    print(f"\nBytes to rovers: {dict(visitors.received)}")
    for name in "epochs", "ppp_solutions", "vtec_messages", "removed_files", "stream_connections":
        print(f"gnssd_{name}_total: {scrape.total(f'{name}_total'):.0f}")
    kinds = sorted(scrape.labels("notices_total", "kind"))
    print("Notices:", {kind: int(scrape.total("notices_total", kind=kind)) for kind in kinds})


def judge(days):
    """True if memory and open files are flat after the second day."""
    second, later = days[1], days[2:]
    growth_mb = max(day.resident_mb for day in later) - second.resident_mb
    more_files = max(day.open_files for day in later) - second.open_files
    flat = growth_mb <= FLAT_MEMORY * second.resident_mb and more_files <= 0
    print(f"\nAfter day 2, at most {growth_mb:+.1f} MB ({growth_mb / second.resident_mb:+.1%}) ", end="")
    print(f"and {more_files:+d} open files: {'flat' if flat else 'NOT flat'}")
    if tenth := len(days) // 10:
        ratio = days[10 * tenth - 1].cpu_s / days[tenth - 1].cpu_s
        print(f"{10 * tenth} days take {ratio:.1f} times the CPU time of {tenth}")
    return flat


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--stations", type=int, default=2, choices=range(2, len(THAILAND) + 1), metavar="N")
    parser.add_argument("--interval", type=int, default=120, choices=(30, 60, 120))
    options, days = parser.parse_args(), []
    print(f"| Day | Resident MB | Open files | Threads | CPU s | Files on disk |\n{'|---' * 6}|")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        for day in play(options, Path(folder), stack):
            cpu_s = day.cpu_s - (days[-1].cpu_s if days else 0)
            days.append(day)
            cells = len(days), *day._replace(cpu_s=cpu_s)
            print(f"| {' | '.join(f'{round(cell, 1):g}' for cell in cells)} |", flush=True)
    sys.exit(len(days) > 2 and not judge(days))


if __name__ == "__main__":
    main()
