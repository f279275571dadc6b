"""One position and one antenna in a station's files and on its mountpoints, also over a restart."""

import asyncio
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gnssd.config import Config
from gnssd.config.plan import warnings
from gnssd.config.settings import load_config
from gnssd.core.errors import ConfigError
from gnssd.core.geodesy import enu_axes
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.service.casting import service
from gnssd.simulate.network import Network, Options
from tests.support.caster_rig import centre, gga_at, messages, request
from tests.support.casters import until
from tests.support.replay import replay
from tests.support.restarts import started
from tests.support.simulated import NIGHT, SITES, Run, simulated

BASE = SITES["BKOK"]
ROVER = replace(SITES["PTUM"], lat_deg=BASE.lat_deg + 0.003, lon_deg=BASE.lon_deg, height_m=BASE.height_m)
EAST, NORTH, UP = enu_axes(BASE.position_m)
DATUM_M = 1.2 * EAST + 0.9 * NORTH
CONFIGURED = {
    "position": (BASE.position_m + DATUM_M - 0.8 * UP).tolist(),
    "antenna": {"type": "LEIAR25.R4 LEIT", "offset_enu_m": [0, 0, 0.8]},
}


@cache
def short_baseline():
    network = Network([BASE, ROVER], NIGHT, 0, Options(systems=(System.GPS,), slips_per_hour=0))
    return Run(network, tuple(network.step(NIGHT + 30 * n) for n in range(22)))


async def served(folder, station, mountpoints):
    """What each mountpoint sends after the first epochs, the source table, and the faults."""
    chunks = [chunk["BKOK"] for chunk in short_baseline().chunks]
    async with centre(folder, {"BKOK": station}) as live:
        writer, engine = await live.upload("BKOK"), live.daemon.engine
        status, gga = engine.stations["BKOK"].status, gga_at(ROVER.lat_deg, ROVER.lon_deg)
        writer.write(b"".join(chunks[:3]))
        await until(lambda: status.epochs == 3)
        streams = {name: (await live.record(name, gga))[0] for name in mountpoints}
        for n, chunk in list(enumerate(chunks))[3:]:
            writer.write(chunk)
            await until(lambda n=n: status.epochs > n)
        await until(lambda: "1077" in live.daemon.casting.relays["BKOK"].entry.format_details)
        await until(lambda: streams["BKOK"].endswith(chunks[-1]))
        table = (await live.ask(request(""))).decode()
        assert streams["BKOK"] == b"".join(chunks[3:])
        return streams, table, {fault.kind: fault.text for fault in engine.journal.faults()}


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr(service, "ROUND_S", 0.02)


def antenna_of(stream):
    """The one point that all of the stream's position messages state."""
    (point_m,) = {(m.DF025, m.DF026, m.DF027) for m in messages(stream, 1005, 1006)}
    return np.array(point_m)


async def test_near_vrs_and_the_rewritten_mountpoint_have_the_configured_position_and_antenna(tmp_path):
    station = CONFIGURED | {"rewritten_mountpoint": "BKOK_TH"}
    streams, table, faults = await served(tmp_path, station, ("BKOK", "BKOK_TH", "NEAR", "VRS"))
    assert streams["NEAR"] == streams["BKOK_TH"]
    assert antenna_of(streams["NEAR"]) == pytest.approx(BASE.position_m + DATUM_M, abs=2e-4)
    assert {round(m.DF028, 4) for m in messages(streams["NEAR"], 1006)} == {0.8}
    for name in "NEAR", "VRS":
        names = {
            "".join(getattr(m, f"DF030_{n:02}") for n in range(1, 21)) for m in messages(streams[name], 1033)
        }
        assert names == {"LEIAR25.R4      LEIT"}
    own, rewritten = ([m.payload[3:] for m in messages(streams[name], 1077)] for name in ("BKOK", "BKOK_TH"))
    assert own == rewritten
    assert "STR;BKOK_TH;BKOK;RTCM 3" in table
    assert "stream_mismatch" not in faults


async def test_an_own_mountpoint_that_differs_from_the_configuration_is_a_fault(tmp_path):
    _, _, faults = await served(tmp_path, CONFIGURED, ("BKOK",))
    assert "1.50 m from the configured position" in faults["stream_mismatch"]
    assert 'not "LEIAR25.R4      LEIT"' in faults["stream_mismatch"]


def fixed_solution_m(folder, program, base):
    """RTKLIB's, for the rover on this stream."""
    start = NIGHT.calendar().strftime("%Y/%m/%d %H:%M:%S").split()
    for name, data in ("base", base), ("rover", short_baseline().capture("PTUM")):
        (folder / f"{name}.rtcm3").write_bytes(data)
        command = program("convbin"), "-tr", *start, "-o", f"{name}.obs", "-n", f"{name}.nav", f"{name}.rtcm3"
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    options = "-p", "3", "-f", "2", "-e", "-r", *map(str, antenna_of(base)), "-o", "pos"
    command = program("rnx2rtkp"), *options, "rover.obs", "base.obs", "rover.nav"
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    solutions = np.loadtxt(folder / "pos", comments="%", usecols=(2, 3, 4, 5))
    return solutions[solutions[:, 3] == 1][-1, :3]


@pytest.mark.parametrize(
    ("station", "shift_m"), [(CONFIGURED, DATUM_M), ({"antenna": {"offset_enu_m": [0, 0, 2]}}, 0)]
)
async def test_rtklib_fixes_at_one_point_on_near_and_on_vrs(tmp_path, program, station, shift_m):
    streams, _, _ = await served(tmp_path, station, ("BKOK", "NEAR", "VRS"))
    own_m, near_m, virtual_m = [
        await asyncio.to_thread(fixed_solution_m, tmp_path, program, stream) for stream in streams.values()
    ]
    assert np.linalg.norm(own_m - ROVER.position_m) < 0.1
    assert np.linalg.norm(near_m - own_m - shift_m) < 0.005
    assert np.linalg.norm(near_m - virtual_m) < 0.005


def test_an_offset_alone_lowers_the_marker_in_rinex(tmp_path):
    (tmp_path / "BKOK").write_bytes(short_baseline().capture("BKOK"))
    config = {"output": {"compress": False}, "stations": {"BKOK": {"antenna": {"offset_enu_m": [0, 0, 2]}}}}
    replay(tmp_path / "out", tmp_path / "BKOK", config=config, only="rinex")
    text = next(tmp_path.rglob("*_01H_*MO.rnx")).read_text()
    header = {line[60:].strip(): line[:60].split() for line in text.splitlines()}
    assert np.array(header["APPROX POSITION XYZ"], float) == pytest.approx(BASE.position_m - 2 * UP, abs=2e-4)
    assert header["ANTENNA: DELTA H/E/N"] == ["2.0000", "0.0000", "0.0000"]


def run_on(engine, east_m, steps):
    """The antenna's distance from the true one, and the faults."""
    run = simulated(systems=(System.GPS,))
    stated = StationInfo(antenna_enu_m=(0, 0, 0), placed_by="1006").with_antenna_at(
        BASE.position_m + east_m * EAST
    )
    for record in *run.ephemerides, stated, *run.epochs("BKOK")[steps]:
        engine.take("BKOK", record, None)
    off_m = np.linalg.norm(engine.stations["BKOK"].status.info.antenna_m() - BASE.position_m)
    return round(off_m, 3), {fault.kind for fault in engine.journal.faults()}


def test_a_jump_is_held_over_restarts_until_the_operator_configures_it(tmp_path):
    for east_m, steps, station, expected in (
        (0, slice(5), {}, (0, set())),
        (0.5, slice(6, 10), {}, (0, {"position_jump"})),
        (0.5, slice(11, 15), {}, (0, {"position_jump"})),
        (0.5, slice(16, 18), {"position": (BASE.position_m + 0.5 * EAST).tolist()}, (0.5, set())),
        (0.5, slice(18, 20), {}, (0.5, set())),
    ):
        engine = started(tmp_path, {"BKOK": station})
        assert run_on(engine, east_m, steps) == expected
        engine.close()


def test_a_reload_lets_a_jump_in_only_by_a_configured_position(tmp_path):
    engine = started(tmp_path, {"BKOK": {}})
    run_on(engine, 0, slice(5))
    for steps, station, expected in (
        (slice(5, 8), {}, (0, {"position_jump"})),
        (slice(8, 12), {"agency": "Another"}, (0, {"position_jump"})),
        (slice(12, 16), {"position": (BASE.position_m + 0.5 * EAST).tolist()}, (0.5, set())),
        (slice(16, 20), {}, (0.5, set())),
    ):
        stations = Config.model_validate({"stations": {"BKOK": station}}).stations
        engine.reconfigure(engine.config.model_copy(update={"stations": stations}), ["BKOK"], ["BKOK"])
        assert run_on(engine, 0.5, steps) == expected
    engine.close()


def warned(**stations):
    return list(warnings(Config.model_validate({"stations": stations})))


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("ntrip://me@caster.example/A", "ntrip://you@Caster.example:2101/A", True),
        ("ntrip://caster.example/A", "ntrip://caster.example/B", False),
        ("tcp://receiver.example:1", "tcp://receiver.example:1", True),
        ("serial:///dev/ttyS0?baud=9600", "serial:///dev/ttyS0", True),
        ("upload", "upload", False),
    ],
)
def test_check_warns_of_two_stations_with_one_source(one, other, same):
    assert [
        "A and B have the same source" in text for text in warned(A={"source": one}, B={"source": other})
    ] == [True] * same


def test_check_warns_of_two_stations_with_one_rinex_name():
    (text,) = warned(BASE={}, BASE2={}, BAS3={})
    assert "BASE and BASE2 have the same RINEX name, BASE00" in text
    assert not warned(BASE={"country": "THA"}, BASE2={"country": "LAO"}, BASE10THA={})


@pytest.mark.parametrize(
    ("station", "told"),
    [
        ({"antenna": {"offset_enu_m": [0.001, 0, 3.97]}}, None),
        ({"antenna": {"offset_enu_m": [0, 0, 143]}}, "height of 143 m"),
        ({"antenna": {"offset_enu_m": [0, 0, -1.5]}}, "height of -1.5 m"),
        ({"antenna": {"offset_enu_m": [1.5, 0, 0]}}, "1.5 m beside its marker"),
        (CONFIGURED | {"timing": {"phase_center": (BASE.position_m + DATUM_M + 0.1 * UP).tolist()}}, None),
        (
            CONFIGURED | {"timing": {"phase_center": (BASE.position_m + DATUM_M + 3 * UP).tolist()}},
            "is 3.0 m from",
        ),
        (
            {
                "position": BASE.position_m.tolist(),
                "timing": {"phase_center": (BASE.position_m + 3 * UP).tolist()},
            },
            None,
        ),
        (
            {
                "position": BASE.position_m.tolist(),
                "timing": {"phase_center": (BASE.position_m + 10 * UP).tolist()},
            },
            "is 10.0 m from",
        ),
    ],
)
def test_check_warns_of_an_unlikely_antenna_offset_or_phase_center(station, told):
    assert [told in text for text in warned(BKOK=station)] == [True] * bool(told)


@pytest.mark.parametrize(
    ("name", "caster", "message"),
    [
        ("near", "caster: {}", "another mountpoint"),
        ("A", "caster: {}", "another mountpoint"),
        ("B", "", "needs a"),
    ],
)
def test_a_rewritten_mountpoint_needs_a_caster_and_a_free_name(tmp_path, name, caster, message):
    (path := tmp_path / "gnssd.yaml").write_text(
        f"stations:\n  A: {{source: 'tcp://a.example:1', rewritten_mountpoint: {name}}}\n{caster}"
    )
    with pytest.raises(ConfigError, match=f"gnssd.yaml:2: stations.A.rewritten_mountpoint: {message}"):
        load_config(path, live=True)
