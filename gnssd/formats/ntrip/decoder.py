"""Decodes a caster's NTRIP 1 or 2 reply: to a client, to an upload, or in a recording."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from gnssd.core.errors import FormatError
from gnssd.formats.ntrip.chunks import SIZE_LINE, Dechunker, Inflater
from gnssd.formats.ntrip.messages import MAX_HEAD_BYTES, HeadTooLongError, parse_headers, printable

STATUS_LINE = re.compile(rb"(?:(?:ICY|SOURCETABLE|HTTP/\d(?:\.\d)?) +(?P<code>\d{3})|ERROR\b)[^\r\n]*\r?\n")

_STATUS_WORDS = (b"ICY", b"SOURCETABLE", b"HTTP/", b"ERROR", b"\r\n")
_HEADER_LINE = re.compile(rb"[A-Za-z][\w-]{0,40}:[\t -~\x80-\xff]*\r?\n")
_UNFINISHED_HEADER_LINE = re.compile(rb"(?:[A-Za-z][\w-]{0,40}(?::[\t -~\x80-\xff]*)?)?\r?")
_ANY_LINE = re.compile(rb"[^\n]*\n")
# What no header line begins with: a table's record, or a frame of a receiver's formats.
_BODY = re.compile(rb"(?:STR|CAS|NET);|ENDSOURCETABLE|[$\xaa\xb5\xd3]")
_CHUNK_SIZE = re.compile(rb"[0-9A-Fa-f]+\r\n")
_EMPTY_LINE = re.compile(rb"\r?\n")

_ADVICE = {
    401: "check the user name and password",
    403: "this user may not take this mountpoint",
    404: "the mountpoint is unknown or offline",
}

_ACCEPTANCE = re.compile(r"OK|(?:ICY|HTTP/1\.[01]) +200\b.*")
# Any other status comes from a caster that has understood the request.
_NOT_UNDERSTOOD = re.compile(r"HTTP/1\.[01] +(?:400|405|501|505)\b.*|(?!HTTP/).*")
_UPLOAD_ADVICE = {
    r" 401|password": "check the user name and password",
    r" 403": "this user may not upload to this mountpoint",
    r" 404| 409|mount|already": "the mountpoint is unknown there, or in use",
}

_SAMPLE_BYTES = 1 << 16
_SLICE_BYTES = 1 << 14
_GZIP_MAGIC = b"\x1f\x8b\x08"


@dataclass(slots=True)
class Reply:
    status_line: str
    code: int | None  # None for the ERROR lines of version 1
    headers: dict[str, str] = field(default_factory=dict)  # by name in lower case

    @property
    def is_icy(self) -> bool:
        return self.status_line.startswith("ICY")

    @property
    def is_table(self) -> bool:
        if self.code != 200 or self.is_icy:
            return False
        is_text = self._has_type("text/plain") and self.headers.get("content-length", "0") != "0"
        return self.status_line.startswith("SOURCETABLE") or self._has_type("gnss/sourcetable") or is_text

    @property
    def refusal(self) -> str | None:
        """Why no stream follows, or None if one does."""
        if self.code != 200:
            advice = _ADVICE.get(self.code or 0)
            return f'the caster answered "{self.status_line}"' + (f": {advice}" if advice else "")
        if self.is_table:
            return f"the caster answered with its source table: {_ADVICE[404]}"
        if self._has_type("text/html") and not self.is_icy:
            return "the answer is a web page, not a stream: check the host, port and mountpoint"
        return None

    def _has_type(self, content_type: str) -> bool:
        return self.headers.get("content-type", "").lower().startswith(content_type)


class ReplyDecoder:
    """Fed all that a caster sends, at any split, it returns the payload.

    `reply` is set as soon as the outcome is known. For "ICY 200 OK" that is at the end of the line,
    because headers, an empty line, the data or nothing at all may come next.
    """

    def __init__(self) -> None:
        self.reply: Reply | None = None
        self._opening: Reply | None = None
        self._held = b""
        self._head_bytes = 0
        self._in_body = False
        self._dechunker: Dechunker | None = None
        self._inflater: Inflater | None = None

    @property
    def ended(self) -> bool:
        """Whether the caster has marked the end of the stream."""
        return self._dechunker is not None and self._dechunker.ended

    def feed(self, data: bytes) -> bytes:
        if not self._in_body:
            self._held += data
            self._read_head()
            if not self._in_body:
                self._check_length(len(self._held))
                return b""
            data, self._held = self._held, b""
        if self._dechunker:
            data = self._dechunker.feed(data)
        return self._inflater.feed(data) if self._inflater else data

    def flush(self) -> bytes:
        """Returns, at the end of the input, what was held back because it might have been protocol."""
        return self._dechunker.flush() if self._dechunker else self._held

    def _read_head(self) -> None:
        reply = self._opening = self._opening or self._read_status()
        if reply is None:
            return
        if reply.is_icy or reply.code != 200 or reply.status_line.startswith("SOURCETABLE"):
            self.reply = reply
        header_line = _HEADER_LINE if reply.is_icy else _ANY_LINE
        while not (end := _EMPTY_LINE.match(self._held)) and not self._is_at_body(reply):
            if line := header_line.match(self._held):
                reply.headers |= parse_headers([self._take(line)])
            elif reply.is_icy and not _UNFINISHED_HEADER_LINE.fullmatch(self._held):
                break
            else:
                return
        if end:
            self._take(end)
        self.reply, self._in_body = reply, True
        codings = f"{reply.headers.get('transfer-encoding')} {reply.headers.get('content-encoding')}".lower()
        self._dechunker = Dechunker() if "chunked" in codings else None
        self._inflater = Inflater() if "gzip" in codings else None

    def _is_at_body(self, reply: Reply) -> bool:
        """Some casters leave out the empty line after the headers."""
        is_chunked = "chunked" in reply.headers.get("transfer-encoding", "").lower()
        return bool(_BODY.match(self._held) or (is_chunked and _CHUNK_SIZE.match(self._held)))

    def _read_status(self) -> Reply | None:
        while empty := _EMPTY_LINE.match(self._held):
            self._take(empty)
        if status := STATUS_LINE.match(self._held):
            text = printable(self._take(status).decode("latin-1").strip())
            return Reply(text, int(status["code"]) if status["code"] else None)
        may_become_one = any(word.startswith(self._held[: len(word)]) for word in _STATUS_WORDS)
        if may_become_one and b"\n" not in self._held:
            return None
        raise FormatError("the answer is not NTRIP: check the port, and the scheme (ntrip, ntrips or tcp)")

    def _take(self, line: re.Match[bytes]) -> bytes:
        self._check_length(line.end())
        self._head_bytes += line.end()
        self._held = self._held[line.end() :]
        return line[0]

    def _check_length(self, more_bytes: int) -> None:
        if self._head_bytes + more_bytes > MAX_HEAD_BYTES:
            raise HeadTooLongError


@dataclass(frozen=True, slots=True)
class UploadReply:
    line: str  # empty if the caster hung up without a word

    @classmethod
    def of(cls, received: bytes) -> UploadReply:
        return cls(printable(received.partition(b"\n")[0].decode("latin-1").strip()))

    @property
    def suggests_version_1(self) -> bool:
        """Whether to fall back from version 2. A caster that answers ICY would not undo the chunks."""
        return bool(_NOT_UNDERSTOOD.fullmatch(self.line))

    @property
    def suggests_version_2(self) -> bool:
        """Whether to move up from version 1, whose own refusals begin with ERROR."""
        return self.refusal is not None and (
            not self.line or (self.line.startswith("HTTP/") and " 401" not in self.line)
        )

    @property
    def refusal(self) -> str | None:
        if _ACCEPTANCE.fullmatch(self.line):
            return None
        if not self.line:
            return "the caster closed the connection without an answer"
        advice = (
            f": {words}"
            for sign, words in _UPLOAD_ADVICE.items()
            if re.search(sign, self.line, re.IGNORECASE)
        )
        return f'the caster answered "{self.line}"{next(advice, "")}'


def read_upload_reply(received: bytes) -> UploadReply | None:
    """Parses a caster's answer to an upload. None until its first line, which says all, is complete."""
    return UploadReply.of(received) if b"\n" in received or len(received) >= MAX_HEAD_BYTES else None


def unwrap_capture(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The stream without a caster's reply header and chunking. Any other capture passes unchanged."""
    rest, sample = iter(chunks), b""
    while len(sample) < _SAMPLE_BYTES and (piece := next(rest, None)) is not None:
        sample += piece
    pieces: Iterator[bytes] = chain([sample], rest)
    if STATUS_LINE.match(sample):
        pieces = _decoded(ReplyDecoder(), pieces)
    elif _begins_with_chunk(sample):
        # Some recorders drop the header, and with it the word on how the body is coded.
        pieces = _decoded(Dechunker(), pieces)
        if Dechunker().feed(sample).startswith(_GZIP_MAGIC):
            pieces = map(Inflater().feed, pieces)
    yield from filter(None, pieces)


def _begins_with_chunk(sample: bytes) -> bool:
    """Whether a size line leads exactly to another."""
    size = SIZE_LINE.match(sample)
    if size is None or not (length := int(size[1], 16)):
        return False
    end = size.end() + length
    return sample.startswith(b"\r\n", end) and (len(sample) == end + 2 or bool(SIZE_LINE.match(sample, end)))


def _decoded(decoder: ReplyDecoder | Dechunker, pieces: Iterator[bytes]) -> Iterator[bytes]:
    for piece in pieces:
        for at in range(0, len(piece), _SLICE_BYTES):
            yield decoder.feed(piece[at : at + _SLICE_BYTES])
    yield decoder.flush()
