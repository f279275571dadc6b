"""Real captures, against RTKLIB's convbin."""

import re
import subprocess

import numpy as np
import pytest

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris
from gnssd.core.signals import GlonassChannels, sat_name, signal_name
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.ephemerides import learn_channels
from tests.support.rtcm import decode, epochs, kinds, only

WHOLE = None
FIRST = 150_000  # bytes, of the long ones
CAPTURES = [
    ("australia-cors-2018/dropped-packets-STR24.rtcm3", "2018-07-12T23:37:00", FIRST),
    ("australia-cors-2018/sept.rtcm", "2018-01-02T19:58:00", WHOLE),
    ("bds-24h-2stations/base_all.rtcm3", "2026-06-26T16:00:00", FIRST),
    ("rome-2026-ssr-2stations/ROMAMSG.bin", "2026-02-06T20:00:00", FIRST),
    ("msm-medium/fw206mrtk.rtcm3", "2023-07-25T07:33:00", FIRST),
    ("receivers-short/20221213-010900.rtcm", "2022-12-13T01:09:00", WHOLE),
    ("receivers-short/piksi-5Hz.rtcm3", "2019-01-15T08:43:00", WHOLE),
    ("receivers-short/pygpsdata-NTRIP-USCL00CHL0.log", "2024-03-13T16:35:00", WHOLE),
    ("receivers-short/rtcm3.2.log", "2016-04-06T20:38:00", WHOLE),
    ("legacy/mixed-msm-legacy.rtcm", "2018-05-24T09:03:00", WHOLE),
    ("legacy/switch-legacy-msm-legacy-msm.rtcm", "2018-05-23T13:47:00", WHOLE),
    ("legacy/testglo.rtcm3", "2009-12-18T23:07:00", WHOLE),
    ("quirks/glo_day_rollover.rtcm", "2017-07-28T21:43:00", WHOLE),
    ("quirks/ublox-zed-f9r.log", "2025-04-11T23:14:00", WHOLE),
]


@pytest.fixture
def convbin(program, tmp_path):
    def convert(capture, start, option):
        source, output = tmp_path / "capture", tmp_path / "rinex"
        source.write_bytes(capture)
        options = [
            "-r",
            "rtcm3",
            "-tr",
            *start.replace("-", "/").split("T"),
            "-v",
            "3.04",
            "-f",
            "6",
            "-od",
            "-os",
        ]
        subprocess.run(
            [program("convbin"), *options, option, output, source], capture_output=True, check=True
        )
        header, body = output.read_text("latin-1").split("END OF HEADER")
        return header.splitlines(), body.splitlines()[1:]

    return convert


def line_time(fields):
    return GpsTime.from_calendar(*map(int, fields[:5]), float(fields[5]))


def rinex_values(header, body):
    codes = {}
    for line in (line for line in header if "OBS TYPES" in line):
        codes.setdefault(line[0].strip() or list(codes)[-1], []).extend(line[7:60].split())
    for line in body:
        if line[0] == ">":
            time = line_time(line[1:29].split()) if line[31] == "0" else None
        elif time and re.match(r"[A-Z]\d\d ", line):  # convbin leaves the marker off its event records
            for n, code in enumerate(codes[line[0]]):
                if value := float(line[3 + 16 * n : 17 + 16 * n].strip() or 0):
                    yield (time, line[:3], code), value


def our_values(records):
    for epoch in epochs(records):
        columns = epoch.sat, epoch.signal, epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.snr_dbhz
        for sat, signal, *values in zip(*(column.tolist() for column in columns), strict=True):
            for kind, value in zip("CLDS", values, strict=True):
                yield (epoch.time, sat_name(sat), kind + signal_name(signal)), value


@pytest.mark.parametrize(("name", "start", "size"), CAPTURES)
def test_every_value_of_convbin_is_ours_too(data, convbin, name, start, size):
    capture, channels = (data / "streams" / name).read_bytes()[:size], GlonassChannels()
    learn_channels([capture], channels)
    ours = dict(our_values(decode(capture, GpsTime.parse(start), channels=channels)))
    theirs = dict(rinex_values(*convbin(capture, start, "-o")))
    assert len(theirs) > 100
    assert [key for key, value in theirs.items() if not abs(ours.get(key, np.nan) - value) < 0.0025] == []


def rinex_numbers(e):
    """The numbers of a navigation record, by their place in it."""
    if isinstance(e, GlonassEphemeris):
        axes = np.array([e.position_m, e.velocity_m_s, e.acceleration_m_s2]).T / 1000
        x, y, z = axes.tolist()
        return {0: e.clock_s, 1: e.clock_rate} | dict(
            enumerate([*x, e.health, *y, e.channel, *z, e.age_days], 3)
        )
    clock = [e.af0, e.af1, e.af2, e.iode, e.crs, e.delta_n, e.m0, e.cuc, e.e, e.cus, e.sqrt_a]
    plane = [e.cic, e.omega0, e.cis, e.i0, e.crc, e.omega, e.omega_dot, e.idot]
    last = e.iodc if e.message == "LNAV" else e.tgd2_s
    return (
        dict(enumerate(clock))
        | dict(enumerate(plane, 12))
        | {23: e.accuracy_m, 24: e.health, 25: e.tgd1_s, 26: last}
    )


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("australia-cors-2018/dropped-packets-STR24.rtcm3", "2018-07-12T23:37:00"),
        ("receivers-short/20221213-010900.rtcm", "2022-12-13T01:09:00"),
        ("quirks/ublox-zed-f9r.log", "2025-04-11T23:14:00"),
        ("ephemeris/eph.rtcm", "2018-08-03T15:00:00"),
    ],
)
def test_every_ephemeris_of_convbin_is_ours_too(data, convbin, name, start):
    capture = (data / "streams" / name).read_bytes()
    ours, theirs = {}, []
    for e in only(Ephemeris, decode(capture, None)):
        label = e.toe - 18 if e.message == "FDMA" else e.toc - 14 if e.message in ("D1", "D2") else e.toc
        ours.setdefault((sat_name(e.sat), label), []).append(rinex_numbers(e))
    for line in convbin(capture, start, "-n")[1]:
        if line[0] != " ":
            theirs.append(((line[:3], line_time(line[4:23].split())), []))
        cells = (line[n : n + 19] for n in range(4 if line[0] == " " else 23, 80, 19))
        theirs[-1][1].extend(float(cell.replace("D", "E").strip() or 0) for cell in cells)
    assert len(theirs) > 50
    for key, numbers in (record for record in theirs if record[0][0][0] in "GRECJ"):
        stated = {place: numbers[place] for place in ours[key][0]}
        assert pytest.approx(stated, rel=1e-10, abs=0) in ours[key], key


@pytest.mark.parametrize(
    ("name", "first", "count"),
    [
        ("australia-cors-2018/week-rollover-STR17.rtcm3", "2018-07-14T23:50:18", 1126),
        ("australia-cors-2018/week-rollover-STR24.rtcm3", "2018-07-14T23:50:09", 1134),
        ("msm-medium/debug_bds.rtcm", "2024-11-08T19:26:31.116", 2155),
        ("receivers-short/GMSD7_20121014.rtcm3", "2012-10-13T23:59:44", 257),
    ],
)
def test_awkward_captures_date_themselves_and_lose_no_epoch(data, name, first, count):
    records = decode((data / "streams" / name).read_bytes(), None)
    times = [epoch.time for epoch in epochs(records)]
    assert (times[0], len(times)) == (GpsTime.parse(first), count)
    assert np.diff([time.seconds for time in times]).min() > 0
    assert times[-1] - times[0] < count
    assert set(kinds(records)) <= {"unknown_signal", "time_scale_mismatch"}
