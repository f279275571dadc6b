"""ESBC's PPP clock from an SSR stream that is derived from precise products, against that from the files.

    python benchmarks/ssr.py

It needs the real data in ../shared.
"""

import sys
import tempfile
import time as host
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.replay import replay
from tests.support.ssr import ESBC_START, derived, esbc_files, ppp_clocks_ns, products_in

DATA = Path(__file__).resolve().parents[2] / "shared/data"


def main() -> None:
    files = esbc_files(DATA)
    common = *files["observations"], *files["navigation"], *files["models"]
    with tempfile.TemporaryDirectory() as scratch:
        capture = Path(scratch, "SSRC00GRG0.rtcm3")
        capture.write_bytes(
            b"".join(derived(products_in(*files["navigation"], *files["precise"]), ESBC_START, 86_400))
        )
        clocks_ns, cpu_s = [], []
        for name, products in ("files", files["precise"]), ("stream", [capture]):
            began_s = host.process_time()
            replay(Path(scratch, name), *common, *products, only="position")
            cpu_s.append(host.process_time() - began_s)
            clocks_ns.append(ppp_clocks_ns(Path(scratch, name)))
    filed, streamed = clocks_ns
    # The orbit files end at 23:45, and are extrapolated after that.
    times = [time for time in filed if 7200 <= time - ESBC_START <= 85_500]
    errors_ns = np.array([streamed[time] - filed[time] for time in times])
    print(f"{len(errors_ns)} epochs, in ns: mean {errors_ns.mean():.3f}, sigma {errors_ns.std():.3f}", end="")
    print(f", largest {np.abs(errors_ns).max():.3f}")
    print(f"CPU time with the stream over that with the files: {cpu_s[1] / cpu_s[0]:.2f}")


if __name__ == "__main__":
    main()
