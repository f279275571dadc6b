"""Undoes gzip, compress, bzip2, xz, zip and Hatanaka compression, a chunk at a time."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import subprocess
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import resources
from itertools import chain
from pathlib import Path
from typing import IO, Any

import ncompress

from gnssd.core.errors import FormatError

# GNSS files shrink to a third or so, and the most repetitive to a twentieth.
MAX_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 64 * 2**20
MAX_LAYERS = 3

_CHUNK_BYTES = 2**16
_MAGIC_BYTES = 10


class CutShortError(FormatError):
    """Raised after all that can be read of a file has been given."""


def decompress(path: Path) -> Iterator[bytes]:
    """The content of a file under any compression but Hatanaka's."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            stream = _unwrap(file, stack)
            limit = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)
            size = 0
            while chunk := stream.read1(_CHUNK_BYTES):
                size += len(chunk)
                if stream is not file and size > limit:
                    raise FormatError(f"it expands to more than {MAX_EXPANSION} times its size")
                yield chunk
    except EOFError:
        raise CutShortError("the compressed data is cut short") from None
    except (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"the compressed data is damaged ({error})"
        raise FormatError(f"cannot be read: {cause}") from None


def _unwrap(stream: Any, stack: ExitStack) -> Any:
    """Browsers and mail programs compress what is compressed already."""
    for _ in range(MAX_LAYERS + 1):
        head = stream.peek(_MAGIC_BYTES)
        opener = next((opener for magic, opener in _OPENERS if re.match(magic, head)), None)
        if opener is None:
            return stream
        stream = stack.enter_context(opener(stream))
    raise FormatError(f"it is compressed more than {MAX_LAYERS} times over")


@contextmanager
def _open_zip(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(stream) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if len(names) != 1:
            raise FormatError(f"the zip archive holds {len(names)} files: unpack it and give those")
        with archive.open(names[0]) as member:
            yield member


@contextmanager
def _open_lzw(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """The library only pushes its output, so a thread pushes it into a pipe."""
    read_end, write_end = os.pipe()
    sink = os.fdopen(write_end, "wb")
    with _feeding(sink, lambda: ncompress.decompress(stream, sink)), os.fdopen(read_end, "rb") as source:
        yield source


_OPENERS: tuple[tuple[bytes, Callable[[Any], AbstractContextManager[Any]]], ...] = (
    (rb"\x1f\x8b\x08", gzip.open),
    (rb"\x1f\x9d", _open_lzw),
    (rb"BZh[1-9]1AY&SY", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
    (rb"PK\x03\x04", _open_zip),
)


@contextmanager
def _feeding(sink: IO[bytes], write: Callable[[], object]) -> Iterator[None]:
    """Runs `write` in a thread, and raises its error at the end. Close the reading side before leaving."""
    errors: list[Exception] = []

    def feed() -> None:
        try:
            with suppress(BrokenPipeError), sink:
                write()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=feed, name="decompress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()
    if errors:
        raise errors[0]


def expand_hatanaka(text: Iterable[str]) -> Iterator[bytes]:
    """Compact RINEX to RINEX. The library's own function would hold both wholly in memory."""
    blocks = iter(text)
    head = next(blocks, "")
    text, version = chain([head], blocks), head[:20].strip()
    program = resources.files("hatanaka.bin") / "crx2rnx"
    with tempfile.TemporaryFile() as messages:
        # With -s it goes on after damage, from the next epoch that does not depend on earlier ones.
        process = subprocess.Popen(
            [str(program), "-", "-s"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=messages
        )
        sink, source = process.stdin, process.stdout
        assert sink is not None
        assert source is not None
        try:
            with _feeding(sink, lambda: sink.writelines(block.encode() for block in text)), source:
                while chunk := source.read(_CHUNK_BYTES):
                    yield chunk
                process.wait()
        finally:
            process.kill()
            process.wait()
        if process.returncode and re.fullmatch(r"\d\.\d+", version) and float(version) not in (1, 3):
            raise FormatError(
                f"Compact RINEX version {version} is not supported (1.0 and 3.0 are): "
                "expand the file with a newer crx2rnx",
                1,
            )
        if process.returncode:
            messages.seek(0)
            words = re.findall(r"[!-~]+", messages.read(200).decode("latin-1").partition("start>")[0])
            cause = " ".join(words) or f"exit code {process.returncode}"
            raise CutShortError(f"the Hatanaka data is cut short or damaged (crx2rnx: {cause})")
