"""Which stations the filter takes: a well-spread choice, without those that contradict their neighbours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from gnssd.core.arrays import Floats, median
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.tec import TecSample
from gnssd.models.shell import EARTH_RADIUS_M

_MOST_RAYS = 900  # the filter's cost grows with their cube
_INCUMBENCY = 3.0  # a station that is in counts as this much further from the others
_NEIGHBOURS = 3
_LEAST_FAULT_TECU = 0.5
_FAULT_RATIO = 6.0
_SAME_SKY_M = 500e3  # a neighbour further off may be under another ionosphere
_STRIKES = 3
_SUSPENSION_S = HOUR_S


class Roster:
    def __init__(self) -> None:
        self.faulty: dict[str, GpsTime] = {}  # with the start of the latest suspension
        self._members: set[str] = set()
        self._strikes: Counter[str] = Counter()
        self._passes: Counter[str] = Counter()

    def choose(self, time: GpsTime, samples: Mapping[str, TecSample]) -> dict[str, TecSample]:
        """A suspended station is tried again after an hour."""
        names = sorted(
            n for n in samples if n not in self.faulty or abs(time - self.faulty[n]) > _SUSPENSION_S
        )
        if sum(len(samples[name]) for name in names) > _MOST_RAYS:
            names = self._spread(names, samples)
        self._members = set(names)
        return {name: samples[name] for name in sorted(names)}

    def judge(
        self, time: GpsTime, places: Mapping[str, Floats], misfit_tecu: Mapping[str, float]
    ) -> list[str]:
        """Suspends the station, if any, that has fitted far worse than its neighbours for some steps."""
        names = list(misfit_tecu)
        if len(names) < _NEIGHBOURS:
            return []
        points, misfits = np.array([places[name] for name in names]), np.array(list(misfit_tecu.values()))
        excess = {}
        for name, point, own_tecu in zip(names, points, misfits, strict=True):
            distance_m = EARTH_RADIUS_M * np.linalg.norm(points - point, axis=1)
            distance_m[names.index(name)] = np.inf
            near = np.argsort(distance_m)[: min(_NEIGHBOURS, len(names) - 1)]
            allowed_tecu = max(_LEAST_FAULT_TECU, _FAULT_RATIO * median(misfits[near]))
            excess[name] = own_tecu / allowed_tecu / max(1, distance_m.min() / _SAME_SKY_M)
            self._strikes[name] = (
                self._strikes[name] + 1 if excess[name] > 1 else max(self._strikes[name] - 1, 0)
            )
            self._passes[name] = 0 if excess[name] > 1 else self._passes[name] + 1
            if self._passes[name] > 4 * _STRIKES:
                self.faulty.pop(name, None)
        worst = max(names, key=lambda name: (self._strikes[name], excess[name]))
        if self._strikes[worst] < _STRIKES:
            return []
        self.faulty[worst], self._strikes[worst] = time, 0
        return [worst]

    def _spread(self, names: list[str], samples: Mapping[str, TecSample]) -> list[str]:
        """Again and again the station furthest from those chosen, until the rays are used up."""
        points = np.array([samples[name].unit_vector for name in names])
        favour = np.array([_INCUMBENCY if name in self._members else 1 for name in names])
        gap = np.linalg.norm(points - points.mean(axis=0), axis=1) + 1e-9
        chosen: list[str] = []
        rays = 0
        while (rays := rays + len(samples[names[best := int((gap * favour).argmax())]])) <= _MOST_RAYS:
            reach = np.linalg.norm(points - points[best], axis=1) + 1e-9
            gap = np.minimum(gap, reach) if chosen else reach
            gap[best] = 0
            chosen.append(names[best])
        return chosen
