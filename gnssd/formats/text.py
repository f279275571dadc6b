"""Decodes bytes to text, however an editor or a receiver saved them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from gnssd.core.errors import FormatError

MAX_LINE_BYTES = 65_536

_SNIFF_BYTES = 64
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A transfer in text mode turns CRLF into CR CR LF.
_LINE_END = re.compile(rb"\r\r?\n|\r")
# Thai is written wholly in the upper half of its code page; Western accents come singly or in pairs.
_THAI_WORD = re.compile(rb"[\xa1-\xfb]{3}")
_DOS_END_OF_FILE = b"\x1a"


class UnendedLine(str):
    """A file's last line, if it lacks its line end: an editor left it so, or the file is cut short."""

    __slots__ = ()


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32, Thai or Western text, with LF line ends and no byte-order mark."""
    return "".join(decode_blocks([data]))


def decode_lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """The lines of `decode_text`, without their ends, for any split of the bytes."""
    return split_lines(decode_blocks(chunks))


def split_lines(blocks: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(map(_lines_of, blocks))


def _lines_of(block: str) -> list[str]:
    # Not `splitlines`, which also splits at form feeds and at characters that Latin-1 text may hold.
    *lines, rest = block.split("\n")
    return [*lines, UnendedLine(rest)] if rest else lines


def decode_blocks(chunks: Iterable[bytes]) -> Iterator[str]:
    """Runs of whole lines. The last lacks its line end if the input does."""
    rest, lines_before = b"", 0
    for chunk in _narrowed(iter(chunks)):
        data = rest + chunk
        # A final CR may be the first half of a line end.
        held = min(len(data) - len(data.rstrip(b"\r")), 2)
        settled = data[: len(data) - held]
        whole, end, rest = _with_line_feeds(settled).rpartition(b"\n")
        _check_lengths([*whole.split(b"\n"), rest] if end else [rest], lines_before)
        rest += b"\r" * held
        if end:
            lines_before += whole.count(b"\n") + 1
            yield _decode(whole + end)
    if rest := rest.rstrip(_DOS_END_OF_FILE):
        yield _decode(_with_line_feeds(rest))


def _with_line_feeds(data: bytes) -> bytes:
    return _LINE_END.sub(b"\n", data) if b"\r" in data else data


def _check_lengths(lines: list[bytes], lines_before: int) -> None:
    if max(map(len, lines)) > MAX_LINE_BYTES:
        index = next(i for i, line in enumerate(lines) if len(line) > MAX_LINE_BYTES)
        raise FormatError(f"a line is longer than {MAX_LINE_BYTES} bytes", lines_before + index + 1)


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turns UTF-16 and UTF-32 into UTF-8, in which a line end is the same byte as in any code page."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _SNIFF_BYTES:
            break
    encoding = _wide_encoding(head[:_SNIFF_BYTES])
    if encoding is None:
        return chain([head], chunks)
    return (text.encode() for text in codecs.iterdecode(chain([head], chunks), encoding, "replace"))


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for high, low, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _decode(lines: bytes) -> str:
    try:
        text = lines.decode()
    except UnicodeDecodeError:
        text = "\n".join(map(_decode_line, lines.split(b"\n")))
    # Files that were joined have a mark at the start of each part, and text that was copied from a
    # web page has no-break spaces.
    return text.replace("\ufeff", "").replace("\xa0", " ")


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp874" if _THAI_WORD.search(line) else "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")
