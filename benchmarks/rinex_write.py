"""The processor time that one second of a live station takes to decode, and to add to the RINEX archive.

    python benchmarks/rinex_write.py

300 streams of four-system MSM7 take turns, as in the daemon. They are simulated: five copies of 60 stations.
The opening seconds, in which every stream sends all ephemerides and every file is made, are left out.
"""

import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.export.rinex import ObservationArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.simulate.network import SYSTEMS, Network, Options
from gnssd.simulate.sites import thai_sites
from gnssd.simulate.streams import RtcmStreams

START = GpsTime.from_calendar(2024, 3, 20, 6)
SITES, COPIES = 60, 5
OPENING_S, MEASURED_S, FLUSH_S = 10, 30, 10


def simulated_seconds():
    sites = thai_sites(SITES)
    network, streams = Network(sites, START, 0, Options(systems=SYSTEMS[:4])), RtcmStreams(sites)
    times = (START + second for second in range(OPENING_S + MEASURED_S))
    return [COPIES * list(streams.encode(network.step(now)).values()) for now in times]


@contextmanager
def timing(totals, name):
    began_s = time.process_time()
    yield
    totals[name] += time.process_time() - began_s


def measure(folder):
    leaps, channels, totals = LeapSeconds(), GlonassChannels(), Counter()
    decoders = [StreamDecoder(leaps, channels) for _ in range(SITES * COPIES)]
    archives = [
        ObservationArchive(
            folder, f"S{n:03}", RinexSettings(), leaps, channels, from_stream=True, on_closed=print
        )
        for n in range(len(decoders))
    ]
    for second, streams in enumerate(simulated_seconds()):
        if second == OPENING_S:
            totals.clear()
        with timing(totals, "decode"):
            records = [d.feed(data, START + second) for d, data in zip(decoders, streams, strict=True)]
        epochs = [
            (a, r) for a, own in zip(archives, records, strict=True) for r in own if isinstance(r, Epoch)
        ]
        with timing(totals, "add"):
            for archive, epoch in epochs:
                archive.add(epoch)
        if second % FLUSH_S == FLUSH_S - 1:
            with timing(totals, "flush"):
                for archive in archives:
                    archive.flush()
        totals.update(epochs=len(epochs), signals=sum(len(epoch) for _, epoch in epochs))
    for archive in archives:
        archive.close()
    return totals


def main():
    with tempfile.TemporaryDirectory() as folder:
        totals = measure(Path(folder))
    decode, add, flush = (1000 * totals[name] / totals["epochs"] for name in ("decode", "add", "flush"))
    print(
        f"Per epoch of {totals['signals'] / totals['epochs']:.0f} signals: {decode:.3f} ms to decode, "
        f"{add:.3f} ms to write, and {flush:.3f} ms for flushes every {FLUSH_S} s"
    )


if __name__ == "__main__":
    main()
