"""`gnssd run` with unmodified RTKLIB and pygnssutils as its stations and rovers. The data is simulated."""

import math
import os
import queue
import re
import statistics
import threading
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest
import trustme
from pygnssutils import GNSSNTRIPClient

from gnssd.caster.access import PasswordHash
from gnssd.core.signals import System
from gnssd.simulate.network import Network, Options
from gnssd.simulate.streams import RtcmStreams
from gnssd.tools.simulation import epoch_times, host_now
from tests.support.caster_rig import HOST, centre_config, messages
from tests.support.casters import free_port, started
from tests.support.daemon import RunningDaemon, Stream
from tests.support.simulated import SITES

BASE = SITES["BKOK"]
ROVER = replace(SITES["CHPN"], name="ROVR", lat_deg=13.78, lon_deg=100.56, height_m=30.0)


@pytest.fixture(scope="module")
def live(tmp_path_factory, program):
    """str2str uploads the base, at five epochs a second. RTKLIB takes the week from the host's clock."""
    folder, authority, stop = tmp_path_factory.mktemp("caster"), trustme.CA(), threading.Event()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(folder / "caster.pem")
    config = centre_config(
        ["BKOK"],
        public=[],
        users={"me": {"password_hash": PasswordHash.of("secret").format(), "read": "*"}},
        tls={"listen": f"{HOST}:0", "certificate_file": "caster.pem"},
    )
    network = Network(
        [BASE, ROVER],
        host_now().floor(1),
        options=Options(systems=(System.GPS, System.GALILEO), bubbles=False),
    )
    streams, sent, rovers = RtcmStreams(network.sites), bytearray(), []

    def play():
        for time in epoch_times(network.start, 1):
            data = streams.encode(network.step(time))
            sent.extend(data["BKOK"])
            receiver.send(data["BKOK"])
            for rover in rovers:
                rover.send(data["ROVR"])
            if stop.wait(0.2):
                return

    with ExitStack() as stack:
        receiver, daemon = stack.enter_context(Stream()), stack.enter_context(RunningDaemon(folder, **config))
        daemon.until(lambda: "caster at ntrips" in daemon.log)
        port, tls_port = map(int, re.findall(r"caster at .*:(\d+)/", daemon.log))
        upload = "-in", f"tcpcli://{HOST}:{receiver.port}", "-out", f"ntrips://:up@{HOST}:{port}/BKOK"
        stack.enter_context(started(program("str2str"), *upload, cwd=folder))
        threading.Thread(target=play, daemon=True).start()
        stack.callback(stop.set)
        daemon.until(lambda: daemon.scrape().total("stream_up"))
        receiver.send(streams.greeting("BKOK"))
        daemon.until(lambda: daemon.scrape().select("clock_offset_seconds"))
        yield SimpleNamespace(
            daemon=daemon,
            port=port,
            tls_port=tls_port,
            folder=folder,
            sent=sent,
            rovers=rovers,
            streams=streams,
        )
        assert (daemon.stop(), "Traceback" in daemon.log) == (0, False)


def str2str_into(file, program, live, login, mountpoint):
    address = f"ntrip://{login}@{HOST}:{live.port}/{mountpoint}"
    return started(program("str2str"), "-in", address, "-out", f"file://{file}", cwd=file.parent)


def test_what_str2str_uploads_another_str2str_takes_byte_for_byte(live, program, tmp_path):
    file = tmp_path / "taken"
    with str2str_into(file, program, live, "me:secret", "BKOK"):
        live.daemon.until(lambda: file.exists() and file.stat().st_size > 3000)
    assert file.read_bytes().removeprefix(b"\r\n") in live.sent


def test_str2str_reads_the_source_table(live, program, tmp_path):
    file = tmp_path / "table"
    with str2str_into(file, program, live, "me:secret", ""):
        live.daemon.until(lambda: file.exists() and b"ENDSOURCETABLE" in file.read_bytes())
    assert re.search(r"^STR;VRS;", file.read_text(), re.MULTILINE)


def test_str2str_with_a_wrong_password_gets_no_byte(live, program, tmp_path):
    file, before = (
        tmp_path / "taken",
        live.daemon.scrape().total("caster_turned_away_total", reason="bad_login"),
    )
    with str2str_into(file, program, live, "me:wrong", "BKOK"):
        live.daemon.wait_for("caster_turned_away_total", before + 1, reason="bad_login")
    assert file.read_bytes() == b""


@pytest.mark.parametrize("mountpoint", ["VRS", "NEAR"])
def test_rtkrcv_gets_a_differential_fix(live, program, tmp_path, mountpoint):
    solution = tmp_path / "rover.pos"

    def fixes():
        rows = (line.split() for line in solution.read_text().splitlines()[:-1] if line[0] != "%")
        return [tuple(map(float, row[2:5])) for row in rows if row[5] == "4"]

    with Stream(live.streams.greeting("ROVR")) as rover, ExitStack() as stack:
        live.rovers.append(rover)
        # rtkrcv 2.4.3 b34 takes "ntripcli" for FTP, so str2str carries its GGA and its corrections.
        port, address = free_port(), f"ntrip://me:secret@{HOST}:{live.port}/{mountpoint}"
        client = program("str2str"), "-in", address, "-out", f"tcpsvr://:{port}", "-b", "1"
        stack.enter_context(started(*client, cwd=tmp_path))
        options = {
            "inpstr1-type": "tcpcli",
            "inpstr1-path": f"{HOST}:{rover.port}",
            "inpstr1-format": "rtcm3",
            "inpstr2-type": "tcpcli",
            "inpstr2-path": f"{HOST}:{port}",
            "inpstr2-format": "rtcm3",
            "inpstr2-nmeareq": "single",
            "misc-reconnect": 1000,
            "out-outsingle": "on",  # else it has no position to report
            "misc-nmeacycle": 1000,
            "outstr1-type": "file",
            "outstr1-path": solution,
            "outstr1-format": "xyz",
            "pos1-posmode": "dgps",
            "pos1-frequency": "l1",
            "pos1-navsys": 9,
            "ant2-postype": "rtcm",
        }
        (tmp_path / "rtkrcv.conf").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
        console = os.openpty()
        for end in console:
            stack.callback(os.close, end)
        arguments = "-o", "rtkrcv.conf", "-d", os.ttyname(console[1])
        with started(program("rtkrcv"), *arguments, cwd=tmp_path):
            os.read(console[0], 1)
            os.write(console[0], b"start\r")  # with -s, version 2.4.3 b34 crashes on these options
            found = live.daemon.until(lambda: solution.exists() and len(fixes()) >= 10 and fixes())
    errors_m = [math.dist(fix, ROVER.position_m) for fix in found]
    assert statistics.median(errors_m) < 2


def pygnssutils(live, mountpoint, password="secret", *, tls=False, **settings):
    client, output = GNSSNTRIPClient(retries=0, timeout=30, tlscrtpath=live.folder / "ca.pem"), queue.Queue()
    client.run(
        server=HOST,
        port=live.tls_port if tls else live.port,
        https=tls,
        selfsign=tls,
        mountpoint=mountpoint,
        ntripuser="me",
        ntrippassword=password,
        output=output,
        stopevent=threading.Event(),
        **settings,
    )
    return client, output


@pytest.mark.parametrize(("version", "tls"), [("1.0", False), ("2.0", False), ("2.0", True)])
def test_pygnssutils_reads_the_table_and_takes_the_streams_only_with_the_password(live, version, tls):
    client, _ = pygnssutils(live, "", version=version, tls=tls)
    live.daemon.until(lambda: not client.connected)
    assert {row[0] for row in client.settings["sourcetable"]} == {"BKOK", "NEAR", "VRS", "VTEC", "KLOBUCHAR"}

    client, output = pygnssutils(live, "BKOK", "wrong", version=version, tls=tls)
    live.daemon.until(lambda: not client.connected)
    assert (client.status["code"], output.empty()) == (401, True)

    position = {"ggainterval": 1, "ggamode": 1, "reflat": ROVER.lat_deg, "reflon": ROVER.lon_deg}
    for mountpoint, number in ("BKOK", 1077), ("NEAR", 1077), ("VRS", 1074):
        client, output = pygnssutils(live, mountpoint, version=version, tls=tls, **position)
        with client:
            while not messages(output.get(timeout=30)[0], number):
                pass
