"""Identifies users' files by content, and reads them as streams. Every function here blocks."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import GlonassChannels
from gnssd.formats.antex import read_antex
from gnssd.formats.bias_sinex import read_bias_sinex
from gnssd.formats.dcb import read_dcb
from gnssd.formats.earth_tables import read_blq, read_erp
from gnssd.formats.ionex.read import read_ionex
from gnssd.formats.kinds import HEAD_BYTES, Kind, UnknownKindError, is_hatanaka, kind_of
from gnssd.formats.reading import CUT_SHORT, Reading
from gnssd.formats.rinex.read_clocks import read_clocks
from gnssd.formats.rinex.read_navigation import read_navigation
from gnssd.formats.rinex.read_observations import read_observations
from gnssd.formats.sinex import read_sinex
from gnssd.formats.sp3 import read_sp3
from gnssd.formats.text import decode_blocks, decode_lines, split_lines
from gnssd.ingest.compression import CutShortError, decompress, expand_hatanaka

PARSERS: dict[Kind, Callable[[Iterable[str], Reading], Iterator[Record]]] = {
    Kind.RINEX_OBSERVATION: read_observations,
    Kind.RINEX_NAVIGATION: read_navigation,
    Kind.SP3: read_sp3,
    Kind.CLOCK: read_clocks,
    Kind.ANTEX: read_antex,
    Kind.OCEAN_LOADING: read_blq,
    Kind.ERP: read_erp,
    Kind.SINEX: read_sinex,
    Kind.DCB: read_dcb,
    Kind.BIAS_SINEX: read_bias_sinex,
    Kind.IONEX: read_ionex,
}

# Formats that their makers do not publish.
_MAKERS_FILES = (
    (r"(?i)\.t0[0-4]$", "a Trimble receiver"),
    (r"(?i)\.(m\d\d|mdb|lb2)$", "a Leica receiver"),
    (r"(?i)\.(hcn|hrc)$", "a CHC receiver"),
    (r"(?i)\.sth$", "a South receiver"),
    (r"(?i)\.(zhd|gns)$", "a Hi-Target receiver"),
)


def identify(path: Path) -> Kind:
    """Tells a file's kind. Raises FormatError, with the cause, if it is unreadable or unknown."""
    with _naming(path):
        if path.is_dir():
            raise FormatError("this is a folder: give the files in it")
        if path.exists() and not path.is_file():
            raise FormatError("this is a pipe or a device: save its data to a file first")
        head = bytearray()
        try:
            for chunk in decompress(path):
                head += chunk
                if len(head) >= HEAD_BYTES:
                    break
        except CutShortError:
            with suppress(FormatError):
                return kind_of(bytes(head))
            raise
        try:
            return kind_of(bytes(head))
        except UnknownKindError as error:
            if maker := next((name for ending, name in _MAKERS_FILES if re.search(ending, path.name)), None):
                advice = f"by its name it is a log of {maker}: convert it to RINEX with the maker's program"
                raise UnknownKindError(f"{error.cause}; {advice}") from None
            raise


def read_bytes(path: Path) -> Iterator[bytes]:
    """Decompressed chunks. If the compressed data is cut short, CutShortError follows the last."""
    with _naming(path):
        yield from decompress(path)


def read_lines(path: Path) -> Iterator[str]:
    """Decoded lines without their ends, with Hatanaka compression undone too. Ends as `read_bytes` does."""
    with _naming(path):
        blocks = decode_blocks(decompress(path))
        head = next(blocks, "")
        if is_hatanaka(head):
            yield from decode_lines(expand_hatanaka(chain([head.lstrip("\n")], blocks)))
        elif head:
            yield from split_lines(chain([head], blocks))


def read_whole_lines(path: Path, cuts: list[Notice]) -> Iterator[str]:
    """As `read_lines`, but if the compressed data is cut short, `cuts` is told."""
    try:
        yield from read_lines(path)
    except CutShortError as error:
        cuts.append(Notice(CUT_SHORT, str(error)))


def read_records(path: Path, leaps: LeapSeconds, channels: GlonassChannels) -> Iterator[Record]:
    """What a file holds, with a Notice for each part that is lost. GLONASS channels go into `channels`."""
    kind = identify(path)
    cuts: list[Notice] = []
    with _naming(path):
        if kind not in PARSERS:
            raise FormatError(f"this is {kind.value}, which cannot be used here")
        for record in PARSERS[kind](read_whole_lines(path, cuts), Reading(str(path), leaps, channels)):
            # The parser sees the same cut, but not its cause.
            if not (cuts and isinstance(record, Notice) and record.kind == CUT_SHORT):
                yield record
    yield from cuts


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise type(error)(error.cause, error.line, error.file or str(path)) from None
    except OSError as error:
        raise FormatError(f"cannot be read: {error.strerror or error}", file=str(path)) from None
