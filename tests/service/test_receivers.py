"""Stations with a maker's format: their start-up commands, and the caster's RTCM of them."""

import asyncio
import subprocess

import numpy as np
import pytest

from gnssd.config.settings import load_config, source_settings
from gnssd.core.errors import ConfigError
from gnssd.core.signals import System
from gnssd.service.casting import service
from tests.support import ubx
from tests.support.caster_rig import centre, gga_at, messages
from tests.support.casters import Recorder, running, serving, until
from tests.support.simulated import simulated


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr(service, "ROUND_S", 0.02)


def settings_of(folder, text, source="tcp://127.0.0.1:9"):
    indented = "".join(f"    {line}\n" for line in text.splitlines())
    (folder / "c.yaml").write_text(f"stations:\n  ROOF:\n    source: {source}\n{indented}")
    return source_settings(load_config(folder / "c.yaml", live=True).stations["ROOF"])


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("hex: 0G", "hexadecimal"),
        ("ubx: B5 62 0A 04", "whole frame as hex"),
        ("wait_s: soon", "number of seconds"),
        ("'!UBX CFG-RATE 1000 1 1'", "RTKLIB's form"),
        ("send: this", "one of hex, ubx and wait_s"),
        ("ทดสอบ", "ASCII"),
    ],
)
def test_a_bad_command_is_refused_with_its_line(tmp_path, entry, cause):
    with pytest.raises(ConfigError, match=rf"c.yaml:5: .*{cause}"):
        settings_of(tmp_path, f"commands:\n  - {entry}")


def test_commands_for_a_caster_are_refused(tmp_path):
    with pytest.raises(ConfigError, match="only a serial or tcp source"):
        settings_of(tmp_path, "commands: [LOG]", "ntrip://127.0.0.1/ROOF")


async def test_commands_are_sent_at_each_connection(tmp_path):
    heard = []

    async def receiver(reader, writer):
        heard.append(await reader.readexactly(6))

    async with serving(receiver) as port:
        commands = settings_of(tmp_path, "commands: [LOG, {wait_s: 0.01}, {hex: 10}]").commands
        async with running(Recorder(f"tcp://127.0.0.1:{port}", commands=commands)):
            await until(lambda: len(heard) == 2)
    assert heard == [b"LOG\r\n\x10"] * 2


async def cast(folder, first, rest, epochs, place):
    """What the station's mountpoint sends from the start, and it and NEAR after joining half-way."""
    async with centre(folder, ["ROOF"]) as live:
        whole, _ = await live.record("ROOF")
        writer, status = await live.upload("ROOF"), live.daemon.engine.stations["ROOF"].status
        writer.write(first)
        await until(lambda: messages(whole, 1005, 1006) and status.main_clock)
        late, _ = await live.record("ROOF")
        near, _ = await live.record("NEAR", gga_at(*place))
        virtual, _ = await live.record("VRS", gga_at(*place))
        for at in range(0, len(rest), 500):
            writer.write(rest[at : at + 500])
            await asyncio.sleep(0.02)
        await until(lambda: status.epochs >= epochs)
        await asyncio.sleep(0.1)
    return map(bytes, (whole, late, near, virtual))


async def test_a_ubx_station_is_served_as_msm7_with_all_that_a_rover_needs(tmp_path):
    run = simulated(duration_s=30, interval_s=1, systems=(System.GPS,))
    records = ubx.decode(*(chunk["BKOK"] for chunk in run.chunks))
    epochs = [record.take(record.signal == 35) for record in records if hasattr(record, "code_m")]
    ephemerides = b"".join(m.serialize() for m in messages(run.chunks[0]["BKOK"], 1005, 1006, 1019))
    frames = [
        ubx.rawx(
            e.time,
            *(
                ubx.row(sv=s, code=c, phase=p)
                for s, c, p in zip(e.sat, e.code_m, e.phase_cycles, strict=True)
            ),
        )
        for e in epochs
    ]
    first, rest = ephemerides + b"".join(frames[:10]), b"".join(frames[10:])
    whole, late, near, virtual = await cast(tmp_path, first, rest, len(epochs), (13.7, 100.5))
    assert not list(ubx.split_frames(whole))
    served = [record for record in ubx.decode(whole) if hasattr(record, "code_m")]
    assert [epoch.time for epoch in served] == [epoch.time for epoch in epochs]
    np.testing.assert_allclose(served[-1].code_m, epochs[-1].code_m, rtol=0, atol=0.001)
    for stream in late, near:
        before = stream[: stream.index(messages(stream, 1077)[0].serialize())]
        assert {m.identity for m in messages(before, 1006, 1013, 1019, 1033)} == {
            "1006",
            "1013",
            "1019",
            "1033",
        }
    assert messages(virtual, 1074)


def rtklib_fixes_m(folder, program, name, content):
    """Without Galileo, whose ephemerides RTKLIB does not get from this UBX."""
    (folder / name).write_bytes(content)
    for command in (
        [
            program("convbin"),
            "-tr",
            "2023/09/19",
            "11:44:00",
            "-y",
            "E",
            "-o",
            "in.obs",
            "-n",
            "in.nav",
            name,
        ],
        [program("rnx2rtkp"), "-p", "0", "-e", "-o", "out.pos", "in.obs", "in.nav"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "out.pos", comments="%", usecols=(2, 3, 4))


async def test_rtklib_positions_a_ubx_station_from_the_casters_rtcm_as_from_its_ubx(tmp_path, data, program):
    capture = (data / "streams/ubx/20230919-114418.ubx").read_bytes()
    whole, *_ = await cast(tmp_path, capture[:190_000], capture[190_000:], 36, (34.44, 132.41))
    cast_m = await asyncio.to_thread(rtklib_fixes_m, tmp_path, program, "cast.rtcm3", whole)
    direct_m = await asyncio.to_thread(rtklib_fixes_m, tmp_path, program, "own.ubx", capture)
    assert len(cast_m) == 36
    np.testing.assert_allclose(cast_m, direct_m, rtol=0, atol=0.01)
