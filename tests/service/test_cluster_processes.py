"""Nodes as processes of their own, which are killed, frozen and reloaded."""

import signal
import subprocess
from contextlib import ExitStack

import pytest
import yaml

from tests.support.cluster import NatsServer, NodeProcess, Transmitter
from tests.support.daemon import GNSSD, HOST, eventually
from tests.support.manual import ROOT

pytestmark = pytest.mark.slow


def test_stations_move_after_a_kill_and_follow_a_reload(program, tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(NatsServer(program("nats-server"), tmp_path / "nats"))
        air = stack.enter_context(Transmitter(dict.fromkeys("ABCDEF", b"")))
        section = {"servers": broker.url, "lease_s": 2}

        def stations(names):
            return {name: air.stations[name] for name in names}

        def settle(names, *shares):
            def has_settled():
                held = [each.scrape().total("cluster_own_stations") for each in workers[: len(shares)]]
                return tuple(held) == shares and air.readers() == {n: int(n in names) for n in "ABCDEF"}

            eventually(has_settled, lambda: "\n".join(each.log for each in workers))

        workers = [
            stack.enter_context(NodeProcess(tmp_path, name, cluster=section, stations=stations("ABCD")))
            for name in ("w1", "w2")
        ]
        settle("ABCD", 2, 2)

        for worker in workers:
            config = yaml.safe_load(worker.config_file.read_text())
            worker.config_file.write_text(yaml.safe_dump(config | {"stations": stations("CDEF")}))
            worker.process.send_signal(signal.SIGHUP)
        settle("CDEF", 2, 2)

        workers[1].process.send_signal(signal.SIGSTOP)
        workers[0].wait_for("cluster_own_stations", 4)
        workers[1].process.send_signal(signal.SIGCONT)
        settle("CDEF", 2, 2)

        workers[1].stop(signal.SIGKILL)
        settle("CDEF", 4)
        workers[0].until(lambda: "no_network_node" in workers[0].get("/api/v1/status"))
        command = [*GNSSD, "status", f"http://{HOST}:{workers[0].port}"]
        shown = subprocess.run(command, capture_output=True, text=True).stdout
        assert "Cluster gnssd, as w1 sees it" in shown
        assert "no network node is active" in shown
        assert workers[0].stop() == 0
        assert "Traceback" not in workers[0].log + workers[1].log


def test_the_broker_accepts_the_example_configuration(program):
    subprocess.run([program("nats-server"), "-t", "-c", ROOT / "config/nats-server.conf"], check=True)
