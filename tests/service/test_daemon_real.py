"""The daemon on two real captures that cross a GPS week, with RTKLIB and Prometheus as its peers."""

import os
import re
import subprocess
import threading
import tty
from contextlib import ExitStack, suppress

import pytest

from gnssd.config.output import FOLDERS
from tests.support.casters import free_port, started
from tests.support.daemon import HOST, RunningDaemon, Stream, eventually, rinex_epochs
from tests.support.prometheus import prometheus

# Seconds from 23:50:18 and 23:50:10 on 14 July 2018, as the captures' messages count them.
EPOCHS = {"STR1": 1126, "STR2": 1133}
# The captures end within their only CGGTTS track, which saved state would keep for the next start.
OUTPUT = {"folders": [folder for folder in FOLDERS if folder != "state"]}


@pytest.fixture
def captures(data):
    folder = data / "streams" / "australia-cors-2018"
    return {"STR1": folder / "week-rollover-STR17.rtcm3", "STR2": folder / "week-rollover-STR24.rtcm3"}


def wait_for_all(daemon):
    for name, count in EPOCHS.items():
        scrape = daemon.wait_for("epochs_total", count, station=name)
    return scrape


def check_folders(daemon):
    out = daemon.out
    assert "Traceback" not in daemon.log
    for name, count in EPOCHS.items():
        rinex = out / "rinex" / name
        epochs = rinex_epochs(rinex)
        assert len(set(epochs)) == len(epochs) >= count
        assert {"2018 07 14 23 59 59.0000000", "2018 07 15 00 00  0.0000000"} <= set(epochs)
        assert sorted(path.name[12:] for path in rinex.iterdir()) == [
            "20181950000_01D_30S_MO.crx.gz",
            "20181952300_01H_01S_MO.crx.gz",
            "20181960000_01D_30S_MO.rnx",
            "20181960000_01H_01S_MO.rnx",
        ]
        (open_hour,) = rinex.glob("*_01H_*.rnx")
        last = re.search(r"(.{43}).{17}TIME OF LAST OBS", open_hour.read_text())[1]
        assert list(map(float, last.split())) == list(map(float, epochs[-1].split()))
        clocks = "".join(path.read_text() for path in (out / "clock/code" / name).iterdir())
        assert set(re.findall(r"^AR \w+ +2018 +0?7 (\d+)", clocks, re.MULTILINE)) == {"14", "15"}
        assert {path.stem[-10:] for path in (out / "tec" / name).iterdir()} == {"2018-07-14", "2018-07-15"}
        assert any(re.search(r"^G\d\d FF 5831", p.read_text(), re.M) for p in out.glob(f"cggtts/{name}/*"))
    assert {path.suffix for path in (out / "rinex/BRDC").iterdir()} == {".gz", ".rnx"}
    assert "\n2018-07-15T00:05:00" in (out / "klobuchar/klobuchar_2018-07-15.csv").read_text()
    assert not list(out.rglob("*.tmp"))


def relay(captures, streams, daemon, pieces=100):
    """str2str drops what does not fit its small socket buffer, so each piece waits for the last."""
    for piece in range(pieces):
        sent = 0
        for name, stream in streams.items():
            # A blank line at the start would pass for the end of the caster's answer, and go uncounted.
            data = captures[name].read_bytes().lstrip(b"\r\n")
            start, end = (len(data) * n // pieces for n in (piece, piece + 1))
            stream.send(data[start:end])
            sent += end
        daemon.wait_for("stream_received_bytes_total", sent)


def pour(data, descriptor):
    with suppress(OSError), open(descriptor, "wb", closefd=False) as file:
        file.write(data)


def test_captures_from_str2str_fill_every_folder_and_prometheus_scrapes(captures, program, tmp_path):
    ports = {name: free_port() for name in captures}
    served = {"STR1": f"ntripc://user:pw@:{ports['STR1']}/STR1", "STR2": f"tcpsvr://:{ports['STR2']}"}
    stations = {
        "STR1": {"source": f"ntrip://user:pw@{HOST}:{ports['STR1']}/STR1"},
        "STR2": {"source": f"tcp://{HOST}:{ports['STR2']}"},
    }
    with ExitStack() as stack:
        streams = {name: stack.enter_context(Stream()) for name in captures}
        for name, stream in streams.items():
            command = program("str2str"), "-in", f"tcpcli://{HOST}:{stream.port}", "-out", served[name]
            stack.enter_context(started(*command, "-s", "600000", cwd=tmp_path))
        daemon = stack.enter_context(RunningDaemon(tmp_path, stations=stations, output=OUTPUT))
        daemon.wait_for("stream_connections_total", 2)
        relay(captures, streams, daemon)
        scrape = wait_for_all(daemon)
        with prometheus(program, daemon.port, tmp_path) as ask:
            seen = eventually(lambda: ask("gnssd_clock_offset_seconds"))
        assert daemon.stop() == 0
    assert {series["metric"]["station"] for series in seen} == set(captures)
    lint = subprocess.run([program("promtool"), "check", "metrics"], input=scrape.text, text=True,
                          capture_output=True)  # fmt: skip
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
    assert scrape.total("crc_failures_total") == 0
    check_folders(daemon)


def test_captures_through_pseudo_terminals_fill_every_folder(captures, tmp_path):
    with ExitStack() as stack:
        terminals = {name: os.openpty() for name in captures}
        for master, slave in terminals.values():
            tty.setraw(slave)
            stack.callback(os.close, master)
            stack.callback(os.close, slave)
        stations = {
            name: {"source": f"serial://{os.ttyname(slave)}?baud=115200"}
            for name, (_, slave) in terminals.items()
        }
        daemon = stack.enter_context(RunningDaemon(tmp_path, stations=stations, output=OUTPUT))
        daemon.wait_for("stream_connections_total", 2)
        for name, (master, _) in terminals.items():
            threading.Thread(target=pour, args=(captures[name].read_bytes(), master), daemon=True).start()
        assert wait_for_all(daemon).total("crc_failures_total") == 0
        assert daemon.stop() == 0
    check_folders(daemon)
