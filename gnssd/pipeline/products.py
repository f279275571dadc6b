"""The products that all stations share: orbits, clocks, biases and ionosphere models, from any source."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from gnssd.core.arrays import Floats
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.poll import UNNAMED
from gnssd.core.products import (
    Antenna,
    BiasProduct,
    Coordinates,
    OceanLoading,
    Pole,
    PreciseClocks,
    PreciseOrbits,
)
from gnssd.core.records import Notice, Published, Record
from gnssd.core.shared_tables import SharedChannels, SharedLeaps
from gnssd.core.signals import BAND_LIMIT, SAT_LIMIT, GlonassChannels, System, sat_name, sat_system
from gnssd.core.ssr import Ssr
from gnssd.core.station import StationInfo
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.estimate.klobuchar.refit import IssuedSet
from gnssd.estimate.tec import Calibration
from gnssd.models.antennas import AntennaDepths, AntennaStore
from gnssd.models.biases import BiasStore
from gnssd.models.broadcast import EphemerisStore, is_plausible
from gnssd.models.coordinates import CoordinateStore
from gnssd.models.group_delay import PRECISE_BANDS, against_precise_clock
from gnssd.models.klobuchar import NIGHT_ONLY, klobuchar_delay_m
from gnssd.models.precise import PreciseStore
from gnssd.models.sky import EVERY_SAT, Sky, View
from gnssd.models.ssr import SsrStore
from gnssd.pipeline.navigation.consensus import EphemerisConsensus
from gnssd.pipeline.navigation.copies import Copy, Verdict
from gnssd.pipeline.navigation.klobuchar_sets import LIFE_S, KlobucharSets

if TYPE_CHECKING:
    from gnssd.estimate.ionosphere.field import Field

_SKIES = 8  # stations arrive some seconds apart
_REFIT_S = HOUR_S
_POLE_DAYS = 7
_BROADCAST_SHARE = 0.75  # tuned: of the satellites with precise clocks, for a system to stay on broadcast
_KEPT_S = 10 * DAY_S


class Products:
    def __init__(self, leaps: LeapSeconds | None = None) -> None:
        self.leaps = leaps or LeapSeconds()
        self.announced_leaps = SharedLeaps(self.leaps)
        self.channels = SharedChannels()
        self.ephemerides = EphemerisStore()
        self.navigation = EphemerisConsensus(self.ephemerides)
        self.navigation.listeners.append(self._follow)
        self._sky_revision = 0
        self.precise = PreciseStore()
        self.biases = BiasStore()
        self.ssr = SsrStore(self.ephemerides, self.biases)
        self.antennas = AntennaStore()
        self._depths = AntennaDepths(self.antennas)
        self.coordinates = CoordinateStore()
        self._loading: dict[str, OceanLoading] = {}
        self._poles: dict[int, Pole] = {}  # by day
        self._precise_skies: dict[GpsTime, Sky] = {}
        self.refit: IssuedSet | None = None
        self.field: Field | None = None
        self.calibrations: dict[str, Calibration] = {}
        self.klobuchar_sets = KlobucharSets()
        self.broadcast_sets: list[KlobucharSet] = []  # those of GPS that are believed
        self._skies: dict[GpsTime, Sky] = {}
        self._group_delay_m = np.zeros((SAT_LIMIT, BAND_LIMIT))
        self._group_delay_known = np.zeros((SAT_LIMIT, BAND_LIMIT), bool)

    def tables(self, sender: str) -> tuple[LeapSeconds, GlonassChannels]:
        """The leap seconds and GLONASS channels with which to decode and archive this sender's data."""
        return self.announced_leaps.of(sender), self.channels.of(sender)

    def add(
        self, record: Ephemeris | KlobucharSet | Published, sender: str = UNNAMED, *, live: bool = False
    ) -> list[Notice]:
        """Adds a record. `live` is for a broadcast one that comes at its time, rather than beforehand."""
        if isinstance(record, Published):
            self._add_published(record)
        elif isinstance(record, KlobucharSet):
            if self.klobuchar_sets.add(record, sender):
                self.broadcast_sets = self.klobuchar_sets.believed(System.GPS)
        elif is_plausible(record):
            self.navigation.add(record, sender, live=live)
        else:
            text = f"an ephemeris of {sat_name(record.sat)} is no orbit, and is not used"
            return [Notice("bad_ephemeris", text)]
        return []

    def _follow(self, copy: Copy) -> None:
        if self._sky_revision != self.ephemerides.revision:
            self._sky_revision = self.ephemerides.revision
            self._drop_skies()
        if isinstance(record := copy.record, GlonassEphemeris) and copy.verdict is Verdict.USED:
            for sender in copy.senders:
                self.channels.relay(sender, record.sat, record.channel)

    @contextmanager
    def preferring(self, ties: list[tuple[Ephemeris, Ephemeris]]) -> Iterator[None]:
        """Uses the first ephemeris of each pair in place of the second, while the context lasts."""
        self._swap(ties)
        try:
            yield
        finally:
            self._swap([(second, first) for first, second in ties])

    def _swap(self, pairs: list[tuple[Ephemeris, Ephemeris]]) -> None:
        for coming, going in pairs:
            self.ephemerides.remove(going)
            self.ephemerides.add(coming)
        self._drop_skies()

    def add_ssr(self, stream: str, record: Ssr) -> None:
        self.ssr.add(stream, record)
        self._precise_skies.clear()

    def _add_published(self, record: Published) -> None:
        if isinstance(record, BiasProduct):
            self.biases.add(record)
        elif isinstance(record, Antenna):
            self.antennas.add(record)
            self._drop_skies()
        elif isinstance(record, Coordinates):
            self.coordinates.add(record)
        elif isinstance(record, OceanLoading):
            self._loading[record.station] = record
        elif isinstance(record, Pole):
            self._poles[record.time.mjd] = record
        else:
            if isinstance(record, PreciseOrbits):
                self.precise.add(record)
            else:
                self.precise.clocks.add(record)
            self._drop_skies()

    def _drop_skies(self) -> None:
        self._skies.clear()
        self._precise_skies.clear()

    def pole(self, time: GpsTime) -> Pole | None:
        """The nearest pole within a week, in which the pole tide changes by less than a millimetre."""
        days = sorted(
            range(time.mjd - _POLE_DAYS, time.mjd + _POLE_DAYS + 1), key=lambda day: abs(day - time.mjd)
        )
        return next((self._poles[day] for day in days if day in self._poles), None)

    def ocean_loading(self, station: str, info: StationInfo) -> OceanLoading | None:
        names = [name.upper()[:length] for name in (station, info.marker_name or "") for length in (None, 4)]
        return next((self._loading[name] for name in names if name in self._loading), None)

    def forget_before(self, time: GpsTime) -> None:
        self.navigation.forget_before(time)
        self.precise.forget_before(time)
        self.biases.forget_before(time)
        self.coordinates.forget_before(time)
        self._poles = {day: pole for day, pole in self._poles.items() if day >= time.mjd - _POLE_DAYS}
        self.klobuchar_sets.forget_before(time)
        self.broadcast_sets = self.klobuchar_sets.believed(System.GPS)

    def sky(self, time: GpsTime) -> Sky:
        return _cached(self._skies, time, self._new_sky)

    def precise_sky(self, time: GpsTime) -> Sky:
        """The sky for PPP. It has no system for which there are only broadcast ephemerides."""
        return _cached(self._precise_skies, time, self._new_precise_sky)

    def _new_precise_sky(self, time: GpsTime) -> Sky:
        """Makes it all from files or all from an SSR stream: from files, unless they only predict."""
        sky = self.precise.sky(time)
        if self.ssr and (sky.predicted or not sky.knows(EVERY_SAT).any()):
            sky = self.ssr.sky(time) or sky
        sky.mark_beidou_2(self._group_delay_known)
        return sky

    def _new_sky(self, time: GpsTime) -> Sky:
        """Makes each system all broadcast or all precise, since the two have different time scales."""
        sky = self.ephemerides.sky(time)
        broadcast = sky.knows(EVERY_SAT)
        # Group delays change over months, so they outlast their ephemerides.
        np.copyto(self._group_delay_m, sky.group_delay_m, where=broadcast[:, None])
        np.copyto(self._group_delay_known, sky.group_delay_known, where=broadcast[:, None])
        sky.group_delay_m[:], sky.group_delay_known[:] = self._group_delay_m, self._group_delay_known
        sky.mark_beidou_2(self._group_delay_known)
        if self.precise:
            precise = self.precise.sky(time) if self.ssr else self.precise_sky(time)
            clocked = precise.knows(EVERY_SAT)
            for system in precise.orbits:
                rows = sat_system(EVERY_SAT) == system
                if broadcast[rows].sum() < max(_BROADCAST_SHARE * clocked[rows].sum(), 1):
                    sky.adopt(precise, system)
                    sky.clock_bands[rows] = PRECISE_BANDS.get(system, 0)
                    self._depths.lower(sky, np.flatnonzero(rows & clocked))
                    sky.group_delay_m[rows] = against_precise_clock(sky.group_delay_m[rows], system)
        return sky

    def broadcast_klobuchar(self, time: GpsTime) -> tuple[float, ...] | None:
        sets = self.broadcast_sets
        if not sets:
            return None
        chosen = sets[max(bisect_right(sets, time.ns, key=_begin_ns) - 1, 0)]
        return chosen.coefficients if abs(time - (chosen.time or time)) < LIFE_S else None

    def klobuchar(self, time: GpsTime) -> tuple[float, ...]:
        """The broadcast set, else our refit, else the model's night level alone."""
        refit = self.refit
        fallback = refit.coefficients if refit and abs(time - refit.time) < _REFIT_S else NIGHT_ONLY
        return self.broadcast_klobuchar(time) or fallback

    def ionosphere(self, view: View) -> tuple[Floats, Floats]:
        """The Klobuchar delay on L1 and its sigma, for stations with one frequency."""
        delay_m, sigma_m = klobuchar_delay_m(coefficients := self.klobuchar(view.time), view)
        return delay_m, sigma_m * (4 if coefficients is NIGHT_ONLY else 1)


def _cached(skies: dict[GpsTime, Sky], time: GpsTime, make: Callable[[GpsTime], Sky]) -> Sky:
    second = time.round(1)
    if second not in skies:
        if len(skies) >= _SKIES:
            del skies[next(iter(skies))]
        skies[second] = make(second)
    return skies[second]


def _begin_ns(klobuchar: KlobucharSet) -> int:
    return klobuchar.time.ns if klobuchar.time else 0


class Backlog:
    """Drops old products while the data's time is unknown: each kind by its own newest, as delays differ."""

    def __init__(self, products: Products) -> None:
        self._products = products
        self._newest: dict[Callable[[GpsTime], None], GpsTime] = {}

    def trim(self, records: Iterable[Record], today: GpsTime) -> None:
        """Drops what is old, after each file. A date in the future does not count, since it may be wrong."""
        for forget_before, time in filter(None, map(self._dated, records)):
            if time <= today:
                self._newest[forget_before] = max(self._newest.get(forget_before, time), time)
        for forget_before, time in self._newest.items():
            forget_before(time - _KEPT_S)

    def _dated(self, record: Record) -> tuple[Callable[[GpsTime], None], GpsTime] | None:
        products = self._products
        if isinstance(record, Ephemeris):
            return products.navigation.forget_before, record.toe
        if isinstance(record, PreciseOrbits | PreciseClocks):
            return products.precise.forget_before, record.start
        if isinstance(record, BiasProduct):
            return products.biases.forget_before, record.start
        return (products.coordinates.forget_before, record.start) if isinstance(record, Coordinates) else None
