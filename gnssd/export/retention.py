"""Finds gnssd's own files in its output folders, and removes the old ones. Everything here blocks."""

from __future__ import annotations

import gzip
import os
import re
import shutil
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gnssd.core.time import DAY_S, HOUR_S

_NAME, _DAY = r"[\w-]+", r"\d{4}-\d\d-\d\d"
_TABLE = rf"(?P<own>{_NAME})/(?P=own)_%s_{_DAY}\.csv"
_SIGNED = b"gnssd"  # other programs use the same names for these formats
# By folder: the path within it, and what the file's beginning must hold.
_OWN = {
    "raw": (rf"(?P<own>{_NAME})/(?P=own)_{_DAY}T\d\d\.raw", b"gnssd raw"),
    "rinex": (rf"{_NAME}/\w+_\d{{11}}_\w+\.(rnx|crx)(\.gz)?", _SIGNED),
    "clock/code": (rf"{_NAME}/{_NAME}_\d{{11}}_01D_CLK\.clk", _SIGNED),
    "clock/ppp": (rf"{_NAME}/{_NAME}_\d{{11}}_01D_CLK\.clk", _SIGNED),
    "clock/systems": (_TABLE % "clock", b"gps_time"),
    "cggtts": (rf"{_NAME}/(part\d+/)?[A-Z]{{4}}\w{{4}}\.\d{{3}}", b"cggtts"),
    "tec": (_TABLE % "tec", b"gps_time"),
    "roti": (_TABLE % "roti", b"gps_time"),
    "position": (_TABLE % "position", b"gps_time"),
    "baseline": (_TABLE % "baseline", b"gps_time"),
    "loops": (_TABLE % "loop", b"gps_time"),
    "link": (rf"{_NAME}/{_NAME}/{_NAME}_{_DAY}\.csv", b"gps_time"),
    "quality": (rf"(?P<own>{_NAME})/(?P=own)_quality_{_DAY}\.json", b'"version"'),
    "klobuchar": (rf"klobuchar_{_DAY}\.csv", b"gps_time"),
    "ionex": (r"gsdr\d{4}\.\d\di", _SIGNED),
    "bias": (r"\w+_\d{11}_\w+\.BIA", _SIGNED),
}
KEPT_FOLDERS = tuple(_OWN)
_HEAD_BYTES = 4096


class Removed(NamedTuple):
    files: int
    size_bytes: int


def remove_older(directory: Path, folder: str, before_s: float, free_bytes: float = float("inf")) -> Removed:
    """Removes files last written before a Unix time, oldest first, until so much of the disk is free."""
    files = size_bytes = 0
    for written_s, size, path in sorted(_candidates(directory / folder, _OWN[folder][0])):
        if written_s >= before_s or shutil.disk_usage(path.parent).free >= free_bytes:
            break
        if _holds(path, _OWN[folder][1]):
            path.unlink(missing_ok=True)
            files, size_bytes = files + 1, size_bytes + size
    return Removed(files, size_bytes)


def least_age_s(folder: str) -> float:
    """A younger file may still be written to."""
    return HOUR_S + (HOUR_S if folder == "raw" else DAY_S)


def _candidates(folder: Path, pattern: str) -> Iterator[tuple[float, int, Path]]:
    """Links are neither followed nor removed."""
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            if re.fullmatch(pattern, str(path.relative_to(folder))):
                try:
                    status = path.lstat()
                except FileNotFoundError:  # it has just been compressed
                    continue
                if stat.S_ISREG(status.st_mode):
                    yield status.st_mtime, status.st_size, path


def _holds(path: Path, mark: bytes) -> bool:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            return mark in file.read(_HEAD_BYTES).lower()
    except (OSError, EOFError, zlib.error):
        return False
