"""Compresses finished files as the IGS archives do: Compact RINEX (Hatanaka) and gzip."""

from __future__ import annotations

import gzip
import zlib
from pathlib import Path

from gnssd.core.errors import FormatError
from gnssd.export.files import write_atomically
from gnssd.formats.rinex.names import compressed_name

_GZIP_LEVEL = 6  # the gzip program's default


def compress(path: Path) -> Path:
    """Replaces a file by its gzip, which for RINEX observations holds Compact RINEX.

    The original stays if anything fails: OSError, FormatError for observations that cannot be compacted,
    or FileExistsError if the compressed name is taken by other data.
    """
    target = path.with_name(compressed_name(path.name))
    compact = target.name.endswith(".crx.gz")
    content = _compacted(path) if compact else path.read_bytes()
    if not target.exists():
        write_atomically(target, gzip.compress(content, _GZIP_LEVEL, mtime=0))
    elif not _holds(target, content, compact):
        raise FileExistsError(f"{target} exists with other content, so {path.name} stays uncompressed")
    path.unlink()
    return target


def _compacted(path: Path) -> bytes:
    """The program reads the file itself, as an hour at 1 Hz has tens of megabytes."""
    import hatanaka

    try:
        with path.open("rb") as file:
            return bytes(hatanaka.rnx2crx(file))
    except hatanaka.HatanakaException as error:
        raise FormatError(f"cannot be compacted: {error}", file=str(path)) from error


def _holds(target: Path, content: bytes, compact: bool) -> bool:
    """True if an earlier run was stopped between writing the target and removing the original."""
    dated_lines = 2 if compact else 0  # Compact RINEX begins with the time of its own making
    try:
        found = gzip.decompress(target.read_bytes())
    except (EOFError, zlib.error):
        return False
    return found.split(b"\n", dated_lines)[-1] == content.split(b"\n", dated_lines)[-1]
