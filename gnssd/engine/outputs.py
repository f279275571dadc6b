"""Which results go to which files. Every write is a job for the writer."""

from __future__ import annotations

import re
import time as host
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from gnssd.config import Config
from gnssd.config.settings import ionosphere_model
from gnssd.config.stations import StationConfig
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.code_clock import CodeClock
from gnssd.export.bias import BiasArchive
from gnssd.export.cggtts import CggttsArchive
from gnssd.export.clock import ClockArchive
from gnssd.export.compress import compress
from gnssd.export.navigation import NavigationArchive
from gnssd.export.rinex import ObservationArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.export.tables import KlobucharTable, RotiTable, SystemClockTable, TecTable
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationResult
from gnssd.runtime.disk_gate import NO_ROOM, Write
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import NETWORK as NETWORK
from gnssd.runtime.workers import Job, Workers

if TYPE_CHECKING:
    from gnssd.export.ionex import IonexArchive
    from gnssd.pipeline.network import NetworkResult

COMPRESS_AGAIN_S = 300
_LATE_DATA_S = 900  # for which the files of a silent station wait
_NAVIGATION_NAME = "BRDC"
_BIAS_DATUM = (
    "Estimated in real time with a regional ionosphere map; each value is the day's last.",
    "Datum: that of the a priori satellite biases, which come from a bias product where one was given, "
    "and else from the broadcast group delays. No zero-mean condition is applied, so values can differ "
    "from those of an analysis centre by a constant for each system and pair of codes.",
)


class _Archive(Protocol):
    def flush(self) -> None: ...
    def close(self) -> None: ...


_A = TypeVar("_A", bound=_Archive)


def _do_both(first: Job, second: Job) -> None:
    first()
    second()


class Outputs:
    """The archives of one subject."""

    def __init__(self, subject: str, config: Config, workers: Workers) -> None:
        self._subject, self._output, self._workers = subject, config.output, workers
        self._rinex = RinexSettings(**config.output.rinex.model_dump())
        self._archives: list[_Archive] = []
        self._left_plain: deque[tuple[float, Path]] = deque()  # for want of room, and when
        self._on_gap: Job | None = None  # for the archive to hear, before its next record
        self._repeated = workers.disk.repeated[subject]

    def flush(self) -> None:
        if self._workers.disk.paused or self._workers.writer.is_dropping:
            return
        for archive in self._archives:
            self.keep_up(archive.flush)
        while self._left_plain and host.monotonic() - self._left_plain[0][0] >= COMPRESS_AGAIN_S:
            self.keep_up(partial(self._compress, self._left_plain.popleft()[1]))

    def close(self) -> None:
        for archive in self._archives:
            self.keep_up(archive.close)

    def open(self, folder: str, make: Callable[[Path], _A]) -> _A | None:
        """No file comes into being before its first data."""
        if folder not in self._output.folders:
            return None
        self._archives.append(archive := make(self._output.directory / folder))
        return archive

    def release(self, archive: _Archive) -> None:
        self._archives.remove(archive)
        self.keep_up(archive.close)

    def write(self, job: Job, on_loss: Job | None = None) -> None:
        """A record. After an OSError, the job must be fit to run again.

        `on_loss` is called in its place, if it is lost. Only one archive of a subject may give one.
        """
        if on_loss and (on_gap := self._on_gap):
            job, on_loss = partial(_do_both, on_gap, job), partial(_do_both, on_gap, on_loss)
        if self._submit(Write(self._subject, job, is_record=True, on_loss=on_loss)):
            self._on_gap = None if on_loss else self._on_gap
        else:
            self._on_gap = self._on_gap or on_loss

    def keep_up(self, job: Job) -> None:
        """A job that loses nothing if it fails. It has a place in the queue when records have none."""
        self._submit(Write(self._subject, job, is_record=False))

    def _submit(self, write: Write) -> bool:
        disk, writer = self._workers.disk, self._workers.writer
        taken = writer.offer(self._subject, partial(disk.run, write), from_reserve=not write.is_record)
        if not taken:
            disk.count_loss(self._subject, "the disk does not keep up, and no more can wait")
        return taken

    def _write_new(self, folder: str, add: Callable[[], bool], results: int = 1) -> None:
        self.write(lambda: add() or self._repeated.update({folder: results}))

    def _compress(self, path: Path) -> None:
        if self._workers.compressor:
            self._workers.compressor.submit(self._subject, partial(self._compress_now, path))

    def _compress_now(self, path: Path) -> None:
        try:
            compress(path)
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            self._left_plain.append((host.monotonic(), path))


class StationOutputs(Outputs):
    def __init__(
        self,
        name: str,
        config: Config,
        products: Products,
        workers: Workers,
        journal: Journal,
        from_stream: bool,
    ) -> None:
        super().__init__(name, config, workers)
        self._journal = journal
        self._info: StationInfo | None = None
        self._reached: GpsTime | None = None  # by the RINEX files
        leaps, channels = products.tables(name)
        timing = config.stations.get(name, StationConfig()).timing
        lab_code = timing.lab_code or f"{re.sub('[^A-Z]', '', (timing.lab or name).upper())}XX"[:2]
        self._observations = self.open(
            "rinex",
            lambda folder: ObservationArchive(
                folder,
                name,
                self._rinex,
                leaps,
                channels,
                from_stream=from_stream,
                on_closed=self._compress,
            ),
        )
        self._clock = self.open("clock/code", lambda folder: ClockArchive(folder, name, leaps))
        self._systems = self.open("clock/systems", lambda folder: SystemClockTable(folder, name))
        self._tec = self.open("tec", lambda folder: TecTable(folder, name))
        self._roti = self.open("roti", lambda folder: RotiTable(folder, name))
        self._cggtts = self.open(
            "cggtts", lambda folder: CggttsArchive(folder, name, lab_code, timing.receiver_code)
        )

    def describe(self, info: StationInfo) -> None:
        if info != self._info:
            self._info = info
            for archive in self._observations, self._clock:
                if archive:
                    self.keep_up(partial(archive.describe, info))

    def add_epoch(self, epoch: Epoch) -> None:
        self._reached = epoch.time
        if self._observations:
            self.write(partial(self._write_epoch, self._observations, epoch), self._observations.note_gap)

    def add_epoch_if_missing(self, epoch: Epoch, *, after_gap: bool) -> None:
        """Without a notice if the files have it."""
        if self._observations:
            if after_gap:
                self.keep_up(self._observations.note_gap)
            self.write(partial(self._observations.add, epoch), self._observations.note_gap)

    def add_result(self, result: StationResult) -> None:
        if self._reached is not None and result.time.ns > self._reached.ns:
            self._follow_silence(self._reached, result.time)
        if self._clock and result.main_clock:
            self.write(partial(self._write_clock, self._clock, result.main_clock))
        if self._systems and result.clocks:
            self.write(partial(self._systems.add, result.clocks))
        if self._tec and result.tec:
            values = int(np.isfinite(result.tec.slant_tecu).sum())
            self._write_new("tec", partial(self._tec.add, result.tec), values)
        if self._roti and result.activity:
            self.write(partial(self._roti.add, result.activity))
        if self._cggtts:
            for batch in result.tracks:
                self._write_new("cggtts", partial(self._cggtts.add, batch), len(batch.tracks))

    def _follow_silence(self, reached: GpsTime, time: GpsTime) -> None:
        if self._observations and (hour := (time - _LATE_DATA_S).floor(HOUR_S)) > reached:
            self._reached = hour
            self.keep_up(partial(self._observations.advance, hour))

    def _write_epoch(self, archive: ObservationArchive, epoch: Epoch) -> None:
        for notice in archive.add(epoch):
            self._repeated["rinex"] += notice.kind == "rinex_epoch_skipped"
            self._journal.note(self._subject, notice)

    def _write_clock(self, archive: ClockArchive, clock: CodeClock) -> None:
        # QZSS keeps GPS time, and clock RINEX has no name for it.
        system = clock.system.abbreviation.replace("QZS", "GPS")
        if not archive.add(clock.time, clock.offset_s, clock.sigma_s, clock.method, system):
            self._repeated["clock/code"] += 1
            text = f"the clock of {clock.time} is left out: its file already reaches that time"
            self._journal.note(self._subject, Notice("clock_epoch_skipped", text))


def _ionex_archive(config: Config, folder: Path) -> IonexArchive:
    from gnssd.export.ionex import IonexArchive, map_description
    from gnssd.pipeline.network import STEP_S

    return IonexArchive(folder, STEP_S, map_description(ionosphere_model(config.ionosphere).description))


class NetworkOutputs(Outputs):
    def __init__(self, config: Config, products: Products, workers: Workers, live: bool) -> None:
        super().__init__(NETWORK, config, workers)
        self._navigation = self.open(
            "rinex",
            lambda folder: NavigationArchive(
                folder,
                _NAVIGATION_NAME,
                self._rinex,
                products.leaps,
                on_closed=self._compress,
                from_stream=live,
            ),
        )
        self._klobuchar = self.open("klobuchar", KlobucharTable)
        self._ionex = self.open("ionex", partial(_ionex_archive, config))
        self._biases = self.open("bias", lambda folder: BiasArchive(folder, _BIAS_DATUM, updates=live))

    def add_navigation(self, record: Ephemeris | KlobucharSet, time: GpsTime) -> None:
        if self._navigation:
            self.keep_up(partial(self._navigation.add, record, time))

    def withdraw_navigation(self, record: Ephemeris | KlobucharSet) -> None:
        if self._navigation:
            self.keep_up(partial(self._navigation.withdraw, record))

    def advance(self, time: GpsTime) -> None:
        if self._navigation:
            self.keep_up(partial(self._navigation.advance, time))

    def add_result(self, result: NetworkResult) -> None:
        if self._klobuchar and result.klobuchar:
            self._write_new("klobuchar", partial(self._klobuchar.add, result.klobuchar))
        ionosphere = result.field
        if self._ionex and result.tec_map:
            counts = len(ionosphere.stations), ionosphere.satellites
            self._write_new("ionex", partial(self._ionex.add, result.tec_map, *counts))
        if self._biases and result.biases:
            self.write(partial(self._biases.add, ionosphere.time, result.biases))
