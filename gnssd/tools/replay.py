"""Replays recorded data through the daemon's pipeline, in time order."""

from __future__ import annotations

import heapq
import math
import tempfile
import time as host
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gnssd.config import Config
from gnssd.config.output import DAEMON_FOLDERS
from gnssd.config.tables import apply_configured_tables
from gnssd.core.arrays import Floats
from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError, GnssdError
from gnssd.core.geodesy import Geodetic, to_ecef
from gnssd.core.records import Notice, Published, Record
from gnssd.core.signals import System, sat_system
from gnssd.core.ssr import Ssr, SsrCorrections
from gnssd.core.time import HOUR_S, WEEK_S, GpsTime
from gnssd.engine.engine import Engine
from gnssd.export.inventory import Inventory, Stamp, stamp_of
from gnssd.features.catalog import all_features
from gnssd.formats.reading import UnusedFileError
from gnssd.pipeline.products import Products
from gnssd.runtime.journal import Journal
from gnssd.runtime.output_lock import OutputLock
from gnssd.runtime.workers import Workers
from gnssd.tools.recordings import Recording, date_captures, join_raw_files

_Batch = list[tuple[Record, GpsTime | None]]
_PRODUCTS = "products"
_REPLAY = "replay"
_ROLLOVER_S = 1024 * WEEK_S


def virtual_base_position(lat_deg: float, lon_deg: float, height_m: float) -> Floats:
    """Checks the position that a user has given for a virtual base, and returns it in ECEF."""
    for name, value, least, most in (
        ("latitude", lat_deg, -90, 90),
        ("longitude", lon_deg, -180, 360),
        ("height", height_m, -999, 19_999),
    ):
        if not least <= value <= most:
            raise ConfigError(f"--virtual-base: the {name}, {value:g}, is not between {least} and {most}")
    return to_ecef(Geodetic.from_degrees(lat_deg, lon_deg, height_m))


class Replay:
    def __init__(
        self,
        arguments: Sequence[str],
        config: Config,
        start: GpsTime | None = None,
        virtual_base_m: Floats | None = None,
    ) -> None:
        products = Products()
        apply_configured_tables(config.products, products)
        self.engine = Engine(
            config,
            products,
            Workers.inline(),
            Journal(repeat_s=math.inf),
            live=False,
            features=all_features(live=False),
        )
        self.engine.workers.disk.account(Inventory(config.output.directory), self.engine.journal)
        self._found: dict[Path, Stamp] = {}  # the files that were there before
        if virtual_base_m is not None:
            from gnssd.features.vrs import VirtualBases

            self.engine.feature(VirtualBases).record(virtual_base_m)
        self._today = products.leaps.from_unix(host.time())
        recordings = []
        for argument in dict.fromkeys(arguments):
            with self._skipping_unused():
                recordings.append(Recording.from_argument(argument, start))
        self._recordings = join_raw_files(recordings)
        self._toes: dict[str, tuple[GpsTime, GpsTime]] = {}  # the first and last ephemeris of each system
        self._navigation: list[tuple[GpsTime, str, Ephemeris | KlobucharSet]] = []  # by file, latest first

    def run(self, on_epoch: Callable[[GpsTime], None] = lambda _: None) -> None:
        """Runs the replay. Whatever stops it, the files written so far are closed whole."""
        try:
            with ExitStack() as stack:
                try:
                    recordings = self._prepare()
                    self._check_output()
                    stack.callback(OutputLock(self.engine.config.output.directory, "--out").remove)
                    self._note_found()
                    self._play(recordings, on_epoch)
                finally:
                    self.engine.close()
        except OSError as error:
            raise GnssdError(
                f"{error.filename or 'the output'}: cannot be written: {error.strerror}"
            ) from None

    def files_by_folder(self) -> dict[str, int]:
        """How many files the replay has written or added to, in each wanted output folder."""
        return {
            folder: sum(self._found.get(path) != stamp for path, stamp in files.items())
            for folder, files in self._files().items()
        }

    def ephemeris_advice(self, station: str) -> str:
        """Why the files' ephemerides do not serve a station, or that there are none."""
        epoch = self.engine.stations[station].status.epoch
        firsts = [r.first for r in self._recordings if r.name == station and r.first]
        if not (self._toes and epoch and firsts):
            is_refused = (station, "stale_ephemeris") in self.engine.journal.counts()
            refused = "its own are refused, as their time does not fit the observations: "
            return refused * is_refused + "add a navigation file"
        tracked = sorted({System(system).abbreviation for system in sat_system(epoch.sat).tolist()})
        spans = [self._toes[system] for system in tracked if system in self._toes]
        if not spans:
            return f"it tracks {', '.join(tracked)}, and the ephemerides are of {', '.join(self._toes)}"
        first, last = min(span[0] for span in spans), max(span[1] for span in spans)
        text = (
            f"its epochs are from {min(firsts)} to {epoch.time}, and the ephemerides from {first} to {last}"
        )
        rollovers = (first - epoch.time) / _ROLLOVER_S
        if round(rollovers) and abs(rollovers - round(rollovers)) * _ROLLOVER_S < WEEK_S:
            text += (
                f": {abs(round(rollovers)) * 1024} weeks apart, so one writer has missed a GPS week rollover"
            )
        return text

    def _note_toe(self, ephemeris: Ephemeris) -> None:
        system, toe = System(sat_system(ephemeris.sat)).abbreviation, ephemeris.toe
        first, last = self._toes.get(system, (toe, toe))
        self._toes[system] = min(first, toe), max(last, toe)

    def _files(self) -> dict[str, dict[Path, Stamp]]:
        output = self.engine.config.output
        return {
            folder: {p: stamp_of(p.stat()) for p in (output.directory / folder).rglob("*") if p.is_file()}
            for folder in output.folders
            if folder not in DAEMON_FOLDERS
        }

    def _check_output(self) -> None:
        directory = self.engine.config.output.directory
        try:
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise ConfigError(f"--out: {directory} cannot be written as a folder: {cause}") from None

    def _note_found(self) -> None:
        directory, found = self.engine.config.output.directory, self._files()
        self._found = {path: stamp for files in found.values() for path, stamp in files.items()}
        if used := [f"{folder}/" for folder, files in found.items() if files]:
            text = (
                f"{directory} has files already, in {', '.join(used)}. They are continued, and what they "
                "hold is not replaced: to do the work anew, give an empty folder"
            )
            self._warn(_REPLAY, "output_exists", text)

    def _warn(self, subject: str, kind: str, text: str) -> None:
        self.engine.journal.note(subject, Notice(kind, text))

    @contextmanager
    def _skipping_unused(self) -> Iterator[None]:
        try:
            yield
        except UnusedFileError as error:
            self._warn(error.file or _REPLAY, "skipped", f"skipped: {error.cause}")

    def _prepare(self) -> list[Recording]:
        """Loads the products, and returns the recordings that hold observations or corrections."""
        for recording in self._recordings:
            if not recording.readable:
                text = f"skipped: this is {recording.kind.value}, which a replay does not use"
                self._warn(str(recording.path), "skipped", text)
        recordings = sorted((r for r in self._recordings if r.readable), key=lambda r: r.path)
        for recording in recordings:
            recording.look(self.engine.products, self._today)
        for recording in recordings:
            if not (recording.first or recording.undated):
                with self._skipping_unused():
                    self._load(recording)
        self._navigation.sort(key=lambda entry: entry[0], reverse=True)
        date_captures(
            recordings, [time for time, _, _ in self._navigation], self.engine.products, self._today
        )

        observed = [recording for recording in recordings if recording.first]
        if not observed and not self._navigation:
            raise ConfigError("the files hold no observations and no ephemerides")
        self._name_stations(observed)
        # The earliest capture has the last word, since a slot's channel can change.
        for recording in sorted(observed, key=lambda r: r.first or self._today, reverse=True):
            recording.learn_channels(self.engine.products)
        streams = [r for r in recordings if observed and r.first_correction and not r.first]
        spellings = {name.upper(): name for name in self.engine.config.products.streams}
        for stream in streams:
            stream.name = spellings.get(stream.stream_name.upper(), stream.stream_name)
        return observed + streams

    def _load(self, recording: Recording) -> None:
        """All but corrections, which wait for their time."""
        before, sender = len(self._navigation), recording.sender
        published = bool(recording.first_correction or recording.undated_corrections)
        for record, time in recording.records(self.engine.products, self._today):
            if not isinstance(record, Ssr):
                self.engine.take(
                    sender if isinstance(record, Ephemeris | KlobucharSet) else _PRODUCTS, record, None
                )
            published |= isinstance(record, Published)
            if isinstance(record, KlobucharSet) and record.time:
                self._navigation.append((record.time, sender, record))
            elif isinstance(record, Ephemeris):
                # A file's time of transmission is often missing or wrong.
                sent = time or record.transmitted or record.toe
                sent = sent if abs(sent - record.toe) < 4 * HOUR_S else record.toe
                self._navigation.append((sent, sender, record))
                self._note_toe(record)
        advice = recording.advice()
        if len(self._navigation) == before and not published:
            text = "skipped: it holds no observations and no ephemerides"
            self._warn(str(recording.path), "skipped", f"{text}; {advice}" if advice else text)
        elif advice and not published and not any(r.first or r.undated for r in self._recordings):
            self._warn(str(recording.path), "no_observations", f"it holds no observations; {advice}")

    def _name_stations(self, recordings: list[Recording]) -> None:
        """Names that differ in letter case alone are one station, as the configuration spells it."""
        spellings = {name.upper(): name for name in self.engine.config.stations}
        for recording in recordings:
            name = recording.name or recording.stem
            name = recording.name = spellings.setdefault(name.upper(), name)
            if name not in self.engine.stations:
                self.engine.add_station(name, from_stream=recording.is_stream)
        configured, present = self.engine.config.stations.keys(), self.engine.stations.keys()
        if (unused := configured - present) and (unknown := present - configured):
            text = (
                f"the configuration has nothing for {', '.join(sorted(unknown))}, and no file is of "
                f"{', '.join(sorted(unused))}: if these are the same, write NAME=FILE"
            )
            self._warn(_REPLAY, "unconfigured_station", text)

    def _play(self, recordings: list[Recording], on_epoch: Callable[[GpsTime], None]) -> None:
        """A file is opened when its time comes, so a year of daily files is no harder than a day."""
        ordered = sorted(recordings, key=lambda r: (r.first is not None, r.name, r.path))
        waiting: list[tuple[GpsTime, bool, int, _Batch, Iterator[tuple[GpsTime, _Batch]]]] = [
            (first, False, n, [], self._batches(r) if r.first else self._corrections(r, first))
            for n, r in enumerate(ordered)
            if (first := r.first or r.first_correction)
        ]
        heapq.heapify(waiting)
        while waiting:
            time, is_epoch, n, batch, batches = heapq.heappop(waiting)
            if ordered[n].first is not None:
                self._archive_navigation(time)
            for record, stream_time in batch:
                if isinstance(record, Ephemeris):
                    self._note_toe(record)
                self.engine.take(ordered[n].name or "", record, stream_time and time)
            if is_epoch:
                on_epoch(time)
            if following := next(batches, None):
                time, batch = following
                is_epoch = bool(batch) and isinstance(batch[0][0], Epoch)
                heapq.heappush(waiting, (time, is_epoch, n, batch, batches))
        if not recordings:
            self._archive_navigation(None)

    def _batches(self, recording: Recording) -> Iterator[tuple[GpsTime, _Batch]]:
        """Each epoch, and before it the records that came first: all stations' ephemerides then count."""
        batch: _Batch = []
        time = recording.first or self._today
        for entry in recording.records(self.engine.products, self._today):
            if isinstance(entry[0], Epoch):
                time = entry[0].time
                if batch:
                    yield time, batch
                yield time, [entry]
                batch = []
            else:
                batch.append(entry)
        yield time, batch

    def _corrections(self, recording: Recording, time: GpsTime) -> Iterator[tuple[GpsTime, _Batch]]:
        """Each at its epoch, before the stations' observations of that epoch."""
        before = time
        for record, _ in recording.records(self.engine.products, self._today):
            if isinstance(record, SsrCorrections):
                # One wild epoch must not hold up all that comes after it.
                time, before = record.time if abs(record.time - before) < HOUR_S else time, record.time
            if isinstance(record, Ssr):
                yield time, [(record, None)]

    def _archive_navigation(self, now: GpsTime | None) -> None:
        """The products' records enter the navigation file as if they came over the air."""
        while self._navigation and (now is None or self._navigation[-1][0] <= now + 2 * HOUR_S):
            sent, sender, record = self._navigation.pop()
            if now is None or isinstance(record, KlobucharSet) or now - record.toe < 4 * HOUR_S:
                self.engine.take(sender, record, now or sent)
