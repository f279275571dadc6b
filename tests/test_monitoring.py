"""The Prometheus and Grafana files of config/."""

import asyncio
import json
import re
import subprocess

import pytest
import yaml

from gnssd.cli import demo_network as demo_module
from tests.support.daemon import eventually
from tests.support.manual import ROOT, documented_metrics, page
from tests.support.prometheus import prometheus
from tests.support.simulated import SITES

RULES = yaml.safe_load((ROOT / "config/prometheus/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = [
    panel
    for path in sorted((ROOT / "config/grafana/dashboards").iterdir())
    for panel in json.loads(path.read_text())["panels"]
]
QUERIES = [target["expr"].replace("$station", ".+") for panel in PANELS for target in panel["targets"]]


def test_a_stat_panel_shows_the_present_and_not_the_last_value_of_its_range():
    targets = [target for panel in PANELS if panel["type"] == "stat" for target in panel["targets"]]
    assert {(target.get("instant"), target.get("range")) for target in targets} == {(True, False)}


@pytest.mark.parametrize("words", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_is_content(program, words):
    command = program("promtool"), *words.split()
    result = subprocess.run(command, cwd=ROOT / "config/prometheus", capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_is_tested_and_documented_and_uses_real_metrics():
    tested = (ROOT / "config/prometheus/alerts.test.yml").read_text()
    assert [
        rule["alert"] for rule in RULES if rule["alert"] not in tested or rule["alert"] not in page("metrics")
    ] == []
    used = re.findall(r"gnssd_\w+", " ".join([*QUERIES, *(rule["expr"] for rule in RULES)]))
    assert set(used) <= {name for name, _ in documented_metrics()}


async def test_every_dashboard_query_has_data_from_the_demo(program, tmp_path, monkeypatch):
    program("prometheus")
    stop, demos = asyncio.Event(), []
    monkeypatch.setattr(demo_module, "stop_event", lambda: stop)
    monkeypatch.setattr(demo_module, "THAILAND", [SITES["BKOK"], SITES["PTUM"]])
    running = asyncio.create_task(demo_module.run_demo(tmp_path / "out", None, demos.append))

    def check():
        eventually(lambda: running.done() or (demos and demos[0].warm_up >= 1), timeout_s=240)
        with prometheus(program, demos[0].daemon.http_port, tmp_path) as ask:
            eventually(lambda: all(map(ask, QUERIES)), lambda: [q for q in QUERIES if not ask(q)], 90)

    try:
        await asyncio.to_thread(check)
    finally:
        stop.set()
        await running
