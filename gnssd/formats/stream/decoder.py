"""From the bytes of one port, whatever its formats, to records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from gnssd.core.epoch import Epoch
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import GlonassChannels
from gnssd.core.station import StationInfo
from gnssd.core.time import MINUTE_S, GpsTime
from gnssd.formats.framing import Frame, Framing, Scanner
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import RTCM, payload_of
from gnssd.formats.stream.choice import FormatChoice
from gnssd.formats.stream.early import EarlyEpochs
from gnssd.formats.stream.framings import FRAMINGS
from gnssd.formats.stream.readers import READERS, FrameReader


class StreamDecoder:
    """Any split of the same bytes gives the same records, and no input raises an error.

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
        """`received` is the host's clock in a live run, and None in a replay."""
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
        """For a live stream that is silent, with the host's clock: what need be held no longer."""
        self._early.received = now
        return self._early.sift([])

    def finish(self) -> list[Record]:
        """As `flush`, for a live stream that will send no more."""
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
