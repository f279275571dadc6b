"""The commands as a user meets them: words and exit codes. The data is simulated."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from gnssd.cli import main, report
from tests.support.simulated import AFTERNOON, simulated

EXAMPLES = Path(__file__).parents[2] / "config"


@pytest.fixture
def gnssd(monkeypatch, capsys, tmp_path):
    """gnssd("replay a --out b") gives the exit code and all that was printed. BKOK.rtcm3 is at hand."""
    monkeypatch.chdir(tmp_path)
    Path("BKOK.rtcm3").write_bytes(simulated(duration_s=300).capture("BKOK"))

    def run(words, *more):
        monkeypatch.setattr(sys, "argv", ["gnssd", *words.split(), *map(str, more)])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, "".join(capsys.readouterr())

    return run


def test_numpy_is_not_loaded_before_main_has_limited_its_threads():
    code = "import sys, gnssd.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("given", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "4")])
def test_blas_gets_one_thread_unless_the_environment_says_otherwise(gnssd, monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", dict(given))
    gnssd("--version")
    assert os.environ == {"OMP_NUM_THREADS": expected}


@pytest.mark.parametrize(("name", "stations"), [("station", 1), ("network", 4), ("timing-lab", 1)])
def test_each_example_passes_the_check(gnssd, monkeypatch, name, stations):
    monkeypatch.setenv("CASTER_PASSWORD", "hunter2")
    code, text = gnssd("check --config", EXAMPLES / f"{name}.yaml")
    assert (code, text.count("\nStation "), "Warning" in text) == (0, stations, False)


def test_a_replay_ends_with_a_summary(gnssd):
    code, text = gnssd("replay BKOK.rtcm3 --out out --only rinex,clock/code,cggtts,raw")
    assert code == 0
    assert text.startswith("BKOK up to 2024-03-20T06:04:30: 10 epochs, 10 clock values")
    assert text.endswith(
        "Files in out:\n  rinex/: 3\n  clock/code/: 1\n  cggtts/: 0\n  raw/: written by the daemon only\n"
    )


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("check -c none.yaml", 78, "none.yaml: cannot be read: No such file"),
        ("run -c none.yaml", 78, "none.yaml: cannot be read: No such file"),
        ("check -c BKOK.rtcm3", 78, "BKOK.rtcm3:1: not valid YAML"),
        ("replay none --out out", 1, "none: cannot be read: No such file"),
        ("replay A=none --out out", 1, "none: cannot be read: No such file"),
        (f"replay A={'x' * 300} --out out", 1, f"{'x' * 300}: cannot be read"),
        ("replay . --out out", 1, ".: this is a folder"),
        ("replay A= BKOK.rtcm3 --out out", 78, 'A=: the file is missing after "="'),
        ("replay ..=BKOK.rtcm3 --out out", 78, "..=BKOK.rtcm3: a name is 1 to 32 letters"),
        ("replay BKOK.rtcm3 --out BKOK.rtcm3", 78, "--out: BKOK.rtcm3 cannot be written as a folder: it is"),
        ("replay BKOK.rtcm3 --out BKOK.rtcm3/out", 78, "--out: BKOK.rtcm3/out cannot be written"),
        ("replay BKOK.rtcm3 --out out --only tek", 78, '--only: unknown folder "tek" (use rinex,'),
        ("replay BKOK.rtcm3 --out out --start 20/03/2024", 78, '--start: "20/03/2024" is not a GPS time'),
        ("replay BKOK.rtcm3 --out out --start 2024-03-20T06:00Z", 78, '--start: "2024-03-20T06:00Z" is not'),
        ("replay BKOK.rtcm3 --out out --start 0024-03-20", 78, "--start: 0024-03-20 is not in the years"),
        ("simulate --out out --start soon", 78, '--start: "soon" is not a GPS time'),
        ("simulate --out out --start 1999-01-01", 78, "--start: 1999-01-01 is not in the years 2007 to"),
        ("simulate --out out --duration nan", 78, "--duration: nan is not a positive number"),
        ("demo --duration 0", 78, "--duration: 0 is not a positive number"),
        ("simulate", 78, "give either --out"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_input_gets_one_line_and_an_exit_code(gnssd, words, code, message):
    got, text = gnssd(words)
    assert (got, text[: len(message)], text.count("\n")) == (code, message, 1)
    assert not Path("out").exists()


def test_a_write_that_fails_midway_names_the_file(gnssd):
    Path("out").mkdir()
    Path("out/clock").touch()
    code, text = gnssd("replay BKOK.rtcm3 --out out --only clock")
    assert code == 1
    assert text.startswith("out/clock/")
    assert text.endswith("cannot be written: Not a directory\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_replay_between_epochs_with_whole_files(gnssd, monkeypatch, number):
    @contextmanager
    def interrupting(_):
        yield lambda time: time == AFTERNOON + 60 and os.kill(os.getpid(), number)

    monkeypatch.setattr(report, "data_time_progress", interrupting)
    handler = signal.getsignal(number)
    code, text = gnssd("replay BKOK.rtcm3 --out out --only rinex")
    assert code == 128 + number
    assert "Interrupted" in text
    assert ": 4 epochs" in text
    assert next(Path("out").rglob("*01H*")).read_text().count("\n> 2024") == 4
    assert signal.getsignal(number) is handler


def test_what_simulate_writes_replays(gnssd):
    assert gnssd("simulate --out sim --stations 1 --duration 90 --format rinex")[0] == 0
    code, text = gnssd("replay --out out --only clock", *Path("sim/rinex").rglob("*.rnx"))
    assert code == 0
    assert "3 epochs, 3 clock values" in text


def test_a_replay_to_rinex_loads_no_server_and_no_solver(tmp_path):
    (tmp_path / "BKOK.rtcm3").write_bytes(simulated(duration_s=300).capture("BKOK"))
    words = ["-X", "importtime", "-m", "gnssd", "replay", "BKOK.rtcm3", "--only", "rinex", "--out", "out"]
    environment = os.environ | {"PYTHONPATH": str(EXAMPLES.parent)}
    done = subprocess.run(
        [sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"scipy", "aiohttp", "asyncio", "prometheus_client", "rich"}
