"""Relays a station's stream: unchanged under its own name, and rewritten with the daemon's position."""

from __future__ import annotations

import statistics
import time
from collections import deque
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

from gnssd.caster.mountpoint import Mountpoint
from gnssd.caster.rewriter import Rewriter
from gnssd.core.arrays import Vector
from gnssd.core.station import StationInfo
from gnssd.formats.framing import Scanner
from gnssd.formats.ntrip.sourcetable import StreamEntry
from gnssd.formats.rtcm.framer import FILLER, RTCM, Framer, message_number, payload_of
from gnssd.formats.stream.framings import FRAMINGS, OBSERVATIONS

# These limits are our choice.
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
    """Relays one station's stream to its mountpoints.

    `on_frames` and the `rewritten` mountpoint get the good frames alone, with the position and the antenna
    that `antenna_m` and `info` give: see `Rewriter`.
    """

    def __init__(
        self, name: str, antenna_m: Callable[[], Vector | None], info: Callable[[], StationInfo] = StationInfo
    ) -> None:
        super().__init__(StreamEntry(name), greeting=lambda: self._greeting)
        self.traffic = Traffic()
        self.on_frames: Callable[[bytes], None] | None = None
        self.on_data: Callable[[bytes], None] | None = None  # gets what the clients get
        self.withholds: Callable[[bytes], bool] = lambda _: False  # a payload, from the rewritten frames
        self.rewritten: Mountpoint | None = None
        self.learnt = StationInfo()  # what `learn` was told
        self._rewriter = Rewriter(antenna_m, info)
        self._scanner = Scanner(*FRAMINGS)
        self._has_makers_epochs = False
        self._greeting = b""  # of a converted stream

    @property
    def station_id(self) -> int | None:
        """The station ID in the frames that we write. None keeps the stream's own."""
        return self._rewriter.station_id

    @station_id.setter
    def station_id(self, number: int) -> None:
        self._rewriter.station_id = number

    @property
    def latest_observations(self) -> bytes:
        """The payload of the last observation message, if there was one."""
        return self._rewriter.latest_observations

    @property
    def is_wanted(self) -> bool:
        return bool(self.clients or self.on_frames or (self.rewritten and self.rewritten.clients))

    def take(self, data: bytes, epoch_format: str | None = RTCM.name) -> None:
        """Relays bytes from the station.

        Beside a maker's observations only RTCM frames pass, and only if the epochs come from them.
        """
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
        self.traffic.note(len(data), list(map(message_number, payloads)), now_s)
        for payload in payloads:
            self._rewriter.learn(payload)
        if payloads and (self.on_frames or (self.rewritten and self.rewritten.clients)):
            frames = self._rewriter.rewrite([each for each in payloads if not self.withholds(each)], now_s)
            for deliver in self.on_frames, self.rewritten and self.rewritten.publish:
                if deliver and frames:
                    deliver(frames)

    def introduction(self) -> bytes:
        """The station's position and equipment, which go before its observations."""
        return self._greeting or self.station_frames()

    def station_frames(self) -> bytes:
        """Like `introduction`, without the ephemerides of a converted stream."""
        return self._rewriter.introduction()

    @property
    def descriptions(self) -> bytes:
        """The stream's latest station frames, rewritten. For any thread."""
        return self._rewriter.description()

    def learn(self, descriptions: bytes) -> None:
        """Takes the station frames of the node that runs the station, whose stream is not always here."""
        stated = (self._rewriter.learn(payload, in_stream=False) for payload in Framer().feed(descriptions))
        self.learnt = reduce(StationInfo.updated, filter(None, stated), StationInfo())
