"""Decides which copies of the broadcast ephemerides are used, from their senders and the range checks.

The verdicts depend on the evidence alone, and not on the order in which it came.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris
from gnssd.core.poll import UNNAMED
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.models.agreement import fingerprint, is_same_issue, issue_number, separation_m
from gnssd.models.broadcast import LONGEST_S, EphemerisStore, holds, is_healthy, is_plausible
from gnssd.pipeline.navigation.copies import CHECK_S, SAME_TIME_S, Check, Copy, Verdict, best

# The limits are tuned.
_MOST_NAMES = 12  # of a copy's senders and stations: more settle nothing, and fill a large network's memory
_UPLOAD_M = 15.0  # successive issues are seldom further apart
_KEPLER_NEIGHBOURS_S, _GLONASS_NEIGHBOURS_S = 2 * HOUR_S + 60, HOUR_S / 2 + 60
_INSTANT_S = 1e-3
_TIE_S = 20


class EphemerisConsensus:
    """Keeps every copy with its evidence, and lets into the store only those that stand."""

    def __init__(self, store: EphemerisStore) -> None:
        self.revision = 0  # changes when there is something new for the ranges to check
        self.listeners: list[Callable[[Copy], None]] = []  # told of each copy whose evidence has changed
        self._store = store
        self._copies: dict[Ephemeris, Copy] = {}
        self._by_sat: dict[int, list[Copy]] = defaultdict(list)
        self._by_fingerprint: dict[tuple[float, ...], list[Copy]] = defaultdict(list)
        self._tied: dict[Copy, GpsTime | None] = {}  # since when
        self._to_check: dict[int, tuple[GpsTime, list[Copy]]] = {}  # by satellite

    def get(self, record: Ephemeris) -> Copy | None:
        return self._copies.get(record)

    def doubts(self, record: Ephemeris) -> bool:
        """Whether it is not believed or, if yet to be judged, is at odds with those in use. Any thread."""
        if copy := self._copies.get(record):
            return copy.verdict not in (Verdict.USED, Verdict.SPARE)
        if not is_plausible(record):
            return True
        near = self._store.around(record.sat, record.toe, _neighbours_s(record))
        near = [other for other in near if other.message == record.message and is_healthy(other)]
        if rivals := [o for o in near if o.toe == record.toe and issue_number(o) == issue_number(record)]:
            return not any(is_same_issue(other, record) for other in rivals)
        return bool(near) and is_healthy(record) and all(separation_m(o, record) > _UPLOAD_M for o in near)

    def add(self, record: Ephemeris, sender: str, *, live: bool) -> None:
        sent_s = (record.transmitted or record.toe).seconds
        copy = self._copy_of(record)
        # One sender's own order tells which of its copies is the later.
        if sender not in copy.senders and any(o.senders.get(sender) == sent_s for o in copy.rivals):
            sent_s += _INSTANT_S
        self.merge(record, {sender: sent_s}, {}, live=live)

    def merge(
        self, record: Ephemeris, senders: Mapping[str, float], checks: Mapping[str, Check], *, live: bool
    ) -> None:
        """Takes evidence, which may be known already, from a restart or from another node too."""
        copy = self._copy_of(record)
        rivals, changed = copy.rivals, live > copy.live
        copy.live |= live
        if not (senders or copy.senders):
            senders = {UNNAMED: record.toe.seconds}
        copy.first_s = min([copy.first_s, *senders.values()])
        for name, sent_s in senders.items():
            has_room = len(copy.senders) < _MOST_NAMES or any(name in other.senders for other in rivals)
            if has_room and sent_s > copy.senders.get(name, sent_s - 1):
                copy.senders[name], changed = sent_s, True
        for name, check in checks.items():
            if name not in copy.checks or check.time_s >= copy.checks[name].time_s:
                changed |= self._put_check(copy, name, check)
        if changed:
            self._settle([copy])
            self._tied |= {other: None for other in rivals if senders and len(rivals) > 1}

    def take_checks(self, station: str, checks: Mapping[Copy, Check]) -> None:
        self._settle([copy for copy, check in checks.items() if self._put_check(copy, station, check)])

    def _put_check(self, copy: Copy, station: str, check: Check) -> bool:
        """Records one station's check. True if a verdict may change."""
        before = copy.checks.get(station)
        if not check.fits:
            if before and not before.fits:
                check = check._replace(time_s=before.time_s)
            else:
                self.revision += 1
        undisputed = check.fits and all(other.fits for other in copy.checks.values())
        copy.checks[station] = check
        if undisputed and len(copy.checks) > _MOST_NAMES:
            del copy.checks[min(copy.checks, key=lambda name: copy.checks[name].time_s)]
        is_plain = copy.verdict in (Verdict.USED, Verdict.SPARE) and len(copy.rivals) == len(copy.alike)
        if is_plain and undisputed and (before.fits if before else not copy.twins):
            return False
        return check != before

    def _copy_of(self, record: Ephemeris) -> Copy:
        if (copy := self._copies.get(record)) is None:
            copy = self._copies[record] = Copy(record)
            same_numbers = self._by_fingerprint[fingerprint(record)]
            for other in dict.fromkeys([*self.around(record.sat, record.toe, SAME_TIME_S), *same_numbers]):
                copy.meet(other)
            insort(self._by_sat[record.sat], copy, key=_toe_ns)
            same_numbers.append(copy)
            self._touch(record.sat)
        return copy

    def _touch(self, sat: int) -> None:
        self._to_check.pop(sat, None)
        self.revision += 1

    def forget_before(self, time: GpsTime) -> None:
        self._store.forget_before(time)
        for copies in self._by_sat.values():
            old = slice(bisect_left(copies, (time - LONGEST_S).ns, key=_toe_ns))
            for copy in copies[old]:
                del self._copies[copy.record]
                (twins := self._by_fingerprint[key := fingerprint(copy.record)]).remove(copy)
                if not twins:
                    del self._by_fingerprint[key]
                for twin in copy.twins:
                    twin.twins.remove(copy)
                self._touch(copy.record.sat)
            del copies[old]

    def around(self, sat: int, time: GpsTime, span_s: float) -> list[Copy]:
        copies = self._by_sat[sat]
        first = bisect_left(copies, (time - span_s).ns, key=_toe_ns)
        return copies[first : bisect_left(copies, (time + span_s).ns + 1, first, key=_toe_ns)]

    def all_around(self, time: GpsTime, span_s: float) -> Iterator[Copy]:
        return (copy for sat in self._by_sat for copy in self.around(sat, time, span_s))

    def ties_of(self, sender: str, time: GpsTime) -> list[tuple[Ephemeris, Ephemeris]]:
        """A sender's copies that have just lost by a tie, each with the winner. Others are yet to speak."""
        self._tied = {
            copy: since or time for copy, since in self._tied.items() if abs(time - (since or time)) < _TIE_S
        }
        own = [(copy, copy.beaten_by) for copy in self._tied if sender in copy.senders and copy.is_tied]
        return [
            (copy.record, winner.record)
            for copy, winner in own
            if winner and winner.verdict is Verdict.USED and sender not in winner.senders
        ]

    def is_disputed(self, copy: Copy) -> bool:
        """Whether another copy of it would give other results, or it is held."""
        agreeing = sum(other.status == copy.status for other in copy.alike)
        return agreeing < len(copy.rivals) or bool(copy.twins) or self._objector(copy) is not None

    def neighbours(self, copy: Copy) -> list[Copy]:
        """Other issues of the same message that are near enough to compare."""
        record, rivals = copy.record, copy.rivals
        near = self.around(record.sat, record.toe, _neighbours_s(record))
        return [other for other in near if other.record.message == record.message and other not in rivals]

    def _settle(self, changed: list[Copy]) -> None:
        affected: dict[Copy, None] = {}
        for copy in changed:
            for other in (*copy.rivals, *copy.twins):
                affected |= dict.fromkeys(other.rivals)
            if any(len(other.voices) > 1 for other in copy.rivals):
                lone = (other for other in self.neighbours(copy) if other.live and len(other.voices) < 2)
                affected |= dict.fromkeys(lone)
        verdicts = {copy: self._judge(copy) for copy in affected}
        # Those that leave go first, so that an archive has room for what replaces them.
        for copy in sorted(verdicts, key=lambda copy: verdicts[copy][0] is Verdict.USED):
            was_used, (copy.verdict, copy.beaten_by) = copy.verdict is Verdict.USED, verdicts[copy]
            if was_used != (copy.verdict is Verdict.USED):
                (self._store.remove if was_used else self._store.add)(copy.record)
                self._touch(copy.record.sat)
        for copy in sorted(verdicts, key=lambda copy: copy.verdict is Verdict.USED):
            for listener in self.listeners:
                listener(copy)

    def _judge(self, copy: Copy) -> tuple[Verdict, Copy | None]:
        winner = best(copy.rivals)
        if winner is None or copy.is_contradicted:
            return Verdict.CONTRADICTED, winner
        if winner is not copy:
            return Verdict.SPARE if copy in winner.alike else Verdict.OUTVOTED, winner
        if copy.is_borne_out:
            return Verdict.USED, None
        for twin in copy.twins:
            lead = len(twin.voices) - len(copy.voices)
            is_proven = twin.is_borne_out and twin.record.sat == copy.record.sat
            if best(twin.rivals) is twin and (lead > 0 or (lead == 0 and is_proven)):
                return Verdict.OUTVOTED, twin
        objector = self._objector(copy)
        return Verdict.HELD if objector else Verdict.USED, objector

    def _objector(self, copy: Copy) -> Copy | None:
        """For an unconfirmed copy: the confirmed issue before it or after it, if it agrees with neither.

        An unhealthy satellite may be manoeuvring, and then its issues need not agree.
        """
        if not copy.live or copy.status.unhealthy or len(copy.voices) > 1:
            return None
        toe, others = copy.record.toe, [other for other in self.neighbours(copy) if other.is_confirmed]
        earlier = [other for other in others if other.record.toe <= toe]
        nearest = earlier[-1:] + others[len(earlier) :][:1]
        agree = (o.status.unhealthy or separation_m(o.record, copy.record) <= _UPLOAD_M for o in nearest)
        return nearest[0] if nearest and not any(agree) else None

    def to_check(self, time: GpsTime) -> dict[int, list[Copy]]:
        """The copies that are in use about now, or might be, by satellite."""
        for sat in self._by_sat:
            if sat not in self._to_check or self._to_check[sat][0] != time:
                self._to_check[sat] = time, self._current(sat, time)
        return {sat: copies for sat, (_, copies) in self._to_check.items() if copies}

    def _current(self, sat: int, time: GpsTime) -> list[Copy]:
        """One satellite's copies to check. None if it is set unhealthy: its earlier issues need not hold."""
        current: list[Copy] = []
        begun_ns: dict[str, int] = {}  # by message
        for copy in reversed(self.around(sat, time, LONGEST_S + CHECK_S)):
            record = copy.record
            if record.toe.ns >= begun_ns.get(record.message, 0) and holds(record, time, CHECK_S):
                is_used = copy.verdict is Verdict.USED
                if is_used and copy.status.unhealthy:
                    return []
                if is_used and record.toe.ns <= time.ns:
                    begun_ns[record.message] = record.toe.ns
                current += [copy] * (not copy.status.unhealthy)
        return current


def _neighbours_s(record: Ephemeris) -> float:
    return _GLONASS_NEIGHBOURS_S if isinstance(record, GlonassEphemeris) else _KEPLER_NEIGHBOURS_S


def _toe_ns(copy: Copy) -> int:
    return copy.record.toe.ns
