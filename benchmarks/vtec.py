"""Compares the decoded VTEC stream with the IONEX maps of the same replay, and prints a Markdown table.

    python benchmarks/vtec.py [--cases belem simulated]

It needs the real data in ../shared.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from ionosphere import CASES, SIMULATION, gnssd, print_table, read, rms

from gnssd.config.settings import replay_config
from gnssd.core.geodesy import Geodetic, to_ecef
from gnssd.core.maps import TecMap
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.rtcm.framer import Framer
from gnssd.formats.rtcm.vtec import read_vtec
from gnssd.models.shell import lat_lon_rad, unit_vectors
from gnssd.models.vtec import vertical_tecu
from gnssd.tools.replay import Replay

NEAR_DEG = 11
MOST_NODES = 1500


def inputs(work, name):
    if name in CASES:
        return CASES[name].inputs(CASES[name].withheld)
    gnssd("simulate", "--out", work / "simulation", *SIMULATION)
    return sorted((work / "simulation").glob("*.rtcm3"))


def errors_tecu(layer, tec_map, stations):
    """At the nodes near the stations, and at all."""
    nodes_deg = np.stack(np.meshgrid(tec_map.grid.lats_deg, tec_map.grid.lons_deg, indexing="ij"), -1)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(tec_map.tecu)))[:MOST_NODES]
    nodes_deg = nodes_deg.reshape(-1, 2)[chosen]
    points_m = np.array([to_ecef(Geodetic.from_degrees(*node, layer.height_m)) for node in nodes_deg])
    errors = vertical_tecu(layer, *lat_lon_rad(points_m), tec_map.time) - tec_map.tecu.ravel()[chosen]
    near = (unit_vectors(*np.radians(nodes_deg).T) @ stations.T).max(axis=1) > np.cos(np.radians(NEAR_DEG))
    return rms(errors[near]), rms(errors)


def measure(work, name):
    out = work / name
    replay = Replay(list(map(str, inputs(work, name))), replay_config(None, out, "corrections,ionex"))
    replay.run()
    payloads = Framer().feed((out / "corrections" / "vtec.rtcm3").read_bytes())
    layers = {model.week_s: model.layers[0] for model in map(read_vtec, payloads)}
    maps = list(read(read_ionex, (out / "ionex").iterdir(), TecMap))
    stations = replay.engine.products.field.activity.places
    near, everywhere = np.transpose([errors_tecu(layers[m.time.week_s], m, stations) for m in maps])
    largest_tecu = max(np.abs(layer.coefficients_tecu).max() for layer in layers.values())
    figures = f"{rms(near):.2f}", f"{near.max():.2f}", f"{np.mean(near > 1):.0%}", f"{rms(everywhere):.2f}"
    return [name, *figures, f"{largest_tecu:.0f}"]


def main():
    cases = [*CASES, "simulated"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    with tempfile.TemporaryDirectory() as work:
        rows = [measure(Path(work), name) for name in parser.parse_args().cases]
    heading = ["Case", "Region", "Worst message", "Messages over 1", "Whole grid", "Largest coefficient"]
    print_table("The decoded stream less the map, as RMS in TECU:", heading, rows)


if __name__ == "__main__":
    main()
