"""The station estimators on real data, judged by other programs' results where there are any."""

from operator import attrgetter

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S
from gnssd.models.orbits import GlonassOrbits
from tests.support.cggtts import read_file
from tests.support.replay import replay
from tests.support.tables import read_table

ESBC = """
stations:
  ESBC:
    timing:
      phase_center: [3582105.29, 532589.73, 5232754.81]
      internal_delay_ns: {GPS C1: 31.0, GPS P1: 30.0, GPS P2: 25.0, GAL E1: 32.0, GAL E5a: 27.0,
                          GLO P1: 28.0, GLO P2: 24.0, BDS B1I: 26.0, BDS B2I: 22.0}
      cable_delay_ns: 150.0
      reference_delay_ns: 40.0
"""


def test_tracks_agree_with_r2cggtts(data, referee, tmp_path):
    files = sorted((data / "days/2020-177").glob("ESBC*"))
    engine = replay(tmp_path, *files, config=ESBC, only="cggtts")
    for kind in "GPS_L3P", "GPS_C1", "GAL_L3E", "BDS_3B2":
        score = referee("cggtts", tmp_path, "--truth", data / f"timing/esbc-r2cggtts/CGGTTS_{kind}")
        assert score["covered"] >= 0.98, kind
        assert score["same_ephemeris"] > 0.7, kind
        assert score["same_ephemeris_rms_ns"] <= 0.15, kind

    # R2CGGTTS places GLONASS satellites by the receiver's time tag, which at ESBC is 481 µs off.
    # That makes its range wrong by the range rate times this offset. Its first track is garbage.
    ours, theirs = (
        {(track.sat, track.start): track for track in read_file(path).tracks if track.start.day_s > 600}
        for path in (tmp_path / "cggtts/ESBC/RZES0159.025", data / "timing/esbc-r2cggtts/CGGTTS_GLO_L3P")
    )
    labels = attrgetter("ephemeris_id", "channel", "code")
    assert [labels(ours[key]) for key in theirs] == [labels(track) for track in theirs.values()]
    site_m, misses_ns = np.array([3582105.29, 532589.73, 5232754.81]), []
    for (sat, start), track in theirs.items():
        middle = start + 18 + 390
        orbit = GlonassOrbits([engine.products.ephemerides.best(sat, middle)])
        range_m = np.linalg.norm(
            orbit.at(middle, np.array([[-0.5], [0.5]])).position_m[:, 0] - site_m, axis=1
        )
        misplaced_s = (range_m[1] - range_m[0]) * track.refsys_s / LIGHT_M_S
        misses_ns.append((ours[sat, start].refsys_s - misplaced_s - track.refsys_s) * 1e9)
    assert np.sqrt(np.mean(np.square(misses_ns))) <= 0.15


def test_beidou_alone_gives_a_day_of_clock_and_a_daily_tec_curve(data, tmp_path):
    replay(tmp_path, data / "streams/bds-24h-2stations/base_all.rtcm3", only="clock/systems,tec")
    clock, tec = read_table(tmp_path / "clock"), read_table(tmp_path / "tec")
    assert len(clock["offset_ns"]) > 0.99 * 5734
    assert np.median(np.abs(np.diff(clock["offset_ns"]))) < 3
    local_hour = (tec["gps_time"].astype("datetime64[h]").astype(int) + 7) % 24
    curve = [np.nanmedian(tec["vtec_tecu"][local_hour == hour]) for hour in range(24)]
    assert 11 <= np.argmax(curve) <= 18
    assert 2 <= np.argmin(curve) <= 6
    assert 0 < min(curve) < max(curve) / 2 < 40


def test_the_code_fault_in_rome_does_not_move_the_clock(data, tmp_path):
    rome = data / "streams/rome-2026-ssr-2stations"
    replay(tmp_path, rome / "ROMAMSG.bin", rome / "SSRTEST_20260206_CORR.bin", only="clock/systems")
    clock = read_table(tmp_path / "clock")
    gps, galileo = (
        {k: v[clock["time_system"] == system] for k, v in clock.items()} for system in ("GPS", "GAL")
    )
    _, ours, theirs = np.intersect1d(gps["gps_time"], galileo["gps_time"], return_indices=True)
    time, apart_ns = gps["gps_time"][ours], gps["offset_ns"][ours] - galileo["offset_ns"][theirs]
    faulty = (time > np.datetime64("2026-02-06T20:15")) & (time < np.datetime64("2026-02-06T20:30"))
    assert set(gps["rejected"][ours][faulty]) == {"G02"}
    # Left in, the fault would add 25 ns.
    assert apart_ns[faulty].mean() == pytest.approx(apart_ns[~faulty].mean(), abs=1.5)


def test_the_map_and_the_refit_help_a_rover_in_bangkok(data, referee, program, tmp_path):
    program("rnx2rtkp")
    folder = data / "networks/thailand-2016-001"
    files = folder / "CUUT00THA_R_20160010000_01D_30S_MO.crx.gz", folder / "brdc0010.16n.gz"
    replay(tmp_path, *files, only="ionex,klobuchar")
    score = referee("rover", tmp_path, "--obs", files[0], "--nav", files[1])
    assert score["map"]["solved"] >= 0.99
    assert score["map"]["rms_3d_m"] <= 0.6 * score["broadcast"]["rms_3d_m"]
    assert score["map"]["dstec_tecu"] <= 1.6
    assert score["refit"]["rms_3d_m"] <= 0.75 * score["broadcast"]["rms_3d_m"]
    assert score["refit"]["dstec_tecu"] <= 0.6 * score["broadcast"]["dstec_tecu"]
