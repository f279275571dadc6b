"""Puts the position and the antenna that the daemon holds into a station's frames."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.errors import FormatError
from gnssd.core.station import StationInfo, is_near
from gnssd.formats.rtcm import legacy, station
from gnssd.formats.rtcm.encode_station import encode_descriptors, encode_position, restate
from gnssd.formats.rtcm.framer import frame, message_number
from gnssd.formats.rtcm.msm_tables import MSM_NUMBERS
from gnssd.formats.rtcm.station import DESCRIPTORS, POSITIONS

_OBSERVATIONS = {*MSM_NUMBERS, *legacy.MESSAGES}
_PERIOD_S = 10.0


class Rewriter:
    """`antenna_m` gives the antenna's reference point, and `info` its height and the equipment.

    While `info` has no marker, the point is that of a young survey, and is followed only in large steps.
    Frames pass here before the daemon has judged them, so the stream's own position is never taken on trust.
    """

    def __init__(self, antenna_m: Callable[[], Vector | None], info: Callable[[], StationInfo]) -> None:
        self._antenna_m, self._info = antenna_m, info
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
        if number in _OBSERVATIONS:
            self._station_number = int.from_bytes(payload[1:3]) & 0xFFF
        if number not in station.MESSAGES:
            return None
        try:
            stated = station.read_station(number, payload)
        except FormatError:
            return None
        if in_stream:
            self._in_stream.add(number)
        else:
            self._station_number = int.from_bytes(payload[1:3]) & 0xFFF
        dropped = POSITIONS if number in POSITIONS else ()
        self._latest = {n: each for n, each in self._latest.items() if n not in dropped} | {number: payload}
        if dropped:
            self._stated_m = None if (stated_m := stated.antenna_m()) is None else as_vector(stated_m)
        return stated

    def rewrite(self, payloads: list[bytes], now_s: float) -> bytes:
        """As frames, after a position that has changed and whatever else the stream never states."""
        served, lead = self._served(), b""
        if not served.marker_m:
            self._position_is_owed = True
        elif self._position_is_owed:
            self._position_is_owed, self._added_s = False, now_s
            lead = self._describe(served)
        elif now_s - self._added_s >= _PERIOD_S:
            lead, self._added_s = self._lacking(served, self._in_stream), now_s
        return lead + self._restate(payloads, served)

    def introduction(self) -> bytes:
        """The station's position and equipment."""
        return self._describe(self._served())

    def description(self) -> bytes:
        """Like `introduction`, for any thread."""
        return self._describe(_placed(self._info(), self._antenna_m()))

    def _describe(self, served: StationInfo) -> bytes:
        latest = self._latest
        return self._lacking(served, latest) + self._restate(map(latest.__getitem__, sorted(latest)), served)

    def _lacking(self, served: StationInfo, numbers: Iterable[int]) -> bytes:
        present, frames = set(numbers), b""
        if served.marker_m and present.isdisjoint(POSITIONS):
            frames += encode_position(self._station_number, served)
        if served.antenna_type and present.isdisjoint(DESCRIPTORS):
            frames += encode_descriptors(self._station_number, served)
        return frames

    def _restate(self, payloads: Iterable[bytes], served: StationInfo) -> bytes:
        frames = []
        for payload in payloads:
            number = message_number(payload)
            if number in DESCRIPTORS or (number in POSITIONS and served.marker_m):
                with suppress(FormatError):
                    frames.append(restate(payload, served))
            elif number not in POSITIONS:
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


def _placed(info: StationInfo, antenna_m: Vector | None) -> StationInfo:
    return info.with_antenna_at(antenna_m) if antenna_m else replace(info, marker_m=None)
