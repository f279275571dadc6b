"""The daemon's raw files, and retention on its real output."""

import os
import shutil
import time
from types import SimpleNamespace

import pytest

from gnssd.config import Config
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.time import DAY_S
from gnssd.engine.engine import Engine
from gnssd.export import retention
from gnssd.features.catalog import all_features
from gnssd.features.retention import Retention
from gnssd.formats.raw import format_header, format_piece, read_pieces
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Worker, Workers
from tests.support.daemon import RunningDaemon, Stream, rinex_epochs
from tests.support.replay import replay
from tests.support.restarts import started
from tests.support.simulated import AFTERNOON, simulated

EPOCHS = 80
FOREIGN = (
    "rinex/BKOK/BKOK00THA_R_20200010000_01D_30S_MO.rnx", "rinex/notes.txt", "tec/BKOK/mine.csv",
    "raw/BKOK/BKOK_2020-01-01T00.raw", "ionex/codg0010.16i",
)  # fmt: skip


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Of a daemon whose stream hung up in the middle of a frame."""
    capture = simulated(("BKOK",), EPOCHS * 30, start=AFTERNOON - 1800, systems=(System.GPS,)).capture("BKOK")
    with (
        Stream(capture[:20_000], None, capture[20_000:]) as stream,
        RunningDaemon(tmp_path_factory.mktemp("daemon"), stations={"BKOK": {"source": stream.url}}) as daemon,
    ):
        daemon.wait_for("epoch_gps_seconds", (AFTERNOON - 1800 + 30 * (EPOCHS - 1)).seconds - 1)
        assert daemon.stop() == 0
    assert b"".join(piece.data for piece in pieces_of(daemon.out)) == capture
    return daemon.out


def pieces_of(out):
    return [piece for path in sorted(out.glob("raw/BKOK/*")) for piece in read_pieces([path.read_bytes()])]


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_replaying_the_raw_files_in_any_order_gives_the_daemons_products(out, tmp_path):
    pieces, paths = pieces_of(out), [tmp_path / "later", tmp_path / "sooner"]
    for path, half in zip(paths, (pieces[1:], pieces[:1]), strict=True):
        path.write_bytes(format_header("BKOK") + b"".join(map(format_piece, half)))
    replay(again := tmp_path / "again", *paths)
    assert rinex_epochs(again / "rinex/BKOK") == rinex_epochs(out / "rinex/BKOK")
    for folder in "cggtts", "clock/systems", "klobuchar":
        assert files(again / folder) == files(out / folder) != set()
    for name in files(out):
        if name.startswith(("cggtts/BKOK/GZ", "clock/systems")):  # the others depend on the refit
            # The daemon keeps the track that is open at its stop for the next start.
            lines = [line for line in (again / name).read_text().splitlines() if " 060200 " not in line]
            assert lines == (out / name).read_text().splitlines(), name


def test_the_files_of_a_silent_station_are_compressed_in_their_time(tmp_path):
    engine = started(tmp_path, {"BKOK": {}}, ["rinex"], compressor=Worker())
    steps = simulated(systems=(System.GPS,)).steps
    for step in steps[:3]:
        engine.take("BKOK", step.epochs["BKOK"], None)
    for silent_s, compressed in (4000, []), (4500, ["01H"]), (DAY_S, ["01D", "01H"]):
        engine.pause("BKOK", silent_s)
        assert [path.name.split("_")[3] for path in sorted(tmp_path.glob("rinex/BKOK/*.gz"))] == compressed
    engine.take("BKOK", steps[3].epochs["BKOK"], None)  # it had only been held up
    engine.close()
    assert len(rinex_epochs(tmp_path / "rinex/BKOK")) == 4


def aged_copy(out, tmp_path, age_days, data_age_s=0, **settings):
    shutil.copytree(out, directory := tmp_path / "out")
    for name in FOREIGN:
        (directory / name).write_text("somebody else's")
    for name in files(directory):
        os.utime(directory / name, (then_s := time.time() - age_days * DAY_S, then_s))
    config = Config.model_validate({"output": {"directory": directory, "retention": settings}})
    engine = Engine(
        config, Products(), Workers.inline(), Journal(), live=True, features=all_features(live=True)
    )
    engine.add_station("BKOK", from_stream=True)
    status = engine.stations["BKOK"].status
    status.epoch = SimpleNamespace(time=LeapSeconds().from_unix(time.time() - data_age_s))
    status.arrived_s = time.monotonic()
    return directory, engine


def test_old_files_of_every_folder_go_and_other_peoples_stay(out, tmp_path):
    directory, engine = aged_copy(out, tmp_path, 11, days=dict.fromkeys(retention.KEPT_FOLDERS, 10))
    engine.feature(Retention).review()
    assert {name for name in files(directory) if not name.startswith(("state", ".lock"))} == set(FOREIGN)


def test_by_default_only_raw_files_age(out, tmp_path):
    directory, engine = aged_copy(out, tmp_path, 31)
    engine.feature(Retention).review()
    assert {name.partition("/")[0] for name in files(out) - files(directory)} == {"raw"}


def test_a_host_clock_that_leaps_ahead_of_the_data_ages_nothing(out, tmp_path):
    directory, engine = aged_copy(out, tmp_path, 365, data_age_s=365 * DAY_S, least_free_gb=0)
    engine.feature(Retention).review()
    assert files(directory) >= files(out)


@pytest.mark.parametrize(("days", "gone", "warned"), [(2, {"raw", "tec"}, False), (0, set(), True)])
def test_room_is_made_in_the_configured_order_but_not_from_open_files(
    out, tmp_path, monkeypatch, days, gone, warned
):
    directory, engine = aged_copy(out, tmp_path, days, expendable=["raw", "tec", "rinex"])
    usage = type(shutil.disk_usage(directory))
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: usage(8e9, 0, 0 if any(directory.glob("tec/*/BKOK*")) else 2e9)
    )
    engine.feature(Retention).review()
    assert {name.partition("/")[0] for name in files(out) - files(directory)} == gone
    assert (("retention", "disk_low") in engine.journal.counts()) == warned
