"""A station's hourly or daily observation files, one after another."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnssd.core.arrays import Ledger
from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import GpsTime, Sampler
from gnssd.export import inventory
from gnssd.export.observation_file import ObservationFile, read_header
from gnssd.export.periods import Periods
from gnssd.export.rinex_file import Site
from gnssd.formats.rinex.names import Span
from gnssd.formats.rinex.write_epochs import phase_wraps_cycles


class ObservationSeries:
    """An `interval_s` of 0 keeps every epoch."""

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
        """False if the epoch is not after the last one of its file."""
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
        """No epoch has come up to this time: a file whose period is over is handed over."""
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
