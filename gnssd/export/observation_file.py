"""One observation file, whose header and name stay true as its epochs come."""

from __future__ import annotations

import mmap
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime
from gnssd.export.files import RecordForm
from gnssd.export.rinex_file import RinexFile, Site, header_lines, read_text
from gnssd.formats.rinex import write_epochs
from gnssd.formats.rinex.names import Span
from gnssd.formats.rinex.write_observation_header import (
    Facts,
    ObservationHeader,
    equipment_lines,
    equipment_of,
    facts_of,
    read_facts,
)

_OPENING_BYTES = 1 << 16  # far more than the first record
_SPACING_DECIMALS = 2  # coarse enough to hide a receiver's 1 ms clock steps


def read_header(path: Path) -> ObservationHeader:
    text = read_text(path, header_only=True) if path.suffix == ".gz" else header_lines(path)
    try:
        return ObservationHeader.from_text(text)
    except ValueError as error:
        raise FormatError(f"damaged header: {error}", file=str(path)) from error


class ObservationFile:
    """Takes epochs whose times increase."""

    def __init__(self, path: Path, span: Span, site: Site, header: ObservationHeader) -> None:
        form = RecordForm(
            lambda content: write_epochs.find_records(content, self._header.types, span.start),
            lambda record: write_epochs.with_lost_lock(record, self._header.types),
        )
        self._file = RinexFile(path, write_epochs.whole_records, form)
        self._after_gap = False
        self._span = span
        self._site = site
        self._header = header
        self._info: StationInfo | None = None  # the last that the file has taken in
        self._equipment: Facts = {}  # in force at the end of the file
        self._first_equipment: Facts | None = None  # set once an event has replaced it
        self._spacings_s: Counter[float] = Counter()
        self.last: GpsTime | None = None

    @classmethod
    def create(cls, folder: Path, span: Span, site: Site, interval_s: float | None) -> ObservationFile:
        """The file appears with its first epoch. `interval_s` is what to expect until the data shows it."""
        header = ObservationHeader(first=span.start, last=span.start, interval_s=interval_s)
        return cls(folder / site.file_name(span, interval_s), span, site, header)

    @classmethod
    def resume(cls, path: Path, span: Span, site: Site) -> ObservationFile:
        """Mends the file. Raises FormatError, and changes nothing, if the header is past repair."""
        if path.stat().st_size:
            header = read_header(path)
        else:
            header = ObservationHeader(first=span.start, last=span.start)
        self = cls(path, span, site, header)
        self._take_up(self._file.resume(lambda _: header.text(site.version, site.leaps)))
        return self

    @staticmethod
    def is_finished(path: Path) -> bool:
        """By its header and its end alone. Raises FormatError as `resume` does."""
        tail = RinexFile(path, write_epochs.whole_records).finished_tail()
        with suppress(ValueError):
            return write_epochs.epoch_times(tail[-_OPENING_BYTES:])[-1:] == [read_header(path).last]
        return False

    def _check(self) -> None:
        self._file.check()
        if self._file.mended:
            self._take_up(self._file.repair())

    def _take_up(self, tail: bytes) -> None:
        """Goes on from what the file holds, which may be less than was written to it."""
        header, event = self._header, ""
        self.last = self._info = self._first_equipment = None
        for time in write_epochs.epoch_times(tail):
            self._count(time)
        if self.last:
            with (
                self.path.open("rb") as file,
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
            ):
                event = write_epochs.last_event(content)
                times = write_epochs.epoch_times(content[: len(self._file.header) + _OPENING_BYTES])
            self._header = replace(header, first=times[0] if times else header.first)
        elif self._file.mended:
            self._header = ObservationHeader(first=header.first, last=header.last, interval_s=self.interval_s)
        self._equipment = equipment_of(self._header.facts)
        self._note_equipment(self._equipment | read_facts(event), replaced=bool(event))
        self._after_gap, self._file.mended = self._after_gap or self._file.mended, False

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def interval_s(self) -> float | None:
        """The commonest spacing, so that neither gaps nor a stray epoch change it."""
        spacings_s = self._spacings_s
        return min(spacings_s, key=lambda s: (-spacings_s[s], s), default=self._header.interval_s)

    def write(self, epoch: Epoch) -> None:
        self._check()
        record, types = write_epochs.format_epoch(epoch, self._header.types)
        if not record:
            return
        if self._after_gap:  # a loss of lock may have gone with the missing epochs
            record = write_epochs.with_lost_lock(record, types)
        if self.last is None:
            self._set_header(replace(self._header, types=types, first=epoch.time, last=epoch.time))
        elif types is not self._header.types:
            self._set_header(replace(self._header, types=types))
        if self._site.info is self._info:
            self._file.append(record)
        else:
            equipment, replaced = self._equipment_now()
            event = write_epochs.format_event(equipment_lines(equipment)) if replaced else b""
            self._file.append(event + record)
            self._note_equipment(equipment, replaced)
            self._info = self._site.info
        self._count(epoch.time)
        self._after_gap = False

    def _count(self, time: GpsTime) -> None:
        if self.last is not None:
            self._spacings_s[round(time - self.last, _SPACING_DECIMALS) or time - self.last] += 1
        self.last = time

    def _equipment_now(self) -> tuple[Facts, bool]:
        """The station's equipment, and whether it contradicts what the file says rather than adds to it."""
        equipment = self._equipment | equipment_of(facts_of(self._site.info))
        return equipment, not self._equipment.items() <= equipment.items()

    def _note_equipment(self, equipment: Facts, replaced: bool) -> None:
        if replaced and self._first_equipment is None:
            self._first_equipment = self._equipment
        self._equipment = equipment

    def _set_header(self, header: ObservationHeader) -> None:
        """Adds what is known by now. Facts that come late hold for the whole file; new equipment does not."""
        site = self._site
        equipment, replaced = self._equipment_now()
        equipment = self._first_equipment or (self._equipment if replaced else equipment)
        facts = {"marker_name": site.name} | header.facts | facts_of(site.info)
        facts = {name: facts[name] for name in facts.keys() - equipment_of(facts).keys()} | equipment
        header = replace(
            header,
            last=self.last or header.last,
            interval_s=self.interval_s,
            facts=facts,
            phase_shifts=site.info.phase_shifts or header.phase_shifts,
            channels=site.channels.known() | header.channels,
        )
        self._file.set_header(header.text(site.version, site.leaps))
        self._header = header

    def flush(self) -> None:
        self._check()
        if self.last is None:
            return
        self._file.flush()
        self._set_header(self._header)
        self._file.rename(self._site.file_name(self._span, self.interval_s, self.path.name))

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._file.close()
