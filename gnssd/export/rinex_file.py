"""A RINEX file that grows, and whose header keeps up with what becomes known."""

from __future__ import annotations

import gzip
import shutil
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.export.files import AppendFile, replacing, sync, whole_lines
from gnssd.formats.rinex.names import UNKNOWN_COUNTRY, Span, station_id
from gnssd.formats.rinex.write_header import END_OF_HEADER


@dataclass(frozen=True, slots=True)
class RinexSettings:
    version: Literal["3.05", "4.02"] = "3.05"
    hourly: bool = True  # at the full rate
    daily: bool = True
    daily_interval_s: float = 30  # 0 for the full rate


@dataclass(slots=True)
class Site:
    """What the RINEX files of a station have in common. `info` is replaced as more becomes known."""

    name: str
    from_stream: bool
    version: str
    leaps: LeapSeconds
    channels: GlonassChannels = field(default_factory=GlonassChannels)
    info: StationInfo = field(default_factory=StationInfo)

    def file_name(self, span: Span, interval_s: float | None = None, present_name: str = "") -> str:
        """A file keeps its station while the country is unknown, as it is just after a restart."""
        station = station_id(self.name, self.info)
        if present_name and station.endswith(UNKNOWN_COUNTRY):
            station = present_name[: len(station)]
        return span.name(station, self.from_stream, interval_s)


def read_text(path: Path, *, header_only: bool = False) -> str:
    """A file of ours, or its header; that of Compact RINEX is plain text after two lines of its own."""
    lines, whole_header = [], False
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            for line in file:
                lines.append(line.decode("latin-1"))
                # Compact RINEX drops the blanks at the end of a line.
                whole_header = whole_header or lines[-1].rstrip() == END_OF_HEADER.rstrip()
                if whole_header and header_only:
                    break
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FormatError(f"damaged compression: {error}", file=str(path)) from error
    if not whole_header:
        raise FormatError("the header has no end", file=str(path))
    return "".join(lines[2:] if path.name.endswith(".crx.gz") else lines)


class RinexFile(AppendFile):
    """`whole_records` is given whole lines, and says how many bytes of them are whole records.

    Raises FormatError, and changes nothing, if the file exists and its header has no end.
    """

    header: str

    def __init__(self, path: Path, whole_records: Callable[[bytes], int] = len) -> None:
        header = read_text(path, header_only=True) if path.exists() else ""
        super().__init__(path, header, lambda tail: whole_records(tail[: whole_lines(tail)]))

    def set_header(self, header: str) -> None:
        if header == self.header:
            return
        if self.path.exists():
            old, new = self.header.splitlines(), header.splitlines()
            one_line = len(old) == len(new) and sum(a != b for a, b in zip(old, new, strict=True)) == 1
            if one_line and len(header) == len(self.header):
                self._overwrite_header(header)
            else:
                self._copy_under(header)
        else:
            self.close()
        self.header = header

    def _overwrite_header(self, header: str) -> None:
        """Needs no free space and no copying, which suits the time of the last observation."""
        with self.path.open("r+b", buffering=0) as file:
            file.write(header.encode())
            sync(file.fileno())

    def _copy_under(self, header: str) -> None:
        self.close()
        with self.path.open("rb") as old, replacing(self.path) as new:
            new.write(header.encode())
            old.seek(len(self.header))
            shutil.copyfileobj(old, new)

    def rename(self, name: str) -> None:
        """Keeps the present name if the new one is taken."""
        path = self.path.with_name(name)
        if path != self.path and not path.exists():
            if self.path.exists():
                self.path.rename(path)
            self.path = path
