"""A rover's observations, ephemerides and corrections from files."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris
from gnssd.core.epoch import Epoch
from gnssd.core.errors import ConfigError
from gnssd.core.maps import TecMap
from gnssd.core.records import Notice
from gnssd.core.ssr import VtecModel
from gnssd.core.time import WEEK_S, GpsTime
from gnssd.models.tec_maps import LONGEST_GAP_S
from gnssd.pipeline.corrections import IONEX
from gnssd.tools.recordings import Recording, date_captures
from gnssd.tools.rover.paths import correction_files, holds_refits, read_refits
from gnssd.tools.rover.receiver import Receiver

_LABELS: tuple[Callable[[Path], str], ...] = (
    lambda _: "",
    lambda path: f":{path.name[:4].lower()}",  # the producer, in both short and long names
    lambda path: f":{path.parent / path.name[:4]}",
    lambda path: f":{path}",
)


class _MapFile(NamedTuple):
    first: GpsTime
    last: GpsTime
    recording: Recording


class Recorded:
    """Loads all but the observations and the maps, which are read as their time comes."""

    def __init__(self, arguments: Sequence[str], start: GpsTime | None = None) -> None:
        self.receiver = receiver = Receiver(live=False)
        self._ephemerides: list[GpsTime] = []
        self._vtec: list[VtecModel] = []
        self._map_files: list[_MapFile] = []
        recordings = sorted(self._recordings(arguments, start), key=lambda recording: recording.path)
        for recording in recordings:
            recording.look(receiver.products, receiver.today)
        self._name([recording for recording in recordings if recording.first or recording.undated])
        for recording in recordings:
            if not (recording.first or recording.undated):
                self._load(recording)
        date_captures(recordings, self._ephemerides, receiver.products, receiver.today)
        self._observed = sorted((r for r in recordings if r.first), key=lambda r: r.first or receiver.today)
        for recording in reversed(self._observed):
            recording.learn_channels(receiver.products)
        starts = [recording.first for recording in self._observed if recording.first]
        self.first = starts[0]
        self._date_vtec(starts)
        self._maps = [(receiver.corrections.map_adder(name), file) for name, file in _named(self._map_files)]
        self._maps.sort(key=lambda entry: entry[1].first, reverse=True)
        self._check_navigation()

    @property
    def has_captures(self) -> bool:
        """Whether there are stream captures, which may bring ephemerides and corrections."""
        return any(recording.is_stream for recording in self._observed)

    def epochs(self) -> Iterator[Epoch]:
        receiver = self.receiver
        for recording in self._observed:
            for record, _ in recording.records(receiver.products, receiver.today):
                if (epoch := receiver.take_own(record)) is not None:
                    self._load_maps(epoch.time)
                    yield epoch

    def _recordings(self, arguments: Sequence[str], start: GpsTime | None) -> Iterator[Recording]:
        for argument in dict.fromkeys(_expanded(arguments)):
            if holds_refits(Path(argument)):
                for issued in read_refits(Path(argument)):
                    self.receiver.take(issued)
            elif (recording := Recording.from_argument(argument, start)).readable:
                yield recording
            else:
                self.receiver.take(Notice("skipped", f"{argument} is skipped: it is {recording.kind.value}"))

    def _name(self, observed: list[Recording]) -> None:
        if not observed:
            raise ConfigError("the files hold no observations: add a RINEX observation file or a capture")
        # A capture's name is its file's, which may change by the hour.
        names = {r.name.upper() for r in observed if r.name and not r.is_stream}
        if len(names) > 1:
            raise ConfigError(
                f"the files are of several stations, {', '.join(sorted(names))}: give those of one, "
                "or write NAME=FILE if they are the same"
            )
        self.receiver.name = observed[0].name or observed[0].stem

    def _load(self, recording: Recording) -> None:
        receiver, times = self.receiver, []
        for record, _ in recording.records(receiver.products, receiver.today):
            if isinstance(record, TecMap):
                times.append(record.time)
            elif isinstance(record, VtecModel):
                self._vtec += [record] * (self._vtec[-1:] != [record])
            else:
                self._ephemerides += [record.toe] if isinstance(record, Ephemeris) else []
                receiver.take(record)
        if times:
            self._map_files.append(_MapFile(min(times), max(times), recording))

    def _date_vtec(self, starts: list[GpsTime]) -> None:
        """The messages name no week. They get that which puts their middle nearest to the observations'."""
        times = starts[:1]
        for model in self._vtec:
            times.append(times[-1].nearest(model.week_s, WEEK_S))
        if self._vtec:
            weeks = round(((starts[0] - times[1]) + (starts[-1] - times[-1])) / 2 / WEEK_S)
            for model, time in zip(self._vtec, times[1:], strict=True):
                self.receiver.corrections.add(model, time + weeks * WEEK_S)

    def _load_maps(self, now: GpsTime) -> None:
        while self._maps and self._maps[-1][1].first <= now + LONGEST_GAP_S:
            add, file = self._maps.pop()
            if file.last > now - LONGEST_GAP_S:
                for record, _ in file.recording.records(self.receiver.products, self.receiver.today):
                    if isinstance(record, TecMap):
                        add(record)

    def _check_navigation(self) -> None:
        if self._ephemerides or self.has_captures:
            return
        if not self.receiver.products.precise:
            raise ConfigError("the files hold no ephemerides: add a navigation file")
        text = "without a navigation file the satellites' group delays are unknown, which costs metres"
        self.receiver.take(Notice("no_group_delays", text))


def _expanded(arguments: Sequence[str]) -> Iterator[str]:
    for argument in arguments:
        if not (argument and Path(argument).is_dir()):
            yield argument
        elif kinds := correction_files(Path(argument)):
            yield from (str(path) for files in kinds for path in files)
        else:
            raise ConfigError(
                f"{argument}: the folder has no file, nor any in klobuchar/, ionex/ or corrections/"
            )


def _named(files: list[_MapFile]) -> list[tuple[str, _MapFile]]:
    """Files that follow each other are one series. Those that overlap are told apart as briefly as can be."""
    for label in _LABELS:
        series = defaultdict(list)
        for file in files:
            series[IONEX + label(file.recording.path)].append(file)
        if not any(map(_overlap, series.values())):
            break
    return [(name, file) for name, members in series.items() for file in members]


def _overlap(files: list[_MapFile]) -> bool:
    spans = sorted(file[:2] for file in files)
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))
