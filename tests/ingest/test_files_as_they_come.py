"""Files of each kind, as editors, other systems and broken downloads leave them."""

import gzip
import re
import zlib

import pytest

from gnssd.config import yaml_tree
from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.formats.kinds import Kind
from gnssd.ingest.files import identify
from gnssd.tools.clocks.files import Selection, read_parts
from tests.support import cggtts
from tests.support import parser_samples as samples
from tests.support.archives import records_in
from tests.support.parsers import plain
from tests.support.rinex_text import as_bytes, observation_file, only

FILES = {
    "RINEX 3": samples.OBSERVATIONS[2],
    "RINEX 2": samples.OBSERVATIONS[1],
    "navigation": samples.NAVIGATION[0],
    "SP3": samples.SP3[0],
    "IONEX": samples.IONEX[0].replace(b"CODE BIASES      ", b"CODE BIASES P1-C1"),
    "CGGTTS": cggtts.text(cggtts.line(), cggtts.line("E11", code="E5a")).encode(),
}
SAVINGS = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "a mark": lambda data: data.decode().encode("utf-8-sig"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "stripped": lambda data: re.sub(rb" +\n", b"\n", data).rstrip(),
    "lower case": bytes.lower,
    "upper case": bytes.upper,
}
TABLE = b"time_s;phase\n" + b"".join(b"%d;1,%d5E-09\n" % (n, n) for n in range(8))


@pytest.fixture
def save(tmp_path):
    def save(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return save


def series_in(path):
    return [part.series for part in read_parts(path, Selection(), LeapSeconds())]


def content(path):
    if identify(path) is Kind.CGGTTS:
        return [(s.signal, s.delays, s.time_ns.tolist(), s.offset_s.tolist()) for s in series_in(path)]
    return repr(plain(records_in(path))).lower()


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", FILES)
def test_any_saving_gives_the_clean_result(save, kind, saving):
    assert content(save(SAVINGS[saving](FILES[kind]))) == content(save(FILES[kind]))


@pytest.mark.parametrize("version", [2.11, 3.05])
def test_observations_cut_anywhere_in_their_last_line_lose_that_epoch_with_a_warning(save, version):
    lines = observation_file(3, version)
    for lost in range(2, len(lines[-1]) + 2):
        records = records_in(save(as_bytes(lines)[:-lost]))
        assert (len(only(Epoch, records)), [n.kind for n in only(Notice, records)]) == (2, ["file_cut_short"])


def test_a_table_cut_anywhere_in_its_last_row_gives_the_other_rows_and_a_warning(save, caplog):
    for lost in range(2, len(b"7;1,75E-09\n")):
        caplog.clear()
        (series,) = series_in(save(TABLE[:-lost]))
        assert (len(series.offset_s), series.offset_s[-1]) == (7, 1.65e-9)
        assert "file:9: the last row looks cut short" in caplog.text


@pytest.mark.parametrize(("ending", "last_s"), [(b"8;1,85E-09", 1.85e-9), (b"8;0\n", 0), (b"8;nan", 1.75e-9)])
def test_a_last_row_of_the_usual_form_or_with_its_line_end_is_whole(save, caplog, ending, last_s):
    assert series_in(save(TABLE + ending))[0].offset_s[-1] == last_s
    assert not caplog.text


@pytest.mark.parametrize(
    ("data", "epochs"), [(TABLE, 7), (samples.CGGTTS[0], 1), (samples.CLOCKS[0][:-120], 2)]
)
def test_a_clock_in_a_cut_download_gives_its_whole_epochs_and_a_warning(save, caplog, data, epochs):
    packer = zlib.compressobj(wbits=31)
    cut = packer.compress(data[:-5]) + packer.flush(zlib.Z_SYNC_FLUSH)
    assert len(series_in(save(cut))[0].time_ns) == epochs
    assert "file: the compressed data is cut short" in caplog.text


def test_text_without_numbers_is_refused_before_its_end(save):
    with pytest.raises(FormatError, match="among its first 10000"):
        series_in(save(gzip.compress(b"words\n" * 200_000)))


def test_too_many_yaml_values_are_refused_before_the_rest_is_parsed(monkeypatch):
    monkeypatch.setattr(yaml_tree, "_MOST_VALUES", 10)
    with pytest.raises(FormatError, match="more than 10 values"):
        yaml_tree.YamlTree("- a\n" * 20 + "- 'unclosed")


def test_every_real_format_is_read_without_damage(data):
    paths = sorted((data / "days/formats").iterdir())
    assert len(paths) >= 13
    for path in paths:
        records = records_in(path)
        assert len(records) > len(notices := only(Notice, records)), path
        assert {notice.kind for notice in notices} <= {"skipped_records", "file_cut_short"}, path
