"""Scores the ionosphere products on real and simulated networks, and prints Markdown tables.

    OPENBLAS_NUM_THREADS=1 python benchmarks/ionosphere.py
    python benchmarks/ionosphere.py --cases netherlands biases --models default degree-4

It needs RTKLIB, and the real data and the referee in ../shared. Every replay starts cold.
"""

import argparse
import csv
import json
import logging
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssd.config.ionosphere import IonosphereConfig
from gnssd.config.settings import ionosphere_model, replay_config
from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import TecMap
from gnssd.core.products import BiasProduct
from gnssd.core.signals import GlonassChannels, System, signal_name
from gnssd.core.time import HOUR_S
from gnssd.engine.feature import Feature
from gnssd.export.ionex import IonexArchive
from gnssd.formats.bias_sinex import read_bias_sinex
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.reading import Reading
from gnssd.ingest.files import read_lines
from gnssd.models.shell import pierce_point, slant_factor
from gnssd.pipeline.network import STEP_S, NetworkPipeline, NetworkSettings
from gnssd.pipeline.products import Products
from gnssd.tools.replay import Replay

SHARED = Path(__file__).resolve().parents[2] / "shared"
COLD_START_S = 2 * HOUR_S  # left out, as by the referee
MASK_DEG = 15
MODELS = {
    "default": {},
    "one-shell": {"shells": 1},
    **{f"degree-{n}": {"model": "harmonics", "degree": n} for n in range(4, 8)},
}
# From 13:00 to 23:00 local time at an equinox: the crests, and then the bubbles.
SIMULATION = "--start", "2024-03-20T06:00:00", "--duration", 10 * HOUR_S
SIMULATED_ROVERS = "PLOK", "CHPN", "NKRM"


class Case(NamedTuple):
    folder: str
    observations: str
    navigation: tuple[str, ...]  # the first is the rover's too
    rover: str
    withheld: tuple[str, ...] = ()
    marker_m: tuple[float, ...] = ()  # from the IGS SINEX; else the header's serves
    global_map: str = ""

    def path(self, name):
        return SHARED / "data" / "networks" / self.folder / name

    def stations(self):
        return {path.name[:4].upper(): path for path in sorted(self.path("").glob(self.observations))}

    def inputs(self, without=()):
        stations = (f"{name}={path}" for name, path in self.stations().items() if name not in without)
        return [*stations, *map(self.path, self.navigation)]


CASES = {
    "bangkok": Case(
        "thailand-2016-001", "*_2016001*.crx.gz", ("brdc0010.16n.gz",), "CUUT", global_map="codg0010.16i.gz"
    ),
    "belem": Case(
        "equatorial-2024-010", "*_2024010*.crx.gz",
        ("brdc0100.24n.gz", "BRDC00IGS_R_20240100000_01D_MN.rnx.gz"), "BELE",
    ),
    "netherlands": Case(
        "netherlands-2021-001", "*.21d.gz",
        ("brdc0010.21n.gz", "CBW100NLD_R_20210010000_01D_MN.rnx.gz"), "ZEGV", ("ZEGV",),
    ),
    "europe": Case(
        "europe-2020-303", "*.crx.gz", ("brdc3030.20n.gz",), "BRUX", ("BRUX",),
        (4027881.3636, 306998.7588, 4919499.0313), "codg3030.20i.gz",
    ),
    "south-america": Case(
        "samerica-2020-303", "*.crx.gz", ("brdc3030.20n.gz",), "CHPG", ("CHPG", "AREG"),
        (4163476.6878, -4163821.9975, -2444511.0773), "codg3030.20i.gz",
    ),
}  # fmt: skip
BIAS_CASES = "europe", "south-america"


def run(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done.stdout


def gnssd(*arguments):
    run(Path(sys.executable).with_name("gnssd"), *arguments)


def replay(out, inputs, only, model="default"):
    out.mkdir()
    (config := out / "gnssd.yaml").write_text(json.dumps({"ionosphere": MODELS[model]}))
    gnssd("replay", *inputs, "--out", out, "--config", config, "--only", only)
    print(f"replayed {out.name}", file=sys.stderr)
    return out


def read(reader, paths, kind):
    for path in sorted(paths):
        records = reader(read_lines(path), Reading(str(path), LeapSeconds(), GlonassChannels()))
        yield from (record for record in records if isinstance(record, kind))


def table_rows(paths):
    for path in sorted(paths):
        with path.open(encoding="utf-8") as file:
            yield from csv.DictReader(file)


class OtherModel(Feature):
    """A further map from the same stations' TEC, which spares a replay for each model."""

    def __init__(self, engine, model, out):
        super().__init__(engine.context)
        settings = NetworkSettings(model=ionosphere_model(IonosphereConfig(**MODELS[model])), klobuchar=False)
        self.network = NetworkPipeline(Products(), settings)
        self.archive = IonexArchive(out / "ionex", STEP_S, ())

    def take_epoch(self, name, epoch, result):
        if result.tec and (made := self.network.add(name, result.tec)):
            self.archive.add(made.tec_map, len(made.field.stations), made.field.satellites)

    def close(self):
        self.archive.close()


def replay_models(work, name, inputs, models):
    logging.disable(logging.WARNING)
    job = Replay(list(map(str, inputs)), replay_config(None, work / f"{name}-default", "ionex,klobuchar"))
    others = [model for model in models if model != "default"]
    for model in others:
        job.engine.add_feature(OtherModel(job.engine, model, work / f"{name}-{model}"))
    job.run()
    print(f"replayed {name}", file=sys.stderr)


def score_case(work, name, models):
    """The referee's scores, by model. The references and the refit come with the default one."""
    case, scores = CASES[name], {}
    replay_models(work, name, case.inputs(case.withheld), models)
    for model in dict.fromkeys(["default", *models]):
        options = ["--obs", case.stations()[case.rover], "--nav", case.path(case.navigation[0])]
        if case.marker_m:
            options += "--xyz", *case.marker_m
        if case.global_map and model == "default":
            options += "--gim", case.path(case.global_map)
        referee = sys.executable, "-B", SHARED / "referee" / "score.py"
        scores[model] = json.loads(run(*referee, "rover", work / f"{name}-{model}", *options))
    return scores


def measured_rays(work, name):
    """By time, the withheld stations' slant TEC from a run that includes them."""
    case, rays = CASES[name], defaultdict(list)
    out = replay(work / f"{name}-truth", case.inputs(), "tec")
    columns = "pierce_lat_deg", "pierce_lon_deg", "elevation_deg", "stec_tecu"
    for row in table_rows(path for station in case.withheld for path in (out / "tec" / station).iterdir()):
        if row["stec_tecu"]:
            rays[row["gps_time"]].append([float(row[column]) for column in columns])
    return rays


def simulated_rays(folder):
    """Simulates the network, and returns the withheld sites' true rays in the same form."""
    gnssd("simulate", "--out", folder, *SIMULATION)
    sites = {row["station"]: row for row in table_rows([folder / "truth" / "positions.csv"])}
    rays = defaultdict(list)
    for row in table_rows([folder / "truth" / "slant.csv"]):
        if row["station"] in SIMULATED_ROVERS:
            site = sites[row["station"]]
            angles_deg = site["lat_deg"], site["lon_deg"], row["azimuth_deg"], row["elevation_deg"]
            pierce_deg = np.degrees(pierce_point(*np.radians(np.array(angles_deg, float))))
            rays[row["gps_time"]].append([*pierce_deg, float(angles_deg[3]), float(row["slant_tecu"])])
    return rays


def replay_simulation(work, models):
    rays = simulated_rays(work / "simulation")
    captures = sorted((work / "simulation").glob("*.rtcm3"))
    replay_models(work, "simulated", [path for path in captures if path.stem not in SIMULATED_ROVERS], models)
    return rays


def map_errors(out, rays):
    """The IONEX files against slant TEC, at the maps' epochs: a row of errors and one of sigmas."""
    maps, parts = list(read(read_ionex, (out / "ionex").iterdir(), TecMap)), []
    for tec_map in maps:
        if tec_map.time - maps[0].time >= COLD_START_S and (now := rays.get(tec_map.time.iso())):
            lat_deg, lon_deg, elevation_deg, true_tecu = np.array(now).T
            slant = slant_factor(np.radians(elevation_deg), tec_map.height_m)
            tecu, rms_tecu = (
                slant * tec_map.grid.sample(values, lat_deg, lon_deg)
                for values in (tec_map.tecu, tec_map.rms_tecu)
            )
            part = np.array([tecu - true_tecu, rms_tecu])
            parts.append(part[:, elevation_deg >= MASK_DEG])
    return np.hstack(parts)


def honesty_cell(error_tecu, sigma_tecu):
    within, mapped = np.abs(error_tecu) <= 2 * sigma_tecu, np.isfinite(error_tecu)
    return f"{within.mean():.1%} ({rms(error_tecu[mapped]):.2f} / {rms(sigma_tecu[mapped]):.2f})"


def bias_errors_ns(work, name):
    """By station, our last GPS L1-L2 receiver bias less CODE's, given CODE's satellite biases alone."""
    case, satellites = CASES[name], work / f"{name}-P1P2.DCB"
    lines = case.path("P1P22010_ALL.DCB").read_text().splitlines(keepends=True)
    satellites.write_text("".join(line for line in lines if not re.match(r"[A-Z ] {3,5}\w{4}", line)))
    out = replay(work / f"{name}-biases", [*case.inputs(), satellites, case.path("P1C12010.DCB")], "bias")
    ours = receiver_biases_ns(read_bias_sinex, (out / "bias").iterdir())
    theirs = receiver_biases_ns(read_ionex, [case.path(case.global_map)])
    return {
        station: ours.get(station, np.nan) - theirs[station]
        for station in case.stations()
        if station in theirs
    }


def receiver_biases_ns(reader, paths):
    """C1W-C2W, or else C1C-C2W: CODE's P1-P2 stands for that at a receiver without P1."""
    biases = [bias for product in read(reader, paths, BiasProduct) for bias in product.receivers]
    return {
        bias.station[:4]: -bias.delay_s * 1e9
        for first in ("1C", "1W")
        for bias in biases
        if bias.system == System.GPS
        and (signal_name(bias.first_signal), signal_name(bias.second_signal)) == (first, "2W")
    }


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def score_cell(score):
    if not score:
        return ""
    solved = "" if score["solved"] == 1 else f" ({score['solved']:.1%} solved)"
    return f"{score.get('rms_3d_m', np.nan):.2f} / {score['dstec_tecu']:.2f}{solved}"


def print_table(title, heading, rows):
    if rows:
        lines = (f"| {' | '.join(cells)} |" for cells in (heading, ["---"] * len(heading), *rows))
        print(f"\n{title}\n", *lines, sep="\n", flush=True)


def print_scores(scores, models):
    references = {"broadcast": "Broadcast", "gim": "CODE's final map", "refit": "Klobuchar refit"}
    rows = []
    for name, job in scores.items():
        own = job.result()
        cells = [*map(own["default"].get, references), *(own[model].get("map") for model in models)]
        rows.append([name, *map(score_cell, cells)])
    title = "An L1 rover's 3D RMS error in metres / dSTEC in TECU:"
    print_table(title, ["Case", *references.values(), *models], rows)


def print_honesty(work, truths, models):
    errors = {
        name: [map_errors(work / f"{name}-{model}", truth.result()) for model in models]
        for name, truth in truths.items()
    }
    if len(real := [errors[name] for name in errors if name in CASES]) > 1:
        errors["all real"] = [np.hstack(parts) for parts in zip(*real, strict=True)]
    rows = [[name, *(honesty_cell(*part) for part in parts)] for name, parts in errors.items()]
    title = "Slant TEC at withheld stations: errors within two sigma (RMS error / RMS sigma, in TECU):"
    print_table(title, ["Case", *models], rows)


def print_biases(jobs):
    rows = []
    for name, job in jobs.items():
        errors_ns = job.result()
        each = ", ".join(f"{station} {error_ns:+.2f}" for station, error_ns in errors_ns.items())
        rows.append([name, f"{rms(list(errors_ns.values())):.2f}", each])
    if len(jobs) > 1:
        rows.append(["all", f"{rms([e for job in jobs.values() for e in job.result().values()]):.2f}", ""])
    print_table("Receiver biases at the day's end less CODE's, in ns:", ["Case", "RMS", "By station"], rows)


def measure(work, pool, cases, models):
    real = [name for name in CASES if name in cases]
    scores = {name: pool.submit(score_case, work, name, models) for name in real}
    biases = {name: pool.submit(bias_errors_ns, work, name) for name in BIAS_CASES if "biases" in cases}
    truths = {name: pool.submit(measured_rays, work, name) for name in real if CASES[name].withheld}
    if "simulated" in cases:
        truths["simulated"] = pool.submit(replay_simulation, work, models)
    print_scores(scores, models)
    print_biases(biases)
    print_honesty(work, truths, models)


def main():
    cases = [*CASES, "simulated", "biases"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--jobs", type=int, default=2, help="processes at a time")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which the outputs stay")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"--keep: {options.keep} exists already")
    with tempfile.TemporaryDirectory() as scratch:
        (work := options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        pool = ProcessPoolExecutor(options.jobs)
        try:
            measure(work, pool, options.cases, list(dict.fromkeys(options.models)))
        finally:
            pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
