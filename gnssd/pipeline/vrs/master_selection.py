"""Selects the master station of a VRS or a relayed stream: the nearest of those that are healthy."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Vector, as_vector, median
from gnssd.core.time import GpsTime
from gnssd.pipeline.position.locator import Locator
from gnssd.pipeline.station import StationResult

# Tuned.
_FEWEST_SATELLITES = 4
_LARGEST_SURVEY_SIGMA_M = 1.0
_POSITION_SLACK_M = 3.0  # a regional datum is a metre or two from that of the orbits
_MISSED_EPOCHS, _JITTER_S = 1.5, 3.0
_STALL_S = 1.0
_LONGEST_INTERVAL_S = 60.0
_ARRIVALS = 10
_LATE_S = 30.0
_STEADY_S = 60.0
# The map's verdict may rest on a bias that no rover feels, or on a sky that no other station sees.
_FAULTY_HANDICAP_M = 500e3
_WILD_M = 40.0
_NEARER_SHARE, _NEARER_M = 0.1, 500.0

FAULTS = {
    "silent": "it sends nothing",
    "late": "its data is far behind that of the other stations",
    "few_satellites": "it tracks too few satellites",
    "no_position": "it states no position, and its survey is not good enough yet",
    "wrong_position": "its stated position disagrees with its observations",
    "drifting": "its ranges have changed as if the antenna had moved",
    "bad_range": "one of its ranges is wrong",
    "faulty": "the ionosphere map has found it faulty",
    "no_ephemeris": "no ephemeris covers its satellites",
    "no_solution": "its satellites disagree",
}
# A relayed stream needs nothing from our ephemerides.
_UNMODELLED = "no_ephemeris"
# A VRS leaves the satellite out, which a relayed stream cannot.
_BAD_RANGE = "bad_range"


class Refusal(NamedTuple):
    reason: str  # a short name from a fixed set, fit for a metric's label
    text: str  # one line of ASCII, for the rover


class Standing(NamedTuple):
    """What the process that runs a station tells others of it."""

    time: GpsTime
    antenna_m: Vector | None
    fault: str
    interval_s: float
    steady_s: float


@dataclass(frozen=True, slots=True, kw_only=True)
class _Heard:
    """A station's last epoch."""

    time: GpsTime
    antenna_m: Vector | None
    fault: str
    heard_s: float
    interval_s: float
    waits_s: tuple[float, ...]  # between its last few epochs, as they arrived
    steady_since_s: float
    suspects: Mapping[int, GpsTime] = field(default_factory=dict)  # each since when
    doubted: frozenset[int] = frozenset()
    vouched: frozenset[int] = frozenset()  # the satellites whose ranges it finds sound
    bad_ranges: tuple[int, ...] = ()
    wild: frozenset[int] = frozenset()  # whose codes are so far off that it may cost them their ephemeris

    @property
    def usual_s(self) -> float:
        return min(self.interval_s, max(self.waits_s, default=math.inf))

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > _MISSED_EPOCHS * self.usual_s + _JITTER_S


class MasterSelection:
    """Follows each station's health. One thread tells it of the epochs, and any thread may ask.

    `now_s` is the host's monotonic clock in the daemon, and the data's time in a replay.
    """

    def __init__(self) -> None:
        self.faulty: Collection[str] = ()
        self._heard: dict[str, _Heard] = {}  # other threads read a copy
        self._elsewhere: dict[str, _Heard] = {}
        self._last_s = -math.inf

    def observe(self, name: str, result: StationResult, locator: Locator, now_s: float) -> bool:
        """Takes one epoch's results. True if the station's health has changed."""
        known, last = self._heard, self._heard.get(name)
        suspects = {
            sat: last.suspects.get(sat, result.time) if last else result.time for sat in result.suspects
        }
        gross = _gross(last, result)
        bad_ranges = tuple(
            sat
            for sat in sorted(gross.union(suspects))
            if self._is_own_fault(name, sat, suspects.get(sat, result.time), now_s, gross=sat in gross)
        )
        fault = _fault(result, locator) or (_BAD_RANGE if bad_ranges else "")
        doubted = result.drift.doubted.union(result.suspects, result.verdict.sats)
        waits_s = (*last.waits_s[1 - _ARRIVALS :], now_s - last.heard_s) if last else ()
        # A time in which nobody was heard is the fault of this host or its link, and counts against no one.
        stall_s = now_s - self._last_s - last.usual_s if last else 0
        if stalled := stall_s > _STALL_S:
            known = {other: replace(each, heard_s=each.heard_s + stall_s) for other, each in known.items()}
        steady = last and not known[name].is_silent(now_s) and fault == last.fault
        heard = _Heard(
            time=result.time,
            antenna_m=as_vector(locator.site.ecef_m) if locator.site else None,
            fault=fault,
            heard_s=now_s,
            interval_s=min(abs(result.time - last.time) if last else math.inf, _LONGEST_INTERVAL_S),
            waits_s=waits_s,
            steady_since_s=last.steady_since_s if last and steady else now_s,
            suspects=suspects,
            doubted=doubted,
            vouched=result.drift.steady - doubted,
            bad_ranges=bad_ranges,
            wild=frozenset(
                sat for sat, miss_m in result.verdict.errors_m.items() if _WILD_M < miss_m < math.inf
            ),
        )
        known[name], self._heard, self._last_s = heard, known, now_s
        return stalled or not steady

    def _is_own_fault(self, name: str, sat: int, since: GpsTime, now_s: float, *, gross: bool) -> bool:
        """Whether the station is at fault, not the satellite. If no other can tell, only a gross fault is."""
        others = [h for other, h in self._heard.items() if other != name and not h.is_silent(now_s)]
        if not any(sat in h.vouched or sat in h.doubted for h in others):
            return gross
        return sum(sat in h.vouched and h.time >= since for h in others) > sum(
            sat in h.doubted for h in others
        )

    def bad_ranges(self, name: str) -> tuple[int, ...]:
        """The satellites that are wrong at this station, and not at the others of this process."""
        return self._heard[name].bad_ranges

    def hear(self, name: str, time: GpsTime, now_s: float) -> None:
        """Notes an epoch that has no results: the station is as healthy as before."""
        if last := self._heard.get(name):
            self._heard[name], self._last_s = replace(last, time=time, heard_s=now_s), now_s

    def forget(self, name: str) -> None:
        self._heard = {other: heard for other, heard in self._heard.items() if other != name}

    def standings(self, now_s: float) -> dict[str, Standing]:
        """The health of the stations that this process observes."""
        return {
            name: Standing(
                each.time,
                each.antenna_m,
                "silent" if each.is_silent(now_s) else each.fault,
                each.interval_s,
                now_s - each.steady_since_s,
            )
            for name, each in self._heard.copy().items()
        }

    def hear_of(self, standings: Mapping[str, Standing], now_s: float) -> None:
        """Takes the health of all stations that run elsewhere. Call it about once a second."""
        self._elsewhere = {
            name: _Heard(
                time=each.time,
                antenna_m=each.antenna_m,
                fault=each.fault,
                heard_s=now_s,
                interval_s=each.interval_s,
                waits_s=(),
                steady_since_s=now_s - each.steady_s,
            )
            for name, each in standings.items()
        }

    def faults(self, now_s: float) -> dict[str, str]:
        """By station: a key of FAULTS, or "" if it is healthy."""
        return self._faults(self._elsewhere | self._heard, now_s)

    def choice(self, now_s: float, *, modelled: bool) -> Choice:
        """The usable stations. With `modelled`, only those whose observations can be displaced."""
        heard = self._elsewhere | self._heard
        harmless = "", "faulty", _BAD_RANGE if modelled else _UNMODELLED
        faults = self._faults(heard, now_s)
        usable = {name: heard[name] for name in heard if faults[name] in harmless}
        unfit = [(h.antenna_m, faults[n]) for n, h in heard.items() if n not in usable and h.antenna_m]
        return Choice(usable, self.faulty, now_s, unfit)

    def _faults(self, heard: dict[str, _Heard], now_s: float) -> dict[str, str]:
        live = {
            name: each
            for name, each in heard.items()
            if not (each.is_silent(now_s) or each.fault == "silent")
        }
        usual_s = median(np.array([each.time.seconds for each in live.values()])) if live else 0

        def fault(name: str) -> str:
            if name not in live:
                return "silent"
            if usual_s - live[name].time.seconds > _LATE_S + live[name].interval_s:
                return "late"
            return live[name].fault or ("faulty" if name in self.faulty else "")

        return {name: fault(name) for name in heard}


class Choice:
    """The usable stations at one moment."""

    def __init__(
        self,
        usable: dict[str, _Heard],
        faulty: Collection[str],
        now_s: float,
        unfit: Collection[tuple[Vector, str]] = (),
    ) -> None:
        self._unfit = unfit
        self.times = [each.time for each in usable.values()]
        self._names = list(usable)
        self._antennas_m = np.array([each.antenna_m for each in usable.values()]).reshape(-1, 3)
        self._steady_s = np.array([now_s - each.steady_since_s for each in usable.values()])
        self._faulty = np.array([name in faulty for name in usable], bool)

    def around(self, places_m: Floats, count: int) -> list[str]:
        """The healthy stations that are among the nearest `count` to any of these places."""
        healthy = np.flatnonzero(~self._faulty)
        distance_m = np.linalg.norm(places_m[:, None] - self._antennas_m[healthy], axis=2)
        return [self._names[n] for n in healthy[np.unique(distance_m.argsort(axis=1)[:, :count])]]

    def nearest(self, ecef_m: Floats, current: str | None, reach_m: float) -> str | Refusal:
        """Chooses the master. A change costs a rover its ambiguities, so it needs a clearly nearer one."""
        if not self._names:
            return Refusal("no_station", f"no reference station is healthy{self._why(ecef_m, reach_m)}")
        distance_m = np.linalg.norm(self._antennas_m - ecef_m, axis=1)
        if (least_m := distance_m.min()) > reach_m:
            return Refusal(
                "out_of_reach",
                f"the nearest healthy station is {least_m / 1000:.0f} km away, "
                f"and the reach is {reach_m / 1000:g} km{self._why(ecef_m, reach_m)}",
            )
        cost_m = np.where(distance_m > reach_m, np.inf, distance_m + _FAULTY_HANDICAP_M * self._faulty)
        if current in self._names and cost_m[n := self._names.index(current)] < np.inf:
            settled = self._steady_s >= min(_STEADY_S, self._steady_s[n] - _JITTER_S)
            limit_m = cost_m[n] - _NEARER_SHARE * distance_m[n] - _NEARER_M
            if not (better := settled & (cost_m < limit_m)).any():
                return current
            cost_m[~better] = np.inf
        return self._names[int(cost_m.argmin())]

    def _why(self, ecef_m: Floats, reach_m: float) -> str:
        """What ails the nearest station that is within reach."""
        distance_m, fault = min(
            ((math.dist(at_m, ecef_m), f) for at_m, f in self._unfit), default=(math.inf, "")
        )
        return (
            f" (the nearest is unfit: {FAULTS[fault]})" if distance_m <= reach_m and fault in FAULTS else ""
        )


def _gross(last: _Heard | None, result: StationResult) -> frozenset[int]:
    """The tracked satellites with gross errors, even if a lone station has dropped their ephemerides."""
    known, wild = (last.bad_ranges, last.wild) if last else ((), frozenset())
    if (view := result.view) is None or not (result.gross or known or wild):
        return frozenset()
    unmodelled = wild.union(known).intersection(view.sat[np.isnan(view.modelled_m)].tolist())
    return (result.gross | result.suspects.intersection(known) | unmodelled).intersection(view.sat.tolist())


def _fault(result: StationResult, locator: Locator) -> str:
    if result.arcs is None or len(result.arcs.pairs) < _FEWEST_SATELLITES:
        return "few_satellites"
    if locator.site is None or (
        locator.origin == "survey" and locator.survey.sigma_m > _LARGEST_SURVEY_SIGMA_M
    ):
        return "no_position"
    allowed_m = _POSITION_SLACK_M + 3 * locator.survey.sigma_m
    if locator.hold.in_doubt or (locator.origin != "survey" and locator.disagreement_m > allowed_m):
        return "wrong_position"
    if result.drift.shift_m:
        return "drifting"
    if result.view is None or np.isfinite(result.view.clock_m).sum() < _FEWEST_SATELLITES:
        return _UNMODELLED
    return "" if result.clocks else "no_solution"
