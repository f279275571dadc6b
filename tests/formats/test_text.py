import codecs
from itertools import pairwise, repeat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.core.errors import FormatError
from gnssd.formats.text import decode_lines, decode_text

TEXT = "station: CUUT\nagency: จุฬาลงกรณ์\n\nobserver: Müller\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_encodings_and_line_ends_give_the_same_text(encoding, end):
    assert decode_text(TEXT.replace("\n", end).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("กรมแผนที่ทหาร RTSD", "cp874"), ("Estação São João, Größe 5 €", "cp1252"), ("a\x81b", "latin-1")],
)
def test_code_pages_are_told_apart(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_one_legacy_line_leaves_the_utf8_lines_alone():
    assert decode_text("é\n".encode() + "é\n".encode("latin-1")) == "é\né\n"


def test_marks_of_joined_files_and_the_dos_end_mark_are_dropped():
    assert decode_text(codecs.BOM_UTF8 + b"a\n" + codecs.BOM_UTF8 + b"b\n\x1a") == "a\nb\n"


def test_no_break_space_is_a_space():
    assert decode_text("a:\xa0b".encode()) == "a: b"


def test_only_line_ends_split_lines():
    assert list(decode_lines(["a\x0cb\x85c\n\nd".encode()])) == ["a\x0cb\x85c", "", "d"]


def test_endless_line_is_refused_with_its_number():
    with pytest.raises(FormatError, match="line 1: a line is longer than 65536 bytes"):
        list(decode_lines(repeat(b"x" * 1000)))
    with pytest.raises(FormatError, match="line 3: "):
        decode_text(b"a\nb\n" + b"x" * 70_000 + b"\n")


PIECES = [b"\r", b"\n", b"abc" * 9, b"\xe9", "ก".encode(), b"\0", codecs.BOM_UTF16_LE, codecs.BOM_UTF8]


@given(
    st.lists(st.sampled_from(PIECES), max_size=80).map(b"".join), st.sets(st.integers(0, 400), max_size=99)
)
def test_any_split_gives_the_same_lines(data, cuts):
    data = b"x" * 64 * (len(cuts) % 2) + data
    chunks = [data[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
    assert list(decode_lines(chunks)) == list(decode_lines([data]))
    assert list(decode_lines(bytes([byte]) for byte in data)) == list(decode_lines([data]))
