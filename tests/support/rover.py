"""A simulated afternoon in Bangkok with a file of every correction, and the commands that use them."""

import csv
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest

from gnssd.cli import main
from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.maps import Grid, TecMap
from gnssd.core.signals import System
from gnssd.core.ssr import VtecLayer, VtecModel
from gnssd.export.ionex import IonexArchive
from gnssd.formats.rinex.write_navigation import ephemeris_record, klobuchar_lines, navigation_header
from gnssd.formats.rtcm.vtec import vtec_frame
from gnssd.models.klobuchar import NAMES
from tests.support.simulated import AFTERNOON, NOISELESS, SITES, simulated

EPOCHS = 16
MARKER_M = SITES["BKOK"].position_m
WEAK_SET = (2**-28, 0, 0, 0, 2**17, 0, 0, 0)  # both are well short of the truth
STRONG_SET = (2**-27, 0, 0, 0, 2**17, 0, 0, 0)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(self.out.splitlines()))

    @property
    def rms_m(self):
        positions_m = np.array([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in self.rows])
        return np.sqrt(np.mean(np.sum((positions_m - MARKER_M) ** 2, axis=1)))


def gnssd(*arguments):
    out, err = StringIO(), StringIO()
    words = patch.object(sys, "argv", ["gnssd", *map(str, arguments)])
    with words, redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as caught:
        main()
    return Outcome(caught.value.code, out.getvalue(), err.getvalue())


def afternoon():
    """An epoch every two minutes."""
    return simulated(("BKOK",), 120 * EPOCHS, 120, systems=(System.GPS, System.GALILEO), **NOISELESS)


def zenith_tecu():
    return afternoon().truths("BKOK")[EPOCHS // 2].vertical_tecu


def vtec_at(after_s):
    """The station's own vertical TEC, everywhere."""
    layer = VtecLayer(450e3, 1, 1, (zenith_tecu(), 0, 0, 0))
    return vtec_frame(
        VtecModel(week_s=int((AFTERNOON + after_s).week_s), interval_s=300, layers=(layer,)), 4076
    )


def refit_table(*times_s):
    """The standard form has the night level alone; the extended one has the station's delay for it."""
    extended = [f"extended_{name}" for name in (*NAMES, "night_s")]
    rows = (f"{AFTERNOON + after_s}{',0' * 16},{zenith_tecu() * 0.5416e-9}\n" for after_s in times_s)
    return ",".join(["gps_time", *NAMES, *extended]) + "\n" + "".join(rows)


def write_maps(folder, times_s=(0, 900, 1800), lat_deg=14):
    archive, grid = IonexArchive(folder, 300), Grid.covering([lat_deg], [100], 15, 2.5)
    for after_s in times_s:
        nodes = np.radians(grid.lats_deg[:, None]), np.radians(grid.lons_deg)
        tecu = afternoon().network.ionosphere.vertical_tecu(AFTERNOON + after_s, *nodes)
        archive.add(TecMap(AFTERNOON + after_s, grid, 450e3, tecu, np.full(grid.shape, 3.0)), 1, 9)
    archive.close()
    return next(folder.iterdir())


def write_scene(folder):
    """BKOK.rtcm3, navigation.rnx, and out/ as a replay leaves it."""
    run, leaps = afternoon(), LeapSeconds()
    (folder / "BKOK.rtcm3").write_bytes(run.capture("BKOK"))
    sets = KlobucharSet(WEAK_SET), KlobucharSet(STRONG_SET, System.QZSS)
    header = navigation_header("3.05", AFTERNOON, leaps, [klobuchar_lines(each, AFTERNOON) for each in sets])
    (folder / "navigation.rnx").write_text(header + ephemeris_record(run.ephemerides[0], "3.05", leaps))
    write_maps(folder / "out/ionex")
    for name in "klobuchar", "corrections":
        (folder / "out" / name).mkdir()
    (folder / "out/klobuchar/klobuchar_2024-03-20.csv").write_text(refit_table(0, 900))
    (folder / "out/corrections/vtec.rtcm3").write_bytes(vtec_at(0) + vtec_at(900))
    (folder / "out/corrections/virtual-base.rtcm3").write_bytes(run.capture("BKOK"))
    return folder / "BKOK.rtcm3", folder / "navigation.rnx", folder / "out"
