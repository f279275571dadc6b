"""Live TEC samples in the order of a replay, so that the map does not depend on who arrives first."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count

from gnssd.estimate.tec import TecSample

_MOST_HELD = 50_000


class SampleOrder:
    """By time and then by name. A sample is held until all stations have reached its time.

    One that keeps the others waiting for `patience_s` is not waited for again until it has sent.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._reached: dict[str, float] = {}
        self._held: list[tuple[int, str, int, TecSample]] = []
        self._deadlines: deque[tuple[float, int]] = deque()
        self._numbers = count()

    def __len__(self) -> int:
        return len(self._held)

    def expect(self, stations: Iterable[str]) -> None:
        self._reached = dict.fromkeys(stations, -math.inf) | self._reached

    def add(self, station: str, sample: TecSample, now_s: float) -> None:
        self._reached[station] = second = round(sample.time.seconds)
        heapq.heappush(self._held, (second, station, next(self._numbers), sample))
        self._deadlines.append((now_s + self._patience_s, second))

    def forget(self, station: str) -> None:
        """Drops what is held of it."""
        self._held = sorted(each for each in self._held if each[1] != station)

    def due(self, now_s: float) -> Iterator[tuple[str, TecSample]]:
        deadlines, until = self._deadlines, min(self._reached.values(), default=math.inf)
        while deadlines and (
            deadlines[0][1] <= until or deadlines[0][0] <= now_s or len(deadlines) > _MOST_HELD
        ):
            if (second := deadlines.popleft()[1]) > until:
                self._reached = {name: own for name, own in self._reached.items() if own >= second}
                until = min(self._reached.values(), default=second)
        while self._held and self._held[0][0] <= until:
            _, station, _, sample = heapq.heappop(self._held)
            yield station, sample
