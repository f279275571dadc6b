"""A kill that leaves raw/ ahead of the other files, against a run without it."""

import shutil

import numpy as np
import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.signals import System, sat_system
from gnssd.export.raw import RawArchive, file_series, last_pieces
from gnssd.formats.raw import Break, Piece
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from gnssd.formats.stream.decoder import StreamDecoder
from gnssd.simulate.streams import RtcmStreams
from tests.support.archives import records_in
from tests.support.daemon import rinex_epochs, unix_s
from tests.support.restarts import cggtts, set_aside, started
from tests.support.simulated import AFTERNOON, SITES, simulated

START = AFTERNOON + 120  # 18 leap seconds before a CGGTTS track, which ends at step 26
STEPS = 30


def stream(name="BKOK", systems=(System.GPS,), level=7, start=START):
    encoder = RtcmStreams([SITES[name]], level)
    steps = simulated((name,), 30 * STEPS, start=start, systems=systems).steps
    return [Piece(encoder.encode(step)[name], int(unix_s(step.time) * 1e9)) for step in steps]


class Life:
    """Dropping one without closing its engine is a kill."""

    def __init__(self, folder, names=("BKOK",)):
        self.engine = started(folder, {name: {} for name in names}, ["raw", "rinex", "cggtts"])
        products = self.engine.products
        self._raw = {name: RawArchive(folder / "raw", name) for name in names}
        self._decoders = {name: StreamDecoder(products.leaps, products.channels) for name in names}

    def store(self, pieces, name="BKOK"):
        for piece in pieces:
            self._raw[name].add(piece)
        self._raw[name].close()

    def take(self, pieces, name="BKOK"):
        self.store(pieces, name)
        for piece in pieces:
            now = self.engine.products.leaps.from_unix(piece.unix_ns / 1e9)
            for record in self._decoders[name].feed(piece.data, now) + self._decoders[name].flush():
                self.engine.take(name, record, now)
        return self


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    Life(folder := tmp_path_factory.mktemp("whole")).take(stream()).engine.close()
    (text,) = cggtts(folder).values()
    assert text.count(" 780 ") > 5
    return folder


def killed(folder, flushed, taken, stored):
    """The files that were open are left behind, as the system would close them."""
    life, pieces = Life(folder / "before"), stream()
    if flushed:
        life.take(pieces[:flushed]).engine.flush()
    life.take(pieces[flushed:taken]).store(pieces[taken:stored])
    shutil.copytree(folder / "before", folder / "after")
    life.engine.close()
    return folder / "after"


@pytest.mark.parametrize(
    ("flushed", "taken", "stored"),
    [(0, 9, 12), (5, 9, 12), (12, 12, 12), (20, 24, 29), (20, 28, 29)],
    ids=["never flushed", "in a track", "nothing missed", "the track ends unseen", "it had been written"],
)
@pytest.mark.slow
def test_rinex_and_cggtts_come_out_as_without_the_kill(whole, tmp_path, flushed, taken, stored):
    engine = Life(folder := killed(tmp_path, flushed, taken, stored)).take(stream()[stored:]).engine
    engine.close()
    for pattern in "*_01H_*", "*_01D_*":
        assert rinex_epochs(folder / "rinex/BKOK", pattern) == rinex_epochs(whole / "rinex/BKOK", pattern)
    assert cggtts(folder) == cggtts(whole)
    assert engine.stations["BKOK"].status.epochs == STEPS - stored
    assert not [kind for _, kind in engine.journal.counts() if kind.endswith(("skipped", "state", "error"))]


def test_kills_in_a_row_and_a_stop_without_data_lose_nothing(whole, tmp_path):
    Life(folder := killed(tmp_path, 5, 9, 12)).engine.close()
    assert len(rinex_epochs(folder / "rinex/BKOK")) == 12
    (life := Life(folder)).store(stream()[12:20])
    life.engine.close()
    Life(folder).take(stream()[20:]).engine.close()
    assert cggtts(folder) == cggtts(whole)
    assert len(rinex_epochs(folder / "rinex/BKOK")) == STEPS


def test_a_raw_file_that_a_wrong_host_clock_named_hides_no_later_one(tmp_path):
    life = Life(tmp_path)
    life.store([piece._replace(unix_ns=5 * 10**18) for piece in stream()[:3]])
    life.take(stream()[3:6]).store(stream()[6:9])
    life.engine.close()
    Life(tmp_path).engine.close()
    assert len(rinex_epochs(tmp_path / "rinex/BKOK")) == 6


def test_recovered_epochs_do_not_pass_old_state_off_as_new(tmp_path):
    life = Life(folder := killed(tmp_path, 18, 19, 20))
    assert not life.engine.live_times()
    life.take(stream(start=START + 2 * 86400)[:1]).engine.close()
    assert set_aside(life.engine) == {"BKOK"}
    (text,) = cggtts(folder).values()
    assert text.count(" 570 ") > 5


def test_recovered_glonass_phases_have_the_channels_that_another_station_told(tmp_path):
    names, systems = ("BKOK", "CHMI"), (System.GPS, System.GLONASS)
    life, pieces = Life(tmp_path / "before", names), stream("BKOK", systems, level=4)
    life.take(stream("CHMI", systems)[:1], "CHMI").take(pieces[:1])
    shutil.rmtree(tmp_path / "before/raw/BKOK")
    life.store([pieces[1]._replace(data=without_ephemerides(pieces[1].data))])
    shutil.copytree(tmp_path / "before", tmp_path / "after")
    life.engine.close()
    Life(tmp_path / "after", names).engine.close()
    (path,) = tmp_path.glob("after/rinex/BKOK/*_01H_*")
    _, epoch = records_in(path, Epoch)
    assert np.isfinite(epoch.phase_cycles[sat_system(epoch.sat) == System.GLONASS]).sum() > 8


def without_ephemerides(data):
    return b"".join(frame(payload) for payload in Framer().feed(data) if message_number(payload) != 1020)


def test_the_last_pieces_come_from_as_many_files_as_it_takes(tmp_path):
    archive = RawArchive(tmp_path, "A")
    pieces = [Piece(bytes([n]) * 1000, n * 1800 * 10**9, Break.NONE) for n in range(6)]
    for piece in pieces:
        archive.add(piece)
    archive.close()
    (tmp_path / "A/A_1971.raw").write_text("not ours")
    (paths,) = file_series(tmp_path, "A")
    assert last_pieces(paths, "A", 3500) == pieces[3:]
    assert last_pieces(paths, "A", 10**6) == pieces
