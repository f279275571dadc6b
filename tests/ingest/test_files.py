import bz2
import gzip
import io
import lzma
import os
import random
import subprocess
import threading
import tracemalloc
import zipfile
import zlib

import hatanaka
import ncompress
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Record
from gnssd.core.signals import GlonassChannels
from gnssd.formats.kinds import Kind
from gnssd.ingest import compression
from gnssd.ingest.files import CutShortError, identify, read_bytes, read_lines, read_records
from tests.support.rinex_text import (
    as_bytes,
    comparable,
    epoch3,
    navigation_file,
    notices,
    observation_file,
    observation_header,
    only,
    table,
)

OBSERVATIONS = as_bytes(observation_file(100))


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, member in enumerate(members):
            archive.writestr(zipfile.ZipInfo(f"folder/{number}.rnx"), member, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def gzipped(data):
    return gzip.compress(data, mtime=0)


def compressed(data):
    return ncompress.compress(data)


def compact(data):
    """Without the time of compression, so that every run has the same bytes."""
    first, _, rest = hatanaka.rnx2crx(data).split(b"\n", 2)
    return b"\n".join([first, b" " * 60 + b"CRINEX PROG / DATE", rest])


def as_notepad_saves(data):
    return data.decode().replace("\n", "\r\n").encode("utf-16")


FORMS = {
    "gzip": gzipped,
    "gzip twice": lambda data: gzipped(gzipped(data)),
    "gzip in parts": lambda data: gzipped(data[:999]) + gzipped(data[999:]),
    "compress": compressed,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "hatanaka": compact,
    "hatanaka and compress": lambda data: compressed(compact(data)),
    "hatanaka from notepad": lambda data: as_notepad_saves(compact(data)),
    "notepad": as_notepad_saves,
    "no final line end": bytes.rstrip,
}


def records_of(path):
    return list(read_records(path, LeapSeconds(), GlonassChannels()))


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "input.dat"

    def write(data):
        path.write_bytes(data)
        return path

    return write


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("version", [2.11, 3.05])
def test_every_form_of_a_file_gives_the_same_records(save, form, version):
    data = as_bytes(observation_file(100, version))
    expected = comparable(records_of(save(data)))
    assert len(expected) == 101
    assert comparable(records_of(save(FORMS[form](data)))) == expected


def test_bytes_and_lines_are_those_of_the_original(save):
    assert b"".join(read_bytes(save(compressed(OBSERVATIONS)))) == OBSERVATIONS
    assert list(read_lines(save(gzipped(compact(OBSERVATIONS))))) == observation_file(100)
    assert list(read_lines(save(b""))) == []


def test_what_is_not_a_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (
        ("absent", "No such file"),
        ("", "a folder"),
        ("pipe", "a pipe"),
        ("x" * 300, "too long"),
    ):
        with pytest.raises(FormatError, match=cause) as error:
            identify(tmp_path / name)
        assert error.value.file == str(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", ": the file is empty"),
        (gzipped(b""), ": the file is empty"),
        (b"some notes\n", ": unknown kind of file"),
        (b"CGGTTS     GENERIC DATA FORMAT VERSION = 2E\n", ": this is a CGGTTS file"),
        (zipped(b"a", b"b"), ": the zip archive holds 2 files"),
        (zipped(OBSERVATIONS)[:-30], ": cannot be read: the compressed data is damaged"),
        (gzipped(OBSERVATIONS)[:20], ": the compressed data is cut short"),
        (gzipped(OBSERVATIONS)[:-8] + bytes(8), ": cannot be read: the compressed data is damaged"),
        (b"\x1f\x9d\x90" + b"\xff" * 99, ": cannot be read: the compressed data is damaged"),
        (gzipped(gzipped(gzipped(gzipped(OBSERVATIONS)))), ": it is compressed more than 3 times"),
        (as_bytes(observation_header(version=1)), ":1: RINEX version 1 is not supported"),
        (OBSERVATIONS + b"x" * 70_000, ":305: a line is longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_file_is_an_error_that_names_it(save, content, message):
    with pytest.raises(FormatError, match=f"input.dat{message}"):
        records_of(save(content))


@pytest.mark.parametrize("pack", [gzipped, compressed, bz2.compress, zipped])
def test_compression_bomb_is_refused(save, monkeypatch, pack):
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED_BYTES", 100_000)
    with pytest.raises(FormatError, match="expands to more than 200 times"):
        list(read_bytes(save(pack(bytes(2_000_000)))))


def test_cut_gzip_gives_every_whole_epoch_and_one_notice(save):
    cut = gzipped(OBSERVATIONS)[:-300]
    whole_epochs = (zlib.decompressobj(31).decompress(cut).count(b"\n") - 4) // 3
    records = records_of(save(cut))
    assert 10 < len(only(Epoch, records)) == whole_epochs
    assert notices(records) == [("file_cut_short", f"{save(cut)}: the compressed data is cut short")]
    with pytest.raises(CutShortError, match=r"input\.dat"):
        list(read_bytes(save(cut)))


@pytest.mark.parametrize("cut_bytes", range(1, 9))
def test_cut_hatanaka_gives_every_whole_epoch_and_one_notice(save, cut_bytes):
    expected = comparable(records_of(save(OBSERVATIONS)))[:-1]
    *records, notice = records_of(save(compact(OBSERVATIONS)[:-cut_bytes]))
    assert comparable(records) == expected
    assert notice.kind == "file_cut_short"


def test_damaged_hatanaka_resumes_where_the_differences_restart(save):
    lines = hatanaka.rnx2crx(OBSERVATIONS, reinit_every_nth=10).splitlines(keepends=True)
    expected = comparable(records_of(save(OBSERVATIONS)))
    *records, notice = records_of(save(b"".join(lines[:27] + lines[28:])))
    assert comparable(records)[-80:] == expected[-80:]
    assert "damaged" in notice.text


@pytest.mark.parametrize("lines", [observation_file(), observation_file(version=2.11), navigation_file()])
def test_cut_at_any_byte_gives_no_wrong_value(save, lines):
    data = as_bytes(lines)
    whole = comparable(records_of(save(data)))
    last_line = len(data) - len(lines[-1]) - 1
    for size in range(len(data) - 220, len(data)):
        records = records_of(save(data[:size]))
        kinds = [kind for kind, _ in notices(records)]
        kept = comparable(records[: len(records) - len(kinds)])
        assert kinds in ([], ["file_cut_short"])
        # A cut between two fields of a record's last line looks like blank fields.
        assert kept[:-1] == whole[: len(kept) - 1]
        assert kept[-1] == whole[len(kept) - 1] or data[size : size + 1] == b" " or data[size - 1] == ord(" ")
        assert len(kept) < len(whole) or size > last_line


@pytest.mark.parametrize("form", ["compress", "hatanaka", "hatanaka and compress"])
def test_stopping_early_leaves_no_thread_or_process(save, form):
    noise = random.Random(1)
    lines = observation_header()
    for second in range(3000):
        lines += epoch3(second, {f"G{n:02d}": [noise.uniform(1, 2e7) for _ in range(4)] for n in range(1, 5)})
    before = threading.active_count(), len(os.listdir("/dev/fd"))  # noqa: PTH208
    reader = read_lines(save(FORMS[form](as_bytes(lines))))
    assert next(reader) == lines[0]
    reader.close()
    assert (threading.active_count(), len(os.listdir("/dev/fd"))) == before  # noqa: PTH208


def test_memory_does_not_grow_with_the_length_of_a_file(save):
    def peak_bytes(repeats):
        path = save(OBSERVATIONS + OBSERVATIONS[OBSERVATIONS.index(b">") :] * repeats)
        records = read_records(path, LeapSeconds(), GlonassChannels())
        next(records)
        tracemalloc.start()
        assert sum(1 for _ in records) == 100 * (repeats + 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(21) < 1.2 * peak_bytes(7)


SAMPLES = [as_bytes(lines) for lines in (observation_file(), observation_file(3, 2.11), navigation_file())]
SAMPLES += [FORMS[form](SAMPLES[0]) for form in ("gzip", "compress", "xz", "bzip2", "zip", "hatanaka")]
PATCHES = st.binary(max_size=3) | st.sampled_from(
    [b"\n", b" ", b"-", b"9", b"E+99", b"nan", b">", "²".encode()]
)


@settings(max_examples=400)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 3), PATCHES), min_size=1),
)
@pytest.mark.slow
def test_damage_gives_only_records_and_format_errors(save, sample, edits):
    damaged = bytearray(sample)
    for place, length, patch in edits:
        start = place % len(sample)
        damaged[start : start + length] = patch
    path = save(damaged)
    try:
        records = records_of(path)
    except FormatError as error:
        named = [error.file]
    else:
        assert all(isinstance(record, Record) for record in records)
        named = [text.partition(":")[0] for _, text in notices(records)]
    assert set(named) <= {str(path)}


def test_real_captures_are_streams(data):
    folders = "ubx", "sbf", "novatel", "quirks", "legacy", "receivers-short"
    paths = [path for folder in folders for path in (data / "streams" / folder).iterdir() if path.is_file()]
    assert {identify(path) for path in paths} == {Kind.STREAM}


def test_real_rinex2_equals_rtklibs_conversion_to_rinex3(data, program, tmp_path):
    original, converted = tmp_path / "delf.21o", tmp_path / "delf.obs"
    original.write_bytes(gzip.decompress((data / "days/formats/delf0010.21o.gz").read_bytes()))
    command = [program("convbin"), "-r", "rinex", "-v", "3.04", "-os", "-o", converted, original]
    subprocess.run(command, check=True, capture_output=True)
    ours, theirs = (only(Epoch, records_of(path)) for path in (original, converted))
    assert len(ours) == len(theirs) == 105
    for our, their in zip(ours, theirs, strict=True):
        rows = table(our)
        assert our.time == their.time
        assert len(their) > 30
        assert all(rows[name][:2] == row[:2] for name, row in table(their).items())
