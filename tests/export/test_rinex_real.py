"""ESBC's real data through the archives, judged by other programs."""

import subprocess
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import pytest

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.export.compress import compress
from gnssd.export.navigation import NavigationArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.ingest.files import read_lines, read_records
from tests.support.archives import LEAPS, observation_archive, only

OBSERVATIONS = "days/2020-177/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
NAVIGATION = "days/2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
EPOCHS = 240  # QZSS rises within these


@pytest.fixture(scope="module")
def out(data, tmp_path_factory):
    """Our files in rinex/, and beside it the same epochs and the ephemerides as the station wrote them."""
    out = tmp_path_factory.mktemp("esbc")
    channels = GlonassChannels()
    archive = observation_archive(out / "rinex", compress, channels, "ESBC")
    records = read_records(data / OBSERVATIONS, LEAPS, channels)
    info = next(record for record in records if isinstance(record, StationInfo))
    for count, epoch in enumerate(islice((r for r in records if isinstance(r, Epoch)), EPOCHS)):
        # Other programs must also get past an event, and past lines from before a type was added.
        archive.describe(info if count < 100 else replace(info, receiver_firmware="next"))
        archive.add(epoch)
    archive.close()

    navigation = NavigationArchive(out / "rinex", "ESBC", RinexSettings(), LEAPS, on_closed=compress)
    for record in read_records(data / NAVIGATION, LEAPS, channels):
        if isinstance(record, Ephemeris | KlobucharSet):
            navigation.add(record, epoch.time)
    navigation.close()

    lines = takewhile(lambda line: not line.startswith("> 2020 06 25 02"), read_lines(data / OBSERVATIONS))
    (out / "station.obs").write_text("\n".join([*lines, ""]))
    (out / "station.nav").write_text("\n".join([*read_lines(data / NAVIGATION), ""]))
    return out


def test_the_referee_finds_every_code_and_phase(out, referee):
    score = referee("rinex", out, "--truth", out / "station.obs")
    assert (score["present"], score["equal"]) == (1, 1)


@pytest.mark.parametrize("systems", ["G", "R", "E", "C", "G,J"])
def test_rtklib_positions_the_station_as_it_does_from_the_stations_own_files(out, program, systems):
    def solutions(*files):
        command = [program("rnx2rtkp"), "-p", "0", "-e", "-m", "0", "-sys", systems, *files]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        return np.array([line.split()[2:7] for line in lines if not line.startswith("%")], float)

    ours = solutions(only(out, "*_01D_30S_MO.rnx"), only(out, "*_MN.rnx"))
    theirs = solutions(out / "station.obs", out / "station.nav")
    assert len(ours) > EPOCHS / 4
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.001)
