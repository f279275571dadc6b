"""`gnssd run` under a network of simulated stations that send MSM7 of four systems at 1 Hz.

The streams are prepared beforehand and sent from this process, which also has a relay client on each.
A delay runs from the sending of an epoch until its results can be read: in the relay, in the clock file,
which is written after the RINEX file, and every 30 s in the TEC table. The three minutes that are measured
are the hardest of an hour: a CGGTTS track ends, a map is made, and the RINEX files are closed and compressed.
"""

import argparse
import os
import pickle
import re
import select
import sys
import tempfile
import threading
import time
from itertools import chain
from pathlib import Path

import hatanaka
import numpy as np
from live import Rover, allow_many_files, cpu_s, daemon, peak_mib, samples, upload
from rtcm_decode import parse, timed

from gnssd.core.time import GpsTime
from gnssd.export.files import whole_lines
from gnssd.formats.rtcm.framer import Framer
from gnssd.simulate.network import Network, Options
from gnssd.simulate.sites import thai_sites
from gnssd.simulate.streams import RtcmStreams

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.ppp import SYSTEMS, orbits
from tests.support.product_text import sp3_of

START = GpsTime.from_calendar(2024, 3, 20, 9, 58)
WARM_UP_S, SETTLING_S, MEASURED_S = 1800, 20, 180  # the first at 30 s, for a map
SCRAPE_S, DEADLINE_S, POLL_S, LAST_WAIT_S, CATCHING_UP_S = 15, 0.5, 0.02, 3, 300


def prepare(count, cache):
    """The bytes by epoch and station: of the warm-up, and at 1 Hz."""
    if cache and cache.exists() and len((kept := pickle.loads(cache.read_bytes()))[0][0]) >= count:
        return kept
    sites = thai_sites(count)
    network = Network(sites, START - WARM_UP_S, options=Options(systems=SYSTEMS, mask_deg=0))
    streams, spans = RtcmStreams(sites), (range(-WARM_UP_S, 0, 30), range(SETTLING_S + MEASURED_S))
    made = [[streams.encode(network.step(START + second)) for second in span] for span in spans]
    if cache:
        cache.write_bytes(pickle.dumps(made))
    return made


class Tail:
    """When the lines of each second appeared in a growing file."""

    def __init__(self, path, time_of):
        self._file, self._time_of, self._reads = path.open("rb", buffering=0), time_of, []
        self._file.seek(0, os.SEEK_END)

    def poll(self):
        data = self._file.read(1 << 16)
        if rest := len(data) - whole_lines(data):  # a write is under way
            self._file.seek(-rest, os.SEEK_CUR)
        if data := data[: len(data) - rest]:
            self._reads.append((time.monotonic(), data))

    def seen_s(self, count):
        seen_s = np.full(count, np.inf)
        for time_s, data in reversed(self._reads):
            for line in data.decode().splitlines():
                if 0 <= (second := round(self._time_of(line) - START)) < count:
                    seen_s[second] = time_s
        return seen_s


def epoch_time(fields):
    return GpsTime.from_calendar(*map(int, fields[:5]), float(fields[5]))


def clock_time(line):
    return epoch_time(line.split()[2:8])


def table_time(line):
    return GpsTime.parse(line.partition(",")[0])


def play(stations, rovers, tails, chunks, spread_s):
    """Sends an epoch a second, each station at its own time within `spread_s`. Returns when, by station."""
    offsets_s, sent_s = np.linspace(0, spread_s, len(stations)), {name: [] for name in stations}
    plan = [
        (second + offset_s, name, chunk[name])
        for second, chunk in enumerate(chunks)
        for name, offset_s in zip(stations, offsets_s, strict=True)
    ]
    by_number, polled_s = {rover.socket.fileno(): rover for rover in rovers}, 0
    with select.epoll() as poll:
        for number in by_number:
            poll.register(number, select.EPOLLIN)
        began_s = time.monotonic()
        for due_s, name, data in *plan, (len(chunks) + LAST_WAIT_S, None, b""):
            while (left_s := began_s + due_s - time.monotonic()) > 0:
                for number, _ in poll.poll(min(left_s, POLL_S)):
                    by_number[number].read()
                if time.monotonic() - polled_s >= POLL_S:
                    polled_s = time.monotonic()
                    for tail in tails:
                        tail.poll()
            if name:
                stations[name].sendall(data)
                sent_s[name].append(time.monotonic())
    return np.array(list(sent_s.values()))


def scrape(ours, ended):
    while not ended.wait(SCRAPE_S):
        ours.metrics()


def archived(output, name):
    files = (output / "rinex").rglob(f"{name}*_01H_*O.*")
    text = b"".join(hatanaka.decompress(file) for file in files).decode()
    times = {epoch_time(line.split()[1:7]) for line in re.findall(r"^> \d.*", text, re.MULTILINE)}
    return sum(moment >= START for moment in times)


def peer_s(chunks):
    """The processor time in which pyrtcm parses one station's epoch: a yardstick for the machine's speed."""
    epochs = [Framer().feed(next(iter(chunk.values()))) for chunk in chunks]
    return timed(parse, chain.from_iterable(epochs))[1] / len(epochs)


def measure(count, earlier, chunks, *, ppp, spread_s):
    """A row of the table."""
    names = list(chunks[0])[:count]
    with tempfile.TemporaryDirectory() as products:
        if ppp:
            lines = sp3_of(orbits(START - WARM_UP_S, 2 * WARM_UP_S))
            Path(products, "true.sp3").write_text("\n".join(lines))
        with daemon(names, count, products={"directory": products}) as ours:
            stations, pid = upload(ours.caster_port, names), ours.process.pid
            ours.warm_up(stations, earlier, step=10)
            rovers = [Rover(ours.caster_port, name) for name in names]
            clocks = [
                Tail(next((ours.output / "clock/code" / name).glob("*.clk")), clock_time) for name in names
            ]
            tables = [Tail(next((ours.output / "tec" / name).glob("*.csv")), table_time) for name in names]
            threading.Thread(target=scrape, args=(ours, ended := threading.Event()), daemon=True).start()
            peer_before_s, before_s = peer_s(chunks), cpu_s(pid)
            sent_s = play(stations, rovers, clocks + tables, chunks, spread_s)
            ended.set()
            while min(samples(ours.metrics(), "gnssd_epochs_total")) < len(earlier) + len(chunks):
                play(stations, rovers, clocks + tables, [], spread_s)  # an overloaded daemon catches up
                if time.monotonic() > sent_s.max() + CATCHING_UP_S:
                    break
            core, memory_mib, metrics = (cpu_s(pid) - before_s) / len(chunks), peak_mib(pid), ours.metrics()
            yardstick_s = (peer_before_s + peer_s(chunks)) / 2
            ours.stop()
            lost = sum(len(chunks) - archived(ours.output, name) for name in names)
    assert min(samples(metrics, "gnssd_cggtts_tracks_total")) > 0
    assert samples(metrics, "gnssd_klobuchar_sets_total")[0] > 0
    assert len(samples(metrics, "gnssd_ppp_satellites")) == count * ppp

    relay_s, whole = zip(*(rover.relay_ends_s(chunks) for rover in rovers), strict=True)
    assert all(whole)
    clock_s, tec_s = (np.array([tail.seen_s(len(chunks)) for tail in each]) for each in (clocks, tables))
    tec_s[:, np.arange(len(chunks)) % 30 > 0] = -np.inf
    delays_s = [(ends_s - sent_s)[:, SETTLING_S:] for ends_s in (np.array(relay_s), clock_s, tec_s)]
    highs = (f"{1000 * np.percentile(each[each > -np.inf], 99, method='higher'):.0f}" for each in delays_s)
    return (
        *(count, "yes" if ppp else "no", f"{1000 * spread_s:.0f}"),
        *(f"{core:.1%}", f"{1000 * yardstick_s:.1f}", f"{core / count / yardstick_s:.2f}"),
        *(memory_mib, f"{ours.ready_s:.1f}", lost),
        f"{sum(samples(metrics, 'gnssd_shed_total')):.0f}",
        *highs,
        f"{np.mean(np.max(delays_s, axis=0) <= DEADLINE_S):.1%}",
    )


HEADING = (
    *("Stations", "PPP", "Spread, ms", "Core", "pyrtcm, ms", "Ratio"),
    *("MiB", "Ready, s", "Epochs lost", "Shed"),
    *("Relay, ms", "Clock, ms", "TEC, ms", "All within 500 ms"),
)


def table(cases, cache=None):
    """Each case has a number of stations, whether they do PPP, and over how many seconds they send."""
    allow_many_files()
    earlier, chunks = prepare(max(count for count, _, _ in cases), cache)
    yield HEADING
    yield ["---"] * len(HEADING)
    for count, ppp, spread_s in cases:
        yield measure(count, earlier, chunks, ppp=ppp, spread_s=spread_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", type=int, nargs="*", default=[1, 30, 100, 300])
    parser.add_argument("--ppp", action="store_true")
    parser.add_argument("--spread", type=float, default=0, help="seconds over which the stations send")
    parser.add_argument("--cache", type=Path, help="a file that keeps the prepared streams for the next run")
    options = parser.parse_args()
    for row in table([(count, options.ppp, options.spread) for count in options.stations], options.cache):
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
