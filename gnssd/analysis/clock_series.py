"""A series of a clock's offsets from a time scale, from any kind of file, and its interpolation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.time import DAY_S, GPS_EPOCH_MJD, NS_PER_S, GpsTime

NO_SAT = -1
Source = Literal["CGGTTS", "clock RINEX", "table"]

_OUTLIER_S = 100e-9  # from the median of an epoch's satellites, as in the BIPM's all-in-view
_LOWEST_DEG = 1.0
_START_TO_MIDDLE_S = 390  # half a CGGTTS track
_WIDEST_STEP = 1.5  # intervals: a longer one is a gap, which is not bridged


@dataclass(frozen=True, slots=True)
class Delays:
    """What a CGGTTS header says was taken off the measurements."""

    internal_ns: Mapping[str, float] = field(default_factory=dict)  # by code, such as "GPS P1"; "" for any
    cable_ns: float = 0
    reference_ns: float = 0
    form: str = "INT"  # with SYS `internal_ns` includes the cable, and with TOT the reference too


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class ClockSeries(Rows):
    """One signal of one clock. Rows are in time order: one an epoch, or one a satellite and epoch."""

    name: str
    source: Source
    signal: str = ""  # the system and CGGTTS's FRC, such as "GPS L3P"; empty if the file does not say
    time_scale: str = ""  # a system, such as "GPS", or the producer of precise clocks
    is_ppp: bool = False
    dated: bool = True  # otherwise times count from an unknown start
    delays: tuple[Delays, ...] = (Delays(),)  # in time order

    time_ns: Ints  # GPS time; for a track, the middle of its 13 minutes
    offset_s: Floats  # the clock minus the time scale; for a track REFSYS, with its delays taken off
    sat: Ints
    elevation_deg: Floats
    ephemeris_id: Floats
    ionosphere_s: Floats  # as measured, on the first frequency
    delay_row: Ints  # the place in `delays`
    run: Ints  # the phase is continuous only among rows of one run

    @classmethod
    def of(cls, time_ns: Ints, offset_s: Floats, **given: Any) -> ClockSeries:
        """Makes a series, with empty columns for those that are not given."""
        unknown, zeros = np.full(len(time_ns), np.nan), np.zeros(len(time_ns), np.int64)
        columns: dict[str, Any] = dict.fromkeys(("elevation_deg", "ephemeris_id", "ionosphere_s"), unknown)
        columns |= {"sat": zeros + NO_SAT, "delay_row": zeros, "run": zeros}
        return cls(time_ns=time_ns, offset_s=offset_s, **columns | given)

    def __len__(self) -> int:
        return len(self.time_ns)

    @property
    def has_satellites(self) -> bool:
        return bool((self.sat != NO_SAT).any())

    @property
    def span(self) -> tuple[GpsTime, GpsTime]:
        return GpsTime(int(self.time_ns[0])), GpsTime(int(self.time_ns[-1]))

    @property
    def elapsed_s(self) -> Floats:
        elapsed_s: Floats = (self.time_ns - self.time_ns[0]) / NS_PER_S
        return elapsed_s

    @property
    def day(self) -> Ints:
        """The MJD, which for a track is that of its start; without dates, the day of the record from 1."""
        if self.dated:
            early_ns = _START_TO_MIDDLE_S * NS_PER_S * (self.source == "CGGTTS")
            return GPS_EPOCH_MJD + (self.time_ns - early_ns) // (DAY_S * NS_PER_S)
        day: Ints = 1 + (self.time_ns - self.time_ns[0]) // (DAY_S * NS_PER_S)
        return day

    def averaged(self) -> ClockSeries:
        """A row an epoch: the all-in-view mean, weighted by sin² of the elevation and without outliers."""
        if not self.has_satellites:
            return self
        _, first, epoch, count = np.unique(
            self.time_ns, return_index=True, return_inverse=True, return_counts=True
        )
        # The lower median is a row's own value, so every epoch keeps at least that row.
        middle_s = self.offset_s[np.lexsort((self.offset_s, epoch))][first + (count - 1) // 2]
        miss_s = self.offset_s - middle_s[epoch]
        elevation_deg = np.maximum(np.nan_to_num(self.elevation_deg, nan=90), _LOWEST_DEG)
        weight = np.sin(np.radians(elevation_deg)) ** 2 * (np.abs(miss_s) <= _OUTLIER_S)
        unknown = np.full(len(first), np.nan)
        return replace(
            self[first],
            offset_s=middle_s + np.bincount(epoch, weight * miss_s) / np.bincount(epoch, weight),
            sat=np.full(len(first), NO_SAT),
            elevation_deg=unknown,
            ephemeris_id=unknown,
            ionosphere_s=unknown,
        )


def offsets_at(
    series: ClockSeries, time_ns: Ints, interval_ns: float, *, jump_s: float = math.inf, slack_s: float = 0
) -> tuple[Ints, Floats]:
    """The nearest rows of a series with a row an epoch, and its offsets, linear between two rows.

    They are NaN outside the series, and across a gap, a break or a change of `jump_s` or more,
    unless a row lies within `slack_s`.
    """
    after = np.searchsorted(series.time_ns, time_ns).clip(max=len(series) - 1)
    before = np.maximum(after - 1, 0)
    since_ns, until_ns = time_ns - series.time_ns[before], series.time_ns[after] - time_ns
    nearest = np.where(np.abs(since_ns) < np.abs(until_ns), before, after)
    span_ns, change_s = since_ns + until_ns, series.offset_s[after] - series.offset_s[before]
    bridged = (since_ns > 0) & (until_ns > 0) & (span_ns <= _WIDEST_STEP * interval_ns)
    bridged &= (series.run[before] == series.run[after]) & (np.abs(change_s) < jump_s)
    at_hand = np.abs(series.time_ns[nearest] - time_ns) <= slack_s * NS_PER_S
    between_s = series.offset_s[before] + change_s * since_ns / np.maximum(span_ns, 1)
    return nearest, np.where(bridged, between_s, np.where(at_hand, series.offset_s[nearest], np.nan))
