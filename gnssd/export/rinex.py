"""Writes a station's hourly and daily RINEX observation files.

An `ObservationArchive` has an `ObservationSeries` for each period, and that has one open `ObservationFile`.
Everything here blocks; after an OSError it can be called again.
"""

from __future__ import annotations

import mmap
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnssd.core.arrays import Ledger
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, GpsTime, Sampler
from gnssd.export import inventory
from gnssd.export.files import RecordForm
from gnssd.export.rinex_file import Periods, RinexFile, RinexSettings, Site, header_lines, read_text
from gnssd.formats.rinex import write_observations
from gnssd.formats.rinex.names import Span
from gnssd.formats.rinex.write_observations import (
    TIME_RESOLUTION_S,
    Facts,
    ObservationHeader,
    equipment_lines,
    equipment_of,
    facts_of,
    overflow_count,
    phase_wraps_cycles,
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
    """One file, whose header and name stay true as it grows. The epochs' times must increase."""

    def __init__(self, path: Path, span: Span, site: Site, header: ObservationHeader) -> None:
        form = RecordForm(
            lambda content: write_observations.find_records(content, self._header.types, span.start),
            lambda record: write_observations.with_lost_lock(record, self._header.types),
        )
        self._file = RinexFile(path, write_observations.whole_records, form)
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
        """Whether a file is whole, by its header and its end alone. Raises FormatError as `resume` does."""
        tail = RinexFile(path, write_observations.whole_records).finished_tail()
        with suppress(ValueError):
            return write_observations.epoch_times(tail[-_OPENING_BYTES:])[-1:] == [read_header(path).last]
        return False

    def _check(self) -> None:
        self._file.check()
        if self._file.mended:
            self._take_up(self._file.repair())

    def _take_up(self, tail: bytes) -> None:
        """Goes on from what the file holds, which may be less than was written to it."""
        header, event = self._header, ""
        self.last = self._info = self._first_equipment = None
        for time in write_observations.epoch_times(tail):
            self._count(time)
        if self.last:
            with (
                self.path.open("rb") as file,
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
            ):
                event = write_observations.last_event(content)
                times = write_observations.epoch_times(content[: len(self._file.header) + _OPENING_BYTES])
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
        record, types = write_observations.format_epoch(epoch, self._header.types)
        if not record:
            return
        if self._after_gap:  # a loss of lock may have gone with the missing epochs
            record = write_observations.with_lost_lock(record, types)
        if self.last is None:
            self._set_header(replace(self._header, types=types, first=epoch.time, last=epoch.time))
        elif types is not self._header.types:
            self._set_header(replace(self._header, types=types))
        if self._site.info is self._info:
            self._file.append(record)
        else:
            equipment, replaced = self._equipment_now()
            event = write_observations.format_event(equipment_lines(equipment)) if replaced else b""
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


class ObservationSeries:
    """A station's hourly or daily files, one after another. An `interval_s` of 0 keeps every epoch."""

    def __init__(self, periods: Periods, site: Site, interval_s: float) -> None:
        self._periods = periods
        self._site = site
        self._interval_s = interval_s
        self._sampler = Sampler(interval_s)
        self._phases = Ledger(lost_lock=False, wraps_cycles=0.0)
        self._file: ObservationFile | None = None
        self._latest = GpsTime(0)
        self._sampled = GpsTime(0)  # it is offered again if the disk refuses it
        self._written_until: GpsTime | None = None

    def add(self, epoch: Epoch) -> bool:
        """Takes an epoch. False if it is not after the last one of its file."""
        time = epoch.time
        file = self._file
        if file is None or self._periods.changes(self._latest, time):
            file = self._open(time)
        if time < self._latest or time == self._written_until:
            return False
        self._latest = time
        # A loss of lock waits for its signal's next written phase: else thinning would hide the slip.
        if np.count_nonzero(epoch.lli):
            rows = self._phases.rows(epoch.keys[epoch.lli & LLI_LOST_LOCK > 0])
            self._phases["lost_lock"][rows] = True
        if self._sampler.accepts(time) or time == self._sampled:
            self._sampled = time
            self._write(file, epoch)
        self._written_until = time
        return True

    def _write(self, file: ObservationFile, epoch: Epoch) -> None:
        phases = self._phases
        wraps_cycles = phase_wraps_cycles(epoch.phase_cycles)
        if not any(map(np.count_nonzero, (wraps_cycles, phases["wraps_cycles"], phases["lost_lock"]))):
            file.write(epoch)
            return
        rows = phases.rows(epoch.keys)
        lost_lock, last_wraps_cycles = phases["lost_lock"], phases["wraps_cycles"]
        slipped = lost_lock[rows] | (wraps_cycles != last_wraps_cycles[rows])
        phase_cycles = epoch.phase_cycles - wraps_cycles
        file.write(replace(epoch, phase_cycles=phase_cycles, lli=epoch.lli | slipped * LLI_LOST_LOCK))
        written = np.isfinite(phase_cycles)
        lost_lock[rows[written]] = False
        last_wraps_cycles[rows[written]] = wraps_cycles[written]

    def advance(self, time: GpsTime) -> None:
        """Hands over a file whose period has ended, when no epoch has come up to this time."""
        if self._file and self._periods.changes(self._latest, time):
            self.close()
        if not self._file:
            self._periods.hand_over(time, self._finish)

    def _open(self, time: GpsTime) -> ObservationFile:
        expected_s = (self._file.interval_s if self._file else None) or self._interval_s or None
        last = self._file
        self.close()
        self._periods.hand_over(
            time, lambda path, span: path if last and path == last.path else self._finish(path, span)
        )
        found = self._periods.files(time)
        file = ObservationFile.create(self._periods.folder, found.new_span, self._site, expected_s)
        try:
            file = ObservationFile.resume(*found.unfinished, self._site) if found.unfinished else file
        except FormatError:
            assert found.unfinished
            inventory.report_damage(
                found.unfinished[0], "it is left as it is, and a new one begins beside it"
            )
        ends = [file.last] if file.last else []
        for path in found.sealed:
            with suppress(FormatError, FileNotFoundError):
                ends.append(read_header(path).last)
        self._file, self._latest, self._written_until = file, max([time, *ends]), max(ends, default=None)
        if self._written_until:
            self._sampler = Sampler(self._interval_s)
            self._sampler.accepts(self._written_until)
        return file

    def _finish(self, path: Path, span: Span) -> Path:
        """Puts right what a crash left, without the facts of today, which may not be those of then."""
        try:
            if ObservationFile.is_finished(path):
                return path
            site = replace(self._site, info=StationInfo(), channels=GlonassChannels())
            file = ObservationFile.resume(path, span, site)
        except FormatError:
            return path
        file.close()
        return file.path

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()


class ObservationArchive:
    """Hourly and daily observation files. `on_closed` is given each once the data has passed its end."""

    def __init__(
        self,
        folder: Path,
        station: str,
        settings: RinexSettings,
        leaps: LeapSeconds,
        channels: GlonassChannels,
        *,
        from_stream: bool,
        on_closed: Callable[[Path], None],
    ) -> None:
        self._site = Site(station, from_stream, settings.version, leaps, channels)
        kinds = (settings.hourly, HOUR_S, 0), (settings.daily, DAY_S, settings.daily_interval_s)
        self._series = [
            ObservationSeries(Periods(folder / station, "MO", period_s, on_closed), self._site, interval_s)
            for wanted, period_s, interval_s in kinds
            if wanted
        ]
        self._after_gap = False
        self._refused: GpsTime | None = None  # by the disk, perhaps for only one of the series

    def note_gap(self) -> None:
        """Notes that epochs are missing, and any loss of lock with them: the next epoch states one."""
        self._after_gap = True

    def describe(self, info: StationInfo) -> None:
        """Takes the station's metadata. The headers follow by the next flush."""
        self._site.info = info

    def add(self, epoch: Epoch) -> list[Notice]:
        time = epoch.time.round(TIME_RESOLUTION_S)
        if time != epoch.time:
            epoch = replace(epoch, time=time)
        if self._after_gap:
            epoch = replace(epoch, lli=epoch.lli | np.isfinite(epoch.phase_cycles) * LLI_LOST_LOCK)
        taken: list[bool] = []
        repeated, self._refused = self._refused is not None and self._refused == time, time
        self._for_each(lambda series: taken.append(series.add(epoch)))
        self._refused, self._after_gap = None, self._after_gap and not all(taken)
        notices = []
        if not (all(taken) or repeated):
            text = f"the epoch of {time} is left out of RINEX: its file already reaches that time"
            notices.append(Notice("rinex_epoch_skipped", text))
        if count := overflow_count(epoch):
            notices.append(Notice("rinex_overflow", f"{count} values of {time} are too large for RINEX"))
        return notices

    def advance(self, time: GpsTime) -> None:
        """Closes finished files, for a station that has been silent up to this time."""
        self._for_each(lambda series: series.advance(time))

    def flush(self) -> None:
        self._for_each(ObservationSeries.flush)

    def close(self) -> None:
        self._for_each(ObservationSeries.close)

    def _for_each(self, action: Callable[[ObservationSeries], None]) -> None:
        """A failure of one series does not keep the other from its turn."""
        with ExitStack() as stack:
            for series in self._series:
                stack.callback(action, series)
