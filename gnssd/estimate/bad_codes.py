"""The satellites whose codes stay wrong at a station: multipath and a first code are soon over."""

from __future__ import annotations

from gnssd.core.arrays import Ints
from gnssd.core.saved import Saved
from gnssd.core.signals import sat_system
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.code_clock import CodeClock
from gnssd.estimate.screening import Verdict

# Tuned, so that the multipath and the broadcast orbits of real days stay below them.
_LARGE_M = 8.0
_CERTAIN_S, _SUSPECT_S = 90.0, 300.0
_SCATTER_RATIO = 4.0


class BadCodes:
    def __init__(self) -> None:
        self.certain: frozenset[int] = frozenset()  # the station's own data shows that the fault is its own
        self.suspected: frozenset[int] = frozenset()  # also those whose fault may be the satellite's
        self.scattered: frozenset[int] = frozenset()  # at this epoch, all of a system that disagrees within
        self._since: dict[tuple[int, bool], GpsTime] = {}  # by satellite, and whether it is certain
        self._last: dict[tuple[int, bool], GpsTime] = {}
        self._scatters: dict[int, tuple[float, GpsTime]] = {}  # the usual one, by pair of codes

    def save(self) -> Saved:
        return {
            "since": [[sat, certain, time.ns] for (sat, certain), time in self._since.items()],
            "last": [[sat, certain, time.ns] for (sat, certain), time in self._last.items()],
            "scatters": [
                [int(pair), float(usual), time.ns] for pair, (usual, time) in self._scatters.items()
            ],
        }

    def restore(self, saved: Saved) -> None:
        self._since = {(sat, certain): GpsTime(ns) for sat, certain, ns in saved["since"]}
        self._last = {(sat, certain): GpsTime(ns) for sat, certain, ns in saved["last"]}
        self._scatters = {pair: (usual, GpsTime(ns)) for pair, usual, ns in saved["scatters"]}

    def update(self, time: GpsTime, verdict: Verdict, clocks: list[CodeClock], sats: Ints) -> None:
        systems = {clock.system for clock in clocks if self._is_scattered(clock)}
        scattered = [sat for sat in sats.tolist() if sat_system(sat) in systems] if systems else []
        wrong = [(sat, False) for sat, miss_m in verdict.misses_m.items() if miss_m > _LARGE_M]
        wrong += [(sat, True) for sat in (*verdict.at_odds, *scattered)]
        self._since = {key: self._since.get(key, time) for key in wrong}
        self._last = {key: last for key, last in self._last.items() if abs(time - last) < _SUSPECT_S}
        for (sat, certain), since in self._since.items():
            if time - since >= (_CERTAIN_S if certain else _SUSPECT_S):
                self._last[sat, certain] = time
        self.certain = frozenset(sat for sat, certain in self._last if certain)
        self.suspected = frozenset(sat for sat, _ in self._last)
        self.scattered = frozenset(scattered)

    def forget_scatter(self) -> None:
        """For when the site's coordinates change."""
        self._scatters.clear()

    def _is_scattered(self, clock: CodeClock) -> bool:
        """When most of a system's codes go wrong at once, none stands out, and the clock rejects none."""
        usual, last = self._scatters.get(clock.code_pair, (clock.scatter, clock.time))
        if not (scattered := clock.scatter > _SCATTER_RATIO * max(usual, 1)):
            usual += (clock.scatter - usual) * min(abs(clock.time - last) / HOUR_S, 1)
        self._scatters[clock.code_pair] = usual, clock.time
        return scattered
