"""Kills the daemon at random moments, cuts its connections and fills its disk, and then checks its files.

    python benchmarks/faults.py [--kills 50]

Two real captures are played, one over TCP and one through a pseudo-terminal. The truth is a replay of
the raw files, which hold what was received. It needs RTKLIB and the real data in ../shared.
"""

import argparse
import os
import random
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
import tty
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path

import hatanaka

sys.path.insert(0, str(Path(__file__).parents[1]))

from gnssd.formats.raw import Damage, read_pieces
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from tests.support.daemon import GNSSD, HOST, RunningDaemon, Stream

CAPTURES = Path(__file__).resolve().parents[2] / "shared/data/streams/australia-cors-2018"
FILES = {"STR1": CAPTURES / "week-rollover-STR17.rtcm3", "STR2": CAPTURES / "week-rollover-STR24.rtcm3"}
STEP_S = 0.05


def by_epoch(path):
    """The capture, cut after each epoch's last message. Each part begins with the latest date and
    position, as a restarted daemon would otherwise hold epochs of 2018 until they come round."""
    parts, part, latest = [], b"", {}
    for payload in Framer().feed(path.read_bytes()):
        part += frame(payload)
        if (number := message_number(payload)) in (1006, 1013, 1033):
            latest[number] = frame(payload)
        if 1071 <= number <= 1127 and not payload[6] & 2:
            parts.append(b"".join(latest.values()) + part)
            part = b""
    return parts


class Port:
    """A pseudo-terminal under a lasting name, as udev gives a USB receiver."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.path.unlink()
        for end in self._ends:
            os.close(end)

    def send(self, data):
        deadline_s = time.monotonic() + 5
        while data and time.monotonic() < deadline_s:
            try:
                data = data[os.write(self._ends[0], data) :]
            except BlockingIOError:
                time.sleep(0.01)


def live_once(work, port, pairs, chance):
    """One life of the daemon, with one other fault in it. Returns that fault."""
    fault = chance.choice(["none", "cut", "unplug", "full disk"])
    with Stream() as stream:
        stations = {"STR1": {"source": stream.url}, "STR2": {"source": f"serial://{port.path}?baud=115200"}}
        with RunningDaemon(work, stations=stations, http={"listen": f"{HOST}:0"}) as daemon:
            daemon.wait_for("stream_connections_total", 2)
            for n, (tcp, serial) in enumerate(pairs):
                if n == len(pairs) // 3:
                    begin(fault, daemon, stream, port)
                stream.send(tcp)
                port.send(serial)
                if n == len(pairs) // 2 and fault == "full disk":
                    limit_files(daemon, resource.RLIM_INFINITY)
                time.sleep(STEP_S)
            time.sleep(chance.uniform(0, STEP_S))
            daemon.stop(signal.SIGKILL)
            assert "Traceback" not in daemon.log, daemon.log
    return fault


def begin(fault, daemon, stream, port):
    if fault == "cut":
        stream.send(None)
    elif fault == "unplug":
        port.unplug()
        port.plug()
    elif fault == "full disk":
        limit_files(daemon, 1)
    if fault in ("cut", "unplug"):
        daemon.wait_for("stream_connections_total", 3)


def limit_files(daemon, size):
    """The kernel then fails the daemon's writes, as on a full disk."""
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def observations(folder, work):
    """The epochs that RTKLIB finds in the hourly files, in order, each with its text."""
    epochs = []
    for path in sorted(folder.glob("*_01H_*")):
        plain = work / "plain.rnx"
        plain.write_bytes(hatanaka.decompress(path))
        run("convbin", "-r", "rinex", "-v", "3.04", "-o", work / "read.obs", plain)
        read = re.findall(r"^> (.{27})", (work / "read.obs").read_text(), re.M)
        records = re.findall(r"^> (\d.{26}).*\n((?:[A-Z]\d\d.*\n)*)", plain.read_text(), re.M)
        assert len(read) == len(records), f"RTKLIB reads {len(read)} of {len(records)} epochs of {path}"
        # Types come in the order of their arrival, and a restart sets the loss-of-lock flags.
        epochs += [(when, sorted(re.findall(r"-?\d+\.\d{3}", text))) for when, text in records]
    return epochs


def tracks(folder):
    lines = (line for path in sorted(folder.rglob("?Z*")) for line in path.read_text().splitlines())
    return [line for line in lines if re.match(r"[A-Z]\d\d FF", line)]


def run(*command):
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def report(work):
    raw = sorted((work / "out/raw").rglob("*.raw"))
    damaged = sum(isinstance(piece, Damage) for path in raw for piece in read_pieces([path.read_bytes()]))
    print(f"Damaged places in the raw files: {damaged}")
    run(*GNSSD, "replay", *raw, "--out", work / "received", "--only", "rinex,cggtts")
    run(*GNSSD, "replay", *(f"{n}={p}" for n, p in FILES.items()), "--out", work / "sent", "--only", "rinex")
    heading = "Station | In raw/ | In RINEX | Missing | Most in a row | Twice | Never sent | Other values"
    print(f"\n| {heading} |\n{'|---' * 8}|")
    for name in FILES:
        ours = observations(work / "out/rinex" / name, work)
        received, sent = (dict(observations(work / f"{n}/rinex" / name, work)) for n in ("received", "sent"))
        times = {when for when, _ in ours}
        other = sum(not set(values) <= set(sent.get(when, values)) for when, values in ours)
        lost = [len(list(run)) for kept, run in groupby(received, times.__contains__) if not kept]
        counts = len(received), len(ours), sum(lost), max(lost, default=0), len(ours) - len(times)
        print(f"| {name} | {' | '.join(map(str, (*counts, len(times - sent.keys()), other)))} |")
    ours, received = tracks(work / "out/cggtts"), tracks(work / "received/cggtts")
    print(f"\nCGGTTS tracks: {len(ours)}; {len(set(ours) & set(received))} as the raw files' {len(received)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which the outputs stay")
    options, chance = parser.parse_args(), random.Random(1)
    pairs = list(zip(*map(by_epoch, FILES.values()), strict=False))
    cuts = [0, *sorted(chance.sample(range(6, len(pairs) - 6, 6), options.kills - 1)), len(pairs)]
    with tempfile.TemporaryDirectory() as scratch:
        (work := options.keep or Path(scratch)).mkdir(exist_ok=True)
        port = Port(work / "receiver")
        faults = Counter(live_once(work, port, pairs[a:b], chance) for a, b in pairwise(cuts))
        print(f"{options.kills} kills; other faults: {dict(faults)}")
        report(work)


if __name__ == "__main__":
    main()
