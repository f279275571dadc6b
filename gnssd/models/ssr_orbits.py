"""Keeps recent SSR corrections, and applies them to broadcast orbits and clocks (IGS SSR 1.00)."""

from __future__ import annotations

from bisect import bisect_right
from typing import Any

import numpy as np

from gnssd.core.arrays import Bools, Floats, Ints, median
from gnssd.core.constants import LIGHT_M_S
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssd.core.signals import System, sat_id, sat_number, sat_system
from gnssd.core.ssr import SsrCorrections
from gnssd.core.time import GpsTime
from gnssd.models.broadcast import EphemerisStore, is_healthy
from gnssd.models.orbits import GlonassOrbits, KeplerOrbits
from gnssd.models.sky import STENCIL_S, Sky

Table = np.typing.NDArray[Any]  # of ROW
ROW = np.dtype(
    [
        ("sat", np.int16),
        ("key", np.int16),  # names the ephemeris,
        ("key_s", float),  # since this epoch
        *((f"{part}_s", float) for part in ("orbit", "clock", "fast")),  # their epochs; 0 before the first
        *((f"{part}_interval_s", np.int16) for part in ("orbit", "clock", "fast")),
        *((f"{part}_issue", np.int8) for part in ("orbit", "clock", "fast")),
        ("orbit_m", np.float32, 6),
        ("clock_m", np.float32, 3),
        ("fast_m", np.float32),
        ("sigma_m", np.float32),
        ("walk_m2_per_s", np.float32),
    ]
)

_EPOCHS = 360  # for stations that lag behind the corrections
_TURNED_BACK_S = 300
_FIRST_WALK_M2_PER_S = 1e-5  # this, the gain and the sigma below are tuned
_WALK_GAIN = 0.05
# Why a satellite is not corrected. The first that applies counts.
STATES = ("corrected", "stale", "withdrawn", "mismatch", "no_ephemeris", "unhealthy")

_SIGMA_M = 0.15
_CHOICE_S = 600


class History:
    def __init__(self, system: System) -> None:
        self._times: list[GpsTime] = []
        self._tables: list[Table] = []
        self._blank = np.zeros(65, ROW)
        self._blank["sat"] = sat_id(system, np.arange(len(self._blank)))
        self._blank["sigma_m"], self._blank["walk_m2_per_s"] = np.nan, _FIRST_WALK_M2_PER_S

    def at(self, time: GpsTime) -> Table:
        """The satellites that have had any correction, without those of later epochs."""
        place = bisect_right(self._times, time)
        table = self._tables[place - 1] if place else self._blank
        return table[(table["orbit_s"] > 0) | (table["clock_s"] > 0)]

    def add(self, message: SsrCorrections) -> None:
        times, tables = self._times, self._tables
        # Either this epoch is wild, or those before it were. What follows must not wait for them.
        if times and times[-1] - message.time > max(_TURNED_BACK_S, 2 * message.interval_s):
            place = bisect_right(times, message.time)
            del times[place:], tables[place:]
        if not times or message.time > times[-1]:
            times.append(message.time)
            tables.append((tables[-1] if tables else self._blank).copy())
            del times[:-_EPOCHS], tables[:-_EPOCHS]
        rows = sat_number(message.sat)
        tables[-1][rows] = _updated(tables[-1][rows], message)


def _updated(rows: Table, message: SsrCorrections) -> Table:
    now_s = message.time.seconds
    if message.ephemeris_key is not None:
        rows["key_s"][rows["key"] != message.ephemeris_key] = now_s
        rows["key"] = message.ephemeris_key
    if message.clock_m is not None:
        _learn_walk(rows, message.clock_m[:, 0], now_s)
    if message.sigma_m is not None:
        rows["sigma_m"] = message.sigma_m
    for part, values in (
        ("orbit", message.orbit_m),
        ("clock", message.clock_m),
        ("fast", message.fast_clock_m),
    ):
        if values is not None:
            rows[f"{part}_m"], rows[f"{part}_s"] = values, now_s
            rows[f"{part}_interval_s"], rows[f"{part}_issue"] = message.interval_s, message.issue
    return rows


def _learn_walk(rows: Table, clock_m: np.typing.NDArray[np.float64], now_s: float) -> None:
    """How fast each clock strays from its last correction. What all share goes into a receiver's clock."""
    span_s, walk = now_s - rows["clock_s"], rows["walk_m2_per_s"]
    step_m = clock_m - rows["clock_m"][:, 0] - rows["clock_m"][:, 1] * span_s
    usable = (
        (span_s > 0) & (span_s < _TURNED_BACK_S) & (rows["key_s"] <= rows["clock_s"]) & np.isfinite(step_m)
    )
    if usable.sum() >= 4:
        seen = (step_m[usable] - median(step_m[usable])) ** 2 / span_s[usable]
        walk[usable] += _WALK_GAIN * (
            np.minimum(seen, 10 * walk[usable] + _FIRST_WALK_M2_PER_S) - walk[usable]
        )


class SsrOrbits:
    def __init__(self, ephemerides: EphemerisStore, max_age_s: float) -> None:
        self._store, self._max_age_s = ephemerides, max_age_s
        self._chosen_for: tuple[object, ...] = ()
        self._chosen: list[Ephemeris | None] = []
        self._missing = self._unhealthy = np.zeros(0, bool)
        self._prepared: list[tuple[list[int], KeplerOrbits | GlonassOrbits]] = []

    def states(self, rows: Table, time: GpsTime) -> Ints:
        """Whether each satellite can be corrected, as indexes into STATES."""
        self._choose(rows, time)
        faults = (
            ~(self._is_fresh(rows, "orbit", time) & self._is_fresh(rows, "clock", time)),
            np.isnan(rows["orbit_m"].sum(axis=1) + rows["clock_m"].sum(axis=1)) | np.isinf(rows["sigma_m"]),
            # A clock from before the orbit changed its ephemeris corrects the old one.
            (rows["orbit_issue"] != rows["clock_issue"]) | (rows["clock_s"] < rows["key_s"]),
            self._missing,
            self._unhealthy,
        )
        return np.select(faults, range(1, len(STATES)))

    def place_in(self, sky: Sky, rows: Table, usable: Bools) -> None:
        """Puts the corrected satellites into the sky. Call `states` first, for the same rows and time."""
        position_m, clock_s = np.zeros((3, len(rows), 3)), np.zeros((3, len(rows)))
        for places, orbits in self._prepared:
            position_m[:, places], clock_s[:, places], _ = orbits.at(sky.time, STENCIL_S)
        rows, position_m, clock_s = rows[usable], position_m[:, usable], clock_s[:, usable]
        sat = rows["sat"].astype(np.int64)
        before, now, after = position_m
        velocity_m_s = (after - before) / 2 + (after + before - 2 * now) * STENCIL_S[..., None]
        # GLONASS broadcasts its clock with the relativistic term in it.
        relativity_m = -2 * np.einsum("tsa,tsa->ts", position_m, velocity_m_s) / LIGHT_M_S
        clock_m = relativity_m * (sat_system(sat) != System.GLONASS) + self._clock_m(rows, sky.time)
        sky.place(
            sat, position_m - _shift_m(rows, sky.time, now, velocity_m_s[1]), clock_s + clock_m / LIGHT_M_S
        )
        sky.sigma_m[sat] = np.fmax(rows["sigma_m"], _SIGMA_M)
        sky.clock_walk_m2_per_s[sat] = rows["walk_m2_per_s"]
        sky.clock_since_s[sat] = sky.time.seconds - np.maximum(rows["clock_s"], rows["fast_s"])

    def _is_fresh(self, rows: Table, part: str, time: GpsTime) -> Bools:
        return np.asarray(time.seconds - rows[f"{part}_s"] <= rows[f"{part}_interval_s"] + self._max_age_s)

    def _clock_m(self, rows: Table, time: GpsTime) -> Floats:
        since_s, (value, rate, curve) = _since_s(rows, "clock", time), rows["clock_m"].T
        fast = (rows["fast_s"] >= rows["clock_s"]) & (rows["fast_issue"] == rows["clock_issue"])
        return np.asarray(value + (rate + curve * since_s) * since_s + np.nan_to_num(rows["fast_m"]) * fast)

    def _choose(self, rows: Table, time: GpsTime) -> None:
        wanted = rows["sat"].tobytes(), rows["key"].tobytes(), self._store.revision, time.floor(_CHOICE_S)
        if wanted == self._chosen_for:
            return
        self._chosen_for = wanted
        names = zip(rows["sat"].tolist(), rows["key"].tolist(), strict=True)
        chosen = [self._store.named(sat, key, time) for sat, key in names]
        if list(map(id, chosen)) == list(map(id, self._chosen)):
            return
        self._chosen = chosen
        self._missing = np.array([ephemeris is None for ephemeris in chosen], bool)
        self._unhealthy = np.array(
            [bool(ephemeris and not is_healthy(ephemeris)) for ephemeris in chosen], bool
        )
        kepler = {n: e for n, e in enumerate(chosen) if isinstance(e, KeplerEphemeris)}
        glonass = {n: e for n, e in enumerate(chosen) if isinstance(e, GlonassEphemeris)}
        self._prepared = [(list(kepler), KeplerOrbits(list(kepler.values())))] if kepler else []
        if glonass:
            self._prepared.append((list(glonass), GlonassOrbits(list(glonass.values()))))


def _since_s(rows: Table, part: str, time: GpsTime) -> Floats:
    """The time since a correction's reference: the middle of its update interval, unless that is 1 s."""
    interval_s = rows[f"{part}_interval_s"]
    return np.asarray(time.seconds - rows[f"{part}_s"] - (interval_s > 1) * interval_s / 2 + STENCIL_S)


def _shift_m(rows: Table, time: GpsTime, position_m: Floats, velocity_m_s: Floats) -> Floats:
    along, across = velocity_m_s, np.cross(position_m, velocity_m_s)
    along, across = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (along, across))
    local_m = rows["orbit_m"][:, :3] + rows["orbit_m"][:, 3:] * _since_s(rows, "orbit", time)[..., None]
    return np.asarray(np.einsum("tsk,ksa->tsa", local_m, np.array([np.cross(along, across), along, across])))
