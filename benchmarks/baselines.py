"""Whole days of real baselines beside RTKLIB, loop closures, and planted faults, as Markdown tables.

    python benchmarks/baselines.py [short] [dutch] [stromlo] [planted]

It needs RTKLIB and the real data in ../shared.
"""

import logging
import sys
import tempfile
from pathlib import Path

import hatanaka
import numpy as np
from ionosphere import SHARED, print_table, run

from gnssd.core.geodesy import enu_axes
from gnssd.features.baselines import Baselines

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.baselines import SINEX_M, random_slips, real_scene, solve, with_slips, with_step
from tests.support.replay import replay

DATA = SHARED / "data"
SHORT = ("AREQ", "AREG"), ("CHPI", "CHPG")
DUTCH = [("DELF", "ZEGV"), ("ZEGV", "EIJS"), ("EIJS", "DELF")]
DUTCH += [("ZEGV", "ROVN"), ("ROVN", "WSRA"), ("WSRA", "ZEGV")]
STEP_EPOCH, PLANTED_EPOCHS = 250, 340  # in the middle of a ten-minute solution


def replayed(work, files, pairs):
    config = {"baselines": [list(pair) for pair in pairs]}
    return replay(work, *files, config=config, only="baseline,loops").feature(Baselines)


def table(folder):
    return np.genfromtxt(next(folder.glob("*.csv")), delimiter=",", names=True, usecols=range(14))


def columns(rows, *names):
    return np.column_stack([rows[name] for name in names])


def in_mm(values_m):
    return ", ".join(f"{1e3 * value_m:.1f}" for value_m in np.atleast_1d(values_m))


def day_cells(work, baseline):
    rows, day = table(work / "baseline" / baseline.name), baseline.status.last
    hours = rows[rows["period_s"] == 3600]
    fixed_m = columns(hours[hours["fixed"] == 1], "east_m", "north_m", "up_m")
    return [
        *(baseline.name, f"{day.length_m / 1e3:.3f}", day.state, f"{len(fixed_m)} of {len(hours)}"),
        *(in_mm(fixed_m.std(axis=0, ddof=1)), str(baseline.status.solver.watch.moves)),
    ]


HEADING = ["Baseline", "km", "Day", "Hours fixed", "Their scatter east, north, up, mm", "Alarms"]


def rtklib_error_m(work, folder, base, rover):
    """Static, GPS L1 and L2, from the SINEX position of the base."""
    paths = []
    for pattern in f"{rover}*", f"{base}*", "brdc*":
        paths.append(path := work / f"{pattern[:4]}.rnx")
        path.write_bytes(hatanaka.decompress(next(folder.glob(pattern)).read_bytes()))
    lines = run("rnx2rtkp", "-p", 3, "-f", 2, "-sys", "G", "-e", "-r", *SINEX_M[base], *paths).splitlines()
    antenna_m = np.array(
        [line.split() for line in lines if line[0] != "%" and line.split()[5] == "1"][-1][2:5], float
    )
    heights_m = [
        next(float(line[:14]) for line in path.open() if "DELTA H/E/N" in line) for path in paths[:2]
    ]
    return np.linalg.norm(antenna_m - (heights_m[0] - heights_m[1]) * enu_axes(antenna_m)[2] - SINEX_M[rover])


def short(work):
    folder, rows = DATA / "networks/samerica-2020-303", []
    files = [next(folder.glob(f"{name}*")) for name in (*SINEX_M, "brdc")]
    for baseline, (base, rover) in zip(replayed(work, files, SHORT).baselines, SHORT, strict=True):
        error_m = baseline.status.last.vector_m - np.subtract(SINEX_M[rover], SINEX_M[base])
        errors = in_mm(np.linalg.norm(error_m)), in_mm(rtklib_error_m(work, folder, base, rover))
        rows.append([*day_cells(work, baseline), *errors])
    print_table("2020-303", [*HEADING, "From SINEX, mm", "RTKLIB, mm"], rows)


def dutch(work):
    feature = replayed(work, (DATA / "networks/netherlands-2021-001").iterdir(), DUTCH)
    print_table("2021-001", HEADING, [day_cells(work, baseline) for baseline in feature.baselines])
    rows = []
    for folder in sorted((work / "loops").iterdir()):
        loops = np.genfromtxt(next(folder.iterdir()), delimiter=",", names=True)
        hours_m = loops["closure_m"][(loops["period_s"] == 3600) & (loops["fixed"] == 1)]
        day = [f"{loops['perimeter_m'][-1] / 1e3:.0f}", in_mm(loops["closure_m"][-1])]
        rows.append([folder.name, *day, str(len(hours_m)), in_mm([np.median(hours_m), hours_m.max()])])
    print_table("Loops", ["Loop", "km", "Day, mm", "Hours fixed", "Their median and worst, mm"], rows)


def stromlo(work):
    folder = DATA / "streams/australia-cors-2018"
    files = f"STR1={folder}/week-rollover-STR17.rtcm3", f"STR2={folder}/week-rollover-STR24.rtcm3"
    print(*replayed(work, files, [("STR1", "STR2")]).summary(), sep="\n")


def planted(_):
    rows = []
    for base, rover in SHORT:
        scene = real_scene(DATA, base, rover, PLANTED_EPOCHS)
        clean = solve(scene)
        slipped = solve(with_slips(scene, slips := random_slips(clean, every=3)))
        found = len({slip[:3] for slip in slips} & slipped.slips())
        shift_m = np.linalg.norm(slipped.whole.vector_m - clean.whole.vector_m)
        alarms = [solve(with_step(scene, STEP_EPOCH, step_m)).alarms for step_m in 0.02 * np.eye(3)]
        minutes = ", ".join(f"{(each[0] - STEP_EPOCH) / 2:.0f}" if each else "none" for each in alarms)
        rows.append([f"{base}-{rover}", f"{found} of {len(slips)}", f"{1e3 * shift_m:.2f}", minutes])
    heading = (
        "Baseline",
        "Slips found",
        "They move the vector by, mm",
        "Minutes to the alarm: 2 cm east, north, up",
    )
    print_table("Planted faults", heading, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (short, dutch, stromlo, planted)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()} (use {', '.join(parts)})")
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
