"""Two workers and a network node against a single process, and what their failures cost.

    python benchmarks/cluster.py [--hours 4]

All are real processes with the default timings, on a real nats-server. The ten stations of
../shared/data/networks/samerica-2020-303 are encoded as MSM7 and sent over TCP in a random order, as fast
as the daemons take them. Only one of them sends ephemerides. A station keeps nothing for a reader that
is not connected.
"""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import TecMap
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.ephemerides import encode_ephemeris
from gnssd.formats.rtcm.station import encode_date, encode_position
from gnssd.ingest.files import read_records
from tests.support.cluster import NODES, NatsServer, NodeProcess, Transmitter
from tests.support.daemon import RunningDaemon, eventually, rinex_epochs

DATA = Path(__file__).resolve().parents[2] / "shared/data/networks/samerica-2020-303"
START = GpsTime.parse("2020-10-29T00:00:00")
INTERVAL_S, AHEAD_STEPS = 30, 10
SPARE_STEPS = 90  # for the workers' failures, at one a second
OUTPUT = {"folders": ["rinex", "ionex", "klobuchar", "state"], "compress": False}
LEAPS = LeapSeconds()


def records(path):
    return read_records(path, LEAPS, GlonassChannels())


def streams(count):
    """By step and station."""
    steps, end = defaultdict(dict), START + count * INTERVAL_S
    for path in sorted(DATA.glob("*.crx.gz")):
        encoder, info = MsmEncoder(1, 7, LEAPS), StationInfo()
        for record in takewhile(lambda r: not isinstance(r, Epoch) or r.time < end, records(path)):
            if isinstance(record, StationInfo):
                info = info.updated(record)
            elif isinstance(record, Epoch):
                lead = encode_date(1, record.time, LEAPS) + encode_position(1, info)
                steps[round((record.time - START) / INTERVAL_S)][path.name[:4]] = lead + encoder.encode(
                    record
                )
    ephemerides = defaultdict(bytes)
    for record in records(DATA / "brdc3030.20n.gz"):
        if isinstance(record, Ephemeris):
            ephemerides[max(round((record.toe - START - 2 * HOUR_S) / INTERVAL_S), -1)] += encode_ephemeris(
                record, LEAPS
            )
    ephemerides[-1] = encode_date(1, START, LEAPS) + ephemerides[-1]
    for index in range(-1, count):
        steps[index]["BELE"] = steps[index].get("BELE", b"") + ephemerides[index]
    return steps


class Run:
    def __init__(self, stack, folder, steps, *, clustered):
        self.stack, self.folder, self.steps, self.index = stack, folder, steps, -1
        self.air = stack.enter_context(Transmitter(dict.fromkeys(steps[1], b"")))
        self.config = {"stations": self.air.stations, "output": OUTPUT}
        folder.mkdir()
        if clustered:
            self.broker = stack.enter_context(NatsServer(shutil.which("nats-server"), folder / "nats"))
            self.config["cluster"] = {"servers": self.broker.url, "nodes": NODES}
            self.nodes = {name: self.start(name) for name in NODES}
        else:
            self.nodes = {"centre": stack.enter_context(RunningDaemon(folder, **self.config))}
        self.readers = [node for name, node in self.nodes.items() if name != "centre" or not clustered]
        eventually(self.air.is_read_once)
        self.play(0, 3)

    def start(self, name):
        return self.stack.enter_context(NodeProcess(self.folder, name, **self.config))

    def play(self, end, pause_s=0):
        while self.index < end:
            chunks = list(self.steps[self.index].items())
            self.air.send(dict(random.sample(chunks, len(chunks))))
            self.index += 1
            time.sleep(pause_s)
            if not self.index % AHEAD_STEPS:
                self.catch_up()

    def catch_up(self):
        """A sender that ran ahead would leave some stations far behind the others."""
        sent = (START + (self.index - 1) * INTERVAL_S).seconds
        for node in self.readers:
            node.until(lambda n=node: all(s.value > sent - 1 for s in n.scrape().select("epoch_gps_seconds")))

    def wait_for_map(self):
        """The seconds until the last step's map is on every node."""
        began_s, mark = time.monotonic(), (START + (self.index - 1) * INTERVAL_S).floor(300)
        for node in self.nodes.values():
            node.wait_for("map_gps_seconds", mark.seconds)
        return time.monotonic() - began_s

    def seconds_to_move(self, number):
        """From this signal to one worker until the other has data of every station."""
        began_s = sent_s = time.monotonic()
        self.readers = []
        assert self.nodes["w1"].scrape().total("stream_up") < len(self.air.stations), "w2 has no station"
        self.nodes["w2"].process.send_signal(number)
        while self.nodes["w1"].scrape().total("stream_up") < len(self.air.stations):
            if time.monotonic() > sent_s:
                self.play(self.index + 1)
                sent_s += 1
            time.sleep(0.1)
        return time.monotonic() - began_s

    def maps(self):
        self.nodes["centre"].stop()
        paths = sorted(self.folder.glob("**/ionex/*"))
        return {each.time: each for path in paths for each in records(path) if isinstance(each, TecMap)}

    def archived(self, end):
        """How many of the epochs before this step the RINEX files hold."""
        last = f"{(START + end * INTERVAL_S).calendar():%Y %m %d %H %M} {end * INTERVAL_S % 60:2}"
        pattern = "**/rinex/{}/*_01H_*"
        epochs = (set(rinex_epochs(self.folder, pattern.format(name))) for name in self.air.stations)
        return sum(each.replace(" 00.", "  0.") < last for own in epochs for each in own)


def compare(label, maps, single, first, end):
    times = [each for each in single if first <= (each - START) / INTERVAL_S < end]
    found = [each for each in times if each in maps]
    apart = np.abs(
        np.concatenate([(maps[t].on(single[t].grid).tecu - single[t].tecu).ravel() for t in found])
    )
    rms = np.sqrt(np.nanmean(apart**2))
    print(
        f"{label}: {len(found)} of {len(times)} maps, {np.nanmax(apart):.1f} TECU off at most, {rms:.2f} RMS"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=4, choices=range(4, 23), metavar="HOURS")
    if not shutil.which("nats-server"):
        parser.error("nats-server is not on the PATH (Debian has it in /usr/sbin)")
    hour = round(HOUR_S / INTERVAL_S)
    end = parser.parse_args().hours * hour + 1
    steps = streams(end + SPARE_STEPS)
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for clustered in False, True:
            with ExitStack() as stack:
                run = Run(stack, Path(folder, str(clustered)), steps, clustered=clustered)
                run.play(end)
                run.catch_up()
                run.wait_for_map()
                results.append(run.maps())
                for node in run.nodes.values():
                    node.stop()
                epochs = run.archived(end)
            print(f"{'Cluster' if clustered else 'Single process'}: {epochs} epochs archived")
        single = results[0]
        compare("Cluster", results[1], single, 0, end)

        with ExitStack() as stack:
            run = Run(stack, Path(folder, "faults"), steps, clustered=True)
            run.play(hour // 2)
            run.broker.kill()
            run.play(hour + hour // 2 + 1, 0.375)
            run.broker.start()
            print(f"Broker away for an hour of data: the map is back in {run.wait_for_map():.1f} s")
            run.play(killed := 2 * hour + 11)
            run.nodes["centre"].stop(signal.SIGKILL)
            run.play(killed + hour // 2)
            began_s, run.nodes["centre"] = time.monotonic(), run.start("centre")
            run.wait_for_map()
            print(f"Network node away for half an hour: back in {time.monotonic() - began_s:.1f} s")
            run.play(end)
            run.wait_for_map()
            maps = run.maps()
            compare("  up to the network node's restart", maps, single, 0, killed)
            compare("  in the hour after it", maps, single, killed, killed + hour)
            compare("  after that", maps, single, killed + hour, end)
            print(f"Worker stopped: moved in {run.seconds_to_move(signal.SIGTERM):.1f} s")
            run.nodes["w2"].process.wait()
            run.nodes["w2"] = run.start("w2")
            run.nodes["w2"].wait_for("cluster_own_stations", len(run.air.stations) // 2)
            eventually(run.air.is_read_once)
            print(f"Worker killed: moved in {run.seconds_to_move(signal.SIGKILL):.1f} s")
            run.nodes["w1"].stop()
            print(f"Epochs lost over the restarts of broker and network node: {epochs - run.archived(end)}")


if __name__ == "__main__":
    main()
