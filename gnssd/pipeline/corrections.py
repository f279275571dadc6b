"""The ionosphere corrections that a rover has received, by name and time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from functools import partial

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.maps import TecMap
from gnssd.core.signals import System
from gnssd.core.ssr import VtecModel
from gnssd.core.time import DAY_S, MINUTE_S, GpsTime
from gnssd.estimate.ranges import Ionosphere
from gnssd.formats.refit_sets import RefitSet
from gnssd.models.klobuchar import klobuchar_delay_m
from gnssd.models.sky import View
from gnssd.models.tec_maps import TecMaps
from gnssd.models.vtec import vtec_delay_m

IONEX, IONOSPHERE_FREE = "ionex", "iono-free"
NAMES = "none", "broadcast", "qzss", "refit", "extended", IONEX, "vtec", IONOSPHERE_FREE
PREFERENCE = "vtec", IONEX, "extended", "refit", "broadcast", "qzss", "none"

_HOLD_S = 20 * MINUTE_S  # what is issued every 5 minutes may be missed three times
_BROADCAST_S = 10 * DAY_S
_BROADCAST_NAMES = {System.GPS: "broadcast", System.QZSS: "qzss"}
_UNCORRECTED_SIGMA_M = 5.0  # tuned
_TAG_ERROR_S = 0.02  # an epoch of the very second of an issue may use it


def uncorrected(view: View) -> tuple[Floats, Floats]:
    return np.zeros(len(view.sat)), np.full(len(view.sat), _UNCORRECTED_SIGMA_M)


def _unknown(view: View) -> tuple[Floats, Floats]:
    """Gives NaN, so that no code of one frequency can slip into an ionosphere-free solution."""
    return np.full(len(view.sat), np.nan), np.full(len(view.sat), np.nan)


_WITHOUT_MODEL = {"none": uncorrected, IONOSPHERE_FREE: _unknown}


class _Issues:
    """Models of which each holds from its issue until the next, or until it is too old."""

    def __init__(self, *, also_before: bool = False) -> None:
        self._also_before = also_before
        self._times: list[GpsTime] = []
        self._models: list[tuple[Ionosphere, float]] = []

    def __len__(self) -> int:
        return len(self._times)

    def add(self, time: GpsTime, model: Ionosphere, life_s: float) -> None:
        end = bisect_right(self._times, time)
        replaced = slice(end - (self._times[end - 1 : end] == [time]), end)
        self._times[replaced], self._models[replaced] = [time], [(model, life_s)]

    def at(self, time: GpsTime) -> Ionosphere | str:
        place = bisect_right(self._times, time + _TAG_ERROR_S) - 1
        if not self or (place < 0 and not self._also_before):
            return "missing"
        model, life_s = self._models[place := max(place, 0)]
        return model if abs(time - self._times[place]) <= life_s else "stale"

    def forget_before(self, time: GpsTime) -> None:
        old = slice(max(bisect_right(self._times, time) - 1, 0))
        del self._times[old], self._models[old]


class Corrections:
    """Holds the corrections. Each producer's maps have a name of their own, which begins with "ionex"."""

    def __init__(self) -> None:
        self._issues = {name: _Issues() for name in ("refit", "extended", "vtec")}
        # A navigation file has a set from when its receiver heard it, which is after its broadcast began.
        self._issues |= {name: _Issues(also_before=True) for name in _BROADCAST_NAMES.values()}
        self._maps: dict[str, TecMaps] = {}

    def names(self, order: tuple[str, ...] = NAMES) -> list[str]:
        """The corrections that there is any data for."""
        absent = {name for name, issues in self._issues.items() if not issues}
        return [each for name in order for each in (self._maps if name == IONEX else {name} - absent)]

    def add(self, record: KlobucharSet | RefitSet | VtecModel, now: GpsTime) -> None:
        """Adds a Klobuchar set or VTEC model. `now` dates a record as far as it does not do so itself."""
        if isinstance(record, VtecModel):
            life_s = max(_HOLD_S, 2 * record.interval_s)
            self._issues["vtec"].add(now - record.age_s(now), partial(vtec_delay_m, record), life_s)
            return
        time, standard = record.time or now, partial(klobuchar_delay_m, record.coefficients)
        if isinstance(record, RefitSet):
            self._issues["refit"].add(time, standard, _HOLD_S)
            if record.extended:
                extended = partial(klobuchar_delay_m, record.extended, night_s=record.night_s)
                self._issues["extended"].add(time, extended, _HOLD_S)
        elif record.system in _BROADCAST_NAMES:
            self._issues[_BROADCAST_NAMES[record.system]].add(time, standard, _BROADCAST_S)

    def map_adder(self, name: str = IONEX) -> Callable[[TecMap], None]:
        """Gives the function that adds maps under `name`, which from now on is among the corrections."""
        return self._maps.setdefault(name, TecMaps(hold_s=_HOLD_S)).add

    def at(self, name: str, time: GpsTime) -> Ionosphere | str:
        """The correction that holds at this time, or why there is none: "missing" or "stale"."""
        if name in self._issues:
            return self._issues[name].at(time)
        if name in _WITHOUT_MODEL:
            return _WITHOUT_MODEL[name]
        return maps.delay_m if (maps := self._maps.get(name)) else "missing"

    def forget_before(self, time: GpsTime) -> None:
        for issues in self._issues.values():
            issues.forget_before(time)
        for maps in self._maps.values():
            maps.forget_before(time)
