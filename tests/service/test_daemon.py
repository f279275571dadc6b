"""The daemon as a process, on simulated streams."""

import base64
import re
import signal
import socket
import subprocess

import pytest

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.ephemerides import encode_ephemeris
from gnssd.formats.rtcm.station import encode_date, encode_position
from gnssd.simulate.network import Network
from gnssd.tools.simulation import write_files
from tests.support.daemon import GNSSD, HOST, RunningDaemon, Stream, rinex_epochs
from tests.support.manual import documented_metrics
from tests.support.simulated import AFTERNOON, SITES, simulated

pytestmark = pytest.mark.slow

START = AFTERNOON - 1800
EPOCHS = 80


@pytest.fixture(scope="module")
def run():
    """Forty minutes, across 06:00."""
    return simulated(("BKOK", "CHMI"), EPOCHS * 30, start=START, systems=(System.GPS, System.GLONASS))


def part(run, first, end, name="BKOK"):
    return b"".join(chunk[name] for chunk in run.chunks[first:end])


def without_ephemerides(run, first, end, level=7):
    leaps, epochs = LeapSeconds(), run.epochs("BKOK")[first:end]
    head = encode_date(1, epochs[0].time, leaps) + encode_position(1, SITES["BKOK"].info)
    return head + b"".join(map(MsmEncoder(1, level, leaps).encode, epochs))


def sources(**streams):
    return {name: {"source": stream.url} for name, stream in streams.items()}


def refusal(config_file):
    result = subprocess.run([*GNSSD, "run", "-c", config_file], capture_output=True, text=True, timeout=60)
    assert result.returncode == 78
    assert "Traceback" not in result.stderr
    return result.stderr


def test_a_good_station_fills_every_folder_beside_junk_and_a_failing_disk(run, tmp_path):
    for folder in "rinex", "tec":
        (tmp_path / "out" / folder).mkdir(parents=True)
        (tmp_path / "out" / folder / "CHMI").write_text("a file where a folder must go")
    with (
        Stream(part(run, 0, 30), None, part(run, 30, EPOCHS)) as good,
        Stream(run.capture("CHMI")) as unwritable,
        Stream(b"\xd3\x00\x04junk" * 5000) as junk,
        RunningDaemon(tmp_path, stations=sources(BKOK=good, CHMI=unwritable, JUNK=junk)) as daemon,
    ):
        daemon.wait_for("epochs_total", 2 * EPOCHS)
        scrape = daemon.wait_for("notices_total", EPOCHS, station="CHMI", kind="write_failed")
        assert daemon.get("/healthz") == "ok\n"
        assert daemon.stop() == 0

    assert scrape.total("stream_connections_total", station="BKOK") == 2
    assert scrape.labels("withheld", "reason", station="JUNK") == {"no_data"}
    assert scrape.total("junk_bytes_total", station="JUNK") > 30_000
    for name in "BKOK", "CHMI":
        clock_s = scrape.total("clock_offset_seconds", station=name, system="GPS")
        assert clock_s == pytest.approx(run.truths(name)[-1].clock_s, abs=10e-9)
    assert daemon.log.count("cannot write") == 1
    assert len(rinex_epochs(daemon.out / "rinex/BKOK")) == EPOCHS
    assert sorted(path.suffix for path in daemon.out.glob("rinex/BKOK/*_01H_*")) == [".gz", ".rnx"]
    for pattern in "rinex/BRDC/*", "clock/code/BKOK/*", "tec/BKOK/*", "klobuchar/*", "cggtts/BKOK/*":
        assert list(daemon.out.glob(pattern)), pattern


def test_a_restart_appends_without_duplicates_and_remembers_glonass_channels(run, tmp_path):
    # MSM4 has no channels, and the second stream has no ephemeris to tell them.
    for data, count, number in (
        (part(run, 0, 10), 10, signal.SIGINT),
        (without_ephemerides(run, 5, 20, level=4), 15, signal.SIGTERM),
    ):
        with Stream(data) as stream, RunningDaemon(tmp_path, stations=sources(BKOK=stream)) as daemon:
            daemon.wait_for("epochs_total", count)
            assert daemon.stop(number) == 0
    expected = [f"2024 03 20 05 {30 + n // 2} {n % 2 * 30:2}.0000000" for n in range(20)]
    assert rinex_epochs(daemon.out / "rinex/BKOK") == expected
    (hourly,) = daemon.out.glob("rinex/BKOK/*_01H_*")
    types = re.search(r"^R +\d+ (.*?) +SYS / # / OBS TYPES", hourly.read_text(), re.M)[1].split()
    column = 3 + 16 * types.index("L1C")
    last = re.findall(r"^R\d\d.*", hourly.read_text().rpartition(">")[2], re.M)
    assert {bool(line[column : column + 14].strip()) for line in last} == {True}


def test_ephemerides_may_come_from_a_stream_of_their_own(run, tmp_path):
    ephemerides = b"".join(encode_ephemeris(e, LeapSeconds()) for e in run.steps[0].ephemerides)
    with (
        Stream(without_ephemerides(run, 0, 3)) as station,
        Stream() as orbits,
        RunningDaemon(
            tmp_path, stations=sources(BKOK=station), products={"streams": sources(EPH=orbits)}
        ) as daemon,
    ):
        scrape = daemon.wait_for("epochs_total", 3)
        assert scrape.labels("withheld", "reason", product="clock") == {"no_ephemeris"}
        orbits.send(ephemerides)
        daemon.until(lambda: list(daemon.out.glob("rinex/BRDC/*")))
        station.send(without_ephemerides(run, 3, 6))
        assert daemon.wait_for("epochs_total", 6).select("clock_offset_seconds", system="GPS")


def test_ephemerides_may_appear_in_the_products_folder_beside_a_bad_file(run, tmp_path):
    write_files(tmp_path, Network(run.network.sites, START, 0, run.network.options), [START], "rinex")
    (navigation,) = tmp_path.glob("rinex/BRDC/*")
    (folder := tmp_path / "products").mkdir()
    (folder / "a.rnx").write_text("<html>Log in first</html>\n")
    with (
        Stream() as station,
        RunningDaemon(tmp_path, stations=sources(BKOK=station), products={"directory": "products"}) as daemon,
    ):
        daemon.wait_for("notices_total", kind="bad_product")
        navigation.rename(folder / "b.rnx")
        daemon.until(lambda: "b.rnx" in daemon.log)
        station.send(without_ephemerides(run, 0, 3))
        scrape = daemon.wait_for("epochs_total", 3)
    assert scrape.select("clock_offset_seconds", system="GPS")
    assert scrape.total("notices_total", kind="bad_product") == 1
    assert "a.rnx" in daemon.log


def test_a_second_daemon_is_refused_the_folder_and_the_port(tmp_path):
    with Stream() as stream, RunningDaemon(tmp_path, stations=sources(BKOK=stream)) as daemon:
        assert f"another gnssd is writing to {daemon.out}" in refusal(daemon.config_file)
        (other := tmp_path / "other").mkdir()
        second = RunningDaemon(other, stations=sources(BKOK=stream), http={"listen": f"{HOST}:{daemon.port}"})
        assert f"http.listen: cannot listen on {HOST}:{daemon.port}" in refusal(second.config_file)
        assert daemon.stop() == 0


def test_passwords_reach_the_caster_but_neither_log_nor_metrics(tmp_path):
    (tmp_path / "password").write_text("filed-secret\n")
    tokens = [base64.b64encode(f"me:{kind}-secret".encode()).decode() for kind in ("filed", "set", "typed")]
    with socket.create_server((HOST, 0)) as caster:
        caster.settimeout(60)
        place = f"{HOST}:{caster.getsockname()[1]}"
        stations = {
            "A": {"source": f"ntrip://{place}/A", "username": "me", "password_file": "password"},
            "B": {"source": f"ntrip://{place}/B", "username": "me", "password_env": "CASTER_PASSWORD"},
            "C": {"source": f"ntrip://me:typed-secret@{place}/C"},
        }
        with RunningDaemon(tmp_path, {"CASTER_PASSWORD": "set-secret"}, stations=stations) as daemon:
            requests = ""
            for _ in stations:
                with caster.accept()[0] as client:
                    requests += client.recv(4096).decode()
                    client.sendall(b"HTTP/1.1 401 Unauthorized\r\n\r\n")
            shown = daemon.wait_for("stream_state", 3, state="refused").text + daemon.log
    assert all(token in requests for token in tokens)
    assert not any(secret in shown for secret in ["secret", *tokens])


def test_the_metrics_page_lists_what_is_served_with_its_labels(run, tmp_path):
    with (
        Stream(run.capture("BKOK")) as stream,
        Stream(b"\xd3\x00\x04junkjunk") as junk,
        RunningDaemon(
            tmp_path, stations=sources(BKOK=stream, JUNK=junk), products={"directory": "no"}
        ) as daemon,
    ):
        daemon.wait_for("epochs_total", EPOCHS)
        daemon.wait_for("map_gps_seconds", (AFTERNOON + 300).seconds)
        scrape = daemon.until(lambda: (s := daemon.scrape()).select("klobuchar_coefficient") and s)
    served = {(s.name, frozenset(s.labels)) for s in scrape.samples if s.name.startswith("gnssd_")}
    assert served <= documented_metrics()
