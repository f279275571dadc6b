"""The whole output folder under damage, a stalled disk, and a second writer."""

import asyncio
import re
import shutil
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gnssd.cli import app
from gnssd.config import Config
from gnssd.core.address import Upload
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError
from gnssd.core.signals import System
from gnssd.core.time import DAY_S
from gnssd.engine.outputs import ObservationOutputs, Outputs
from gnssd.export.cggtts import CggttsArchive
from gnssd.export.inventory import Inventory, accounting
from gnssd.features.disk import DiskWatch
from gnssd.ingest.source import SourceSettings
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.output_lock import OutputLock
from gnssd.runtime.workers import Worker, Workers, Writer
from gnssd.service import feed
from gnssd.simulate.streams import RtcmStreams
from tests.engine.test_full_disk import EPOCHS, contents, engine_in, play
from tests.support.archives import epoch_at, offsets_in, only, records_in
from tests.support.daemon import eventually
from tests.support.replay import replay
from tests.support.restarts import started
from tests.support.simulated import SITES, simulated

RUN = {"names": ("BKOK", "NKAI"), "duration_s": 600, "systems": (System.GPS,)}
BATCHES = []  # of the run in `first_half`


def faults(journal):
    return {
        (fault.subject, fault.kind) for fault in journal.faults() if fault.kind.startswith(("file", "rec"))
    }


@pytest.fixture(scope="module")
def first_half(tmp_path_factory):
    engine = engine_in(folder := tmp_path_factory.mktemp("half"))
    engine.feature(DiskWatch).take_tracks = lambda _, batches: BATCHES.extend(batches)
    play(engine, 0, 56)
    engine.close()
    assert not faults(engine.journal)
    return folder


@pytest.mark.parametrize("remembered", [True, False])
@pytest.mark.slow
def test_sound_files_of_every_product_pass_the_check(first_half, tmp_path, remembered):
    shutil.copytree(first_half, tmp_path, dirs_exist_ok=True)
    if not remembered:
        (tmp_path / "state/files.json").unlink()
    play(engine := engine_in(tmp_path), 56, EPOCHS)
    engine.close()
    assert not faults(engine.journal)
    assert not (tmp_path / "damaged").exists()


def test_products_deleted_while_it_was_down_are_reported_and_go_on(first_half, tmp_path):
    shutil.copytree(first_half / "state", tmp_path / "state")
    play(engine := engine_in(tmp_path), 56, EPOCHS)
    engine.close()
    assert faults(engine.journal) == {("BKOK", "file_lost"), ("network", "file_lost")}
    assert {"rinex", "clock", "tec", "ionex", "quality"} <= {
        name.split("/")[0] for name in contents(tmp_path)
    }


@pytest.mark.parametrize("restart", [False, True], ids=["running", "down"])
@pytest.mark.parametrize(("at", "lost_tracks"), [(-30, 1), (100, 0)], ids=["a track", "the header"])
def test_a_damaged_cggtts_file_goes_on_under_its_own_name(first_half, tmp_path, at, lost_tracks, restart):
    batch, notices = BATCHES[0], []
    later = replace(batch, tracks=[replace(track, start=track.start + 960) for track in batch.tracks])
    with accounting(Inventory(tmp_path), notices.append):
        (archive := CggttsArchive(tmp_path / "cggtts", "BKOK", "BK", "01")).add(batch)
        whole = (path := only(tmp_path)).read_bytes()
        (content := bytearray(whole))[at] ^= 1
        path.write_bytes(content)
        if restart:
            archive = CggttsArchive(tmp_path / "cggtts", "BKOK", "BK", "01")
        archive.flush()
        assert len(notices) == (not restart)
        archive.add(later)
    lines = only(tmp_path / "cggtts").read_bytes().splitlines()
    assert lines[: -len(later.tracks)] == whole.splitlines()[: -lost_tracks or None]
    assert ([notice.kind for notice in notices], only(tmp_path / "damaged").read_bytes()) == (
        ["file_damaged"],
        content,
    )


def test_a_stalled_disk_costs_counted_records_and_the_next_epoch_tells(tmp_path):
    journal, freed, kept_up = Journal(), threading.Event(), []
    workers = Workers(Worker(), writer := Writer(journal, 3, patience_s=0), None)
    workers.disk.guard(tmp_path, journal)
    config = Config.model_validate({"output": {"directory": tmp_path, "rinex": {"daily": False}}})
    outputs = ObservationOutputs("CUUT", config, Products(), workers, journal, from_stream=True)
    outputs.keep_up(freed.wait)
    for second in range(5):
        outputs.add_epoch(epoch_at(second))
    outputs.keep_up(lambda: kept_up.append("an ephemeris"))
    freed.set()
    eventually(lambda: not writer.backlog)
    for second in 5, 6:
        outputs.add_epoch(epoch_at(second))
    eventually(lambda: not writer.backlog)
    outputs.close()
    writer.close()
    assert (offsets_in(only(tmp_path)), workers.disk.lost, kept_up) == (
        [0, 1, 5, 6],
        {"CUUT": 3},
        ["an ephemeris"],
    )
    assert [epoch.lli[0] for epoch in records_in(only(tmp_path), Epoch)] == [0, 0, 1, 0]
    assert faults(journal) == {("CUUT", "records_lost")}


def test_the_lock_follows_the_folder_and_the_writers_wait_for_a_rival(tmp_path):
    engine, written = started(out := tmp_path / "out", {}), []
    gate = engine.workers.disk
    gate.lock = OutputLock(out)
    out.rename(tmp_path / "moved")
    gate.keep_lock()
    with pytest.raises(ConfigError, match="another gnssd"):
        OutputLock(out)
    shutil.rmtree(out)
    rival = OutputLock(out)
    for expected in ([], ["output_locked"]), ([1], []):
        gate.keep_lock()
        if gate.paused and not gate.held:
            Outputs("BKOK", engine.config, engine.workers).write(lambda: written.append(1))
        engine.feature(DiskWatch).look_for_room()
        assert (written, [fault.kind for fault in engine.journal.faults()]) == expected
        rival.close()
    gate.lock.close()


def test_a_pause_of_the_daemon_does_not_close_the_epoch_that_it_interrupts(tmp_path, monkeypatch):
    engine, now_s = started(tmp_path, {"BKOK": {}}), [0]
    monkeypatch.setattr(feed, "host", SimpleNamespace(monotonic=lambda: now_s[0], time=time.time))
    own, silences_s = feed.Feed("BKOK", SourceSettings(Upload()), engine, Worker()), []
    monkeypatch.setattr(engine, "pause", lambda *_: silences_s.append(now_s[0]))
    asyncio.run(own._on_data(b"junk"))
    for now_s[0] in 1, 200, 201, 202, 203:
        own.tick(None)
    assert silences_s == [202, 203]


@pytest.fixture
def capture(tmp_path):
    (path := tmp_path / "BKOK.rtcm3").write_bytes(simulated(**RUN).capture("BKOK"))
    return path


def test_a_replay_leaves_a_locked_folder_alone(capture, tmp_path):
    lock = OutputLock(out := tmp_path / "out")
    with pytest.raises(ConfigError, match="--out: another gnssd is writing to"):
        replay(out, capture)
    assert [path.name for path in out.iterdir()] == [".lock"]
    lock.close()


def test_a_second_replay_counts_nothing_as_written(capture, tmp_path):
    command = ["replay", str(capture), "--out", str(tmp_path / "out"), "--only", "rinex,clock,tec"]
    first, second = (CliRunner().invoke(app, command).stdout for _ in range(2))
    assert "20 epochs, 20 clock values" in first
    assert not re.search(r"\d (epochs|clock values|TEC values)", second)
    assert "20 in rinex/" in second
    assert "No file was written." in second


@pytest.mark.parametrize("wrong", [range(8, 11), range(3)], ids=["in the middle", "at the start"])
@pytest.mark.parametrize("ahead_s", [300, 2 * DAY_S])
@pytest.mark.slow
def test_one_stations_wild_time_in_a_replay_costs_only_those_epochs(capture, tmp_path, wrong, ahead_s):
    def rinex_of(folder, ahead_s):
        streams, data = RtcmStreams([SITES["NKAI"]]), b""
        for n, step in enumerate(simulated(**RUN).steps):
            epoch = step.epochs["NKAI"]
            epoch = replace(epoch, time=epoch.time + ahead_s * (n in wrong))
            data += streams.encode(replace(step, epochs={"NKAI": epoch}))["NKAI"]
        (path := tmp_path / "NKAI.rtcm3").write_bytes(data)
        replay(folder, capture, path, only="rinex,clock")
        times = offsets_in(only(folder / "rinex/NKAI", "*_01H_*"))
        return times, {name: content for name, content in contents(folder).items() if "NKAI" not in name}

    (all_times, others), found = rinex_of(tmp_path / "sound", 0), rinex_of(tmp_path / "wild", ahead_s)
    assert found == ([each for n, each in enumerate(all_times) if n not in wrong], others)
