"""Real Septentrio and NovAtel captures, against RTKLIB's convbin."""

import gzip
import subprocess
from dataclasses import asdict, replace

import numpy as np
import pytest

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels, System, sat_system
from gnssd.formats.framing import Scanner
from gnssd.formats.reading import Reading
from gnssd.formats.rinex.read_navigation import read_navigation
from gnssd.formats.stream.framings import FRAMINGS
from tests.support import novatel
from tests.support.replay import replay
from tests.support.rtcm import kinds, only
from tests.support.ubx import NOW, decode

SBF, OEMV, OEM7 = "sbf/log_0000.sbf", "novatel/oemv_200911218.gps", "novatel/20230819-061342qlnav.nov"


def converted(capture, kind):
    return capture.parent / "convbin" / f"{capture.name}.{kind}.gz"


def aligned(text):
    """convbin leaves NovAtel's phases as they come."""
    lines, types = text.splitlines(), {}
    for n, line in enumerate(lines):
        if "SYS / # / OBS TYPES" in line:
            types.setdefault(line[0].strip() or list(types)[-1], []).extend(line[7:60].split())
        for system, name, cycles in ("G", "L2S", -0.25), ("R", "L2P", 0.25):
            if line[0] == system and line[1:3].isdigit() and name in types[system]:
                at = 3 + 16 * types[system].index(name)
                if value := line[at : at + 14].strip():
                    lines[n] = f"{line[:at]}{float(value) + cycles:14.3f}{line[at + 14 :]}"
    return "\n".join(lines) + "\n"


def navigation(text):
    return list(read_navigation(text.splitlines(), Reading("convbin", LeapSeconds(), GlonassChannels())))


@pytest.mark.parametrize("name", [SBF, OEMV, OEM7])
def test_observations_are_those_of_convbin(name, data, referee, tmp_path, tmp_path_factory):
    capture = data / "streams" / name
    replay(tmp_path, f"TEST={capture}", only="rinex")
    truth = converted(capture, "obs")
    if name != SBF:
        text, truth = gzip.decompress(truth.read_bytes()).decode(), tmp_path_factory.mktemp("truth") / "obs"
        truth.write_text(aligned(text))
    score = referee("rinex", tmp_path, "--truth", truth)
    assert (score["present"], score["equal"]) == (1, 1)


@pytest.mark.parametrize("name", [SBF, "sbf/all_blocks_0000.sbf", OEMV, OEM7])
def test_ephemerides_and_klobuchar_sets_are_those_of_convbin(name, data):
    capture = data / "streams" / name
    ours = decode(capture.read_bytes())
    theirs = navigation(gzip.decompress(converted(capture, "nav").read_bytes()).decode())
    assert not kinds(ours)
    assert len(only(Ephemeris, theirs)) >= 14
    found = {(ephemeris.sat, ephemeris.toe): asdict(ephemeris) for ephemeris in only(Ephemeris, ours)}
    for ephemeris in only(Ephemeris, theirs):
        if name.startswith("sbf") and sat_system(ephemeris.sat) == System.GALILEO:
            # convbin copies SBF's source and health bits into RINEX, which has them in other places.
            ephemeris = replace(ephemeris, message="INAV", health={0: 0, 0x44: 0x82}[ephemeris.health])
        skipped = {"transmitted", "l2_delay_s"}
        skipped |= {"fit_interval_h"} if sat_system(ephemeris.sat) == System.QZSS else set()
        for field, value in asdict(ephemeris).items():
            # It scales SBF's velocities in single precision.
            tolerance = 1e-7 if field == "velocity_m_s" else 1e-11
            expected = pytest.approx(value, tolerance, 0) if isinstance(value, float | tuple) else value
            assert field in skipped or found[ephemeris.sat, ephemeris.toe][field] == expected, field
    sets = {each.system: each.coefficients for each in only(KlobucharSet, ours)}
    for stated in only(KlobucharSet, theirs):
        assert sets[stated.system] == pytest.approx(stated.coefficients, 5e-4, 0)


def test_the_receivers_decoding_of_galileo_equals_ours_of_its_pages(data):
    frames = Scanner(*FRAMINGS).feed((data / "streams" / SBF).read_bytes())
    raw, decoded = (decode(*(f.data for f in frames if f.message == m)) for m in ("SBF-4023", "SBF-4002"))
    assert len(raw) == 9
    assert set(raw) <= set(decoded)


@pytest.mark.parametrize("name", [OEMV, OEM7])
def test_rangecmp_has_the_glonass_channels_of_the_ephemerides(name, data):
    records = decode((data / "streams" / name).read_bytes())
    epoch = only(Epoch, records)[0]
    for ephemeris in only(GlonassEphemeris, records):
        assert epoch.frequency_hz[epoch.sat == ephemeris.sat][0] == 1602e6 + 562_500 * ephemeris.channel


def test_convbin_reads_a_constructed_range_and_ionutc_alike(program, tmp_path):
    """No capture has them."""
    capture, observations, nav = tmp_path / "capture", tmp_path / "obs", tmp_path / "nav"
    capture.write_bytes(novatel.ionutc() + novatel.rawephem() + novatel.ranges(NOW) + novatel.ranges(NOW + 1))
    command = [program("convbin"), "-r", "nov", "-v", "3.04", "-od", "-os", "-oi", "-o", observations]
    subprocess.run([*command, "-n", nav, capture], capture_output=True, check=True)
    ours = decode(capture.read_bytes())
    epoch, line = only(Epoch, ours)[0], observations.read_text().splitlines()[-1]
    assert [float(line[3 + 16 * n : 17 + 16 * n]) for n in range(3)] == pytest.approx(
        np.concatenate([epoch.code_m, epoch.phase_cycles, epoch.doppler_hz]), abs=1e-3
    )
    [theirs], [klobuchar] = only(KlobucharSet, navigation(nav.read_text())), only(KlobucharSet, ours)
    assert klobuchar.coefficients == pytest.approx(theirs.coefficients, 5e-4, 0)
