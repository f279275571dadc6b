"""Finds a rover's correction files, and reads our own Klobuchar tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from gnssd.core.errors import FormatError
from gnssd.formats.csv_table import has_columns
from gnssd.formats.refit_sets import COLUMNS, RefitSet, read_refit_json, read_refit_table
from gnssd.ingest.files import identify, read_lines
from gnssd.tools.arguments import files_in

_CORRECTIONS = "klobuchar/**/*", "ionex/**/*", "corrections/**/vtec*"
_JSON_LINES = 1000


def correction_files(folder: Path) -> list[list[Path]]:
    """The correction files of an output folder, by kind; of any other folder, all its files."""
    kinds = [files for pattern in _CORRECTIONS if (files := files_in(folder, pattern))]
    return kinds or [[path] for path in files_in(folder, "*")]


def is_table(path: Path, columns: Sequence[str]) -> bool:
    with suppress(FormatError):
        return _is_other_file(path) and has_columns(read_lines(path), columns)
    return False


def holds_refits(path: Path) -> bool:
    return is_table(path, COLUMNS[:2]) or _is_json(path)


def read_refits(path: Path) -> Iterator[RefitSet]:
    try:
        if _is_json(path):
            yield read_refit_json("\n".join(islice(read_lines(path), _JSON_LINES)))
        else:
            yield from read_refit_table(read_lines(path))
    except FormatError as error:
        raise error.in_file(path) from None


def _is_json(path: Path) -> bool:
    with suppress(FormatError):
        return _is_other_file(path) and next(filter(str.strip, read_lines(path)), "").lstrip().startswith("{")
    return False


def _is_other_file(path: Path) -> bool:
    with suppress(FormatError):
        identify(path)
        return False
    return path.is_file()
