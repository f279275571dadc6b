"""The two tiers of tests, and fixtures for those that need real data or an outside program."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers():
    """One more than there are cores, as many tests wait for a daemon."""
    return len(os.sched_getaffinity(0)) + 1


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """With no path, -k or -m, only the quick tier runs."""
    for item in items:
        if {"data", "program"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    if config.args_source is not config.ArgsSource.ARGS and not (
        config.option.keyword or config.option.markexpr
    ):
        config.option.markexpr = "not slow"


def missing(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real data beside the checkout."""
    if not (SHARED / "data").is_dir():
        missing("needs the real data in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def program():
    """program("convbin") is the path of an outside program."""
    return lambda name: shutil.which(name) or missing(f"needs the program {name}")


@pytest.fixture(scope="session")
def referee(data):
    """referee("rinex", out, "--truth", file) is the referee's score."""

    def score(*arguments):
        command = [sys.executable, "-B", SHARED / "referee" / "score.py", *map(str, arguments)]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout)

    return score
