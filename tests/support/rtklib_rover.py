"""RTKLIB as a GPS L1 rover, for the tests and the benchmark of `gnssd rover`."""

import gzip
import subprocess

import hatanaka
import numpy as np

OPTIONS = {"none": "off", "broadcast": "brdc", "ionex": "ionex-tec", "iono-free": "dual-freq"}


def unpack(observations, navigation, folder):
    (folder / "rover.obs").write_bytes(hatanaka.decompress(observations))
    (folder / "rover.nav").write_bytes(gzip.decompress(navigation.read_bytes()))


def rtklib_positions(folder, correction, ionex=None):
    """Rows of the second of the GPS week and the antenna's X, Y and Z, from what `unpack` has left."""
    if ionex:
        content = ionex.read_bytes()
        (folder / "maps.00i").write_bytes(gzip.decompress(content) if ionex.suffix == ".gz" else content)
    (folder / "conf").write_text(
        f"pos1-ionoopt={OPTIONS[correction]}\npos1-tropopt=saas\npos1-elmask=15\npos1-navsys=1\n"
        f"out-solformat=xyz\nout-timeform=tow\nfile-ionofile={folder}/maps.00i\n"
    )
    command = "rnx2rtkp", "-k", "conf", "-o", "pos", "rover.obs", "rover.nav"
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "pos", comments="%", usecols=(1, 2, 3, 4))
