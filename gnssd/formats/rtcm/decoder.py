"""Decodes one RTCM 3 stream (RTCM 10403.3) to epochs, ephemerides, corrections, station facts and notices."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, OnceOnly, Record
from gnssd.core.signals import GlonassChannels, System, sat_name
from gnssd.core.time import DAY_S, WEEK_S, GpsTime
from gnssd.formats.framing import FrameCounts
from gnssd.formats.rtcm import legacy, msm, station, vtec
from gnssd.formats.rtcm.assembly import Assembler, EpochBuilder
from gnssd.formats.rtcm.dating import Calendar, Witness
from gnssd.formats.rtcm.ephemerides import (
    EPHEMERIS_NUMBERS,
    GlonassReading,
    KeplerReading,
    Reading,
    stated_channel,
)
from gnssd.formats.rtcm.ephemeris_fields import GLONASS_NUMBER
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.formats.rtcm.legacy import WholeRanges
from gnssd.formats.rtcm.msm_tables import CELL_FIELDS, MSM_NUMBERS
from gnssd.formats.rtcm.observations import Part
from gnssd.formats.rtcm.ssr import IGS_KINDS, IGS_NUMBER, RTCM_KINDS, SsrKind, SsrReader, SsrReading

MAX_HELD_MESSAGES = 20_000  # about an hour of five systems at 1 Hz
_REMEMBERED_EPHEMERIDES = 1024
_STALE_S = WEEK_S / 2
_SYSTEM_PARAMETERS = 1013
_OTHER_FORMAT = -1  # as a witness, unlike any satellite or message number

_Item = Part | Reading | SsrReading


class RtcmDecoder:
    """Decodes a stream. Any split of the same bytes gives the same records, and no input raises an error.

    `start` is any time within three days of the data. `not_after` only picks the 1024-week era.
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
        self._records: list[Record] = []
        self._framer = Framer()
        self._calendar = Calendar(leaps, start, not_after, self._records.append)
        self._assembler = Assembler(self._emit_epoch, self._records.append)
        self._whole_ranges = WholeRanges()
        self._builder = EpochBuilder(channels, self._whole_ranges)
        self._station = station.StationTracker()
        self._ssr = SsrReader()
        self._has_observations = False
        self._held: deque[_Item] = deque()
        self._seen: dict[bytes, None] = {}
        self._latest: dict[tuple[float, ...], bytes] = {}  # by issue
        self._seen_at: GpsTime | None = None
        self._once = OnceOnly()

        self._handlers: dict[int, Callable[[bytes], None]] = {
            **dict.fromkeys(MSM_NUMBERS, self._on_unsupported),
            **{number: self._on_msm for number, (_, level) in MSM_NUMBERS.items() if level in CELL_FIELDS},
            **dict.fromkeys(legacy.MESSAGES, self._on_legacy),
            **dict.fromkeys(EPHEMERIS_NUMBERS, self._on_ephemeris),
            **dict.fromkeys(station.MESSAGES, self._on_station),
            _SYSTEM_PARAMETERS: self._on_system_parameters,
            vtec.VTEC_NUMBER: self._on_vtec,
            **dict.fromkeys(RTCM_KINDS, self._on_rtcm_ssr),
            IGS_NUMBER: self._on_igs_ssr,
        }

    @property
    def time(self) -> GpsTime | None:
        """The latest time of the data, once its date is known."""
        return self._calendar.time

    @property
    def held_epochs(self) -> int:
        """Epochs that wait for the date, or for a jump of time to be borne out."""
        tags = [item.tag for item in self._held if isinstance(item, Part) and not item.empty]
        by_system = (
            {tag.ms for tag in tags if tag.system is system} for system in {tag.system for tag in tags}
        )
        return max(map(len, by_system), default=0) + self._assembler.doubted_epochs

    @property
    def holds_corrections(self) -> bool:
        """Whether any wait for the date."""
        return any(isinstance(item, SsrReading) for item in self._held)

    @property
    def counts(self) -> FrameCounts:
        return self._framer.counts

    def feed(self, data: bytes, received: GpsTime | None = None) -> list[Record]:
        """Decodes more bytes. `received` is the host's clock in a live run, and None in a replay."""
        return self.read(self._framer.feed(data), received)

    def read(self, payloads: list[bytes], received: GpsTime | None = None) -> list[Record]:
        """Decodes payloads as `feed` does, for a caller that finds the frames itself."""
        self._calendar.received = received or self._calendar.received
        self._read(payloads)
        return self._take_records()

    def flush(self) -> list[Record]:
        """Closes the open epoch: at the end of a file, on a disconnection or after a silence."""
        self._read(self._framer.flush())
        self._calendar.find_week(patient=False)
        self._release()
        self._assembler.flush()
        return self._take_records()

    def suggest_time(self, time: GpsTime) -> None:
        """Offers the time of another stream. If it fits, the next `feed` or `flush` gives the held epochs."""
        self._calendar.suggestion = time

    def tell_time(self, time: GpsTime) -> None:
        """The receiver's own date, from another format on the same port."""
        self._calendar.testify(Witness(_OTHER_FORMAT, time, 2, same_week_only=False))

    def _take_records(self) -> list[Record]:
        records = self._records.copy()
        self._records.clear()
        return records

    def _read(self, payloads: list[bytes]) -> None:
        self._release()
        for payload in payloads:
            number = message_number(payload)
            if handler := self._handlers.get(number):
                try:
                    handler(payload)
                except FormatError as error:
                    self._records.append(Notice("bad_message", f"message {number}: {error}"))

    def _tell_once(self, notice: Notice) -> None:
        self._records += self._once(notice)

    def _on_unsupported(self, payload: bytes) -> None:
        number = message_number(payload)
        text = f"MSM{MSM_NUMBERS[number][1]} (message {number}) is unsupported: use MSM4 to MSM7"
        self._tell_once(Notice("unsupported_message", text))

    def _on_msm(self, payload: bytes) -> None:
        part = msm.read_part(payload)
        if part.unknown_ids:
            self._records += self._once(*msm.unknown_signals(part))
        self._on_part(part)

    def _on_legacy(self, payload: bytes) -> None:
        part = legacy.read_part(payload)
        if part.number in legacy.WITHOUT_WHOLE_RANGES:
            text = (
                f"message {part.number} lacks whole ranges, so it gives only the satellites whose ephemeris "
                "the stream has sent, and only after the station's position"
            )
            self._tell_once(Notice("partial_ranges", text))
        self._on_part(part)

    def _on_part(self, part: Part) -> None:
        # A receiver that tracks nothing yet does not know the time either.
        if not part.empty:
            self._has_observations = True
            self._calendar.note_tag(part.tag)
        if self._calendar.observed:
            self._assemble(part)
        elif self._calendar.has_observations:
            self._hold(part)

    def _on_ephemeris(self, payload: bytes) -> None:
        now = self._calendar.observed
        if now and self._seen_at and abs(now - self._seen_at) > DAY_S / 2:
            self._seen.clear()  # after a jump of time, those refused as stale deserve another look
        self._seen_at = now
        if message_number(payload) == GLONASS_NUMBER:
            self._channels.suggest(*stated_channel(payload))
        if payload in self._seen:
            return
        reading: Reading
        if message_number(payload) == GLONASS_NUMBER:
            reading = GlonassReading(payload, self._calendar, self._leaps)
        else:
            reading = KeplerReading(payload, self._calendar)
        if reading.witness:
            self._calendar.testify(reading.witness)
        # The repeat of a true copy is news again after a damaged one.
        self._seen.pop(self._latest.pop(reading.issue, b""), None)
        self._seen[payload], self._latest[reading.issue] = None, payload
        if len(self._latest) > _REMEMBERED_EPHEMERIDES:
            del self._latest[next(iter(self._latest))]
        if len(self._seen) > _REMEMBERED_EPHEMERIDES:
            del self._seen[next(iter(self._seen))]
        self._hold(reading)

    def _on_station(self, payload: bytes) -> None:
        if info := self._station.read(message_number(payload), payload):
            self._whole_ranges.antenna_m = info.antenna_m()
            self._records.append(info)

    def _on_system_parameters(self, payload: bytes) -> None:
        utc, stated_s = station.read_system_parameters(payload)
        if utc.ns < 0:  # a receiver that does not know the date yet
            return
        time = self._leaps.from_utc(utc)
        # Old firmware gives a date 1024 weeks back.
        self._calendar.testify(Witness(_SYSTEM_PARAMETERS, time, 2, sure_of_era=False, same_week_only=False))
        self._release()
        if self.time and stated_s and stated_s != (own_s := self._leaps.gps_minus_utc(self.time)):
            text = f"message 1013 gives GPS - UTC as {stated_s} s, and the leap-second table as {own_s} s"
            self._tell_once(Notice("leap_second_mismatch", text))

    def _on_igs_ssr(self, payload: bytes) -> None:
        if (subtype := vtec.igs_subtype(payload)) == vtec.VTEC_SUBTYPE:
            self._on_vtec(payload)
        elif subtype in IGS_KINDS:
            self._on_ssr(IGS_KINDS[subtype], payload)

    def _on_rtcm_ssr(self, payload: bytes) -> None:
        self._on_ssr(RTCM_KINDS[message_number(payload)], payload)

    def _on_ssr(self, kind: SsrKind, payload: bytes) -> None:
        reading = self._ssr.read(kind, payload)
        if isinstance(reading, SsrReading):
            if reading.regional:
                text = "its orbits are in a regional datum, and so will be the positions from PPP"
                self._tell_once(Notice("ssr_regional_datum", text))
            if self._tells_time(reading):
                self._calendar.note_tag(reading.tag)
            self._hold(reading)
        elif reading:
            self._records.append(reading)

    def _tells_time(self, reading: SsrReading) -> bool:
        """Corrections lag behind observations, so they date only a stream that has none."""
        tag = reading.tag
        return not self._has_observations and (tag.period_s == WEEK_S or tag.system is System.GLONASS)

    def _on_vtec(self, payload: bytes) -> None:
        self._records.append(vtec.read_vtec(payload))

    def _hold(self, item: _Item) -> None:
        self._held.append(item)
        self._release()
        if len(self._held) > MAX_HELD_MESSAGES:
            for _ in range(MAX_HELD_MESSAGES // 100):
                self._held.popleft()
            self._seen.clear()
            text = "dropped the oldest held messages: nothing tells the stream's week"
            self._records.append(Notice("undated_dropped", text))

    def _release(self) -> None:
        if self._held:
            self._calendar.find_week()
        while self._held and self._calendar.time:
            self._pass_on(self._held.popleft())

    def _pass_on(self, item: _Item) -> None:
        if isinstance(item, Part):
            self._assemble(item)
        elif isinstance(item, SsrReading):
            self._records.append(item.dated(self._calendar.resolve(item.tag, follow=self._tells_time(item))))
        elif ephemeris := item.dated(self._calendar):
            now = self._calendar.observed
            if now and abs(ephemeris.toe - now) > _STALE_S:
                text = f"refused the {sat_name(ephemeris.sat)} ephemeris of {ephemeris.toe} at {now}"
                self._records.append(Notice("stale_ephemeris", text))
            else:
                self._whole_ranges.add(ephemeris)
                self._records.append(ephemeris)

    def _assemble(self, part: Part) -> None:
        self._assembler.add(self._calendar.resolve(part.tag, follow=not part.empty), part)

    def _emit_epoch(self, time: GpsTime, parts: list[Part]) -> None:
        if len(epoch := self._builder.build(time, parts)):
            self._records.append(epoch)
