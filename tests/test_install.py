"""gnssd installed outside the checkout. Its dependencies are those of the present environment."""

import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.daemon import eventually

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def pip(*arguments):
    # Without the build backend at hand, pip fetches it.
    offline = ["--no-build-isolation", "--no-index"] if find_spec("hatchling") else []
    command = [sys.executable, "-m", "pip", *arguments, "--no-deps", *offline]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def check_demo(package, folder):
    pip("install", "--no-compile", "--target", folder / "site", package)
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "site")}, "text": True}
    origin = subprocess.check_output([sys.executable, "-c", "import gnssd; print(gnssd.__file__)"], **options)
    assert Path(origin).is_relative_to(folder)
    command = [folder / "site/bin/gnssd", "demo", "--duration", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as demo:
        eventually(lambda: demo.poll() is not None or list(folder.glob("gnssd-demo/*/clock/code/BKOK/*")))
        demo.send_signal(signal.SIGTERM)
        assert "The demo has ended" in demo.stdout.read()
    assert demo.returncode == 0
    assert list(folder.glob("gnssd-demo/*/rinex/BKOK/*"))


def test_the_demo_runs_from_a_wheel(tmp_path):
    pip("wheel", "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("gnssd-*.whl")
    check_demo(wheel, tmp_path)
    page = {file.name for file in (ROOT / "gnssd/service/page").glob("*.*")}
    assert page <= {file.name for file in (tmp_path / "site/gnssd/service/page").iterdir()}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_the_demo_runs_from_a_git_url(tmp_path, program):
    program("git")
    check_demo(f"git+{ROOT.as_uri()}", tmp_path)
