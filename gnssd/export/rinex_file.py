"""What all RINEX archives share: a file that grows under a changing header, and the file of each period."""

from __future__ import annotations

import gzip
import re
import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, MINUTE_S, NS_PER_S, GpsTime
from gnssd.export import inventory
from gnssd.export.files import AppendFile, RecordForm, draft_of, replacing, sync, whole_lines
from gnssd.formats.rinex.names import UNKNOWN_COUNTRY, Span, compressed_name, station_id
from gnssd.formats.rinex.write_header import END_OF_HEADER

_HEADER_LINE = re.compile(rb"[ -~]{60}[A-Z#][-A-Z#/: ]{19}\n")
_LONGEST_HEADER_BYTES = 1 << 18  # far longer than any that we write

# Data that is later than this is not a straggler: the time before it was wrong, or it is another recording.
_LATE_S = HOUR_S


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


def header_lines(path: Path) -> str:
    """Those lines of a plain file's header that have a header line's form. Empty if there is no file."""
    try:
        with path.open("rb") as file:
            head = file.read(_LONGEST_HEADER_BYTES)
    except FileNotFoundError:
        return ""
    end = END_OF_HEADER.encode()
    return b"".join(_HEADER_LINE.findall(head.partition(end)[0] + (end if end in head else b""))).decode()


class RinexFile(AppendFile):
    """A growing file whose header can change. `whole_records` counts the bytes of whole records in lines."""

    header: str

    def __init__(
        self, path: Path, whole_records: Callable[[bytes], int] = len, form: RecordForm | None = None
    ) -> None:
        super().__init__(
            path, header_lines(path), lambda tail: whole_records(tail[: whole_lines(tail)]), form
        )

    def resume(self, rebuild: Callable[[str], str]) -> bytes:
        """Repairs a file of an earlier run. `rebuild` makes a header of a damaged one's lines."""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            if not (
                self.header.endswith(END_OF_HEADER) and file.read(len(self.header)) == self.header.encode()
            ):
                self.header = rebuild(self.header)
        if not (tail := self.repair()):
            self.header = ""
        return tail

    def finished_tail(self) -> bytes:
        """The file's end if it is whole and not among the last written, which spares old files a check."""
        tail = self._tail()
        return tail if self._whole_length(tail) == len(tail) and not inventory.recall(self.path) else b""

    def set_header(self, header: str) -> None:
        if header == self.header:
            return
        if self.check():
            old, new = self.header.splitlines(), header.splitlines()
            one_line = len(old) == len(new) and sum(a != b for a, b in zip(old, new, strict=True)) == 1
            if one_line and len(header) == len(self.header):
                self._overwrite_header(header)
            else:
                self._copy_under(header)
        self.header = header
        self.note_own_change()

    def _overwrite_header(self, header: str) -> None:
        """Needs no free space and no copying, which suits the time of the last observation."""
        with self.path.open("r+b", buffering=0) as file:
            file.write(header.encode())
            sync(file.fileno())

    def _copy_under(self, header: str) -> None:
        self._let_go()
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
            self.note_own_change()


@dataclass(frozen=True, slots=True)
class PeriodFiles:
    """What the folder holds for one period."""

    sealed: list[Path]  # compressed, or handed over for that: they never change again
    unfinished: tuple[Path, Span] | None
    new_span: Span  # for a new file


class Periods:
    """The files of one content and period length. Their periods are cut in GPS time."""

    def __init__(self, folder: Path, content: str, period_s: int, on_closed: Callable[[Path], None]) -> None:
        self.folder = folder
        self._content = content
        self._period_s = period_s
        self._on_closed = on_closed
        self._handed_over: set[Path] = set()

    def changes(self, latest: GpsTime, time: GpsTime) -> bool:
        """Whether data of this time calls for another file than the latest data did."""
        period_ns = self._period_s * NS_PER_S
        return time.ns // period_ns != latest.ns // period_ns and not latest - _LATE_S <= time < latest

    def files(self, time: GpsTime) -> PeriodFiles:
        """The files of this time. A new one is named for a free minute, so that it replaces no sealed one."""
        start = time.floor(self._period_s)
        of_day = self._list(f"*_{start.calendar():%Y%j}*")
        spans = {path: span for path, span in of_day.items() if span.end == start + self._period_s}
        sealed = [path for path in spans if self._is_sealed(path)]
        plain = [(path, span) for path, span in spans.items() if path not in sealed]
        unfinished = max(plain, key=lambda file: file[1].start, default=None)
        wanted = time.floor(MINUTE_S) if spans else start
        minutes = (start + offset_s for offset_s in range(0, self._period_s, MINUTE_S))
        free = set(minutes) - {span.start for span in spans.values()}
        if not free:
            raise FileExistsError(f"{self.folder}: no file name is left for the period from {start}")
        nearest = min(free, key=lambda minute: (abs(minute - wanted), minute < wanted))
        return PeriodFiles(sealed, unfinished, Span(self._content, nearest, self._period_s))

    def hand_over(self, now: GpsTime, finish: Callable[[Path, Span], Path]) -> None:
        """Passes on each plain file whose period is over, once, after `finish` has put it in order."""
        for draft in self.folder.glob(draft_of(Path(f"*_{self._content}.rnx")).name):
            draft.unlink()
        spans = self._list("*.rnx")
        self._handed_over &= spans.keys()
        for path, span in spans.items():
            if span.end <= now and path not in self._handed_over:
                finished = path if self._is_sealed(path) else finish(path, span)
                self._handed_over.add(finished)
                if finished.exists():
                    self._on_closed(finished)

    def _is_sealed(self, path: Path) -> bool:
        return (
            path.suffix == ".gz"
            or path in self._handed_over
            or path.with_name(compressed_name(path.name)).exists()
        )

    def _list(self, pattern: str) -> dict[Path, Span]:
        kind = self._content, self._period_s
        spans = ((path, Span.of_name(path.name)) for path in sorted(self.folder.glob(pattern)))
        return {path: span for path, span in spans if span and (span.content, span.period_s) == kind}
