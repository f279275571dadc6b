"""Puts the position, the antenna and the station ID that the daemon holds into a station's frames."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.errors import FormatError
from gnssd.core.station import StationInfo, is_near
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm import station
from gnssd.formats.rtcm.alignment import PhaseAlignment, TimeGrid
from gnssd.formats.rtcm.editing import (
    MOVABLE,
    OBSERVATIONS,
    gps_day_ms,
    with_clock_moved,
    with_phases_aligned,
    with_station_id,
)
from gnssd.formats.rtcm.framer import frame, message_number
from gnssd.formats.rtcm.station import DESCRIPTORS, POSITIONS, encode_descriptors, encode_position, restate

_GLONASS_BIASES = 1230
_PERIOD_S = 10.0
_CHECKED_FIRST, _CHECKED_EVERY = 5, 30  # messages, while their phases need no shift


class Rewriter:
    """Rewrites one station's RTCM frames.

    `antenna_m` gives the antenna's reference point, and `info` its height and the equipment.

    While `info` has no marker, the point is that of a young survey, and is followed only in large steps.
    Frames pass here before the daemon has judged them, so the stream's own position is never taken on trust.
    """

    def __init__(self, antenna_m: Callable[[], Vector | None], info: Callable[[], StationInfo]) -> None:
        self.station_id: int | None = None  # None keeps the stream's own
        self.latest_observations = b""
        self._antenna_m, self._info = antenna_m, info
        self._equipment = StationInfo()  # as the stream states it
        self._grid = TimeGrid()
        self._alignments: dict[int, PhaseAlignment] = defaultdict(PhaseAlignment)  # by message number
        self._counts: Counter[int] = Counter()
        self._is_movable = True  # all of an epoch's messages must keep one tag
        self._latest: dict[int, bytes] = {}  # the payloads of the station messages, by number
        self._in_stream: set[int] = set()
        self._station_number = 0
        self._stated_m: Vector | None = None
        self._served_m: Vector | None = None
        self._position_is_owed = False
        self._added_s = -math.inf

    def learn(self, payload: bytes, *, in_stream: bool = True) -> StationInfo | None:
        """Takes any message, and gives what it says of the station."""
        number = message_number(payload)
        if number in OBSERVATIONS:
            self.latest_observations = payload
            self._is_movable &= number in MOVABLE
            self._station_number = int.from_bytes(payload[1:3]) & 0xFFF
        if number not in station.MESSAGES:
            return None
        try:
            stated = station.read_station(number, payload)
        except FormatError:
            return None
        if in_stream:
            self._in_stream.add(number)
        if not (in_stream and self.latest_observations):
            self._station_number = int.from_bytes(payload[1:3]) & 0xFFF
        dropped = POSITIONS if number in POSITIONS else ()
        self._latest = {n: each for n, each in self._latest.items() if n not in dropped} | {number: payload}
        if number in DESCRIPTORS:
            self._equipment = self._equipment.updated(stated)
        if dropped:
            self._stated_m = None if (stated_m := stated.antenna_m()) is None else as_vector(stated_m)
        return stated

    def rewrite(self, payloads: list[bytes], now_s: float) -> bytes:
        """Returns the message as frames, after a changed position and what the stream never states."""
        served, lead = self._served(), b""
        if not served.marker_m:
            self._position_is_owed = True
        elif self._position_is_owed:
            self._position_is_owed, self._added_s = False, now_s
            lead = self._describe(served)
        elif now_s - self._added_s >= _PERIOD_S:
            lead, self._added_s = self._lacking(served, self._in_stream), now_s
        return lead + self._restate(map(self._for_rovers, payloads), served)

    def introduction(self) -> bytes:
        """The station's position and equipment."""
        return self._describe(self._served())

    def description(self) -> bytes:
        """Like `introduction`, for any thread."""
        return self._describe(_placed(self._info(), self._antenna_m()))

    def _describe(self, served: StationInfo) -> bytes:
        latest = self._latest
        stated = self._restate(map(latest.__getitem__, sorted(latest)), served)
        lacking = self._lacking(served, latest)
        return lacking + stated if latest.keys().isdisjoint(POSITIONS) else stated + lacking

    def _lacking(self, served: StationInfo, numbers: Iterable[int]) -> bytes:
        present, frames = set(numbers), b""
        station_id = self._station_number if self.station_id is None else self.station_id
        if served.marker_m and present.isdisjoint(POSITIONS):
            frames += encode_position(station_id, served)
        if served.marker_m or served.antenna_type:
            for number in sorted({1008, 1033} - present):
                frames += encode_descriptors(station_id, self._equipment.updated(served), number)
        return frames

    def _for_rovers(self, payload: bytes) -> bytes:
        if (number := message_number(payload)) not in MOVABLE:
            return payload
        time = GpsTime.from_week(1, gps_day_ms(payload) / 1000)
        if self._is_movable and (step_ms := round(1000 * (self._grid.tag(time) - time))):
            payload = with_clock_moved(payload, step_ms)
        self._counts[number] += 1
        alignment, count = self._alignments[number], self._counts[number]
        if alignment.shifts_any or count <= _CHECKED_FIRST or not count % _CHECKED_EVERY:
            return with_phases_aligned(payload, alignment)
        return payload

    def _restate(self, payloads: Iterable[bytes], served: StationInfo) -> bytes:
        frames = []
        for stated in payloads:
            payload = stated if self.station_id is None else with_station_id(stated, self.station_id)
            number = message_number(payload)
            with suppress(FormatError):
                if number in DESCRIPTORS or (number in POSITIONS and served.marker_m):
                    frames.append(restate(payload, served))
                elif number not in POSITIONS and not _is_empty_1230(number, payload):
                    frames.append(frame(payload))
        return b"".join(frames)

    def _served(self) -> StationInfo:
        info, antenna_m = self._info(), self._antenna_m()
        if antenna_m and not info.marker_m:
            steady = (each for each in (self._served_m, self._stated_m) if is_near(each, antenna_m))
            antenna_m = next(steady, antenna_m)
        self._position_is_owed |= self._served_m not in (None, antenna_m)
        self._served_m = antenna_m
        return _placed(info, antenna_m)


def _is_empty_1230(number: int, payload: bytes) -> bool:
    """It would only keep a rover from looking up the biases by the receiver's name."""
    return number == _GLONASS_BIASES and station.read_station(number, payload).glonass_aligned is None


def _placed(info: StationInfo, antenna_m: Vector | None) -> StationInfo:
    return info.with_antenna_at(antenna_m) if antenna_m else replace(info, marker_m=None)
