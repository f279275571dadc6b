"""Live TEC samples in the order of a replay, so that the map does not depend on who arrives first."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count

from gnssd.estimate.tec import TecSample

_MOST_HELD = 50_000
_STRIDE_S, _HURRY = 20, 3  # a step in the data, and how much faster than real time it must come


class SampleOrder:
    """Orders samples by time and then by name. A sample is held until all stations have reached its time.

    One that keeps the others waiting for `patience_s` is not waited for again until it has sent. But one
    that sends a backlog is waited for as long as it gains.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._reached: dict[str, float] = {}
        self._heard_s: dict[str, float] = {}
        self._hurried_s: dict[str, float] = {}
        self._held: list[tuple[int, str, int, TecSample]] = []
        self._deadlines: deque[tuple[float, int]] = deque()
        self._numbers = count()

    def __len__(self) -> int:
        return len(self._held)

    def expect(self, stations: Iterable[str]) -> None:
        self._reached = dict.fromkeys(stations, -math.inf) | self._reached

    def add(self, station: str, sample: TecSample, now_s: float) -> None:
        second, waited_s = round(sample.time.seconds), now_s - self._heard_s.get(station, -math.inf)
        if second - self._reached.get(station, second) > max(_STRIDE_S, _HURRY * waited_s):
            self._hurried_s[station] = now_s
        self._reached[station], self._heard_s[station] = second, now_s
        heapq.heappush(self._held, (second, station, next(self._numbers), sample))
        self._deadlines.append((now_s + self._patience_s, second))

    def forget(self, station: str) -> None:
        """Drops what is held of it."""
        self._held = sorted(each for each in self._held if each[1] != station)

    def due(self, now_s: float) -> Iterator[tuple[str, TecSample]]:
        until = min(self._reached.values(), default=math.inf)
        while self._deadlines:
            deadline_s, second = self._deadlines[0]
            if second > until:
                if len(self._deadlines) <= _MOST_HELD and (
                    now_s < deadline_s or self._is_coming(second, now_s)
                ):
                    break
                self._reached = {name: own for name, own in self._reached.items() if own >= second}
                until = min(self._reached.values(), default=second)
            self._deadlines.popleft()
        while self._held and self._held[0][0] <= until:
            _, station, _, sample = heapq.heappop(self._held)
            yield station, sample

    def _is_coming(self, second: int, now_s: float) -> bool:
        behind = (name for name, own in self._reached.items() if own < second)
        return any(now_s - self._hurried_s.get(name, -math.inf) < self._patience_s for name in behind)
