"""Collects pages of navigation bits into issues, and picks the new ones from what satellites repeat."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import NamedTuple

from gnssd.core.ephemeris import Ephemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice, Record
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, WEEK_S, GpsTime
from gnssd.formats.rtcm.bits import BitReader, Field, Layout
from gnssd.formats.rtcm.ephemerides import check_kepler, kepler_ephemeris
from gnssd.formats.rtcm.ephemeris_fields import KeplerMessage
from gnssd.models.klobuchar import RESOLUTION

_KEPT_S = 300  # far less than any system waits before it uses an issue number again

LEAP_FIELDS = Field("present_s", 8, "int"), Field("later_s", 8, "int"), Field("week", 8), Field("weekday", 8)


_REMEMBERED_SETS = 64
_LEAP_WEEKS = 256  # the week of a leap second is sent in 8 bits


class Bits(NamedTuple):
    """A run of bits. Positions count from 0, at the first bit sent."""

    value: int
    length: int

    @classmethod
    def joined(cls, *runs: Bits) -> Bits:
        value = 0
        for run in runs:
            value = value << run.length | run.value
        return cls(value, sum(run.length for run in runs))

    def at(self, start: int, length: int) -> int:
        return self.value >> self.length - start - length & (1 << length) - 1

    def cut(self, start: int, length: int) -> Bits:
        return Bits(self.at(start, length), length)

    def read(self, layout: Layout) -> dict[str, float]:
        size = (self.length + 7) // 8
        return BitReader(self.value.to_bytes(size), 8 * size - self.length).read_fields(layout)


def layout(names: str, *fields: Field) -> Layout:
    """The named fields, in that order. A number stands for so many bits that are not needed.

    RTCM keeps the satellites' widths and scales, so its tables define most fields.
    """
    by_name = {field.name: field for field in fields}
    return tuple(Field("", int(name)) if name.isdigit() else by_name[name] for name in names.split())


class Issue:
    """Collects the pages of one satellite's message, and never those of two issues."""

    def __init__(self, wanted: Collection[int]) -> None:
        self._wanted = wanted
        self._key: Hashable = None
        self._pages: dict[int, tuple[Bits, GpsTime]] = {}

    def add(self, number: int, page: Bits, key: Hashable, now: GpsTime) -> list[Bits] | None:
        """All wanted pages, if this one completes them.

        The pages of one issue have the same `key`. One without a key belongs to the issue before it.
        """
        if number not in self._wanted:
            return None
        if key is not None and key != self._key:
            self._key, self._pages = key, {}
        self._pages = {n: kept for n, kept in self._pages.items() if abs(now - kept[1]) <= _KEPT_S}
        self._pages[number] = page, now
        if len(self._pages) < len(self._wanted):
            return None
        pages, self._pages = self._pages, {}
        return [pages[n][0] for n in self._wanted]


def dated_ephemeris(kind: KeplerMessage, sat: int, values: dict[str, float], now: GpsTime) -> KeplerEphemeris:
    """Dates an ephemeris by its sending: `week` and `sent_s`, in its system's time. `now` gives the era."""
    check_kepler(values)
    if values["sent_s"] > WEEK_S:
        raise FormatError("the ephemeris has a time beyond the week")
    era_s = kind.week_modulus * WEEK_S
    sent = GpsTime.from_week(kind.first_week + int(values["week"]), values["sent_s"] + kind.lag_s)
    sent += era_s * round((now - sent) / era_s)
    if abs(sent - now) > WEEK_S / 2:
        raise FormatError(f"the ephemeris is dated {sent}, and the receiver's time is {now}")
    return kepler_ephemeris(kind, sat, values, sent.nearest(values["toe_s"] + kind.lag_s, WEEK_S), sent)


def klobuchar_set(system: System, bits: Bits, now: GpsTime) -> KlobucharSet:
    """Decodes a Klobuchar set from the 64 bits of alpha and beta."""
    steps = memoryview(bits.value.to_bytes(8)).cast("b")
    return KlobucharSet(tuple((RESOLUTION * steps.tolist()).tolist()), system, now)


class LeapStatement(NamedTuple):
    """GPS - UTC now, and after the next leap second, or the last if none is announced."""

    present_s: int
    later_s: int
    week: int  # modulo 256
    weekday: int  # from 1; the leap second ends that day

    @classmethod
    def of(cls, values: dict[str, float]) -> LeapStatement:
        return cls(*(int(values[name]) for name in cls._fields))


class RepeatFilter:
    """Passes on what is new in the navigation data that every satellite repeats all day."""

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
