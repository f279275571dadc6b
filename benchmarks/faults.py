"""Kills the daemon at random moments, cuts its connections and fills its disk, and then checks its files.

    python benchmarks/faults.py [--captures 1hz|day] [--kills 50] [--seed 1]

Two real captures are played, one over TCP and one through a pseudo-terminal. The truth is a replay of
the raw files, which hold what was received, and one of the captures themselves. It needs RTKLIB and the real
data in ../shared. As root it fills a tmpfs; otherwise a limit on the size of files stands in for that.
"""

import argparse
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import tty
from collections import Counter
from contextlib import ExitStack
from itertools import pairwise, product
from pathlib import Path

import hatanaka

sys.path.insert(0, str(Path(__file__).parents[1]))

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.cggtts import TRACK_S, track_start
from gnssd.formats.raw import Damage, read_pieces
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from gnssd.formats.rtcm.station import encode_date
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.service.daemon import FLUSH_S
from tests.support.daemon import GNSSD, RunningDaemon, Stream
from tests.support.disk import files_limited_to, filled, small_disk

STREAMS = Path(__file__).resolve().parents[2] / "shared/data/streams"
# A time near the start, and two simultaneous captures.
CAPTURES = {
    "1hz": ("2018-07-14T23:50", "australia-cors-2018/week-rollover-STR{}.rtcm3", "17", "24"),
    "day": ("2026-06-26T16:00", "bds-24h-2stations/{}_all.rtcm3", "base", "rover"),
}
NAMES = "TCP1", "PTY1"
LONGEST_WAIT_S = 150  # for the last track to end
STEP_S = 0.05
KILL_WITHIN_S = 0.02  # of the last bytes, so that most kills find the daemon at work on them


def by_epoch(path, start):
    """The capture by time, cut after each epoch's last message. Each part begins with the date and the latest
    position, as a restarted daemon would otherwise hold old epochs until these come round."""
    decoder, parts, part, latest = StreamDecoder(LeapSeconds(), GlonassChannels(), start=start), {}, b"", {}
    for payload in Framer().feed(path.read_bytes()):
        part += frame(payload)
        if (number := message_number(payload)) in (1005, 1006, 1033):
            latest[number] = frame(payload)
        if 1071 <= number <= 1127 and not payload[6] & 2:
            decoder.feed(part)
            part = encode_date(0, decoder.time, LeapSeconds()) + b"".join(latest.values()) + part
            parts[decoder.time], part = parts.get(decoder.time, b"") + part, b""
    return parts


def track_left_s(time):
    """Until the end of the track that is open then."""
    start = track_start(utc := LeapSeconds().to_utc(time))
    return start + TRACK_S - utc if start else 0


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


def live_once(work, port, pairs, chance, last_s):
    """One life of the daemon, with one other fault in it. Returns that fault.

    The last life has `last_s`: it ends with a clean stop after so long a silence.
    """
    fault = "none" if last_s else chance.choice(["none", "cut", "unplug", "full disk"])
    with Stream() as stream, ExitStack() as spell:
        stations = {"TCP1": {"source": stream.url}, "PTY1": {"source": f"serial://{port.path}?baud=115200"}}
        with RunningDaemon(work, stations=stations) as daemon:
            daemon.wait_for("stream_connections_total", 2)
            # Some lives pass a flush, and are killed at once after it or some epochs later.
            flush_at = chance.randrange(len(pairs)) if chance.random() < 0.2 else None
            for n, (tcp, serial) in enumerate(pairs):
                if n == len(pairs) // 3:
                    begin(fault, daemon, stream, port, spell)
                stream.send(tcp)
                port.send(serial)
                if n == 2 * len(pairs) // 3 and fault == "full disk":
                    end_spell(daemon, spell)
                time.sleep(FLUSH_S + 1 if n == flush_at else STEP_S * (n < len(pairs) - 1))
            if last_s:
                time.sleep(last_s)
                assert daemon.stop() == 0
            else:
                time.sleep(chance.uniform(0, KILL_WITHIN_S))
                daemon.stop(signal.SIGKILL)
            assert "Traceback" not in daemon.log, daemon.log
    return fault


def begin(fault, daemon, stream, port, spell):
    if fault == "cut":
        stream.send(None)
    elif fault == "unplug":
        port.unplug()
        port.plug()
    elif fault == "full disk":
        is_small = daemon.out.is_mount()
        spell.enter_context(filled(daemon.out) if is_small else files_limited_to(1, daemon.process.pid))
    if fault in ("cut", "unplug"):
        daemon.wait_for("stream_connections_total", 3)


def end_spell(daemon, spell):
    spell.close()
    daemon.until(lambda: not daemon.scrape().total("writers_paused"))


def observations(folder, work, kind):
    """The epochs that RTKLIB finds in the hourly or the daily files, in order, each with its values."""
    epochs = []
    for path in sorted(folder.glob(f"*_{kind}_*")):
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
    """Each line with its file. Single-frequency tracks rest on the refit, and are left out."""
    lines = ((path, line) for path in sorted(folder.rglob("?Z*")) for line in path.read_text().splitlines())
    return [(path.relative_to(folder), line) for path, line in lines if re.match(r"[A-Z]\d\d FF", line)]


def run(*command):
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def compare_rinex(work):
    """The number of faults."""
    faults, heading = (
        0,
        "Files | In raw/ | In RINEX | Missing | Twice | Not received | Unlike raw/ | Never sent",
    )
    print(f"\n| {heading} |\n{'|---' * 8}|")
    for name, kind in product(NAMES, ("01H", "01D")):
        ours = observations(work / "out/rinex" / name, work, kind)
        received = dict(observations(work / "received/rinex" / name, work, kind))
        sent, times = dict(observations(work / "sent/rinex" / name, work, "01H")), dict(ours).keys()
        unlike = [when for when, values in ours if values != received.get(when, values)]
        counts = (
            len(received.keys() - times),
            len(ours) - len(times),
            len(times - received.keys()),
            len(unlike),
            sum(not set(values) <= set(sent.get(when, ())) for when, values in ours),
        )
        print(f"| {name} {kind} | {' | '.join(map(str, (len(received), len(ours), *counts)))} |", *unlike[:3])
        faults += sum(counts) + (not ours)
    return faults


def compare_tracks(work):
    """The number of faults."""
    ours, received, sent = (tracks(work / n / "cggtts") for n in ("out", "received", "sent"))
    same, undisturbed = len(set(ours) & set(received)), len(set(ours) & set(sent))
    print(f"\nCGGTTS tracks: {len(ours)}. The raw files give {len(received)}, and {same} are identical.")
    print(f"Identical with those of the undisturbed captures: {undisturbed}")
    return len(ours) + len(received) - 2 * same + (not ours)


def report(work, files, start):
    """The number of faults."""
    raw = sorted((work / "out/raw").rglob("*.raw"))
    damaged = sum(isinstance(piece, Damage) for path in raw for piece in read_pieces([path.read_bytes()]))
    print(f"Damaged places in the raw files: {damaged}")
    sent = [*(f"{name}={path}" for name, path in zip(NAMES, files, strict=True)), "--start", start]
    for out, inputs in ("received", raw), ("sent", sent):
        run(*GNSSD, "replay", *inputs, "--out", work / out, "--only", "rinex,cggtts")
    return damaged + compare_rinex(work) + compare_tracks(work)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--captures", choices=CAPTURES, default="1hz")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which the outputs stay")
    options = parser.parse_args()
    start, pattern, *ends = CAPTURES[options.captures]
    chance, files = random.Random(options.seed), [STREAMS / pattern.format(end) for end in ends]
    tcp, serial = (by_epoch(path, GpsTime.parse(start)) for path in files)
    times = sorted(tcp.keys() & serial.keys())
    while track_left_s(times[-1]) > LONGEST_WAIT_S:
        times.pop()
    pairs, last_s = [(tcp[each], serial[each]) for each in times], track_left_s(times[-1]) + 20
    cuts = [0, *sorted(chance.sample(range(6, len(pairs) - 6, 6), options.kills)), len(pairs)]
    with tempfile.TemporaryDirectory() as scratch:
        (out := (work := Path(scratch)) / "out").mkdir()
        with small_disk(out, 64) as mounted:
            port = Port(work / "receiver")
            faults = Counter(
                live_once(work, port, pairs[a:b], chance, last_s * (b == len(pairs)))
                for a, b in pairwise(cuts)
            )
            port.unplug()
            print(f"{options.kills} kills; other faults: {dict(faults)}")
            print(f"The full disk is {'a tmpfs' if mounted else 'a limit on the size of files'}")
            found = report(work, files, start)
            if options.keep:
                shutil.copytree(work, options.keep)
    sys.exit(f"\n{found} faults" if found else 0)


if __name__ == "__main__":
    main()
