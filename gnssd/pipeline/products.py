"""What all stations share: orbits, clocks, biases and ionosphere models, wherever they came from."""

from __future__ import annotations

from bisect import bisect_right, insort

from gnssd.core.arrays import Floats
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, System, sat_name
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.estimate.refit import IssuedSet
from gnssd.models.broadcast import EphemerisStore, is_plausible
from gnssd.models.klobuchar import NIGHT_ONLY, klobuchar_delay_m
from gnssd.models.sky import Sky, View

_SKIES = 8  # stations arrive some seconds apart
_BROADCAST_SET_S = 10 * DAY_S  # the control segment changes it every few days
_REFIT_S = HOUR_S


class Products:
    def __init__(self, leaps: LeapSeconds | None = None) -> None:
        self.leaps = leaps or LeapSeconds()
        self.channels = GlonassChannels()
        self.ephemerides = EphemerisStore()
        self.refit: IssuedSet | None = None
        self._broadcast_sets: list[KlobucharSet] = []
        self._skies: dict[GpsTime, Sky] = {}

    def add(self, record: Ephemeris | KlobucharSet) -> list[Notice]:
        if isinstance(record, KlobucharSet):
            if record.system == System.GPS and record not in self._broadcast_sets:
                insort(self._broadcast_sets, record, key=_begin_ns)
        elif not is_plausible(record):
            return [
                Notice(
                    "bad_ephemeris", f"an ephemeris of {sat_name(record.sat)} is no orbit, and is not used"
                )
            ]
        elif self.ephemerides.add(record):
            self._skies.clear()
            if isinstance(record, GlonassEphemeris):
                self.channels.set(record.sat, record.channel)
        return []

    def forget_before(self, time: GpsTime) -> None:
        self.ephemerides.forget_before(time)

    def sky(self, time: GpsTime) -> Sky:
        second = time.round(1)
        if second not in self._skies:
            if len(self._skies) >= _SKIES:
                del self._skies[next(iter(self._skies))]
            self._skies[second] = self.ephemerides.sky(second)
        return self._skies[second]

    def broadcast_klobuchar(self, time: GpsTime) -> tuple[float, ...] | None:
        sets = self._broadcast_sets
        if not sets:
            return None
        chosen = sets[max(bisect_right(sets, time.ns, key=_begin_ns) - 1, 0)]
        return chosen.coefficients if abs(time - (chosen.time or time)) < _BROADCAST_SET_S else None

    def klobuchar(self, time: GpsTime) -> tuple[float, ...]:
        """The broadcast set, else our refit, else the model's night level alone."""
        refit = self.refit
        fallback = refit.coefficients if refit and abs(time - refit.time) < _REFIT_S else NIGHT_ONLY
        return self.broadcast_klobuchar(time) or fallback

    def ionosphere(self, view: View) -> tuple[Floats, Floats]:
        """For stations with one frequency."""
        delay_m, sigma_m = klobuchar_delay_m(coefficients := self.klobuchar(view.time), view)
        return delay_m, sigma_m * (4 if coefficients is NIGHT_ONLY else 1)


def _begin_ns(klobuchar: KlobucharSet) -> int:
    return klobuchar.time.ns if klobuchar.time else 0
