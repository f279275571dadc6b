"""Selects the stations for the ionosphere map: well spread, and none that contradicts its neighbours."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, median
from gnssd.core.saved import Saved
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.estimate.disturbance import THRESHOLD_TECU_PER_MIN
from gnssd.estimate.tec import TecSample
from gnssd.models.shell import EARTH_RADIUS_M

# Tuned. The cumulative-sum test is that of Page (1954).
_MOST_RAYS = 900  # the filter's cost grows with their cube
_NEIGHBOURS = 3
_LEAST_FAULT_TECU = 0.5
_FAULT_RATIO = 6.0
_SAME_SKY_M = 500e3  # a neighbour further off may be under another ionosphere
_ROTI_MIN = 2.0
_STRIKES = 3
_USUAL_SHIFT, _LARGEST_SHIFT, _FAULT_SHIFT = 1.25, 4.0, 10.0  # sigmas: of a cumulative-sum test
_FIRST_TERM_S, _LONGEST_TERM_S, _TRIAL_S = HOUR_S, 8 * HOUR_S, 3 * HOUR_S
_CAUSES = (
    *["its phases drift together, as no ionosphere would make them"] * 2,
    *["its code bias has changed"] * 2,
    "its TEC contradicts its neighbours'",
)
_INCUMBENCY = 2.0  # a station that is in counts as this much further from the others


class Fit(NamedTuple):
    """How one station's rays met the filter's expectation at one step."""

    misfit_tecu: float  # of its usual ray, as if vertical
    phase_shift: float  # of all its rays together, in sigmas
    code_shift: float


class Suspension(NamedTuple):
    start: GpsTime
    term_s: float

    def holds(self, time: GpsTime) -> bool:
        return -_TRIAL_S <= time - self.start < self.term_s


class StationSelection:
    def __init__(self) -> None:
        self.faulty: dict[str, Suspension] = {}  # also while on trial
        self._members: set[str] = set()
        self._evidence: dict[str, Floats] = {}  # running sums, by cause; 1 convicts

    def save(self) -> Saved:
        faulty = {name: [each.start.ns, each.term_s] for name, each in self.faulty.items()}
        evidence = {name: sums.tolist() for name, sums in self._evidence.items()}
        return {"faulty": faulty, "members": sorted(self._members), "evidence": evidence}

    def restore(self, saved: Saved) -> None:
        self.faulty = {
            name: Suspension(GpsTime(ns), term_s) for name, (ns, term_s) in saved["faulty"].items()
        }
        self._members = set(saved["members"])
        self._evidence = {name: np.reshape(sums, len(_CAUSES)) for name, sums in saved["evidence"].items()}

    def choose(self, time: GpsTime, samples: Mapping[str, TecSample]) -> dict[str, TecSample]:
        """The samples that the filter takes. A suspended station is tried again when its term is over."""
        names = sorted(n for n in samples if n not in self.faulty or not self.faulty[n].holds(time))
        if sum(len(samples[name]) for name in names) > _MOST_RAYS:
            order = spread({name: samples[name].unit_vector for name in names}, self._members)
            names, rays = [], 0
            while (rays := rays + len(samples[name := next(order)])) <= _MOST_RAYS:
                names.append(name)
        self._members = set(names)
        return {name: samples[name] for name in sorted(names)}

    def judge(
        self, time: GpsTime, samples: Mapping[str, TecSample], fits: Mapping[str, Fit]
    ) -> dict[str, str]:
        """Suspends the station, if any, against which most evidence has built up, and gives the cause."""
        for name, strike in zip(fits, _misfit_strikes(samples, fits), strict=True):
            shifts = np.minimum(np.outer(fits[name][1:], (1, -1)).ravel(), _LARGEST_SHIFT)
            if samples[name].highest_roti() > THRESHOLD_TECU_PER_MIN:
                shifts[:] = 0
            gained = np.append((shifts - _USUAL_SHIFT) / _FAULT_SHIFT, strike / _STRIKES)
            self._evidence[name] = np.maximum(self._evidence.get(name, 0) + gained, 0)
            if name in self.faulty and not self.faulty[name].holds(time - _TRIAL_S):
                del self.faulty[name]
        worst = max(fits, key=lambda name: self._evidence[name].max())
        if self._evidence[worst].max() < 1 or len(fits) < 2:  # a lone station is all that there is
            return {}
        term_s = 2 * self.faulty[worst].term_s if worst in self.faulty else _FIRST_TERM_S
        self.faulty[worst] = Suspension(time, min(term_s, _LONGEST_TERM_S))
        cause = _CAUSES[self._evidence[worst].argmax()]
        # What it did to the map has counted against the others.
        self._evidence.clear()
        return {worst: cause}


def _misfit_strikes(samples: Mapping[str, TecSample], fits: Mapping[str, Fit]) -> list[float]:
    """By station: about 1 if it fits far worse than its neighbours, else -1."""
    if len(fits) < _NEIGHBOURS:
        return [-1] * len(fits)
    points = np.array([samples[name].unit_vector for name in fits])
    misfits_tecu = np.array([fit.misfit_tecu for fit in fits.values()])
    strikes = []
    for n, name in enumerate(fits):
        distance_m = EARTH_RADIUS_M * np.linalg.norm(points - points[n], axis=1)
        distance_m[n] = np.inf
        near = np.argsort(distance_m)[: min(_NEIGHBOURS, len(fits) - 1)]
        allowed_tecu = max(_LEAST_FAULT_TECU, _FAULT_RATIO * median(misfits_tecu[near]))
        if (remoteness := distance_m.min() / _SAME_SKY_M) > 1:
            # It may be the only one under a plasma bubble.
            allowed_tecu = remoteness * allowed_tecu + _ROTI_MIN * np.nan_to_num(samples[name].highest_roti())
        excess = misfits_tecu[n] / allowed_tecu
        strikes.append(min(excess, 1.2) if excess > 1 else -1)
    return strikes


def spread(places: Mapping[str, Floats], incumbents: Container[str]) -> Iterator[str]:
    """Orders stations for even cover: the most central, then always the furthest from those before it."""
    names = sorted(places)
    points = np.array([places[name] for name in names])
    favour = np.array([_INCUMBENCY if name in incumbents else 1 for name in names])
    best = (np.linalg.norm(points - points.mean(axis=0), axis=1) / favour).argmin()
    gap = np.full(len(names), np.inf)
    for _ in names:
        yield names[best]
        gap = np.minimum(gap, np.linalg.norm(points - points[best], axis=1))
        gap[best] = -1
        best = (gap * favour).argmax()
