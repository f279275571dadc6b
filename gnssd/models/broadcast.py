"""The store of broadcast ephemerides: which one holds when, and the sky that they give."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.signals import System, sat_system
from gnssd.core.ssr import ephemeris_keys
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.models.group_delay import group_delays_m
from gnssd.models.orbits import GlonassOrbits, KeplerOrbits
from gnssd.models.sky import STENCIL_S, Sky


class _Rule(NamedTuple):
    before_s: float  # how long before its reference time an ephemeris holds
    after_s: float
    centred: bool  # fitted around its reference time, rather than from it on
    sigma_m: float  # the usual range error of orbit and clock


# The spans follow each system's fit interval and rate of updates, with a margin. The sigmas are tuned.
_RULES = (
    _Rule(2 * HOUR_S + 60, 2 * HOUR_S + 60, True, 0.7),  # GPS
    _Rule(HOUR_S / 2, HOUR_S / 2, True, 3.0),  # GLONASS, with the receivers' channel biases
    _Rule(HOUR_S / 2, 4 * HOUR_S, False, 0.4),  # Galileo
    _Rule(HOUR_S, 2 * HOUR_S, False, 1.2),  # BeiDou
    _Rule(HOUR_S + 60, 2 * HOUR_S, True, 1.0),  # QZSS
)
LONGEST_S = max(rule.after_s for rule in _RULES)
_CHOICE_S = 300  # one choice of ephemerides serves this long, unless a new one comes
_MOST_PER_SATELLITE = 20_000
_QZSS_UNUSED_HEALTH_BITS = 0b10001  # L1C/A or L1C/B, whichever is not sent, and L6


def is_healthy(ephemeris: Ephemeris) -> bool:
    if isinstance(ephemeris, GlonassEphemeris):
        return not ephemeris.health
    ignored = _QZSS_UNUSED_HEALTH_BITS if sat_system(ephemeris.sat) == System.QZSS else 0
    return not ephemeris.health & ~ignored and 0 <= ephemeris.accuracy_m < 50


def is_plausible(ephemeris: Ephemeris) -> bool:
    """False for the empty and garbled records that receivers and merged files carry."""
    if sat_system(ephemeris.sat) >= len(_RULES):
        return False
    if isinstance(ephemeris, GlonassEphemeris):
        return 2.4e7 < math.hypot(*ephemeris.position_m) < 2.7e7 and abs(ephemeris.clock_s) < 0.1
    return 4_500 < ephemeris.sqrt_a < 6_700 and 0 <= ephemeris.e < 0.3 and abs(ephemeris.af0) < 0.1


def holds(ephemeris: Ephemeris, time: GpsTime, margin_s: float) -> bool:
    rule = _RULES[sat_system(ephemeris.sat)]
    return -rule.before_s - margin_s <= time - ephemeris.toe <= rule.after_s + margin_s


class EphemerisStore:
    def __init__(self) -> None:
        self.revision = 0
        self._by_sat: dict[int, list[Ephemeris]] = {}
        self._chosen_at: GpsTime | None = None
        self._constellation = _Constellation([])

    def __len__(self) -> int:
        return sum(map(len, self._by_sat.values()))

    def add(self, ephemeris: Ephemeris) -> bool:
        """Adds an ephemeris. True if it is new."""
        known = self._by_sat.setdefault(ephemeris.sat, [])
        if ephemeris in self.around(ephemeris.sat, ephemeris.toe, 0):
            return False
        insort(known, ephemeris, key=_toe_ns)
        del known[:-_MOST_PER_SATELLITE]
        self._chosen_at, self.revision = None, self.revision + 1
        return True

    def remove(self, ephemeris: Ephemeris) -> None:
        if ephemeris in self.around(ephemeris.sat, ephemeris.toe, 0):
            known = self._by_sat[ephemeris.sat]
            del known[known.index(ephemeris, bisect_left(known, ephemeris.toe.ns, key=_toe_ns))]
            self._chosen_at, self.revision = None, self.revision + 1

    def forget_before(self, time: GpsTime) -> None:
        for known in self._by_sat.values():
            del known[: bisect_left(known, (time - LONGEST_S).ns, key=_toe_ns)]

    def around(self, sat: int, time: GpsTime, span_s: float) -> list[Ephemeris]:
        """A satellite's ephemerides whose reference time is at most `span_s` away, in its order."""
        known = self._by_sat.get(sat, [])
        first = bisect_left(known, (time - span_s).ns, key=_toe_ns)
        return known[first : bisect_left(known, (time + span_s).ns + 1, first, key=_toe_ns)]

    def all_around(self, time: GpsTime, span_s: float) -> list[Ephemeris]:
        return [ephemeris for sat in self._by_sat for ephemeris in self.around(sat, time, span_s)]

    def best(self, sat: int, time: GpsTime) -> Ephemeris | None:
        """The one that a receiver would use, healthy or not. None once the last has run out."""
        known = self._by_sat.get(sat)
        if not known:
            return None
        rule = _RULES[sat_system(sat)]
        place = bisect_left(known, time.ns, key=_toe_ns)
        best, least_s = None, math.inf
        for ephemeris in known[max(place - 4, 0) : place + 4]:
            age_s = (time.ns - ephemeris.toe.ns) * 1e-9
            if -rule.before_s <= age_s <= rule.after_s:
                cost_s = abs(age_s) if rule.centred or age_s >= 0 else rule.after_s - age_s
                cost_s += ephemeris.message == "FNAV"  # I/NAV states more group delays
                if cost_s <= least_s:
                    best, least_s = ephemeris, cost_s
        return best

    def named(self, sat: int, key: int, time: GpsTime) -> Ephemeris | None:
        """The one that a correction refers to. Keys come round again, but not within these hours."""
        matches = (e for e in self.around(sat, time, LONGEST_S) if key in ephemeris_keys(e))
        return min(matches, key=lambda ephemeris: abs(ephemeris.toe - time), default=None)

    def valid_at(self, time: GpsTime) -> Iterator[Ephemeris]:
        return filter(None, (self.best(sat, time) for sat in self._by_sat))

    def sky(self, time: GpsTime) -> Sky:
        if (mark := time.floor(_CHOICE_S)) != self._chosen_at:
            self._chosen_at = mark
            chosen = [ephemeris for ephemeris in self.valid_at(mark + _CHOICE_S / 2) if is_healthy(ephemeris)]
            if list(map(id, chosen)) != list(map(id, self._constellation.ephemerides)):
                self._constellation = _Constellation(chosen)
        return self._constellation.sky(time)


def _issue(ephemeris: Ephemeris) -> int:
    """A positive number for an ephemeris. It survives a restart, as the hash of numbers is not salted."""
    if isinstance(ephemeris, GlonassEphemeris):
        return abs(hash((ephemeris.toe.ns, ephemeris.clock_s, ephemeris.position_m)))
    return abs(hash((ephemeris.toe.ns, ephemeris.af0, ephemeris.af1, ephemeris.m0)))


class _Constellation:
    """One ephemeris per satellite, prepared for evaluation."""

    def __init__(self, ephemerides: list[Ephemeris]) -> None:
        self.ephemerides = ephemerides
        kepler = [e for e in ephemerides if isinstance(e, KeplerEphemeris)]
        glonass = [e for e in ephemerides if isinstance(e, GlonassEphemeris)]
        self._orbits: list[tuple[list[int], KeplerOrbits | GlonassOrbits]] = [
            ([e.sat for e in kepler], KeplerOrbits(kepler)),
            ([e.sat for e in glonass], GlonassOrbits(glonass)),
        ]
        self._sat = np.array([e.sat for e in ephemerides], np.int64)
        self._systems = {System(sat_system(e.sat)) for e in ephemerides}
        self._sigma_m = np.array([_RULES[sat_system(e.sat)].sigma_m for e in ephemerides])
        self._issue = np.array([_issue(e) for e in ephemerides], np.int64)
        delays = [group_delays_m(e) for e in ephemerides]
        self._delay_m, self._delay_known = (np.array([d[n] for d in delays]) for n in range(2))

    def sky(self, time: GpsTime) -> Sky:
        sky = Sky(time)
        sky.orbits = dict.fromkeys(self._systems, "broadcast")
        for sats, orbits in self._orbits:
            if sats:
                states = orbits.at(time, STENCIL_S)
                sky.place(np.array(sats), states.position_m, states.clock_s + states.relativity_s)
        if self.ephemerides:
            sky.sigma_m[self._sat], sky.issue[self._sat] = self._sigma_m, self._issue
            sky.group_delay_m[self._sat], sky.group_delay_known[self._sat] = self._delay_m, self._delay_known
        return sky


def _toe_ns(ephemeris: Ephemeris) -> int:
    return ephemeris.toe.ns
