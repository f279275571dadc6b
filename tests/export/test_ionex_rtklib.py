"""RTKLIB positions simulated stations all over the globe with maps of the simulator's ionosphere."""

import subprocess

import numpy as np
import pytest

from gnssd.core.maps import Grid, TecMap
from gnssd.core.signals import System
from gnssd.core.time import GpsTime
from gnssd.export.ionex import IonexArchive
from gnssd.simulate.network import Network, Options
from gnssd.simulate.sites import Clock, SimulatedSite
from tests.support.simulated import NOISELESS, Run

PLACES = {
    "north-east": (52, 50),
    "north-west": (40, -100),
    "south-east": (-33, 140),
    "south-west": (-30, -60),
    "equator and Greenwich": (2, 1),
    "ends at zero": (-17, -18),
    "date line": (-17, 179),
    "east of the date line": (-14, -171),
    "pole": (79, 12),
}
MIDNIGHT = GpsTime.from_calendar(2024, 3, 21)


def errors_m(program, folder, run, ionosphere):
    (folder / "conf").write_text(
        f"pos1-ionoopt={ionosphere}\npos1-tropopt=saas\npos1-elmask=15\npos1-navsys=1\n"
        f"out-solformat=xyz\nfile-ionofile={folder}/ionex/gsdr*.24i\n"
    )
    command = [program("rnx2rtkp"), "-k", "conf", "-o", "pos", "r.obs", "r.nav"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    positions_m = np.loadtxt(folder / "pos", comments="%", usecols=(2, 3, 4))
    return np.linalg.norm(positions_m - run.network.sites[0].position_m, axis=1)


@pytest.mark.parametrize("place", PLACES)
def test_rtklib_uses_the_maps_across_midnight_and_a_change_of_grid(program, tmp_path, place):
    lat, lon = PLACES[place]
    start = MIDNIGHT - 1200
    options = Options(systems=(System.GPS,), bubbles=False, **NOISELESS)
    network = Network([SimulatedSite("TEST", "", lat, lon, 50, Clock("test"))], start, 0, options)
    run = Run(network, tuple(network.step(start + s) for s in range(60, 2400, 120)))
    (tmp_path / "r.rtcm3").write_bytes(run.capture("TEST"))
    convert = ["-r", "rtcm3", "-tr", "2024/03/20", "23:40:00", "-v", "3.04", "-o", "r.obs", "-n", "r.nav"]
    subprocess.run([program("convbin"), *convert, "r.rtcm3"], cwd=tmp_path, check=True, capture_output=True)

    archive = IonexArchive(tmp_path / "ionex", 300)
    for after_s in range(0, 2401, 300):
        grid = Grid.covering([lat], [lon], 15 if after_s < 1800 else 25)
        nodes = np.radians(grid.lats_deg[:, None]), np.radians(grid.lons_deg)
        tecu = network.ionosphere.vertical_tecu(start + after_s, *nodes)
        archive.add(TecMap(start + after_s, grid, 450e3, tecu, np.ones(grid.shape)), 1, 9)
    archive.close()

    mapped, uncorrected = (errors_m(program, tmp_path, run, option) for option in ("ionex-tec", "off"))
    assert len(mapped) == len(run.steps)
    assert mapped.mean() < 0.5 * uncorrected.mean()
