"""A station's stream: unchanged under its own name, and as whole frames for rovers that change stations."""

from __future__ import annotations

import math
import statistics
import time
from collections import deque
from collections.abc import Callable
from itertools import pairwise

from gnssd.core.arrays import Vector, as_vector
from gnssd.core.errors import FormatError
from gnssd.core.station import StationInfo
from gnssd.export.caster.mountpoint import Mountpoint
from gnssd.formats.framing import Scanner
from gnssd.formats.ntrip.sourcetable import StreamEntry
from gnssd.formats.rtcm import legacy, station
from gnssd.formats.rtcm.encode_station import encode_position
from gnssd.formats.rtcm.framer import FILLER, RTCM, Framer, frame, message_number, payload_of
from gnssd.formats.rtcm.msm_tables import MSM_NUMBERS
from gnssd.formats.stream.framings import FRAMINGS, OBSERVATIONS

_POSITIONS = (1005, 1006)
_OBSERVATIONS = {*MSM_NUMBERS, *legacy.MESSAGES}
_POSITION_PERIOD_S = 10.0
_WRONG_POSITION_M = 2.5  # more than a national datum differs from ITRF
_BURST_S = 0.5
_FORGOTTEN_S = 3600.0
_RATE_WINDOW_S = 60


class Traffic:
    """What a stream has lately carried, for the source table."""

    def __init__(self) -> None:
        self._bursts_s: dict[int, deque[float]] = {}  # by message number
        self._totals: deque[tuple[float, int]] = deque(maxlen=_RATE_WINDOW_S)
        self._bytes = 0

    def note(self, size: int, numbers: list[int], now_s: float) -> None:
        if not self._totals or now_s - self._totals[-1][0] > _BURST_S:
            self._totals.append((now_s, self._bytes))
        self._bytes += size
        for number in numbers:
            times_s = self._bursts_s.setdefault(number, deque(maxlen=6))
            if not times_s or now_s - times_s[-1] > _BURST_S:
                times_s.append(now_s)

    def messages(self, now_s: float) -> str:
        """Each with its period in seconds, once that is known: "1005(10),1019,1077(1)"."""
        listed = []
        for number, times_s in sorted(self._bursts_s.items()):
            if number != FILLER and now_s - times_s[-1] < _FORGOTTEN_S:
                gaps_s = [later - earlier for earlier, later in pairwise(times_s)]
                listed.append(f"{number}({statistics.median(gaps_s):.0f})" if gaps_s else str(number))
        return ",".join(listed)

    def bits_per_s(self) -> int:
        if len(self._totals) < 2:
            return 0
        (first_s, first), (last_s, last) = self._totals[0], self._totals[-1]
        return round(8 * (last - first) / (last_s - first_s))


class Relay(Mountpoint):
    """`antenna_m` gives the position that the daemon holds to be true.

    `on_frames` gets the good frames alone, with that position if the stream states none or a wrong one:
    a rover that comes from another station must never go on with that one's position.
    """

    def __init__(self, name: str, antenna_m: Callable[[], Vector | None]) -> None:
        super().__init__(StreamEntry(name), greeting=lambda: self._greeting)
        self.traffic = Traffic()
        self.on_frames: Callable[[bytes], None] | None = None
        self.on_data: Callable[[bytes], None] | None = None  # gets what the clients get
        self._antenna_m = antenna_m
        self._scanner = Scanner(*FRAMINGS)
        self._has_makers_epochs = False
        self._greeting = b""  # of a converted stream
        self._descriptions: dict[int, bytes] = {}  # the latest station frames, by number
        self._stated_m: Vector | None = None
        self._stand_in_m: Vector | None = None
        self._stood_in_s = -math.inf
        self._station_number = 0

    def take(self, data: bytes, epoch_format: str | None = RTCM.name) -> None:
        """Beside a maker's observations only RTCM frames pass, and only if the epochs come from them."""
        frames = self._scanner.feed(data)
        own = [found.data for found in frames if found.framing is RTCM]
        self._has_makers_epochs |= epoch_format not in (None, RTCM.name) or any(
            found.message in OBSERVATIONS for found in frames
        )
        if not self._has_makers_epochs or epoch_format == RTCM.name:
            self._greeting = b""
            self._pass_on(b"".join(own) if self._has_makers_epochs else data, list(map(payload_of, own)))

    def take_converted(self, frames: bytes, greeting: bytes) -> None:
        self._greeting = greeting
        self._pass_on(frames, Framer().feed(frames))

    def _pass_on(self, data: bytes, payloads: list[bytes]) -> None:
        if data:
            self.publish(data)
            if self.on_data:
                self.on_data(data)
        now_s = time.monotonic()
        numbers = list(map(message_number, payloads))
        self.traffic.note(len(data), numbers, now_s)
        for number, payload in zip(numbers, payloads, strict=True):
            self._learn(number, payload)
        if self.on_frames and payloads:
            lead, left_out = b"", self._overruled()
            if left_out and now_s - self._stood_in_s >= _POSITION_PERIOD_S:
                lead, self._stood_in_s = self._stand_in(), now_s
            kept = (frame(p) for number, p in zip(numbers, payloads, strict=True) if number not in left_out)
            self.on_frames(lead + b"".join(kept))

    def introduction(self) -> bytes:
        """The station's position and equipment, which go before its observations."""
        left_out = self._overruled()
        if self._greeting and not left_out:
            return self._greeting
        kept = (data for number, data in sorted(self._descriptions.items()) if number not in left_out)
        return self._stand_in() + b"".join(kept)

    @property
    def descriptions(self) -> bytes:
        """The stream's latest station frames. For any thread."""
        return b"".join(data for _, data in sorted(self._descriptions.copy().items()))

    def learn(self, descriptions: bytes) -> None:
        """Those of a stream that does not pass here all the time."""
        for payload in Framer().feed(descriptions):
            self._learn(message_number(payload), payload)

    def _learn(self, number: int, payload: bytes) -> None:
        if number in _OBSERVATIONS:
            self._station_number = int.from_bytes(payload[1:3]) & 0xFFF
        elif number in station.MESSAGES and (data := frame(payload)) != self._descriptions.get(number):
            if number in _POSITIONS:
                try:
                    info = station.StationTracker().read(number, payload)
                except FormatError:
                    return
                stated_m = info.antenna_m() if info else None
                self._stated_m = None if stated_m is None else as_vector(stated_m)
                for older in _POSITIONS:
                    self._descriptions.pop(older, None)
            self._descriptions[number] = data

    def _overruled(self) -> tuple[int, ...]:
        """The stream's own position messages, while ours stands in for them."""
        true_m = self._antenna_m()
        if true_m is None or _agree(true_m, self._stated_m):
            self._stand_in_m = None
        elif not _agree(true_m, self._stand_in_m):  # a survey wanders, and a base must not
            self._stand_in_m, self._stood_in_s = true_m, -math.inf
        return _POSITIONS if self._stand_in_m else ()

    def _stand_in(self) -> bytes:
        info = StationInfo(marker_m=self._stand_in_m)
        return encode_position(self._station_number, info) if self._stand_in_m else b""


def _agree(one_m: Vector, other_m: Vector | None) -> bool:
    return other_m is not None and math.dist(one_m, other_m) < _WRONG_POSITION_M
