"""Picks what is new from navigation data that every satellite repeats all day."""

from __future__ import annotations

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, GpsTime
from gnssd.formats.subframes.pages import LeapStatement

_REMEMBERED_SETS = 64
_LEAP_WEEKS = 256


class News:
    def __init__(self, leaps: LeapSeconds) -> None:
        self._leaps = leaps
        self._ephemerides: dict[tuple[int, str], Ephemeris] = {}
        self._sets: dict[tuple[System, tuple[float, ...]], GpsTime] = {}

    def of(self, item: Ephemeris | KlobucharSet | LeapStatement, now: GpsTime) -> list[Record]:
        if isinstance(item, LeapStatement):
            return self._learn_leap_second(item, now)
        if isinstance(item, KlobucharSet):
            return [item] if self._is_new_set(item, now) else []
        if self._ephemerides.get(key := (item.sat, item.message)) == item:
            return []
        self._ephemerides[key] = item
        return [item]

    def _is_new_set(self, klobuchar: KlobucharSet, now: GpsTime) -> bool:
        """Satellites get a new set one by one, over up to a day. The old one must not return meanwhile."""
        key = klobuchar.system, klobuchar.coefficients
        current = next((known for known in reversed(self._sets) if known[0] == key[0]), None)
        if key == current:
            self._sets[key] = now
        if not any(klobuchar.coefficients) or (key in self._sets and abs(now - self._sets[key]) < DAY_S):
            return False
        self._sets.pop(key, None)
        self._sets[key] = now
        if len(self._sets) > _REMEMBERED_SETS:
            del self._sets[min(self._sets, key=self._sets.__getitem__)]
        return True

    def _learn_leap_second(self, stated: LeapStatement, now: GpsTime) -> list[Record]:
        """The table serves all stations, so it takes only one more second, at the end of a half-year."""
        weeks_ahead = (stated.week - now.week) % _LEAP_WEEKS
        if weeks_ahead >= _LEAP_WEEKS / 2 or (weeks_ahead and stated.present_s == stated.later_s):
            weeks_ahead -= _LEAP_WEEKS
        midnight = GpsTime.from_week(now.week + weeks_ahead, stated.weekday * DAY_S)
        day, known_s = midnight.calendar().date(), self._leaps.gps_minus_utc(midnight - DAY_S)
        is_next = abs(stated.later_s - known_s) == 1 and stated.present_s in (known_s, stated.later_s)
        if not is_next or (day.month, day.day) not in ((1, 1), (7, 1)) or day <= self._leaps.last_day:
            return []
        self._leaps.update({day: stated.later_s})
        text = f"the satellites give GPS - UTC as {stated.later_s} s from {day}, which the table lacked"
        return [Notice("leap_second_learned", text)]
