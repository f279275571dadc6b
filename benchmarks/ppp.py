"""Scores PPP on real stations, and its processor time beside RTKLIB's. Prints Markdown tables.

    python benchmarks/ppp.py [clock] [static] [kinematic] [days] [speed]

It needs RTKLIB, and the real data and the referee in ../shared. Every replay starts cold, without SINEX.
"""

import csv
import gzip
import json
import resource
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from gnssd.core.geodesy import enu_axes

SHARED = Path(__file__).resolve().parents[2] / "shared"
DAYS = SHARED / "data/days"
SCRATCH = tempfile.TemporaryDirectory()
COLD_START_S = 7200
PRODUCTS = "*.[sS][pP]3.gz", "*.[cC][lL][kK].gz", "*.DCB.gz", "*.atx.gz", "*.blq.gz", "*.erp.gz"
NAVIGATION = "*.[0-9][0-9][nglp].gz", "*_MN.rnx.gz"
# The day, and the marker in the IGS's SINEX for it.
STATIONS = {
    "BRUS": ("2011-283", (4027893.6577, 307045.9453, 4919475.1873)),
    "CAGZ": ("2011-283", (4893379.8817, 772650.6115, 4004180.1118)),
    "BRUX": ("2016-005", (4027881.4379, 306998.6799, 4919498.9900)),
    "REUN": ("2016-005", (3364098.9709, 4907944.6111, -2293466.7281)),
    "ROAP": ("2016-005", (5105509.6247, -555200.4658, 3769790.3389)),
    "ALGO": ("2018-001", (918129.1615, -4346071.3063, 4561977.8913)),
    "HERS": ("2018-001", (4033469.9276, 23673.1031, 4924301.4359)),
    "HERT": ("2018-001", (4033460.7531, 23538.0162, 4924318.3881)),
}
RTKLIB_OPTIONS = """\
pos1-posmode=ppp-static
pos1-frequency=l1+2
pos1-elmask=7
pos1-tidecorr=on
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztdgrad
pos1-sateph=precise
pos1-navsys=1
pos1-posopt1=on
pos1-posopt2=on
pos1-posopt3=on
pos1-posopt4=on
pos2-armode=off
ant1-anttype=*
file-satantfile=mixed_trim.atx
file-rcvantfile=mixed_trim.atx
"""


def run(*command, folder=None):
    return subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True).stdout


def gnssd(*arguments):
    return run(sys.executable, "-m", "gnssd", *arguments)


def new_folder():
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


@cache
def replay(station, *days, ppp=""):
    patterns = f"{station.lower()}*[do].gz", f"{station}*.crx.gz", *PRODUCTS, *NAVIGATION
    files = {path.name: path for day in days for pattern in patterns for path in (DAYS / day).glob(pattern)}
    config = (out := new_folder()) / "gnssd.yaml"
    config.write_text(f"stations: {{{station}: {{ppp: {{{ppp}}}}}}}")
    gnssd("replay", *files.values(), "--out", out, "--config", config, "--only", "clock/ppp,position")
    return out


def solutions(out):
    paths = sorted(out.glob("position/*/*.csv"))
    return [row for path in paths for row in csv.DictReader(path.read_text().splitlines())]


def last_error_mm(out, station):
    marker_m, last = np.array(STATIONS[station][1]), solutions(out)[-1]
    return 1000 * enu_axes(marker_m) @ ([float(last[f"{axis}_m"]) for axis in "xyz"] - marker_m)


def clock_cells(out, station, truth):
    referee = sys.executable, "-B", SHARED / "referee/score.py"
    score = json.loads(run(*referee, "clock", out, "--truth", DAYS / truth, "--station", station))
    return f"{score['covered']:.0%}", f"{score['mean_ns']:+.2f}", f"{score['std_ns']:.3f}"


def clock():
    yield "Station", "Epochs", "Mean, ns", "Standard deviation, ns"
    for station in "BRUS", "CAGZ":
        yield station, *clock_cells(replay(station, "2011-283"), station, "2011-283/igs16571.clk.gz")


def static():
    yield "Station", "Day", "Converged at", "East, mm", "North, mm", "Up, mm", "3D, mm"
    for station, (day, _) in STATIONS.items():
        error_mm = last_error_mm(out := replay(station, day), station)
        cells = (f"{value:+z.0f}" for value in error_mm)
        yield station, day, solutions(out)[0]["gps_time"][11:16], *cells, f"{np.linalg.norm(error_mm):.0f}"


def kinematic():
    yield "Station", "Systems", "Clock", "East, mm", "North, mm", "Up, mm", "Correlation of up and clock"
    every = "GPS, GLONASS, Galileo, BeiDou"
    cases = [("ESBC", "2020-177", systems, "quartz") for systems in ("GPS", "GPS, GLONASS", every)]
    cases += [
        ("BRUX", "2016-005", systems, kind) for systems in ("GPS", every) for kind in ("quartz", "maser")
    ]
    for station, day, systems, kind in cases:
        out = replay(station, day, ppp=f"position: kinematic, clock: {kind}, systems: [{systems}]")
        first = solutions(out)[0]["gps_time"]
        skip_s = COLD_START_S - np.dot([3600, 60, 1], list(map(int, first[11:].split(":"))))
        report = gnssd(
            "compare", f"run={out}", "--position", replay(station, day), "--skip", skip_s, "--json"
        )
        score = json.loads(report)["runs"]["run"]
        cells = (f"{1000 * score['rmse_m'][axis]:.0f}" for axis in ("east", "north", "up"))
        yield (
            station,
            systems.replace(every, "all"),
            kind,
            *cells,
            f"{score['clock_change_correlation']['up']:+z.2f}",
        )


def days():
    yield "Solutions", "Arcs", "Last position, mm", "Clock of", "Epochs", "Mean, ns", "Standard deviation, ns"
    rows = solutions(out := replay("BRUS", "2011-282", "2011-283", "2011-284", "2011-285"))
    about = len(rows), rows[-1]["arc"], f"{np.linalg.norm(last_error_mm(out, 'BRUS')):.0f}"
    for truth in "2011-283/igs16571.clk.gz", "2011-285/igs16573_0000-0640.clk.gz":
        yield *about, truth[:8], *clock_cells(out, "BRUS", truth)


def speed():
    """Whole processes, with the same plain files."""

    def spent_s(call, *arguments, **options):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        call(*arguments, **options)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    folder = new_folder()
    names = "algo0010.18o", "brdc0010.18n", "igs19820.sp3", "igs19821.sp3", "igs19822.sp3", "mixed_trim.atx"
    for name in names:
        (folder / name).write_bytes(gzip.decompress((DAYS / f"2018-001/{name}.gz").read_bytes()))
    (folder / "ppp.conf").write_text(RTKLIB_OPTIONS)
    ours = "replay", *(folder / name for name in names), "--only", "clock/ppp,position", "--out"
    theirs = "rnx2rtkp", "-k", "ppp.conf", "-o", "rtklib.pos", *names[:-1]
    times_s = [(spent_s(gnssd, *ours, new_folder()), spent_s(run, *theirs, folder=folder)) for _ in range(3)]
    ours_s, theirs_s = np.median(times_s, axis=0)
    yield "gnssd, s", "rnx2rtkp, s", "Ratio"
    yield f"{ours_s:.1f}", f"{theirs_s:.1f}", f"{ours_s / theirs_s:.1f}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (clock, static, kinematic, days, speed)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()} (use {', '.join(parts)})")
    for name in sys.argv[1:] or parts:
        heading, *rows = parts[name]()
        for row in heading, ["---"] * len(heading), *rows:
            print("|", " | ".join(map(str, row)), "|")
        print(flush=True)
