"""A disk that is full for a while, against one that never is."""

import errno
import gzip
import re
from contextlib import nullcontext
from functools import partial

import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.signals import System
from gnssd.engine import outputs
from gnssd.engine.outputs import Outputs
from gnssd.export.raw import RawArchive
from gnssd.features.disk import DiskWatch
from gnssd.formats.raw import Break, Piece, read_pieces
from gnssd.runtime import disk_gate
from gnssd.runtime.workers import Worker
from gnssd.service.api.health import service_findings
from tests.support.archives import records_in
from tests.support.daemon import RunningDaemon, Stream, rinex_epochs
from tests.support.disk import files_limited_to, filled, small_disk
from tests.support.restarts import started
from tests.support.simulated import AFTERNOON, SITES, simulated

FOLDERS = "rinex", "clock", "cggtts", "tec", "roti", "quality", "ionex", "bias", "klobuchar", "raw"
EPOCHS = 64


def recording():
    """It crosses an hour, and ends a track."""
    return simulated(("BKOK",), EPOCHS * 30, start=AFTERNOON - 1500, systems=(System.GPS,))


def engine_in(folder):
    ionosphere = {"shells": 1, "grid_step_deg": 5}
    engine = started(
        folder, {"BKOK": {}}, FOLDERS, Worker(), ionosphere=ionosphere, corrections={"vtec": {"degree": 2}}
    )
    engine.take("BKOK", SITES["BKOK"].info, None)
    return engine


def play(engine, first, last):
    for step in recording().steps[first:last]:
        for record in *step.ephemerides, step.epochs["BKOK"]:
            engine.take("BKOK", record, step.time)
        if step.time.seconds % 300 == 0:
            engine.flush()


def contents(folder):
    """But for state, and the time at which a file was made."""
    found = {}
    for path in (path for path in folder.rglob("*") if path.is_file() and "state" not in path.parts[-3:]):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        found[str(path.relative_to(folder))] = re.sub(
            rb"(?m)^(.*(PGM / RUN|PROG / DATE)|%=BIA).*", b"", content
        )
    return found


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    play(engine := engine_in(folder := tmp_path_factory.mktemp("whole")), 0, EPOCHS)
    engine.close()
    assert {name.partition("/")[0] for name in contents(folder)} == set(FOLDERS) - {"raw"}
    return contents(folder)


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path, 8) as mounted:
        if not mounted:
            pytest.skip("a tmpfs cannot be mounted here")
        yield tmp_path


def check_spells(folder, full, undisturbed):
    engine = engine_in(folder)
    for first, last, is_full in (0, 3, True), (3, 20, False), (20, 58, True), (58, EPOCHS, False):
        with full() if is_full else nullcontext():
            engine.feature(DiskWatch).look_for_room()
            play(engine, first, last)
            engine.feature(DiskWatch).look_for_room()
        assert ("disk_full" in [finding.kind for finding in service_findings(engine, {}, 0)]) == is_full
    engine.close()
    assert contents(folder) == undisturbed
    assert engine.journal.counts()["disk", "disk_full"] == engine.workers.disk.pauses == 2
    assert not [kind for _, kind in engine.journal.counts() if kind.endswith(("failed", "skipped"))]
    assert not engine.workers.disk.lost
    assert not list(folder.rglob("*.tmp"))


@pytest.mark.slow
def test_spells_of_a_full_disk_leave_no_trace_in_any_file(disk, undisturbed):
    check_spells(disk, partial(filled, disk), undisturbed)


@pytest.mark.slow
def test_nor_do_spells_in_which_writes_are_cut_short(tmp_path, undisturbed):
    check_spells(tmp_path, partial(files_limited_to, 2500), undisturbed)


@pytest.mark.slow
def test_a_long_spell_loses_the_oldest_records_and_counts_them(tmp_path, monkeypatch, undisturbed):
    monkeypatch.setattr(disk_gate, "MOST_HELD", 200)
    play(engine := engine_in(tmp_path), 0, 10)
    with files_limited_to(1):
        play(engine, 10, 40)
    engine.feature(DiskWatch).look_for_room()
    play(engine, 40, EPOCHS)
    engine.close()
    (daily,) = tmp_path.glob("rinex/BKOK/*_01D_*")
    epochs, sent = records_in(daily, Epoch), [step.time for step in recording().steps]
    lost = EPOCHS - len(epochs)
    assert 0 < lost < 30
    assert [epoch.time for epoch in epochs] == sent[:10] + sent[10 + lost :]
    assert epochs[10].lli.all()
    assert not epochs[11].lli.all()
    assert engine.workers.disk.lost["BKOK"] >= 4 * lost - 3  # with two clocks and the TEC
    (navigation,) = (name for name in undisturbed if "BRDC" in name)
    assert contents(tmp_path)[navigation] == undisturbed[navigation]


def test_the_raw_piece_after_a_lost_one_tells_of_it(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_gate, "MOST_HELD", 2)
    engine, archive = engine_in(tmp_path), RawArchive(tmp_path, "A")
    pieces = [Piece(b"%d" % n, n, Break.NONE if n else Break.START) for n in range(3)]
    with files_limited_to(1):
        for piece in pieces:
            own = Outputs("A", engine.config, engine.workers)
            own.write(partial(archive.add, piece), partial(archive.note_loss, piece))
    engine.feature(DiskWatch).look_for_room()
    archive.close()
    (path,) = tmp_path.glob("A/*")
    assert list(read_pieces([path.read_bytes()])) == [Piece(b"1", 1, Break.START | Break.GAP), pieces[2]]
    assert engine.workers.disk.lost == {"A": 1}


def test_a_stop_on_a_full_disk_says_what_is_lost(tmp_path, caplog):
    gate = (engine := engine_in(tmp_path)).workers.disk
    with files_limited_to(1):
        Outputs("A", engine.config, engine.workers).write(partial((tmp_path / "a").write_text, "text"))
        engine.close()
    assert gate.lost == {"A": 1}
    assert "1 records are lost" in caplog.text


def test_one_file_that_does_not_fit_holds_up_no_other(tmp_path):
    def too_large():
        raise OSError(errno.ENOSPC, "full")

    gate = (engine := engine_in(tmp_path)).workers.disk
    with pytest.raises(OSError, match="full"):
        Outputs("A", engine.config, engine.workers).write(too_large)
    assert (gate.paused, gate.lost) == (False, {"A": 1})


@pytest.mark.slow
def test_a_file_that_could_not_be_compressed_is_tried_again(tmp_path, monkeypatch, undisturbed):
    def without_room(path, compress=outputs.compress):
        with files_limited_to(100):
            compress(path)

    engine = engine_in(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(outputs, "compress", without_room)
        play(engine, 0, EPOCHS)
    assert not list(tmp_path.rglob("*.gz"))
    monkeypatch.setattr(outputs, "COMPRESS_AGAIN_S", 0)
    engine.flush()
    engine.close()
    assert contents(tmp_path) == undisturbed


@pytest.mark.slow
def test_the_daemon_serves_corrections_while_it_is_paused_and_resumes_by_itself(tmp_path):
    capture, out = recording().capture("BKOK"), tmp_path / "out"
    out.mkdir()
    with (
        small_disk(out, 8) as mounted,
        Stream() as stream,
        RunningDaemon(tmp_path, stations={"BKOK": {"source": stream.url}}) as daemon,
    ):
        with filled(out) if mounted else files_limited_to(1000, daemon.process.pid):
            stream.send(capture)
            daemon.wait_for("epochs_total", EPOCHS)
            daemon.wait_for("klobuchar_sets_total")
            assert daemon.wait_for("writers_paused").total("held_writes") > EPOCHS
            assert daemon.get("/healthz") == "ok\n"
        scrape = daemon.until(lambda: not (scrape := daemon.scrape()).total("writers_paused") and scrape)
        assert daemon.stop() == 0
        assert len(rinex_epochs(out / "rinex/BKOK")) == EPOCHS
        pieces = read_pieces([next(out.glob("raw/BKOK/*")).read_bytes()])
        assert capture.startswith(b"".join(piece.data for piece in pieces))
    assert (scrape.total("writer_pauses_total"), scrape.total("lost_records_total")) == (1, 0)
    assert daemon.log.count("cannot write") == 1
