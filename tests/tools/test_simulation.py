import asyncio
import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from gnssd.cli.simulate import simulate
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.simulate.network import Network, Options
from gnssd.simulate.sites import THAILAND
from gnssd.tools.simulation import SimulatedCaster, epoch_times, host_now, write_files
from tests.support.simulated import AFTERNOON, NIGHT, simulated


def command(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def epochs_in(data):
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels())
    return [record for record in decoder.feed(data) + decoder.flush() if isinstance(record, Epoch)]


async def connect(port, mountpoint):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(f"GET /{mountpoint} HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n".encode())
    assert await reader.readline() == b"ICY 200 OK\r\n"
    return reader, writer


async def rest(reader, writer):
    data = await reader.read()
    writer.close()
    return data


def test_captures_lie_beside_a_folder_with_the_truth(tmp_path):
    network = Network(THAILAND[:2], AFTERNOON, options=Options(slips_per_hour=100))
    write_files(tmp_path, network, epoch_times(AFTERNOON, 30, 600))
    run, truth = simulated(("BKOK", "CHMI"), slips_per_hour=100), tmp_path / "truth"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["BKOK.rtcm3", "CHMI.rtcm3", "truth"]
    assert (tmp_path / "CHMI.rtcm3").read_bytes() == run.capture("CHMI")
    assert json.loads((truth / "simulation.json").read_text())["version"] == 1
    assert [row["town"] for row in table(truth / "positions.csv")] == ["Bangkok", "Chiang Mai"]
    assert table(truth / "clocks.csv")[0] == {
        "gps_time": "2024-03-20T06:00:00",
        "station": "BKOK",
        "clock_ns": "120.0000",
    }

    last = run.truths("CHMI")[-1]
    assert float(table(truth / "zenith.csv")[-1]["vertical_tecu"]) == pytest.approx(
        last.vertical_tecu, abs=1e-3
    )
    assert float(table(truth / "slant.csv")[-1]["slant_tecu"]) == pytest.approx(last.slant_tecu[-1], abs=1e-3)
    for name, bias_m in ("satellite", last.satellite_bias_m[-1]), ("receiver", last.receiver_bias_m[-1]):
        assert float(table(truth / f"{name}_biases.csv")[-1]["bias_ns"]) == pytest.approx(
            bias_m / 0.29979, abs=1e-3
        )
    slips = sum(np.count_nonzero(t.slip_cycles) for step in run.steps for t in step.truths.values())
    assert len(table(truth / "slips.csv")) == slips > 0


def test_rinex_is_a_file_per_station_and_one_of_navigation(tmp_path):
    command("--out", tmp_path, "--stations", 2, "--duration", 90, "--format", "rinex")
    texts = {path.name[:4]: path.read_text() for path in tmp_path.rglob("*.rnx")}
    assert sorted(texts) == ["BKOK", "BRDC", "CHMI"]
    assert texts["CHMI"].count("\n> 2024 03 20 12 ") == 3
    assert "SIMULATED" in texts["CHMI"]
    assert texts["BRDC"].count("\nG01 ") == 1


def test_rtklib_positions_a_station_from_the_rinex(tmp_path, program):
    write_files(tmp_path, Network(THAILAND[:1], NIGHT), epoch_times(NIGHT, 30, 300), "rinex")
    run = subprocess.run(
        [program("rnx2rtkp"), "-p", "0", "-e", *sorted(tmp_path.rglob("*.rnx"))],
        capture_output=True,
        text=True,
    )
    positions_m = np.loadtxt(run.stdout.splitlines(), comments="%", usecols=(2, 3, 4))
    assert len(positions_m) == 10
    assert np.linalg.norm(positions_m - THAILAND[0].position_m, axis=1).max() < 15  # with no atmosphere model


def test_an_earlier_run_is_left_alone(tmp_path):
    command("--out", tmp_path, "--stations", 1, "--duration", 1, "--interval", 0.1)
    with pytest.raises(ConfigError, match="exists already"):
        command("--out", tmp_path)
    assert len(epochs_in((tmp_path / "BKOK.rtcm3").read_bytes())) == 10


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ConfigError, match="file/truth: cannot write: Not a directory"):
        command("--out", tmp_path / "file")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "either --out"),
        ("--out x --listen 127.0.0.1:0", "either --out"),
        ("--listen 127.0.0.1:0 --format rinex", "RTCM only"),
        ("--listen 127.0.0.1:port", "--listen"),
        ("--out x --duration 0", "--duration"),
        ("--out x --duration nan", "--duration"),
        ("--out x --interval nan", "--interval"),
        ("--out x --interval 0.0015", "--interval"),
        ("--out x --start noon", "--start"),
        ("--out x --start 1999-01-01", "2007 to 2037"),
        ("--out x --stations 1000", "1 to 999"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match=cause):
        command(*arguments.split())
    assert not list(tmp_path.iterdir())


async def test_early_and_late_clients_can_both_date_what_they_get():
    caster = SimulatedCaster(Network(THAILAND[:1], AFTERNOON))
    port = await caster.start("127.0.0.1", 0)
    early = await connect(port, "BKOK")
    await caster.wait_for_clients()
    for offset_s in 0, 30:
        await caster.publish(AFTERNOON + offset_s)
    late = await connect(port, "BKOK")
    await caster.wait_for_clients(2)
    await caster.publish(AFTERNOON + 31)
    await caster.close()
    assert [epoch.time - AFTERNOON for epoch in epochs_in(await rest(*early))] == [0, 30, 31]
    assert [epoch.time - AFTERNOON for epoch in epochs_in(await rest(*late))] == [31]


async def test_a_port_in_use_is_a_configuration_error():
    first, second = (SimulatedCaster(Network(THAILAND[:1], AFTERNOON)) for _ in range(2))
    port = await first.start("127.0.0.1", 0)
    with pytest.raises(ConfigError, match=f"cannot listen on 127.0.0.1:{port}"):
        await second.start("127.0.0.1", port)
    await first.close()


@pytest.mark.slow
async def test_the_command_serves_the_present_until_it_is_told_to_stop():
    script = "import typer; from gnssd.cli.simulate import simulate; typer.run(simulate)"
    options = "--listen", "127.0.0.1:0", "--stations", "1", "--interval", "0.2", "--duration", "60"
    began = host_now()
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", script, *options, stdout=subprocess.PIPE
    )
    try:
        port = int((await process.stdout.readline()).split(b"port ")[1].split(b".")[0])
        reader, writer = await connect(port, "BKOK")
        data = await reader.readexactly(16_000)
    finally:
        process.send_signal(signal.SIGTERM)
        await process.communicate()
    assert process.returncode == 0
    assert began - 1 < epochs_in(data + await rest(reader, writer))[-1].time <= host_now()
