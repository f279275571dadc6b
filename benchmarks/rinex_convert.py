"""The processor time of turning an RTCM 3 capture into RINEX, beside RTKLIB's convbin.

    python benchmarks/rinex_convert.py

It needs RTKLIB and the real data in ../shared. Each program runs as a whole process, and writes code, phase,
Doppler and signal strength of every signal, and the ephemerides; gnssd adds its daily file at 30 s. They take
turns, and the medians count. As in an installed package, Python finds its modules compiled.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CAPTURE = ROOT.parent / "shared/data/streams/australia-cors-2018/week-rollover-STR17.rtcm3"
DAY, TIME = "2018-07-14", "23:50:00"
ROUNDS = 7
# Each takes the output folder last.
COMMANDS = {
    "gnssd": [
        *(sys.executable, "-m", "gnssd", "replay", CAPTURE),
        *("--start", f"{DAY}T{TIME}", "--only", "rinex", "--out"),
    ],
    "convbin": [
        *("convbin", CAPTURE, "-r", "rtcm3", "-tr", DAY.replace("-", "/"), TIME),
        *("-v", "3.04", "-od", "-os", "-f", "6", "-d"),
    ],
}


def children_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def processor_s(command, environment):
    with tempfile.TemporaryDirectory() as out:
        began_s = children_s()
        subprocess.run([*command, out], cwd=ROOT, env=environment, check=True, capture_output=True)
        if not any(Path(out).iterdir()):
            sys.exit(f"{command[0]} wrote no file")
        return children_s() - began_s


def main():
    with tempfile.TemporaryDirectory() as compiled:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": compiled, "PYTHONDONTWRITEBYTECODE": ""}
        processor_s(COMMANDS["gnssd"], environment)
        rounds = [[processor_s(command, environment) for command in COMMANDS.values()] for _ in range(ROUNDS)]
    ours_s, theirs_s = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"{CAPTURE.name} to RINEX: gnssd {ours_s:.2f} s, convbin {theirs_s:.2f} s, "
        f"{ours_s / theirs_s:.1f} times convbin's processor time"
    )


if __name__ == "__main__":
    main()
