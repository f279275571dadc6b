"""The corrections of one system from one solution, as they stood at each of their recent epochs."""

from __future__ import annotations

from bisect import bisect_right
from typing import Any

import numpy as np

from gnssd.core.arrays import median
from gnssd.core.signals import System, sat_id, sat_number
from gnssd.core.ssr import SsrCorrections
from gnssd.core.time import GpsTime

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
_FIRST_WALK_M2_PER_S = 1e-5
_WALK_GAIN = 0.05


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
