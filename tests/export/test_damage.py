"""Files that another program deletes, moves, cuts or damages, under a run or between two."""

import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.products import EstimatedBias
from gnssd.core.records import Notice
from gnssd.core.signals import System, signal_id
from gnssd.core.station import StationInfo
from gnssd.export import files
from gnssd.export.bias import BiasArchive
from gnssd.export.clock import ClockArchive
from gnssd.export.inventory import Inventory, accounting
from gnssd.export.ionex import IonexArchive
from gnssd.export.navigation import NavigationArchive
from gnssd.export.raw import RawArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.export.tables import Table
from gnssd.formats.bias_sinex import take_up
from gnssd.formats.raw import Break, Piece, read_pieces
from tests.support import maps
from tests.support.archives import (
    LEAPS,
    MIDNIGHT,
    epoch_at,
    header_of,
    observation_archive,
    offsets_in,
    only,
    records_in,
)
from tests.support.simulated import simulated


class Observations:
    def open(self, folder):
        return observation_archive(folder, daily=False)

    def add(self, archive, n):
        archive.add(epoch_at(n, ("G05 1C", "G05 2W", "E11 1C")))

    def read(self, path):
        assert not records_in(path, Notice)
        offsets_s = offsets_in(path)
        assert float(header_of(path, "TIME OF FIRST OBS")[0].split()[5]) == offsets_s[0]
        return offsets_s


class Clocks:
    def open(self, folder):
        return ClockArchive(folder, "CUUT", LEAPS)

    def add(self, archive, n):
        archive.add(MIDNIGHT + n, -1e-6, 1e-9, "code", "GPS")

    def read(self, path):
        header, _, body = path.read_text().partition("END OF HEADER       \n")
        assert header.startswith("     3.00           CLOCK DATA")
        return [float(line.split()[7]) for line in body.splitlines()]


class Rows:
    def open(self, folder):
        return Table(folder, "test", ["station", "length_m"])

    def add(self, table, n):
        table.write_rows(MIDNIGHT + n, [f"CUUT,{n}"])

    def read(self, path):
        header, *rows = path.read_text().splitlines()
        assert header == "gps_time,station,length_m"
        return [int(row.split(",")[2]) for row in rows]


class Raw:
    def open(self, folder):
        return RawArchive(folder, "CUUT")

    def add(self, archive, n):
        archive.add(Piece(bytes([n]) * 30, n))

    def read(self, path):
        return [piece.unix_ns for piece in read_pieces([path.read_bytes()])]


def overwrite(path, at, data):
    content = path.read_bytes()
    with path.open("r+b") as file:
        file.seek(at % len(content))
        file.write(data)


def replace_with(path, content):
    (other := path.with_name("other")).write_bytes(content)
    other.replace(path)


# Each is given the file and where its five records end, and is listed with those that survive it.
HARMS = {
    "deleted": (lambda path, ends: path.unlink(), []),
    "folder deleted": (lambda path, ends: shutil.rmtree(path.parent), []),
    "moved": (lambda path, ends: path.rename(next(p for p in path.parents if p.name == "out") / "moved"), []),
    "emptied": (lambda path, ends: path.write_bytes(b""), []),
    "cut in a record": (lambda path, ends: path.write_bytes(path.read_bytes()[: ends[2] + 9]), [0, 1, 2]),
    "cut after a record": (lambda path, ends: replace_with(path, path.read_bytes()[: ends[1]]), [0, 1]),
    "zero in the middle": (lambda path, ends: overwrite(path, ends[1] + 20, b"\0"), [0, 1, 3, 4]),
    "line end lost": (lambda path, ends: overwrite(path, ends[2] - 1, b"x"), [0, 1, 3, 4]),
    "first record": (lambda path, ends: overwrite(path, ends[0] - 5, b"\xff"), [1, 2, 3, 4]),
    "last record": (lambda path, ends: overwrite(path, -5, b"\0"), [0, 1, 2, 3]),
    "header": (lambda path, ends: overwrite(path, 7, b"\0"), [0, 1, 2, 3, 4]),
    "junk added": (lambda path, ends: path.write_bytes(b"junk\n" + path.read_bytes()), [0, 1, 2, 3, 4]),
}
KINDS = pytest.mark.parametrize(
    "kind", [Observations(), Clocks(), Rows(), Raw()], ids=lambda k: type(k).__name__
)
RESTARTS = pytest.mark.parametrize("restart", [False, True], ids=["running", "down"])


class Folder:
    def __init__(self, top):
        self.top, self.path, self.notices = top, top / "product", []
        self.inventory = Inventory(top)

    @contextmanager
    def kept(self):
        with accounting(self.inventory, self.notices.append):
            yield self

    def restart(self):
        self.inventory.load(self.inventory.text().encode())

    def originals(self):
        return [path.read_bytes() for path in (self.top / "damaged").rglob("*") if path.is_file()]

    def kinds(self):
        assert all(notice.stands_s and str(self.top) not in notice.text for notice in self.notices)
        return [notice.kind for notice in self.notices]


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "sync", lambda _: None)
    with Folder(tmp_path / "out").kept() as folder:
        yield folder


def write_five(kind, out):
    archive, sizes = kind.open(out.path), []
    for n in range(5):
        kind.add(archive, n)
        archive.flush()
        sizes.append(only(out.path).stat().st_size)
    # The header may have grown since the first record.
    return archive, only(out.path), [sizes[4] - (4 - n) * (sizes[4] - sizes[3]) for n in range(5)]


def go_on(kind, out, archive, harm, restart):
    if restart:
        archive.close()
        out.restart()
        archive = kind.open(out.path)
    harm()
    for n in 5, 6:
        kind.add(archive, n)
    archive.close()
    return kind.read(only(out.path))


@KINDS
@RESTARTS
@pytest.mark.parametrize("name", HARMS)
def test_a_file_goes_on_with_its_header_and_its_sound_records(out, kind, restart, name):
    (archive, path, ends), (harm, surviving), left = write_five(kind, out), HARMS[name], []

    def do_harm():
        harm(path, ends)
        left.extend([path.read_bytes()] if surviving else [])

    assert go_on(kind, out, archive, do_harm, restart) == [*surviving, 5, 6]
    assert out.kinds() == ["file_damaged" if surviving else "file_lost"]
    assert out.originals() == left


@KINDS
@RESTARTS
def test_a_copy_in_the_files_place_is_no_damage(out, kind, restart):
    archive, path, _ = write_five(kind, out)
    assert go_on(kind, out, archive, lambda: replace_with(path, path.read_bytes()), restart) == [*range(7)]
    assert (out.notices, out.originals()) == ([], [])


@KINDS
def test_what_a_crash_leaves_is_no_damage(out, kind):
    crashed, path, _ = write_five(kind, out)
    saved = out.inventory.text()
    for n in 5, 6:
        kind.add(crashed, n)
    crashed.close()
    out.inventory.load(saved.encode())
    path.write_bytes(path.read_bytes()[:-7] + bytes(50))
    kind.add(archive := kind.open(out.path), 7)
    archive.close()
    assert (kind.read(only(out.path)), out.notices) == ([0, 1, 2, 3, 4, 5, 7], [])


@KINDS
def test_damage_is_found_without_an_inventory_too(out, kind):
    archive, path, ends = write_five(kind, out)
    archive.close()
    overwrite(path, ends[1] + 20, b"\0")
    with Folder(out.top).kept() as anew:
        kind.add(archive := kind.open(out.path), 5)
        archive.close()
    assert (kind.read(only(out.path)), anew.kinds()) == ([0, 1, 3, 4, 5], ["file_damaged"])


@RESTARTS
def test_a_changed_digit_is_reported_although_it_cannot_be_placed(out, restart):
    archive, path, ends = write_five(kind := Rows(), out)
    go_on(kind, out, archive, lambda: overwrite(path, ends[2] - 2, b"9"), restart)
    assert out.kinds() == ["file_damaged"]


@RESTARTS
def test_another_stations_epochs_do_not_come_under_our_header(out, tmp_path, restart):
    other = observation_archive(tmp_path / "other", daily=False, station="CUSV")
    other.describe(StationInfo(antenna_type="FOREIGN"))
    other.add(epoch_at(0, code_m=22e6))
    other.close()
    archive, path, _ = write_five(kind := Observations(), out)
    foreign = only(tmp_path / "other").read_bytes()
    assert go_on(kind, out, archive, lambda: replace_with(path, foreign), restart) == [5, 6]
    assert out.originals() == [foreign]
    assert not {"CUSV", "FOREIGN"} & set(only(out.path).read_text().split())


def test_the_record_after_one_that_is_lost_tells_of_the_gap(out):
    archive, path, ends = write_five(kind := Observations(), out)
    go_on(kind, out, archive, lambda: overwrite(path, ends[1] + 20, b"\0"), restart=False)
    assert [epoch.lli.tolist() for epoch in records_in(path, Epoch)] == [[n] * 3 for n in (0, 0, 1, 0, 1, 0)]
    shutil.rmtree(out.path)
    archive, path, ends = write_five(kind := Raw(), out)
    go_on(kind, out, archive, lambda: overwrite(path, ends[1] + 20, b"\0"), restart=False)
    assert [piece.unix_ns for piece in read_pieces([path.read_bytes()]) if piece.after == Break.GAP] == [3, 5]


def test_a_silent_stations_old_file_may_be_taken_away(out, monkeypatch):
    archive, path, _ = write_five(Raw(), out)
    later_s = path.stat().st_mtime + 7200
    monkeypatch.setattr(files.host, "time", lambda: later_s)
    path.unlink()
    archive.close()
    assert out.notices == []


@pytest.mark.parametrize("version", ["3.05", "4.02"])
@pytest.mark.parametrize("harm", ["deleted", "emptied", "header", "last record"])
def test_a_navigation_file_gets_its_ephemerides_back(out, version, harm):
    run = simulated()
    archive = NavigationArchive(out.path, "BRDC", RinexSettings(version), LEAPS, on_closed=print)
    for ephemeris in run.ephemerides:
        archive.add(ephemeris, run.steps[0].time)
    whole = (path := only(out.path)).read_text()
    HARMS[harm][0](path, None)
    archive.close()
    assert (path.read_text(), len(out.notices)) == (whole, 1)
    assert len(records_in(path, Ephemeris)) == len(run.ephemerides)


@pytest.mark.parametrize("harm", ["deleted", "emptied", "header", "last record"])
def test_a_file_that_is_kept_in_memory_is_written_again(out, harm):
    (archive := IonexArchive(out.path, 300)).add(maps.slope_map(0), 1, 9)
    archive.flush()
    whole = (path := only(out.path)).read_text()
    HARMS[harm][0](path, None)
    archive.close()
    assert (path.read_text(), len(out.notices)) == (whole, 1)
    assert len(out.originals()) == len(HARMS[harm][1][:1])


def test_the_readable_maps_of_a_damaged_file_go_on_in_the_next(out):
    def run(*offsets_s):
        archive = IonexArchive(out.path, 300)
        for offset_s in offsets_s:
            archive.add(maps.slope_map(offset_s), 1, 9)
        archive.close()

    run(0, 300, 600)
    overwrite(path := only(out.path), path.read_bytes().index(b"END OF TEC MAP") - 70, b"x")
    run(900)
    run(1200)
    assert [each.time - maps.MIDNIGHT for each in records_in(max(out.path.iterdir()))] == [
        300,
        600,
        900,
        1200,
    ]
    assert out.kinds() == ["file_damaged"]


def test_a_days_biases_outlast_the_run_that_estimated_them(out):
    bias = EstimatedBias(None, "Bkok", System.GPS, signal_id("1C"), signal_id("2W"), 1e-9, 1e-10)

    def run(delay_ns, *stations, updates=True):
        archive = BiasArchive(out.path, updates=updates)
        archive.add(MIDNIGHT, [replace(bias, station=name, delay_s=delay_ns * 1e-9) for name in stations])
        archive.close()
        found, is_whole = take_up(only(out.path).read_text())
        assert is_whole
        return {each.station: round(each.delay_s * 1e9) for each in found}

    run(1, "Bkok", "A_LONG_STATION")
    assert run(2, "Bkok", "CHMI", updates=False) == {"Bkok": 1, "A_LONG_ST": 1, "CHMI": 2}
    assert (run(3, "A_LONG_STATION"), out.notices) == ({"Bkok": 1, "A_LONG_ST": 3, "CHMI": 2}, [])
    overwrite(path := only(out.path), path.read_bytes().index(b"Bkok"), b"\0")
    assert run(4, "CHMI") == {"A_LONG_ST": 3, "CHMI": 4}
    assert (out.kinds(), len(out.originals())) == (["file_damaged"], 1)


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2}', '{"version": 1, "files": {"a": ["b", [1]]}}'])
def test_an_inventory_that_cannot_be_read_is_refused(tmp_path, text):
    with pytest.raises(FormatError, match=r"damaged|version 2"):
        Inventory(tmp_path).load(text.encode())
