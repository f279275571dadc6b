"""Interpolates precise orbits and clocks from any number of SP3 and clock files, to give a sky."""

from __future__ import annotations

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, Rows
from gnssd.core.constants import EARTH_ROTATION_RAD_S, LIGHT_M_S
from gnssd.core.products import PreciseClocks, PreciseOrbits
from gnssd.core.signals import SAT_LIMIT, System, sat_system
from gnssd.core.time import HOUR_S, GpsTime, to_ns
from gnssd.models.precise_clocks import ClockStore, are_one_centre, clock_walk_m2_per_s, interpolate
from gnssd.models.sky import STENCIL_S, Sky

_NODES = 10
_POWERS = np.arange(_NODES)
_MIDDLE = (_NODES - 1) / 2
# From values at the nodes to the coefficients of Lagrange's polynomial, over -1 to 1.
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_POWERS / _MIDDLE - 1, increasing=True))
_NOW = _NODES  # the row of a window's latest epoch that is not after the time in hand
_ROWS = 2 * _NODES + 1
_SIGMA_M = 1.0  # mostly the antenna's offset from the centre of mass; this and the next two are tuned
_EXTRAPOLATED_SIGMA_M = 1.5
_EXTRAPOLATED_DRIFT_M2_PER_S = 1e-5  # a decimetre in a quarter of an hour
_KEPT_S = 6 * HOUR_S  # more than a window reaches back


class PreciseStore:
    def __init__(self) -> None:
        self._series: dict[tuple[str, float, int], list[PreciseOrbits]] = {}
        self._pieces: dict[tuple[object, ...], list[_Piece]] = {}
        self.clocks = ClockStore()

    def __len__(self) -> int:
        return sum(map(len, self._series.values()))

    def add(self, orbits: PreciseOrbits) -> None:
        """Adds or replaces a table. Those of one producer on one grid of epochs form a series."""
        key = orbits.producer, orbits.interval_s, orbits.start.ns % to_ns(orbits.interval_s)
        others = [table for table in self._series.get(key, []) if _identity(table) != _identity(orbits)]
        self._series[key] = sorted([*others, orbits], key=_identity)
        self._pieces.clear()

    def forget_before(self, time: GpsTime) -> None:
        self.clocks.forget_before(time)
        kept = {key: [t for t in tables if time - t.end < _KEPT_S] for key, tables in self._series.items()}
        self._series = {key: tables for key, tables in kept.items() if tables}

    def sky(self, time: GpsTime) -> Sky:
        """The sky at this time, each system from one producer. A satellite may have an orbit but no clock."""
        series = [tables for _, tables in sorted(self._series.items())]
        epochs = tuple(GpsTime(time.ns - (time.ns - s[0].start.ns) % to_ns(s[0].interval_s)) for s in series)
        clocks = self.clocks.at(time)
        if (key := (*epochs, *clocks)) not in self._pieces:
            windows = (_Window(tables, epoch) for tables, epoch in zip(series, epochs, strict=True))
            pieces = _best_by_system([window.piece() for window in windows if len(window.sat)], clocks)
            self._pieces = dict([*self._pieces.items()][-1:]) | {key: pieces}
        sky = Sky(time)
        for piece in self._pieces[key]:
            piece.place_in(sky, clocks)
        sky.predicted = all(piece.predicted.mean() > 0.5 for piece in self._pieces[key])
        return sky


@dataclass(frozen=True, slots=True, eq=False)
class _Piece(Rows):
    """The satellites of one series from one of its epochs to the next."""

    producer: str
    epoch: GpsTime
    interval_s: float
    sat: Ints
    middle: Floats  # of each satellite's nodes, in intervals from the epoch
    coefficients_m: Floats  # by satellite, power and axis, in the Earth's frame frozen at the epoch
    clock_s: Floats
    clock_rate: Floats
    clock_walk_m2_per_s: Floats
    extrapolated: Bools
    predicted: Bools
    issue: Ints

    def place_in(self, sky: Sky, clock_tables: list[PreciseClocks]) -> None:
        since_s = sky.time - self.epoch + STENCIL_S
        place = (since_s / self.interval_s - self.middle) / _MIDDLE
        powers = np.vander(place.ravel(), _NODES, increasing=True).reshape(*place.shape, _NODES)
        slopes = powers[..., :-1] * _POWERS[1:] / (_MIDDLE * self.interval_s)
        position_m = (powers.swapaxes(0, 1) @ self.coefficients_m).swapaxes(0, 1)
        velocity_m_s = (slopes.swapaxes(0, 1) @ self.coefficients_m[:, 1:]).swapaxes(0, 1)
        relativity_s = -2 * np.einsum("tsa,tsa->ts", position_m, velocity_m_s) / LIGHT_M_S**2
        sky.issue[self.sat] = self.issue
        clock_s, rate = self._clocks(sky, clock_tables)
        sky.place(self.sat, _turned(position_m, -since_s), clock_s + rate * STENCIL_S + relativity_s)
        sky.sigma_m[self.sat] = np.where(self.extrapolated, _EXTRAPOLATED_SIGMA_M, _SIGMA_M)
        sky.drift_m2_per_s[self.sat] = _EXTRAPOLATED_DRIFT_M2_PER_S * (self.extrapolated | self.predicted)
        for system in map(System, set(sat_system(self.sat).tolist())):
            sky.orbits[system], sky.producers[system] = "precise", self.producer

    def _clocks(self, sky: Sky, tables: list[PreciseClocks]) -> tuple[Floats, Floats]:
        """Clocks and rates: each system's from its producer's finest clock file, else from the orbit file."""
        since_s = sky.time - self.epoch
        clock_s, rate = self.clock_s + self.clock_rate * since_s, self.clock_rate.copy()
        sky.clock_walk_m2_per_s[self.sat], sky.clock_since_s[self.sat] = self.clock_walk_m2_per_s, since_s
        sky.clock_until_s[self.sat] = np.where(self.extrapolated, np.inf, self.interval_s - since_s)
        for table in reversed(tables):
            if are_one_centre(table.producer, self.producer) and table.interval_s <= self.interval_s:
                replaced = np.bincount(sat_system(table.sat), minlength=len(System))[sat_system(self.sat)] > 0
                values = interpolate(table, sky)[:, self.sat[replaced]]
                clock_s[replaced], rate[replaced] = values
        return clock_s, rate


class _Window:
    """A series about one epoch. Of overlapping tables the later wins, unless it only predicts."""

    def __init__(self, tables: list[PreciseOrbits], epoch: GpsTime) -> None:
        self.epoch, self.interval_s, producer = epoch, tables[0].interval_s, tables[0].producer
        reach_s = _NODES * self.interval_s
        tables = [table for table in tables if table.start - reach_s <= epoch <= table.end + reach_s]
        self.sat = np.flatnonzero(np.isin(np.arange(SAT_LIMIT), [s for table in tables for s in table.sat]))
        shape = _ROWS, len(self.sat)
        self.position_m, self.clock_s = np.full((*shape, 3), np.nan), np.full(shape, np.nan)
        self.manoeuvre, self.clock_jump = np.zeros(shape, bool), np.zeros(shape, bool)
        self.predicted, self.issue = np.ones(shape, bool), np.zeros(shape, np.int64)
        self.producer, self.walk_m2_per_s = producer, np.zeros(len(self.sat))
        for table in tables:
            self._enter(table)

    def _enter(self, table: PreciseOrbits) -> None:
        source = round((self.epoch - table.start) / self.interval_s) - _NOW + np.arange(_ROWS)
        rows = np.flatnonzero((source >= 0) & (source < len(table.clock_s)))
        source, columns = source[rows], np.searchsorted(self.sat, table.sat)
        better = self.predicted[np.ix_(rows, columns)] | ~table.predicted[source]
        row, column = np.nonzero(np.isfinite(table.position_m[source, :, 0]) & better)
        here, there = (rows[row], columns[column]), (source[row], column)
        self.position_m[here], self.clock_s[here] = table.position_m[there], table.clock_s[there]
        self.predicted[here] = table.predicted[there]
        self.walk_m2_per_s[columns] = clock_walk_m2_per_s(table)
        self.manoeuvre[np.ix_(rows, columns)] |= table.manoeuvre[source]
        self.clock_jump[np.ix_(rows, columns)] |= table.clock_jump[source]
        # Each table has a clock datum of its own. Negative numbers keep clear of broadcast issues.
        name = zlib.crc32(repr((table.producer, _identity(table))).encode())
        self.issue[here] = -(name << 24) - 2 * np.cumsum(table.manoeuvre | table.clock_jump, axis=0)[there]

    def piece(self) -> _Piece:
        known = np.isfinite(self.position_m[..., 0])
        joined = known[:-1] & known[1:] & ~self.manoeuvre[1:]
        before = np.cumprod(joined[:_NOW][::-1], axis=0).sum(axis=0)
        after = np.cumprod(joined[_NOW:], axis=0).sum(axis=0)
        usable = np.flatnonzero((before + after + 1 >= _NODES) & ~self.manoeuvre[_NOW + 1])
        before, after = before[usable], after[usable]

        # As nearly centred as the satellite's unbroken run of epochs allows.
        first = np.clip(1 - _NODES // 2, -before, after + 1 - _NODES)
        # Without the Earth's turn an orbit is smoother, and the polynomial fits it better.
        frozen_m = _turned(
            self.position_m, (np.arange(_ROWS, dtype=np.float64)[:, None] - _NOW) * self.interval_s
        )
        nodes_m = frozen_m[_NOW + first[:, None] + _POWERS, usable[:, None]]

        rates = np.where(self.clock_jump[1:], np.nan, np.diff(self.clock_s, axis=0) / self.interval_s)
        ends = np.isnan(self.clock_s[_NOW + 1]) & ~self.clock_jump[_NOW + 1]
        extrapolated = ends[usable] | (after == 0)
        return _Piece(
            producer=self.producer,
            epoch=self.epoch,
            interval_s=self.interval_s,
            sat=self.sat[usable],
            middle=first + _MIDDLE,
            coefficients_m=_TO_COEFFICIENTS @ nodes_m,
            clock_s=self.clock_s[_NOW, usable],
            clock_rate=np.where(ends, rates[_NOW - 1], rates[_NOW])[usable],
            clock_walk_m2_per_s=self.walk_m2_per_s[usable],
            extrapolated=extrapolated,
            predicted=self.predicted[_NOW, usable],
            issue=self.issue[_NOW, usable] - extrapolated,
        )


def _best_by_system(pieces: Iterable[_Piece], clocks: list[PreciseClocks]) -> list[_Piece]:
    """Chooses one producer for each whole system, since producers' clocks have different datums."""
    offers = defaultdict(list)
    for piece in pieces:
        for system in set(sat_system(piece.sat).tolist()):
            offers[system].append((piece, piece.take(sat_system(piece.sat) == system)))
    chosen = defaultdict(list)
    for parts in offers.values():
        most = max(len(part.sat) for _, part in parts)
        piece, part = max(parts, key=lambda offer: _merit(offer[1], most, clocks))
        chosen[piece].append(part)
    return [_Piece.join(parts) for parts in chosen.values()]


def _merit(piece: _Piece, most: int, tables: list[PreciseClocks]) -> tuple[float, ...]:
    """Ranks an offer coarsely, so that a single satellite does not change the producer."""
    clocks, clock_interval_s = np.isfinite(piece.clock_s + piece.clock_rate), piece.interval_s
    for table in tables:
        if are_one_centre(table.producer, piece.producer) and (listed := np.isin(piece.sat, table.sat)).any():
            clocks, clock_interval_s = clocks | listed, min(clock_interval_s, table.interval_s)
    virtues = (clocks, np.ones_like(clocks), ~piece.extrapolated, ~piece.predicted)
    enough = (virtue.sum() >= math.ceil(most / 2) for virtue in virtues)
    return *enough, -clock_interval_s, -piece.interval_s, piece.producer == "IGS"


def _identity(table: PreciseOrbits) -> tuple[int, int, tuple[int, ...]]:
    return table.start.ns, table.end.ns, tuple(sorted(set(sat_system(table.sat).tolist())))


def _turned(position_m: Floats, since_s: Floats) -> Floats:
    """Positions carried eastward by the Earth's rotation in this time."""
    cos, sin = np.cos(EARTH_ROTATION_RAD_S * since_s), np.sin(EARTH_ROTATION_RAD_S * since_s)
    x, y, turned_m = position_m[..., 0], position_m[..., 1], position_m.copy()
    turned_m[..., 0], turned_m[..., 1] = cos * x - sin * y, sin * x + cos * y
    return turned_m
