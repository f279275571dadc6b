"""Writes a station's daily RINEX navigation files. Blocks; after an OSError it can be called again."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnssd.core.ephemeris import Ephemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Record
from gnssd.core.signals import GlonassChannels, System
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.export import inventory
from gnssd.export.files import RecordForm
from gnssd.export.rinex_file import Periods, RinexFile, RinexSettings, Site, header_lines, read_text
from gnssd.formats.reading import Reading
from gnssd.formats.rinex import write_navigation as write
from gnssd.formats.rinex.names import Span
from gnssd.formats.rinex.read_navigation import read_navigation
from gnssd.models.agreement import has_same_numbers, status
from gnssd.models.broadcast import EphemerisStore

_Identity = tuple[int, str, GpsTime, int, int]
_MOST_WAITING = 20_000  # some days of all systems
_SAME_COEFFICIENT = 1e-4  # relative: a RINEX 3 header has five digits


def _identity(ephemeris: Ephemeris) -> _Identity:
    """Not the numbers themselves, whose last digits differ between a stream and a file."""
    issue = ephemeris.iode if isinstance(ephemeris, KeplerEphemeris) else 0
    return ephemeris.sat, ephemeris.message, ephemeris.toe.round(1), issue, ephemeris.health


def _is_same_set(one: KlobucharSet, other: KlobucharSet) -> bool:
    close = np.allclose(one.coefficients, other.coefficients, rtol=_SAME_COEFFICIENT, atol=0)
    return close and one.system == other.system


def _is_same_ephemeris(one: Ephemeris, other: Ephemeris) -> bool:
    return has_same_numbers(one, other) and status(one) == status(other)


def _still_needed(ephemerides: Iterable[Ephemeris], time: GpsTime) -> list[Ephemeris]:
    """Each satellite's valid ephemeris of each message, and those that are yet to come."""
    stores: dict[str, EphemerisStore] = defaultdict(EphemerisStore)
    coming = []
    for ephemeris in ephemerides:
        stores[ephemeris.message].add(ephemeris)
        if ephemeris.toe > time:
            coming.append(ephemeris)
    return [ephemeris for store in stores.values() for ephemeris in store.valid_at(time)] + coming


class _NavigationFile:
    """Takes each record once. It keeps the version that it was begun in."""

    def __init__(self, path: Path, span: Span, site: Site) -> None:
        self._span, self._site = span, site
        self._day = span.start.floor(DAY_S)
        stated = header_lines(path)[:9].strip()
        self._version = stated if stated in ("3.05", "4.02") else site.version
        self._typed = write.has_typed_records(self._version)
        self._file = RinexFile(
            path, write.whole_records, RecordForm.matching(write.record_pattern(self._version))
        )
        self._file.resume(self._rebuild_header)
        self.ephemerides: dict[_Identity, Ephemeris] = {}
        self.sets: dict[tuple[GpsTime, System], KlobucharSet] = {}
        self._withdrawn: list[str] = []
        if self._file.header:
            self.remember(path)
        else:
            self._set_header(self.sets)

    def _rebuild_header(self, lines: str) -> str:
        sets = [row for row in lines.splitlines(keepends=True) if "IONOSPHERIC CORR" in row]
        return write.navigation_header(self._version, self._day, self._site.leaps, sets)

    def _read(self, path: Path) -> Iterator[Record]:
        reading = Reading(path.name, self._site.leaps, GlonassChannels())
        return read_navigation(read_text(path).splitlines(), reading)

    def _check(self) -> None:
        """Streams do not give an ephemeris twice, so those that the file has lost are written again."""
        exists = self._file.check()
        if self._file.mended:
            found = list(self._read(self._file.path)) if exists else []
            identities = {_identity(record) for record in found if isinstance(record, Ephemeris)}
            slots = {(record.time, record.system) for record in found if isinstance(record, KlobucharSet)}
            for key, klobuchar in self.sets.items():
                if self._typed and key not in slots:
                    self._file.append(write.klobuchar_record(klobuchar, key[0]))
            for identity, ephemeris in self.ephemerides.items():
                if identity not in identities:
                    self._file.append(write.ephemeris_record(ephemeris, self._version, self._site.leaps))
            self._file.mended = False

    def remember(self, path: Path) -> None:
        """Counts the records of this file as written."""
        for record in self._read(path):
            if isinstance(record, KlobucharSet):
                time = record.time or self._day
                self.sets[self._slot(time if self._typed else self._day + time.day_s), record.system] = record
            elif isinstance(record, Ephemeris):
                self.ephemerides[_identity(record)] = record

    def add_ephemeris(self, ephemeris: Ephemeris) -> None:
        if (identity := _identity(ephemeris)) not in self.ephemerides:
            self._file.write(write.ephemeris_record(ephemeris, self._version, self._site.leaps))
            self.ephemerides[identity] = ephemeris

    def withdraw(self, record: Ephemeris | KlobucharSet) -> None:
        """It is gone from the file after the next flush."""
        if isinstance(record, KlobucharSet):
            for key in [key for key, known in self.sets.items() if _is_same_set(known, record)]:
                self._withdrawn.append(write.klobuchar_record(self.sets.pop(key), key[0]))
        elif (known := self.ephemerides.get(_identity(record))) and _is_same_ephemeris(known, record):
            del self.ephemerides[_identity(record)]
            self._withdrawn.append(write.ephemeris_record(known, self._version, self._site.leaps))

    def _rewrite(self) -> None:
        if not self._typed:
            self._set_header(self.sets)
        if self._file.check():
            body = self._file.path.read_bytes()[len(self._file.header) :]
            for text in self._withdrawn:
                body = body.replace(text.encode(), b"", 1)
            self._file.write_anew(body)
        self._withdrawn.clear()

    def add_set(self, klobuchar: KlobucharSet, time: GpsTime) -> None:
        key = slot, system = self._slot(time), klobuchar.system
        current = max((known for known in self.sets if known[1] == system and known <= key), default=None)
        if current and _is_same_set(self.sets[current], klobuchar):
            return
        if not self._typed:
            self._set_header(self.sets | {key: klobuchar})
        elif key not in self.sets:
            self._file.write(write.klobuchar_record(klobuchar, slot))
        self.sets[key] = klobuchar

    def _slot(self, time: GpsTime) -> GpsTime:
        """A RINEX 3 header has room for one set per system and hour of its day."""
        if self._typed:
            return time.round(1)
        return min(max(time, self._day), self._day + (DAY_S - 1)).floor(HOUR_S)

    def _set_header(self, sets: dict[tuple[GpsTime, System], KlobucharSet]) -> None:
        lines = [write.klobuchar_lines(sets[key], key[0]) for key in sorted(sets)]
        self._file.set_header(write.navigation_header(self._version, self._day, self._site.leaps, lines))

    def flush(self) -> None:
        self._check()
        if self._withdrawn:
            self._rewrite()
        self._file.flush()
        self._file.rename(self._site.file_name(self._span, present_name=self._file.path.name))

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._file.close()


class NavigationArchive:
    """A mixed file per day, which begins with what is still valid from the day before."""

    def __init__(
        self,
        folder: Path,
        station: str,
        settings: RinexSettings,
        leaps: LeapSeconds,
        *,
        on_closed: Callable[[Path], None],
        from_stream: bool = False,
    ) -> None:
        self._site = Site(station, from_stream, settings.version, leaps)
        self._periods = Periods(folder / station, "MN", DAY_S, on_closed)
        self._file: _NavigationFile | None = None
        self._latest = GpsTime(0)
        # An ephemeris may be offered only once, so one that meets a full disk waits here for room.
        self._waiting: deque[Ephemeris | KlobucharSet] = deque(maxlen=_MOST_WAITING)
        self._withdrawn: deque[Ephemeris | KlobucharSet] = deque(
            maxlen=_MOST_WAITING
        )  # before a file is open

    def describe(self, info: StationInfo) -> None:
        """Gives the file names their country."""
        self._site.info = info

    def add(self, record: Ephemeris | KlobucharSet, time: GpsTime) -> None:
        """Adds a record to the file of `time`, which is the data's present time."""
        if isinstance(record, KlobucharSet) and record.time is None:
            record = replace(record, time=time)
        self._waiting.append(record)
        self.advance(time)

    def withdraw(self, record: Ephemeris | KlobucharSet) -> None:
        """Takes a record that has proved wrong out of the day's file."""
        with suppress(ValueError):
            self._waiting.remove(record)
        self._withdrawn.append(record)
        self._write_waiting()

    def advance(self, time: GpsTime) -> None:
        """Begins a new day's file when it is due, rather than with the next new record."""
        if self._file is None or self._periods.changes(self._latest, time):
            self._open(time)
        elif time > self._latest:
            self._latest = time
        self._write_waiting()

    def _open(self, time: GpsTime) -> None:
        self._carry_over(time)
        self._periods.hand_over(time, self._finish)
        found = self._periods.files(time)
        file = None
        try:
            file = _NavigationFile(*found.unfinished, self._site) if found.unfinished else None
        except FormatError:
            assert found.unfinished
            inventory.set_aside(found.unfinished[0], "it begins anew")
        new_path = self._periods.folder / self._site.file_name(found.new_span)
        file = file or _NavigationFile(new_path, found.new_span, self._site)
        for path in found.sealed:
            with suppress(FormatError, FileNotFoundError):
                file.remember(path)
        self._file, self._latest = file, time

    def _carry_over(self, time: GpsTime) -> None:
        file, self._file = self._file, None
        if file is None:
            return
        midnight = time.floor(DAY_S)
        if midnight - self._latest.floor(DAY_S) == DAY_S:
            sets = {system: replace(file.sets[t, system], time=t) for t, system in sorted(file.sets)}
            records = [*sets.values(), *_still_needed(file.ephemerides.values(), midnight), *self._waiting]
            self._waiting = deque(records, _MOST_WAITING)
        file.close()

    def _finish(self, path: Path, span: Span) -> Path:
        with suppress(FormatError):
            if not RinexFile(path, write.whole_records).finished_tail():
                _NavigationFile(path, span, self._site)  # taking it up mends it
        return path

    def _write_waiting(self) -> None:
        while self._file and self._withdrawn:
            self._file.withdraw(self._withdrawn.popleft())
        while self._file and self._waiting:
            record = self._waiting[0]
            if isinstance(record, KlobucharSet):
                self._file.add_set(record, record.time or self._latest)
            else:
                self._file.add_ephemeris(record)
            self._waiting.popleft()

    def flush(self) -> None:
        self._write_waiting()
        if self._file:
            self._file.flush()

    def close(self) -> None:
        try:
            self._write_waiting()
        finally:
            file, self._file = self._file, None
            if file:
                file.close()
