"""Decodes the bytes of one port, in any mix of formats, to records.

Epochs are taken from one format only: formats differ in their phases' whole cycles and often in their clock.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby, pairwise
from operator import attrgetter
from statistics import median
from typing import Protocol

import numpy as np

from gnssd.core.epoch import LLI_LOST_LOCK, Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.formats.framing import Frame, Framing, Scanner
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import RTCM, payload_of
from gnssd.formats.stream.early import EarlyEpochs
from gnssd.formats.stream.framings import FRAMINGS, NOVATEL, SBF, UBX


class FrameReader(Protocol):
    """Reads one maker's frames. One is made for a stream when the first frame of its format comes."""

    @property
    def time(self) -> GpsTime | None:
        """The latest that the receiver has stated with its week, in any message. It dates RTCM too."""

    @property
    def gps_minus_utc_s(self) -> int | None:
        """The leap seconds now in force, once the receiver has them from a satellite."""

    def read(self, frame: bytes) -> list[Record]:
        """A frame of any message, from its sync bytes to its good checksum. May raise FormatError."""

    def flush(self) -> list[Record]:
        """What is held back: at the end of a file, on a disconnection or after a silence."""


def _ubx(leaps: LeapSeconds, channels: GlonassChannels) -> FrameReader:
    from gnssd.formats.ubx import UbxReader

    return UbxReader(leaps, channels)


def _sbf(leaps: LeapSeconds, channels: GlonassChannels) -> FrameReader:
    from gnssd.formats.sbf import SbfReader

    return SbfReader(leaps, channels)


def _novatel(leaps: LeapSeconds, channels: GlonassChannels) -> FrameReader:
    from gnssd.formats.novatel import NovatelReader

    return NovatelReader(leaps, channels)


# Most streams are RTCM alone, so a maker's code is loaded with its first frame.
READERS: dict[Framing, Callable[[LeapSeconds, GlonassChannels], FrameReader]] = {
    UBX: _ubx,
    SBF: _sbf,
    NOVATEL: _novatel,
}


_KEPT_EPOCHS = 20  # this and the other limits here are our choice
_TRIAL_EPOCHS = 3  # by when the other formats have shown the first, even if they close it late
_MISSED_EPOCHS = 3  # of the chosen format, before another stands in
_RICHER = 1.2
_LONGEST_OVERLAP_S = 3_600
_SAME_EPOCH_S = 0.02  # RTCM may round a tag that the maker's format leaves as it is


class _Series:
    def __init__(self) -> None:
        self.epochs: deque[Epoch] = deque(maxlen=_KEPT_EPOCHS)
        self.unanswered = 0  # epochs since the chosen format's last

    @property
    def interval_s(self) -> float:
        """At least a second: faster epochs add nothing to a reference station."""
        steps_s = [later.time - earlier.time for earlier, later in pairwise(self.epochs)]
        return max(median(steps_s or [0]), 1.0)

    @property
    def values(self) -> float:
        """Codes and phases in an epoch."""
        return median(int(np.isfinite([e.code_m, e.phase_cycles]).sum()) for e in self.epochs)


class FormatChoice:
    def __init__(self, last_resort: str) -> None:
        self.chosen: str | None = None
        self._last_resort = last_resort  # loses a tie
        self._series: dict[str, _Series] = {}
        self._last: GpsTime | None = None
        self._changed = False  # and the new format has not given an epoch yet

    def add(self, name: str, epoch: Epoch, *, contested: bool) -> list[Record]:
        """Takes a format's epoch. If `contested`, the port may have another, and the first epochs wait."""
        if name not in self._series:
            self._series[name] = _Series()
        series = self._series[name]
        epoch = epoch.sharing_layout(series.epochs[-1] if series.epochs else None)
        series.epochs.append(epoch)
        if self.chosen is None:
            return [] if contested and len(series.epochs) < _TRIAL_EPOCHS else self.flush()
        if name == self.chosen:
            for other in self._series.values():
                other.unanswered = 0
            return self._give(epoch)
        series.unanswered += not self._has_passed(epoch)
        return self._challenge(name, series, self._series[self.chosen])

    def flush(self) -> list[Record]:
        """Ends the trial."""
        if self.chosen or not self._series:
            return []
        # A series of one epoch has no rate to compare yet.
        by_rate = all(len(series.epochs) > 1 for series in self._series.values())

        def merit(name: str) -> tuple[float, bool]:
            series = self._series[name]
            return series.values / (round(series.interval_s) if by_rate else 1), name != self._last_resort

        self.chosen = max(self._series, key=merit)
        epochs = self._series[self.chosen].epochs
        eldest = min(self._series.values(), key=lambda series: series.epochs[0].time)
        earlier = [epoch for epoch in eldest.epochs if epochs[0].time - epoch.time > _SAME_EPOCH_S]
        self._changed = bool(earlier)
        return [*earlier, *(given for epoch in epochs for given in self._give(epoch))]

    def _challenge(self, name: str, series: _Series, chosen: _Series) -> list[Record]:
        if series.unanswered > _MISSED_EPOCHS * max(chosen.interval_s / series.interval_s, 1):
            return self._change(name, f"those in {self.chosen} have stopped")
        if len(series.epochs) == _KEPT_EPOCHS and (
            series.values / series.interval_s > _RICHER * chosen.values / chosen.interval_s
        ):
            return self._change(name, f"it has more observations than {self.chosen}")
        return []

    def _change(self, name: str, cause: str) -> list[Record]:
        # What the former format gave is forgotten, so it has to earn its place again.
        del self._series[self.chosen or ""]
        self.chosen, self._changed = name, True
        epochs = [given for epoch in self._series[name].epochs for given in self._give(epoch)]
        return [Notice("format_changed", f"the epochs now come from {name}: {cause}"), *epochs]

    def _has_passed(self, epoch: Epoch) -> bool:
        return self._last is not None and -_LONGEST_OVERLAP_S < epoch.time - self._last < _SAME_EPOCH_S

    def _give(self, epoch: Epoch) -> list[Record]:
        if self._changed:
            if self._has_passed(epoch):
                return []
            epoch, self._changed = replace(epoch, lli=epoch.lli | LLI_LOST_LOCK), False
        self._last = epoch.time
        return [epoch]


class StreamDecoder:
    """Decodes a port. Any split of the same bytes gives the same records, and no input raises an error.

    `start` and `not_after` help to date RTCM, as for `RtcmDecoder`. The makers' formats carry their week.
    """

    def __init__(
        self,
        leaps: LeapSeconds,
        channels: GlonassChannels,
        *,
        start: GpsTime | None = None,
        not_after: GpsTime | None = None,
    ) -> None:
        self._leaps, self._channels = leaps, channels
        self._scanner = Scanner(*FRAMINGS)
        self.counts = self._scanner.counts
        self._rtcm = RtcmDecoder(leaps, channels, start=start, not_after=not_after)
        self._readers: dict[Framing, FrameReader] = {}
        self._choice = FormatChoice(last_resort=RTCM.name)
        self._early = EarlyEpochs()
        self._receiver_time: GpsTime | None = None
        self._leap_errors_s = {0}
        self._placed_by_rtcm = False

    @property
    def time(self) -> GpsTime | None:
        """The latest time of the data, once its date is known. A leap counts when it is borne out."""
        if self._early.is_holding:
            return self._early.last
        if self.epoch_format == RTCM.name:
            return self._rtcm.time
        return self._receiver_time or self._rtcm.time

    @property
    def epoch_format(self) -> str | None:
        """The name of the format whose epochs are taken."""
        return self._choice.chosen

    @property
    def held_epochs(self) -> int:
        """RTCM epochs that wait for the date, or for a jump of time to be borne out."""
        return self._rtcm.held_epochs

    @property
    def holds_corrections(self) -> bool:
        return self._rtcm.holds_corrections

    @property
    def is_within_frame(self) -> bool:
        return self._scanner.pending_bytes > 0

    def feed(self, data: bytes, received: GpsTime | None = None) -> list[Record]:
        """Decodes more bytes. `received` is the host's clock in a live run, and None in a replay."""
        self._early.received = received
        return self._early.sift(self._read(self._scanner.feed(data), received))

    def flush(self) -> list[Record]:
        """Closes the open epoch: at the end of a file, on a disconnection or after a silence."""
        records = self._read(self._scanner.flush(), None)
        for framing, reader in self._readers.items():
            records += self._choose(framing, reader.flush())
        records = self._early.sift(records + self._choose(RTCM, self._rtcm.flush()) + self._choice.flush())
        return records if self._early.received else records + self._early.finish()

    def wait(self, now: GpsTime) -> list[Record]:
        """Releases what need be held no longer by the host's clock, for a live stream that is silent."""
        self._early.received = now
        return self._early.sift([])

    def finish(self) -> list[Record]:
        """Flushes a live stream that will send no more."""
        return self.flush() + self._early.finish()

    def suggest_time(self, time: GpsTime) -> None:
        """Offers the time of another stream. If it fits, the next `feed` or `flush` gives the held epochs."""
        self._rtcm.suggest_time(time)

    def _read(self, frames: list[Frame], received: GpsTime | None) -> list[Record]:
        records = self._choose(RTCM, self._rtcm.read([], received))
        for framing, run in groupby(frames, attrgetter("framing")):
            if framing is RTCM:
                records += self._choose(RTCM, self._rtcm.read([payload_of(frame.data) for frame in run]))
            elif framing in READERS:
                for frame in run:
                    records += self._read_makers(frame)
        return records

    def _read_makers(self, frame: Frame) -> list[Record]:
        framing = frame.framing
        if framing not in self._readers:
            self._readers[framing] = READERS[framing](self._leaps, self._channels)
        reader = self._readers[framing]
        try:
            own = reader.read(frame.data)
        except FormatError as error:
            return [Notice("bad_message", f"message {frame.message}: {error}")]
        records: list[Record] = []
        # The RTCM epochs that have waited for this date are the older ones.
        if (time := reader.time) and time != self._receiver_time:
            self._receiver_time = time
            self._rtcm.tell_time(time)
            records += self._choose(RTCM, self._rtcm.read([]))
            records += self._check_leap_seconds(time, reader.gps_minus_utc_s)
        return records + self._choose(framing, own)

    def _check_leap_seconds(self, time: GpsTime, stated_s: int | None) -> list[Record]:
        own_s = self._leaps.gps_minus_utc(time)
        if stated_s is None or stated_s - own_s in self._leap_errors_s:
            return []
        # At a leap second the two need not change in the same instant.
        if stated_s in (self._leaps.gps_minus_utc(time + step_s) for step_s in (-MINUTE_S, MINUTE_S)):
            return []
        self._leap_errors_s.add(stated_s - own_s)
        text = f"the receiver gives GPS - UTC as {stated_s} s, and the leap-second table as {own_s} s"
        return [Notice("leap_second_mismatch", text)]

    def _choose(self, framing: Framing, records: Iterable[Record]) -> list[Record]:
        chosen: list[Record] = []
        for record in records:
            if isinstance(record, Epoch):
                chosen += self._choice.add(framing.name, record, contested=bool(self._readers))
            else:
                chosen.append(
                    self._consistent(framing, record) if isinstance(record, StationInfo) else record
                )
        return chosen

    def _consistent(self, framing: Framing, info: StationInfo) -> StationInfo:
        """RTCM's position is the antenna's, so a maker's antenna height must not be added to it."""
        if framing is RTCM:
            self._placed_by_rtcm |= info.marker_m is not None
            return info
        return replace(info, antenna_enu_m=None) if self._placed_by_rtcm else info
