"""Runs `gnssd rover` beside RTKLIB with each correction, and prints their 3D RMS errors as a Markdown table.

    python benchmarks/rover.py [--cases europe bangkok] [--keep DIR]

It needs RTKLIB, and the real data and the referee in ../shared. Both use GPS alone, above 15 degrees.
"""

import argparse
import csv
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from ionosphere import CASES, COLD_START_S, SHARED, print_table, replay, run

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, GpsTime
from gnssd.ingest.files import read_records

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.rtklib_rover import OPTIONS, rtklib_positions, unpack

INTERVAL_S = 30


def our_positions(files, correction):
    options = "--correction", correction, "--systems", "GPS", "--format", "csv"
    rows = csv.DictReader(run(sys.executable, "-m", "gnssd", "rover", *files, *options).splitlines())
    return np.array(
        [[GpsTime.parse(r["gps_time"]).week_s, *(float(r[f"{a}_m"]) for a in "xyz")] for r in rows]
    )


def score(positions, truth_m):
    warm = positions[positions[:, 0].round() % DAY_S >= COLD_START_S]
    return float(np.sqrt(np.mean(np.sum((warm[:, 1:] - truth_m) ** 2, axis=1)))), len(warm)


def refit_score(case, files, out):
    """The referee hands RTKLIB one set after another."""
    position = ["--xyz", *case.marker_m] if case.marker_m else []
    referee = sys.executable, "-B", SHARED / "referee" / "score.py"
    refit = json.loads(run(*referee, "rover", out, "--obs", files[0], "--nav", files[1], *position))["refit"]
    return refit["rms_3d_m"], round(refit["solved"] * (DAY_S - COLD_START_S) / INTERVAL_S)


def measure(work, name):
    case = CASES[name]
    files = case.stations()[case.rover], case.path(case.navigation[0])
    if not (out := work / name).exists():
        replay(out, case.inputs(case.withheld), "ionex,klobuchar")
    records = read_records(files[0], LeapSeconds(), GlonassChannels())
    info = next(record for record in records if isinstance(record, StationInfo))
    info = info.updated(StationInfo(marker_m=case.marker_m or None))
    unpack(*files, work)

    trials = [(correction, correction, None) for correction in OPTIONS if correction != "ionex"]
    trials.append(("our map", "ionex", min((out / "ionex").iterdir())))
    if case.global_map:
        trials.append(("CODE's map", "ionex", case.path(case.global_map)))
    for label, correction, ionex in trials:
        ours = score(our_positions([*files, ionex] if ionex else files, correction), info.marker_m)
        yield row(name, label, ours, score(rtklib_positions(work, correction, ionex), info.antenna_m()))
    ours = score(our_positions([*files, out / "klobuchar"], "refit"), info.marker_m)
    yield row(name, "refit", ours, refit_score(case, files, out))


def row(case, label, ours, theirs):
    cells = [
        case,
        label,
        f"{ours[0]:.2f}",
        f"{theirs[0]:.2f}",
        f"{ours[0] / theirs[0]:.2f}",
        f"{ours[1]} / {theirs[1]}",
    ]
    print(*cells, file=sys.stderr)
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where the replays stay, to be used again")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (work := (options.keep or Path(scratch)).absolute()).mkdir(parents=True, exist_ok=True)
        rows = [cells for name in options.cases for cells in measure(work, name)]
    print_table(
        "3D RMS in metres:", ["Case", "Correction", "gnssd", "RTKLIB", "Ratio", "Epochs solved"], rows
    )


if __name__ == "__main__":
    main()
