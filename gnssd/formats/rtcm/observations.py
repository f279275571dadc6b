"""What the two families of observation messages, MSM and the older ones, have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssd.core.arrays import Floats, Ints, Rows
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import System
from gnssd.core.time import BEIDOU_LAG_S, DAY_S, MOSCOW_AHEAD_OF_UTC_S, NS_PER_S, WEEK_S, GpsTime

_NS_PER_MS = 1_000_000
UNKNOWN_DAY = 7  # of DF416, the GLONASS day of the week
_LAG_S = {System.BEIDOU: BEIDOU_LAG_S, System.GLONASS: -MOSCOW_AHEAD_OF_UTC_S}
_LAG_NS = [_LAG_S.get(system, 0) * NS_PER_S for system in System]
GLONASS = System.GLONASS  # each message asks for it several times, and an enum's attributes are slow


class TimeTag(NamedTuple):
    """A time of the week, or of the day, on a system's own scale."""

    system: System
    ms: int
    period_s: int = WEEK_S

    @classmethod
    def of_week(cls, system: System, week_ms: int) -> TimeTag:
        if week_ms > 1000 * WEEK_S:
            # Some receivers subtract BeiDou's 14 s at the start of a GPS week, and let the 30 bits wrap.
            if system is System.BEIDOU and week_ms >= (1 << 30) - 1000 * BEIDOU_LAG_S:
                week_ms += 1000 * WEEK_S - (1 << 30)
            if week_ms > 1000 * WEEK_S:
                raise FormatError("the time tag lies beyond the week")
        return cls(system, week_ms)

    @classmethod
    def of_moscow_day(cls, day_ms: int, weekday: int = UNKNOWN_DAY) -> TimeTag:
        if day_ms >= 1000 * (DAY_S + 1):  # a day may have a leap second
            raise FormatError("the time tag lies beyond the day")
        if weekday == UNKNOWN_DAY:
            return cls(GLONASS, day_ms, DAY_S)
        return cls(GLONASS, 1000 * DAY_S * weekday + day_ms)

    def without_weekday(self) -> TimeTag:
        return TimeTag(self.system, self.ms, DAY_S)

    def near(self, reference: GpsTime, leaps: LeapSeconds) -> GpsTime:
        """The instant with this tag that is nearest the reference."""
        system, ms, period_s = self
        period_ns = period_s * NS_PER_S
        past_ns = (reference.ns - ms * _NS_PER_MS - _LAG_NS[system] + period_ns // 2) % period_ns
        time = GpsTime(reference.ns + period_ns // 2 - past_ns)
        if system is not GLONASS:
            return time
        time = leaps.from_utc(time)
        # A leap second has no label of its own, and bears that of a neighbour.
        if abs(time.ns - reference.ns) == NS_PER_S and leaps.to_utc(reference) == leaps.to_utc(reference + 1):
            return reference
        return time


class Part(NamedTuple):
    """One observation message with its header read. An epoch is made of one or more."""

    number: int
    station: int
    tag: TimeTag
    more_follow: bool
    empty: bool
    masks: bytes  # tell apart the messages over which one system is split
    payload: bytes
    unknown_ids: tuple[int, ...] = ()  # of the signals that are left out


@dataclass(frozen=True, slots=True, eq=False)
class Cells(Rows):
    """The columns of an epoch, before lock times have become loss-of-lock flags."""

    sat: Ints
    signal: Ints
    frequency_hz: Floats
    code_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    snr_dbhz: Floats
    half_cycle: Ints
    lock_least_s: Floats  # the lock time is at least this,
    lock_below_s: Floats  # and less than this

    @classmethod
    def joined(cls, groups: Sequence[Cells]) -> Cells:
        return cls(
            *(np.concatenate([getattr(cells, name) for cells in groups]) for name in cls.__match_args__)
        )
