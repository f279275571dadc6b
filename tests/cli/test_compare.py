"""gnssd compare, on simulated observations and made-up series of positions."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

from gnssd.core.leap import LeapSeconds
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from tests.support.rover import EPOCHS, MARKER_M, afternoon, gnssd, write_maps, write_scene
from tests.support.simulated import AFTERNOON

# On the equator at Greenwich, up is X, east is Y and north is Z.
GREENWICH = "6378137,0,0"
TIMES_S = 1800 * np.arange(96)
SWING = np.resize([1, -1, -1, 1], len(TIMES_S))
OTHER_SWING = np.resize([1, 1, -1, -1], len(TIMES_S))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("scene"))


def report(*arguments):
    outcome = gnssd("compare", *arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def texts(svg):
    return {text.text for text in ElementTree.parse(svg).findall(".//{*}text")}


def write_run(folder, scale=1.0, station="ROOF"):
    """East, north and up swing by 3, 4 and 10 cm. The clock drifts, steps by 1 ms, and swings against up."""
    clocks_ns = 100.0 * TIMES_S - 1e6 * (TIMES_S // 10_000) - SWING
    (folder := folder / "position" / station).mkdir(parents=True)
    for after_s, up, level, clock_ns in zip(
        TIMES_S, scale * SWING, scale * OTHER_SWING, clocks_ns, strict=True
    ):
        time = AFTERNOON + float(after_s)
        with (folder / f"{station}_position_{time.calendar():%Y-%m-%d}.csv").open("a") as file:
            file.write("" if file.tell() else "gps_time,station,x_m,y_m,z_m,clock_ns\n")
            file.write(f"{time},{station},{6378137 + 0.1 * up},{0.03 * level},{0.04 * level},{clock_ns}\n")
    return sorted(folder.iterdir())


def test_every_correction_has_the_error_that_the_rover_has(scene):
    corrections = report(*scene)["corrections"]
    assert " ".join(corrections) == "none broadcast qzss refit extended ionex vtec iono-free"
    for name in "none", "vtec", "iono-free":
        rover_m = gnssd("rover", *scene, "--format", "csv", "--correction", name).rms_m
        assert corrections[name]["per_epoch"]["accuracy"]["3d"]["rms_m"] == pytest.approx(rover_m, abs=0.02)
    none = corrections["none"]
    assert none["days"]["2024-03-20"]["up_m"] > 10  # the delay raises a position
    assert none["per_epoch"]["tests"]["3d"]["f_probability"] < 0.01
    assert none["daily_means"]["count"] == 1


def test_the_tables_say_what_is_left_out_and_the_figure_names_the_rest(scene, tmp_path):
    maps = write_maps(tmp_path / "maps", (600,))
    outcome = gnssd("compare", scene[0], maps, "--skip", 240, "--plot", tmp_path / "a.svg")
    assert f"{EPOCHS - 2} epochs" in outcome.out
    assert "ionex has no position at 3 epoch(s)" in outcome.out
    assert "refit is not tried: it needs the folder klobuchar/" in outcome.out
    assert {"none", "ionex", "iono-free"} <= texts(tmp_path / "a.svg")


def test_maps_of_two_producers_are_told_apart(scene, tmp_path):
    other = write_maps(tmp_path).rename(tmp_path / "codg0800.24i")
    assert {"ionex:codg", "ionex:gsdr"} < set(
        report(scene[0], scene[2], other, "--interval", 900)["corrections"]
    )


def test_a_position_is_asked_for_if_none_is_stated_and_a_wrong_one_is_noticed(scene, tmp_path, caplog):
    run, encoder = afternoon(), MsmEncoder(1, 7, LeapSeconds())
    (bare := tmp_path / "bare.rtcm3").write_bytes(b"".join(map(encoder.encode, run.epochs("BKOK")[:3])))
    assert "give the marker's with --position" in gnssd("compare", bare, scene[1]).err
    wrong = ", ".join(map(str, MARKER_M + 50))
    assert "no ephemeris covers" in gnssd("compare", bare, "--start", AFTERNOON, "--position", wrong).err
    assert report(scene[0], "--position", f"[{wrong}]", "--interval", 900)["marker_origin"] == "given"
    assert "check --position" in caplog.text


def test_a_run_gets_its_rmse_its_nssda_accuracies_and_its_correlation_with_the_clock(tmp_path):
    write_run(tmp_path)
    (run,) = report(tmp_path, "--position", GREENWICH)["runs"].values()
    assert run["rmse_m"] == pytest.approx({"east": 0.03, "north": 0.04, "up": 0.1})
    assert (run["nssda_horizontal_m"], run["nssda_vertical_m"]) == pytest.approx((0.08654, 0.196))
    for correlations in run["clock_correlation"], run["clock_change_correlation"]:
        assert correlations == pytest.approx({"east": 0, "north": 0, "up": -1}, abs=0.05)


def test_two_runs_stand_side_by_side_under_their_names(tmp_path):
    write_run(tmp_path / "a", 2), write_run(tmp_path / "b")
    names = "[b]GPS $1$", "_both"
    options = "--position", GREENWICH, "--plot", tmp_path / "a.svg"
    lines = gnssd(
        "compare", f"{names[0]}={tmp_path}/a", f"{names[1]}={tmp_path}/b", *options
    ).out.splitlines()
    assert " ".join(lines[1].split()) == " ".join(names)
    assert next(line for line in lines if line.startswith("RMSE up")).split()[-2:] == ["0.2000", "0.1000"]
    assert set(names) <= texts(tmp_path / "a.svg")


def test_daily_files_join_and_without_a_truth_the_mean_serves(tmp_path):
    files = write_run(tmp_path)
    result = report(*files, "--skip", 7200)
    assert [run["epochs"] for run in result["runs"].values()] == [len(TIMES_S) - 4]
    assert "precision, not accuracy" in gnssd("compare", *files).out


def test_runs_that_converged_at_different_times_are_cut_at_the_same_time(tmp_path):
    early, late = (write_run(tmp_path / name)[0] for name in "ab")
    late.write_text(early.read_text().replace(early.read_text().splitlines()[1], ""))
    runs = report(early, late, "--skip", 7200)["runs"]
    assert [run["first"] for run in runs.values()] == ["2024-03-20T08:00:00"] * 2


def test_the_last_position_of_a_static_run_can_be_the_truth(tmp_path):
    (
        write_run(tmp_path / "kinematic"),
        write_run(tmp_path / "static", 0),
        write_run(tmp_path / "static", 9, "YARD"),
    )
    (run,) = report(tmp_path / "kinematic", "--position", tmp_path / "static")["runs"].values()
    assert run["marker_m"] == [6378137, 0, 0]
    (static,) = report(tmp_path / "static", "--station", "roof")["runs"].values()
    assert static["clock_correlation"]["up"] is None


def test_on_real_data_sinex_gives_the_truth(data, tmp_path):
    sinex = data / "networks/europe-2020-303/igs20P2131_wocov.snx.gz"
    write_run(tmp_path / "a", station="BRUX"), write_run(tmp_path / "b")
    (run,) = report(tmp_path / "a", sinex)["runs"].values()
    assert run["marker_m"] == pytest.approx([4027881.3636, 306998.7588, 4919499.0313], abs=1e-4)
    assert "no station ROOF" in gnssd("compare", tmp_path / "b", "--position", sinex).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("both", "positions of ROOF, YARD: choose with --station"),
        ("a both/position/YARD", "several stations"),
        ("x=a x=b", "two positions for 2024-03-20T06:00:00"),
        ("empty", "no table of positions"),
        ("a --skip 1e6", "leaves no position"),
        ("a --skip -1", "not a usable number of seconds"),
        ("a --systems GPS", "are for observations"),
        ("a --position 13.7,100.5,20", "not on the Earth's surface"),
        ("a --position 1,5;2,5;3,5", "three numbers with decimal points"),
    ],
)
def test_runs_that_cannot_be_compared_say_why(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    for folder, scale, station in (
        ("a", 1, "ROOF"),
        ("b", 2, "ROOF"),
        ("both", 1, "ROOF"),
        ("both", 1, "YARD"),
    ):
        write_run(tmp_path / folder, scale, station)
    outcome = gnssd("compare", *words.split())
    assert outcome.code == 78
    assert message in outcome.err
