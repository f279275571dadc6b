"""BRUX minus ROAP on 2016-01-05: the links by code against the link by PPP.

python benchmarks/time_link.py FOLDER, with the day's observations, navigation file and products in it.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gnssd.analysis.link import through_time_scale
from gnssd.formats.clock_table import TableOptions
from gnssd.tools.clocks.files import Selection
from gnssd.tools.clocks.loading import clock_files, load_clock

PATTERNS = "brux*d.gz", "roap*d.gz", "brst*", "gbm*", "igs08*", "igs16P*", "oload*", "P1*"


def main(folder: Path) -> None:
    files = [path for pattern in PATTERNS for path in sorted(folder.glob(pattern))]
    with TemporaryDirectory() as out:
        config = Path(out, "gnssd.yaml")
        config.write_text("links: [[BRUX, ROAP]]\n")
        command = "replay", *files, "--config", config, "--out", out, "--only", "link"
        subprocess.run([sys.executable, "-m", "gnssd", *command], check=True)
        selection = Selection(table=TableOptions(column="difference_ns"))
        ppp, *by_code = (
            load_clock(clock_files(f"{out}/link/BRUX-ROAP/{series}"), selection)
            for series in ("ppp_GPS", "all-in-view_GPSL3P", "common-view_GPSL3P")
        )
    for series in by_code:
        apart_ns = through_time_scale(series, ppp).epochs.offset_s * 1e9
        print(
            f"{series.name} less PPP at {len(apart_ns)} tracks: mean {apart_ns.mean():.2f} ns, "
            f"SD {apart_ns.std(ddof=1):.2f} ns, largest {np.abs(apart_ns - apart_ns.mean()).max():.2f} ns"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
