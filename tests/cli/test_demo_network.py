import asyncio
import subprocess

import pytest

from gnssd.cli import demo_network as demo_module
from gnssd.cli.demo_network import run_demo
from gnssd.cli.demo_screen import DemoScreen
from tests.support.daemon import GNSSD, rinex_epochs
from tests.support.simulated import SITES


@pytest.mark.slow
async def test_the_demo_warms_up_and_goes_on_in_real_time(tmp_path, monkeypatch, capsys):
    stop = asyncio.Event()
    monkeypatch.setattr(demo_module, "stop_event", lambda: stop)
    monkeypatch.setattr(demo_module, "_WARM_UP_S", 60)
    monkeypatch.setattr(demo_module, "THAILAND", [SITES["BKOK"], SITES["PTUM"]])
    with DemoScreen() as screen:

        def show(demo):
            screen.show(demo)
            if demo.warm_up >= 1 and demo.daemon.engine.stations["BKOK"].status.epochs >= 5:
                stop.set()

        demo = await run_demo(tmp_path, 60, show)
        screen.finish(demo)
    text = capsys.readouterr().out
    assert all(
        words in text for words in ("simulated", str(tmp_path), demo.metrics_url, "in real time", "BKOK")
    )
    assert "\x1b" not in text
    assert len(rinex_epochs(tmp_path / "rinex/BKOK")) >= 5


def test_a_duration_must_be_positive(tmp_path):
    result = subprocess.run([*GNSSD, "demo", "--duration", "0"], capture_output=True, text=True, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (78, "--duration: 0 is not a positive number of seconds\n")
