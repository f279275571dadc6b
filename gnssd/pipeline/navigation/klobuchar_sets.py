"""Decides which broadcast Klobuchar sets are used, by comparing their senders."""

from __future__ import annotations

import math
from bisect import insort
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from gnssd.core.ephemeris import KlobucharSet
from gnssd.core.signals import System
from gnssd.core.time import DAY_S, HOUR_S, GpsTime
from gnssd.models.klobuchar import to_bytes
from gnssd.pipeline.navigation.copies import distinct

# Tuned to how GPS updates its set.
LIFE_S = 10 * DAY_S  # the control segment changes the set every few days
_CYCLE_S = 900  # in which every receiver has heard each of its satellites' sets
_UPDATE_S = 12 * HOUR_S  # in which a real new set reaches a second station
_STEPS = 2  # by which an update may change one coefficient alone


@dataclass(slots=True, eq=False)
class Statement:
    record: KlobucharSet
    sender: str
    values: tuple[int, ...]  # as they are broadcast, since a RINEX header rounds them
    begin_s: float
    end_s: float = math.inf  # when its sender stated another set
    opposed_by: tuple[int, ...] | None = None  # the set of the other senders, while this one is held
    outvoted: bool = False  # by two or more

    @property
    def is_of_header(self) -> bool:
        """Whether it is from a file's header, which is dated at midnight and may have any set of that day."""
        return self.begin_s % DAY_S == 0

    def is_refuted(self, now: GpsTime) -> bool:
        """Whether it is wrong, rather than the first news of an update, which satellites get one by one."""
        if not (self.outvoted and self.opposed_by):
            return False
        changes = [abs(a - b) for a, b in zip(self.values, self.opposed_by, strict=True) if a != b]
        is_damaged = len(changes) == 1 and changes[0] > _STEPS
        return is_damaged or (not self.is_of_header and now.seconds - self.begin_s >= _UPDATE_S)


class KlobucharSets:
    """Keeps all senders' sets. One that a single sender states is held while the others state another."""

    def __init__(self) -> None:
        self.statements: list[Statement] = []  # in the order of time
        self._known: set[tuple[str, KlobucharSet]] = set()

    def add(self, record: KlobucharSet, sender: str) -> bool:
        """Adds a set; true if it is new. A set of zeros is a receiver's way to say that it has none."""
        values = record.coefficients
        if (sender, record) in self._known or not (any(values) and all(map(math.isfinite, values))):
            return False
        self._known.add((sender, record))
        begin_s = record.time.seconds if record.time else 0
        statement = Statement(record, sender, tuple(to_bytes(values).tolist()), begin_s)
        if statement.is_of_header:
            statement.end_s = begin_s + DAY_S
        insort(self.statements, statement, key=lambda each: each.begin_s)
        own = [each for each in self.statements if each.record.system == record.system]
        for each, later in pairwise(each for each in own if each.sender == sender):
            each.end_s = min(each.end_s, later.begin_s)
        _judge([each for each in own if each.end_s > begin_s - 2 * LIFE_S], begin_s)
        return True

    def believed(self, system: System) -> list[KlobucharSet]:
        own = [each for each in self.statements if each.record.system == system and not each.opposed_by]
        return list(dict.fromkeys(each.record for each in own))

    def recent(self, time: GpsTime) -> list[Statement]:
        """The statements that hold at this time or later, and those that a later verdict can rest on."""
        now_s, believed = time.seconds, (each for each in self.statements if not each.opposed_by)
        last = {each.record.system: each for each in believed if each.begin_s <= now_s}.values()
        return [
            each
            for each in self.statements
            if each in last or min(each.end_s + _UPDATE_S, each.begin_s + LIFE_S) > now_s
        ]

    def forget_before(self, time: GpsTime) -> None:
        self.statements = self.recent(time)
        self._known = {(each.sender, each.record) for each in self.statements}


def _judge(statements: list[Statement], near_s: float) -> None:
    by_set: dict[tuple[int, ...], list[Statement]] = defaultdict(list)
    for each in statements:
        by_set[each.values].append(each)
    for each in (each for each in statements if abs(each.begin_s - near_s) <= LIFE_S):
        each.opposed_by, each.outvoted = None, False
        if not any(_confirms(other, each) for other in by_set[each.values]):
            _oppose(each, statements)


def _confirms(other: Statement, statement: Statement) -> bool:
    is_near = other.end_s + _CYCLE_S > statement.begin_s > other.begin_s - 2 * DAY_S
    return is_near and len(distinct([other.sender, statement.sender])) > 1


def _oppose(statement: Statement, statements: list[Statement]) -> None:
    """Marks a set that other senders contradict. One stream is enough if it came first, within a day."""
    then_s = statement.begin_s + _CYCLE_S
    for other in statements:
        is_current = other.begin_s <= then_s < min(other.end_s, other.begin_s + LIFE_S)
        if is_current and other.sender != statement.sender and other.values != statement.values:
            alike = (each for each in statements if each.values == other.values)
            if any(_confirms(each, other) for each in alike):
                statement.opposed_by, statement.outvoted = other.values, True
                return
            came_first = (other.begin_s, other.values) < (statement.begin_s, statement.values)
            if came_first and not other.is_of_header and statement.begin_s - other.begin_s < DAY_S:
                statement.opposed_by = other.values
