"""Recordings of a caster's output that still have the protocol in them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

from gnssd.formats.ntrip.chunks import SIZE_LINE, Dechunker, Inflater
from gnssd.formats.ntrip.decoder import STATUS_LINE, ReplyDecoder

_SAMPLE_BYTES = 1 << 16
_SLICE_BYTES = 1 << 14
_GZIP_MAGIC = b"\x1f\x8b\x08"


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
