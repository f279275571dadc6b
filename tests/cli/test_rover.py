"""gnssd rover, on simulated data unless a test names real data."""

import os
import signal
import subprocess
import threading

import numpy as np
import pytest
from pynmeagps import NMEAReader

from gnssd.core.leap import LeapSeconds
from gnssd.core.station import StationInfo
from gnssd.formats.refit_sets import klobuchar_frame
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.tools.rover import live
from gnssd.tools.rover.receiver import Receiver
from tests.support.daemon import GNSSD, HOST, RunningDaemon, Stream, eventually
from tests.support.pipeline import high_sat, shifted
from tests.support.rinex_text import as_bytes, observation_file
from tests.support.rover import (
    EPOCHS,
    STRONG_SET,
    afternoon,
    gnssd,
    refit_table,
    vtec_at,
    write_maps,
    write_scene,
)
from tests.support.rtklib_rover import rtklib_positions, unpack
from tests.support.simulated import AFTERNOON, SITES


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("scene"))


def rover(*arguments):
    return gnssd("rover", "--format", "csv", *arguments)


def used(outcome):
    return [row["correction"] for row in outcome.rows]


def test_the_truer_a_correction_the_smaller_the_error(scene):
    names = "none", "refit", "broadcast", "qzss", "extended", "vtec", "ionex", "iono-free"
    outcomes = {name: rover(*scene, "--correction", name) for name in names}
    assert all(used(outcome) == [name] * EPOCHS for name, outcome in outcomes.items())
    none, refit, broadcast, qzss, *level, ionex, free = (outcome.rms_m for outcome in outcomes.values())
    assert none > refit > broadcast > qzss
    assert max(*level, ionex, free) < 0.5 * none
    assert max(ionex, free) < min(level)


def test_the_clock_is_the_receivers(scene):
    clocks_ns = [float(row["clock_ns"]) for row in rover(*scene, "--correction", "iono-free").rows]
    assert clocks_ns == pytest.approx([1e9 * truth.clock_s for truth in afternoon().truths("BKOK")], abs=15)


def test_pynmeagps_reads_the_date_in_utc_and_the_place(scene):
    lines = gnssd("rover", *scene, "--correction", "iono-free").out.splitlines(keepends=True)
    rmc, gga = (NMEAReader.parse(line.encode()) for line in lines[:2])
    assert len(lines) == 2 * EPOCHS
    assert (str(rmc.date), str(rmc.time), rmc.status) == ("2024-03-20", "05:59:42", "A")
    site = SITES["BKOK"]
    assert (gga.lat, gga.lon) == (rmc.lat, rmc.lon) == pytest.approx((site.lat_deg, site.lon_deg), abs=3e-5)
    assert gga.alt + gga.sep == pytest.approx(site.height_m, abs=3)
    assert 0.5 < gga.HDOP < 1.5 < gga.numSV


def test_a_chosen_correction_is_used_only_while_it_holds(scene, tmp_path):
    (table := tmp_path / "sets.csv").write_text(refit_table(240))
    outcome = gnssd("rover", scene[0], table, "--correction", "refit")
    messages = [NMEAReader.parse(line.encode()) for line in outcome.out.splitlines(keepends=True)]
    assert [gga.quality for gga in messages[1::2]] == [0] * 2 + [1] * 11 + [0] * 3
    assert messages[0].status == "V"
    assert "2 without: the correction is not there yet" in outcome.err
    assert "3 without: the correction is too old" in outcome.err


def test_by_default_each_epoch_takes_the_best_that_holds(scene, tmp_path):
    (vtec := tmp_path / "vtec.rtcm3").write_bytes(vtec_at(1680))
    maps = write_maps(tmp_path / "maps", (240,))
    expected = ["broadcast"] * 2 + ["ionex"] * 11 + ["broadcast"] + ["vtec"] * 2
    assert used(rover(*scene[:2], vtec, maps)) == expected
    assert used(rover(scene[0])) == ["none"] * EPOCHS


def test_a_map_of_another_region_gives_no_position(scene, tmp_path):
    outcome = rover(scene[0], write_maps(tmp_path, lat_deg=60), "--correction", "ionex")
    assert (outcome.code, outcome.rows) == (1, [])
    assert "does not cover this place" in outcome.err


def test_vtec_that_began_days_before_gets_the_week_of_the_observations(scene, tmp_path):
    (vtec := tmp_path / "vtec.rtcm3").write_bytes(b"".join(map(vtec_at, range(-4 * 86400, 1, 43200))))
    assert used(rover(scene[0], vtec))[0] == "vtec"


def test_a_gross_code_error_is_left_out(scene, tmp_path):
    run, encoder = afternoon(), MsmEncoder(1, 7, LeapSeconds())
    late = (shifted(epoch, high_sat(run), code_m=200) for epoch in run.epochs("BKOK")[1:])
    (capture := tmp_path / "a.rtcm3").write_bytes(run.chunks[0]["BKOK"] + b"".join(map(encoder.encode, late)))
    outcome = rover(capture, "--correction", "iono-free")
    assert len(outcome.rows) == EPOCHS
    assert outcome.rms_m < 3


def test_overlapping_files_give_each_epoch_once(scene):
    assert len(rover(scene[0], scene[2] / "corrections/virtual-base.rtcm3").rows) == EPOCHS


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("{0} --correction broadcast", "RTCM carries none"),
        ("{0} --correction ionex", "needs an IONEX file"),
        ("{0} --correction nequick", 'unknown correction "nequick"'),
        ("{0} {2} a/ionex --correction ionex", "choose among the maps"),
        ("{0} --systems GPS,SBAS", 'unknown system "SBAS"'),
        ("{0} --mask 90", "not an elevation"),
        ("{0} --duration 5", "for a live run"),
        ("{0} empty", "the folder has no file"),
        ("{1}", "no observations"),
        ("ROOF.obs", "add a navigation file"),
        ("ROOF.obs YARD.obs {1}", "several stations, ROOF, YARD"),
        ("ntrip://me:secret@127.0.0.1:0/A", "the port must be"),
    ],
)
def test_what_cannot_be_done_says_why(scene, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    for marker in "ROOF", "YARD":
        (tmp_path / f"{marker}.obs").write_bytes(as_bytes(observation_file(marker=marker)))
    write_maps(tmp_path / "a/ionex", (0, 900))
    outcome = rover(*words.format(*scene).split())
    assert (outcome.code, outcome.out) == (78, "")
    assert message in outcome.err
    assert "secret" not in outcome.err


@pytest.fixture
def arrived(monkeypatch):
    """arrived("Epoch", 4) waits until a rover in this process has taken so many."""
    taken, take, take_own = [], Receiver.take, Receiver.take_own
    monkeypatch.setattr(Receiver, "take", lambda self, record: (take(self, record), taken.append(record)))
    monkeypatch.setattr(Receiver, "take_own", lambda self, r: (take_own(self, r), taken.append(r))[0])
    return lambda kind, n=1: eventually(lambda: sum(type(record).__name__ == kind for record in taken) >= n)


def live_rover(script, *arguments):
    """Runs the script beside the rover, and then presses Ctrl-C."""

    def play():
        try:
            script()
        finally:
            os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=play).start()
    return rover(*arguments)


def test_a_live_rover_follows_its_streams_and_a_daemons_folder(arrived, tmp_path, monkeypatch):
    chunks, frame = [chunk["BKOK"] for chunk in afternoon().chunks], klobuchar_frame(STRONG_SET)
    monkeypatch.setattr(live, "_REFRESH_S", 0.05)
    (tmp_path / "klobuchar").mkdir()

    def script():
        receiver.send(*chunks[:4])
        arrived("Epoch", 4)
        caster.send(frame[:7], frame[7:])
        arrived("RefitSet")
        receiver.send(None, *chunks[4:8])
        arrived("Epoch", 8)
        (tmp_path / "klobuchar/klobuchar_2024-03-20.csv").write_text(refit_table(900))
        arrived("RefitSet", 2)
        receiver.send(*chunks[8:12])
        arrived("Epoch", 12)
        caster.send(vtec_at(1400))
        arrived("VtecModel")
        receiver.send(*chunks[12:])
        arrived("Epoch", EPOCHS)

    with Stream() as receiver, Stream() as caster:
        outcome = live_rover(script, receiver.url, caster.url, tmp_path)
    assert outcome.code == 0
    assert used(outcome) == [name for name in ("none", "refit", "extended", "vtec") for _ in range(4)]


@pytest.mark.slow
def test_a_live_rover_takes_a_daemons_map_and_set_over_http(arrived, tmp_path, caplog):
    chunks = [chunk["BKOK"] for chunk in afternoon().chunks]

    def script():
        arrived("RefitSet"), arrived("TecMap"), arrived("Notice")
        receiver.send(*chunks)
        arrived("Epoch", EPOCHS)

    with (
        Stream(*chunks[:6]) as station,
        RunningDaemon(tmp_path, stations={"BKOK": {"source": station.url}}) as daemon,
        Stream() as receiver,
    ):
        daemon.wait_for("map_gps_seconds", (AFTERNOON + 600).seconds)
        daemon.wait_for("klobuchar_sets_total")
        urls = (
            f"http://{HOST}:{daemon.port}/api/v1/{route}" for route in ("klobuchar", "ionex", "no?secret")
        )
        outcome = live_rover(script, receiver.url, *urls)
    assert used(outcome) == ["none"] * 5 + ["ionex"] * 11
    assert "/api/v1/no: the server answers 404" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.slow
def test_a_live_rover_ends_quietly_when_its_reader_goes_away():
    first, *rest = (chunk["BKOK"] for chunk in afternoon().chunks)
    with Stream(first, rest[0]) as receiver:
        command = [*GNSSD, "rover", receiver.url, "--duration", "60"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stdout.readline().startswith(b"$GPRMC")
            process.stdout.close()
            receiver.send(*rest[1:])
            assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("correction", ["none", "broadcast", "ionex", "iono-free"])
def test_on_real_data_the_rms_error_is_rtklibs(data, program, tmp_path, correction):
    program("rnx2rtkp")
    folder = data / "networks/europe-2020-303"
    navigation, ionex = folder / "brdc3030.20n.gz", folder / "codg3030.20i.gz"
    unpack(folder / "BRUX00BEL_R_20203030000_01D_30S_GO.crx.gz", navigation, tmp_path)
    header, *epochs = (tmp_path / "rover.obs").read_text().split("\n>")
    (tmp_path / "rover.obs").write_text("\n>".join([header, *epochs[::20]]) + "\n")
    maps = [ionex] * (correction == "ionex")
    rows = rover(tmp_path / "rover.obs", navigation, *maps, "--correction", correction).rows
    ours = np.array([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows])
    theirs = rtklib_positions(tmp_path, correction, *maps)[:, 1:]
    marker = StationInfo(marker_m=(4027881.3636, 306998.7588, 4919499.0313), antenna_enu_m=(0, 0, 0.4689))
    assert len(ours) >= len(theirs) > 140
    rms_m = [
        np.sqrt(np.mean(errors_m**2)) for errors_m in (ours - marker.marker_m, theirs - marker.antenna_m())
    ]
    assert rms_m[0] == pytest.approx(rms_m[1], rel=0.1)
