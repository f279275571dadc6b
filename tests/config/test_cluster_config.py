"""The `cluster` section, without a broker."""

import re
import subprocess
import sys

import pytest

from gnssd.config import cluster_login as login
from gnssd.config.cluster_settings import NodeChoice, as_node
from gnssd.config.plan import describe_plan
from gnssd.config.settings import load_config, source_settings
from gnssd.core.errors import ConfigError
from gnssd.service.changes import Changes
from tests.support.manual import ROOT

EXAMPLE = ROOT / "config/cluster.yaml"
STATION = "stations: {A: {source: 'tcp://127.0.0.1:1'}}\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "gnssd.yaml").write_text(text)
        return load_config(tmp_path / "gnssd.yaml", live=True)

    return load


def test_one_file_gives_each_node_its_role_folder_and_ports():
    config = load_config(EXAMPLE, live=True)
    centre, worker = (as_node(config, NodeChoice(name)) for name in ("centre", "worker2"))
    assert (centre.cluster.role, centre.cluster.role_of("worker1"), worker.cluster.role) == (
        "network",
        "worker",
        "worker",
    )
    assert (str(worker.output.directory), worker.http.listen[1], worker.caster.listen[1]) == (
        "/var/lib/gnssd/worker2",
        9712,
        2112,
    )
    assert (centre.baselines, len(worker.baselines)) == ([], 1)
    assert as_node(config, NodeChoice("extra", "worker")).cluster.node == "extra"


def test_the_plan_names_the_nodes_and_what_stays_together():
    plan = "\n".join(describe_plan(config := load_config(EXAMPLE, live=True)))
    for words in (
        "Node centre: the map",
        "Node worker1: a share",
        "BKOK, PTUM: on one",
        "ROOF: always on worker1",
    ):
        assert words in plan
    assert "Node centre" not in "\n".join(describe_plan(config, NodeChoice("worker1")))


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        (NodeChoice("worker3"), 'has no node "worker3": give --node one of centre, worker1, worker2'),
        (NodeChoice("a.b", "worker"), "cannot name a node"),
        (NodeChoice("centre", "boss"), "must be worker or network"),
    ],
)
def test_a_wrong_choice_of_node_is_explained(choice, cause):
    with pytest.raises(ConfigError, match=cause):
        as_node(load_config(EXAMPLE, live=True), choice)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cluster: {servers: 'nats://me:hush@host'}", "cluster.servers.0: a broker's address takes no login"),
        ("cluster: {servers: [host]}", "begins with nats:// or tls://"),
        ("cluster: {password: hush}", "cluster.password: needs a username"),
        ("cluster: {username: me}", "cluster.username: needs a password"),
        ("cluster: {token: hush, creds_file: a}", "cluster.creds_file: token is given too"),
        ("cluster: {token_env: NO_SUCH_VARIABLE}", "cluster.token_env: that environment variable is not set"),
        ("cluster: {creds_file: gnssd.yaml}", "must hold a user's JWT and NKEY seed"),
        ("cluster: {ca_file: gnssd.yaml}", "cluster.ca_file: cannot read the certificates"),
        ("cluster: {certificate_file: none.pem}", "cluster.certificate_file: cannot read it"),
        ("cluster: {key_file: a}", "needs a certificate_file"),
        ("cluster: {nodes: {a: {caster_listen: '127.0.0.1:1'}}}", "needs a `caster` section"),
        ("cluster: {}\nstations: {A: {source: 'serial:///dev/x'}}", "stations.A.node: is missing"),
        ("cluster: {nodes: {a: {}}}\nstations: {A: {source: 'tcp://h:1', node: b}}", "must be a worker"),
        (
            "cluster: {}\nlinks: [[A, B]]\n"
            "stations: {A: {source: 'tcp://h:1', node: a}, B: {source: 'tcp://h:1', node: b}}",
            "joins it to a station of b",
        ),
    ],
)
def test_a_fault_is_named_with_its_line_and_no_secret(load, text, cause):
    with pytest.raises(ConfigError, match=rf"gnssd.yaml:\d: .*{re.escape(cause)}") as caught:
        load(text if "stations" in text else STATION + text)
    assert "hush" not in str(caught.value)


def test_a_missing_library_gives_the_command_that_installs_it(load, monkeypatch):
    monkeypatch.setattr(login, "find_spec", lambda _: None)
    load(STATION)
    with pytest.raises(ConfigError, match=re.escape("pip install 'gnssd[cluster]'")):
        load(STATION + "cluster: {}")


@pytest.mark.slow
def test_a_single_process_does_not_import_nats(tmp_path):
    code = (
        "import sys, gnssd.service.lifecycle as l; "
        "l.Daemon(l.Config.model_validate({'output': {'directory': sys.argv[1]}})); "
        "sys.exit('nats' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True, cwd=ROOT)


def test_a_reload_leaves_other_nodes_stations_to_them(load):
    def read(**ports):
        stations = ", ".join(f"{name}: {{source: 'tcp://127.0.0.1:{port}'}}" for name, port in ports.items())
        return as_node(load(f"cluster: {{node: w}}\nstations: {{{stations}}}"), NodeChoice())

    old, new = read(A=1, B=1, C=1, D=1), read(A=2, C=2, E=1)
    changes = Changes.between(old, {name: source_settings(each) for _, name, each in old.sources()}, new)
    own = changes.for_node(old, ["A", "B"], ["A", "B"])
    assert (own.ended_sources, list(own.begun_sources)) == (["A", "B"], ["A"])
    assert (own.ended_stations, own.begun_stations, own.waiting_keys) == (["B"], [], [])
