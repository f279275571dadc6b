"""Finds the week, which observation messages do not carry, and follows the stream's time."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.time import HOUR_S, MINUTE_S, NS_PER_S, WEEK_S, GpsTime
from gnssd.formats.rtcm.observations import GLONASS, TimeTag

ERA_S = 1024 * WEEK_S  # the GPS week number rolls over after 10 bits
NEARBY_S = 4 * HOUR_S  # how far a current ephemeris, or another stream of the run, may be from the data
_NEARBY_NS = NEARBY_S * NS_PER_S
_HOST_AGREES_S = 5 * MINUTE_S  # this and the counts below are our choice
_JUMP_S = HOUR_S
_THIRD_ERA_END = GpsTime.from_week(3 * 1024, 0)
_EARLIEST_HOST_CLOCK = GpsTime.from_calendar(2026, 12, 1)  # one that shows less has not been set
_VOTES_TO_OVERRULE = 2
_GLONASS_TAGS_TO_STAND_ALONE = 3
_UNSURE_ISSUES_TO_TRUST = 5
_WAIT_FOR_BETTER_S = MINUTE_S


class Witness(NamedTuple):
    """What one message says of the date."""

    source: int  # a satellite or a message number: each has one vote
    time: GpsTime
    weight: int = 1  # 0 if the week may be off by one
    sure_of_era: bool = True
    # Whether the week is wrong if the data lies in another: an ephemeris may carry either one.
    same_week_only: bool = True


class Calendar:
    """The date comes from the host clock, the start time, the stream or another stream, in that order.

    Whichever it was, the stream's own messages overrule it when most of them name another week.
    """

    def __init__(
        self,
        leaps: LeapSeconds,
        start: GpsTime | None,
        not_after: GpsTime | None,
        notify: Callable[[Notice], None],
    ) -> None:
        self._leaps, self._start, self._not_after, self._notify = leaps, start, not_after, notify
        self.received: GpsTime | None = None
        self.suggestion: GpsTime | None = None
        self.observed: GpsTime | None = None  # the time of the observations, once their week is known
        self._previous: GpsTime | None = None
        self._first_tag: TimeTag | None = None
        self._tag: TimeTag | None = None
        self._glonass_tags = 0
        self._witnesses: dict[int, Witness] = {}
        self._sent_ns: deque[int] = deque(maxlen=15)
        self._sure_of_issues = False

    @property
    def has_observations(self) -> bool:
        return self._tag is not None

    @property
    def time(self) -> GpsTime | None:
        """The time without observations: the host clock if it fits the ephemerides, else their last issue."""
        if self._tag or not self._sure_of_issues:
            return self.observed
        sent_ns = sorted(self._sent_ns)
        median_ns = sent_ns[(len(sent_ns) - 1) // 2]
        if self.received and abs(self.received.ns - median_ns) <= _NEARBY_NS:
            return self.received
        return GpsTime(sent_ns[bisect_right(sent_ns, median_ns + _NEARBY_NS) - 1])

    def confirmed(self, place: Callable[[GpsTime], GpsTime]) -> GpsTime | None:
        """What `place` makes of the first time from outside the stream that it stays close to."""
        for hint, within_s in (
            (self.received, NEARBY_S),
            (self._start, WEEK_S / 2),
            (self.suggestion, NEARBY_S),
        ):
            if hint and abs((time := place(hint)) - hint) <= within_s:
                return time
        return None

    def in_era(self, time: GpsTime) -> GpsTime:
        """Moves a time that is known modulo 1024 weeks to the era of the data."""
        if (known := self.time) and abs((moved := _nearest_era(time, known)) - known) <= 2 * WEEK_S:
            return moved
        if self._start:
            return _nearest_era(time, self._start)
        today = self._not_after or (self.received and max(self.received, _EARLIEST_HOST_CLOCK))
        return _nearest_era(time, (today + 4 * WEEK_S if today else _THIRD_ERA_END) - ERA_S // 2)

    def note_tag(self, tag: TimeTag) -> None:
        """Notes a time tag. GLONASS tags date only a stream without others: their weekday may be wrong."""
        if tag.system is not GLONASS or not self._has_other_than_glonass():
            self._glonass_tags += tag.system is GLONASS and tag != self._tag
            self._first_tag, self._tag = self._first_tag or tag, tag

    def note_issue(self, sent: GpsTime, *, sure: bool) -> None:
        """An ephemeris has come that cannot have been broadcast much before this time."""
        if sure and not self._sure_of_issues:
            self._sent_ns.clear()
        elif not sure and (known := self.time) and abs(sent - known) > NEARBY_S:
            return
        self._sent_ns.append(sent.ns)
        self._sure_of_issues |= sure or len(self._sent_ns) >= _UNSURE_ISSUES_TO_TRUST

    def find_week(self, *, patient: bool = True) -> None:
        """Dates the observations, if that is still to do and has become possible.

        With patience, GLONASS tags first leave other systems a few epochs in which to show up.
        """
        tag = self._tag
        if self.observed or not tag:
            return
        if patient and tag.system is GLONASS and self._glonass_tags < _GLONASS_TAGS_TO_STAND_ALONE:
            return
        self.observed = (
            self._agreeing(tag, self.received, _HOST_AGREES_S)
            or self._agreeing(tag, self._start, WEEK_S)
            or self._elected(tag)
            or self._agreeing(tag, self.suggestion, NEARBY_S)
        )
        self._recount()

    def testify(self, witness: Witness) -> None:
        known = self.observed
        if (
            known
            and not witness.sure_of_era
            and abs((moved := _nearest_era(witness.time, known)) - known) < WEEK_S
        ):
            witness = witness._replace(time=moved)
        self._witnesses[witness.source] = witness
        if known and abs(witness.time - known) > NEARBY_S:
            self._recount()

    def resolve(self, tag: TimeTag, *, follow: bool) -> GpsTime:
        """The time of a tag. With `follow` the stream's time moves on, though not by one wild tag."""
        assert self.observed
        if tag.system is GLONASS and self._has_other_than_glonass():
            tag = tag.without_weekday()
        weekly = tag.period_s == WEEK_S
        time = tag.near(self.observed if weekly else self._previous or self.observed, self._leaps)
        jumped = abs(time.ns - self.observed.ns) > _JUMP_S * NS_PER_S
        if jumped and weekly:
            # After an outage of days, the nearest week is no longer the right one.
            time = self._agreeing(tag, self.received, _HOST_AGREES_S) or time
        if follow:
            if not jumped or (self._previous and 0 < time - self._previous <= _JUMP_S):
                self.observed = time
            self._previous = time
        return time

    def _has_other_than_glonass(self) -> bool:
        return self._tag is not None and self._tag.system is not GLONASS

    def _agreeing(self, tag: TimeTag, reference: GpsTime | None, within_s: float) -> GpsTime | None:
        if reference is None:
            return None
        time = tag.near(reference, self._leaps)
        return time if abs(time - reference) <= within_s else None

    def _votes(self, tag: TimeTag) -> Counter[GpsTime]:
        """A stale ephemeris has no vote, for it does not fit the time of week."""
        votes: Counter[GpsTime] = Counter()
        for witness in self._witnesses.values():
            time = self._agreeing(tag, witness.time, NEARBY_S)
            if time and (time.week == witness.time.week or not witness.same_week_only):
                votes[time] += witness.weight
        return votes

    def _elected(self, tag: TimeTag) -> GpsTime | None:
        assert self._first_tag
        for time, votes in self._votes(tag).most_common(1):
            if votes or abs(time - self._first_tag.near(time, self._leaps)) >= _WAIT_FOR_BETTER_S:
                return time
        return None

    def _recount(self) -> None:
        if not self._tag or not self.observed:
            return
        votes, current = self._votes(self._tag), self._tag.near(self.observed, self._leaps)
        for time, count in votes.most_common(1):
            if count >= _VOTES_TO_OVERRULE and count > votes[current]:
                self._notify(Notice("date_corrected", f"the stream says that it is {time}, not {current}"))
                self.observed = self._previous = time


def _nearest_era(time: GpsTime, reference: GpsTime) -> GpsTime:
    return time + ERA_S * round((reference - time) / ERA_S)
