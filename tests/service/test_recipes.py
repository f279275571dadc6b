"""The manual's start-up commands and gnssd init, against receivers at their factory settings."""

import asyncio
import fcntl
import os
import re
from contextlib import asynccontextmanager

import pytest
from typer.testing import CliRunner

from gnssd.cli import app
from gnssd.config.settings import load_config, source_settings
from gnssd.core.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError, GnssdError
from gnssd.core.station import StationInfo
from gnssd.formats.receiver_commands import quote_answer, quote_command
from gnssd.ingest import dialogue, serial_port, source
from gnssd.service.daemon import Daemon
from gnssd.tools.inspection.recipes import RECIPES
from tests.support import ubx
from tests.support.casters import PATIENCE_S, Recorder, running, started, until
from tests.support.manual import page
from tests.support.receivers import Novatel, Septentrio, Ublox, UbloxM8, on_serial_port, on_socket
from tests.support.rtcm import framed

pytestmark = pytest.mark.slow

PRINTED = dict(
    re.findall(r"```yaml\n# ([\w-]+)\n(.*?)```", page("receivers"), re.S),
)
FITTING = [
    ("ublox", Ublox, "USB"),
    ("ublox-uart", Ublox, "UART1"),
    ("ublox-m8", UbloxM8, "USB"),
    ("ublox-m8-uart", UbloxM8, "UART1"),
    ("septentrio", Septentrio, "COM2"),
    ("novatel", Novatel, "USB1"),
    ("novatel-uart", Novatel, "COM1"),
]
WITH_LOGIN = PRINTED["septentrio"].replace("# - login", "- login")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """The mocks' second is short too."""
    for name, wait_s in {"PAUSE": 0.01, "FIRST_ANSWER": 0.05, "BURST": 0.03, "LISTEN": 0.15}.items():
        monkeypatch.setattr(dialogue, f"_{name}_S", wait_s)
    monkeypatch.setattr(source, "_RIVAL_POLL_S", 0.05)


def configured(folder, address, keys):
    indented = "".join(f"    {line}\n" for line in keys.splitlines())
    head = "output: {directory: out, folders: [state]}\nhttp: {listen: '127.0.0.1:0'}\nstations:\n  ROOF:\n"
    (folder / "c.yaml").write_text(f"{head}    source: {address}\n{indented}")
    return load_config(folder / "c.yaml", live=True)


@asynccontextmanager
async def reading(config, silence_s=0.6):
    (station,) = config.stations.values()
    given = source_settings(station)
    keys = {key: getattr(given, key) for key in ("commands", "username", "password")}
    async with running(Recorder(given.address, silence_s=silence_s, **keys)) as recorder:
        yield recorder


async def delivers(recorder, *kinds):
    recorder.data.clear()
    async with asyncio.timeout(PATIENCE_S):
        while not {Epoch, *kinds} <= set(map(type, ubx.decode(bytes(recorder.data)))):  # noqa: ASYNC110
            await asyncio.sleep(0.1)


async def init(folder, address, *options):
    arguments = ["init", address, "--config", str(folder / "gnssd.yaml"), "--duration", "0.4", *options]
    said = await asyncio.to_thread(CliRunner().invoke, app, arguments, catch_exceptions=False)
    return said.stdout, load_config(folder / "gnssd.yaml", live=True)


def test_the_manual_prints_the_recipes_that_init_writes():
    assert {name: "\n".join([*recipe.lines(9600), ""]) for name, recipe in RECIPES.items()} == PRINTED


@pytest.mark.parametrize(("recipe", "make", "port"), FITTING)
async def test_a_recipe_works_from_factory_settings_and_after_a_restart(tmp_path, recipe, make, port):
    receiver = make(port)
    async with (
        on_serial_port(receiver, tmp_path) as address,
        reading(configured(tmp_path, address, PRINTED[recipe])) as recorder,
    ):
        for _ in range(2):
            await delivers(
                recorder, KeplerEphemeris, StationInfo, *[GlonassEphemeris] * (make in (Septentrio, Novatel))
            )
            await until(lambda: not recorder.dialogue.complaint)
            receiver.restart()


@pytest.mark.parametrize(("recipe", "make", "port"), FITTING)
async def test_init_writes_the_recipe_that_fits_and_changes_no_setting(tmp_path, recipe, make, port):
    receiver = make(port)
    async with on_serial_port(receiver, tmp_path) as address:
        said, config = await init(tmp_path, address)
    assert f'"{recipe}"' in said
    assert (
        config.stations["STATION"].commands
        == configured(tmp_path, address, PRINTED[recipe]).stations["ROOF"].commands
    )
    assert (receiver.baud, receiver.on) == (make.factory_baud, set())


async def test_init_asks_for_the_recipe_of_a_port_that_never_answers(tmp_path):
    receiver = Novatel("ICOM1")
    receiver.hear = lambda _: None
    async with on_socket(receiver) as address:
        with pytest.raises(GnssdError, match="--receiver"):
            await init(tmp_path, address)
        with pytest.raises(ConfigError, match="use ublox, "):
            await init(tmp_path, address, "--receiver", "trimble")
        _, config = await init(tmp_path, address, "--receiver", "novatel-uart")
    assert config.stations["STATION"].commands[0] == b"LOG RANGECMPB ONTIME 1\r\n"  # a socket has no rate


async def test_init_keeps_a_faster_rate_and_says_that_a_login_is_wanted(tmp_path):
    receiver, locked = Ublox("UART1"), Septentrio("IP10")
    receiver.baud, locked.password = 460_800, "secret"
    async with on_serial_port(receiver, tmp_path) as address, on_socket(locked) as other:
        said, config = await init(tmp_path, address, f"MAST={other}")
    assert config.stations["STATION"].commands[1].baud == 460_800
    assert '"septentrio", which need a login' in said


async def test_septentrio_logs_in_follows_its_ports_name_and_leaves_other_streams(tmp_path):
    receiver = Septentrio("IP10")
    receiver.password, before = "open sesame", repr(receiver.streams["Stream1"])
    keys = f"username: admin\npassword: open sesame\n{WITH_LOGIN}"
    async with on_socket(receiver) as address, reading(configured(tmp_path, address, keys), 5) as recorder:
        await delivers(recorder, KeplerEphemeris, StationInfo)
        receiver.hang_up()
        await until(lambda: recorder.connections == 2)
        await delivers(recorder, KeplerEphemeris, StationInfo)
    assert {repr(receiver.streams[f"Stream{n}"]) for n in (1, 2, 10)} == {before}
    assert [receiver.streams[name][0] for name in ("Stream9", "Stream8")] == ["IP10", "IP11"]


async def test_a_refused_login_is_a_finding_without_the_password(tmp_path, caplog):
    receiver = Septentrio("IP10")
    receiver.password = "other"
    async with on_socket(receiver) as address:
        config = configured(tmp_path, address, f"username: admin\npassword: open sesame\n{WITH_LOGIN}")
        daemon = await asyncio.to_thread(Daemon, config)
        async with daemon.running():
            await until(daemon.engine.journal.faults)
            (fault,) = daemon.engine.journal.faults()
    assert (fault.subject, fault.kind) == ("ROOF", "command_refused")
    assert re.search(r'command 2, "login \*\*\*", with "\$R\? login.*Wrong username', fault.text)
    assert "sesame" not in fault.text + caplog.text


@pytest.mark.parametrize("line", [b"snts, NTR1, Client, host, 2101, me, p@ss/w0rd, M", b"p@ss/w0rd"])
def test_arguments_of_an_unknown_command_are_never_shown(line):
    shown = quote_command(line + b"\r\n") + quote_answer(
        f"$R? {line.decode().upper()}: No!", [line + b"\r\n"]
    )
    assert "w0rd" not in shown.lower()
    assert shown.endswith(": No!")


@pytest.mark.parametrize(
    ("recipe", "receiver", "refused", "text"),
    [
        ("ublox-m8", UbloxM8("USB"), b"\x02\x15\x01", 'command 1, "ubx: 06 01 02 15 01", with "UBX-ACK-NAK"'),
        (
            "novatel",
            Novatel("ICOM1"),
            "RANGECMPB",
            '"LOG RANGECMPB ONTIME 1", with "<ERROR:Invalid Message ID"',
        ),
    ],
)
async def test_a_refusal_stands_until_the_command_is_taken(tmp_path, recipe, receiver, refused, text):
    receiver.refused = [refused]
    async with (
        on_socket(receiver) as address,
        reading(configured(tmp_path, address, PRINTED[recipe])) as recorder,
    ):
        await until(lambda: recorder.faults()["command_refused"].endswith(text))
        receiver.refused = []
        await until(lambda: not recorder.faults()["command_refused"])
        await delivers(recorder)


async def test_a_refused_rate_is_not_taken_by_the_host(tmp_path):
    receiver = Ublox("UART1")
    receiver.refused, receiver.needed_baud = [bytes.fromhex("00 01 00 00 01 00 52 40 00 84 03 00")], 0
    async with (
        on_serial_port(receiver, tmp_path) as address,
        reading(configured(tmp_path, address, PRINTED["ublox-uart"])) as recorder,
    ):
        await delivers(recorder)
        await until(lambda: "command 1" in recorder.dialogue.complaint)
        assert recorder.dialogue.baud == 38_400


async def test_commands_are_repeated_only_when_a_formats_epochs_stop(tmp_path):
    class WithSavedRtcm(Ublox):
        def second(self):
            return framed((1077 << 4).to_bytes(2) + bytes(20)) + super().second()

    receiver = WithSavedRtcm("USB")
    async with (
        on_socket(receiver) as address,
        reading(configured(tmp_path, address, PRINTED["ublox"])) as recorder,
    ):
        await delivers(recorder)
        later = receiver.time + 40
        await until(lambda: receiver.time > later)
        assert recorder.dialogue.rounds == 1
        receiver.restart()
        await until(lambda: recorder.dialogue.rounds == 2)
        await delivers(recorder)


@pytest.mark.parametrize("option", ["", "?baud=115200"])
async def test_without_commands_a_rate_is_found_by_listening_unless_one_is_given(tmp_path, option):
    receiver, heard = Ublox("UART1"), []
    receiver.hear = heard.append
    async with (
        on_serial_port(receiver, tmp_path) as address,
        running(Recorder(address + option, silence_s=0.6)) as recorder,
    ):
        for receiver.baud in 9_600, 460_800:
            recorder.data.clear()
            await until(lambda: b"$GNGGA" in recorder.data or (option and len(recorder.data) > 1500))
            assert (b"$GNGGA" in recorder.data) != bool(option)
    assert not heard


@pytest.mark.parametrize(
    ("address", "keys", "cause"),
    [
        ("tcp://127.0.0.1:9", PRINTED["novatel-uart"], "baud needs a serial source"),
        ("serial:///dev/ttyS0", "commands: [{baud: fast}]", "bits per second"),
        ("tcp://127.0.0.1:9", f"username: me\n{WITH_LOGIN}", "{password}, but the source gives none"),
    ],
)
def test_commands_that_cannot_work_are_refused(tmp_path, address, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        configured(tmp_path, address, keys)


async def test_another_reader_of_the_port_is_named_until_it_ends(tmp_path):
    async with on_serial_port(Ublox("USB"), tmp_path) as address, running(Recorder(address)) as recorder:
        await until(lambda: len(recorder.data) > 500)
        assert not recorder.faults()["port_shared"]
        with started("sh", "-c", "exec sleep 60 < ttyACM0", cwd=tmp_path) as rival:
            await until(lambda: f"sleep (process {rival.pid})" in recorder.faults()["port_shared"])
        await until(lambda: not recorder.faults()["port_shared"])
        assert recorder.connections == 1


async def test_a_reader_that_cannot_be_seen_shows_by_the_bytes_that_it_takes(tmp_path, monkeypatch):
    read = serial_port._Port.read
    monkeypatch.setattr(source, "_RIVAL_POLL_S", 0.2)
    monkeypatch.setattr(serial_port._Port, "read", lambda port, size: read(port, size) and read(port, size))
    async with on_serial_port(Ublox("USB"), tmp_path) as address, running(Recorder(address)) as recorder:
        await until(
            lambda: recorder.faults()["port_shared"] == "another program takes bytes from its serial port"
        )


async def test_a_real_port_is_exclusive_while_it_is_open(tmp_path, monkeypatch):
    def is_exclusive():
        get_exclusive = 0x80045440  # TIOCGEXCL
        return fcntl.ioctl(other, get_exclusive, bytes(4)) != bytes(4)

    monkeypatch.setattr(serial_port, "_PSEUDO_TERMINALS", "/nowhere")
    async with on_serial_port(Ublox("USB"), tmp_path) as address:
        other = os.open(tmp_path / "ttyACM0", os.O_WRONLY | os.O_NOCTTY)
        async with running(Recorder(address)):
            await until(is_exclusive)
        assert not is_exclusive()
        os.close(other)
