"""Scores the virtual base on real networks, times it on a simulated one, and prints Markdown tables.

    python benchmarks/virtual_base.py
    python benchmarks/virtual_base.py --cases netherlands speed --positions headers

It needs RTKLIB, and the real data and the referee in ../shared. Every replay starts cold.
"""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hatanaka
import numpy as np
from ionosphere import CASES, SHARED, gnssd, print_table, read, run

from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import Site, to_geodetic
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.formats.rinex.read_observations import read_observations
from gnssd.pipeline.network import NetworkPipeline, NetworkSettings
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings
from gnssd.pipeline.vrs.master_selection import MasterSelection
from gnssd.pipeline.vrs.positions import VrsPosition
from gnssd.pipeline.vrs.streams import VrsPipeline
from gnssd.simulate.network import Network
from gnssd.simulate.sites import THAILAND

GOALS_M = {"netherlands": 0.70, "europe": 1.0, "south-america": 1.1}
LEAST_SOLVED = 0.99
SHORT_BASELINES = "netherlands", "south-america"
OFFSET_ENU_M = 600, 800, 0
SINEX = "igs20P2131_wocov.snx.gz"
BASES = 200


def carrier_phase_fixes(case, out, antenna_m):
    """RTKLIB as a kinematic GPS L1 and L2 rover: the share of fixed epochs, and their median 3D error."""
    (out / "rover.obs").write_bytes(hatanaka.decompress(case.stations()[case.rover]))
    (out / "rover.nav").write_bytes(hatanaka.decompress(case.path(case.navigation[0])))
    (out / "rover.conf").write_text("ant2-postype=rinexhead\n")
    first = next(read(read_observations, [out / "rover.obs"], Epoch)).time.calendar()
    stream = out / "corrections" / "virtual-base.rtcm3"
    run("convbin", "-r", "rtcm3", "-tr", f"{first:%Y/%m/%d}", "12:00:00", "-o", out / "base.obs", stream)
    files = [out / name for name in ("rover.obs", "base.obs", "rover.nav")]
    lines = run(
        "rnx2rtkp", "-k", out / "rover.conf", "-p", 2, "-f", 2, "-sys", "G", "-e", *files
    ).splitlines()
    fixes = np.array([line.split()[2:6] for line in lines if not line.startswith("%")], float)
    fixed = fixes[:, 3] == 1
    return f"{fixed.mean():.0%}, {np.median(np.linalg.norm(fixes[fixed, :3] - antenna_m, axis=1)):.2f}"


def score(work, name, positions):
    """The virtual base stands a kilometre from the rover, which the network does not have."""
    case, out = CASES[name], work / f"{name}-{positions}"
    rover = case.stations()[case.rover]
    info = next(read(read_observations, [rover], StationInfo))
    site = Site(info.updated(StationInfo(marker_m=case.marker_m or None)).antenna_m())
    lat_rad, lon_rad, height_m = to_geodetic(site.ecef_m + OFFSET_ENU_M @ site.axes)
    place = f"{np.degrees(lat_rad):.6f},{np.degrees(lon_rad):.6f},{height_m:.1f}"
    inputs = case.inputs(case.withheld) + ([case.path(SINEX)] if positions == "sinex" else [])
    gnssd("replay", *inputs, "--out", out, "--only", "corrections", "--virtual-base", place)
    options = ["--obs", rover, "--nav", case.path(case.navigation[0])]
    if case.marker_m:
        options += "--xyz", *case.marker_m
    scores = json.loads(run(sys.executable, "-B", SHARED / "referee" / "score.py", "rover", out, *options))
    ours = scores["virtual_base"]
    met = ours["rms_3d_m"] <= GOALS_M[name] and ours["solved"] >= LEAST_SOLVED
    return [
        name,
        positions,
        *(f"{scores[kind]['rms_3d_m']:.2f}" for kind in ("broadcast", "virtual_base")),
        f"{ours['solved']:.1%}",
        carrier_phase_fixes(case, out, site.ecef_m) if name in SHORT_BASELINES else "",
        f"{GOALS_M[name]:.2f}: {'met' if met else 'MISSED'}",
    ]


def time_bases(layout, sources):
    """CPU time for each second of 1 Hz data, with the bases within 50 km of so many stations."""
    sites, start = THAILAND[:8], GpsTime.from_calendar(2024, 3, 20, 6)
    network, products, health = Network(sites, start), Products(), MasterSelection()
    stations = {s.name: StationPipeline(StationSettings(info=s.info, tracks=False), products) for s in sites}
    mapper = NetworkPipeline(products, NetworkSettings(grid=False, klobuchar=False))
    virtual = VrsPipeline(products, health, 1e6)
    centres = [Site(site.position_m) for site in sites[:sources]] * BASES
    offsets_m = np.random.default_rng(0).uniform(-35e3, 35e3, (BASES, 3)) * (1, 1, 0)
    places = tuple(
        VrsPosition(c.ecef_m + offsets_m[n] @ c.axes, n + 1) for n, c in enumerate(centres[:BASES])
    )
    spent_s, sizes = [], []
    for second in [*range(0, 900, 30), *range(900, 1100)]:
        step, stations_s, virtual_s = network.step(start + second), 0, 0
        for ephemeris in step.ephemerides:
            products.add(ephemeris)
        for name, epoch in step.epochs.items():
            began_s = time.thread_time()
            result = stations[name].process(epoch)
            processed_s = time.thread_time()
            virtual.observe(name, epoch, result)
            health.observe(name, result, stations[name].locator, second)
            if name == sites[0].name and second > 900:
                virtual.assign(places, second)
            sizes += [len(data) for _, data in virtual.serve(name, stations[name].info)]
            stations_s += processed_s - began_s
            virtual_s += time.thread_time() - processed_s
            if result.tec:
                mapper.add(name, result.tec)
        if second > 900:
            spent_s.append((virtual_s, stations_s))
    virtual_ms, stations_ms = 1000 * np.array(spent_s).T
    figures = virtual_ms[0], *np.percentile(virtual_ms[1:], [50, 99]), np.median(sizes)
    return [layout, *(f"{figure:.0f}" for figure in figures), f"{virtual_ms.sum() / stations_ms.sum():.1f}"]


def main():
    cases = [*GOALS_M, "speed"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--positions", nargs="+", choices=["headers", "sinex"], default=["headers", "sinex"])
    parser.add_argument("--jobs", type=int, default=2, help="processes at a time")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which the outputs stay")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"--keep: {options.keep} exists already")
    runs = [
        (name, positions)
        for name in GOALS_M
        for positions in options.positions
        if name in options.cases and (positions == "headers" or CASES[name].path(SINEX).exists())
    ]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(options.jobs) as pool:
        rows = list(pool.map(lambda each: score(options.keep or Path(scratch), *each), runs))
    heading = ["Case", "Positions", "Broadcast", "Virtual base", "Solved", "RTK: fixed, median error", "Goal"]
    print_table("An L1 rover's 3D RMS error in metres:", heading, rows)
    if "speed" in options.cases:
        heading = ["Bases", "First, ms", "Median, ms", "99 %, ms", "Bytes each", "Times the stations' own"]
        timings = [time_bases("around one station", 1), time_bases("around all eight", 8)]
        print_table(f"CPU time per epoch for {BASES} bases, on simulated data:", heading, timings)
    sys.exit(any("MISSED" in row[-1] for row in rows))


if __name__ == "__main__":
    main()
