"""Output folders and their archives, and the RINEX files that the engine itself writes.

Every write is a job for the writer.
"""

from __future__ import annotations

import time as host
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from gnssd.config import Config
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.station import StationInfo
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.export.compress import compress
from gnssd.export.navigation import NavigationArchive
from gnssd.export.rinex import ObservationArchive
from gnssd.export.rinex_file import RinexSettings
from gnssd.pipeline.products import Products
from gnssd.runtime.disk_gate import NO_ROOM, Write
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import NETWORK as NETWORK
from gnssd.runtime.workers import Job, Workers

COMPRESS_AGAIN_S = 300
_LATE_DATA_S = 900  # for which the files of a silent station wait
_NAVIGATION_NAME = "BRDC"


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
        self.repeated = workers.disk.repeated[subject]  # by folder: results that its files had already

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
        """Makes an archive, if its folder is wanted. No file comes into being before its first data."""
        if folder not in self._output.folders:
            return None
        self._archives.append(archive := make(self._output.directory / folder))
        return archive

    def release(self, archive: _Archive) -> None:
        self._archives.remove(archive)
        self.keep_up(archive.close)

    def write(self, job: Job, on_loss: Job | None = None) -> None:
        """Queues the writing of a record. After an OSError, the job must be fit to run again.

        `on_loss` is called in its place, if it is lost. Only one archive of a subject may give one.
        """
        if on_loss and (on_gap := self._on_gap):
            job, on_loss = partial(_do_both, on_gap, job), partial(_do_both, on_gap, on_loss)
        if self._submit(Write(self._subject, job, is_record=True, on_loss=on_loss)):
            self._on_gap = None if on_loss else self._on_gap
        else:
            self._on_gap = self._on_gap or on_loss

    def keep_up(self, job: Job) -> None:
        """Queues a job that loses nothing if it fails. It has a place even when records have none."""
        self._submit(Write(self._subject, job, is_record=False))

    def _submit(self, write: Write) -> bool:
        disk, writer = self._workers.disk, self._workers.writer
        taken = writer.offer(self._subject, partial(disk.run, write), from_reserve=not write.is_record)
        if not taken:
            disk.count_loss(self._subject, "the disk does not keep up, and no more can wait")
        return taken

    def write_new(self, folder: str, add: Callable[[], bool], results: int = 1) -> None:
        """As `write`, for a job that gives False if the file has these results already."""
        self.write(lambda: add() or self.repeated.update({folder: results}))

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


class ObservationOutputs(Outputs):
    """A station's RINEX observation files, and the archives that features open for it."""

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

    def describe(self, info: StationInfo) -> None:
        if self._observations and info != self._info:
            self._info = info
            self.keep_up(partial(self._observations.describe, info))

    def add_epoch(self, epoch: Epoch) -> None:
        self._reached = epoch.time
        if self._observations:
            self.write(partial(self._write_epoch, self._observations, epoch), self._observations.note_gap)

    def add_epoch_if_missing(self, epoch: Epoch, *, after_gap: bool) -> None:
        """Writes a recovered epoch, without a notice if the files have it."""
        if self._observations:
            if after_gap:
                self.keep_up(self._observations.note_gap)
            self.write(partial(self._observations.add, epoch), self._observations.note_gap)

    def advance(self, time: GpsTime) -> None:
        """Completes the files of a station that has been silent up to this time."""
        if not (self._observations and self._reached and time.ns > self._reached.ns):
            return
        if (hour := (time - _LATE_DATA_S).floor(HOUR_S)) > self._reached:
            self._reached = hour
            self.keep_up(partial(self._observations.advance, hour))

    def _write_epoch(self, archive: ObservationArchive, epoch: Epoch) -> None:
        for notice in archive.add(epoch):
            self.repeated["rinex"] += notice.kind == "rinex_epoch_skipped"
            self._journal.note(self._subject, notice)


class NavigationOutputs(Outputs):
    """The merged RINEX navigation file."""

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

    def add_navigation(self, record: Ephemeris | KlobucharSet, time: GpsTime) -> None:
        if self._navigation:
            self.keep_up(partial(self._navigation.add, record, time))

    def withdraw_navigation(self, record: Ephemeris | KlobucharSet) -> None:
        if self._navigation:
            self.keep_up(partial(self._navigation.withdraw, record))

    def advance(self, time: GpsTime) -> None:
        if self._navigation:
            self.keep_up(partial(self._navigation.advance, time))
