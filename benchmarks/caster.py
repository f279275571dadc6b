"""Many rovers on `gnssd run`, beside a bare asyncio relay under the same load. The stations are simulated.

All stations upload each epoch at the same instant, which is the worst case. A delay runs from that instant
until a rover has the epoch's last byte. The rovers are in this process, on the same machine.
"""

import argparse
import asyncio
import multiprocessing
import os
import re
import select
import socket
import sys
import time
from collections import defaultdict

import numpy as np
from live import HOST, ICY, Rover, allow_many_files, cpu_s, daemon, peak_mib, upload

from gnssd.core.geodesy import Geodetic
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.formats.nmea import Gga, format_gga
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.formats.rtcm.msm import read_part
from gnssd.formats.rtcm.msm_tables import MSM_NUMBERS
from gnssd.simulate.network import Network
from gnssd.simulate.sites import thai_sites
from gnssd.simulate.streams import RtcmStreams

START = GpsTime.from_calendar(2024, 3, 20, 6)
WARM_UP_S, SETTLING_S = 1800, 15  # at 30 s for a map, and then at 1 Hz with the rovers
GGA_PERIOD_S, DEADLINE_S = 5, 0.25


def virtual_ends_s(rover, count):
    """An epoch that never came is infinitely late."""
    framer, ends_s, index = Framer(), np.full(count, np.inf), 0
    for time_s, data in rover.arrivals:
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


def measure(label, pid, port, stations, chunks, relays, ggas):
    """Prints the figures, and returns the relay's 99th percentile and whether the target was met."""
    names = list(stations)
    rovers = [Rover(port, names[number % len(names)]) for number in range(relays)]
    rovers += [Rover(port, "VRS", gga) for gga in ggas]
    before_s = cpu_s(pid)
    sent_s = play(stations, rovers, chunks)
    print(f"{label}: {(cpu_s(pid) - before_s) / len(chunks):.0%} of a core, {peak_mib(pid)} MiB")
    kinds = {
        "relay clients": [rover.relay_ends_s(chunks) for rover in rovers[:relays]],
        "virtual bases": [virtual_ends_s(rover, len(chunks)) for rover in rovers[relays:]],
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
    allow_many_files()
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
    with daemon(names, options.relays + len(ggas)) as ours:
        stations = upload(port := ours.caster_port, names)
        ours.warm_up(stations, earlier)
        ours_ms, met = measure("gnssd", ours.process.pid, port, stations, chunks, options.relays, ggas)
    print(
        f"gnssd's relay takes {ours_ms / bare_ms:.1f} times as long as the bare one, at the 99th percentile"
    )
    print(f"load {os.getloadavg()[0]:.1f}; the target is {'met' if met else 'missed'}")
    return not met


if __name__ == "__main__":
    sys.exit(main())
