"""Real u-blox captures, against RTKLIB's convbin and the receiver's own clock solution."""

import gzip
import struct
import subprocess
from dataclasses import asdict

import numpy as np
import pytest

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels, System, sat_system
from gnssd.core.time import GpsTime
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.read_navigation import read_navigation
from tests.support.replay import replay
from tests.support.rtcm import kinds, only
from tests.support.subframes import beidou, glonass, inav, lnav
from tests.support.ubx import GALILEO, SFRBX, decode, frame, rawx, split_frames

COLD_START = "16dBatt_no_interference_coldstart.ubx"
WITH_SUBFRAMES = [COLD_START, "20230919-114418.ubx", "pygpsdata_testobsnavdata.ubx", "ubx_20080526.ubx"]


@pytest.fixture
def captures(data):
    return data / "streams" / "ubx"


@pytest.fixture
def convbin(program, tmp_path):
    def navigation(capture):
        source, output = tmp_path / "capture", tmp_path / "rinex"
        source.write_bytes(capture)
        command = [program("convbin"), "-r", "ubx", "-v", "3.04", "-n", output, source]
        subprocess.run(command, capture_output=True, check=True)
        return read(output.read_text("latin-1"))

    return navigation


def read(text):
    return list(read_navigation(text.splitlines(), Reading("convbin", LeapSeconds(), GlonassChannels())))


def assert_has_ephemerides(ours, theirs):
    found = {(ephemeris.sat, ephemeris.toe): ephemeris for ephemeris in only(Ephemeris, ours)}
    assert only(Ephemeris, theirs)
    for ephemeris in only(Ephemeris, theirs):
        values = asdict(found[ephemeris.sat, ephemeris.toe])
        # RINEX 3.04 has no GLONASS delay. For QZSS's fit flag 0, which means two hours, convbin writes 1.
        skipped = {"transmitted", "l2_delay_s"}
        skipped |= {"fit_interval_h"} if sat_system(ephemeris.sat) == System.QZSS else set()
        for name, value in asdict(ephemeris).items():
            exact = not isinstance(value, float | tuple)
            assert name in skipped or values[name] == (value if exact else pytest.approx(value, 1e-11, 0)), (
                name
            )


@pytest.mark.parametrize("name", [*WITH_SUBFRAMES[1:], "F9T-L2-5min.ubx", "ublox-zed-f9p_hpg1.11.log"])
def test_observations_are_those_of_convbin(name, captures, referee, tmp_path):
    replay(tmp_path, f"UBLX={captures / name}", only="rinex")
    assert referee("rinex", tmp_path, "--truth", captures / "convbin" / f"{name}.obs.gz")["equal"] == 1


@pytest.mark.parametrize("name", WITH_SUBFRAMES)
def test_ephemerides_and_klobuchar_sets_are_those_of_convbin(name, captures):
    ours = decode((captures / name).read_bytes())
    theirs = read(gzip.decompress((captures / "convbin" / f"{name}.nav.gz").read_bytes()).decode())
    assert not kinds(ours)
    assert_has_ephemerides(ours, theirs)
    sets = {found.system: found.coefficients for found in only(KlobucharSet, ours)}
    for stated in only(KlobucharSet, theirs):
        assert sets[stated.system] == pytest.approx(stated.coefficients, 5e-4, 0)


@pytest.mark.parametrize("name", WITH_SUBFRAMES[:3])
def test_galileo_ephemerides_are_those_of_convbin(name, captures, convbin):
    """This convbin reads Galileo only from messages with a ninth word, which older firmware sent."""
    capture = (captures / name).read_bytes()
    padded = b"".join(
        frame(kind, payload + bytes(4) * (kind == SFRBX))
        for kind, payload in split_frames(capture)
        if kind == SFRBX and payload[0] == GALILEO
    )
    assert_has_ephemerides(decode(capture), convbin(rawx() + padded))


def test_convbin_reads_the_constructed_messages_alike(convbin):
    """No capture has D2. For Galileo, convbin also wants word 6."""
    capture = b"".join(
        [rawx(), *lnav(), *inav(numbers=(6, 1, 2, 3, 4, 5)), *beidou(36), *beidou(3), *glonass()]
    )
    theirs = convbin(capture)
    assert len(only(Ephemeris, theirs)) == 5
    assert_has_ephemerides(decode(capture), theirs)


def test_the_code_clock_follows_nav_clock(captures, referee, tmp_path):
    replay(tmp_path, f"UBLX={captures / COLD_START}", only="rinex,clock/code")
    assert referee("rinex", tmp_path, "--truth", captures / "convbin" / f"{COLD_START}.obs.gz")["equal"] == 1
    frames = split_frames((captures / COLD_START).read_bytes())
    stated_ns = dict(struct.unpack_from("<Ii", payload) for kind, payload in frames if kind == b"\x01\x22")
    [path] = tmp_path.glob("clock/code/*/*")
    misses_ns = []
    for fields in (line.split() for line in path.read_text().splitlines() if line.startswith("AR ")):
        tag = GpsTime.from_calendar(*map(int, fields[2:7]), float(fields[7]))
        # NAV-CLOCK leaves out the whole milliseconds by which the tag is off the second.
        ours_s = float(fields[9]) - (tag - tag.round(1))
        misses_ns.append(1e9 * ours_s - stated_ns[round(1000 * tag.round(1).week_s)])
    # The clock runs through 100,000 ns. The capture is attenuated, and has no Klobuchar set.
    assert len(misses_ns) > 540
    assert abs(np.mean(misses_ns)) < 50
    assert np.std(misses_ns) < 25
