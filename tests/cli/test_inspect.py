"""gnssd inspect and gnssd init, on simulated streams."""

import asyncio
import json
import math

import pytest
from typer.testing import CliRunner

from gnssd.cli import app
from gnssd.config.settings import load_config
from gnssd.core.errors import GnssdError
from gnssd.core.signals import System
from gnssd.core.time import to_ns
from gnssd.formats import raw
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from tests.support import ubx
from tests.support.casters import serving
from tests.support.daemon import unix_s
from tests.support.simulated import AFTERNOON, simulated

TABLE = (
    b"STR;ROOF;Bangkok;RTCM 3.3;1077(1);2;GPS;;THA;13.73;100.53;1;0;x;none;B;N;9600;\r\nENDSOURCETABLE\r\n"
)


@pytest.fixture(scope="module")
def capture():
    run = simulated(duration_s=20, interval_s=1, systems=(System.GPS,))
    return b"".join(chunk["BKOK"] for chunk in run.chunks)


def only(capture, *numbers):
    return b"".join(
        frame(payload) for payload in Framer().feed(capture) if message_number(payload) in numbers
    )


def gnssd(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def inspected(folder, content, *options):
    (folder / "capture").write_bytes(content)
    return gnssd("inspect", folder / "capture", *options)


def sending(content):
    async def script(reader, writer):
        writer.write(content)
        await reader.read()

    return serving(script)


def test_a_capture_shows_its_rates_signals_and_position(tmp_path, capture):
    report = json.loads(inspected(tmp_path, capture, "--json"))
    found = report["findings"]
    assert (found["epochs"], found["interval_s"], found["formats"]) == (20, 1, ["RTCM 3"])
    assert found["messages"]["1077"] == 20
    assert found["systems"]["GPS"]["two_frequencies"] == found["systems"]["GPS"]["satellites"] > 4
    assert math.dist(found["solved_m"], found["station"]["marker_m"]) < 10
    assert [each["product"] for each in report["products"] if each["missing"]] == ["PPP"]


def test_observations_without_a_week_are_still_shown(tmp_path, capture):
    text = inspected(tmp_path, only(capture, 1077))
    assert "Epochs    20, every 1 s\n" in text
    assert "Nothing in the sample tells the week" in text
    assert "enable 1019" in text


def test_what_is_missing_is_named_in_the_makers_terms(tmp_path):
    text = inspected(tmp_path, b"".join(ubx.rawx(ubx.NOW + second) for second in range(5)))
    assert "enable RXM-SFRBX" in text
    assert "TEC and the ionosphere map needs phases on a second frequency" in text
    assert "enable RXM-RAWX" in inspected(tmp_path, ubx.frame(b"\x0a\x09", bytes(60)))


@pytest.mark.parametrize(
    "status", [b"SOURCETABLE 200 OK", b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable"]
)
async def test_a_caster_without_a_mountpoint_gives_its_table(tmp_path, status):
    async with sending(status + b"\r\n\r\n" + TABLE) as port:
        text = await asyncio.to_thread(gnssd, "inspect", f"ntrip://127.0.0.1:{port}")
    assert "ROOF Bangkok RTCM 3.3 GPS login GGA 13.73 100.53" in " ".join(text.split())
    assert inspected(tmp_path, TABLE) == text


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(b"HTTP/1.1 401 Unauthorized\r\n\r\n", "401"), (b"ICY 200 OK\r\n", "no data in 0.2 s")],
)
async def test_a_source_that_gives_nothing_says_why_without_its_password(answer, cause):
    async with sending(answer) as port:
        with pytest.raises(GnssdError, match=cause) as raised:
            await asyncio.to_thread(
                gnssd, "inspect", f"ntrip://me:secret@127.0.0.1:{port}/A", "--duration", 0.2
            )
    assert "secret" not in str(raised.value)


async def test_init_writes_a_configuration_that_the_daemon_takes(tmp_path, capture, monkeypatch):
    monkeypatch.setenv("GNSSD_PASSWORD", "secret")
    path = tmp_path / "gnssd.yaml"
    async with sending(capture) as port, sending(b"ICY 200 OK\r\n\r\n" + only(capture, 1019)) as other:
        targets = f"NO=tcp://127.0.0.1:{port}", f"ntrip://me@127.0.0.1:{other}/BCEP"
        await asyncio.to_thread(gnssd, "init", *targets, "--config", path, "--duration", 0.2)
    config = load_config(path, live=True)
    assert (config.stations["NO"].source.port, config.products.streams["BCEP"].source.port) == (port, other)
    assert "secret" not in path.read_text()
    assert path.stat().st_mode & 0o077 == 0


def test_init_overwrites_nothing(tmp_path, capture):
    (tmp_path / "ROOF.rtcm3").write_bytes(capture)
    arguments = "init", tmp_path / "ROOF.rtcm3", "--config", tmp_path / "gnssd.yaml"
    gnssd(*arguments)
    assert list(load_config(tmp_path / "gnssd.yaml", live=False).stations) == ["ROOF"]
    with pytest.raises(GnssdError, match="exists"):
        gnssd(*arguments)


def raw_file(folder, capture):
    """As the daemon keeps a stream that never tells its week."""
    piece = raw.Piece(only(capture, 1077), to_ns(unix_s(AFTERNOON)), raw.Break.START)
    (path := folder / "hour.raw").write_bytes(raw.format_header("ROOF") + raw.format_piece(piece))
    return path


def test_a_raw_file_of_the_daemon_shows_its_stream_dated_by_its_arrival(tmp_path, capture):
    found = json.loads(gnssd("inspect", raw_file(tmp_path, capture), "--json"))["findings"]
    assert (found["epochs"], found["formats"], found["first"]) == (20, ["RTCM 3"], str(AFTERNOON))


@pytest.mark.parametrize("kind", ["capture", "raw"])
def test_init_names_a_station_as_a_replay_of_its_file_does(tmp_path, capture, kind):
    (path := tmp_path / "ROOF.2024.rtcm3").write_bytes(capture)
    path = raw_file(tmp_path, capture) if kind == "raw" else path
    gnssd("init", path, "--config", tmp_path / "gnssd.yaml")
    (name,) = load_config(tmp_path / "gnssd.yaml", live=False).stations
    assert gnssd("replay", path, "--out", tmp_path / "out", "--only", "rinex").startswith(f"{name} up to")


def test_messages_show_their_fields_or_else_their_bytes(capture, tmp_path):
    odd = frame(bytes.fromhex("3ed000")) + frame(bytes.fromhex("fa1abcde"))  # a short 1005, and a 4001
    (file := tmp_path / "a.rtcm3").write_bytes(capture + odd)
    shown = {
        each["number"]: each
        for each in json.loads(gnssd("inspect", file, "--messages", "--json"))["messages"]
    }
    place = {field["name"]: field["value"] for field in shown[1006]["fields"]}
    assert math.hypot(place["DF025"], place["DF026"], place["DF027"]) == pytest.approx(6.377e6, abs=2e3)
    assert (shown[1005]["payload"], shown[4001]["payload"]) == ("3ed000", "fa1abcde")
    text = gnssd("inspect", file, "--number", 1077)
    assert (text.count("1077: GPS MSM7"), text.count("DF405_01 ")) == (20, 20)
    with pytest.raises(GnssdError, match=r"no such RTCM message, only .*1077"):
        gnssd("inspect", file, "--number", 1004)
