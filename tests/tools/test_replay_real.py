"""Every real RTCM capture through a replay, against RTKLIB."""

import subprocess

import numpy as np
import pytest

from tests.support.replay import replay

STR17 = "australia-cors-2018/week-rollover-STR17.rtcm3"
STR24 = "australia-cors-2018/week-rollover-STR24.rtcm3"
DROPPED = "australia-cors-2018/dropped-packets-STR24.rtcm3"
ROME = ("rome-2026-ssr-2stations/ROMAMSG.bin", "rome-2026-ssr-2stations/ROVRMSG.bin")
ROME_EPHEMERIDES = "rome-2026-ssr-2stations/SSRTEST_20260206_CORR.bin"
LONG_BYTES = 1_000_000

# The day on which each begins, and its GPS epochs (BeiDou, if it has no others), counted without our code.
CAPTURES = {
    STR17: ("2018-07-14", 1126),
    STR24: ("2018-07-14", 1133),
    DROPPED: ("2018-07-12", 1311),
    ROME[0]: ("2026-02-06", 2698),
    ROME[1]: ("2026-02-06", 2632),
    "australia-cors-2018/sept.rtcm": ("2018-01-02", 56),
    "bds-24h-2stations/base_all.rtcm3": ("2026-06-26", 5734),
    "bds-24h-2stations/rover_all.rtcm3": ("2026-06-26", 5725),
    "legacy/mixed-msm-legacy.rtcm": ("2018-05-24", 34),
    "legacy/rtcm3-2.log": ("2011-03-01", 83),
    "legacy/switch-legacy-msm-legacy-msm.rtcm": ("2018-05-23", 419),
    "legacy/testglo.rtcm3": ("2009-12-18", 186),
    "msm-medium/debug_bds.rtcm": ("2024-11-08", 2155),
    "msm-medium/fw206mrtk.rtcm3": ("2023-07-25", 700),
    "quirks/glo_day_rollover.rtcm": ("2017-07-28", 7),
    "quirks/ntrip_chunked.bin": ("2024-08-24", 11),
    "quirks/ntrip_encode_chunked.bin": ("2024-08-18", 33),
    "quirks/ntrip_encode_chunkedgzip.bin": ("2024-08-18", 33),
    "quirks/ntrip_encode_none.bin": ("2024-08-18", 33),
    "quirks/pygpsdata-rtcm3.log": ("2022-02-08", 158),  # as its NMEA says
    "quirks/ublox-zed-f9r.log": ("2025-04-11", 30),
    "receivers-short/20221213-010900.rtcm": ("2022-12-13", 59),
    "receivers-short/GMSD7_20121014.rtcm3": ("2012-10-13", 257),
    "receivers-short/piksi-5Hz.rtcm3": ("2019-01-15", 38),
    "receivers-short/pygpsdata-NTRIP-USCL00CHL0.log": ("2024-03-13", 2),
    "receivers-short/rtcm3.2.log": ("2016-04-06", 23),
    "receivers-short/trimble.rtcm": ("2017-12-29", 153),
    "receivers-short/ublox-zed-f9t-rtcm3.log": ("2019-10-17", 26),
}
# Nothing in these tells the week.
NEED_START = ("mixed-msm", "fw206mrtk", "piksi", "f9t-rtcm3")


@pytest.fixture(scope="module")
def replayed(data, tmp_path_factory):
    """The output folder of a capture, which is replayed only once."""
    folders = {}

    def folder_of(name):
        if name not in folders:
            path, out = data / "streams" / name, tmp_path_factory.mktemp("replay")
            replay(
                out,
                path,
                *([data / "streams" / ROME_EPHEMERIDES] if name in ROME else []),
                only="rinex" if path.stat().st_size > LONG_BYTES else None,
                start=CAPTURES[name][0] if any(word in name for word in NEED_START) else None,
            )
            folders[name] = out
        return folders[name]

    return folder_of


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_replays_whole_and_on_its_own_day(replayed, name):
    day, count = CAPTURES[name]
    files = sorted(replayed(name).rglob("*_01H_*MO.rnx"))
    lines = [line for file in files for line in file.read_text().splitlines() if line.startswith("> 2")]
    assert lines[0][2:12] == day.replace("-", " ")
    # Where a capture begins, ends or breaks, an epoch may have other systems and no GPS.
    assert count <= len(lines) <= count + 3


@pytest.mark.parametrize("name", [STR24, DROPPED, "legacy/testglo.rtcm3"])
def test_code_and_phase_are_convbins(data, referee, replayed, name):
    path = data / "streams" / name
    score = referee("rinex", replayed(name), "--truth", path.parent / "convbin" / f"{path.name}.obs.gz")
    assert score["present"] * score["equal"] >= 0.999


@pytest.mark.parametrize(
    ("name", "position_m"),
    [
        (STR17, (-4467102.3061, 2683039.5304, -3666949.9820)),
        (DROPPED, (-4467074.3577, 2683011.9038, -3667008.2845)),
        ("legacy/testglo.rtcm3", (-3869297.5138, 3436571.3345, 3717369.3757)),
    ],
)
def test_rtklib_positions_a_station_from_our_files(program, replayed, tmp_path, name, position_m):
    out = replayed(name)
    settings = "pos1-navsys=13\npos1-ionoopt=brdc\npos1-tropopt=saas\nout-solformat=xyz\n"
    (tmp_path / "conf").write_text(settings)
    for observations in out.rglob("*_01H_*MO.rnx"):
        command = [program("rnx2rtkp"), "-k", "conf", "-o", "pos", observations, *out.rglob("*MN.rnx")]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        fixes_m = np.loadtxt(tmp_path / "pos", comments="%", usecols=(2, 3, 4))
        assert len(fixes_m) >= 0.99 * observations.read_text().count("\n> 2")
        assert np.linalg.norm(np.median(fixes_m, axis=0) - position_m) < 7
    assert (tmp_path / "pos").exists()


@pytest.mark.parametrize(
    ("name", "year"),
    [("ephemeris/eph.rtcm", 2018), ("ephemeris/eph_wn.rtcm", 2018), ("ssr/idd2023229c.rtc", 2023)],
)
def test_a_stream_of_ephemerides_gives_navigation_files(data, tmp_path, name, year):
    replay(tmp_path, data / "streams" / name)
    lines = [line for file in tmp_path.rglob("*MN.rnx") for line in file.read_text().splitlines()]
    assert len({line[:3] for line in lines if line[0] == "G" and line[4:8] == str(year)}) >= 29
